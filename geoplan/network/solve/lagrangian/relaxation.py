"""The relaxation of a whole problem, in terms of its own designs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.cuts import needed_t
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.plan import Design, Plan
from geoplan.network.problem import Problem
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.dual import Dual
from geoplan.network.solve.lagrangian.echelons import (
    can_split,
    depot_choice,
    depot_echelon,
    site_echelon,
)
from geoplan.network.solve.lagrangian.seasons import season_prices
from geoplan.network.solve.lagrangian.subproblem import Stop
from gisdata.geodesy import Flags, Floats

SUPPORTED_RULES = {"supply", "depots", "plants", "markets", "storage", "carbon caps"}
_LEAST_WEIGHT = 2e-4


def supports(problem: Problem) -> bool:
    """It ignores a rule that only restricts, and stands aside for any other that it does not know."""
    return all(rule.only_restricts for rule in rules_beyond(problem, SUPPORTED_RULES))


def _ascent(
    problem: Problem, given: Restrictions, duty_t: Floats | None, solver: Solver, stop: Stop
) -> Ascent:
    duty_t = problem.collect_share * problem.offered_t if duty_t is None else duty_t
    dual = Dual(problem, given, duty_t, solver, stop)
    return Ascent(dual, dual.fixing(Design.everything(problem)), stop)


class Relaxation:
    """Its bounds are on the goal, and hold for every plan of the problem."""

    def __init__(
        self, problem: Problem, goal: Goal, given: Restrictions, solver: Solver, stop: Stop
    ) -> None:
        self.problem, self._goal, self._solver, self._stop = problem, goal, solver, stop
        self._depots = None
        if can_split(problem):
            given = given.without_rows_on("depot_open", "depot_count")
            self.main = _ascent(site_echelon(problem, solver, stop), given, None, solver, stop)
            self._depots = _ascent(
                depot_echelon(problem), Restrictions(), needed_t(problem), solver, stop
            )
        else:
            self.main = _ascent(problem, given, None, solver, stop)
        self._ascents = [ascent for ascent in (self.main, self._depots) if ascent]
        self._weights, self._shift, self._drift = problem.periods.probability, 0.25, np.zeros(0)
        everything = Design.everything(problem)
        self.bound = -math.inf
        self.units_with = np.full(self._units(everything).shape, -math.inf)
        """Bounds on the plans that have each plant in each phase; with no plants, each site."""
        self.depots_with = np.full(everything.depots.shape, -math.inf)
        self._chosen_depots = np.zeros(everything.depots.shape)
        self._record()

    def _units(self, design: Design) -> Flags:
        return design.plants if self.problem.plants else design.sites

    @property
    def settled(self) -> bool:
        return all(ascent.settled for ascent in self._ascents)

    @property
    def wanted(self) -> tuple[Floats, Floats]:
        """How much the relaxation uses each of the sites' units, and each depot, from 0 to 1."""
        units, depots = np.split(self.main.wanted, [self.main.dual.sub.site_units], axis=1)
        return units, self._chosen_depots if self._depots else depots

    @property
    def premium(self) -> Floats:  # feedstock, supply
        """The greatest multiplier of each lot."""
        dual = self.main.dual
        lots, premium = dual.sub.lots, np.zeros(self.problem.supply.tonnes.shape)
        price, own = dual.split(self.main.multipliers)["lot"].mean(axis=0), slice(lots.supplied)
        premium[lots.feedstock[own], lots.origin[own]] = price[own]
        return premium * (self.problem.treatment.mass_share if self._depots else 1)

    def site_bounds(self) -> Floats:
        """For each site, a bound on the plans that ever open it."""
        sub, bounds = self.main.dual.sub, np.full(len(self.problem.sites.ids), np.inf)
        np.minimum.at(bounds, sub.place[: sub.site_units], self.units_with[-1])
        return np.where(self.problem.sites.existing, -np.inf, bounds)

    def climb(self, steps: int) -> None:
        """Take some steps, and prove the bound that they reach."""
        if self._goal.best_costs is not None:
            self._reweigh(self._goal.best_costs)
        for ascent in self._ascents:
            ascent.climb(steps, self._stop)
            ascent.prove(self._stop)
        self._record()

    def glide(self, steps: int, reach: float) -> Iterator[None]:
        """The slower steps that get nearer the best bound. It pauses after each proof."""
        for ascent in self._ascents:
            for _ in ascent.glide(steps, reach, self._stop):
                ascent.prove(self._stop)
                self._record()
                yield
            ascent.prove(self._stop)

    def _record(self) -> None:
        best_costs = self._goal.best_costs
        bound = sum(ascent.best.bound for ascent in self._ascents)
        bound -= 0.0 if best_costs is None else float(self._weights @ best_costs)
        self.bound = max(self.bound, bound)
        if math.isinf(bound):
            return
        extra = np.hstack([ascent.bound_with - ascent.best.bound for ascent in self._ascents])
        units, depots = np.split(bound + extra, [self.units_with.shape[1]], axis=1)
        self.units_with = np.maximum(self.units_with, units)
        self.depots_with = np.maximum(self.depots_with, depots)

    def _reweigh(self, best_costs: Floats) -> None:
        """Move weight to the futures of greatest regret. Any weights give a true bound."""
        regret = sum(ascent.by_future for ascent in self._ascents) - best_costs
        drift = np.where(
            self._weights > 2 * _LEAST_WEIGHT,
            regret - self._weights @ regret,
            np.maximum(regret - self._weights @ regret, 0),
        )
        if not (size := np.abs(drift).max()):
            return
        if len(self._drift):
            self._shift = min(self._shift * (1.2 if drift @ self._drift > 0 else 0.5), 0.5)
        weights = np.maximum(self._weights + self._shift * drift / size, _LEAST_WEIGHT)
        self._weights, self._drift = weights / weights.sum(), drift
        for ascent in self._ascents:
            ascent.dual.weights = self._weights
            ascent.restart(least_step=self._shift / 5)

    def learn_from(self, plan: Plan) -> None:
        """Take the seasons' multipliers from a plan's duals."""
        dual = self.main.dual
        if self.problem.periods.seasons and plan.operation.amounts["burnt"].values.size:
            prices = season_prices(self.problem, plan.operation)
            if self._depots:  # the sites' echelon knows only what depots make
                fuels = self.problem.fuels
                fuel = prices.fuel[:, :, fuels.treated] * fuels.per_treated_t
                prices = replace(prices, fuel=fuel)
            dual.fold_seasons(prices)
            self.main.restart(least_step=0.3)

    def design(
        self, steps: int, rng: np.random.Generator | None = None, spare: float = 0
    ) -> Design:
        """A whole design near the relaxation's. It may yet prove unable to keep the rules."""
        diver = self.main.dive(steps, self._stop, rng, spare)
        design = diver.dual.design(_lasting(diver.best.chosen, diver.dual.problem))
        if not self._depots:
            return design
        depots = Design.given(self.problem).depots
        if design.sites.any() and not self._stop():
            lots, taken_t = diver.dual.sub.lots, np.zeros(self.problem.supply.tonnes.shape)
            most_t = np.minimum(diver.taken_t, lots.tonnes).max(axis=0)
            np.add.at(
                taken_t, (lots.feedstock, lots.origin), most_t / self.problem.treatment.mass_share
            )
            least_t = needed_t(self.problem).max()
            taken_t *= max(least_t / max(taken_t.sum(), 1e-9), 1)
            problem = depot_choice(self.problem, design.sites.any(axis=0), taken_t)
            choice = _ascent(problem, Restrictions(), None, self._solver, self._stop)
            for _ in range(3):
                choice.climb(2 * steps, self._stop)
                choice.prove(self._stop)
            self._chosen_depots = np.maximum(self._chosen_depots, choice.wanted)
            depots = depots | choice.dive(steps, self._stop, rng, spare).best.chosen
        return Design(design.sites, design.plants, depots)

    def scope(self, units: Flags, depots: Flags) -> Design:
        """The scope that has these, in their phases and all later ones, and all that is given."""
        everything, plants = Design.everything(self.problem), self.problem.plants
        given, sub = Design.given(self.problem), self.main.dual.sub
        place = sub.place[: sub.site_units]
        units, opened = np.logical_or.accumulate(units), np.zeros_like(given.sites)
        np.logical_or.at(opened.T, place, units.T)
        units = units | (given.sites & ~opened)[:, place]
        scope = Design(
            opened | given.sites, units[:, : len(plants)], np.logical_or.accumulate(depots)
        )
        return (scope | given) & everything


def _lasting(chosen: Flags, problem: Problem) -> Flags:
    """What is built stays, where a dive was cut short before it had made the phases agree."""
    lasting: Flags = np.logical_or.accumulate(chosen)
    standing = np.flatnonzero(problem.plants.existing)
    lasting[:, standing] = chosen[:, standing]
    return lasting
