"""Plants that stand already, as sites of their own after the candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.network.inputs.periods import read_each_year, read_storage
from geoplan.network.inputs.plant_checks import check_plant
from geoplan.network.inputs.plants import standing_plants
from geoplan.network.inputs.recipes import Goods
from geoplan.network.problem import Places, Plants, concatenated
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import RATING_KEYS, Conversion, Existing, Plant, check_rating
from geoplan.network.schema.years import Years
from geoplan.study.layers import column, quantity
from gisdata.errors import Problems, counted, listing
from gisdata.geodesy import WGS84, Floats, geodesic_km
from gisdata.layers import Layer, read_layer
from gisdata.reading.names import fold

_PREFIX = "existing-"
_INHERITED = [key for key in Plant.model_fields if key in Existing.model_fields]
_QUANTITIES = [key for key in _INHERITED if key not in Conversion.model_fields]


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


def read_existing(
    layer: Layer, years: Years, monitor: Monitor
) -> tuple[Places, Plants, dict[str, list[Plant]]]:
    """Their sites, their arrays, and for each variant of the study their figures one by one."""
    problems, kinds = Problems(), dict[int, list[Plant]]()

    def read_plants(study: NetworkStudy, log: Monitor) -> Plants:
        kinds[id(study)] = _each_plant(layer, study, log)
        return standing_plants(study, kinds[id(study)])

    with problems.gather():
        plants = read_each_year(years, monitor, read_plants, "existing", "plants")
    with problems.gather():
        places = read_each_year(years, monitor, partial(_places, layer), "existing")
    problems.raise_any()
    own = kinds[id(years.variants[""])]
    return places, plants, {name: kinds.get(id(one), own) for name, one in years.variants.items()}


def _each_plant(layer: Layer, study: NetworkStudy, monitor: Monitor) -> list[Plant]:
    """Each row as a plant, with the figures of its cells and of the size that it is like."""
    section, problems, plants = study.existing, Problems(), []
    assert section is not None
    given = section.model_fields_set if section.like else set(Existing.model_fields)
    keys = {key: getattr(section, key) for key in Conversion.model_fields if key in given}
    keys = {key: value for key, value in keys.items() if value is not None}
    columns = _read_columns(layer, section, given, monitor)
    for row, like in enumerate(_sizes_alike(layer, study, section)):
        cells = {key: float(values[row]) for key, values in columns.items()}
        own: dict[str, Any] = keys | {
            key: cell for key, cell in cells.items() if not np.isnan(cell)
        }
        plants.append(Plant.model_construct(**_inherited(like, own) | own))
        if section.like:
            try:
                check_rating(plants[-1])
                check_plant(Goods(study), "existing", plants[-1], problems)
            except ValueError as error:
                fault, _, remedy = str(error).rpartition(". ")
                problems.add(layer.place(row), fault, f"{remedy}, or name a size in {section.like}")
    problems.raise_any()
    for key, unit in (("capacity_mw", "MW"), ("capacity_t", "t a year")):
        if capacities := [one for plant in plants if (one := getattr(plant, key)) is not None]:
            monitor.note(f"existing plants: {sum(capacities):,.2f} {unit} in all")
    return plants


def _read_columns(
    layer: Layer, section: Existing, given: set[str], monitor: Monitor
) -> dict[str, Floats]:
    """With `like`, an empty cell is NaN."""
    problems, columns = Problems(), {}
    for key in (key for key in _QUANTITIES if key in given and getattr(section, key) is not None):
        value, dotted, signed = getattr(section, key), f"existing.{key}", key == "co2_kg_per_t"
        most = 1 if key in ("efficiency", "min_load") else None
        with problems.gather():
            if section.like and isinstance(value, str):
                least = None if signed else 0
                columns[key] = column(
                    layer, value, dotted, monitor, minimum=least, maximum=most, empty=np.nan
                )
            else:
                columns[key] = quantity(layer, value, dotted, monitor, maximum=most, signed=signed)
    problems.raise_any()
    if isinstance(section.efficiency, str):
        remedy = "Give the power made as a share of the fuel's heating value, such as 0.25"
        layer.refuse(columns["efficiency"] == 0, section.efficiency, "{} is no efficiency", remedy)
    return columns


def _sizes_alike(layer: Layer, study: NetworkStudy, section: Existing) -> list[Plant | None]:
    if section.like is None:
        return [None] * len(layer)
    sizes = {f"{t}.{s}": plant for t, own in study.plants.items() for s, plant in own.items()}
    folded = {fold(name): plant for name, plant in sizes.items()}
    names = layer.texts(section.like, key="existing.like")
    found = [sizes.get(name) or folded.get(fold(name)) for name in names]
    unknown = [bool(name) and plant is None for name, plant in zip(names, found, strict=True)]
    remedy = f"Write one of {listing(sizes)}" if sizes else "Add that size to [plants]"
    layer.refuse(np.array(unknown), section.like, "{} is no size in [plants]", remedy)
    return found


def _inherited(like: Plant | None, own: Mapping[str, object]) -> dict[str, Any]:
    """What a plant takes from a size. A rating of another kind replaces that of the size."""
    keys = {key: getattr(like, key) for key in _INHERITED} if like else {}
    if own.keys() & {"capacity_mw", "capacity_t", "capacity_of"}:
        kept = {"capacity_per_year"} if "capacity_of" in own else set()
        keys = {key: one for key, one in keys.items() if key not in {*RATING_KEYS} - kept}
    return keys


def _places(layer: Layer, study: NetworkStudy, monitor: Monitor) -> Places:
    section, starts, none = study.existing, [*map(int, study.phases)] or [-1], np.zeros(len(layer))
    assert section is not None

    def year(key: str, otherwise: float) -> Floats:
        if isinstance(value := getattr(section, key), str):
            return column(layer, value, f"existing.{key}", monitor, minimum=0, empty=otherwise)
        return np.full(len(layer), otherwise if value is None else value)

    opens, closes = year("opens", -np.inf), year("closes", np.inf)
    fault, remedy = "the plant opens no earlier than it closes", "Correct one of the two years"
    layer.refuse(opens >= closes, None, fault, remedy)
    if study.phases:
        _warn_of_dates(layer, study, opens, closes, monitor)
    may_close = np.full(len(layer), section.may_close is True)
    if isinstance(section.may_close, str):
        may_close = layer.flags(section.may_close, key="existing.may_close")
    return Places(
        ids=layer.ids,
        fixed_cost=none[None, None],
        capital=none,
        cost_per_t=none[None, None],
        max_intake_t=none + np.inf,
        capacity_t=none + np.inf,
        forced=none > 0,
        allowed=none == 0,
        stands_from=np.searchsorted(starts, opens),
        stands_until=np.searchsorted(starts, closes),
        may_close=may_close,
        storage=read_storage("existing", section.storage, layer, monitor),
        max_open=None,
    )


def _warn_of_dates(
    layer: Layer, study: NetworkStudy, opens: Floats, closes: Floats, monitor: Monitor
) -> None:
    """A plant stands for whole phases, so a date within a phase moves to the phase's end."""
    starts = [*map(int, study.phases)]
    edges = np.array([*starts, starts[-1] + ([*study.phases.values()][-1].years or 0)])
    first, last = np.searchsorted(starts, opens), np.searchsorted(starts, closes)
    if gone := [layer.names[i] for i in np.flatnonzero(last == 0)]:
        monitor.warn(
            f"existing.closes is not after {starts[0]}, when the first phase starts, for "
            f"{listing(gone)}, so they play no part. It is a year, such as {starts[0] + 10}."
        )
    if late := [
        f"{layer.names[i]} for {counted(int(edges[last[i]] - closes[i]), 'year')} after it closes "
        f"in {closes[i]:g}"
        for i in np.flatnonzero((first < last) & (edges[last] - closes >= 1))
    ]:
        monitor.warn(
            "existing.closes falls within a phase, and a plant stands until its phase ends. So the "
            f"plan may count on {listing(late)}. Start a phase in that year to replace it in time.",
            serious=True,
        )
    if waiting := [
        f"{layer.names[i]} opens in {opens[i]:g} and "
        + (f"counts from {edges[first[i]]}" if first[i] < last[i] else "plays no part")
        for i in np.flatnonzero((first > 0) & (edges[first] != opens) | (first == len(starts)))
    ]:
        monitor.warn(
            "existing.opens is not the first year of a phase, and a plant stands for whole phases. "
            f"So {listing(waiting)}. Start a phase in that year to count it from then."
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
    joined = concatenated([places["sites"], replace(places["existing"], ids=old.ids)], "place")
    return SiteLayers(
        _one_layer(new, old), joined, [new, old], new.ids + given.ids, _ambiguous(new, given)
    )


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
