"""Each market gets between its least and its most, and pays for what it gets."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Index, Model, Terms, cross, select, where
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.problem import POWER, Problem


def add_markets(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    markets, delivered = problem.markets, flows.delivered
    # A variable, so that the search for headroom can set it free.
    factor = model.variable("demand_factor", ("future",), model.every("future"), lower=1, upper=1)

    def limit(name: str, rows: Index, rate: np.ndarray, *terms: Terms, **sides: float) -> None:
        rows = select(rows, np.isfinite(rate[tuple(rows[axis] for axis in (*SEASON, "market"))]))
        wanted = model.at_each(factor, rows, "future").times(rate, *SEASON, "market")
        model.constrain(name, rows, *terms, -wanted, **sides)

    power = markets.product == POWER
    groups = {"market": where(power, "market")}
    if len(problem.products) > 1:
        groups["product"] = {"product": markets.product[~power]} | where(~power, "market")
    for name, members in groups.items():
        rows = cross(model.every(*SEASON), members)
        limit(f"{name}_minimum", rows, problem.least, delivered, flows.shortfall, lower=0)
        limit(f"{name}_maximum", rows, problem.most, delivered, upper=0)

    amount = _amounts(problem, delivered)
    model.charge("cost", amount.times(markets.cost, "site", "market"))
    model.charge("cost", _amounts(problem, flows.shortfall).times(markets.shortfall_cost, "market"))
    model.charge("revenue", amount.times(markets.price, "market"))
    model.charge(
        "co2", amount.times(markets.km, "site", "market").times(markets.co2_t_per_km, "market")
    )
    model.charge("co2", -amount.times(markets.avoided_co2_t, "market"))


def _amounts(problem: Problem, rates: Terms) -> Terms:
    """From a season's mean rates to its MWh or units."""
    yearly = rates.times(problem.units_per_rate, "product")
    return yearly.times(problem.periods.season_share, "season")
