"""Puts a plan's tables on the map."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan.core.story import VIEW
from geoplan.domain.haulage import trips_per_day
from geoplan.network.inputs import Inputs
from geoplan.network.inputs.tariffs import FEEDSTOCK_LEGS, unit_price
from geoplan.network.inputs.trips import Trips
from geoplan.network.problem import POWER, LegName
from geoplan.network.results.rows import Tables
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import WGS84, Floats, Ints, centre, local_crs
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


def place(tables: Tables, inputs: Inputs) -> dict[str, gpd.GeoDataFrame]:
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
    layers["road_loads"] = road_loads(tables, inputs)
    layers["catchments"] = catchments(tables, inputs)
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
    for _, trips, rows, start, end in _travellers(name, table, inputs):
        placed.append(_is_placed(trips.origins, trips.destinations))
        if placed[-1]:
            pairs, pair = np.unique([start, end], axis=1, return_inverse=True)
            shapes[rows] = np.asarray(trips.lines(*pairs))[pair.ravel()]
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
) -> Iterator[tuple[LegName, Trips, Ints, Ints, Ints]]:
    """Each leg and set of trips that the layer may show, the rows that use it, and their ends."""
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
        yield leg, trips, rows, origins, _rows(trips.destinations, end.iloc[rows])


def road_loads(tables: Tables, inputs: Inputs) -> gpd.GeoDataFrame:
    """Biomass on the roads of `[transport]`. Products, whose units differ, are left out.

    If the tables hold several views, so does the layer.
    """
    study, has_views = inputs.years.variants[""], VIEW in tables["flows"]
    legs = [(leg, good) for leg, good in inputs.trips if leg in FEEDSTOCK_LEGS]
    has_trucks = any(unit_price(study, *leg).truck for leg in legs)
    names = ["tonnes", *["truck_trips_per_day"] * has_trucks]
    columns = [*[VIEW] * has_views, *names, "km"]
    if not (drives := list(_drives(tables, inputs, study))):
        placed = _is_placed(inputs.layers["supply"], inputs.layers["sites"])
        return _layer(pd.DataFrame(columns=columns, dtype=float), [] if placed else None)
    # All legs and views in one search, so that a stretch which two of them share is one feature.
    starts, ends, view, figures = (np.concatenate(part) for part in zip(*drives, strict=True))
    origins, start = np.unique(starts, axis=0, return_inverse=True)
    destinations, end = np.unique(ends, axis=0, return_inverse=True)
    pairs, pair = np.unique([start.ravel(), end.ravel()], axis=1, return_inverse=True)
    sums = np.zeros((pairs.shape[1], view.max() + 1, figures.shape[1]))
    np.add.at(sums, (pair.ravel(), view), figures)
    transport = study.transport
    routes = find_routes(
        inputs.roads, origins, destinations, route=transport.route, tortuosity=transport.tortuosity
    )
    each = {f"{name} {v}": sums[:, v, n] for v in set(view) for n, name in enumerate(names)}
    loads = routes.loads(pairs[0], pairs[1], sums[..., 0].sum(axis=1), **each).query("on_road")
    parts = [
        loads[["km", "geometry"]].assign(**{VIEW: v}, **{n: loads[f"{n} {v}"] for n in names})
        for v in np.unique(view)
    ]
    return pd.concat(parts).query("tonnes != 0")[[*columns, "geometry"]]


def _drives(
    tables: Tables, inputs: Inputs, study: NetworkStudy
) -> Iterator[tuple[Floats, Floats, Ints, Floats]]:
    """The start, the end, the view, and the tonnes and truck trips, of each drive on the roads."""
    for name in (name for name in ("flows", "depot_flows") if name in tables):
        for leg, trips, rows, start, end in _travellers(name, tables[name], inputs):
            if len(rows) and inputs.roads is not None and trips.roads is inputs.roads:
                drives = trips.road_parts(start, end)
                hauls = tables[name].iloc[rows[drives.trip]]
                view = hauls[VIEW].to_numpy() if VIEW in hauls else np.zeros(len(hauls), int)
                figures = np.column_stack([hauls["tonnes"], _truck_trips(study, leg, hauls)])
                yield drives.starts, drives.ends, view, figures


def _truck_trips(study: NetworkStudy, leg: LegName, hauls: pd.DataFrame) -> Floats:
    """With the load that the haul's cost assumes. It is NaN where the leg has no truck."""
    trips, tonnes = np.full(len(hauls), np.nan), hauls["tonnes"].to_numpy()
    for good, name in enumerate(study.feedstocks):
        price, own = unit_price(study, leg, good), (hauls["feedstock"] == name).to_numpy(bool)
        if price.truck:
            trips[own] = trips_per_day(price.truck, price.density_t_per_m3, tonnes[own])
    return trips


def catchments(tables: Tables, inputs: Inputs) -> gpd.GeoDataFrame:
    """The parcels that feed each site, or the hull around it and its supply points.

    If the tables hold several views, so does the layer.
    """
    supply, sites, flows = inputs.layers["supply"], inputs.layers["sites"], tables["flows"]
    view = [VIEW] * (VIEW in flows)
    keys = [*view, "site_id"]
    feeds = flows.loc[flows["site_id"].notna(), [*keys, "supply_id"]]
    if "depot_flows" in tables:
        onward = tables["depot_flows"][[*keys, "depot_id", "feedstock"]]
        via = flows.drop(columns="site_id").merge(onward, on=[*view, "depot_id", "feedstock"])
        feeds = pd.concat([feeds, via[[*keys, "supply_id"]]])
    feeds = feeds.drop_duplicates()
    feeds["sources"] = _rows(supply, feeds["supply_id"])
    table = tables["sites"].filter([*keys, "site_label", "intake_t"])
    table = table.merge(feeds.groupby(keys, as_index=False)["sources"].agg(tuple), on=keys)
    table, sources = table.rename(columns={"intake_t": "tonnes"}), table["sources"]
    table["supply_points"] = np.array([len(own) for own in table.pop("sources")], dtype=int)
    if supply.geometry is None or supply.points is None or sites.points is None:
        return _layer(table, None)
    crs = local_crs(supply.points)
    shapes = supply.geometry.to_crs(crs).make_valid().to_numpy()
    gates = gpd.GeoSeries.from_xy(*sites.points.T, crs=WGS84).to_crs(crs).to_numpy()
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    spacing_m = np.median(KDTree(centres).query(centres, k=2)[0][:, 1])

    @cache  # a site has the same sources in many views
    def area(site: int, rows: tuple[int, ...]) -> shapely.Geometry:
        own = shapes[list(rows)]
        if (shapely.area(own) > 0).all():
            return shapely.union_all(own)
        hull = shapely.GeometryCollection([gates[site], *own]).convex_hull
        return hull.buffer(np.clip(spacing_m / 2, 100, 4000), quad_segs=6)

    areas = list(map(area, _rows(sites, table["site_id"]), sources))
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
