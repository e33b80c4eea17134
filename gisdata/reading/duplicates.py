"""What would count twice or in the wrong place: repeated ids, copies, overlaps, distant parts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from gisdata.errors import Problem, Problems, Serious, counted, listing
from gisdata.geodesy import Flags, Floats, Ints, geodesic_km
from gisdata.reading.coordinates import WKT
from gisdata.reading.names import fold, quoted
from gisdata.reading.numbers import Cells
from gisdata.reading.placement import position
from gisdata.reading.records import Records
from gisdata.reading.selection import LayerSpec
from gisdata.reading.shapes import flatten, geodesic_hectares, inner_points
from gisdata.reading.table import refuse_each

_SCATTERED_KM = 1
# Of a feature's area. Less than this is an islet, or a sliver between boundaries drawn apart.
_DISTANT_SHARE = 0.2
_OVERLAP_SHARE = 0.05
_NESTED_SHARE = 0.95
_POLYGONS_AT_ONCE = 500
_PAIRS_MEASURED = 500


def first_alike(*columns: Sequence[object] | np.ndarray) -> Ints:
    """For each row, the first row that equals it in all these columns."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        values = column if isinstance(column, np.ndarray) else np.array(column, dtype=object)
        codes = pd.factorize(codes * (len(codes) + 1) + pd.factorize(values)[0] + 1)[0]
    return np.asarray(np.unique(codes, return_index=True)[1][codes])


def differing_columns(records: Records, i: int, j: int) -> list[str]:
    """The columns in which two rows differ. Those of words and years come before amounts."""
    cells: list[dict[str, str]] = [{}, {}]
    for table, at in records.parts(records.take(np.array([i, j])).pieces):
        for column in table.cells:
            for side, text in zip(at, table.texts(column), strict=True):
                cells[side][column] = text
    found = [c for c, text in cells[0].items() if fold(text) != fold(cells[1].get(c, text))]
    return sorted(
        found, key=lambda c: cells[0][c].replace(".", "").isdigit() and "year" not in fold(c)
    )


def check_ids(records: Records, ids: list[str], spec: LayerSpec, shapes: Cells | None) -> None:
    """Refuse an empty id, and two rows of one id that no category tells apart.

    Two ids that differ only in case are one, as they are in a distance table.
    """
    problems, id_column = Problems(), records.own[0].table.id_column
    keys = [[fold(id) for id in ids]]
    is_empty = np.array([not key for key in keys[0]])
    with problems.gather():
        records.refuse(is_empty, id_column, "the id is empty", "Give it one, or delete the row")
    if spec.category is not None:
        keys.append(list(map(fold, records.texts(spec.category, str(spec.category_key)))))
    first = first_alike(*keys)
    with problems.gather():
        refuse_each(
            (first != np.arange(len(first))) & ~is_empty & (not spec.may_repeat),
            lambda i: _repeated_id(records, ids[i], i, int(first[i]), spec, shapes),
            records.source,
        )
    problems.raise_any()


def _repeated_id(
    records: Records, id: str, i: int, first: int, spec: LayerSpec, shapes: Cells | None
) -> Problem:
    # The repeat is in the first table of which the two are different rows.
    group = next(g for g in records.groups if any(p.rows[i] != p.rows[first] for p in g))
    rows, key = Records(tuple(group)), group[0].table.request.key
    fault = f"the id {quoted(id)} repeats {rows.name_rows(np.arange(len(rows)) == first)}"
    if spec.category is not None:
        category = records.take(np.array([i])).texts(spec.category, spec.category)[0]
        fault += f" for {quoted(category)}"
    place = rows.place(i, group[0].table.id_column)
    columns = differing_columns(rows, i, first)
    if shapes is not None and (remedy := _remedy_for_parts(shapes[i], shapes[first], key("id"))):
        # A column of WKT differs wherever the shapes do.
        wkt = [c for c in columns if WKT.match(rows.take(np.array([i])).texts(c, c)[0])]
        if columns == wkt:
            return Problem(place, f"{fault}, but the two shapes differ", remedy)
    if not columns:
        return Problem(place, f"{fault}, and so does every other cell", "Delete one of the rows")
    fault += f", and the two differ in {listing(map(quoted, columns), 4)}"
    if spec.repeat_remedy and (remedy := spec.repeat_remedy(columns)):
        return Problem(place, fault, remedy)
    remedy = f"Keep one of them with {key('filter')}"
    if spec.category is not None:
        return Problem(place, fault, f"{remedy}. Add them up only if neither includes the other")
    if group[0] is records.pieces[0]:
        remedy = (
            f"Make each id unique, name another column in {key('id')}, or keep one of the rows "
            f"with {key('filter')}"
        )
    remedy += f". If an id is unique only with another column, list both in {key('id')}"
    if spec.category_key:
        remedy += f". If the table is long, set {spec.category_key} to the column that differs"
    return Problem(place, fault, remedy)


def _remedy_for_parts(one: shapely.Geometry, other: shapely.Geometry, key: str) -> str | None:
    """For two shapes of one id that are not the same, so that deleting either would lose it."""
    if one is None or other is None or shapely.equals(one, other):
        return None
    own_id = f"give each its own id, or remove {key} to number them"
    if shapely.get_dimensions(one) == 0:
        return f"If they are two places, {own_id}. If not, delete the wrong one"
    return (
        "If they are parts of one feature, merge them into one, as Dissolve does in a GIS "
        f"program. If each has its own figures, {own_id}"
    )


def warn_of_scatter(records: Records, shapes: Cells, points: Floats, names: Sequence[str]) -> None:
    """Warn of a feature that is several distant places, as a dissolve by owner leaves."""
    kinds = (
        ("MultiPoint", "points acts from the one nearest their middle", _farthest_points),
        ("MultiPolygon", "polygons acts from a point in the largest", _farthest_polygons),
    )
    for kind, rule, farthest in kinds:
        rows = np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType[kind.upper()])
        rows = rows[shapely.get_num_geometries(shapes[rows]) > 1]
        if not len(rows):
            continue
        part = "point" if kind == "MultiPoint" else "part"
        found = [
            f"{names[i]} at {position(points[i])}, {km:,.0f} km from its farthest {part}"
            for i, km in zip(rows.tolist(), farthest(shapes[rows], points[rows]), strict=True)
            if km > _SCATTERED_KM
        ]
        if found:
            records.request.warn(
                f"{records.source}: a feature of several {rule}: "
                f"{listing(dict.fromkeys(found), 4)}. If they are separate places, split the "
                f"{kind} into single parts, each with its own figures."
            )


def _farthest_points(shapes: Cells, points: Floats) -> Floats:
    parts, owners = shapely.get_coordinates(shapes, return_index=True)
    km = np.zeros(len(shapes))
    np.maximum.at(km, owners, geodesic_km(parts, points[owners]))
    return km


def _farthest_polygons(shapes: Cells, points: Floats) -> Floats:
    """0 unless much of the area lies further off than it would in one piece, even a long one."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    parts, owners = parts[~shapely.is_empty(parts)], owners[~shapely.is_empty(parts)]
    km, km2 = geodesic_km(inner_points(parts), points[owners]), _rough_km2(parts)
    whole = np.bincount(owners, km2, len(shapes))
    is_distant = km > 3 * np.sqrt(whole[owners])
    farthest = np.zeros(len(shapes))
    np.maximum.at(farthest, owners, km)
    share = np.bincount(owners, km2 * is_distant, len(shapes)) / whole
    return np.where(share >= _DISTANT_SHARE, farthest, 0)


def _rough_km2(polygons: Cells) -> Floats:
    _, south, _, north = shapely.bounds(polygons).T
    return np.asarray(shapely.area(polygons) * 111.2**2 * np.cos(np.radians(south + north) / 2))


def warn_of_overlaps(
    records: Records,
    shapes: Cells,
    points: Floats,
    names: Sequence[str],
    *,
    copies: bool,
    serious: bool,
) -> bool:
    """Warn of polygons that cover the same land. Returns whether any do.

    Without `copies`, polygons that are exactly alike are passed over.
    """
    rows = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
    if len(rows) < 2:
        return False
    polygons = shapes[rows]
    first = first_alike(
        *shapely.bounds(polygons).T, shapely.area(polygons), shapely.length(polygons)
    )
    # Copies are paired with the first alone, since all their pairs could be millions.
    is_copy = first != np.arange(len(rows))
    is_copy[is_copy] = shapely.equals_exact(
        *(shapely.normalize(polygons[at]) for at in (is_copy, first[is_copy]))
    )
    own = rows[~is_copy]
    pairs = own[_likely_overlaps(shapes[own], points[own])]
    if copies:
        pairs = np.hstack([pairs, [rows[is_copy], rows[first[is_copy]]]])
    is_whole = pairs.shape[1] <= _PAIRS_MEASURED
    small, large = pairs[:, :_PAIRS_MEASURED]
    common = shapely.intersection(shapes[small], shapes[large])
    share = shapely.area(common) / shapely.area(shapes[small])
    order = np.lexsort((small, large, -share.round(2)))[: (share >= _OVERLAP_SHARE).sum()]
    if not len(order):
        return False
    small, large, share = small[order], large[order], share[order]
    covered: dict[str, list[str]] = {}
    for i, j, part in zip(small.tolist(), large.tolist(), share, strict=True):
        text = names[i] if part >= _NESTED_SHARE else f"{part:.0%} of {names[i]}"
        covered.setdefault(names[j], []).append(text)
    found = [f"{name} covers {listing(inner, 3)}" for name, inner in covered.items()]
    land = shapely.union_all(common[order])
    twice = geodesic_hectares(flatten(np.array([land])))[0]
    message = (
        f"{records.source}: polygons overlap on {'about' if is_whole else 'at least'} "
        f"{twice:,.0f} ha, and each is counted in full: {'; '.join(found[:3])}"
        f"{'; and others' * (len(found) > 3)}. If the file holds several levels of regions, keep "
        f"one with {records.request.key('filter')}. If the same land is drawn twice, remove the "
        "overlap."
    )
    is_much = twice > _OVERLAP_SHARE * 100 * _rough_km2(polygons).sum()
    records.request.warn(Serious(message) if serious and (is_much or not is_whole) else message)
    return True


def _likely_overlaps(polygons: Cells, inner: Floats) -> Ints:
    """Pairs, the smaller first, that have a point inside both. It stops once it has many.

    Neighbours share long boundaries, which makes an exact test of every pair slow. So only some
    points are tried: the smaller's `inner` one, and a grid where the two boxes overlap. The grid is
    finer in a layer of few polygons.
    """
    area, boxes = shapely.area(polygons), shapely.bounds(polygons)
    side = int(np.clip(np.sqrt(50_000 / len(polygons)), 1, 12))
    steps = (np.indices((side, side)).reshape(2, -1).T + 0.49) / side
    tree, found = shapely.STRtree(polygons), []
    for start in range(0, len(polygons), _POLYGONS_AT_ONCE):
        small, large = tree.query(polygons[start : start + _POLYGONS_AT_ONCE])
        small += start
        low = np.maximum(boxes[small, :2], boxes[large, :2])
        size = np.minimum(boxes[small, 2:], boxes[large, 2:]) - low
        is_smaller = (area[small] < area[large]) | ((area[small] == area[large]) & (small > large))
        at = is_smaller & (size.prod(axis=1) >= _OVERLAP_SHARE * area[small])
        small, large, low, size = small[at], large[at], low[at], size[at]
        tried = polygons[np.union1d(small, large)]
        shapely.prepare(tried)
        hit: Flags = shapely.contains_xy(polygons[large], *inner[small].T)
        for step in steps:
            at = np.flatnonzero(~hit)
            for side_of_pair in (small, large):
                xy = low[at] + step * size[at]
                at = at[shapely.contains_xy(polygons[side_of_pair[at]], *xy.T)]
            hit[at] = True
        shapely.destroy_prepared(tried)
        found.append([small[hit], large[hit]])
        if sum(len(pairs[0]) for pairs in found) > 20 * _PAIRS_MEASURED:
            break
    small, large = np.hstack(found)
    # Those that most likely nest come first, ahead of any number of slivers.
    order = np.argsort(~shapely.contains_xy(polygons[large], *inner[small].T), kind="stable")
    return np.array([small[order], large[order]])


def warn_of_copies(records: Records, points: Floats | None, names: Sequence[str]) -> bool:
    """Warn of rows pasted twice, and of one place under two ids. Returns whether there are any."""
    table = records.own[0].table
    if points is None and table.id_column:
        return False  # Two of a kind, such as the units of a power station.
    rows = np.arange(len(records))
    first = first_alike(*points.T) if points is not None else np.zeros_like(rows)
    rows = rows[np.bincount(first)[first] > 1]
    if not len(rows):
        return False
    cells = records.take(rows).attributes()
    named = {fold(table.id_column), fold(table.label_column) if table.id_column else ""}
    columns = [cells[c].to_numpy() for c in cells if fold(c) not in named]
    first = rows[first_alike(first[rows], *columns)]
    copies, originals = rows[first != rows], first[first != rows]
    if not len(copies):
        return False
    which = records.name_rows(np.isin(np.arange(len(records)), copies))
    repeat = "repeat others" if len(copies) > 1 else "repeats another"
    but = " but the id" if table.id_column else ""
    pairs = [f"{names[i]} and {names[j]}" for i, j in zip(originals, copies, strict=True)]
    records.request.warn(
        f"{records.source}: {counted(len(copies), records.row_word)} {repeat} in every cell{but}: "
        f"{listing(pairs, 4) if but else which}. Each is counted, so delete any that is a copy."
    )
    return True
