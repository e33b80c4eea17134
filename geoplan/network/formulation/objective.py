"""What is minimised. Money and emissions are kept apart until here."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.formulation.algebra import Account, Model
from geoplan.network.problem import Problem
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Goal:
    """The mean net cost over the futures, or with `best_costs`, their greatest regret."""

    weights: Floats  # future
    best_costs: Floats | None = None  # future

    def of(self, net_costs: Floats) -> float:
        """The goal's value. Given bounds on the futures' costs, it is a bound."""
        if self.best_costs is not None:
            return float((net_costs - self.best_costs).max())
        counted = self.weights > 0
        return float(net_costs[counted] @ self.weights[counted])


def level(model: Model, problem: Problem, account: Account) -> Floats:  # future, column
    """Each variable's part in the account's weighted mean over the phases."""
    futures, columns = model.sizes["future"], model.columns
    table = np.zeros((futures, columns))
    for terms in model.accounts[account]:
        amount = terms.times(problem.periods.phase_weight, "phase").coefficient
        if "future" in terms.at:
            np.add.at(table, (terms["future"], terms.column), amount)
        else:
            table += np.bincount(terms.column, amount, columns)
    return table


def total_cost(model: Model, problem: Problem) -> Floats:  # future, column
    cost, price = level(model, problem, "cost"), problem.carbon.price_per_t
    return cost + price * level(model, problem, "co2") if price else cost


def to_program(model: Model, problem: Problem, goal: Goal) -> Program:
    """Under regret it has one more column, the regret, and a row for each future."""
    net_cost = total_cost(model, problem) - level(model, problem, "revenue")
    cost = goal.weights @ net_cost
    program = Program(cost, *model.column_limits(), model.matrix(), *model.row_limits())
    if goal.best_costs is None:
        return program
    # In millionths of the cost, a row's tolerance is far above rounding and far below the gap.
    unit, futures = max(float(np.abs(goal.best_costs).max()) / 1e6, 1e-3), len(net_cost)
    regrets = [sparse.csc_array(net_cost / unit), sparse.csc_array(-np.ones((futures, 1)))]
    return replace(
        program,
        cost=np.append(np.zeros(model.columns), unit),
        lower=np.append(program.lower, -np.inf),
        upper=np.append(program.upper, np.inf),
        integer=np.append(program.integer, False),
        matrix=sparse.block_array([[program.matrix, None], regrets], format="csc"),
        row_lower=np.append(program.row_lower, np.full(futures, -np.inf)),
        row_upper=np.append(program.row_upper, goal.best_costs / unit),
    )
