"""Plants that stand already, as sites of their own after the candidates."""

from dataclasses import dataclass, fields, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.network.inputs.periods import read_storage
from geoplan.network.problem import Places, Storage
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Existing
from gisdata.errors import listing
from gisdata.geodesy import WGS84, geodesic_km
from gisdata.layers import Layer, read_layer
from gisdata.reading.names import fold

_PREFIX = "existing-"


@dataclass(frozen=True)
class SiteLayers:
    """The candidates, then the existing plants. No two of them share an id."""

    layer: Layer
    places: Places
    parts: list[Layer]
    """Each of the two that the study has, with its attributes."""
    given_ids: list[str]
    """As the study's files have them, and so as its distance tables do."""
    ambiguous: list[str]
    """Given ids that name both a candidate and an existing plant elsewhere."""


def existing_places(
    study: NetworkStudy, section: Existing, layer: Layer, monitor: Monitor
) -> Places:
    starts = [int(year) for year in study.phases] or [-1]
    if isinstance(section.closes, str):
        closes = layer.numbers(section.closes, key="existing.closes", minimum=0, empty=np.inf)
    else:
        closes = np.full(len(layer), np.inf if section.closes is None else section.closes)
    stands_until = np.searchsorted(starts, closes)
    if gone := [layer.names[i] for i in np.flatnonzero(stands_until == 0)]:
        monitor.warn(
            f"existing.closes is not after {starts[0]}, when the first phase starts, for "
            f"{listing(gone)}, so they play no part. It is a year, such as {starts[0] + 10}."
        )
    return Places(
        ids=layer.ids,
        fixed_cost=np.zeros(len(layer)),
        max_intake_t=np.full(len(layer), np.inf),
        forced=np.zeros(len(layer), bool),
        allowed=np.ones(len(layer), bool),
        stands_until=stands_until,
        cost_per_t=np.zeros(len(layer)),
        storage=read_storage("existing", section.storage, layer, monitor),
        max_open=None,
    )


def join_sites(layers: dict[str, Layer], places: dict[str, Places], monitor: Monitor) -> SiteLayers:
    if "sites" not in layers or "existing" not in layers:
        name = "sites" if "sites" in layers else "existing"
        return SiteLayers(layers[name], places[name], [layers[name]], layers[name].ids, [])
    new, given = layers["sites"], layers["existing"]
    old, taken = given, set(map(fold, new.ids))
    while taken.intersection(map(fold, old.ids)):
        old = replace(old, ids=[_PREFIX + id for id in old.ids])
    if old is not given:
        monitor.note(f"existing: [sites] has some of its ids, so they become {listing(old.ids, 3)}")
    joined = _joined(places["sites"], replace(places["existing"], ids=old.ids))
    return SiteLayers(
        _one_layer(new, old), joined, [new, old], new.ids + given.ids, _ambiguous(new, given)
    )


def _joined(first: Any, second: Any) -> Any:
    """A dataclass with the rows of both. What is not a row is the first's."""

    def join(one: Any, other: Any) -> Any:
        if isinstance(one, Storage):
            return _joined(one, other)
        if isinstance(one, np.ndarray):
            return np.append(one, other)
        return one + other if isinstance(one, list) else one

    names = [field.name for field in fields(first)]
    return replace(first, **{n: join(getattr(first, n), getattr(second, n)) for n in names})


def _one_layer(new: Layer, old: Layer) -> Layer:
    frame = pd.DataFrame({"id": new.ids + old.ids})
    if labelled := bool(new.labels or old.labels):
        frame["label"] = (new.labels or new.ids) + (old.labels or old.ids)
    source = f"{new.source} and {old.source}"
    if new.points is None or old.points is None:
        source = (new if new.points is None else old).source
    else:
        points = gpd.points_from_xy(*np.vstack([new.points, old.points]).T)
        frame = gpd.GeoDataFrame(frame, geometry=points, crs=WGS84)
    label = "label" if labelled else None
    # Each layer has had its warnings already.
    layer = read_layer(frame, name="sites", id="id", label=label, warn=lambda _: None)
    return replace(layer, source=source)


def _ambiguous(new: Layer, old: Layer) -> list[str]:
    shared = [(new.index(id), i) for i, id in enumerate(old.ids) if new.index(id) is not None]
    if new.points is None or old.points is None:
        return [old.ids[i] for _, i in shared]
    return [old.ids[i] for j, i in shared if geodesic_km(new.points[j], old.points[i]) > 0.5]
