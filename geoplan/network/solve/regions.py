"""A problem that falls into regions which no arc joins is solved a region at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.plan import Design, Operation, Plan, Values
from geoplan.network.problem import Problem
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.task import Task
from gisdata.geodesy import Ints

SUPPORTED_RULES = {"supply", "depots", "plants", "markets", "storage"}
_PLACES = ("supply", "depot", "site", "market")
Positions = dict[str, Ints]


def supports(task: Task) -> bool:
    """It stands aside for a rule that counts across regions, or that it does not know."""
    problem = task.problem
    limits = problem.sites.max_open, problem.depots.max_open
    return not (
        rules_beyond(problem, SUPPORTED_RULES)
        or task.given
        or task.goal.best_costs is not None
        or 0 < problem.collect_share < 1
        or (problem.collect_share and problem.supply.storage.allowed.any())
        or np.isfinite(problem.periods.max_capital).any()
        or limits != (None, None)
    )


def find_regions(problem: Problem) -> list[Positions]:
    """Each region's places. Those without a site go with the first."""
    sizes = [len(of.ids) for of in (problem.supply, problem.depots, problem.sites, problem.markets)]
    first = dict(zip(_PLACES, np.cumsum([0, *sizes]).tolist(), strict=False))
    pairs = []
    for km, start, end in (
        (problem.direct.km, "supply", "site"),
        (problem.inbound.km, "supply", "depot"),
        (problem.onward.km, "depot", "site"),
        (problem.markets.cost, "site", "market"),
    ):
        routed = np.isfinite(km)
        if routed.size and routed.all():  # one row and one column join as much as all pairs do
            routed[1:, 1:] = False
        pairs.append(np.array(np.nonzero(routed)) + np.array([[first[start]], [first[end]]]))
    ends = np.hstack(pairs)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(sum(sizes),) * 2)
    labels = np.split(connected_components(graph, directed=False)[1], np.cumsum(sizes)[:-1])
    with_sites = np.unique(labels[2])
    labels = [np.where(np.isin(label, with_sites), label, with_sites[0]) for label in labels]
    return [
        {axis: np.flatnonzero(label == region) for axis, label in zip(_PLACES, labels, strict=True)}
        for region in with_sites.tolist()
    ]


@dataclass
class _Region:
    at: Positions
    state: Incumbent
    steps: Iterator[bool] | None
    taken: int = 0
    next_is_long: bool = False

    def urgency(self) -> tuple[bool, bool, float]:
        gap, work = self.state.value - self.state.bound, (1 + self.taken) * len(self.at["site"])
        return not self.next_is_long, self.state.best is None, gap / work**0.5


def solve_regions(
    state: Incumbent, regions: list[Positions], search: Callable[[Incumbent], Iterator[bool]]
) -> Iterator[bool]:
    """Give each next step to the region that leaves most open, until the whole is near enough."""
    task, problem, parts = state.task, state.problem, list[_Region]()
    heard, planned, near = dict[int, tuple[float, float]](), False, False

    def totals() -> tuple[float, float]:
        return sum(part.state.value for part in parts), sum(part.state.bound for part in parts)

    def hear(part: Incumbent, value: float, bound: float) -> None:
        nonlocal planned, near
        if (part.value, part.bound) != heard.get(id(part)):  # HiGHS reports far more often
            heard[id(part)], (value, bound) = (part.value, part.bound), totals()
            runs = [one.state.best.operation for one in parts if one.state.best]
            cost = sum(float(task.goal.weights @ run.total_cost) for run in runs)
            state.size = max(
                abs(cost), sum(float(task.goal.weights @ run.revenue) for run in runs), 1
            )
            planned, near = len(runs) == len(parts), value - bound <= state.gap * state.size
            state.report(value, bound)

    def enough() -> bool:
        return planned and (near or state.seconds_left <= 0 or bool(state.enough()))

    for at in regions:
        part = Incumbent(replace(task, problem=part_of(problem, at)), state.gap / 2)
        part.enough, part.report = enough, partial(hear, part)
        parts.append(_Region(at, part, search(part)))
    while (busy := [part for part in parts if part.steps]) and not enough():
        region = max(busy, key=_Region.urgency)
        assert region.steps is not None
        long, region.taken = next(region.steps, None), region.taken + 1
        region.next_is_long = bool(long)
        if long is None:
            region.steps = None
            if region.state.best is None:
                state.raise_bound(math.inf if region.state.bound == math.inf else -math.inf)
                return
        yield False
    bound = totals()[1]
    for region in parts:
        own = np.maximum(region.state.site_bounds, region.state.bound)
        if math.isfinite(bound):
            state.site_bounds[region.at["site"]] = bound - region.state.bound + own
    state.bound = max(state.bound, bound)
    state.adopt(merged(problem, [(part.at, part.state.best) for part in parts if part.state.best]))


def part_of(problem: Problem, at: Positions) -> Problem:
    return problem.part(*(at[axis] for axis in _PLACES))


def merged(problem: Problem, parts: list[tuple[Positions, Plan]]) -> Plan:
    """The plan of a whole problem from those of its parts."""
    flags = [np.zeros_like(part) for part in Design.given(problem).parts]
    parts = [
        (at | {"plant": np.flatnonzero(np.isin(problem.plants.site, at["site"]))}, plan)
        for at, plan in parts
    ]
    for at, plan in parts:
        for whole, own, axis in zip(
            flags, plan.design.parts, ("site", "plant", "depot"), strict=True
        ):
            whole[:, at[axis]] = own

    def joined(field: str) -> dict[str, Values]:
        tables = {}
        for name, like in getattr(parts[0][1].operation, field).items():
            own = [(at, getattr(plan.operation, field)[name]) for at, plan in parts]
            index = {
                axis: np.concatenate(
                    [at[axis][one.at[axis]] if axis in at else one.at[axis] for at, one in own]
                )
                for axis in like.at
            }
            tables[name] = Values(index, np.concatenate([one.values for _, one in own]))
        return tables

    sums = (
        np.sum([getattr(plan.operation, name) for _, plan in parts], axis=0)
        for name in ("total_cost", "revenue", "co2_t")
    )
    cost, revenue, co2_t = sums
    return Plan(
        Design(*flags), Operation(cost, revenue, co2_t, joined("amounts"), joined("prices"))
    )
