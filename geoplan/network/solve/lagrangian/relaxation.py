"""The relaxation of a whole problem, in terms of its own designs."""

import math
from collections.abc import Iterator

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.algebra import YEAR
from geoplan.network.formulation.cuts import needed_t
from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.formulation.duals import MARKET_LIMITS, Duals
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.plan import Design, Plan
from geoplan.network.problem import Problem
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.cut_prices import CutPrices, cut_prices
from geoplan.network.solve.lagrangian.depots import depot_choice, depot_echelon, ways_through
from geoplan.network.solve.lagrangian.dual import Dual
from geoplan.network.solve.lagrangian.seasons import levelled, season_prices
from geoplan.network.solve.lagrangian.subproblem import Stop, Via
from gisdata.geodesy import Flags, Floats

SUPPORTED_RULES = {"supply", "depots", "plants", "markets", "storage", "carbon caps"}
_LEAST_WEIGHT = 2e-4


def supports(problem: Problem) -> bool:
    """It ignores an unknown rule that only restricts, and stands aside for any other."""
    return all(rule.only_restricts for rule in rules_beyond(problem, SUPPORTED_RULES))


class Relaxation:
    """Its bounds are on the goal, and hold for every plan of the problem."""

    def __init__(
        self, problem: Problem, goal: Goal, given: Restrictions, solver: Solver, stop: Stop
    ) -> None:
        self.problem, self._goal, self._solver, self._stop = problem, goal, solver, stop
        via = ways_through(problem, None, solver, stop) if problem.depots.ids else None
        self.main, self._depots = self._ascent(problem, given, via=via), None
        if problem.treatment.required:
            self._depots = self._ascent(depot_echelon(problem), duty_t=needed_t(problem))
        self._ascents = [ascent for ascent in (self.main, self._depots) if ascent]
        self._weights, self._shift, self._drift = problem.periods.probability, 0.25, np.zeros(0)
        everything = Design.everything(problem)
        self.bound = -math.inf
        self.units_with = np.full(self._units(everything).shape, -math.inf)
        """Bounds on the plans that have each plant in each phase; with no plants, each site."""
        self.depots_with = np.where(everything.depots, -math.inf, math.inf)
        self._chosen_depots = np.zeros(everything.depots.shape)
        self._tried: list[tuple[float, Floats, CutPrices]] = []
        self._record()

    def _ascent(
        self,
        problem: Problem,
        given: Restrictions | None = None,
        *,
        duty_t: Floats | None = None,
        via: Via | None = None,
    ) -> Ascent:
        duty_t = problem.collect_share * problem.offered_t if duty_t is None else duty_t
        dual = Dual(problem, given or Restrictions(), duty_t, self._solver, self._stop, via)
        return Ascent(dual, dual.fixing(Design.everything(problem)), self._stop)

    def _units(self, design: Design) -> Flags:
        return design.plants if self.problem.plants else design.sites

    @property
    def settled(self) -> bool:
        return all(ascent.settled for ascent in self._ascents)

    @property
    def wanted(self) -> tuple[Floats, Floats]:
        """How much the relaxation uses each of the sites' units, and each depot, from 0 to 1."""
        return self.main.wanted, self._chosen_depots

    @property
    def premium(self) -> Floats:  # feedstock, supply
        """What each lot is worth beyond its price."""
        dual = self.main.dual
        lots, premium = dual.sub.lots, np.zeros(self.problem.supply.tonnes.shape)
        premium[lots.feedstock, lots.origin] = dual.split(self.main.multipliers)["lot"].mean(axis=0)
        return premium

    def site_bounds(self) -> Floats:
        """For each site, a bound on the plans that ever open it."""
        sub, bounds = self.main.dual.sub, np.full(len(self.problem.sites.ids), np.inf)
        np.minimum.at(bounds, sub.place, self.units_with[-1])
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

    def total(self, main: float) -> float:
        """From the sites' bound to that on the goal."""
        depots, best_costs = self.problem.depots, self._goal.best_costs
        own = self._depots.best.bound if self._depots else float(depots.fixed_cost @ depots.forced)
        return main + own - (0.0 if best_costs is None else float(self._weights @ best_costs))

    def _record(self) -> None:
        bound = self.total(self.main.best.bound)
        self.bound = max(self.bound, bound)
        if math.isinf(bound):
            return
        extra = [ascent.bound_with - ascent.best.bound for ascent in self._ascents]
        self.units_with = np.maximum(self.units_with, bound + extra[0])
        self.depots_with = np.maximum(self.depots_with, bound + (extra[1] if self._depots else 0))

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
        problem, dual = self.problem, self.main.dual
        if problem.periods.seasons and plan.operation.amounts["burnt"].values.size:
            dual.fold_seasons(levelled(dual.sub, season_prices(problem, plan.operation)))
            self.main.restart(least_step=0.3)

    def take_duals(self, duals: Duals, cuts: CutSets, cut_duals: Floats) -> None:
        """Try the multipliers of a linear relaxation with cuts. The bound so far stays."""
        dual, problem = self.main.dual, self.problem
        self._tried.append((self.main.best.bound, self.main.multipliers, dual.cuts))
        price, lots = dual.split(multipliers := self.main.multipliers.copy()), dual.sub.lots
        supply = duals.of((*YEAR, "feedstock", "supply"), "supply_limit")
        for name, table in {
            "lot": -supply[:, :, lots.feedstock, lots.origin],
            "duty": duals.of(YEAR, "least_collection"),
            "outlet": duals.of((*YEAR, "market"), *MARKET_LIMITS)
            / problem.units_per_rate[problem.markets.product],
            "intake": -duals.of((*YEAR, "site"), "site_intake"),
            "cap": -duals.of(YEAR, "carbon_cap"),
        }.items():
            price[name][:] = table.reshape(price[name].shape)
        dual.cuts = cut_prices(dual.sub, cuts.only(cut_duals > 0), cut_duals[cut_duals > 0])
        self.main.jump(multipliers, self._stop)
        self._record()

    def keep_best_duals(self) -> None:
        """Go back to multipliers from before `take_duals`, if they gave more."""
        tried, self._tried = self._tried, []
        if tried and (best := max(tried, key=lambda one: one[0]))[0] > self.main.best.bound:
            self.main.dual.cuts = best[2]
            self.main.jump(best[1], self._stop)

    def renew_tolls(self) -> None:
        """Fit the optional depots' tolls to the present multipliers."""
        if self.problem.depots.ids and not self._depots:
            via = ways_through(self.problem, self.premium, self._solver, self._stop)
            self.main.dual.take_ways(via, self._stop)
            self.main.prove(self._stop)
            self.main.restart(least_step=0.1)

    def design(
        self, steps: int, rng: np.random.Generator | None = None, spare: float = 0
    ) -> tuple[Design, float]:
        """A whole design near the relaxation's. It may yet prove unable to keep the rules.

        Also an estimate of its value, which is seldom too high.
        """
        diver = self.main.dive(steps, self._stop, rng, spare)
        design = diver.dual.design(_lasting(diver.best.chosen, self.problem))
        estimate = self.total(diver.best.bound)
        if not (self.problem.depots.ids and design.sites.any()) or self._stop():
            return design, estimate
        choice = self._ascent(self._depot_choice(diver, np.asarray(design.sites.any(axis=0))))
        for _ in range(3):
            choice.climb(20 + 2 * steps, self._stop)
            choice.prove(self._stop)
        self._chosen_depots = np.maximum(0.9 * self._chosen_depots, choice.wanted[:, :-1])
        depots = choice.dive(steps, self._stop, rng, spare).best.chosen[:, :-1]
        return Design(design.sites, design.plants, design.depots | depots), estimate

    def _depot_choice(self, diver: Ascent, sites: Flags) -> Problem:
        problem, lots, (lot, site, tonnes) = self.problem, diver.dual.sub.lots, diver.hauls()
        offered_t = problem.supply.tonnes * problem.periods.supply_scale.max()
        taken_t, shares = (
            np.zeros(offered_t.shape),
            np.zeros((offered_t.shape[1], int(sites.sum()))),
        )
        np.add.at(taken_t, (lots.feedstock[lot], lots.origin[lot]), tonnes)
        np.add.at(shares, (lots.origin[lot], (sites.cumsum() - 1)[site]), tonnes)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
        taken_t = np.minimum(taken_t, offered_t)
        if problem.treatment.required:  # the depots must have room for all that is needed
            total_t = max(needed_t(problem).max(), tonnes.sum() if problem.plants else 0)
            taken_t *= total_t / max(taken_t.sum(), 1e-9)
        return depot_choice(problem, sites, taken_t, shares)

    def scope(self, units: Flags, depots: Flags) -> Design:
        """The scope that has these, in their phases and all later ones, and all that is given."""
        everything, plants = Design.everything(self.problem), self.problem.plants
        given, sub = Design.given(self.problem), self.main.dual.sub
        place = sub.place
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
