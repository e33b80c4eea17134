"""The rules beyond the balances, and their register. A new rule is one function and one line."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import SEASON, YEAR, Model, joined, select
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows, add_balances, collects_everything
from geoplan.network.formulation.network import SLACK
from geoplan.network.problem import POWER, Problem


def add_purchases(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """Supply is paid for when it is hauled, and some of it may have to be collected."""
    shipped = flows.leaving("supply")
    for hauls in shipped:
        price = hauls.times(problem.supply.price_per_t, "feedstock", "supply")
        model.charge("cost", price.times(problem.periods.price_scale, *YEAR))
        model.charge("co2", hauls.times(problem.feedstocks.co2_t_per_t, "feedstock"))
    if problem.collect_share and not collects_everything(problem):
        duty_t = problem.collect_share * problem.offered_t.ravel()
        model.constrain("least_collection", model.every(*YEAR), *shipped, lower=duty_t)


def add_intake_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A place takes at most `max_intake_t` in a year, and nothing while it is shut."""
    sites, depots = problem.sites, problem.depots
    # The plants' capacity keeps a shut site empty, unless it could lose fuel in store.
    needs_a_row = np.isfinite(sites.max_intake_t) | sites.storage.allowed | (not problem.plants)
    for axis, places, limited, opened in (
        ("site", sites, needs_a_row, choices.sites),
        ("depot", depots, np.ones(len(depots.ids), bool), choices.depots),
    ):
        arriving = [terms.only(limited[terms[axis]]) for terms in flows.arriving(axis)]
        rows = model.positions((*YEAR, axis), *arriving)
        opened = model.at_each(opened, rows, "phase", axis)
        plenty_t = SLACK * problem.offered_t[opened["future"], opened["phase"]]
        room = opened * np.minimum(places.max_intake_t[opened[axis]], plenty_t)
        model.constrain(f"{axis}_intake", rows, *arriving, -room, upper=0)


def add_stock_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A shut place holds no stock. The limit at an open one is too high to be binding."""
    for axis, places, opened in (
        ("site", problem.sites, choices.sites),
        ("depot", problem.depots, choices.depots),
    ):
        # Stock can grow until what it loses in a year equals all the supply.
        lost = 1 - (1 - places.storage.loss_per_month) ** 12
        years = np.where(lost > 0, 1 / np.maximum(lost, 1e-6), 1) * model.sizes["season"]
        rows = model.positions((*YEAR, axis), flows.stock[axis])
        room = model.at_each(opened, rows, "phase", axis).times(SLACK * years, axis)
        room = room.times(problem.offered_t * max(problem.treatment.mass_share, 1), *YEAR)
        model.constrain(f"{axis}_stock_needs_open_place", rows, flows.stock[axis], -room, upper=0)


def add_capacities(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """In each season, a plant runs between its minimum load and its capacity."""
    plants, burnt = problem.plants, flows.burnt
    output_mw = flows.output.only(flows.output["product"] == POWER)
    by_tonnes = burnt.only(plants.counts_tonnes[burnt["plant"]])
    load = joined(output_mw, by_tonnes.times(1 / problem.periods.season_share, "season"))
    rows = model.positions((*SEASON, "plant"), load)
    capacity = model.at_each(choices.plants, rows, "phase", "plant").times(plants.capacity, "plant")
    model.constrain("plant_capacity", rows, load, -capacity, upper=0)
    rows = select(rows, plants.min_load[rows["plant"]] > 0)
    model.constrain("minimum_load", rows, load, -capacity.times(plants.min_load, "plant"), lower=0)
    model.express("output_mw", (*SEASON, "plant"), joined(output_mw, by_tonnes * 0.0))


def add_sales(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A market pays for what it gets, and what it lacks has a penalty."""
    markets, amount = problem.markets, flows.network.commodities.amount
    lacking = flows.shortfall.times(amount, "season", "commodity")
    model.charge("cost", lacking.times(markets.shortfall_cost, "market"))
    for rates in flows.arriving("market"):
        received = rates.times(amount, "season", "commodity")
        model.charge("revenue", received.times(markets.price, "market"))
        model.charge("co2", -received.times(markets.avoided_co2_t, "market"))


def is_capped(problem: Problem) -> bool:
    return bool(np.isfinite([*problem.carbon.max_t, problem.carbon.max_mean_t]).any())


def add_carbon_caps(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    carbon, emitted, years = problem.carbon, model.accounts["co2"], model.every(*YEAR)
    years = select(years, np.isfinite(carbon.max_t[years["phase"]]))
    model.constrain("carbon_cap", years, *emitted, upper=carbon.max_t[years["phase"]])
    if np.isfinite(carbon.max_mean_t):
        mean = [terms.times(problem.periods.weight, *YEAR) for terms in emitted]
        model.constrain("mean_carbon_cap", {}, *mean, upper=carbon.max_mean_t)


@dataclass(frozen=True)
class Rule:
    add: Callable[[Model, Problem, Choices, Flows], None]
    applies: Callable[[Problem], object] = lambda problem: True


RULES = {
    "purchases": Rule(add_purchases),
    "intake": Rule(add_intake_limits),
    "stock": Rule(add_stock_limits, lambda problem: problem.periods.seasons),
    "capacities": Rule(add_capacities, lambda problem: len(problem.plants)),
    "sales": Rule(add_sales, lambda problem: len(problem.plants)),
    # These two come last, since they add up the flows and the emissions of the others.
    "balances": Rule(add_balances),
    "carbon caps": Rule(add_carbon_caps, is_capped),
}


def rules_beyond(problem: Problem, known: Collection[str]) -> list[str]:
    """The names of the problem's other rules."""
    return [name for name, rule in RULES.items() if name not in known and rule.applies(problem)]
