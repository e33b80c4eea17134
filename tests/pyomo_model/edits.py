"""Seeded random edits of any Pyomo model, and its optimum by Pyomo's own interface to HiGHS."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

KINDS = ("bound", "row off", "row limit", "row terms", "new row", "binaries", "objective", "charge")


def objective_of(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return objective


def solve_directly(model):
    """The optimum, which is infinite if there is no plan, and NaN if the model is unbounded."""
    # Without presolve, HiGHS tells an unbounded model from one with no plan.
    for presolve in ("on", "off"):
        found = SolverFactory("highs").solve(
            model,
            rel_gap=1e-9,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={"presolve": presolve, "mip_feasibility_tolerance": 1e-9},
        )
        ending = found.termination_condition
        if ending == TerminationCondition.convergenceCriteriaSatisfied:
            found.solution_loader.load_vars()
            return found.incumbent_objective
    return math.inf if ending == TerminationCondition.provenInfeasible else math.nan


def solution_of(model):
    return {one.name: one.value or 0.0 for one in model.component_data_objects(pyo.Var)}


def random_edit(seed, kinds, usual):
    """A `customise` that makes one edit of each kind. `usual` is the unedited model's solution."""

    def customise(model):
        editor = _Editor(model, np.random.default_rng([seed, 7]), usual)
        for number, kind in enumerate(kinds):
            model.add_component(f"edit_{number}", block := pyo.Block())
            getattr(editor, kind.replace(" ", "_"))(block)

    return customise


class _Editor:
    """Its edits aim at what the usual solution uses, so that most of them change the optimum."""

    def __init__(self, model, rng, usual):
        self.model, self.rng = model, rng
        self.variables = [list(v.values()) for v in model.component_objects(pyo.Var) if len(v)]
        for variable in (one for family in self.variables for one in family):
            variable.set_value(usual.get(variable.name, 0.0), skip_validation=True)
        rows = model.component_objects(pyo.Constraint, active=True)
        self.rows = [list(family.values()) for family in rows if len(family)]
        self.size = max(abs(pyo.value(objective_of(model))), 1000)

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def used(self, *, continuous=False):
        """A family of variables, and one of its members that is above 0."""
        families = [
            (family, own)
            for family in self.variables
            if (own := [one for one in family if one.value > 1e-4 and not one.fixed])
            and (family[0].is_continuous() or not continuous)
        ]
        family, own = self.pick(families or [(self.variables[0],) * 2])
        return family, self.pick(own)

    def binding(self):
        """A family of constraints, or one of its members that is binding."""
        family = self.pick(self.rows)
        tight = [row for row in family if abs(row.slack()) < 1e-6] or family
        return family if self.rng.random() < 0.5 else [self.pick(tight)]

    def bound(self, block):
        family, variable = self.used()
        way = self.rng.integers(4)
        if way == 0:
            variable.setub(variable.value * 0.5 if variable.is_continuous() else 0)
        elif way == 1:
            variable.fix(variable.value * 1.2 if variable.is_continuous() else 0, True)
        elif way == 2:
            self.pick(family).setlb(variable.value * 0.3 if variable.is_continuous() else 1)
        else:
            for one in family:
                one.setlb(0)
                one.setub(one.ub if one.ub is None or one.is_integer() else 1.5 * one.ub)

    def row_off(self, block):
        for row in self.binding():
            row.deactivate()

    def row_limit(self, block):
        factor, shift = self.rng.uniform(0.7, 1.3), self.rng.choice([0, 0, 1, -1])
        for row in self.binding():
            low, high = (one if one is None else one * factor + shift for one in (row.lb, row.ub))
            row.set_value(row.body == low if row.equality else (low, row.body, high))

    def row_terms(self, block):
        row, (_, variable) = self.pick(self.binding()), self.used()
        body = row.body + self.rng.uniform(-0.3, 0.3) * max(abs(row.ub or 0), 1) * (
            variable / max(variable.value, 1e-2)
        )
        row.set_value(body == row.lb if row.equality else (row.lb, body, row.ub))

    def weighted(self, family):
        """A sum of the family's members, whose weights follow some parts of their indices."""
        keys = [one.index() if isinstance(one.index(), tuple) else (one.index(),) for one in family]
        parts, weights = self.rng.random(len(keys[0])) < 0.6, {}
        keys = [tuple(np.array(key, object)[parts]) for key in keys]
        for key in keys:
            weights.setdefault(key, self.rng.choice([0, 1, self.rng.uniform(-0.3, 2)]))
        terms = zip(keys, family, strict=True)
        return sum(weights[key] * one for key, one in terms) + 0.5 * self.pick(family)

    def new_row(self, block):
        total = self.weighted(self.used()[0])
        now = pyo.value(total)
        low, high = sorted(
            [0.3 * now, 0.8 * now] if self.rng.random() < 0.7 else [1.1 * now, 2 * now]
        )
        block.row = pyo.Constraint(expr=(low, total, high))

    def binaries(self, block):
        """Of some groups of variables, only a few may be above 0."""
        family, _ = self.used(continuous=True)
        count, most = min(len(family), 6), 3 * sum(one.value for one in family) + 1
        block.chosen = pyo.Var(range(count), domain=pyo.Binary)
        block.rows, by_link = pyo.ConstraintList(), self.rng.random() < 0.5
        for number, group in enumerate(np.array_split(np.arange(len(family)), count)):
            for own in [[n] for n in group] if by_link else [group]:
                block.rows.add(sum(family[n] for n in own) <= most * block.chosen[number])
        block.rows.add(sum(block.chosen.values()) <= max(count // 2, 1))

    def objective(self, block):
        total = self.weighted(self.used()[0]) * 10.0 ** self.rng.integers(
            -2, 3
        ) + self.rng.integers(2)
        objective_of(self.model).deactivate()
        block.aim = pyo.Objective(expr=total, sense=self.pick([pyo.minimize, pyo.maximize]))

    def charge(self, block):
        """A further cost, within a named expression or in the objective itself."""
        total = self.weighted(self.used()[0])
        charge = total * (0.3 * self.size / max(abs(pyo.value(total)), 1e-2))
        named = self.model.component_data_objects(pyo.Expression)
        costs = [one for one in named if one.local_name == "total_cost"]
        if self.rng.random() < 0.5:
            self.pick(costs).expr += charge
        else:
            objective_of(self.model).expr += int(objective_of(self.model).sense) * charge
