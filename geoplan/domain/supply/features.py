"""Supply from the features of a layer: a row for each, or in a long table for each feedstock."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from geoplan.domain.supply.amounts import Amount, Entry, Supply
from geoplan.domain.supply.schema import Feedstock
from geoplan.study.layers import Log, quantity
from gisdata.errors import InputError, Problem, Problems, counted, listing
from gisdata.geodesy import Flags, Floats
from gisdata.layers import Layer, read_spec
from gisdata.reading.names import fold, nearest, quoted
from gisdata.reading.repeats import first_alike
from gisdata.reading.selection import LayerSpec

_KEY = "supply.feedstock"


def read_features(
    spec: LayerSpec,
    area: shapely.Geometry | None,
    feedstocks: Mapping[str, Feedstock],
    amounts: Sequence[Amount],
    prices: Sequence[Entry],
    monitor: Log,
) -> Supply:
    rows, names, problems = read_spec(spec, within=area), list(feedstocks), Problems()
    layer, owners = rows.by_id() if spec.category else (rows, np.arange(len(rows)))
    monitor.note(f"supply: {layer.describe()}")
    columns = list(dict.fromkeys(a.value for a in amounts if isinstance(a.value, str)))
    for column in columns:
        if totals := rows.totals(column):
            monitor.note(f"supply, sum of '{column}': {totals}")
    belongs = _rows_of(rows, spec.category, names, columns, monitor)
    tonnes = np.zeros((len(layer), len(names)))
    price_per_t = np.tile([feedstocks[name].price_per_t for name in names], (len(layer), 1))
    for amount in amounts:
        with problems.gather():
            which = belongs[amount.feedstock] & _given(rows, amount)
            tonnes[owners[which], names.index(amount.feedstock)] = _tonnes(
                rows.take(which), amount, monitor
            )
    for price in prices:
        with problems.gather():
            i, which = names.index(price.feedstock), belongs[price.feedstock] & _given(rows, price)
            price_per_t[owners[which], i] = _values(rows.take(which), price, monitor, signed=True)
            if lacking := [
                rows.names[r]
                for r in np.flatnonzero(belongs[price.feedstock] & ~which & (tonnes[owners, i] > 0))
            ]:
                monitor.warn(
                    f"{price.key} has no row for {listing(lacking)}, so {price.feedstock} costs "
                    f"the feedstock's own {feedstocks[price.feedstock].price_per_t:g} there."
                )
    problems.raise_any()
    if spec.category is None:
        _warn_of_shared_columns(layer, amounts, monitor)
    if not (layer if spec.id else rows).check_places():
        _warn_of_shared_places(layer, spec, tonnes if columns else None, monitor)
    return Supply(layer, names, tonnes, price_per_t)


def _given(rows: Layer, entry: Entry) -> Flags:
    """A feature that a join found no row for has no supply."""
    if isinstance(entry.value, str):
        return rows.given(entry.value, key=entry.key)
    return np.ones(len(rows), dtype=bool)


def _values(
    rows: Layer, entry: Entry, monitor: Log, *, maximum: float | None = None, signed: bool = False
) -> Floats:
    if isinstance(entry.value, list):
        remedy = (
            "Give a land-cover raster, or choose polygons with supply.filter and set area_share = 1"
        )
        raise InputError(Problem("supply.classes", f"{rows.source} is not a raster", remedy))
    return quantity(rows, entry.value, entry.key, monitor, maximum=maximum, signed=signed)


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
                f"names each row's feedstock, {setting}."
            )


def _warn_of_shared_places(
    layer: Layer, spec: LayerSpec, tonnes: Floats | None, monitor: Log
) -> None:
    """Rows at one place may be several years of it, or one mill under two names."""
    if layer.points is None or tonnes is None:
        return
    alike = [*layer.points.T]
    if spec.id is not None:
        alike += list(tonnes.T)
    elif spec.category is not None:
        alike.append(np.array(list(map(fold, layer.texts(spec.category, key=_KEY))), dtype=object))
    first = first_alike(*alike)
    repeats = np.flatnonzero((first != np.arange(len(layer))) & tonnes.any(axis=1))
    if not len(repeats):
        return
    i, j = int(first[repeats[0]]), int(repeats[0])
    same, remedy = "the place and the tonnes", "Delete any that is a copy"
    if spec.id is None:
        same = "the place"
        remedy = "Keep one year or scenario with supply.filter, or name distinct ones in supply.id"
    monitor.warn(
        f"{layer.source}: {same} of an earlier row recur{'s' if spec.id is None else ''} in "
        f"{counted(len(repeats), 'row')}, and all are added up. For one, {layer.names[i]} and "
        f"{layer.names[j]} differ in {layer.differences(i, j) or 'their files'}. {remedy}."
    )
