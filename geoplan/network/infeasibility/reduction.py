"""Without costs only which routes exist matters, so most places are alike and can be merged."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Index, select
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.plan import Design
from geoplan.network.problem import Places, Problem, Storage
from gisdata.geodesy import Flags, Floats, Ints

KNOWN_RULES = {"purchases", "intake", "stock", "capacities", "sales", "balances", "carbon caps"}
"""Those that this package reasons about. With any other, it relies on the model alone."""


def firm_rates(problem: Problem) -> Floats:  # future, phase, season, market
    return np.where(np.isinf(problem.markets.shortfall_cost), problem.least, 0.0)


@dataclass(frozen=True)
class Reduced:
    """A problem and a scope that fall short by just as much as the `original`."""

    original: Problem
    problem: Problem
    scope: Design
    markets: list[list[int]]
    """For each of its markets, those of the original."""

    @classmethod
    def of(cls, problem: Problem, kept: Design | None, *, by_reach: bool) -> Self:
        supply, markets = problem.supply, problem.markets
        if not by_reach or rules_beyond(problem, KNOWN_RULES):
            alone = [[market] for market in range(len(markets.ids))]
            return cls(problem, problem, kept or Design.everything(problem), alone)
        routes = np.hstack([np.isfinite(problem.direct.km), np.isfinite(problem.inbound.km)])
        limited = supply.storage.allowed & np.isfinite(supply.storage.max_t)
        points = _groups(routes, _terms(supply.storage), apart=limited)
        outlets = _groups(np.isfinite(markets.cost).T, markets.product, markets.product < 0)
        depots, sites = (np.arange(len(of.ids)) for of in (problem.depots, problem.sites))
        small = problem.part(_firsts(points), depots, sites, _firsts(outlets))
        firm = np.where(np.isinf(markets.shortfall_cost), markets.least, 0)
        small = replace(
            small,
            supply=replace(small.supply, tonnes=_sums(supply.tonnes.T, points).T),
            markets=replace(
                small.markets,
                least=_sums(firm, outlets),
                most=_sums(markets.most, outlets),
                shortfall_cost=np.full(len(outlets), np.inf),
            ),
        )
        return cls(problem, small, kept or _enough_places(small), outlets)

    def by_market(self, at: Index, missing: Floats) -> tuple[Index, Floats, Ints]:
        """Rows of demand as those of the original's markets, with the row that each is from.

        The markets that are dearest to reach go short first.
        """
        nearest = self.original.markets.cost.min(axis=0, initial=np.inf)
        groups = [sorted(self.markets[m], key=lambda one: -nearest[one]) for m in at["market"]]
        row = np.repeat(np.arange(len(groups)), [*map(len, groups)])
        at = select(at, row) | {"market": np.concatenate(groups)}
        asked = firm_rates(self.original)[tuple(at[axis] for axis in (*SEASON, "market"))]
        before = asked.cumsum() - asked
        before -= before[np.searchsorted(row, row)]
        return at, np.clip(missing[row] - before, 0, asked), row


def _firsts(groups: list[list[int]]) -> Ints:
    return np.array([group[0] for group in groups], np.intp)


def _sums(amounts: Floats, groups: list[list[int]]) -> Floats:
    return np.array([amounts[group].sum(axis=0) for group in groups], float)


def _terms(storage: Storage) -> Floats:
    return np.column_stack([getattr(storage, field.name) for field in fields(storage)])


def _groups(routes: Flags, terms: Floats | Ints, apart: Flags) -> list[list[int]]:
    """The places with the same routes and the same terms, but for those kept `apart`."""
    groups: dict[object, list[int]] = {}
    for number, row in enumerate(np.packbits(routes, axis=1)):
        key = number if apart[number] else (row.tobytes(), terms[number].tobytes())
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def _enough_places(problem: Problem) -> Design:
    legs = problem.direct.km, problem.inbound.km, problem.onward.km, problem.markets.cost
    direct, inbound, onward, lines = map(np.isfinite, legs)
    total_t, everything = float(problem.offered_t.max()), Design.everything(problem)
    site_routes = np.hstack([direct.T, onward.T, lines])
    sites = _largest(problem.sites, site_routes, np.inf if problem.plants else total_t)
    depots = _largest(problem.depots, np.hstack([inbound.T, onward]), total_t)
    return everything & Design(sites, sites[problem.plants.site], depots)


def _largest(places: Places, routes: Flags, total_t: float) -> Flags:
    """Of places that differ only in size, the largest that could all be of use."""
    kept = places.forced | places.existing
    unlimited = np.isinf(total_t) or places.storage.allowed.any()
    for group in _groups(routes, _terms(places.storage), apart=places.existing):
        usable = np.array(group)[places.allowed[group]]
        usable = usable[np.argsort(-places.max_intake_t[usable], kind="stable")]
        useful = int((places.max_intake_t[usable].cumsum() < total_t).sum()) + 1
        kept[usable[: None if unlimited else useful][: places.max_open]] = True
    return kept
