"""Without costs only which routes exist matters, so most places are alike and can be merged."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Index, select
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.infeasibility.routes import distinct_routes, unpriced, without_connections
from geoplan.network.plan import Design
from geoplan.network.problem import ENDS, Leg, Markets, Places, Problem, Storage, Supply, taken
from gisdata.geodesy import Flags, Floats, Ints

KNOWN_RULES = {
    "purchases", "intake", "depot rates", "stock", "capacities", "blends", "disposal", "transfers",
    "connections", "contracts", "sales", "balances", "carbon caps",
}  # fmt: skip
"""Those that this package reasons about. With any other, it relies on the model alone."""

Groups = list[list[int]]


def firm_rates(problem: Problem) -> Floats:  # future, phase, season, market
    return np.where(np.isinf(problem.markets.shortfall_cost[:, :, None]), problem.least, 0.0)


def limits_capital(problem: Problem) -> bool:
    return bool(np.isfinite(problem.periods.max_capital).any())


@dataclass(frozen=True)
class Reduced:
    """A problem and a scope that fall short by just as much as the `original`.

    A place with a contract, a connection or a lossy link is never merged. So a kept design has the
    same contracts and connections, in the same order, in both problems.
    """

    original: Problem
    problem: Problem
    scope: Design
    markets: Groups
    """For each of its markets, those of the original."""

    @classmethod
    def of(cls, original: Problem, kept: Design | None, *, by_reach: bool) -> Self:
        problem, is_known = original, not rules_beyond(original, KNOWN_RULES)
        if is_known and kept is None and not limits_capital(problem):
            problem = without_connections(problem)  # all of them could be built
        if not (by_reach and is_known):
            alone = [[market] for market in range(len(problem.markets.ids))]
            return cls(original, problem, kept or Design.everything(problem), alone)
        points, markets = _like_supply(problem), _like_markets(problem)
        small = replace(
            problem,
            supply=_merged_supply(problem.supply, points),
            markets=_merged_markets(problem.markets, markets),
            legs=[_cut(problem, leg, _firsts(points), _firsts(markets)) for leg in problem.legs],
        )
        return cls(original, small, kept or _enough_places(small), markets)

    def by_market(self, at: Index, missing: Floats) -> tuple[Index, Floats, Ints]:
        """Rows of demand as those of the original's markets, with the row that each is from.

        The markets that are dearest to reach go short first.
        """
        markets = self.original.markets
        nearest = np.full(len(markets.ids), np.inf)
        for leg in self.original.legs_of("delivery"):
            nearest[markets.product == leg.good] = leg.rates[0][0].cost.min(axis=0, initial=np.inf)
        groups = [sorted(self.markets[m], key=lambda one: -nearest[one]) for m in at["market"]]
        row = np.repeat(np.arange(len(groups)), [*map(len, groups)])
        at = select(at, row) | {"market": np.concatenate(groups)}
        asked = firm_rates(self.original)[tuple(at[axis] for axis in (*SEASON, "market"))]
        before = asked.cumsum() - asked
        before -= before[np.searchsorted(row, row)]
        return at, np.clip(missing[row] - before, 0, asked), row


def _firsts(groups: Groups) -> Ints:
    return np.array([group[0] for group in groups], np.intp)


def _sums(amounts: Floats, groups: Groups) -> Floats:
    """Along the last axis."""
    total = np.zeros((*amounts.shape[:-1], len(groups)))
    for number, group in enumerate(groups):
        total[..., number] = amounts[..., group].sum(axis=-1)
    return total


def _terms(storage: Storage) -> list[Floats]:
    return [storage.loss_per_month, storage.most]


def _groups(routes: list[Flags], terms: list[Floats], apart: Flags) -> Groups:
    """The places with the same routes and the same terms, but for those kept `apart`."""
    groups: dict[object, list[int]] = {}
    figures = np.column_stack(terms)
    for number, row in enumerate(np.packbits(np.column_stack([apart, *routes]), axis=1)):
        key = number if apart[number] else (row.tobytes(), figures[number].tobytes())
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def _differ_by_link(leg: Leg) -> bool:
    return leg.gain is not None or leg.capital is not None


def _like_supply(problem: Problem) -> Groups:
    storage = problem.supply.storage
    apart = (storage.allowed & np.isfinite(storage.most)) | bool(problem.supply.max_buyers)
    return _groups(distinct_routes(problem, "direct", "inbound"), _terms(storage), apart)


def _like_markets(problem: Problem) -> Groups:
    markets = problem.markets
    routes = np.zeros((len(markets.ids), len(problem.sites.ids)), bool)
    apart = np.zeros(len(markets.ids), bool)
    for leg in problem.legs_of("delivery"):
        own = markets.product == leg.good
        routes[own], apart[own] = np.isfinite(leg.km).T, _differ_by_link(leg)
    # The markets of one product share their profile.
    return _groups([routes], [markets.product.astype(float)], apart)


def _merged_supply(supply: Supply, points: Groups) -> Supply:
    tonnes = _sums(supply.offered_t, points)[..., None]  # the steps of price are merged too
    firsts = taken(supply, "place", _firsts(points))
    return replace(firsts, tonnes=tonnes, price_per_t=np.zeros(tonnes.shape))


def _merged_markets(markets: Markets, groups: Groups) -> Markets:
    least = _sums(np.where(np.isinf(markets.shortfall_cost), markets.least, 0), groups)
    return replace(
        taken(markets, "market", _firsts(groups)),
        least=least,
        most=_sums(markets.most, groups),
        shortfall_cost=np.full(least.shape, np.inf),
    )


def _cut(problem: Problem, leg: Leg, points: Ints, markets: Ints) -> Leg:
    """The leg between these supply points and markets alone, without its costs."""
    km = leg.km
    if ENDS[leg.name][0] == "supply":
        km = km[points]
    elif leg.name == "delivery" and not _differ_by_link(leg):
        own = markets[problem.markets.product[markets] == leg.good]
        km = km[:, own - problem.markets.first_of(leg.good)]
    return replace(leg, km=km, rates=unpriced(problem, km))


def _enough_places(problem: Problem) -> Design:
    everything, plants = Design.everything(problem), problem.plants
    if problem.supply.max_buyers or problem.legs_of("transfer"):
        return everything
    if any(map(_differ_by_link, problem.legs)):
        return everything
    total_t, counts = float(problem.offered_t.max()), float(limits_capital(problem))
    by_option = np.zeros((3, len(problem.sites.ids), len(plants.options) + 1))
    by_option[:, plants.site, plants.option] = (
        plants.allowed,
        counts * plants.capital,
        counts * plants.growth_capital,
    )
    sites = _largest(
        problem.sites,
        [one.T for one in distinct_routes(problem, "direct", "onward")]
        + distinct_routes(problem, "delivery"),
        [*by_option, *_terms(problem.products.storage)],
        np.inf if plants else total_t,
    )
    rated = np.isfinite(problem.depots.capacity_t).any()
    depots = _largest(
        problem.depots,
        [one.T for one in distinct_routes(problem, "inbound")] + distinct_routes(problem, "onward"),
        [counts * problem.depots.capital, problem.depots.capacity_t],
        np.inf if rated else total_t,
    )
    return replace(
        everything,
        sites=everything.sites & sites,
        plants=everything.plants & sites[plants.site],
        depots=everything.depots & depots,
    )


def _largest(places: Places, routes: list[Flags], terms: list[Floats], total_t: float) -> Flags:
    """Of places that differ only in size, the largest that could all be of use."""
    kept = places.forced | places.existing
    unlimited = np.isinf(total_t) or places.storage.allowed.any()
    for group in _groups(routes, [*terms, *_terms(places.storage)], apart=places.existing):
        usable = np.array(group)[places.allowed[group]]
        usable = usable[np.argsort(-places.max_intake_t[usable], kind="stable")]
        useful = int((places.max_intake_t[usable].cumsum() < total_t).sum()) + 1
        kept[usable[: None if unlimited else useful][: places.max_open]] = True
    return kept
