"""One minimisation of a study: its programme, and how a design is completed under it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from geoplan.core.monitor import Monitor, search_in_words
from geoplan.core.solver import Solver
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.objective import Goal, level, to_program, total_cost
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.indexing import row_groups
from geoplan.network.plan import Design, Plan
from geoplan.network.problem import Problem
from geoplan.network.program import NetworkProgram, Point
from geoplan.network.search import parameters, search
from geoplan.network.search.incumbent import Candidate, Incumbent, Limits
from geoplan.network.search.linear import best_operation
from geoplan.network.solve.operation import (
    amounts_in,
    marginal_prices,
    operation_of,
    trim_field_stock,
    used_contracts,
    whole_design,
    without_idle,
)
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Task:
    problem: Problem
    goal: Goal
    given: Restrictions = field(default_factory=Restrictions)
    is_hopeless: Callable[[Problem, Solver], bool] = lambda problem, solver: False
    """A quick proof that a problem has no plan, for when the first tries find none."""

    @cached_property
    def formulation(self) -> Formulation:
        return formulate(self.problem, given=self.given)

    @cached_property
    def program(self) -> NetworkProgram:
        program = to_program(self.formulation.model, self.problem, self.goal)
        return program.with_bounded_ends() if self.given.changes_rules else program

    @cached_property
    def _accounts(self) -> tuple[Floats, Floats]:  # future, column
        model = self.formulation.model
        return total_cost(model, self.problem), level(model, self.problem, "revenue")

    @cached_property
    def _is_choice(self) -> Flags:  # column
        """Whether it is a yes or no of the design."""
        whole = Design.everything(self.problem).leaving("growth")
        return ~np.isnan(self.formulation.values_of(whole))

    @cached_property
    def _operating(self) -> tuple[NetworkProgram, Floats, bool]:
        """The programme in which a design runs, its futures' weights, and whether a row joins them.

        Each future runs at its own best, whatever it weighs, unless a row joins it to another.
        """
        model, ones = self.formulation.model, np.ones_like(self.goal.weights)
        if (len(ones) == 1 and self.goal.best_costs is None) or self.goal.script_unit:
            return self.program, self.goal.weights, False
        program = to_program(model, self.problem, Goal(ones))
        free = ~program.base.integer & (program.base.lower < program.base.upper)
        free |= program.base.integer & ~program.is_count & ~self._is_choice
        matrix = program.base.matrix[:, free]
        if (row_groups(matrix, program.scenario[free])[matrix.indices] >= 0).all():
            return program, ones, False
        weights = np.maximum(self.goal.weights, 1e-6)
        return to_program(model, self.problem, Goal(weights)), weights, True

    def solve(
        self,
        solver: Solver,
        limits: Limits,
        about: str | None,
        *,
        starts: Iterable[Design] = (),
        kept: Design | None = None,
    ) -> Incumbent:
        """Search from some designs. With one that is `kept`, only for what it leaves to choose."""
        held = np.full(self.formulation.model.columns, np.nan)
        if kept is not None:
            held = self.formulation.values_of(kept)

        def complete(values: Floats, solver: Solver, likely: Ints | None) -> Candidate | None:
            return self._complete_lean(values, held, solver, likely)

        program = self.program if kept is None else self.program.with_values(held)
        state = Incumbent(program, complete, solver, limits)
        if about is not None:
            state.report = _reporter(solver.monitor, about, self.goal.script_unit or 1.0)
        state.raise_bound(self.goal.least_value)
        if kept is not None and not np.isnan(held[self._is_choice]).any():
            clock = solver.with_grace(parameters.GRACE_S)
            state.offer(self.complete(held, clock, None))
            if state.best or not clock.stopped:
                state.raise_bound(state.value)
            return state
        designs = [self.formulation.values_of(design.leaving("growth")) for design in starts]
        search(state, designs, lambda: self.is_hopeless(self.problem, solver))
        return state

    def complete(self, values: Floats, solver: Solver, likely: Ints | None) -> Candidate | None:
        """The best plan with these values of the integer variables, where they are not NaN."""
        (program, _, joined), best_costs = self._operating, self.goal.best_costs
        (cost, revenue), values = self._accounts, values[: self.formulation.model.columns]
        if joined and best_costs is not None:
            # The greatest regret leaves the other futures free to waste, so they are solved again.
            least = best_operation(self.program, np.append(values, np.nan), solver, likely)
            if least is None:
                return None
            base = self.program.base
            upper = np.append(base.upper[:-1], least.values[-1] + 1e-6)
            base = replace(base, cost=np.append(program.base.cost, 0), upper=upper)
            program, values = replace(self.program, base=base), np.append(values, np.nan)
        if (point := best_operation(program, values, solver, likely)) is None:
            return None
        if self.goal.script_unit:
            value = float(program.base.cost @ point.values)
            return Candidate(point, value, abs(value))
        own = point.values[: cost.shape[1]]
        costs, sales, weights = cost @ own, revenue @ own, self.goal.weights
        value, size = (
            self.goal.of(costs - sales),
            max(abs(float(weights @ costs)), float(weights @ sales)),
        )
        if best_costs is not None:
            size = max(float(weights @ np.abs(best_costs)), size if sales.any() else 0.0)
            if self.given:  # a script may restrict a future alone more than it does all of them
                value = max(value, self.goal.least_value)
            regret = max(value, self.goal.least_value) / self.program.base.cost[-1]
            point = replace(point, values=np.append(own, regret))
        return Candidate(point, value, size)

    def _complete_lean(
        self, values: Floats, held: Floats, solver: Solver, likely: Ints | None
    ) -> Candidate | None:
        """The same, less what it leaves idle. A search may leave that in where it costs little.

        The values that are `held` stay, idle or not.
        """

        def complete(own: Floats, likely: Ints | None) -> Candidate | None:
            return self.complete(np.where(np.isnan(held), own[: len(held)], held), solver, likely)

        if (found := complete(values, likely)) is None:
            return None
        design = self.design(found)
        lean = without_idle(self.problem, design, amounts_in(self.formulation, found.point))
        if lean.key == design.key:
            return found
        better = complete(self.formulation.values_of(lean), found.point.links)
        return better if better and better.value <= found.value + 1e-12 * found.size else found

    def design(self, found: Candidate) -> Design:
        design = self.formulation.design_in(found.point.values)
        if not design.contracts.any():
            return design
        amounts = amounts_in(self.formulation, found.point)
        return replace(design, contracts=used_contracts(self.problem, design, amounts))

    def finished(self, found: Candidate, solver: Solver) -> Candidate:
        """The solution as it is reported. Its value is the same."""
        program = self._operating[0]
        point = replace(found.point, values=found.point.values[: len(program.facility)])
        if self.goal.script_unit:
            point = self._cheapest_tie(point, solver)
        elif self.formulation.choices.growth and not self.given.on_flows:
            # A plant that could still grow would give other prices.
            design = whole_design(self.formulation, program, point)
            point = best_operation(program, design, solver, point.links) or point
        return replace(found, point=point)

    def _cheapest_tie(self, point: Point, solver: Solver) -> Point:
        """A script's objective may leave flows undecided. Of those that tie, take the cheapest."""
        base, (cost, revenue) = self.program.base, self._accounts
        unit = max(float(np.abs(base.cost) @ np.abs(point.values)) / 1e6, 1e-6)
        limit = np.full(1, base.cost @ point.values / unit)
        tied = base.with_rows(sparse.csc_array(base.cost[None] / unit), np.full(1, -np.inf), limit)
        tied = replace(tied, cost=np.maximum(self.goal.weights, 1e-6) @ (cost - revenue))
        whole = np.where(base.integer, point.values.round(), np.nan)
        found = best_operation(replace(self.program, base=tied), whole, solver, point.links)
        return replace(found or point, duals=None)

    def trimmed(self, point: Point) -> Point:
        return point if self.given.on_flows else trim_field_stock(self.formulation, point)

    def plan(self, found: Candidate, solver: Solver | None = None) -> Plan:
        """With a solver, its marginal prices are exactly those of one more unit."""
        program, weights, _ = self._operating
        point = replace(found.point, values=found.point.values[: len(program.facility)])
        rows, exact = len(program.base.row_lower), solver
        if self.goal.script_unit or self.given.rewrites_rules:  # the duals would be no prices
            point = replace(point, duals=None)
        if point.duals is not None and len(point.duals) > rows:  # regret has a price of its own
            point, exact = replace(point, duals=point.duals[:rows]), None
        prices = marginal_prices(self.formulation, program, point, weights, exact)
        operation = operation_of(self.formulation, self.trimmed(point), prices)
        return Plan(self.design(replace(found, point=point)), operation)


def _reporter(monitor: Monitor, about: str, unit: float) -> Callable[[float, float], None]:
    """Shows the search's progress, and writes each change in it to any log."""
    start, last = time.monotonic(), [""]

    def report(value: float, gap: float) -> None:
        monitor.searching(value * unit, gap, about)
        if monitor.log and (line := search_in_words(value * unit, gap, about)) != last[0]:
            last[0] = line
            monitor.log(f"geoplan, {time.monotonic() - start:.2f} s: {line}\n")

    return report
