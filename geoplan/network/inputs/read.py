"""Reads a network study's layers, finds its distances, and puts it all into arrays."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Supply as SupplyLayer
from geoplan.domain.biomass import read_supply
from geoplan.domain.haulage import open_roads
from geoplan.network.inputs.candidates import grid_layer, permitted_places, read_places
from geoplan.network.inputs.checks import check_study, warn_if_nothing_moves
from geoplan.network.inputs.existing import SiteLayers, existing_places, join_sites
from geoplan.network.inputs.legs import Surveyor, Trips, onward_transport, problem_legs
from geoplan.network.inputs.markets import Demand, join_markets, read_demand
from geoplan.network.inputs.memory import check_memory
from geoplan.network.inputs.periods import read_carbon, read_feedstocks, read_periods, read_storage
from geoplan.network.inputs.plan_from import read_design
from geoplan.network.inputs.plants import Columns, read_existing, read_plants
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Places, Problem, Storage, Supply, Treatment
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.places import Candidates
from geoplan.study.layers import open_layer
from gisdata import errors
from gisdata.layers import Layer, check_same_region
from gisdata.roads import RoadNetwork


@dataclass(frozen=True, kw_only=True)
class Inputs:
    problem: Problem
    kept: Design | None
    """The design of `plan_from`."""
    layers: dict[str, Layer]
    """Those that the study has of `supply`, `sites`, `depots`, `markets` and
    `products.NAME.markets`, in the problem's order. `sites` ends with the existing plants."""
    site_layers: list[Layer]
    """The candidates and the existing plants apart, each with its own attributes."""
    roads: RoadNetwork | None
    onward_roads: RoadNetwork | None
    """The network of `[depots.transport]`, where it has its own."""
    legs: dict[str, Trips]
    """Those that the study has of `direct`, `inbound` and `onward`; and the ways to each table
    of markets, by its name in `layers`."""


@dataclass
class _Tables:
    """What has been read so far, by the name of its table."""

    layers: dict[str, Layer] = field(default_factory=dict)
    places: dict[str, Places] = field(default_factory=dict)
    demand: dict[str, Demand] = field(default_factory=dict)
    existing: Columns | None = None


def read_inputs(study: NetworkStudy, monitor: Monitor) -> Inputs:
    with monitor.stage("reading"):
        tables, supply, storage = _read_layers(study, monitor)
        warn_if_nothing_moves(study, supply.price_per_t, monitor)
    with monitor.stage("distances"):
        roads = _place_candidates(study, tables, monitor)
        sites = join_sites(tables.layers, tables.places, monitor)
        layers = {name: layer for name, layer in tables.layers.items() if name != "existing"}
        layers["sites"] = sites.layer
        check_memory(study, layers)
        onward_roads = _open_onward_roads(study, layers, monitor)
        legs = Surveyor(study, layers, sites, roads, onward_roads, monitor).all_legs()
        problem = _problem(study, tables, supply, storage, sites, legs)
    source = study.plan_from
    return Inputs(
        problem=problem,
        kept=None if source is None else read_design(source, problem, layers, monitor),
        layers=layers,
        site_layers=sites.parts,
        roads=roads,
        onward_roads=onward_roads,
        legs=legs,
    )


def totals(study: NetworkStudy, inputs: Inputs) -> dict[str, float]:
    """The sums that the plausibility checks compare keys with."""
    problem = inputs.problem
    tonnes = problem.supply.tonnes.sum(axis=1) * study.supply_scale
    sums = {"supply_t": tonnes.sum()}
    if problem.feedstocks.mwh_per_t.all():
        sums["fuel_mwh"] = tonnes @ problem.feedstocks.mwh_per_t
    if study.markets:
        least = problem.markets.least[problem.markets.product == POWER]
        sums["demand_mw"] = least.sum() * study.demand_scale
    if study.existing and study.existing.capacity_mw is not None:
        sums["standing_mw"] = problem.plants.capacity_mw[problem.plants.existing].sum()
    return {name: float(total) for name, total in sums.items()}


def _candidates(study: NetworkStudy) -> dict[str, Candidates]:
    sections = {"sites": study.sites, "depots": study.depots}
    return {name: section for name, section in sections.items() if section}


def _read_layers(study: NetworkStudy, monitor: Monitor) -> tuple[_Tables, SupplyLayer, Storage]:
    problems, tables = errors.Problems(), _Tables()
    layers = tables.layers
    with problems.gather():
        check_study(study, monitor)
    with problems.gather():
        supply = read_supply(study.supply, study.feedstocks, monitor)
        layers["supply"] = supply.layer
        storage = read_storage("supply", study.supply.storage, supply.layer, monitor)
    for name, section in _candidates(study).items():
        if section.path is not None:
            with problems.gather():
                layers[name] = open_layer(name, section, monitor)
                tables.places[name] = read_places(name, section, layers[name], monitor)
    if study.existing:
        with problems.gather():
            layer = layers["existing"] = open_layer("existing", study.existing, monitor)
            with problems.gather():
                tables.existing = read_existing(study.existing, layer, monitor)
            tables.places["existing"] = existing_places(study, study.existing, layer, monitor)
    for name, markets in study.market_sections.items():
        with problems.gather():
            layers[name] = open_layer(name, markets, monitor)
            tables.demand[name] = read_demand(name, markets, layers[name], monitor)
    with problems.gather():
        check_same_region(layers, monitor.warn)
    problems.raise_any()
    return tables, supply, storage


def _place_candidates(study: NetworkStudy, tables: _Tables, monitor: Monitor) -> RoadNetwork | None:
    """Open the roads, lay the grids into the tables, and shut the places that are ruled out."""
    layers, places, sections = tables.layers, tables.places, _candidates(study)
    placed = {name: layer.points for name, layer in layers.items() if layer.points is not None}
    gridded = any(section.grid_km for section in sections.values())
    if "supply" not in placed and (gridded or study.transport.roads is not None):
        fault = "there are no coordinates, which roads and grids need"
        remedy = "Add latitude and longitude columns, or name them with supply.x and supply.y"
        raise errors.InputError(errors.Problem(layers["supply"].source, fault, remedy))
    by_line = {"markets"} | {
        f"products.{name}.markets"
        for name, product in study.products.items()
        if product.transport.by == "line" or product.transport.matrix is not None
    }
    hauled = [points for name, points in placed.items() if gridded or name not in by_line]
    roads = open_roads(study.transport, np.vstack(hauled), monitor) if hauled else None
    for name, section in sections.items():
        if section.path is None:
            around = [placed[one] for one in ("supply", *study.market_sections) if one in placed]
            layers[name] = grid_layer(name, section, np.vstack(around), roads, monitor)
            places[name] = read_places(name, section, layers[name], monitor)
        allowed = permitted_places(name, section, layers[name], places[name], roads, monitor)
        places[name] = replace(places[name], allowed=allowed)
    return roads


def _open_onward_roads(
    study: NetworkStudy, layers: dict[str, Layer], monitor: Monitor
) -> RoadNetwork | None:
    if study.depots is None or study.depots.transport.roads is None:
        return None
    ends = [layers[name].points for name in ("depots", "sites")]
    if ends[0] is None or ends[1] is None:
        fault = "the depots and the sites need coordinates to use this network"
        remedy = "Add latitude and longitude columns to both, or give depots.transport.matrix"
        raise errors.InputError(errors.Problem("depots.transport.roads", fault, remedy))
    own = onward_transport(study.transport, study.depots.transport)
    around = np.vstack([ends[0], ends[1]])
    return open_roads(study.transport, around, monitor, own, "depots.transport")


def _problem(
    study: NetworkStudy,
    tables: _Tables,
    supply: SupplyLayer,
    storage: Storage,
    sites: SiteLayers,
    legs: dict[str, Trips],
) -> Problem:
    depots, treatment = tables.places.get("depots", _nowhere()), Treatment()
    if section := study.depots:
        treatment = Treatment(
            mass_share=section.mass_share,
            energy_share=section.energy_share,
            co2_t_per_t=section.co2_kg_per_t / 1000,
            required=section.required,
        )
    counts = len(supply.layer), len(depots.ids), len(sites.layer)
    return Problem(
        periods=read_periods(study),
        hours=study.hours_per_year,
        feedstocks=read_feedstocks(study),
        products=["power", *study.products],
        supply=Supply(
            ids=supply.layer.ids,
            tonnes=supply.tonnes.T,
            price_per_t=supply.price_per_t.T,
            storage=storage,
        ),
        collect_share=study.supply.collect_share,
        depots=depots,
        treatment=treatment,
        sites=sites.places,
        **problem_legs(study, legs, *counts),
        plants=read_plants(study, int((~sites.places.existing).sum()), tables.existing),
        markets=join_markets(study, tables.demand, legs, len(sites.layer)),
        carbon=read_carbon(study),
    )


def _nowhere() -> Places:
    return Places(
        ids=[],
        fixed_cost=np.zeros(0),
        max_intake_t=np.zeros(0),
        forced=np.zeros(0, bool),
        allowed=np.zeros(0, bool),
        stands_until=np.zeros(0, np.intp),
        cost_per_t=np.zeros(0),
        storage=Storage.none(0),
        max_open=None,
    )
