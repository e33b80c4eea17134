"""Supply from the features of a layer: a row for each, or in a long table for each feedstock."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from pyproj import Transformer
from scipy.spatial import KDTree

from geoplan.domain.supply.amounts import Amount, Entry, Price, Supply
from geoplan.domain.supply.schema import Feedstock
from geoplan.domain.supply.steps import Offers, remedy_for_steps, stepped
from geoplan.study.layers import Log, quantity
from gisdata.errors import InputError, Problem, Problems, counted, listing
from gisdata.geodesy import WGS84, Flags, Floats, Ints
from gisdata.layers import Layer, read_spec
from gisdata.reading.duplicates import first_alike
from gisdata.reading.names import fold, nearest, quoted
from gisdata.reading.selection import LayerSpec

_KEY = "supply.feedstock"
_GEOCENTRIC = "EPSG:4978"
# As far as the rows of one id may lie apart.
_NEAR_M = 100
_NUTS = re.compile(r"[A-Z]{2}[0-9A-Z]{0,2}")


def read_features(
    spec: LayerSpec,
    area: shapely.Geometry | None,
    feedstocks: Mapping[str, Feedstock],
    amounts: Sequence[Amount],
    prices: Sequence[Price],
    price_steps: str | None,
    monitor: Log,
) -> Supply:
    if price_steps and not any(isinstance(price.value, str) for price in prices):
        fault = "the steps need a price for each row, and supply.price_per_t names no column"
        remedy = "Name the column of prices there, or remove this key"
        raise InputError(Problem("supply.price_steps", fault, remedy))
    spec = replace(
        spec, may_repeat=bool(price_steps), repeat_remedy=partial(remedy_for_steps, prices)
    )
    rows, names = read_spec(spec, within=area), list(feedstocks)
    layer, owners = _points(rows, spec)
    monitor.note(f"supply: {layer.describe()}")
    columns = list(dict.fromkeys(a.value for a in amounts if isinstance(a.value, str)))
    for column in columns:
        if totals := rows.totals(column):
            overlap = ", in rows that include one another" if price_steps == "cumulative" else ""
            monitor.note(f"supply, sum of '{column}'{overlap}: {totals}")
    belongs = _rows_of(rows, spec.category, names, columns, monitor)
    for amount in amounts:
        _warn_of_withheld(rows, belongs[amount.feedstock], amount, monitor)
    row_t, row_prices = _figures(rows, belongs, feedstocks, amounts, prices, monitor)
    tonnes = np.zeros((len(layer), len(names)))
    price_per_t = np.tile([feedstocks[name].price_per_t for name in names], (len(layer), 1))
    supply = Supply(layer, names, tonnes, price_per_t)
    if price_steps:
        priced = {one.feedstock: one.value for one in prices if isinstance(one.value, str)}
        lots, problems = [(owners[:0], np.zeros(0), np.zeros(0))] * len(names), Problems()
        for amount in amounts:
            i, name = names.index(amount.feedstock), amount.feedstock
            at = belongs[name] & _given(rows, amount)
            offers = Offers(
                rows.take(at), amount, priced.get(name), owners[at], row_t[at, i], row_prices[at, i]
            )
            with problems.gather():
                lots[i] = offers.lots(cumulative=price_steps == "cumulative")
        problems.raise_any()
        supply = stepped(supply, lots)
    else:
        for i, name in enumerate(names):
            at = belongs[name]
            tonnes[owners[at], i], price_per_t[owners[at], i] = row_t[at, i], row_prices[at, i]
    if spec.category is None:
        _warn_of_shared_columns(rows, amounts, monitor)
    has_copies = (layer if spec.id or price_steps else rows).check_places()
    if price_steps == "cumulative":
        _warn_of_split_curves(supply, spec, monitor)
    elif columns and (spec.id or not price_steps):
        has_copies |= _warn_of_shared_places(supply, spec, has_copies, monitor)
    # One piece of land may well yield two feedstocks, so each is compared only with itself.
    yielding = {which.tobytes(): which for which in (supply.tonnes > 0).T}.values()
    overlaps = (layer.take(w).check_overlaps(copies=not has_copies, serious=True) for w in yielding)
    if not any(overlaps) and spec.id and columns:
        _warn_of_parent_regions(supply, spec, monitor)
    return supply


def _points(rows: Layer, spec: LayerSpec) -> tuple[Layer, Ints]:
    """The supply points, and the one that each row belongs to."""
    if spec.may_repeat and spec.id is None:
        if rows.points is None:
            fault = "has no coordinates, so nothing tells which price steps belong to one place"
            remedy = "Name the column of places in supply.id"
            raise InputError(Problem(rows.source, fault, remedy))
        return rows.by_place()
    return rows.by_id() if spec.category or spec.may_repeat else (rows, np.arange(len(rows)))


def _figures(
    rows: Layer,
    belongs: Mapping[str, Flags],
    feedstocks: Mapping[str, Feedstock],
    amounts: Sequence[Amount],
    prices: Sequence[Price],
    monitor: Log,
) -> tuple[Floats, Floats]:
    """Wet tonnes and the price of one, for each row and feedstock."""
    names, problems = list(feedstocks), Problems()
    tonnes = np.zeros((len(rows), len(names)))
    price_per_t = np.tile([feedstocks[name].price_per_t for name in names], (len(rows), 1))
    for amount in amounts:
        with problems.gather():
            which = belongs[amount.feedstock] & _given(rows, amount)
            i = names.index(amount.feedstock)
            tonnes[which, i] = _tonnes(rows.take(which), amount, monitor)
    for price in prices:
        with problems.gather():
            i, which = names.index(price.feedstock), belongs[price.feedstock] & _given(rows, price)
            values = _values(rows.take(which), price, monitor, signed=True)
            price_per_t[which, i] = values / price.mass_t
            price.note(price_per_t[which & (tonnes[:, i] > 0), i], monitor)
            if lacking := [rows.names[r] for r in np.flatnonzero(~which & (tonnes[:, i] > 0))]:
                monitor.warn(
                    f"{price.key} has no figure for {listing(lacking)}, so {price.feedstock} costs "
                    f"the feedstock's own {feedstocks[price.feedstock].price_per_t:g} there."
                )
    problems.raise_any()
    return tonnes, price_per_t


def _given(rows: Layer, entry: Entry) -> Flags:
    """A feature has no supply if a join found no row for it, or its figure is not published."""
    if isinstance(entry.value, str):
        return rows.given(entry.value, key=entry.key) & ~rows.withheld(entry.value, key=entry.key)
    return np.ones(len(rows), dtype=bool)


def _warn_of_withheld(rows: Layer, which: Flags, amount: Amount, monitor: Log) -> None:
    if not isinstance(amount.value, str):
        return
    lacking = rows.take(which & rows.withheld(amount.value, key=amount.key))
    if len(lacking):
        marks = dict.fromkeys(map(quoted, lacking.texts(amount.value, key=amount.key)))
        monitor.warn(
            f"{amount.key}: column '{amount.value}' marks the figure as missing or confidential "
            f"({listing(marks, 3)}) for {listing(dict.fromkeys(lacking.names), 20)}, so no "
            f"{amount.feedstock} is counted there. If you have an estimate, write it in the cell.",
            serious=len(lacking) > which.sum() / 2,
        )


def _values(
    rows: Layer, entry: Entry, monitor: Log, *, maximum: float | None = None, signed: bool = False
) -> Floats:
    if isinstance(entry.value, list):
        remedy = (
            "Give a land-cover raster, or choose polygons with supply.filter and set area_share = 1"
        )
        raise InputError(Problem("supply.classes", f"{rows.source} is not a raster", remedy))
    unit = entry.read_as if isinstance(entry, Amount) else None
    return quantity(
        rows, entry.value, entry.key, monitor, maximum=maximum, signed=signed, unit=unit
    )


def _tonnes(rows: Layer, amount: Amount, monitor: Log) -> Floats:
    values = _values(rows, amount, monitor, maximum=amount.maximum) * amount.factor
    return values * rows.hectares() if amount.per_ha else values


def _rows_of(
    rows: Layer, column: str | None, names: list[str], amounts: list[str], monitor: Log
) -> dict[str, Flags]:
    """The rows that give each feedstock."""
    if column is None:
        return dict.fromkeys(names, np.ones(len(rows), dtype=bool))
    texts = rows.texts(column, key=_KEY)
    keys = np.array(list(map(fold, texts)), dtype=object)
    is_blank = (keys == "") & rows.given(column, key=_KEY)
    rows.refuse(
        is_blank, column, "names no feedstock", "Fill it in, or leave the row out with a filter"
    )
    belongs = {name: keys == fold(name) for name in names}
    is_other = ~np.any([keys == "", *belongs.values()], axis=0)
    others = [
        quoted(text) + (f" (nearest: {quoted(meant)})" if (meant := nearest(text, names)) else "")
        for text in dict.fromkeys(np.array(texts, dtype=object)[is_other])
    ]
    if not any(which.any() for which in belongs.values()):
        fault = f"column '{column}' holds {listing(others)}, and [feedstocks] has {listing(names)}"
        raise InputError(Problem(_KEY, fault, "Name the feedstocks as the table does"))
    if others:
        left = rows.take(is_other)
        sums = "".join(f", with {left.total(c):,.0f} in '{c}'" for c in amounts if left.has(c))
        monitor.warn(
            f"{_KEY}: left out {counted(len(left), 'row')}{sums}, since [feedstocks] has no "
            f"{listing(others)}. Add the feedstock, or leave its rows out with a filter."
        )
    return belongs


def _warn_of_shared_columns(layer: Layer, amounts: Sequence[Amount], monitor: Log) -> None:
    """One area may yield two feedstocks. One tonne cannot be both."""
    readers: dict[str, list[Amount]] = {}
    for amount in amounts:
        if isinstance(amount.value, str):
            readers.setdefault(fold(amount.value), []).append(amount)
    for sharing in (found for found in readers.values() if len(found) > 1):
        names = [amount.feedstock for amount in sharing]
        likely = [
            column
            for column, cells in layer.attributes.items()
            if set(map(fold, names)) <= set(map(fold, cells.head(10_000)))
        ]
        if likely or sharing[0].key.startswith("supply.tonnes"):
            setting = f'set {_KEY} = "{likely[0]}"' if likely else f"name that column in {_KEY}"
            monitor.warn(
                f"{sharing[0].key}: {' and '.join(names)} read the one column "
                f"'{sharing[0].value}', so every row is counted for each of them. If a column "
                f"names each row's feedstock, {setting}.",
                serious=True,
            )


def _warn_of_shared_places(supply: Supply, spec: LayerSpec, has_copies: bool, monitor: Log) -> bool:
    """Rows at one place may be several years or prices of it, or one mill under two names."""
    layer, tonnes = supply.layer, supply.tonnes
    if layer.points is None:
        return False
    alike = [*layer.points.T]
    if spec.id is not None:
        alike += list(tonnes.T)
    elif spec.category is not None:
        alike.append(np.array(list(map(fold, layer.texts(spec.category, key=_KEY))), dtype=object))
    first = first_alike(*alike)
    repeats = np.flatnonzero((first != np.arange(len(layer))) & tonnes.any(axis=1))
    if not len(repeats):
        return False
    repriced = (supply.price_per_t[repeats] != supply.price_per_t[first[repeats]]).any(axis=1)
    j = int(repeats[repriced.argmax() if spec.id is None else 0])
    i, of_steps = int(first[j]), None
    if spec.id is None and spec.repeat_remedy:
        of_steps = spec.repeat_remedy(layer.differing_columns(i, j))
    if has_copies and not of_steps:
        return True  # They have had their own warning.
    same, remedy = "the place and the tonnes", "Delete any that is a copy"
    if spec.id is None:
        same = "the place"
        remedy = "Keep one year or scenario with supply.filter, or name distinct ones in supply.id"
    if of_steps:
        remedy = f"{of_steps}. If they are different suppliers, name them in supply.id"
    monitor.warn(
        f"{layer.source}: {same} of an earlier row recur{'s' if spec.id is None else ''} in "
        f"{counted(len(repeats), 'row')}, and all are added up. For one, {layer.names[i]} and "
        f"{layer.names[j]} differ in {layer.differences(i, j) or 'their files'}. {remedy}.",
        serious=True,
    )
    return True


def _warn_of_parent_regions(supply: Supply, spec: LayerSpec, monitor: Log) -> None:
    """A statistical table lists a region beside its districts, whose codes start with its own.

    The codes alone prove nothing, since mill 1 is no parent of mills 10 and 11. The tonnes must
    add up as well.
    """
    numbers = {re.sub(r"^\D+", "", id) for id in supply.layer.ids}
    if numbers == {str(row + 1) for row in range(len(supply.layer))}:
        return  # such ids as F1 to F12 only count the rows
    tonnes = supply.tonnes.sum(axis=1)
    codes = {id: i for i, id in enumerate(supply.layer.ids) if tonnes[i] > 0}
    # A FIPS code fills the places of the lower levels with zeros: 17000 is the state of 17001.
    stems = {id[:-3]: i for id, i in codes.items() if len(id) > 3 and id.endswith("000")} | codes
    lengths = sorted({len(stem) for stem in stems}, reverse=True)
    children: dict[int, list[int]] = {}
    for id, i in codes.items():
        for length in lengths:
            if length < len(id) and stems.get(id[:length], i) != i:
                children.setdefault(stems[id[:length]], []).append(i)
                break
    ids, names = supply.layer.ids, supply.layer.names
    groups = {parent: inner for parent, inner in children.items() if len(inner) > 1}
    found = [
        f"{names[parent]} has the sum of {listing((names[i] for i in inner), 3)}"
        for parent, inner in groups.items()
        # Published figures are rounded, but other ids must fit closely to rule out chance.
        if abs(tonnes[inner].sum() / tonnes[parent] - 1)
        < (0.01 if _NUTS.fullmatch(ids[parent]) else 1e-4)
    ]
    # Among many numbered places, a few sums fit by chance.
    if len(found) > len(groups) / 5:
        monitor.warn(
            f"{supply.layer.source}: the ids and the tonnes suggest regions beside their parts, "
            f"and all are added up: {'; '.join(found[:3])}{'; and others' * (len(found) > 3)}. "
            f"Keep one level of regions with {spec.request.key('filter')}.",
            serious=True,
        )


def _warn_of_split_curves(supply: Supply, spec: LayerSpec, monitor: Log) -> None:
    """A misspelt id or a rounded coordinate splits a curve, whose cheap tonnes then count twice."""
    layer = supply.layer
    if layer.points is None:
        return
    lon, lat = layer.points.T
    to_metres = Transformer.from_crs(WGS84, _GEOCENTRIC, always_xy=True)
    places = np.column_stack(to_metres.transform(lon, lat, np.zeros(len(layer))))
    for name, tonnes in zip(supply.feedstocks, supply.tonnes.T, strict=True):
        at = np.flatnonzero(tonnes)
        metres, nearest_two = KDTree(places[at]).query(places[at], k=2)
        # Neighbours with ids of their own are likely to be what they say.
        if len(near := np.flatnonzero(metres[:, 1] < (1 if spec.id else _NEAR_M))):
            i, j = sorted(at[nearest_two[near[0]]].tolist())
            remedy = "id" if spec.id else "coordinates, or name the column of places in supply.id"
            monitor.warn(
                f"{layer.place(i)} and {layer.place(j)} lie {metres[near[0], 1]:.1f} m apart, but "
                f"count as two places, so their cumulative amounts of {name} are added up. If they "
                f"are one place, give them the same {remedy}.",
                serious=True,
            )
            return
