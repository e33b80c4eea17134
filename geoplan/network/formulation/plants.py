"""Plants turn the fuel at their site into power and products, within their capacity."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Model, Terms, joined, select
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows, arrivals
from geoplan.network.formulation.storage import stock_change
from geoplan.network.problem import POWER, Problem


def add_plants(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    plants, fuels, burnt = problem.plants, problem.fuels, flows.burnt
    stored = stock_change(problem, flows.site_stock, problem.sites.storage, "site")
    balance = *arrivals(problem, flows.direct, flows.onward), -burnt, -stored
    rows = model.positions((*SEASON, "site", "fuel"), *balance)
    model.constrain("fuel_balance", rows, *balance, lower=0, upper=0)

    # Capacity holds at each season's mean rate.
    t_a_year = burnt.times(1 / problem.periods.season_share, "season")
    fuel_mw = t_a_year.times(fuels.mwh_per_t / problem.hours, "fuel")
    output_mw = fuel_mw.times(plants.efficiency, "plant")
    by_tonnes = plants.counts_tonnes[burnt["plant"]]
    load = joined(output_mw.only(~by_tonnes), t_a_year.only(by_tonnes))
    rows = model.positions((*SEASON, "plant"), load)
    capacity = model.at_each(choices.plants, rows, "phase", "plant").times(plants.capacity, "plant")
    model.constrain("plant_capacity", rows, load, -capacity, upper=0)
    rows = select(rows, plants.min_load[rows["plant"]] > 0)
    model.constrain("minimum_load", rows, load, -capacity.times(plants.min_load, "plant"), lower=0)
    model.express("output_mw", (*SEASON, "plant"), output_mw)

    power = flows.delivered.only(flows.delivered["product"] == POWER)
    rows = model.positions((*SEASON, "site"), output_mw.only(~by_tonnes), power)
    model.constrain("power_balance", rows, output_mw, -power, lower=0, upper=0)
    if len(problem.products) > 1:
        _add_products(model, problem, t_a_year, flows.delivered)

    output_mwh = burnt.times(fuels.mwh_per_t, "fuel").times(plants.efficiency, "plant")
    model.charge("cost", output_mwh.times(plants.cost_per_mwh, "plant"))
    model.charge("cost", burnt.times(plants.cost_per_t, "plant"))
    model.charge("co2", burnt.times(plants.co2_t_per_t, "plant"))


def _add_products(model: Model, problem: Problem, t_a_year: Terms, delivered: Terms) -> None:
    """A site sends no more of a product than it makes. The rest goes unsold."""
    plants, fuels = problem.plants, problem.fuels
    plant, fuel = t_a_year["plant"], t_a_year["fuel"]
    per_t = plants.makes_per_t[plant, fuels.feedstock[fuel]]
    per_t = per_t + plants.makes_per_mwh[plant] * fuels.mwh_per_t[fuel, None]
    member, product = np.nonzero(per_t)
    made = t_a_year.only(member).placed(product=product) * per_t[member, product]
    sent = delivered.only(delivered["product"] != POWER)
    rows = model.positions((*SEASON, "site", "product"), sent)
    model.constrain("product_balance", rows, made, -sent, lower=0)
