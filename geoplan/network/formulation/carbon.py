"""Caps on net emissions. Each rule charges its own emissions, and the objective prices them."""

import numpy as np

from geoplan.network.formulation.algebra import YEAR, Model, select
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.problem import Problem


def is_capped(problem: Problem) -> bool:
    return bool(np.isfinite([*problem.carbon.max_t, problem.carbon.max_mean_t]).any())


def add_carbon_caps(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    carbon, emitted, years = problem.carbon, model.accounts["co2"], model.every(*YEAR)
    years = select(years, np.isfinite(carbon.max_t[years["phase"]]))
    model.constrain("carbon_cap", years, *emitted, upper=carbon.max_t[years["phase"]])
    if np.isfinite(carbon.max_mean_t):
        mean = [terms.times(problem.periods.weight, *YEAR) for terms in emitted]
        model.constrain("mean_carbon_cap", {}, *mean, upper=carbon.max_mean_t)
