"""The minimax regret rule."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo


def add_regret(model: Any, best_profit: Mapping[float, float], lot: float) -> None:
    """`max_regret_lots` is at least the regret at each demand, counted in sums of `lot`."""
    model.max_regret_lots = pyo.Var(domain=pyo.NonNegativeReals)
    model.regret = pyo.Constraint(
        list(best_profit),
        rule=lambda m, kw: m.max_regret_lots >= (best_profit[kw] - m.operation[kw].profit) / lot,
    )
