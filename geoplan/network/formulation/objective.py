"""What is minimised. Money and emissions are kept apart until here."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoplan.network.formulation.algebra import YEAR, Account, Model
from geoplan.network.problem import Problem
from geoplan.network.program import NetworkProgram
from gisdata.geodesy import Floats

_GREATEST_TERM = 1e7
"""About the most that one term of a yearly cost comes to."""


@dataclass(frozen=True)
class Goal:
    """The mean net cost over the futures, or with `best_costs`, their greatest regret."""

    weights: Floats  # future
    best_costs: Floats | None = None  # future
    least_value: float = -np.inf
    """A bound that is proven already."""
    script_unit: float | None = None
    """Where a script's objective takes the place of the cost: what it is for each unit of the
    goal's value. That is negative if the script maximises."""

    def of(self, net_costs: Floats) -> float:
        """The goal's value. Given bounds on the futures' costs, it is a bound."""
        if self.best_costs is not None:
            return float((net_costs - self.best_costs).max())
        counted = self.weights > 0
        return float(net_costs[counted] @ self.weights[counted])


def level(
    model: Model, problem: Problem, account: Account, price: Floats | None = None
) -> Floats:  # future, column
    """Each variable's part in the account's weighted mean over the phases, at each year's price."""
    futures, columns = model.sizes["future"], model.columns
    table = np.zeros((futures, columns))
    for own in model.accounts[account]:
        terms = own if price is None else own.times(price, *YEAR)
        amount = terms.times(problem.periods.phase_weight, "phase").coefficient
        if "future" in terms.at:
            np.add.at(table, (terms["future"], terms.column), amount)
        else:
            table += np.bincount(terms.column, amount, columns)
    return table


def total_cost(model: Model, problem: Problem) -> Floats:  # future, column
    cost, price = level(model, problem, "cost"), problem.carbon.price_per_t
    return cost + level(model, problem, "co2", price) if price.any() else cost


def net_cost(model: Model, problem: Problem) -> Floats:  # future, column
    return total_cost(model, problem) - level(model, problem, "revenue")


def _script_cost(model: Model) -> Floats:  # column
    terms = model.objective
    if terms is None:
        return np.zeros(model.columns)
    return np.bincount(terms.column, terms.coefficient, model.columns).astype(float)


def script_goal(model: Model, problem: Problem, *, maximises: bool) -> Goal:
    """The script's objective, scaled to about the size of a cost, which suits the search."""
    weights, program = problem.periods.probability, model.to_program(np.zeros(model.columns))
    most, flows = program.implied_upper, program.is_total
    typical = np.where(flows, most[flows].max(where=most[flows] < np.inf, initial=1), 1)
    own, cost = (
        float(np.abs(one * np.where(most < np.inf, most, typical)).max(initial=0))
        for one in (_script_cost(model), weights @ net_cost(model, problem))
    )
    is_like_cost = cost / 4 <= own <= cost * 4
    unit = 1.0 if is_like_cost else 2.0 ** round(np.log2((own or 1) / _GREATEST_TERM))
    return Goal(weights, script_unit=-unit if maximises else unit)


def to_program(model: Model, problem: Problem, goal: Goal) -> NetworkProgram:
    """Under regret it has one more column, the regret, and a row for each future."""
    if goal.script_unit is not None:
        return model.to_program(_script_cost(model) / goal.script_unit)
    costs = net_cost(model, problem)
    program = model.to_program(goal.weights @ costs)
    if goal.best_costs is None:
        return program
    # In millionths of the cost, a row's tolerance is far above rounding and far below the gap.
    unit, base = max(float(np.abs(goal.best_costs).max()) / 1e6, 1e-3), program.base
    rows = sparse.csc_array(costs / unit), np.full(len(costs), -np.inf), goal.best_costs / unit
    base = replace(base.with_rows(*rows), cost=np.zeros(model.columns))
    in_each = np.append(np.zeros(model.rows), -np.ones(len(costs)))[:, None]
    regret = np.full(1, -1), np.full(1, unit), sparse.csc_array(in_each)
    program = replace(program, base=base).with_columns(*regret, totals=False)
    program.base.lower[-1] = goal.least_value / unit
    return program
