"""Geometry from a table's columns: two coordinates, one "lat, lon" column, or WKT."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj import CRS

from gisdata.errors import InputError, Problem, Problems, Serious, listing
from gisdata.geodesy import Floats, geodesic_km
from gisdata.reading.names import as_text, quoted, words
from gisdata.reading.numbers import Cells, to_number
from gisdata.reading.projection import parse_crs
from gisdata.reading.table import Table

HEADER_HINTS = ("lat", "latitude", "lon", "lng", "longitude", "easting", "northing", "wkt")

_APART_KM = 0.1
_ROWS_COMPARED = 20_000

_LONGITUDE = frozenset({"lon", "long", "lng", "longitude", "longitud", "longitudine"})
_LATITUDE = frozenset({"lat", "latitude", "latitud", "latitudine"})
_X = frozenset({"x", "easting", "eastings", "xcoord"})
_Y = frozenset({"y", "northing", "northings", "ycoord"})
_FILLER = re.compile(r"deg|degrees|decimal|dd|dms|wgs|wgs84|84|m|e|n|point|coord|coordinate")
_PAIR_NAME = re.compile(r"lat\w*?(?:lon|lng)|(?P<reversed>(?:lon|lng)\w*?lat)|coord|gps|location")
WKT = re.compile(
    r"(?:SRID=(\d+);)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION) ?Z?M? ?\(", re.I
)

_PLAIN = re.compile(r"-?\d+\.\d+")
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\ ?(?P<sign>[+−–-])?
    (?P<degrees>{_PART})(?:\ ?(?:[°º˚:]|deg)\ ?|\ |(?![\d.,]))
    (?:(?P<minutes>{_PART})(?:\ ?['′’´:]\ ?|\ |(?![\d.,]))
    (?:(?P<seconds>{_PART})\ ?(?:["″”]|['′’´]{{2}})?\ ?)?)?
    (?P<after>[NSEW])?""",
    re.VERBOSE | re.IGNORECASE,
)
# In order of trust: a bare comma or a space may also stand inside one angle.
_SEPARATORS = (r" ?[;/] ?", r" ?, ", r"(?<=[NSEW]),? ?(?=.)", r",? ?(?<=.)(?=[NSEW].)", ",", " ")


@dataclass(frozen=True)
class Located:
    """A table with its shapes, if it has any, and the columns that they came from."""

    table: Table
    columns: tuple[str, ...] = ()
    is_wkt: bool = False


def locate(table: Table, x: str | None, y: str | None, crs: CRS | None) -> Located:
    """Columns that the user names come first, then the source's geometry, then likely columns."""
    if x is not None or y is not None:
        columns = _named_columns(table, x, y)
    elif table.shapes is not None:
        return Located(table)
    else:
        columns = _likely_columns(table)
        if all(table.is_blank(column).all() for column in columns):
            return Located(table)
    own_crs, is_wkt = None, bool(_wkt_kind(table, columns[0])) and len(columns) == 1
    shapes, filled = np.full(len(table), None, dtype=object), np.ones(len(table), bool)
    if table.request.keeps_unplaced:
        filled = np.array([any(cells) for cells in zip(*map(table.texts, columns), strict=True)])
        if not filled.any():
            return Located(table)
    if len(columns) == 2:
        shapes[filled] = _from_two_columns(table.take(filled), columns, crs)
    elif is_wkt:
        shapes, own_crs = _from_wkt(table, columns[0])
    else:
        shapes[filled] = _from_pairs(table.take(filled), columns[0])
    return Located(replace(table, shapes=shapes, crs=own_crs), columns, is_wkt)


def warn_of_other_places(table: Table, shapes: Cells, used: tuple[str, ...]) -> None:
    """Compare the points with any other columns of degrees, which may be finer or newer."""
    rows = np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    rows = rows[~shapely.is_empty(shapes[rows])]
    if not len(rows):
        return
    rows = rows[:: -(-len(rows) // _ROWS_COMPARED)]
    sample, points = table.take(rows), shapely.get_coordinates(shapes[rows])
    grids = _column_pairs(sample, _X, _Y, qualified=False)
    others = [
        *_column_pairs(sample, _LONGITUDE, _LATITUDE, qualified=False),
        *((c,) for c in sample.cells if _wkt_kind(sample, c) == "POINT"),
        *((c,) for c in sample.cells if _pair_name(c) and _holds_pairs(sample, c)),
        *grids,
    ]
    for columns in (columns for columns in others if columns != used):
        km = geodesic_km(points, _degrees(sample, columns))
        # Small numbers called x and y need not be degrees.
        if (km > _APART_KM).any() and (columns not in grids or np.nanmedian(km) < 50):
            key, names = table.request.key, " and ".join(map(quoted, columns))
            remedy = f"Name the columns to use in {key('x')} and {key('y')}"
            if len(columns) == 1:
                remedy = f'To use that column, set {key("x")} = "{columns[0]}"'
            table.request.warn(
                Serious(
                    f"{table.source}: the places come from "
                    f"{' and '.join(map(quoted, used)) or 'its geometry'}, which disagree with "
                    f"{names} by up to {np.nanmax(km):,.1f} km, in "
                    f"{sample.name_rows(km > _APART_KM)}. {remedy}."
                )
            )


def _degrees(table: Table, columns: tuple[str, ...]) -> Floats:
    """Longitude and latitude, NaN where the cells give none."""
    if len(columns) == 2:
        points = np.array([[parse_angle(cell)[0] for cell in table.values(c)] for c in columns]).T
    elif _wkt_kind(table, columns[0]):
        texts = [text.rpartition(";")[2] or None for text in table.texts(columns[0])]
        points = shapely.bounds(
            shapely.from_wkt(np.array(texts, dtype=object), on_invalid="ignore")
        )[:, :2]
    else:
        name = _pair_name(columns[0])
        first = bool(name and name["reversed"])
        points = np.array([parse_pair(t, longitude_first=first) for t in table.texts(columns[0])])
    fits = np.asarray((abs(points) <= (360, 90)).all(axis=1) & points.any(axis=1))
    return np.where(fits[:, None], points, np.nan)


def _named_columns(table: Table, x: str | None, y: str | None) -> tuple[str, ...]:
    problems, found = Problems(), []
    for setting, name in (("x", x), ("y", y)):
        if name is not None:
            with problems.gather():
                found.append(table.column(name, table.request.key(setting)))
    problems.raise_any()
    columns = tuple(dict.fromkeys(found))
    if len(columns) == 1 and not (_wkt_kind(table, found[0]) or _holds_pairs(table, found[0])):
        fault = f"column '{found[0]}' holds neither WKT nor both coordinates"
        raise InputError(Problem(table.source, fault, _name_both(table)))
    return columns


def _name_both(table: Table) -> str:
    key = table.request.key
    return f"Name the column of longitude or easting in {key('x')}, and the other in {key('y')}"


def _likely_columns(table: Table) -> tuple[str, ...]:
    kinds = {column: kind for column in table.cells if (kind := _wkt_kind(table, column))}
    outlines = [(column,) for column, kind in kinds.items() if kind != "POINT"]
    # Columns of longitude and latitude beside polygons are only their label points.
    found = (
        outlines
        or _column_pairs(table, _LONGITUDE, _LATITUDE)
        or [(column,) for column in kinds]
        or [(c,) for c in table.cells if _pair_name(c) and _holds_pairs(table, c)]
        or _column_pairs(table, _X, _Y, qualified=False)
    )
    if len(found) > 1:
        fault = f"has several sets of coordinates: {listing(' and '.join(f) for f in found)}"
        raise InputError(Problem(table.source, fault, _name_both(table)))
    if found:
        return found[0]
    for column in table.cells:
        if " ".join(words(column)) in (_LONGITUDE | _LATITUDE) - {"long"}:
            fault = f"has the column '{column}', but none for the other coordinate"
            raise InputError(Problem(table.source, fault, _name_both(table)))
    return ()


def _column_pairs(
    table: Table, x_names: frozenset[str], y_names: frozenset[str], *, qualified: bool = True
) -> list[tuple[str, ...]]:
    """Columns named alike but for the axis. A plain pair wins over `mill_lon` and `mill_lat`."""

    def qualifiers(axis: frozenset[str]) -> list[tuple[str, list[str]]]:
        return [
            (column, [w for w in name if w not in axis and not _FILLER.fullmatch(w)])
            for column, name in zip(table.cells, map(words, table.headers), strict=True)
            if axis.intersection(name)
        ]

    pairs = [
        ((x, y), x_rest)
        for x, x_rest in qualifiers(x_names)
        for y, y_rest in qualifiers(y_names)
        if x != y and x_rest == y_rest
    ]
    plain: list[tuple[str, ...]] = [pair for pair, rest in pairs if not rest]
    return plain or [pair for pair, _ in pairs if qualified]


def _first_texts(table: Table, column: str) -> list[str]:
    return [text for text in map(as_text, table.values(column)[:20]) if text]


def _wkt_kind(table: Table, column: str) -> str | None:
    found = next(filter(None, map(WKT.match, _first_texts(table, column))), None)
    return found[2].upper() if found else None


def _pair_name(column: str) -> re.Match[str] | None:
    return _PAIR_NAME.search("".join(words(column)))


def _holds_pairs(table: Table, column: str) -> bool:
    """Whether most cells hold two angles. "39,5" is rather one number with a decimal comma."""
    texts = _first_texts(table, column)
    pairs = [t for t in texts if not math.isnan(parse_pair(t)[0]) and math.isnan(parse_angle(t)[0])]
    return bool(pairs) and 2 * len(pairs) >= len(texts)


def _from_two_columns(table: Table, columns: tuple[str, ...], crs: CRS | None) -> Cells:
    problems, axes = Problems(), []
    for column, axis in zip(columns, "xy", strict=True):
        with problems.gather():
            is_empty = table.is_blank(column)
            condition = f'{{ "{column}" = {{ empty = false }} }}'
            key = table.request.key("filter")
            remedy = f"Fill it in, or leave such rows out with {key} = {condition}"
            table.refuse(is_empty, column, "the coordinate is empty", remedy)
        with problems.gather():
            axes.append(_coordinates(table.take(~is_empty), column, axis, crs))
    problems.raise_any()
    return np.asarray(shapely.points(*axes))


def _coordinates(table: Table, column: str, axis: str, crs: CRS | None) -> Floats:
    # No angle has thousands, so 1,802 is in no doubt. Degrees given a CRS in metres pass here
    # too, to be refused for that reason.
    cells = table.values(column)
    if cells.dtype.kind in "iuf":
        values, is_other_axis = cells.astype(float), np.zeros(len(cells), dtype=bool)
    else:
        angles = [parse_angle(cell) for cell in cells]
        values = np.array([degrees for degrees, _ in angles], dtype=float)
        is_other_axis = np.array([shown not in ("", axis) for _, shown in angles], dtype=bool)
    if crs is not None and crs.is_projected and not (abs(values) <= 180).all():
        values = table.numbers(column)
    table.refuse(
        ~np.isfinite(values),
        column,
        "{} is not a coordinate",
        "Write it like 39.639 or 39°38'20\"N, or delete the row if it holds no data",
    )
    table.refuse(
        is_other_axis,
        column,
        "{} is a " + ("latitude, not a longitude" if axis == "x" else "longitude, not a latitude"),
        "Exchange the two coordinates, which look swapped",
    )
    return values


def _from_pairs(table: Table, column: str) -> Cells:
    name = _pair_name(column)
    longitude_first = bool(name and name["reversed"])
    points = np.array([parse_pair(t, longitude_first=longitude_first) for t in table.texts(column)])
    example = "22.419, 39.639" if longitude_first else "39.639, 22.419"
    is_bad = ~np.isfinite(points).all(axis=1)
    table.refuse(is_bad, column, "{} is not a pair of coordinates", f"Write it like '{example}'")
    return np.asarray(shapely.points(points))


def _from_wkt(table: Table, column: str) -> tuple[Cells, CRS | None]:
    texts = table.texts(column)
    codes = sorted({found[1] for found in map(WKT.match, texts) if found and found[1]})
    if len(codes) > 1:
        place = f"{table.source}, column '{column}'"
        raise InputError(Problem(place, f"mixes SRIDs {listing(codes)}", "Export it in one CRS"))
    bodies = np.array([text.rpartition(";")[2] or None for text in texts], dtype=object)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(bodies, on_invalid="fix")
    table.refuse(
        shapely.is_missing(shapes) & np.array(list(map(bool, texts))),
        column,
        "{} is not WKT",
        "Write it like POINT (22.419 39.639); a spreadsheet cuts very long cells short",
    )
    return shapes, parse_crs(codes[0], table.source) if codes else None


def parse_angle(cell: object) -> tuple[float, str]:
    """Degrees, or NaN, and the axis that a compass letter shows: "x", "y" or ""."""
    if isinstance(cell, float) or (isinstance(cell, str) and _PLAIN.fullmatch(cell)):
        return float(cell), ""
    found = _ANGLE.fullmatch(as_text(cell))
    if not found:
        return to_number(cell), ""
    parts = [part for part in found.group("degrees", "minutes", "seconds") if part]
    numbers = [float(part.replace(",", ".")) for part in parts]
    if (found["before"] and found["after"]) or not all(map(str.isdigit, parts[:-1])):
        return math.nan, ""
    if any(number > 60 for number in numbers[1:]):
        return to_number(cell), ""
    degrees = sum(number / 60**power for power, number in enumerate(numbers))
    letter = (found["before"] or found["after"] or "").upper()
    is_negative = letter in ("S", "W") or found["sign"] not in (None, "+")
    axis = {"N": "y", "S": "y", "E": "x", "W": "x"}.get(letter, "")
    return -degrees if is_negative else degrees, axis


def parse_pair(cell: object, *, longitude_first: bool = False) -> tuple[float, float]:
    """Longitude and latitude from one cell, or NaNs. Compass letters settle the order."""
    text = as_text(cell).strip("()[] ")
    for separator in _SEPARATORS:
        halves = re.split(separator, text, flags=re.IGNORECASE)
        if len(halves) != 2:
            continue
        (first, first_axis), (second, second_axis) = map(parse_angle, halves)
        if math.isnan(first + second) or (first_axis and first_axis == second_axis):
            continue
        if first_axis or second_axis:
            longitude_first = first_axis == "x" or second_axis == "y"
        return (first, second) if longitude_first else (second, first)
    return math.nan, math.nan
