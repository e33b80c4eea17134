"""Covering inequalities: enough capacity is open in all. They only tighten the relaxation."""

import numpy as np

from geoplan.network.formulation.algebra import Model, select
from geoplan.network.formulation.design import Choices
from geoplan.network.problem import POWER, Problem
from gisdata.geodesy import Floats


def firm_mw(problem: Problem) -> Floats:  # future, phase, season
    """The power that must be delivered."""
    markets = problem.markets
    firm = (markets.product == POWER) & np.isinf(markets.shortfall_cost[:, :, None])
    return np.asarray((problem.least * firm).sum(axis=-1))


def most_mw(problem: Problem) -> Floats:  # plant
    """The most power that each plant makes, once it has grown in full."""
    plants = problem.plants
    unrated = (plants.yields[..., POWER] * (plants.load == 0)).any(axis=1)
    return np.where(unrated, np.inf, (plants.capacity + plants.max_growth) * plants.mw_per_capacity)


def energy_shares(problem: Problem) -> tuple[float, float]:
    """The least and the greatest share of a supply's heat that can arrive at a site."""
    treatment = problem.treatment
    shares = [treatment.energy_share, *([] if treatment.required else [1.0])]
    return min(shares), max(shares)


def needed_capacity(problem: Problem) -> Floats:  # phase
    """What the open sites must have in all: MW of plant, or with no plants, tonnes of intake."""
    plants = problem.plants
    duty_t = (problem.supply.collect_share * problem.offered_t).max(axis=0)
    if problem.depots.storage.allowed.any() or problem.sites.storage.allowed.any():
        duty_t = duty_t * 0  # what is collected may be lost in store
    if not plants:
        return np.asarray(duty_t * problem.treatment.mass_share)
    mwh_per_t = problem.feedstocks.mwh_per_t.min() * energy_shares(problem)[0]
    from_duty = duty_t * mwh_per_t * plants.efficiency.min() / problem.hours
    return np.asarray(np.maximum(firm_mw(problem).max(axis=(0, 2)), from_duty))


def needed_t(problem: Problem) -> Floats:  # future, phase
    """The least that any plan collects."""
    duty_t = problem.supply.collect_share * problem.offered_t
    heat = problem.feedstocks.mwh_per_t.max() * energy_shares(problem)[1]
    if richest := heat * problem.plants.efficiency.max(initial=0) * (not _burns_products(problem)):
        firm_mwh = firm_mw(problem) @ problem.periods.season_share * problem.hours
        duty_t = np.maximum(duty_t, firm_mwh / richest)
    return np.asarray(duty_t)


def _burns_products(problem: Problem) -> bool:
    """Then a site's power is not limited by the heat of the feedstocks that reach it."""
    return bool(problem.plants.yields[:, problem.commodities.power :, POWER].any())


def most_site_mw(problem: Problem) -> Floats:  # site
    """The most that a site's limit on intake lets it make, in its busiest season."""
    treatment, plants, limit_t = problem.treatment, problem.plants, problem.sites.max_intake_t
    if _burns_products(problem):
        return limit_t + np.inf
    gain = max(treatment.energy_share / treatment.mass_share, 1)
    mwh_per_t = problem.feedstocks.mwh_per_t.max() * gain * plants.efficiency.max(initial=0)
    hours = problem.hours * problem.periods.season_share.min()
    return limit_t * max(float(mwh_per_t / hours), 1e-300)


def add_covers(model: Model, problem: Problem, choices: Choices) -> None:
    """A solver rounds these rows to whole numbers of plants and places."""
    phases, plants, needed = model.every("phase"), problem.plants, needed_capacity(problem)
    through_t = needed_t(problem).max(axis=0) * problem.treatment.required
    for axis, opened, places, wanted_t in (
        ("site", choices.sites, problem.sites, needed * (not plants)),
        ("depot", choices.depots, problem.depots, through_t),
    ):
        if wanted_t.any():
            opened = opened.only(wanted_t[opened["phase"]] > 0)
            room = np.minimum(places.max_intake_t[opened[axis]] / wanted_t[opened["phase"]], 1)
            rows = select(phases, wanted_t > 0)
            model.constrain(f"{axis}s_cover_collection", rows, opened * room, lower=1)
    if plants:
        usable_mw = np.minimum(most_mw(problem), most_site_mw(problem)[plants.site])
        usable_mw = np.where(np.isfinite(usable_mw), usable_mw, needed.max())
        by_option = np.zeros(len(plants.options))
        np.maximum.at(by_option, plants.option[~plants.existing], usable_mw[~plants.existing])
        standing = choices.plants.only(plants.existing[choices.plants["plant"]])
        capacity = (
            choices.plant_count.times(by_option, "option"),
            standing.times(usable_mw, "plant"),
        )
        model.constrain("plants_cover_demand", phases, *capacity, lower=needed)
