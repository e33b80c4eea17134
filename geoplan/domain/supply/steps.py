"""Supply curves: the rows of one place and feedstock, as the tonnes at each price alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoplan.domain.supply.amounts import Amount, Price, Supply
from geoplan.domain.supply.schema import SupplySection
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats, Ints
from gisdata.layers import Layer
from gisdata.reading.names import fold, quoted, words
from gisdata.reading.table import refuse_each

_KEY = "supply.price_steps"
# Areas are measured for each row, so equal amounts may differ in their last digits.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Offers:
    """One feedstock's rows. The arrays have an entry for each, in wet tonnes."""

    rows: Layer
    amount: Amount
    price_column: str | None
    points: Ints
    tonnes: Floats
    price_per_t: Floats

    def lots(self, *, cumulative: bool) -> tuple[Ints, Floats, Floats]:
        """The point, the tonnes at that price alone, and the price of each row that counts."""
        order = np.lexsort((self.price_per_t, self.points))
        if self.price_column is None:
            # Such a feedstock has no curve, but shares the rows of one that has.
            order = order[self.tonnes[order] > 0]
        points, tonnes, prices = self.points[order], self.tonnes[order], self.price_per_t[order]
        follows = np.diff(points, prepend=-1) == 0
        refuse_each(
            follows & (prices == np.roll(prices, 1)),
            lambda i: self._twice(int(order[i]), int(order[i - 1])),
            self.rows.source,
        )
        if not cumulative:
            return points, tonnes, prices
        added = tonnes - np.where(follows, np.roll(tonnes, 1), 0)
        added[np.abs(added) <= _ROUNDING * tonnes] = 0
        refuse_each(
            added < 0, lambda i: self._falls(int(order[i]), int(order[i - 1])), self.rows.source
        )
        return points, added, prices

    def _cell(self, i: int, column: str) -> str:
        return self.rows.take(np.array([i])).texts(column, key=_KEY)[0]

    def _twice(self, i: int, first: int) -> Problem:
        name, column = self.amount.feedstock, self.price_column
        if column is None or not self._cell(i, column):
            fault = f"{name} has several rows at this place, and no prices that tell them apart"
            remedy = f"Give {name} a column of prices in supply.price_per_t, or one row with tonnes"
            return Problem(self.rows.place(i), fault, remedy)
        # After a join, the repeat may be in the table that does not hold the prices.
        shown = column if self.rows.place(i, column) != self.rows.place(first, column) else None
        fault = (
            f"the price {self._cell(i, column)} of {name} is given twice for one place, "
            f"here and in {self.rows.place(first, shown)}"
        )
        remedy = "Delete one of the rows"
        if differences := self.rows.differences(first, i):
            fault += f". The two differ in {differences}"
            remedy = (
                "Keep one year or scenario with supply.filter, or, if they are different "
                "suppliers, give each its own id in supply.id"
            )
        return Problem(self.rows.place(i, shown), fault, remedy)

    def _falls(self, i: int, cheaper: int) -> Problem:
        column = self.amount.value if isinstance(self.amount.value, str) else None
        before, after = (
            f"{self._cell(row, column) if column else f'{self.tonnes[row]:,.0f} t'} at the price "
            f"{self._cell(row, str(self.price_column))}"
            for row in (cheaper, i)
        )
        fault = (
            f"the amount of {self.amount.feedstock} falls from {before} to {after}, but a "
            "cumulative amount includes all that is cheaper"
        )
        remedy = (
            "Correct the row, or leave it out with supply.filter. If each row gives the amount at "
            f'its price alone, set {_KEY} = "separate"'
        )
        return Problem(self.rows.place(i, column), fault, remedy)


def stepped(base: Supply, lots: Sequence[tuple[Ints, Floats, Floats]]) -> Supply:
    """The points of `base` with these lots: for each feedstock, their points, tonnes and prices.

    Lots of one point and price become one step. A point with no tonnes keeps its price in `base`.
    """
    merged = []
    for points, tonnes, prices in lots:
        pairs = np.column_stack([points, prices])[tonnes > 0]
        pairs, lot = np.unique(pairs, axis=0, return_inverse=True)
        point = pairs[:, 0].astype(np.intp)
        step = np.arange(len(point)) - np.searchsorted(point, point)
        merged.append((point, step, np.bincount(lot.ravel(), tonnes[tonnes > 0]), pairs[:, 1]))
    shape = (*base.tonnes.shape, 1 + max(step.max(initial=0) for _, step, _, _ in merged))
    tonnes, prices = np.zeros(shape), np.full(shape, -np.inf)
    for i, (point, step, own_tonnes, own_prices) in enumerate(merged):
        tonnes[point, i, step], prices[point, i, step] = own_tonnes, own_prices
    whole = tonnes.sum(axis=2)
    prices[whole == 0, 0] = base.price_per_t[whole == 0]
    prices = np.maximum.accumulate(prices, axis=2)
    # From the lowest price, so that the mean of a single step is exactly its price.
    above = (tonnes * (prices - prices[..., :1])).sum(axis=2) / np.where(whole > 0, whole, 1)
    mean = prices[..., 0] + above
    return Supply(base.layer, base.feedstocks, whole, mean, price_steps=(tonnes, prices))


def remedy_for_steps(prices: Sequence[Price], differing: Sequence[str]) -> str | None:
    """What to do about rows of one place that differ in these columns, if one holds prices."""
    named = {fold(price.value) for price in prices if isinstance(price.value, str)}
    if named & set(map(fold, differing)):
        first = ""
    elif likely := [column for column in differing if {"price", "prices"} & set(words(column))]:
        first = f"name {quoted(likely[0])} in supply.price_per_t and "
    else:
        return None
    return (
        f"If they are steps of a supply curve, in a network or mix study, {first}set {_KEY} to "
        '"cumulative" where a row gives the whole amount on offer at its price, or to "separate" '
        "where it gives the amount at that price alone. Or keep one price with supply.filter"
    )


def refuse_steps(section: SupplySection, why: str) -> None:
    """For a model that would otherwise pay the mean price for the cheapest tonnes."""
    if section.price_steps is None:
        return
    remedy = (
        "keep the rows of one price with supply.filter. They give all that is on offer at that "
        "price"
        if section.price_steps == "cumulative"
        else "give one row for each place and feedstock, with the tonnes that you would buy there "
        "and their mean price"
    )
    fault = f"{why}, so it cannot follow price steps"
    raise InputError(Problem(_KEY, fault, f"Remove this key, and {remedy}"))
