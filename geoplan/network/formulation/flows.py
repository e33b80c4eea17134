"""The variables of operation: what is hauled, used, delivered and stored in each season."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Index, Model, Terms, cross, select, where
from geoplan.network.formulation.algebra import joined as join
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Problem, Storage
from gisdata.geodesy import Flags


@dataclass(frozen=True)
class Arcs:
    """The routes that a model holds. Each index also flags the `near` ones, likely to be used."""

    direct: Index  # supply, site, feedstock
    inbound: Index  # supply, depot, feedstock
    onward: Index  # depot, site, feedstock
    lines: Index  # site, market


@dataclass(frozen=True)
class Flows:
    """Each has the axes of its namesake in `Operation.amounts`, and is in the same unit."""

    direct: Terms
    inbound: Terms
    onward: Terms
    burnt: Terms  # also site
    delivered: Terms  # also product
    shortfall: Terms  # also product
    supply_stock: Terms
    depot_stock: Terms
    site_stock: Terms


def add_flows(model: Model, problem: Problem, scope: Design, arcs: Arcs) -> Flows:
    seasons = model.every(*SEASON)

    def in_scope(index: Index) -> Index:
        at = cross(seasons, index)
        kept = np.ones(len(at["phase"]), bool)
        for axis, flags in zip(("site", "plant", "depot"), scope.parts, strict=True):
            if axis in at and model.sizes["phase"] > 1:
                kept &= flags[at["phase"], at[axis]]
        if "supply" in at:
            kept &= _on_offer(problem, at)
        return at if kept.all() else select(at, kept)

    def haul(name: str, start: str, end: str, index: Index) -> Terms:
        return model.variable(name, (*SEASON, start, end, "feedstock"), in_scope(index))

    direct = haul("flow_t", "supply", "site", arcs.direct)
    inbound = haul("to_depot_t", "supply", "depot", arcs.inbound)
    onward = haul("from_depot_t", "depot", "site", arcs.onward)
    accepts = problem.plants.accepts[:, problem.fuels.feedstock]
    fuelled = in_scope(where(np.c_[scope.plants.any(axis=0)] & accepts, "plant", "fuel"))
    burnt = _add_fuel(model, problem, fuelled)
    short = where(np.isfinite(problem.markets.shortfall_cost), "market")

    def stock(axis: str, goods: str, storage: Storage, *passing: Terms) -> Terms:
        name, axes = f"{axis}_stock_t", (*SEASON, axis, goods)
        if not storage.allowed.any():
            return Terms(
                dict.fromkeys(axes, np.zeros(0, np.intp)), np.zeros(0, np.intp), np.zeros(0)
            )
        held = model.positions((axis, goods), *passing)
        return model.variable(name, axes, in_scope(select(held, storage.allowed[held[axis]])))

    return Flows(
        direct,
        inbound,
        onward,
        burnt,
        _by_product(model, problem, "delivery_mw", "product_flow", in_scope(arcs.lines)),
        _by_product(model, problem, "shortfall_mw", "product_shortfall", in_scope(short)),
        stock("supply", "feedstock", problem.supply.storage, direct, inbound),
        stock("depot", "feedstock", problem.depots.storage, inbound),
        stock("site", "fuel", problem.sites.storage, burnt, *arrivals(problem, direct, onward)),
    )


def arrivals(problem: Problem, direct: Terms, onward: Terms) -> tuple[Terms, Terms]:
    """The hauls to sites, as tonnes of fuel."""
    fuels = problem.fuels
    treated = onward.placed(fuel=fuels.treated[onward["feedstock"]]) * fuels.per_treated_t
    return direct.placed(fuel=direct["feedstock"]), treated


def _on_offer(problem: Problem, at: Index) -> Flags:
    harvested = problem.feedstocks.harvest[at["feedstock"], at["season"]] > 0
    scaled = problem.periods.supply_scale[at["future"], at["phase"]] > 0
    return np.asarray(scaled & (harvested | problem.supply.storage.allowed[at["supply"]]))


def _add_fuel(model: Model, problem: Problem, at: Index) -> Terms:
    at["site"], axes = problem.plants.site[at["plant"]], (*SEASON, "plant", "fuel")
    if problem.counts_tonnes:
        return model.variable("fuel_t", axes, at)
    hours = problem.hours * problem.periods.season_share[at["season"]]
    return model.variable("fuel_mw", axes, at) * (hours / problem.fuels.mwh_per_t[at["fuel"]])


def _by_product(model: Model, problem: Problem, of_power: str, of_others: str, at: Index) -> Terms:
    """Power has variables of its own name, without a product in their index."""
    at["product"] = problem.markets.product[at["market"]]
    axes, power = (*SEASON, *(["site"] if "site" in at else [])), at["product"] == POWER
    if len(problem.products) == 1:
        return model.variable(of_power, (*axes, "market"), at)
    return join(
        model.variable(of_power, (*axes, "market"), select(at, power)),
        model.variable(of_others, (*axes, "product", "market"), select(at, ~power)),
    )
