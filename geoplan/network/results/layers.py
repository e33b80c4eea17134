"""Puts a plan's tables on the map."""

from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan.domain.haulage import Transport
from geoplan.network.inputs import Inputs
from geoplan.network.inputs.trips import Trips
from geoplan.network.problem import POWER, LegName
from geoplan.network.results.rows import Tables
from gisdata.geodesy import WGS84, Ints, centre, local_crs
from gisdata.layers import Layer
from gisdata.reading.names import fold
from gisdata.roads import find_routes

# The legs that the rows of each table travel, with the columns that name their two ends.
_LEGS: dict[str, dict[LegName, tuple[str, str]]] = {
    "flows": {"direct": ("supply_id", "site_id"), "inbound": ("supply_id", "depot_id")},
    "depot_flows": {"onward": ("depot_id", "site_id")},
    "deliveries": {"delivery": ("site_id", "market_id")},
    "product_flows": {"delivery": ("site_id", "market_id"), "transfer": ("site_id", "to_site_id")},
    "connections": {"delivery": ("from_id", "to_id"), "transfer": ("from_id", "to_id")},
}


def place(tables: Tables, inputs: Inputs, transport: Transport) -> dict[str, gpd.GeoDataFrame]:
    """Every layer of the plan. Where the study gave no coordinates, geometries are empty cells."""
    given, sites = inputs.layers, inputs.layers["sites"]
    products = [layer for name, layer in given.items() if name.startswith("products.")]
    layers = {"plants": _plants(tables["plants"], inputs)}
    for name in ("flows", "deliveries"):
        layers[name] = lines(name, tables[name], inputs)
    for name, parts in (
        ("supply", [given["supply"]]),
        ("sites", inputs.site_layers),
        ("markets", [given["markets"]] if "markets" in given else []),
        ("depots", [given["depots"]] if "depots" in given else []),
        ("product_markets", products),
        ("terminals", [layer for name, layer in given.items() if name.startswith("modes.")]),
    ):
        if name in tables:
            layers[name] = _places(tables[name], parts, sites)
    for name in ("depot_flows", "product_flows", "connections"):
        if name in tables:
            layers[name] = lines(name, tables[name], inputs)
    layers["road_loads"] = _road_loads(tables, inputs, transport)
    layers["catchments"] = _catchments(tables, given["supply"], sites)
    for kind in ("front", "alternative"):
        if (name := f"{kind}_plants") in tables:
            layers[name] = at_sites(tables[name], inputs)
        if (name := f"{kind}_connections") in tables:
            layers[name] = lines("connections", tables[name], inputs)
    return layers


def at_sites(table: pd.DataFrame, inputs: Inputs) -> gpd.GeoDataFrame:
    sites = inputs.layers["sites"]
    at = _rows(sites, table["site_id"])
    return _layer(table, None if sites.points is None else shapely.points(sites.points[at]))


def lines(name: str, table: pd.DataFrame, inputs: Inputs) -> gpd.GeoDataFrame:
    """A table shaped like the layer `name`, along the ways that it travels."""
    shapes, placed = np.full(len(table), None), []
    for trips, rows, start, end in _travellers(name, table, inputs):
        placed.append(_is_placed(trips.origins, trips.destinations))
        if placed[-1]:
            shapes[rows] = trips.lines(start, end)
    return _layer(table, shapes if any(placed or [_is_placed(inputs.layers["sites"])]) else None)


def _layer(table: pd.DataFrame, shapes: Any) -> gpd.GeoDataFrame:
    cells = np.full(len(table), None) if shapes is None else np.asarray(shapes, dtype=object)
    geometry = gpd.array.from_shapely(cells, crs=None if shapes is None else WGS84)
    return gpd.GeoDataFrame(table.assign(geometry=geometry))


def _is_placed(*layers: Layer) -> bool:
    return all(layer.points is not None for layer in layers)


def _rows(layer: Layer, ids: pd.Series) -> Ints:
    return np.asarray(pd.Index(layer.ids).get_indexer(ids.to_numpy(dtype=object)))


def own_ids(table: pd.DataFrame) -> pd.DataFrame:
    """A table of places, whose first column becomes `id`, and any label `label`."""
    kind = str(table.columns[0]).removesuffix("_id")
    return table.rename(columns={f"{kind}_id": "id", f"{kind}_label": "label"})


def _places(table: pd.DataFrame, parts: list[Layer], sites: Layer) -> gpd.GeoDataFrame:
    """A table with a row for each feature of the layers, with their attributes and shapes."""
    table = own_ids(table)
    if not parts:
        return _layer(table, [] if _is_placed(sites) else None)
    figures = {name: cells for name, cells in table.items() if name != "id"}
    if len(parts) == 1 and parts[0].geometry is not None:
        return parts[0].to_frame(figures)
    frame = _with_attributes(table.drop(columns="id"), parts)
    return _layer(frame, _shapes(parts))


def _with_attributes(figures: pd.DataFrame, parts: list[Layer]) -> pd.DataFrame:
    frames, spelling, start = [], dict[str, str](), 0
    for part in parts:
        own = figures.iloc[start : (start := start + len(part))]
        frame = pd.DataFrame(part.to_frame(dict(own.items()))).drop(
            columns="geometry", errors="ignore"
        )
        # A GeoPackage cannot hold both `Name` and `NAME`.
        frames.append(frame.rename(columns={c: spelling.setdefault(fold(c), c) for c in frame}))
    return pd.concat(frames, ignore_index=True)


def _shapes(parts: list[Layer]) -> Any:
    """The layers' own shapes, or a point on each where they are of different kinds."""
    placed = [part.geometry.to_numpy() for part in parts if part.geometry is not None]
    if not placed:
        return None
    alike = len({shapely.get_dimensions(shapes).max() for shapes in placed}) == 1

    def shapes(part: Layer) -> Any:
        if part.geometry is None or part.points is None:
            return np.full(len(part), None)
        return part.geometry.to_numpy() if alike else shapely.points(part.points)

    return np.concatenate([shapes(part) for part in parts])


def _plants(plants: pd.DataFrame, inputs: Inputs) -> gpd.GeoDataFrame:
    sites = inputs.layers["sites"]
    taken = pd.DataFrame(0.0, range(len(sites)), [*plants, *(["label"] if sites.labels else [])])
    attributes = _with_attributes(taken, inputs.site_layers).drop(columns=["id", *taken])
    attributes = attributes.iloc[_rows(sites, plants["site_id"])].set_axis(plants.index)
    return at_sites(pd.concat([plants, attributes], axis=1), inputs)


def _travellers(
    name: str, table: pd.DataFrame, inputs: Inputs
) -> Iterator[tuple[Trips, Ints, Ints, Ints]]:
    """Each set of trips that the layer may show, the rows that use it, and their two ends."""
    problem, column = inputs.problem, "feedstock" if "feedstock" in table else "product"
    names = problem.feedstocks.names if column == "feedstock" else problem.products.names
    goods: dict[tuple[LegName, Trips], list[str]] = {}
    for (leg, good), trips in inputs.trips.items():
        is_shown = {"deliveries": good == POWER, "product_flows": good != POWER}.get(name, True)
        if leg in _LEGS[name] and is_shown:
            goods.setdefault((leg, trips), []).append(names[good])
    for (leg, trips), own in goods.items():
        start, end = (table[column] for column in _LEGS[name][leg])
        travels = end.notna()
        if column in table:
            travels &= table[column].isin(own)
        if "to_kind" in table:
            travels &= table["to_kind"] == ("site" if leg == "transfer" else "market")
        rows = np.flatnonzero(travels)
        origins = _rows(trips.origins, start.iloc[rows])
        yield trips, rows, origins, _rows(trips.destinations, end.iloc[rows])


def _road_loads(tables: Tables, inputs: Inputs, transport: Transport) -> gpd.GeoDataFrame:
    """Biomass on the roads of `[transport]`. Products, whose units differ, are left out."""
    starts, ends, tonnes = [], [], []
    for name in (name for name in ("flows", "depot_flows") if name in tables):
        for trips, rows, start, end in _travellers(name, tables[name], inputs):
            if len(rows) and inputs.roads is not None and trips.roads is inputs.roads:
                drives = trips.road_parts(start, end)
                starts.append(drives.starts)
                ends.append(drives.ends)
                tonnes.append(tables[name]["tonnes"].to_numpy()[rows[drives.trip]])
    if not tonnes:
        empty = pd.DataFrame({"tonnes": np.zeros(0), "km": np.zeros(0)})
        placed = _is_placed(inputs.layers["supply"], inputs.layers["sites"])
        return _layer(empty, [] if placed else None)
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
    fed = tables["sites"][tables["sites"]["site_id"].isin(list(sources))]
    table = fed.filter(["site_id", "site_label", "intake_t"]).rename(columns={"intake_t": "tonnes"})
    table["supply_points"] = np.array([len(sources[site]) for site in fed["site_id"]], dtype=int)
    if supply.geometry is None or supply.points is None or sites.points is None:
        return _layer(table, None)
    crs = local_crs(supply.points)
    shapes = supply.geometry.to_crs(crs).make_valid().to_numpy()
    gates = gpd.GeoSeries.from_xy(*sites.points.T, crs=WGS84).to_crs(crs).to_numpy()
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    spacing_m = np.median(KDTree(centres).query(centres, k=2)[0][:, 1])
    areas = []
    for row, site in fed["site_id"].items():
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
