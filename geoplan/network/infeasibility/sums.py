"""What totals alone prove about one year of one future. They take no solver and little time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from geoplan.network.formulation import covers
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.infeasibility.reduction import KNOWN_RULES, firm_rates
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


def has_gaps(problem: Problem) -> bool:
    """Whether some pair of places that could trade has no route."""
    legs = [problem.inbound.km, problem.onward.km, problem.markets.cost]
    legs += [] if problem.treatment.required else [problem.direct.km]
    return not all(np.isfinite(leg).all() for leg in legs)


@dataclass(frozen=True)
class Year:
    """Figures by product are rates: MW of power, or units a year."""

    problem: Problem
    kept: Design | None
    future: int
    phase: int

    @cached_property
    def scope(self) -> Design:
        whole = self.kept or Design.everything(self.problem)
        return Design(*(part[self.phase] for part in whole.parts))

    @cached_property
    def tonnes(self) -> Floats:  # feedstock, supply
        problem = self.problem
        return problem.supply.tonnes * float(problem.periods.supply_scale[self.future, self.phase])

    @cached_property
    def needed_t(self) -> float:
        return float(covers.needed_t(self.problem)[self.future, self.phase])

    @cached_property
    def demanded(self) -> Floats:  # season, product
        products = np.eye(len(self.problem.products))[self.problem.markets.product]
        return np.asarray(firm_rates(self.problem)[self.future, self.phase] @ products)

    @cached_property
    def _yields(self) -> Floats:  # plant, fuel, product
        """From a tonne a year."""
        problem, plants, fuels = self.problem, self.problem.plants, self.problem.fuels
        per_mwh = plants.makes_per_mwh.copy()
        per_mwh[:, POWER] = plants.efficiency / problem.hours
        made = plants.makes_per_t[:, fuels.feedstock] + per_mwh[:, None] * fuels.mwh_per_t[:, None]
        return made * (plants.accepts[:, fuels.feedstock] & self.scope.plants[:, None])[:, :, None]

    @cached_property
    def from_fuel(self) -> Floats:  # product
        """The most that all the supply can make."""
        problem, fuels, best = self.problem, self.problem.fuels, self._yields.max(0, initial=0)
        raw = best[: len(fuels.treated)] * (not problem.treatment.required)
        treated = best[fuels.treated] * problem.treatment.mass_share * fuels.per_treated_t
        return np.asarray(self.tonnes.sum(axis=1) @ np.maximum(raw, treated))

    @cached_property
    def from_plants(self) -> Floats:  # product
        """The most that the plants which can stand together make."""
        problem, plants = self.problem, self.problem.plants
        mw_per_t = np.outer(plants.efficiency, problem.fuels.mwh_per_t) / problem.hours
        most_t = plants.capacity[:, None] / np.where(mw_per_t > 0, mw_per_t, 1)
        shape = len(problem.sites.ids), len(plants.options) + 1, len(problem.products)
        most = (self._yields * most_t[:, :, None]).max(axis=1)
        np.maximum.at(best := np.zeros(shape), (plants.site, plants.technology), most)
        by_site = best.sum(axis=1).T
        return np.array([room(problem.sites, self.scope.sites, one).sum() for one in by_site])

    @cached_property
    def in_reach_t(self) -> float:
        """What the open places could take, if each had all the supply in its reach to itself."""
        problem, total_t = self.problem, 0.0
        for places, usable, leg in (
            (problem.sites, self.scope.sites, problem.direct),
            (problem.depots, self.scope.depots, problem.inbound),
        ):
            nearby_t = np.einsum("s,sp->p", self.tonnes.sum(axis=0), np.isfinite(leg.km))
            total_t += room(places, usable, np.minimum(places.max_intake_t, nearby_t)).sum()
        return total_t

    @cached_property
    def out_of_reach(self) -> tuple[Flags, Flags]:
        """Supply that reaches no site with a use for it, and firm demand that no fuel reaches."""
        problem, scope, plants = self.problem, self.scope, self.problem.plants
        legs = problem.direct.km, problem.inbound.km, problem.onward.km, problem.markets.cost
        direct, inbound, onward, lines = map(np.isfinite, legs)
        needs_no_line = not plants or plants.counts_tonnes.any()
        outlets = scope.sites & (lines.any(axis=1) | problem.sites.storage.allowed | needs_no_line)
        onward = onward & scope.depots[:, None]
        through = onward[:, outlets].any(axis=1) | (scope.depots & problem.depots.storage.allowed)
        stranded = ~(direct[:, outlets].any(axis=1) | inbound[:, through].any(axis=1))
        fed = scope.sites & (direct.any(axis=0) | onward[inbound.any(axis=0)].any(axis=0))
        firm = firm_rates(problem)[self.future, self.phase].any(axis=0)
        return np.asarray(stranded & self.tonnes.any(axis=0)), ~lines[fed].any(axis=0) & firm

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
            size, demanded_too = self.from_plants[POWER], (self.from_plants < demanded).any()
        else:
            size = room(problem.sites, scope.sites, problem.sites.max_intake_t).sum()
            demanded_too = np.False_
        needed = _ROUNDING * covers.needed_capacity(problem.future(self.future))[self.phase]
        full = demanded_too or size < needed or depots_t < needed_t
        placed, gaps = scope.sites.any() and depots_t > 0, has_gaps(problem)
        stranded, cut_off = self.out_of_reach
        lost = stranded.any() and self.tonnes[:, ~stranded].sum() < needed_t <= self.tonnes.sum()
        unreached = placed and gaps and (cut_off.any() or lost)
        lacks_fuel = placed and (self.from_fuel < problem.periods.season_share @ demanded).any()
        if placed and gaps and not (full or unreached or lacks_fuel) and self.in_reach_t < needed_t:
            return ["reach", "capacity"]
        binding = {"fuel": lacks_fuel, "capacity": full, "reach": unreached}
        return [limit for limit, binds in binding.items() if binds]
