"""Valid inequalities: they forbid no best plan, and tighten the linear relaxation."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, YEAR, Model, Terms, select
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.problem import POWER, Problem
from gisdata.geodesy import Floats

SUPPORTED_RULES = {"supply", "depots", "plants", "markets", "storage", "carbon caps"}


def supports(problem: Problem) -> bool:
    return all(rule.only_restricts for rule in rules_beyond(problem, SUPPORTED_RULES))


def useful_rates(problem: Problem, *, restricted: bool) -> Floats:  # future, phase, season, market
    """The most that each market gets in some best plan: its least, unless a surplus could pay.

    `restricted` says that a script constrains the flows, and so may force a surplus.
    """
    surplus = (
        restricted
        or rules_beyond(problem, SUPPORTED_RULES - {"carbon caps"})
        or problem.collect_share
        or problem.carbon.price_per_t
        or len(problem.products) > 1
        or problem.plants.min_load.any()
        or problem.markets.price.any()
        or (problem.supply.price_per_t < 0).any()
    )
    return problem.most if surplus else problem.least


def firm_mw(problem: Problem) -> Floats:  # future, phase, season
    """The power that must be delivered."""
    markets = problem.markets
    firm = (markets.product == POWER) & np.isinf(markets.shortfall_cost)
    return np.asarray(problem.least[..., firm].sum(axis=-1))


def energy_shares(problem: Problem) -> tuple[float, float]:
    """The least and the greatest share of a supply's heat that can arrive at a site."""
    treatment = problem.treatment
    shares = [treatment.energy_share, *([] if treatment.required else [1.0])]
    return min(shares), max(shares)


def needed_capacity(problem: Problem) -> Floats:  # phase
    """What the open sites must have in all: MW of plant, or with no plants, tonnes of intake."""
    plants = problem.plants
    duty_t = problem.collect_share * problem.offered_t.max(axis=0)
    if problem.depots.storage.allowed.any() or problem.sites.storage.allowed.any():
        duty_t = duty_t * 0  # what is collected may be lost in store
    if not plants:
        return np.asarray(duty_t * problem.treatment.mass_share)
    mwh_per_t = problem.feedstocks.mwh_per_t.min() * energy_shares(problem)[0]
    from_duty = duty_t * mwh_per_t * plants.efficiency.min() / problem.hours
    return np.asarray(np.maximum(firm_mw(problem).max(axis=(0, 2)), from_duty))


def needed_t(problem: Problem) -> Floats:  # future, phase
    """The least that any plan collects."""
    duty_t = problem.collect_share * problem.offered_t
    heat = problem.feedstocks.mwh_per_t.max() * energy_shares(problem)[1]
    if richest := heat * problem.plants.efficiency.max(initial=0):
        firm_mwh = firm_mw(problem) @ problem.periods.season_share * problem.hours
        duty_t = np.maximum(duty_t, firm_mwh / richest)
    return np.asarray(duty_t)


def most_site_mw(problem: Problem) -> Floats:  # site
    """The most that a site's limit on intake lets it make, in its busiest season."""
    treatment, plants, limit_t = problem.treatment, problem.plants, problem.sites.max_intake_t
    gain = max(treatment.energy_share / treatment.mass_share, 1)
    mwh_per_t = problem.feedstocks.mwh_per_t.max() * gain * plants.efficiency.max(initial=0)
    hours = problem.hours * problem.periods.season_share.min()
    return limit_t * max(float(mwh_per_t / hours), 1e-300)


def add_covers(model: Model, problem: Problem, choices: Choices) -> None:
    """Enough is open in all. HiGHS rounds these rows to whole numbers of plants and places."""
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
        usable_mw = np.minimum(plants.capacity_mw, most_site_mw(problem)[plants.site])
        by_option = np.zeros(len(plants.options))
        np.maximum.at(by_option, plants.option[~plants.existing], usable_mw[~plants.existing])
        standing = choices.plants.only(plants.existing[choices.plants["plant"]])
        capacity = (
            choices.plant_count.times(by_option, "option"),
            standing.times(usable_mw, "plant"),
        )
        model.constrain("plants_cover_demand", phases, *capacity, lower=needed)


def add_ties(
    model: Model, problem: Problem, choices: Choices, flows: Flows, useful: Floats
) -> None:
    """A near arc carries its most only if its place is wholly open, so slivers gain nothing."""
    tonnes, scale, ties = problem.supply.tonnes, problem.periods.supply_scale, list[Terms]()

    def tie(arcs: Terms, most: Floats, axes: tuple[str, ...], opened: Terms, axis: str) -> None:
        kept = (arcs["near"] > 0) & np.isfinite(most)
        arcs = arcs.only(kept)
        _, first, row = np.unique(model.keys(arcs.at, axes), return_index=True, return_inverse=True)
        start = sum(map(len, ties[1::2]))
        rows = select(arcs.at, first) | {"row": start + np.arange(len(first))}
        gate = model.at_each(opened, rows, "phase", axis)
        ties.extend([arcs.placed(row=start + row), -gate * most[kept][first]])

    for arcs, axis, places, opened in (
        (flows.direct, "site", problem.sites, choices.sites),
        (flows.inbound, "depot", problem.depots, choices.depots),
    ):
        most = tonnes[arcs["feedstock"], arcs["supply"]] * scale[arcs["future"], arcs["phase"]]
        most = np.where(most < places.max_intake_t[arcs[axis]], most, np.inf)
        tie(arcs, most, (*YEAR, "supply", axis, "feedstock"), opened, axis)
    arcs = flows.onward
    most = tonnes.sum(axis=1)[arcs["feedstock"]] * scale[arcs["future"], arcs["phase"]]
    most = np.minimum(problem.depots.max_intake_t[arcs["depot"]], most)
    axes = (*YEAR, "depot", "site", "feedstock")
    tie(arcs, most * problem.treatment.mass_share, axes, choices.sites, "site")
    arcs, axes = flows.delivered, (*SEASON, "market")
    tie(arcs, useful[tuple(arcs[axis] for axis in axes)], (*axes, "site"), choices.sites, "site")

    model.sizes["row"] = count = sum(map(len, ties[1::2]))
    model.constrain("flows_need_open_places", {"row": np.arange(count)}, *ties, upper=0)
