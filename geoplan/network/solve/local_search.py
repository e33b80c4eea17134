"""Improves the best plan: by moving places, and by solving one neighbourhood at a time in HiGHS.

Every design that it proposes is then run under all the rules, so it needs to know none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from geoplan.network.formulation.counts import add_regional_counts
from geoplan.network.formulation.objective import to_program
from geoplan.network.plan import Design, Plan, Values
from geoplan.network.problem import Places, Problem
from geoplan.network.solve.fixed_design import Solved
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from geoplan.network.solve.milp import PROVING, near_model
from gisdata.geodesy import Flags, Floats, Ints

# For each open place in a neighbourhood: its candidates, and the places whose flows may change.
_CANDIDATES, _RERUN = 4, 3
_MOST_NODES, _MANY_PLACES = 30, 20


def relocate(problem: Problem, plan: Plan) -> Design:
    """Each site and depot moved to where its present flows would cost least."""
    design, amounts, plants = plan.design, plan.operation.amounts, problem.plants
    direct, inbound, onward, sent = (
        amounts[n] for n in ("direct", "inbound", "onward", "delivered")
    )
    weight = problem.periods.weight + 1e-9

    def cost(flows: Values, axis: str, place: int, table: Floats, *at: Ints) -> Floats:
        """Of one place's flows, were it at each candidate. Those are the table's last axis."""
        own = flows.at[axis] == place
        mean = (flows.values * weight[flows.at["future"], flows.at["phase"]])[own]
        return np.asarray(mean @ table[tuple(positions[own] for positions in at)])

    def depot_cost(d: int) -> Floats:
        leaving = problem.onward.cost_per_t.transpose(0, 2, 1)
        return (
            cost(
                inbound,
                "depot",
                d,
                problem.inbound.cost_per_t,
                inbound.at["feedstock"],
                inbound.at["supply"],
            )
            + cost(inbound, "depot", d, problem.depots.cost_per_t[None], 0 * inbound.at["depot"])
            + cost(onward, "depot", d, leaving, onward.at["feedstock"], onward.at["site"])
        )

    depot_at = _moves(
        problem.depots, design.depots[-1], depot_cost, _intake(problem, "depot", inbound)
    )
    units = problem.units_per_rate[problem.markets.product[sent.at["market"]]]
    sent = Values(sent.at, sent.values * units * problem.periods.season_share[sent.at["season"]])

    def site_cost(j: int) -> Floats:
        return (
            cost(
                direct,
                "site",
                j,
                problem.direct.cost_per_t,
                direct.at["feedstock"],
                direct.at["supply"],
            )
            + cost(
                onward,
                "site",
                j,
                problem.onward.cost_per_t,
                onward.at["feedstock"],
                depot_at[onward.at["depot"]],
            )
            + cost(sent, "site", j, problem.markets.cost.T, sent.at["market"])
        )

    site_at = _moves(
        problem.sites, design.sites[-1], site_cost, _intake(problem, "site", direct, onward)
    )
    first = np.searchsorted(plants.site, np.arange(len(site_at)))
    plant_at = np.arange(len(plants)) + (first[site_at] - first)[plants.site]
    moved = [np.zeros_like(part) for part in design.parts]
    for flags, before, at in zip(moved, design.parts, (site_at, plant_at, depot_at), strict=True):
        phase, position = np.nonzero(before)
        flags[phase, at[position]] = True
    return Design(*moved)


def _intake(problem: Problem, axis: str, *hauls: Values) -> Floats:
    places = problem.sites if axis == "site" else problem.depots
    tonnes = np.zeros((*problem.periods.weight.shape, len(places.ids)))
    for flows in hauls:
        np.add.at(tonnes, (flows.at["future"], flows.at["phase"], flows.at[axis]), flows.values)
    return np.asarray(tonnes.max(axis=(0, 1)))


def _moves(places: Places, opened: Flags, costs: Callable[[int], Floats], intake_t: Floats) -> Ints:
    """Where each place ends up. `costs` gives those of its flows at each candidate."""
    at, free = np.arange(len(opened)), places.allowed & ~opened & ~places.existing
    for place in np.flatnonzero(opened & ~places.forced & ~places.existing).tolist():
        cost = costs(place) + places.fixed_cost
        offers = np.where(free & (places.max_intake_t >= intake_t[place] - 1e-7), cost, np.inf)
        target = int(offers.argmin())
        if offers[target] < cost[place] - 1e-9 * abs(cost[place]):
            at[place], free[target], free[place] = target, False, True
    return at


@dataclass(frozen=True)
class Neighbourhood:
    """Over the sites, then the depots."""

    scope: Design
    redesigned: Flags
    rerun: Flags
    """Places whose flows may change. All others keep theirs."""


def neighbourhoods(
    state: Incumbent, relaxation: Relaxation, size: int, rng: np.random.Generator
) -> Iterator[Neighbourhood]:
    """Around the best plan's places, until each has been in one."""
    problem = state.problem
    sites, sub = len(problem.sites.ids), relaxation.main.dual.sub
    place = np.append(sub.place, sites + np.arange(len(problem.depots.ids)))
    seen = np.append(problem.sites.existing, np.zeros(len(problem.depots.ids), bool))
    while state.best is not None:
        design = state.best.design
        opened = np.append(design.sites.any(axis=0), design.depots[-1])
        wanted = np.hstack(relaxation.wanted).max(axis=0)
        bounds = np.hstack([relaxation.units_with, relaxation.depots_with])[-1]
        liked = np.bincount(place, wanted, len(opened))
        waiting = np.flatnonzero((opened | (liked > 0.3)) & ~seen)
        if not len(waiting):
            return
        # Where the plan and the relaxation disagree, it is likeliest to improve.
        doubt = np.abs(opened - liked)[waiting] ** 2 + 0.01
        centre = int(rng.choice(waiting, p=doubt / doubt.sum()))
        rank = _ranks(problem, centre)
        nearest = np.sort(rank[opened])

        def within(count: int, rank: Ints = rank, nearest: Ints = nearest) -> Flags:
            return np.asarray(rank < (nearest[count] if count < len(nearest) else len(rank)))

        inside = within(size)
        seen |= within(size // 2)
        seen[centre] = True
        hopeful = inside[place] & (bounds < state.value)
        liking = (
            wanted * rng.uniform(0.3, 1, len(wanted))
            + 0.05
            * rng.random(len(wanted))
            * (1 - np.argsort(np.argsort(bounds)) / len(bounds)) ** 4
        )
        units = np.zeros(len(place), bool)
        units[np.argsort(-liking * hopeful)[: _CANDIDATES * size]] = True
        units = (units | opened[place]) & hopeful
        by_phase = np.tile(units, (len(design.sites), 1))
        scope = relaxation.scope(*np.split(by_phase, [len(sub.place)], axis=1))
        yield Neighbourhood(scope, inside, within(_RERUN * size))


def _ranks(problem: Problem, centre: int) -> Ints:
    """The sites and depots in order of their distance from the supply point nearest to one."""
    sites, direct, inbound = len(problem.sites.ids), problem.direct.km, problem.inbound.km
    if problem.treatment.required:
        depot = centre - sites if centre >= sites else int(problem.onward.km[:, centre].argmin())
        km = np.append(problem.onward.km[depot], inbound[inbound[:, depot].argmin()])
    else:
        point = (direct[:, centre] if centre < sites else inbound[:, centre - sites]).argmin()
        km = np.append(direct[point], inbound[point])
    lines = problem.markets.km
    beyond = np.zeros(len(km))
    if lines.size and centre < sites:
        beyond[:sites] = lines[:, lines[centre].argmin()]
    km[centre] = -1
    return np.argsort(np.lexsort((beyond, km)))


def solve_neighbourhood(state: Incumbent, solved: Solved, around: Neighbourhood) -> Design | None:
    """A better design that differs only there, if a short search finds one. Threads may call it."""
    scope, sites = around.scope | solved.plan.design, len(state.problem.sites.ids)
    formulation = near_model(state, scope, [solved.plan.operation.amounts], depth=2.5)
    if (around.redesigned & np.append(scope.sites[-1], scope.depots[-1])).sum() > _MANY_PLACES:
        add_regional_counts(formulation, around.redesigned[:sites])
    program = to_program(formulation.model, state.problem, state.task.goal)
    program = state.cuts.added_to(program, formulation)
    values, free = np.zeros(len(program.cost)), np.ones(len(program.cost), bool)
    values[: formulation.model.columns] = solved.in_model(formulation)
    if state.task.goal.best_costs is not None:  # the last column is the regret
        values[-1] = state.value_of(solved.plan) / program.cost[-1]
    flows = [getattr(formulation.flows, part.name) for part in fields(formulation.flows)]
    for parts, flags in (
        ([terms for terms, _ in formulation.choices.parts], around.redesigned),
        (flows, around.rerun),
    ):
        for terms in parts:
            ends = [
                flags[terms[axis] + first]
                for axis, first in (("site", 0), ("depot", sites))
                if axis in terms.at
            ]
            if ends:
                free[terms.column] = np.any(ends, axis=0)
    part, _ = program.holding(free, values)
    before = float(program.cost @ values)
    worthwhile = state.gap * state.scale(state.value) / 200
    options = {**PROVING, "mip_max_nodes": _MOST_NODES, "mip_abs_gap": worthwhile}
    found = state.solver.solve_program(
        part, start=values[free], watch=lambda *_: state.done(), options=options
    )
    if found.values is None or found.objective > before - 1e-9 * abs(before):
        return None
    values[free] = found.values
    return formulation.design_in(values)


def combined(base: Design, first: Design, second: Design) -> Design:
    """The changes of two designs from the same base, made together."""
    parts = zip(base.parts, first.parts, second.parts, strict=True)
    return Design(*(np.where(one != old, one, other) for old, one, other in parts))
