"""The relaxed problem at given multipliers: its cost, its design, and which rules that breaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.cuts import most_site_mw, needed_capacity
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Problem
from geoplan.network.solve.lagrangian.design_rows import design_rows
from geoplan.network.solve.lagrangian.appraisal import appraise
from geoplan.network.solve.lagrangian.arrays import Prices, Routes, Usage, scratch
from geoplan.network.solve.lagrangian.depot_prices import DepotPrices
from geoplan.network.solve.lagrangian.knapsack import Knapsack, Selection
from geoplan.network.solve.lagrangian.seasons import SeasonPrices, fold, no_season_prices
from geoplan.network.solve.lagrangian.subproblem import Stop, StoppedError, make_subproblem
from gisdata.geodesy import Flags, Floats, Ints

_ARCS_WORTH_A_THREAD, _ARCS_AT_ONCE = 60_000, 4_000_000
_NO_FLAGS = np.zeros(0, bool)


@dataclass(frozen=True)
class Fixing:
    """Variable fixing: what may be chosen, and what must."""

    allowed: Flags  # phase, unit
    units: Flags  # phase, unit
    places: Flags  # phase, place


@dataclass(frozen=True)
class Point:
    bound: float
    subgradient: Floats
    """For each multiplier, how far its rule is broken."""
    chosen: Flags  # phase, unit
    by_future: Floats
    """The relaxed cost in each future."""
    taken_t: Floats  # period, lot
    bound_with: Callable[[], Floats]  # phase, unit
    """Gives bounds on the plans that have each unit."""
    bound_without: Callable[[int, int], float]
    """Gives a bound on the plans in which a place is shut in a phase."""


class Dual:
    """The multipliers are one vector, in the money of their own period. `split` names its parts."""

    def __init__(
        self, problem: Problem, given: Restrictions, duty_t: Floats, solver: Solver, stop: Stop
    ) -> None:
        self.sub = sub = make_subproblem(problem, restricted=given.on_flows, stop=stop)
        self.problem, self.solver, self.duty_t = problem, solver, duty_t.ravel()
        self.rows = design_rows(sub, given)
        self.weights = problem.periods.probability
        """Of the futures. Any that add up to 1 bound the greatest regret."""
        self.fold_seasons(no_season_prices(problem))
        self.phases, self.periods = len(problem.periods.phase_weight), problem.periods.weight.size
        sites, self.places = len(problem.sites.ids), len(sub.units.first_group)
        self.shapes = {
            "lot": sub.lots.tonnes.shape,
            "duty": (self.periods,),
            "outlet": sub.outlets.least.shape,
            "intake": (self.periods, self.places),
            "cap": (self.periods,),
            "mean_cap": (1,),
            "design": self.rows.limit.shape,
        }
        self._ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        limit_t = np.append(problem.sites.max_intake_t, np.full(self.places - sites, np.inf))
        self.priced_intake = np.isfinite(limit_t) & bool(problem.plants)
        self.room_t = np.where(self.priced_intake, limit_t, 0)
        self.cap_t = np.tile(problem.carbon.max_t, len(self.weights))
        self._make_knapsacks()
        most = np.diff(sub.arcs.start).max(initial=0), len(sub.outlets.market)
        room = *most, len(problem.fuels.names), len(problem.products)
        self._scratch = [scratch(*room) for _ in range(min(solver.cores, 4))]
        self._depots = DepotPrices(sub) if len(sub.lots.origin) > sub.lots.supplied else None

    def lifted(self, multipliers: Floats) -> Floats:
        """These multipliers, with those raised that can be at no loss."""
        if self._depots is None:
            return multipliers
        price = self.split(multipliers := multipliers.copy())
        self._depots.lift(price["lot"], self._prices(price).hauled)
        return multipliers

    def fold_seasons(self, prices: SeasonPrices) -> None:
        self.year = fold(self.sub, prices)
        self._units = self.sub.units._replace(first_group=self.year.first_group)

    def split(self, vector: Floats) -> dict[str, Floats]:
        """Views of its parts."""
        spans = zip(self.shapes.items(), self._ends, self._ends[1:], strict=False)
        return {name: vector[start:end].reshape(shape) for (name, shape), start, end in spans}

    def zeros(self) -> Floats:
        return np.zeros(self._ends[-1])

    def fixing(self, scope: Design) -> Fixing:
        given, plants = Design.given(self.problem), self.problem.plants
        allowed = np.hstack([scope.plants if plants else scope.sites, scope.depots])
        places = np.hstack([given.sites, given.depots])
        return Fixing(allowed, places[:, self.sub.place] & self._standing, places)

    def design(self, chosen: Flags) -> Design:
        sites, opened = len(self.problem.sites.ids), self.opened(chosen)
        return Design(opened[:, :sites], chosen[:, : len(self.problem.plants)], opened[:, sites:])

    def opened(self, chosen: Flags) -> Flags:
        opened = np.zeros((len(chosen), self.places), bool)
        phase, unit = np.nonzero(chosen)
        opened[phase, self.sub.place[unit]] = True
        return opened

    def _make_knapsacks(self) -> None:
        """One for the sites and one for the depots, in each phase."""
        problem, sub, plants = self.problem, self.sub, self.problem.plants
        markets, outlets, units = problem.markets, sub.outlets, np.arange(len(sub.place))
        self._standing = np.isin(units, np.flatnonzero(plants.existing))
        capacity, technology = sub.units.capacity.copy(), np.zeros(len(units), np.intp)
        needed = self.duty_t.reshape(-1, self.phases).max(axis=0) * problem.treatment.mass_share
        if problem.depots.storage.allowed.any():
            needed = needed * 0  # what is collected may be lost in store
        if plants:
            capacity[: len(plants)] = np.minimum(
                plants.capacity_mw, most_site_mw(problem)[plants.site]
            )
            technology[: len(plants)], needed = plants.technology, needed_capacity(problem)
        # Capacity is also weighed against the power that need not be delivered, but would pay.
        self._power = power = np.flatnonzero(markets.product[outlets.market] == POWER)
        self._hours = problem.hours * problem.periods.season_share[outlets.season[power]]
        least, useful = outlets.least[:, power], outlets.useful[:, power]
        sold = (markets.price[outlets.market[power]] > 0) & np.isfinite(useful)
        priced = np.isfinite(outlets.shortfall_cost[power])
        self._spare_mw = np.hstack([np.where(sold, useful - least, 0), least * priced]) / np.tile(
            self._hours, 2
        )
        by_season = np.eye(len(problem.periods.season_share))[outlets.season[power]]
        self._wanted_mw = np.where(sold, useful, least) / self._hours @ by_season
        wanted = np.maximum(
            self._wanted_mw.reshape(len(self.weights), self.phases, -1).max(axis=(0, 2)), needed
        )
        standing = Design.given(problem).plants @ capacity[: len(plants)]
        self._standing_mw, self._needed = standing, needed - standing
        self._knapsacks: list[tuple[int, Ints, Knapsack]] = []
        for phase in range(self.phases):
            for own, places, most in (
                (units[: sub.site_units], problem.sites, wanted[phase] - standing[phase]),
                (units[sub.site_units :], problem.depots, 0.0),
            ):
                if len(own := own[~self._standing[own]]) or places is problem.sites:
                    parts = sub.place[own], technology[own], capacity[own]
                    self._knapsacks.append((phase, own, Knapsack(*parts, most, places.max_open)))

    def _lacking(
        self, phase: int, knapsack: Knapsack, price: Floats, weight: Floats, spare: float
    ) -> Floats:
        """For each capacity, the cost of the power that it cannot deliver."""
        capacity = np.arange(knapsack.need + 1) * knapsack.step
        needed = (
            min(self._needed[phase] * (1 + spare), capacity[-1]) if spare else self._needed[phase]
        )
        lacking = np.where(capacity >= needed - 1e-7 * knapsack.step, 0.0, np.inf)
        if not (knapsack.need and self._spare_mw.any()):
            return lacking
        outlets, power = self.sub.outlets, self._power
        season, penalty = (
            np.tile(outlets.season[power], 2),
            np.nan_to_num(outlets.shortfall_cost[power], posinf=0),
        )
        for period in range(phase, self.periods, self.phases):
            paid = price[period, power]
            cost = np.maximum(np.append(-paid, penalty - paid), 0) * np.tile(self._hours, 2)
            order = np.argsort(cost)
            for number, wanted_mw in enumerate(self._wanted_mw[period].tolist()):
                cut = order[season[order] == number]
                cut_mw = np.append(0, self._spare_mw[period, cut])
                total = (cut_mw * np.append(0, cost[cut])).cumsum()
                missing_mw = wanted_mw - self._standing_mw[phase] - capacity
                lacking += weight[period] * np.interp(missing_mw, cut_mw.cumsum(), total)
        return lacking

    def at(
        self,
        multipliers: Floats,
        fixing: Fixing,
        arcs: Routes | None = None,
        *,
        spare: float = 0.0,
        marks: tuple[float, Flags] = (0.0, _NO_FLAGS),
        stop: Stop = lambda: False,
    ) -> Point:
        """The relaxation's answer. It is a bound only on all the arcs, and with no `spare` capacity.

        `marks` are a slack, and flags that are set for the arcs within it of being used.
        """
        sub, price, rows = self.sub, self.split(multipliers), self.rows
        phase_weight = self.problem.periods.phase_weight
        weight = np.outer(self.weights, phase_weight).ravel()
        prices, arcs = self._prices(price), arcs or sub.arcs
        value = np.zeros((self.periods, len(sub.place)))
        self._appraise(fixing.allowed, arcs, prices, value, marks, stop)
        value += self.year.unit_cost
        rebate = price["intake"] * self.room_t
        by_phase = len(self.weights), self.phases, -1
        possible = fixing.allowed & np.isfinite(value).reshape(by_phase).all(axis=0)
        value = np.where(np.isfinite(value), value, 0)
        design_cost = rows.cost + price["design"] @ rows.matrix if len(rows.limit) else rows.cost
        place_cost, unit_cost = (
            part.reshape(self.phases, -1)
            for part in np.split(design_cost, [self.phases * self.places])
        )
        place_value = place_cost - (weight[:, None] * rebate).reshape(by_phase).sum(axis=0)
        unit_value = unit_cost + (weight[:, None] * value).reshape(by_phase).sum(axis=0)
        unit_value[~possible] = np.inf

        chosen = fixing.units & self._standing
        cost = float(unit_value[chosen].sum() + place_value[self.opened(chosen)].sum())
        selections: list[Selection] = []
        for phase, own, knapsack in self._knapsacks:
            lacking = np.zeros(1)
            if not len(own) or own[0] < sub.site_units:
                lacking = self._lacking(phase, knapsack, price["outlet"], weight, spare)
            at = phase, knapsack.places
            selection = knapsack.select(
                place_value[at],
                unit_value[phase, own],
                fixing.places[at],
                fixing.units[phase, own],
                lacking,
            )
            chosen[phase, own], cost = selection.chosen, cost + selection.cost
            selections.append(selection)

        usage, opened = self._usage(chosen, arcs, prices, value), self.opened(chosen)
        subgradient, constant = self._broken(price, usage, chosen, opened)
        shared = -float(price["design"] @ rows.limit)
        if price["mean_cap"][0]:
            shared -= price["mean_cap"][0] * self.problem.carbon.max_mean_t
        bound = cost + float(weight @ constant) + shared
        own_cost = (value.reshape(by_phase) * chosen).sum(axis=2) + constant.reshape(by_phase[:2])
        own_cost -= (rebate.reshape(by_phase) * opened).sum(axis=2)
        by_future = own_cost @ phase_weight

        def bound_with() -> Floats:
            bounds = np.where(possible, bound, np.inf)
            for (phase, own, knapsack), selection in zip(self._knapsacks, selections, strict=True):
                if math.isfinite(bound):
                    bounds[phase, own] = bound - selection.cost + knapsack.cost_with(selection)
            return np.maximum.accumulate(bounds[::-1])[::-1]  # what is built stays

        def bound_without(phase: int, place: int) -> float:
            for (when, _, knapsack), selection in zip(self._knapsacks, selections, strict=True):
                if when == phase and place in knapsack.places:
                    return bound - selection.cost + knapsack.cost_without(selection, place)
            return bound

        return Point(bound, subgradient, chosen, by_future, usage.taken, bound_with, bound_without)

    def _prices(self, price: dict[str, Floats]) -> Prices:
        sub, lots, year, problem = self.sub, self.sub.lots, self.year, self.problem
        on_co2 = price["cap"] + price["mean_cap"]
        full = (on_co2 + problem.carbon.price_per_t)[:, None]
        hauled = lots.price + full * lots.co2
        hauled[:, : lots.supplied] -= price["duty"][:, None]
        fuel = year.fuel_cost + (sub.cost_per_t + full * sub.co2_per_t)[:, :, None]
        if problem.depots.ids:
            at = sub.site_units + lots.origin[lots.supplied :], lots.feedstock[lots.supplied :]
            fuel[:, *at] -= problem.treatment.mass_share * price["lot"][:, lots.supplied :]
        outlet = year.outlet_cost - price["outlet"]
        parts = price["lot"], lots.tonnes, hauled, outlet, sub.outlets.useful, year.unsold, fuel
        return Prices(*map(np.ascontiguousarray, (*parts, price["intake"], on_co2)))

    def _appraise(
        self,
        active: Flags,
        arcs: Routes,
        prices: Prices,
        value: Floats,
        marks: tuple[float, Flags],
        stop: Stop,
    ) -> None:
        sub, unrecorded = self.sub, self._no_usage(0)
        places = np.flatnonzero(self.opened(active).any(axis=0))

        def work(job: tuple[Ints, int]) -> None:
            some, thread = job
            appraise(
                some,
                active,
                arcs,
                sub.lines,
                self._units,
                self.year.modes,
                prices,
                value,
                unrecorded,
                *marks,
                *self._scratch[thread],
            )

        size = (
            int(np.diff(arcs.start)[places].sum()) * self.periods * int(self.year.modes.count.max())
        )
        if size < _ARCS_WORTH_A_THREAD:
            work((places, 0))
            return
        for number, batch in enumerate(np.array_split(places, 1 + size // _ARCS_AT_ONCE)):
            if number and stop():
                raise StoppedError
            threads = len(self._scratch)
            self.solver.each(work, [(batch[first::threads].copy(), first) for first in range(threads)])

    def _no_usage(self, periods: int) -> Usage:
        lots, sub = self.shapes["lot"][1], self.sub
        sizes = (
            (lots,),
            (lots,),
            (len(sub.outlets.market),),
            sub.units.use.shape,
            (self.places,),
            (),
        )
        return Usage(*(np.zeros((periods, *size)) for size in sizes))

    def _usage(self, chosen: Flags, arcs: Routes, prices: Prices, like: Floats) -> Usage:
        usage, places = (
            self._no_usage(self.periods),
            np.flatnonzero(self.opened(chosen).any(axis=0)),
        )
        fixed = self.sub.lines, self._units, self.year.modes, prices, np.empty_like(like)
        appraise(places, chosen, arcs, *fixed, usage, 0.0, _NO_FLAGS, *self._scratch[0])
        return usage

    def _broken(
        self, price: dict[str, Floats], usage: Usage, chosen: Flags, opened: Flags
    ) -> tuple[Floats, Floats]:
        """The subgradient; and by period, the multipliers' own part of the bound."""
        sub, lots, outlets, problem = self.sub, self.sub.lots, self.sub.outlets, self.problem
        slope, supplied = self.split(vector := self.zeros()), lots.supplied
        slope["lot"][:] = usage.taken
        slope["lot"][:, :supplied] -= lots.tonnes[:, :supplied]
        if problem.depots.ids:
            at = sub.site_units + lots.origin[supplied:], lots.feedstock[supplied:]
            slope["lot"][:, supplied:] -= problem.treatment.mass_share * usage.used[:, *at]
        slope["duty"][:] = self.duty_t - usage.hauled[:, :supplied].sum(axis=1)
        wanted = np.where(price["outlet"] < 0, outlets.useful, outlets.least)
        # At a multiplier of 0, any amount between the two limits will do.
        within = np.clip(usage.sent, outlets.least, outlets.useful)
        slope["outlet"][:] = np.where(price["outlet"] == 0, within, wanted) - usage.sent
        room_t = np.tile(opened, (len(self.weights), 1)) * self.room_t
        slope["intake"][:] = usage.intake * self.priced_intake - room_t
        constant = price["duty"] * self.duty_t + (price["outlet"] * wanted).sum(axis=1)
        constant -= (price["lot"] * lots.tonnes)[:, :supplied].sum(axis=1)
        if sub.capped:
            co2 = usage.co2 + usage.hauled @ lots.co2 + usage.used.sum(axis=2) @ sub.co2_per_t
            cap_t = np.nan_to_num(self.cap_t, posinf=0)
            slope["cap"][:] = (co2 - cap_t) * np.isfinite(self.cap_t)
            constant -= price["cap"] * cap_t
            if math.isfinite(most_t := problem.carbon.max_mean_t):
                slope["mean_cap"][:] = problem.periods.weight.ravel() @ co2 - most_t
        if len(self.rows.limit):
            design = np.append(opened, chosen).astype(float)
            slope["design"][:] = self.rows.matrix @ design - self.rows.limit
        return vector, constant


def pinned(fixing: Fixing, dual: Dual, phase: int, unit: int) -> Fixing:
    """With a unit standing from this phase on, and no other size of it in any."""
    allowed, units, plants = fixing.allowed.copy(), fixing.units.copy(), dual.problem.plants
    if unit < len(plants):
        rivals = (plants.site == plants.site[unit]) & (plants.technology == plants.technology[unit])
        allowed[:, : len(plants)][:, rivals] = False
    allowed[:, unit] = fixing.allowed[:, unit]
    allowed[phase:, unit] = units[phase:, unit] = True
    return replace(fixing, allowed=allowed, units=units)
