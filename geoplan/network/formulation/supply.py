"""What the supply points offer, what it costs to buy and haul, and what a site can take."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, YEAR, Model, Terms, cross, where
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.formulation.storage import stock_change
from geoplan.network.problem import Leg, Places, Problem
from gisdata.geodesy import Flags


def add_supply(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    supply, periods, shipped = problem.supply, problem.periods, (flows.direct, flows.inbound)
    stored = stock_change(problem, flows.supply_stock, supply.storage, "supply")
    everything = collects_everything(problem)
    rows = model.positions((*SEASON, "supply", "feedstock"), *shipped, stored)
    if everything:  # a lot that has no route must be missed
        rows = cross(model.every(*SEASON), where(supply.tonnes.T > 0, "supply", "feedstock"))
    harvest_t = (
        supply.tonnes[rows["feedstock"], rows["supply"]]
        * problem.feedstocks.harvest[rows["feedstock"], rows["season"]]
        * periods.supply_scale[rows["future"], rows["phase"]]
    )
    least_t = harvest_t if everything else -np.inf
    model.constrain("supply_limit", rows, *shipped, stored, lower=least_t, upper=harvest_t)
    if problem.collect_share and not everything:
        duty_t = problem.collect_share * problem.offered_t.ravel()
        model.constrain("least_collection", model.every(*YEAR), *shipped, lower=duty_t)

    for hauls in shipped:
        price = hauls.times(supply.price_per_t, "feedstock", "supply")
        model.charge("cost", price.times(periods.price_scale, *YEAR))
        model.charge("co2", hauls.times(problem.feedstocks.co2_t_per_t, "feedstock"))
    charge_haul(model, flows.direct, problem.direct, "supply", "site")

    sites, arriving = problem.sites, (flows.direct, flows.onward)
    # The plants' capacity keeps a shut site empty, unless it could lose fuel in store.
    limited = np.isfinite(sites.max_intake_t) | sites.storage.allowed | (not problem.plants)
    limit_intake(model, problem, "site", sites, limited, choices.sites, *arriving)


def collects_everything(problem: Problem) -> bool:
    """Whether each lot's limit is an equation. With stock, only the year's total can say so."""
    return problem.collect_share == 1 and not problem.supply.storage.allowed.any()


def charge_haul(model: Model, hauls: Terms, leg: Leg, start: str, end: str) -> None:
    model.charge("cost", hauls.times(leg.cost_per_t, "feedstock", start, end))
    if leg.co2_t_per_t_km:
        model.charge("co2", hauls.times(leg.km, start, end) * leg.co2_t_per_t_km)


def limit_intake(
    model: Model,
    problem: Problem,
    axis: str,
    places: Places,
    limited: Flags,
    opened: Terms,
    *arriving: Terms,
) -> None:
    """A place takes at most `max_intake_t` in a year, and nothing while it is shut."""
    arriving = tuple(terms.only(limited[terms[axis]]) for terms in arriving)
    rows = model.positions((*YEAR, axis), *arriving)
    opened = model.at_each(opened, rows, "phase", axis)
    # The stand-in for no limit must never bind, or it would take a share of the prices.
    plenty_t = 1.01 * problem.offered_t[opened["future"], opened["phase"]]
    room = opened * np.minimum(places.max_intake_t[opened[axis]], plenty_t)
    model.constrain(f"{axis}_intake", rows, *arriving, -room, upper=0)
