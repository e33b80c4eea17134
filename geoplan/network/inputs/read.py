"""Reads a network study's layers, finds its distances, and puts it all into arrays."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.finance import annuity_factor
from geoplan.domain.haulage import open_roads, reached_points
from geoplan.network.inputs.candidates import grid_layer, permitted_places, read_places
from geoplan.network.inputs.checks import (
    check_study,
    warn_if_nothing_moves,
    warn_of_free_transport,
    warn_of_unreached_takers,
)
from geoplan.network.inputs.existing import SiteLayers, join_sites, read_existing
from geoplan.network.inputs.legs import Trips, all_trips, onward_transport, priced_legs
from geoplan.network.inputs.markets import (
    no_markets,
    read_markets,
    read_product_storage,
    read_products,
)
from geoplan.network.inputs.memory import check_memory
from geoplan.network.inputs.periods import (
    read_carbon,
    read_each_year,
    read_feedstocks,
    read_periods,
)
from geoplan.network.inputs.plan_from import GivenPlan, PlanReader
from geoplan.network.inputs.plant_checks import check_chain
from geoplan.network.inputs.plants import counts_tonnes, new_plants
from geoplan.network.inputs.recipes import Goods
from geoplan.network.inputs.supply import read_supply_points
from geoplan.network.plan import Design
from geoplan.network.problem import (
    LegName,
    Markets,
    Places,
    Plants,
    Problem,
    Storage,
    Supply,
    Treatment,
    concatenated,
    taken,
)
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.places import Candidates
from geoplan.network.schema.plants import Plant
from geoplan.network.schema.years import Years, study_years
from geoplan.study.layers import open_layer
from gisdata import errors
from gisdata.geodesy import Floats
from gisdata.layers import Layer, check_same_region
from gisdata.roads import RoadNetwork


@dataclass(frozen=True, kw_only=True)
class Inputs:
    problem: Problem
    years: Years
    kept: Design | None
    """The design of `plan_from`, with what it leaves to choose."""
    given: GivenPlan | None
    """The same, as the results tell of it."""
    layers: dict[str, Layer]
    """Those that the study has of `supply`, `sites`, `depots`, `markets`, `products.NAME.markets`
    and `modes.NAME.terminals`, in the problem's order. `sites` ends with the existing plants."""
    site_layers: list[Layer]
    """The candidates and the existing plants apart, each with its own attributes."""
    existing: dict[str, list[Plant]]
    """By the name of each variant in `years`, every existing plant with all its figures."""
    supply_t: Floats  # feedstock
    """The study's own, before any `set` or scale."""
    roads: RoadNetwork | None
    onward_roads: RoadNetwork | None
    """The network of `[depots.transport]`, where it has its own."""
    trips: dict[tuple[LegName, int], Trips]
    """For each of the problem's legs, by its name and its good."""


@dataclass
class _Tables:
    """What has been read so far, by the name of its table."""

    years: Years
    monitor: Monitor
    plan: PlanReader
    layers: dict[str, Layer] = field(default_factory=dict)
    places: dict[str, Places] = field(default_factory=dict)
    plants: dict[str, Plants] = field(default_factory=dict)
    product_storage: dict[str, Storage] = field(default_factory=dict)
    markets: dict[str, Markets] = field(default_factory=dict)
    existing: dict[str, list[Plant]] = field(default_factory=dict)

    def add_places(self, name: str, layer: Layer, *, again: bool = False) -> None:
        """Read the columns of the candidate sites, the depots or the existing plants."""
        self.layers[name], problems = layer, errors.Problems()
        read = partial(read_each_year, self.years, Monitor() if again else self.monitor)
        if name == "existing":
            with problems.gather():
                found = read_existing(layer, self.years, self.monitor)
                self.places[name], self.plants[name], self.existing = found
        else:
            with problems.gather():
                self.places[name] = read(partial(read_places, name, layer), name)
        if name == "sites":
            with problems.gather():
                self.plants[name] = read(partial(new_plants, layer), "sites", "plants")
        if name != "depots":
            with problems.gather():
                self.product_storage[name] = read(partial(read_product_storage, layer), "products")
        problems.raise_any()


def read_inputs(study: NetworkStudy, monitor: Monitor) -> Inputs:
    """Faults in `plan_from` show at several steps, and are reported together with any others."""
    plan = PlanReader(study, errors.Problems(), monitor)
    with plan.problems.gather():
        inputs = _read(study, plan, monitor)
    plan.problems.raise_any()
    return inputs


def _read(study: NetworkStudy, plan: PlanReader, monitor: Monitor) -> Inputs:
    with monitor.stage("reading"):
        plan.open()
        tables, supply, supply_t = _read_layers(study, plan, monitor)
        warn_if_nothing_moves(tables.years, supply.price_per_t, monitor)
    with monitor.stage("distances"):
        roads = _place_candidates(study, tables, monitor)
        sites = join_sites(tables.layers, tables.places, monitor)
        layers = {name: layer for name, layer in tables.layers.items() if name != "existing"}
        layers["sites"] = sites.layer
        check_memory(study, layers)
        onward_roads = _open_onward_roads(study, layers, monitor)
        trips = all_trips(study, layers, sites, roads, onward_roads, monitor)
        problem = _problem(study, tables, supply, sites, trips)
        warn_of_unreached_takers(problem, monitor)
        warn_of_free_transport(tables.years, problem, monitor)
    kept, given = plan.design(problem, layers)
    return Inputs(
        problem=problem,
        years=tables.years,
        kept=kept,
        given=given,
        layers=layers,
        site_layers=sites.parts,
        existing=tables.existing,
        supply_t=supply_t,
        roads=roads,
        onward_roads=onward_roads,
        trips=trips,
    )


def totals(study: NetworkStudy, inputs: Inputs) -> dict[str, float]:
    """The sums that the plausibility checks compare keys with."""
    problem, tonnes = inputs.problem, inputs.supply_t * study.supply_scale
    sums = {"supply_t": tonnes.sum(), "supply_points": len(problem.supply.ids)}
    sums |= {f"supply_t.{name}": own for name, own in zip(study.feedstocks, tonnes, strict=True)}
    sums["sites"] = len(problem.sites.ids)
    if problem.feedstocks.mwh_per_t.all():
        sums["fuel_mwh"] = tonnes @ problem.feedstocks.mwh_per_t
    if study.existing and study.existing.capacity_mw is not None:
        sums["standing_mw"] = sum(plant.capacity_mw or 0 for plant in inputs.existing[""])
    return {name: float(total) for name, total in sums.items()}


def _candidates(study: NetworkStudy) -> dict[str, Candidates]:
    sections = {"sites": study.sites, "depots": study.depots}
    return {name: section for name, section in sections.items() if section}


def _read_layers(
    study: NetworkStudy, plan: PlanReader, monitor: Monitor
) -> tuple[_Tables, Supply, Floats]:
    problems, years = errors.Problems(), Years.without_settings(study)
    with problems.gather():
        years = study_years(study)
    tables = _Tables(years, monitor, plan)
    layers = tables.layers
    with problems.gather():
        check_study(years, monitor)
    with problems.gather():
        supply, layers["supply"], supply_t = read_supply_points(years, monitor)
    for name, section in (_candidates(study) | {"existing": study.existing}).items():
        if section is not None and section.path is not None:
            with problems.gather():
                tables.add_places(name, open_layer(name, section, monitor))
    for name, markets in study.market_sections.items():
        with problems.gather():
            layers[name] = open_layer(name, markets, monitor)
            read = partial(read_markets, name, layers[name])
            tables.markets[name] = read_each_year(years, monitor, read, name.partition(".")[0])
    for name, mode in study.modes.items():
        with problems.gather():
            key = f"modes.{name}.terminals"
            layers[key] = open_layer(key, mode.terminals, monitor)
    with problems.gather():
        check_same_region(layers | plan.placed, monitor.warn)
    problems.raise_any()
    kinds = [(key, one) for key, one in study.plant_sections.items() if isinstance(one, Plant)]
    standing = [("existing", plant) for plant in tables.existing.get("", [])]
    check_chain(Goods(study), (kinds if study.sites else []) + standing, problems)
    problems.raise_any()
    return tables, supply, supply_t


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
    starts = [points for name, points in placed.items() if name not in study.market_sections]
    for name in placed.keys() & study.market_sections if starts else ():  # some may be lines
        placed[name] = reached_points(np.vstack(starts), layers[name])
    hauled = [points for name, points in placed.items() if gridded or name not in by_line]
    reach = [*hauled, *tables.plan.points]
    roads = open_roads(study.transport, np.vstack(reach), monitor) if hauled else None
    for name, section in sections.items():
        if section.path is None:
            around = [placed[one] for one in ("supply", *study.market_sections) if one in placed]
            tables.add_places(name, grid_layer(name, section, np.vstack(around), roads, monitor))
        has_new_sites = name == "sites" and _add_new_sites(tables)
        if section.path is not None or has_new_sites:  # a grid has only permitted points
            allowed = permitted_places(name, section, layers[name], places[name], roads, monitor)
            places[name] = replace(places[name], allowed=allowed)
    if "sites" in places and study.plants:
        places["sites"] = _where_plants_may_stand(
            layers["sites"], places["sites"], tables.plants["sites"]
        )
    return roads


def _add_new_sites(tables: _Tables) -> bool:
    """Put the new sites of `plan_from` after the candidates. False if there are none."""
    candidates = tables.layers["sites"]
    sites = tables.plan.with_new_sites(candidates, tables.layers.get("existing"), tables.years)
    if sites is not candidates:
        tables.add_places("sites", sites, again=True)
    return sites is not candidates


def _where_plants_may_stand(layer: Layer, sites: Places, plants: Plants) -> Places:
    """An open site has a plant, so a site that passes no plant's filter stays shut."""
    fits = np.bincount(plants.site[plants.allowed], minlength=len(layer)) > 0
    if unfit := [layer.names[site] for site in np.flatnonzero(sites.forced & ~fits)]:
        fault = f"no plant may stand at {errors.listing(unfit)}"
        remedy = "Widen a plant's sites filter, or force other sites open"
        raise errors.InputError(errors.Problem("sites.force_open", fault, remedy))
    return replace(sites, allowed=sites.allowed & fits)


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
    supply: Supply,
    sites: SiteLayers,
    trips: dict[tuple[LegName, int], Trips],
) -> Problem:
    years, depots, finance = tables.years, study.depots, study.finance
    kinds = [name for name in ("sites", "existing") if name in tables.plants]
    plants = concatenated([tables.plants[name] for name in kinds], "plant")
    first_existing = np.count_nonzero(~sites.places.existing)
    annuity = annuity_factor(finance.discount_rate, finance.lifetime_years) if finance else 0.0
    storage = concatenated([tables.product_storage[name] for name in kinds], "place")
    nowhere = replace(taken(sites.places, "place", slice(0)), max_open=None)
    return Problem(
        periods=read_periods(years),
        hours=study.hours_per_year,
        annuity=annuity * (1 - finance.grant_share) if finance else 0.0,
        feedstocks=read_feedstocks(years),
        products=read_products(years, storage),
        supply=supply,
        depots=tables.places.get("depots", nowhere),
        treatment=Treatment(
            mass_share=depots.mass_share if depots else 1.0,
            energy_share=depots.energy_share if depots else 1.0,
            co2_t_per_t=years.table(lambda y: y.depots.co2_kg_per_t / 1000 if y.depots else 0),
            required=bool(depots and depots.required),
        ),
        sites=sites.places,
        legs=priced_legs(years, trips),
        plants=replace(
            plants,
            site=plants.site + first_existing * plants.existing,
            count_tonnes=years.any(counts_tonnes),
        ),
        markets=concatenated([no_markets(years), *tables.markets.values()], "market"),
        carbon=read_carbon(years),
    )
