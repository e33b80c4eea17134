"""Depots treat what comes in, and pass on the mass that remains."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Model
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.formulation.storage import stock_change
from geoplan.network.formulation.supply import charge_haul, limit_intake
from geoplan.network.problem import Problem


def add_depots(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    depots, treatment, inbound = problem.depots, problem.treatment, flows.inbound
    stored = stock_change(problem, flows.depot_stock, depots.storage, "depot")
    balance = inbound * treatment.mass_share, -flows.onward, -stored
    rows = model.positions((*SEASON, "depot", "feedstock"), *balance)
    model.constrain("depot_balance", rows, *balance, lower=0, upper=0)
    every = np.ones(len(depots.ids), bool)
    limit_intake(model, problem, "depot", depots, every, choices.depots, inbound)

    model.charge("cost", inbound.times(depots.cost_per_t, "depot"))
    model.charge("co2", inbound * treatment.co2_t_per_t)
    charge_haul(model, inbound, problem.inbound, "supply", "depot")
    charge_haul(model, flows.onward, problem.onward, "depot", "site")
