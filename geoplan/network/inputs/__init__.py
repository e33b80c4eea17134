"""Reads a network study's layers, finds its distances, and puts it all into arrays."""

from dataclasses import dataclass, replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Supply, read_supply
from geoplan.domain.finance import annuity_factor
from geoplan.domain.haulage import open_roads
from geoplan.network.candidates import grid_layer, permitted_places, read_places
from geoplan.network.coherence import check_coherence
from geoplan.network.earlier import read_design
from geoplan.network.legs import Leg, find_legs, find_lines
from geoplan.network.problem import Design, Network, Options, Places
from geoplan.network.schema import Candidates, Future, Markets, NetworkStudy
from geoplan.study.layers import limit, open_layer, quantity
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer, check_same_region
from gisdata.roads import RoadNetwork

_SCALES = ("demand_scale", "supply_scale", "price_scale")
_NOWHERE = Places([], np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool), None)


@dataclass(frozen=True)
class Inputs:
    layers: dict[str, Layer]
    roads: RoadNetwork | None
    legs: dict[str, Leg]
    line_km: Floats
    futures: list[Network]
    """One network for each future; a study without futures has one, unnamed."""
    weights: Floats
    unscaled: Network
    kept: Design | None


def read_inputs(study: NetworkStudy, monitor: Monitor) -> Inputs:
    sections = {"sites": study.sites} | ({"depots": study.depots} if study.depots else {})
    with monitor.stage("reading"):
        layers, supply, demand, places = _read_layers(study, sections, monitor)
    with monitor.stage("distances"):
        roads = _place_candidates(study, sections, layers, places, monitor)
        legs = find_legs(study, layers, roads, monitor)
        line_km = np.zeros((len(layers["sites"]), 0))
        if "markets" in layers:
            line_km = find_lines(study, layers["sites"], layers["markets"], monitor)
        network = _network(study, layers, supply, demand, places, legs, line_km, monitor)
    futures = study.futures or {"": Future()}
    scales = [
        {key: getattr(study if getattr(one, key) is None else one, key) for key in _SCALES}
        for one in futures.values()
    ]
    names: list[str | None] = [*study.futures] or [None]
    weights = np.array([1.0 if f.probability is None else f.probability for f in futures.values()])
    return Inputs(
        layers,
        roads,
        legs,
        line_km,
        [network.scaled(name, **scale) for name, scale in zip(names, scales, strict=True)],
        weights / weights.sum(),
        network,
        None if study.plan_from is None else read_design(study.plan_from, network, layers, monitor),
    )


def _read_layers(
    study: NetworkStudy, sections: dict[str, Candidates], monitor: Monitor
) -> tuple[dict[str, Layer], Supply, Floats, dict[str, Places]]:
    problems, layers, places, demand = Problems(), {}, {}, np.zeros((3, 0))
    with problems.gather():
        check_coherence(study, monitor)
    with problems.gather():
        supply = read_supply(study.supply, study.feedstocks, monitor)
        layers["supply"] = supply.layer
    for name, section in sections.items():
        if section.path is not None:
            with problems.gather():
                layers[name] = open_layer(name, section, monitor)
                places[name] = read_places(name, section, layers[name], monitor)
    if study.markets:
        with problems.gather():
            layers["markets"] = open_layer("markets", study.markets, monitor)
            demand = _read_demand(study.markets, layers["markets"], monitor)
    with problems.gather():
        check_same_region(layers, monitor.warn)
    problems.raise_any()
    return layers, supply, demand, places


def _read_demand(section: Markets, layer: Layer, monitor: Monitor) -> Floats:
    """Rows for the least power, the most power, and the price of a shortfall."""
    problems, demand = Problems(), np.zeros((3, len(layer)))
    with problems.gather():
        demand[0] = quantity(layer, section.min_mw, "markets.min_mw", monitor)
    for row, key in enumerate(("max_mw", "shortfall_cost_per_mwh"), start=1):
        demand[row] = np.inf
        with problems.gather():
            demand[row] = limit(layer, getattr(section, key), f"markets.{key}", monitor)
    for m in np.flatnonzero(demand[0] > demand[1])[:20].tolist():
        fault = f"min_mw is {demand[0, m]:g}, above its max_mw of {demand[1, m]:g}"
        problems.add(layer.place(m), fault, "Correct one of the two")
    if (demand[2][np.isfinite(demand[2])] > 1e9).any():
        remedy = "Lower it, or remove the key so that all demand is met"
        problems.add("markets.shortfall_cost_per_mwh", "this is above 1,000,000,000", remedy)
    problems.raise_any()
    monitor.note(f"demand: at least {demand[0].sum():,.2f} MW")
    return demand


def _place_candidates(
    study: NetworkStudy,
    sections: dict[str, Candidates],
    layers: dict[str, Layer],
    places: dict[str, Places],
    monitor: Monitor,
) -> RoadNetwork | None:
    """Open the roads, lay the grids into `layers`, and strike from `places` what is ruled out."""
    placed = {name: layer.points for name, layer in layers.items() if layer.points is not None}
    gridded = any(section.grid_km for section in sections.values())
    if "supply" not in placed and (gridded or study.transport.roads is not None):
        fault = "there are no coordinates, which roads and grids need"
        remedy = "Add latitude and longitude columns, or name them with supply.x and supply.y"
        raise InputError(Problem(layers["supply"].source, fault, remedy))
    hauled = [points for name, points in placed.items() if gridded or name != "markets"]
    roads = open_roads(study.transport, np.vstack(hauled), monitor) if hauled else None
    for name, section in sections.items():
        if section.path is None:
            around = np.vstack([placed[name] for name in ("supply", "markets") if name in placed])
            layers[name] = grid_layer(name, section, around, roads, monitor)
            places[name] = read_places(name, section, layers[name], monitor)
        allowed = permitted_places(name, section, layers[name], places[name], roads, monitor)
        places[name] = replace(places[name], allowed=allowed)
    return roads


def _network(
    study: NetworkStudy,
    layers: dict[str, Layer],
    supply: Supply,
    demand: Floats,
    places: dict[str, Places],
    legs: dict[str, Leg],
    line_km: Floats,
    monitor: Monitor,
) -> Network:
    sites, depots, hours = places["sites"], places.get("depots", _NOWHERE), study.hours_per_year

    def cost_per_t(leg: str, *shape: int) -> Floats:
        absent = np.broadcast_to(np.inf, (len(supply.feedstocks), *shape))
        return legs[leg].cost_per_t() if leg in legs else absent

    line_per_mw, laid = np.full(line_km.shape, np.inf), np.isfinite(line_km)
    line_per_mw[laid] = line_km[laid] * study.transmission.cost_per_mwh_km * hours
    network = Network(
        feedstocks=supply.feedstocks,
        mwh_per_t=np.array([feedstock.mwh_per_t for feedstock in study.feedstocks.values()]),
        supply_ids=supply.layer.ids,
        tonnes=supply.tonnes.T,
        price_per_t=supply.price_per_t.T,
        collect_share=study.supply.collect_share,
        sites=sites,
        haul_per_t=cost_per_t("direct", len(supply.layer), len(sites.ids)),
        options=_options(study),
        hours=hours,
        market_ids=layers["markets"].ids if "markets" in layers else [],
        min_mw=demand[0],
        max_mw=demand[1],
        shortfall_per_mw=demand[2] * hours,
        line_per_mw=line_per_mw,
        depots=depots,
        inbound_per_t=cost_per_t("inbound", len(supply.layer), 0),
        treatment_per_t=np.zeros(0),
        onward_per_t=cost_per_t("onward", 0, len(sites.ids)),
    )
    if study.depots is None:
        return network
    return replace(
        network,
        treatment_per_t=quantity(
            layers["depots"], study.depots.cost_per_t, "depots.cost_per_t", monitor
        ),
        mass_share=study.depots.mass_share,
        energy_share=study.depots.energy_share,
        depots_required=study.depots.required,
    )


def _options(study: NetworkStudy) -> Options:
    names = [(technology, size) for technology, sizes in study.plants.items() for size in sizes]
    plants = [study.plants[technology][size] for technology, size in names]
    finance = study.finance
    annuity = annuity_factor(finance.discount_rate, finance.lifetime_years) if finance else 0

    def column(key: str) -> Floats:
        return np.array([getattr(plant, key) for plant in plants], dtype=float)

    accepts = [[name in (p.feedstocks or [name]) for name in study.feedstocks] for p in plants]
    return Options(
        names=names,
        technology=np.array([list(study.plants).index(name) for name, _ in names], np.intp),
        capacity_mw=column("capacity_mw"),
        min_mw=column("capacity_mw") * column("min_load"),
        efficiency=column("efficiency"),
        capital_cost=column("capital_cost") * annuity,
        operating_cost=column("operating_cost_per_year"),
        cost_per_mwh=column("operating_cost_per_mwh"),
        accepts=np.array(accepts, bool).reshape(len(plants), len(study.feedstocks)),
    )
