"""Puts a plan's tables on the map."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan.domain.haulage import Transport
from geoplan.network.inputs import Inputs
from geoplan.network.legs import Leg
from geoplan.network.tables import Tables
from gisdata.geodesy import WGS84, Ints, centre, local_crs
from gisdata.layers import Layer
from gisdata.roads import find_routes

# Each leg's table, and the columns that name its two ends.
_HAULS = {
    "direct": ("flows", "supply_id", "site_id"),
    "inbound": ("flows", "supply_id", "depot_id"),
    "onward": ("depot_flows", "depot_id", "site_id"),
}


def place(tables: Tables, inputs: Inputs, transport: Transport) -> dict[str, gpd.GeoDataFrame]:
    """Every layer of the plan. Where the study gave no coordinates, geometries are empty cells."""
    layers: dict[str, gpd.GeoDataFrame] = {}
    sites = inputs.layers["sites"]
    for name in ("supply", "sites", "markets", "depots"):
        if name in inputs.layers:
            figures = {column: tables[name][column].to_numpy() for column in tables[name]}
            del figures["id"]
            frame = inputs.layers[name].to_frame(figures)
            layers[name] = frame if isinstance(frame, gpd.GeoDataFrame) else _layer(frame, None)
    if "markets" not in layers:
        layers["markets"] = _layer(tables["markets"], _nothing(sites))
    layers["plants"] = _plants(tables["plants"], sites)
    deliveries, markets = tables["deliveries"], inputs.layers.get("markets", sites)
    ends = _rows(sites, deliveries["site_id"]), _rows(markets, deliveries["market_id"])
    layers["deliveries"] = _layer(deliveries, _straight(sites, markets, *ends))
    for name in ("flows", "depot_flows"):
        if name in tables:
            layers[name] = _layer(tables[name], _haul_lines(name, tables[name], inputs))
    layers["road_loads"] = _road_loads(tables, inputs, transport)
    layers["catchments"] = _catchments(tables, inputs.layers["supply"], sites)
    first = ["plants", "flows", "deliveries"]
    return {
        name: layers[name] for name in [*first, *(name for name in layers if name not in first)]
    }


def _layer(table: pd.DataFrame, shapes: Any) -> gpd.GeoDataFrame:
    if shapes is None:
        return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries([None] * len(table), table.index))
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, table.index, crs=WGS84))


def _nothing(*layers: Layer) -> list[Any] | None:
    """No shapes: an empty layer on the map if these layers are on it, else off it."""
    return [] if all(layer.points is not None for layer in layers) else None


def _rows(layer: Layer, ids: pd.Series) -> Ints:
    return np.asarray(pd.Index(layer.ids).get_indexer(ids.to_numpy(dtype=object)))


def _plants(plants: pd.DataFrame, sites: Layer) -> gpd.GeoDataFrame:
    at = _rows(sites, plants["site_id"])
    frame = sites.to_frame(dict.fromkeys(plants, np.zeros(len(sites)))).iloc[at]
    attributes = pd.DataFrame(frame).drop(columns=["id", "geometry", *plants], errors="ignore")
    table = pd.concat([plants, attributes.set_axis(plants.index)], axis=1)
    return _layer(table, None if sites.points is None else shapely.points(sites.points[at]))


def _straight(origins: Layer, destinations: Layer, start: Ints, end: Ints) -> Any:
    if origins.points is None or destinations.points is None:
        return None
    return shapely.linestrings(np.stack([origins.points[start], destinations.points[end]], axis=1))


def _trips(name: str, leg: Leg, table: pd.DataFrame) -> tuple[Ints, Ints, Ints]:
    """The table's rows that travel this leg, and their origins and destinations."""
    _, start, end = _HAULS[name]
    rows = np.flatnonzero(table[end].notna())
    ends = (
        _rows(leg.origins, table[start].iloc[rows]),
        _rows(leg.destinations, table[end].iloc[rows]),
    )
    return rows, *ends


def _haul_lines(table_name: str, table: pd.DataFrame, inputs: Inputs) -> Any:
    shapes, placed = np.full(len(table), None), False
    for name, leg in inputs.legs.items():
        if _HAULS[name][0] == table_name and _nothing(leg.origins, leg.destinations) is not None:
            rows, start, end = _trips(name, leg, table)
            placed = True
            if leg.routes is None or not len(rows):
                shapes[rows] = _straight(leg.origins, leg.destinations, start, end)
            else:
                shapes[rows] = leg.routes.lines(start, end)
    return shapes if placed else None


def _road_loads(tables: Tables, inputs: Inputs, transport: Transport) -> gpd.GeoDataFrame:
    starts, ends, tonnes = [], [], []
    for name, leg in inputs.legs.items():
        table = tables[_HAULS[name][0]]
        rows, start, end = _trips(name, leg, table)
        if inputs.roads is not None and leg.routes is not None and len(rows):
            assert leg.origins.points is not None and leg.destinations.points is not None
            starts.append(leg.origins.points[start])
            ends.append(leg.destinations.points[end])
            tonnes.append(table["tonnes"].to_numpy()[rows])
    if not tonnes:
        empty = pd.DataFrame({"tonnes": np.zeros(0), "km": np.zeros(0)})
        return _layer(empty, _nothing(inputs.layers["supply"], inputs.layers["sites"]))
    # All legs in one search, so that a stretch which two of them share is one feature.
    origins, start = np.unique(np.vstack(starts), axis=0, return_inverse=True)
    destinations, end = np.unique(np.vstack(ends), axis=0, return_inverse=True)
    routes = find_routes(
        inputs.roads, origins, destinations, route=transport.route, tortuosity=transport.tortuosity
    )
    loads = routes.loads(start.ravel(), end.ravel(), np.concatenate(tonnes))
    return loads[loads["on_road"]].drop(columns="on_road").rename(columns={"amount": "tonnes"})


def _catchments(tables: Tables, supply: Layer, sites: Layer) -> gpd.GeoDataFrame:
    """The parcels that feed each site, or the hull around it and its supply points."""
    flows = tables["flows"]
    feeds = flows.loc[flows["site_id"].notna(), ["supply_id", "site_id"]]
    if "depot_flows" in tables:
        onward = tables["depot_flows"][["depot_id", "feedstock", "site_id"]]
        via = flows.drop(columns="site_id").merge(onward, on=["depot_id", "feedstock"])
        feeds = pd.concat([feeds, via[["supply_id", "site_id"]]])
    sources = {
        site: _rows(supply, ids)
        for site, ids in feeds.drop_duplicates().groupby("site_id")["supply_id"]
    }
    fed = tables["sites"][tables["sites"]["id"].isin(list(sources))]
    table = pd.DataFrame({"site_id": fed["id"], "tonnes": fed["intake_t"]})
    table["supply_points"] = np.array([len(sources[site]) for site in fed["id"]], dtype=int)
    if supply.geometry is None or supply.points is None or sites.points is None:
        return _layer(table, None)
    crs = local_crs(supply.points)
    shapes = supply.geometry.to_crs(crs).make_valid().to_numpy()
    gates = gpd.GeoSeries.from_xy(*sites.points.T, crs=WGS84).to_crs(crs).to_numpy()
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    spacing_m = np.median(KDTree(centres).query(centres, k=2)[0][:, 1])
    areas = []
    for row, site in fed["id"].items():
        own = shapes[sources[site]]
        if (shapely.area(own) > 0).all():
            areas.append(shapely.union_all(own))
        else:
            hull = shapely.GeometryCollection([gates[row], *own]).convex_hull
            areas.append(hull.buffer(np.clip(spacing_m / 2, 100, 4000), quad_segs=6))
    outlines = gpd.GeoSeries(areas, crs=crs)
    table["area_km2"] = outlines.area.to_numpy() / 1e6
    # Like the routes, an outline runs on past the 180th meridian; it is cut when it is written.
    west = np.array([centre(supply.points)[0] - 180, -180])
    return _layer(
        table,
        shapely.transform(
            outlines.to_crs(WGS84).to_numpy(), lambda xy: xy - (xy - west) // 360 * 360
        ),
    )
