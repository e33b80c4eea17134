"""Roads from a layer of lines, and the study's filter, which reads any ways as such a table."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gisdata.errors import InputError, Problem, Warn, counted, listing
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.layers import read_features
from gisdata.reading.filters import matching_rows
from gisdata.reading.records import Records
from gisdata.reading.table import Request, table_from_frame
from gisdata.roads.rail_water import DAMS
from gisdata.roads.rules import FERRY_ROUTES, RoadRules
from gisdata.roads.segments import distinct, place_keys
from gisdata.roads.tags import FERRY_KEYS, STATED_SPEED, is_way_key, way_tags
from gisdata.roads.ways import DIRECTIONS, Tags, Ways, number_tags, tidy

# Geofabrik's name for the class, and names as a Shapefile cuts them.
_LONG_KEYS = (
    *("motor_vehicle", "maxweightrating", "maxgcweight", "maxaxleload", "intermittent"),
    *("hgv:conditional", "access:conditional", "vehicle:conditional", "maxweight:conditional"),
)
_ALIASES = {"fclass": "highway"} | {key[:10].replace(":", "_"): key for key in _LONG_KEYS}
_UNDERSCORED = re.compile(r"motor_vehicle|hgv_articulated|traffic_mode|[^_:]+")
_TAG_OF_SETTING = {"oneway": "oneway", "speed_kmh": STATED_SPEED, "class": "highway"}
# GDAL's OpenStreetMap driver, and so QGIS, packs most tags into this one column.
_PACKED = "other_tags"
_PACKED_TAG = re.compile(r'"([^"]+)"\s*(?:=>|:)\s*"((?:[^"\\]|\\.)*)"')
_DIRECTION_NAME = re.compile(
    r"one.?way|(?<![a-z])(dir|sens|flow)(?![a-z])|direc|traf.*dir|richt|einbahn|sentido|senso"
)
_COMPASS = re.compile(r"[nsew]{1,2}b?|(north|south|east|west).*")
_MOST_DIRECTIONS = 6


def layer_ways(source: Any, rules: RoadRules, place: str, warn: Warn) -> Ways:
    """Ways from a file or a GeoDataFrame of lines, joined wherever they share a vertex."""
    features = read_features(
        source,
        name=rules.section,
        layer=rules.layer,
        crs=rules.crs,
        encoding=rules.encoding,
        warn=warn,
    )
    ids, steps = np.arange(1, len(features) + 1), [f"{counted(len(features), 'feature')} read"]
    dams = _dams(features)
    if rules.filter:
        kept = matching(_with_packed(features, rules), ids, "feature", rules, place, warn)
        features, ids = features[kept], ids[kept]
        steps.append(f"{len(ids):,} kept by the filter")
    lines, row = _lines(features.geometry.to_numpy(), place, warn)
    points, way = shapely.get_coordinates(lines, return_index=True)
    first, vertex = distinct(place_keys(points))
    columns = _tag_columns(features, rules, place, warn)
    steps += [f"{key} from '{columns[_TAG_OF_SETTING[key]]}'" for key in rules.columns]
    kind, tags = _tags(features, columns)
    _warn_of_directions(features, columns, tags, rules, place, warn)
    return Ways(
        points=points[first],
        vertex=vertex,
        way=way,
        kind=kind[row],
        tags=tags,
        ids=ids[row],
        word="feature",
        is_layer=True,
        dams=dams,
        steps=steps,
    )


def _lines(geometries: Any, place: str, warn: Warn) -> tuple[Any, Ints]:
    """The single lines, and the row that each came from."""
    parts, row = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, parent = shapely.get_parts(parts, return_index=True)
        row = row[parent]
    is_line = (shapely.get_dimensions(parts) == 1) & ~shapely.is_empty(parts)
    if not is_line.any():
        remedy = "Give the roads as lines, and name their layer if the file holds several"
        raise InputError(Problem(place, "The layer holds no lines", remedy))
    if others := len(geometries) - len(np.unique(row[is_line])):
        warn(f"{place}: features that are not lines were left out ({others:,}).")
    return parts[is_line], row[is_line]


def _dams(features: Any) -> Floats:
    """The straight stretches of the dams and weirs. One that is a point has no length."""
    names = _by_name(features)
    if (column := names.get("waterway", names.get("fclass"))) is None:
        return np.empty((0, 2, 2))
    shapes = shapely.get_parts(features.geometry.to_numpy()[features[column].isin(DAMS).to_numpy()])
    points, shape = shapely.get_coordinates(shapes, return_index=True)
    following = np.arange(len(shape)) + np.append(shape[1:] == shape[:-1], False)[: len(shape)]
    return np.stack([points, points[following]], axis=1)


def _by_name(features: Any) -> dict[str, str]:
    names = {str(name).strip().lower(): name for name in features.columns}
    # Other programs pack the tags too. But any layer may have a column that is called `tags`.
    for other in ("all_tags", "tags"):
        if other in names and _PACKED not in names and (other != "tags" or "highway" in names):
            names[_PACKED] = names.pop(other)
    return names


def _tag_of(name: str) -> str | None:
    """The tag that a column holds. Many formats write an underscore for a colon."""
    if name in FERRY_KEYS or name == _PACKED or is_way_key(name):
        return name
    key = ":".join(_UNDERSCORED.findall(name))
    return key if is_way_key(key) and not name.endswith(("_", ":")) else None


def _with_packed(features: Any, rules: RoadRules) -> Any:
    """With a column for each packed tag that the filter reads."""
    columns = _by_name(features)
    if _PACKED not in columns:
        return features
    packed = features[columns[_PACKED]].astype("string")
    found = {
        key: packed.str.extract(rf'(?i)"{re.escape(key)}"\s*(?:=>|:)\s*"([^"]*)"', expand=False)
        for key in rules.filter_keys()
        if key not in columns
    }
    return features.assign(**{key: cells for key, cells in found.items() if cells.notna().any()})


def _tag_columns(features: Any, rules: RoadRules, place: str, warn: Warn) -> dict[str, str]:
    """The column that holds each tag."""
    names = _by_name(features)
    plain = {name.replace(":", "_"): column for name, column in names.items()}
    columns = {_ALIASES[name]: column for name, column in plain.items() if name in _ALIASES}
    columns |= {key: column for name, column in names.items() if (key := _tag_of(name))}
    table = table_from_frame(features.iloc[:0], place, Request(rules.section, warn))
    for setting, name in rules.columns.items():
        column = table.column(name, f"{rules.section}.columns.{setting}")
        columns = {key: other for key, other in columns.items() if other != column}
        columns[_TAG_OF_SETTING[setting]] = column
    return columns


def _tags(features: Any, columns: dict[str, str]) -> tuple[Ints, list[Tags]]:
    if not columns:
        return np.zeros(len(features), dtype=np.intp), [()]
    cells = {key: features[column] for key, column in columns.items()}
    # A road's route number or duration would make every row a kind of its own.
    is_ferry = np.zeros(len(features), dtype=bool)
    if FERRY_KEYS & cells.keys():
        for key in {"route", "highway"} & cells.keys():
            is_ferry |= cells[key].astype(str).str.strip().str.lower().isin(FERRY_ROUTES).to_numpy()
        if _PACKED in cells:
            is_ferry |= cells[_PACKED].astype(str).str.contains('"route"', na=False).to_numpy()
    cells |= {key: cells[key].astype(object).where(is_ferry) for key in FERRY_KEYS & cells.keys()}
    # A cell may hold a list, which cannot be hashed.
    first, kind = distinct(
        *((c.map(str) if c.dtype == object else c).factorize()[0] for c in cells.values())
    )
    rows = zip(*(column.iloc[first].tolist() for column in cells.values()), strict=True)
    same, tags = number_tags(_unpacked(dict(zip(cells, row, strict=True))) for row in rows)
    return same[kind], tags


def _unpacked(row: dict[str, object]) -> Tags:
    if _PACKED not in row:
        return tidy(row.items())
    packed = way_tags(_PACKED_TAG.findall(str(row.pop(_PACKED))))
    unpacked = tidy((key, value.replace("\\", "")) for key, value in packed)
    # Such a layer holds fences and power lines too.
    return tuple({"highway": "no", **dict(unpacked), **dict(tidy(row.items()))}.items())


def _warn_of_directions(
    features: Any, columns: dict[str, str], tags: list[Tags], rules: RoadRules, place: str,
    warn: Warn,
) -> None:  # fmt: skip
    values = {dict(each).get("oneway") for each in tags} - {None}
    name = columns.get("oneway", "oneway")
    if values & {"t", "f"} and not values & {"b", "h"} and "fclass" not in _by_name(features):
        warn(
            f"{place}: {name} was read as Geofabrik writes it: F along the line and T against it. "
            "If they mean false and true, write no and yes."
        )
    if "n" in values and values & {"ft", "tf"}:
        warn(
            f"{place}: N in {name} was read as open both ways. If it means no travel, as in "
            f'ArcGIS, set {rules.section}.filter = {{ {name} = {{ not = "N" }} }}.'
        )
    if values or "oneway" in rules.columns:
        return
    for column in features.columns.difference([*columns.values(), features.geometry.name]):
        if found := _directions_in(str(column), features[column]):
            warn(
                f"{place}: the column '{column}' looks like directions of travel "
                f"({listing(found)}), and is not used, so its one-way roads are driven both ways. "
                f'To use it, set {rules.section}.columns.oneway = "{column}".'
            )


def _directions_in(name: str, cells: Any) -> list[str]:
    """The column's values, if its name or the values themselves suggest one-way roads."""
    if cells.iloc[:200].astype(str).nunique() > _MOST_DIRECTIONS + 2:
        return []
    written = {text: cell for cell in cells.astype(str).unique() for _, text in tidy([("", cell)])}
    values = written.keys() - {"none"}
    if len(values) > _MOST_DIRECTIONS or all(DIRECTIONS.get(v) == (True, True) for v in values):
        return []
    if _DIRECTION_NAME.search(name.lower()):
        is_likely = not all(map(_COMPASS.fullmatch, values))
    else:
        is_telling = bool(values & {"ft", "tf"}) or ("b" in values and bool(values & {"f", "t"}))
        is_likely = is_telling and values <= DIRECTIONS.keys()
    return sorted(written[value] for value in values) if is_likely else []


def matching(
    frame: pd.DataFrame, ids: Ints, word: str, rules: RoadRules, place: str, warn: Warn
) -> Flags:
    """The rows that pass. Messages call each row by its `word` and its number in `ids`."""

    def warn_unless_of_blanks(message: str) -> None:
        # Most lines lack most tags, and a layer of lines is no pivot table.
        if "the value above" not in message:
            warn(message)

    table = table_from_frame(frame, place, Request(rules.section, warn_unless_of_blanks))
    return matching_rows(Records.stack([replace(table, rows=ids, row_word=word)]), rules.filter)


def filtered_ways(ways: Ways, rules: RoadRules, place: str, warn: Warn) -> Ways:
    """The ways whose tags pass."""
    frame = pd.DataFrame([dict(tags) for tags in ways.tags], dtype=object).iloc[ways.kind]
    kept = matching(frame, ways.ids, ways.word, rules, place, warn)
    return replace(ways.select(kept), steps=[*ways.steps, f"{kept.sum():,} kept by the filter"])
