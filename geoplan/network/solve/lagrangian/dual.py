"""The relaxed problem at given multipliers: its cost, its design, and which rules that breaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.solve.lagrangian.appraisal import appraise
from geoplan.network.solve.lagrangian.arrays import Prices, Routes, Usage, scratch
from geoplan.network.solve.lagrangian.cover import Cover
from geoplan.network.solve.lagrangian.cut_prices import cut_prices
from geoplan.network.solve.lagrangian.design_rows import design_rows
from geoplan.network.solve.lagrangian.knapsack import Knapsack, Selection
from geoplan.network.solve.lagrangian.seasons import SeasonPrices, fold, no_season_prices
from geoplan.network.solve.lagrangian.subproblem import Stop, StoppedError, Via, make_subproblem
from gisdata.geodesy import Flags, Floats, Ints

_ARCS_WORTH_A_THREAD, _ARCS_AT_ONCE = 40_000, 8_000_000
_NO_MARKS = 0.0, np.zeros(0, bool)
MOST_COUNTS = 40
Parts = dict[str, Floats]


@dataclass(frozen=True)
class Fixing:
    """Variable fixing: what may be chosen, and what must."""

    allowed: Flags  # phase, unit
    units: Flags  # phase, unit
    places: Flags  # phase, site
    counts: tuple[tuple[Floats, float], ...] = ()
    """Up to `MOST_COUNTS` limits on weighted sums of the last phase's units, from branching."""


@dataclass(frozen=True)
class Point:
    bound: float
    subgradient: Floats
    """For each multiplier, how far its rule is broken."""
    chosen: Flags  # phase, unit
    by_future: Floats
    """The relaxed cost in each future, less what all share."""
    alone: Floats  # phase, unit
    """The relaxed cost of each unit, with that of its site."""
    bound_with: Callable[[], Floats]  # phase, unit
    """Gives bounds on the plans that have each unit."""
    bound_without: Callable[[int, int], float]
    """Gives a bound on the plans in which a site is shut in a phase."""


class Dual:
    """The multipliers are one vector, in the money of their own period. `split` names its parts.

    With depots, its bounds leave out what the depots themselves cost.
    """

    def __init__(
        self,
        problem: Problem,
        given: Restrictions,
        duty_t: Floats,
        solver: Solver,
        stop: Stop,
        via: Via | None = None,
    ) -> None:
        self.problem, self._solver, self._restricted = problem, solver, given.on_flows
        self.take_ways(via, stop)
        sub, plants, sites = self.sub, problem.plants, len(problem.sites.ids)
        self.duty_t, self.rows = duty_t.ravel(), design_rows(sub, given)
        self.weights = problem.periods.probability
        """Of the futures. Any that add up to 1 bound the greatest regret."""
        self.fold_seasons(no_season_prices(problem))
        self.cuts = cut_prices(sub, CutSets.none(problem), np.zeros(0))
        self.phases, self.periods = duty_t.shape[1], duty_t.size
        self._shapes = {
            "lot": sub.lots.tonnes.shape,
            "duty": (self.periods,),
            "outlet": sub.outlets.least.shape,
            "intake": (self.periods, sites),
            "cap": (self.periods,),
            "mean_cap": (1,),
            "design": self.rows.limit.shape,
            "count": (MOST_COUNTS,),
        }
        self._ends = np.cumsum([0, *map(math.prod, self._shapes.values())]).tolist()
        self.priced_intake = np.isfinite(problem.sites.max_intake_t) & bool(plants)
        self.room_t = np.where(self.priced_intake, problem.sites.max_intake_t, 0)
        self.cap_t = np.tile(problem.carbon.max_t, len(self.weights))
        self.kind = plants.option + 1 if plants else np.ones(sites, np.intp)
        """Of each unit: its option, counted from 1; 0 for a plant that stands already."""
        self._new, self._cover = np.flatnonzero(self.kind), Cover(sub, duty_t)
        technology = plants.technology if plants else self.kind
        new = sub.place[self._new], technology[self._new], self._cover.capacity[self._new]
        self._knapsacks = [
            Knapsack(*new, most, problem.sites.max_open) for most in self._cover.most
        ]

    def take_ways(self, via: Via | None, stop: Stop) -> None:
        """Use these ways through the depots."""
        problem = self.problem
        self.sub = sub = make_subproblem(problem, via, restricted=self._restricted, stop=stop)
        self.haul_per_t = via.cost[0] if via and sub.treated[0] else problem.direct.cost_per_t[0]
        most = np.diff(sub.arcs.start).max(initial=0), len(sub.outlets.market)
        room = *most, len(problem.fuels.names), len(problem.products)
        self._scratch = [scratch(*room) for _ in range(min(self._solver.cores, 4))]

    def fold_seasons(self, prices: SeasonPrices) -> None:
        self._year = fold(self.sub, prices)

    def split(self, vector: Floats) -> Parts:
        """Views of its parts."""
        spans = zip(self._shapes.items(), self._ends, self._ends[1:], strict=False)
        return {name: vector[start:end].reshape(shape) for (name, shape), start, end in spans}

    def zeros(self) -> Floats:
        return np.zeros(self._ends[-1])

    def fixing(self, scope: Design) -> Fixing:
        given = Design.given(self.problem).sites
        allowed = scope.plants if self.problem.plants else scope.sites
        return Fixing(allowed, given[:, self.sub.place] & (self.kind == 0), given)

    def pinned(self, fixing: Fixing, phase: int, unit: int) -> Fixing:
        """With a unit standing from this phase on, and no other size of it in any."""
        allowed, units, plants = fixing.allowed.copy(), fixing.units.copy(), self.problem.plants
        if plants:
            same = plants.technology == plants.technology[unit]
            allowed[:, same & (plants.site == plants.site[unit])] = False
        allowed[:, unit] = fixing.allowed[:, unit]
        allowed[phase:, unit] = units[phase:, unit] = True
        return replace(fixing, allowed=allowed, units=units)

    def design(self, chosen: Flags) -> Design:
        """With only the depots that are forced open."""
        depots = Design.given(self.problem).depots
        return Design(self.opened(chosen), chosen[:, : len(self.problem.plants)], depots)

    def opened(self, chosen: Flags) -> Flags:
        opened = np.zeros((len(chosen), len(self.room_t)), bool)
        phase, unit = np.nonzero(chosen)
        opened[phase, self.sub.place[unit]] = True
        return opened

    def at(
        self,
        multipliers: Floats,
        fixing: Fixing,
        arcs: Routes | None = None,
        *,
        spare: float = 0.0,
        marks: tuple[float, Flags] = _NO_MARKS,
        stop: Stop = lambda: False,
    ) -> Point:
        """The relaxation's answer: a bound only on all the arcs, and with no `spare` capacity.

        `marks` are a slack, and flags that are set for the arcs within it of being used.
        """
        price, rows, arcs = self.split(multipliers), self.rows, arcs or self.sub.arcs
        phase_weight = self.problem.periods.phase_weight
        weight, prices = np.outer(self.weights, phase_weight)[:, :, None], self._prices(price)
        by_phase = len(self.weights), self.phases, -1
        value = self._appraise(fixing.allowed, arcs, prices, marks, stop).reshape(by_phase)
        possible = fixing.allowed & np.isfinite(value).all(axis=0)
        value, rebate = (
            np.where(possible, value, 0),
            (price["intake"] * self.room_t).reshape(by_phase),
        )
        design_cost = (
            rows.cost + rows.transposed @ price["design"] if len(rows.limit) else rows.cost
        )
        places = fixing.places.size
        place_value = design_cost[:places].reshape(self.phases, -1) - (weight * rebate).sum(axis=0)
        unit_value = design_cost[places:].reshape(self.phases, -1) + (weight * value).sum(axis=0)
        for (weights, _), multiplier in zip(fixing.counts, price["count"], strict=False):
            unit_value[-1] += multiplier * weights
        unit_value[~possible] = np.inf

        chosen, new = fixing.units & (self.kind == 0), self._new
        bound = float(unit_value[chosen].sum() + place_value[self.opened(chosen)].sum())
        selections: list[Selection] = []
        saved = price["outlet"] - self.cuts.shortfall
        for phase, knapsack in enumerate(self._knapsacks):
            sizes = np.arange(knapsack.need + 1, dtype=float) * knapsack.step
            lacking = self._cover.lacking(phase, sizes, saved, weight.ravel(), spare)
            values = place_value[phase, knapsack.places], unit_value[phase, new]
            forced = fixing.places[phase, knapsack.places], fixing.units[phase, new]
            selections.append(selection := knapsack.select(*values, *forced, lacking))
            chosen[phase, new], bound = selection.chosen, bound + selection.cost

        opened = self.opened(chosen)
        subgradient, constant = self._broken(
            price, prices, self.usage(chosen, arcs, prices), chosen, opened
        )
        bound += float(weight.ravel() @ constant - price["design"] @ rows.limit)
        for number, (weights, most) in enumerate(fixing.counts):
            self.split(subgradient)["count"][number] = weights @ chosen[-1] - most
            bound -= price["count"][number] * most
        if price["mean_cap"][0]:
            bound -= price["mean_cap"][0] * self.problem.carbon.max_mean_t
        own = (value * chosen).sum(axis=2) - (rebate * opened).sum(axis=2)
        by_future = (own + constant.reshape(own.shape)) @ phase_weight

        def bound_with() -> Floats:
            bounds = np.where(possible, bound, np.inf)
            for phase, selection in enumerate(selections if math.isfinite(bound) else ()):
                extra = self._knapsacks[phase].cost_with(selection) - selection.cost
                bounds[phase, new] = bound + extra
            # A new unit stays, so it is in every later phase as well.
            bounds[:, new] = np.maximum.accumulate(bounds[::-1, new])[::-1]
            return bounds

        def bound_without(phase: int, site: int) -> float:
            if not math.isfinite(bound):
                return bound
            selection = selections[phase]
            return bound - selection.cost + self._knapsacks[phase].cost_without(selection, site)

        alone = unit_value + place_value[:, self.sub.place]
        return Point(bound, subgradient, chosen, by_future, alone, bound_with, bound_without)

    def _prices(self, price: Parts) -> Prices:
        sub, lots, year, problem = self.sub, self.sub.lots, self._year, self.problem
        on_co2 = price["cap"] + price["mean_cap"]
        full = (on_co2 + problem.carbon.price_per_t)[:, None]
        hauled = lots.price + full * lots.co2 - price["duty"][:, None]
        way = full * problem.treatment.co2_t_per_t * sub.treated
        fuel = year.fuel_cost + (sub.cost_per_t + full * sub.co2_per_t)[:, :, None]
        outlets = (
            year.outlet_cost - price["outlet"],
            self.cuts.line,
            sub.outlets.useful,
            year.unsold,
        )
        parts = price["lot"], lots.tonnes, hauled, way, *outlets, fuel, price["intake"], on_co2
        return Prices(*map(np.ascontiguousarray, parts))

    def _appraise(
        self, active: Flags, arcs: Routes, prices: Prices, marks: tuple[float, Flags], stop: Stop
    ) -> Floats:  # period, unit
        sub, modes, unrecorded = self.sub, self._year.modes, self._no_usage(0, 0)
        given = np.ascontiguousarray(active), arcs, sub.lines, sub.units, modes, prices
        places, value = (
            np.flatnonzero(self.opened(active).any(axis=0)),
            np.zeros(prices.fuel.shape[:2]),
        )

        def work(job: tuple[Ints, int]) -> None:
            appraise(job[0], *given, value, unrecorded, *marks, *self._scratch[job[1]])

        size = int(np.diff(arcs.start)[places].sum() * modes.number.max()) * self.periods
        threads = len(self._scratch) if size > _ARCS_WORTH_A_THREAD else 1
        for number in range(batches := 1 + size // _ARCS_AT_ONCE):
            if number and stop():
                raise StoppedError
            jobs = [(places[number::batches][n::threads].copy(), n) for n in range(threads)]
            self._solver.each(work, jobs)
        return value + self._year.unit_cost + self.cuts.unit

    def _no_usage(self, periods: int, arcs: int) -> Usage:
        sub, lots = self.sub, self.sub.lots.origin.shape
        sizes = lots, lots, sub.outlets.market.shape, sub.units.use.shape, self.room_t.shape
        parts = [np.zeros((periods, *size)) for size in (*sizes, sub.treated.shape, ())]
        return Usage._make([*parts, np.zeros(arcs)])

    def usage(self, chosen: Flags, arcs: Routes, prices: Prices, *, by_arc: bool = False) -> Usage:
        usage, sub = self._no_usage(self.periods, len(arcs.item) * by_arc), self.sub
        places, value = (
            np.flatnonzero(self.opened(chosen).any(axis=0)),
            np.empty(prices.fuel.shape[:2]),
        )
        given = np.ascontiguousarray(chosen), arcs, sub.lines, sub.units, self._year.modes, prices
        appraise(places, *given, value, usage, *_NO_MARKS, *self._scratch[0])
        return usage

    def hauls(self, multipliers: Floats, chosen: Flags, arcs: Routes) -> Floats:  # arc
        """The tonnes that these units would take on each arc, as a mean over the periods."""
        prices = self._prices(self.split(multipliers))
        return self.usage(chosen, arcs, prices, by_arc=True).on_arc / self.periods

    def _broken(
        self, price: Parts, prices: Prices, usage: Usage, chosen: Flags, opened: Flags
    ) -> tuple[Floats, Floats]:
        """The subgradient; and by period, the part of the bound that no unit has."""
        sub, lots, outlets, problem = self.sub, self.sub.lots, self.sub.outlets, self.problem
        slope, hauled = self.split(vector := self.zeros()), usage.hauled
        slope["lot"][:], constant = usage.taken - lots.tonnes, price["duty"] * self.duty_t
        if problem.depots.ids and np.isfinite(sub.dumping).any():
            gain = np.minimum(prices.lot + prices.hauled + prices.way[:, -1:] + sub.dumping, 0)
            slope["lot"] += (dumped_t := lots.tonnes * (gain < 0))
            hauled, constant = hauled + dumped_t, constant + (gain * lots.tonnes).sum(axis=1)
        slope["duty"][:] = self.duty_t - hauled.sum(axis=1)
        wanted = np.where(price["outlet"] < 0, outlets.useful, outlets.least)
        # At a multiplier of 0, any amount between the two limits will do.
        within = np.minimum(np.maximum(usage.sent, outlets.least), outlets.useful)
        slope["outlet"][:] = np.where(price["outlet"] == 0, within, wanted) - usage.sent
        if len(self.cuts.line):  # their credit can make a shortfall pay
            gain = np.minimum(outlets.shortfall_cost + self.cuts.shortfall - price["outlet"], 0)
            slope["outlet"] -= outlets.least * (gain < 0)
            constant = constant + (gain * outlets.least).sum(axis=1) + self.cuts.constant
        if self.priced_intake.any():
            room_t = np.tile(opened, (len(self.weights), 1)) * self.room_t
            slope["intake"][:] = usage.intake * self.priced_intake - room_t
        constant += (price["outlet"] * wanted).sum(axis=1) - (price["lot"] * lots.tonnes).sum(
            axis=1
        )
        if sub.capped:
            co2 = usage.co2 + hauled @ lots.co2 + usage.used.sum(axis=2) @ sub.co2_per_t
            co2 += usage.by_way @ sub.treated * problem.treatment.co2_t_per_t
            cap_t = np.nan_to_num(self.cap_t, posinf=0)
            slope["cap"][:] = (co2 - cap_t) * np.isfinite(self.cap_t)
            constant -= price["cap"] * cap_t
            if math.isfinite(most_t := problem.carbon.max_mean_t):
                slope["mean_cap"][:] = problem.periods.weight.ravel() @ co2 - most_t
        if len(self.rows.limit):
            slope["design"][:] = self.rows.matrix @ np.append(opened, chosen) - self.rows.limit
        return vector, constant
