"""What totals alone prove about one year of one future. They take no solver and little time.

Each total is a bound that every plan keeps. Rules that only forbid plans, such as blends, losses
and contracts, are left out, which keeps the bounds true.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from geoplan.network.formulation import covers
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.infeasibility.reduction import KNOWN_RULES, firm_rates
from geoplan.network.infeasibility.routes import distinct_routes, has_gaps
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Places, Problem
from gisdata.geodesy import Flags, Floats

_ROUNDING = 1 - 1e-5


def years(problem: Problem, kept: Design | None) -> Iterator["Year"]:
    for future, phase in product(*map(range, problem.periods.weight.shape)):
        yield Year(problem, kept, future, phase)


def room(places: Places, usable: Flags, size: Floats) -> Floats:
    """The sizes of the places that can be open together: the largest, and those that exist."""
    candidates = np.sort(size[usable & ~places.existing])[::-1][: places.max_open]
    return np.append(candidates, size[usable & places.existing])


class Scope(NamedTuple):
    """What can be open or stand in one phase."""

    sites: Flags
    plants: Flags
    depots: Flags


@dataclass(frozen=True)
class Year:
    """Figures by product are rates: MW of power, or units a year."""

    problem: Problem
    kept: Design | None
    future: int
    phase: int

    @cached_property
    def scope(self) -> Scope:
        whole = self.kept or Design.everything(self.problem)
        return Scope(whole.sites[self.phase], whole.plants[self.phase], whole.depots[self.phase])

    @cached_property
    def tonnes(self) -> Floats:  # feedstock, supply
        return np.asarray(self.problem.supply.offered_t[self.future, self.phase])

    @property
    def collect_share(self) -> float:
        return float(self.problem.supply.collect_share[self.future, self.phase])

    @cached_property
    def needed_t(self) -> float:
        return float(covers.needed_t(self.problem)[self.future, self.phase])

    @cached_property
    def demanded(self) -> Floats:  # season, product
        products = np.eye(len(self.problem.products))[self.problem.markets.product]
        return np.asarray(firm_rates(self.problem)[self.future, self.phase] @ products)

    @cached_property
    def capacities(self) -> tuple[Floats, Floats]:  # plant
        """The least and the greatest capacity that each plant can have, if it stands."""
        plants, kept = self.problem.plants, self.kept
        if kept is None:
            return plants.capacity, plants.capacity + plants.max_growth
        # A plant never shrinks, so a later phase's capacity is a limit on this one's.
        most = np.where(kept.is_free("growth"), plants.max_growth, kept.growth)[self.phase :]
        return plants.capacity + kept.certain.growth[self.phase], plants.capacity + most.min(axis=0)

    @cached_property
    def _yields(self) -> Floats:  # plant, commodity, product
        """The units made from a tonne or a unit, by the plants that can stand."""
        plants, goods = self.problem.plants, self.problem.commodities
        takes = plants.accepts & ((goods.fuel >= 0) | (goods.product >= 0))
        return plants.yields * (takes & self.scope.plants[:, None])[:, :, None]

    @cached_property
    def from_fuel(self) -> Floats:  # product
        """The most that all the supply can make. It is infinite for what a loop of plants makes.

        Each pass lets the chains of plants be one stage longer. Once a product's figures stop
        rising, no chain of any length makes more of it.
        """
        problem, fuels, yields = self.problem, self.problem.fuels, self._yields
        best = yields.max(axis=0, initial=0)  # commodity, product
        before = best
        for _ in range(len(problem.products) if problem.uses.any() else 0):
            onward = yields @ best[problem.commodities.power :]
            before, best = best, (yields + onward).max(axis=0, initial=0)
        raw = best[: len(fuels.treated)] * (not problem.treatment.required)
        treated = best[fuels.treated] * problem.treatment.mass_share * fuels.per_treated_t
        most = self.tonnes.sum(axis=1) @ np.maximum(raw, treated) / problem.units_per_rate
        return np.where((best == before).all(axis=0), most, np.inf)

    @cached_property
    def from_plants(self) -> Floats:  # product
        """The most that the plants which can stand together make."""
        problem, plants, yields = self.problem, self.problem.plants, self._yields
        full, load = self.capacities[1] * problem.load_per_capacity, plants.load[:, :, None]
        unlimited = np.where(yields > 0, np.inf, 0.0)  # from an input that is no part of the load
        per_load = np.divide(yields, load, out=unlimited, where=load > 0).max(axis=1)
        most = per_load * full[:, None] / problem.units_per_rate
        shape = len(problem.sites.ids), len(plants.options) + 1, len(problem.products)
        np.maximum.at(best := np.zeros(shape), (plants.site, plants.technology), most)
        by_site = best.sum(axis=1).T
        return np.array([room(problem.sites, self.scope.sites, one).sum() for one in by_site])

    @cached_property
    def at_peak(self) -> Floats:  # product
        """The rate at which plants must make each product in some season. Stock evens it out."""
        stored = self.problem.products.storage.allowed.any(axis=0)
        mean = self.problem.periods.season_share @ self.demanded
        return np.where(stored, mean, self.demanded.max(axis=0))

    @cached_property
    def in_reach_t(self) -> float:
        """What the open places could take, if each had all the supply in its reach to itself."""
        problem, total_t = self.problem, 0.0
        for places, usable, legs in (
            (problem.sites, self.scope.sites, problem.legs_of("direct")),
            (problem.depots, self.scope.depots, problem.legs_of("inbound")),
        ):
            nearby_t = np.zeros(len(places.ids))
            for leg in legs:
                nearby_t += np.einsum("s,sp->p", self.tonnes[leg.good], np.isfinite(leg.km))
            total_t += room(places, usable, np.minimum(places.max_intake_t, nearby_t)).sum()
        return total_t

    @cached_property
    def _lines(self) -> Flags:  # site, market
        problem = self.problem
        lines = np.zeros((len(problem.sites.ids), len(problem.markets.ids)), bool)
        for leg in problem.legs_of("delivery"):
            lines[:, problem.markets.product == leg.good] = np.isfinite(leg.km)
        return lines

    @cached_property
    def stranded(self) -> Flags:  # feedstock, supply
        """The supply that reaches no site with a use for it."""
        problem, scope, plants = self.problem, self.scope, self.problem.plants
        needs_no_line = not plants or (plants.efficiency == 0).any()
        useful = self._lines.any(axis=1) | problem.sites.storage.allowed | needs_no_line
        useful &= scope.sites
        through = np.tile(problem.depots.storage.allowed, (len(self.tonnes), 1))
        for leg in problem.legs_of("onward"):
            through[leg.good] |= np.isfinite(leg.km)[:, useful].any(axis=1)
        stranded = self.tonnes > 0
        for leg in problem.legs_of("direct", "inbound"):
            ends = useful if leg.name == "direct" else through[leg.good] & scope.depots
            stranded[leg.good] &= ~np.isfinite(leg.km)[:, ends].any(axis=1)
        return stranded

    @cached_property
    def cut_off(self) -> Flags:  # market
        """The firm demand that has no route from a site which fuel or a product can reach."""
        problem, scope = self.problem, self.scope
        fed, stocked = np.zeros_like(scope.sites), np.zeros_like(scope.depots)
        for routes in distinct_routes(problem, "inbound"):
            stocked |= routes.any(axis=0) & scope.depots
        for routes in distinct_routes(problem, "direct"):
            fed |= routes.any(axis=0) & scope.sites
        for routes in distinct_routes(problem, "onward"):
            fed |= routes[stocked].any(axis=0) & scope.sites
        transfers, count = distinct_routes(problem, "transfer"), 0
        while count < (count := int(fed.sum())):
            for routes in transfers:
                fed |= routes[fed].any(axis=0) & scope.sites
        firm = firm_rates(problem)[self.future, self.phase].any(axis=0)
        return np.asarray(~self._lines[fed].any(axis=0) & firm)

    def too_tight(self) -> list[str]:
        """The limits that leave no plan, whatever else is done."""
        problem, scope, depots = self.problem, self.scope, self.problem.depots
        if rules_beyond(problem, KNOWN_RULES):
            return []
        needed_t, demanded = _ROUNDING * self.needed_t, _ROUNDING * self.demanded
        depots_t = np.inf
        if problem.treatment.required:
            depots_t = room(depots, scope.depots, depots.max_intake_t).sum()
        if problem.plants:
            size = self.from_plants[POWER]
            demanded_too = (self.from_plants < _ROUNDING * self.at_peak).any()
        else:
            size = room(problem.sites, scope.sites, problem.sites.max_intake_t).sum()
            demanded_too = np.False_
        needed = _ROUNDING * covers.needed_capacity(problem.future(self.future))[self.phase]
        full = demanded_too or size < needed or depots_t < needed_t
        placed, gaps = scope.sites.any() and depots_t > 0, has_gaps(problem)
        stranded = self.stranded
        lost = stranded.any() and self.tonnes[~stranded].sum() < needed_t <= self.tonnes.sum()
        unreached = placed and gaps and (self.cut_off.any() or lost)
        lacks_fuel = placed and (self.from_fuel < problem.periods.season_share @ demanded).any()
        if placed and gaps and not (full or unreached or lacks_fuel) and self.in_reach_t < needed_t:
            return ["reach", "capacity"]
        binding = {"fuel": lacks_fuel, "capacity": full, "reach": unreached}
        return [limit for limit, binds in binding.items() if binds]
