"""The limits and the costs of stock. Each place's balance is checked with its flows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.audit.keys import value_of
from geoplan.network.results.rows import WHEN, YEAR
from gisdata.geodesy import Floats


class _Stores(NamedTuple):
    """One kind of store. Its figures are by future, phase and holder."""

    table: str
    suffix: str
    """Of that table's columns of amounts."""
    holder: tuple[str, ...]
    goods: tuple[str, ...]
    billed_in: str
    """The table that has its `storage_cost`."""
    most: Floats
    holding_cost: Floats
    rent: Floats


def _stores(books: Books) -> Iterator[_Stores]:
    keys, study = books.keys, books.study
    if not study.seasons:
        return
    for kind, axis in [("supply", "supply_id"), *(place[:2] for place in books.places())]:
        layers = keys.layers(kind).items()
        allowed = np.concatenate(
            [[bool(value_of(study, n, "storage"))] * len(one) for n, one in layers]
        )
        most = np.where(allowed, keys.of_places(kind, "storage.max_t", np.inf), 0)
        costs = (
            keys.of_places(kind, f"storage.{k}")
            for k in ("cost_per_t_month", "capacity_cost_per_t_year")
        )
        yield _Stores("stock", "_t", (axis,), ("feedstock", "treated"), kind, most, *costs)
    if study.products:
        stored = [False, *(one.storage is not None for one in study.products.values())]
        most = np.where(stored, keys.of_product_stores("max_units", np.inf), 0)
        costs = (
            keys.of_product_stores(k)
            for k in ("cost_per_unit_month", "capacity_cost_per_unit_year")
        )
        yield _Stores(
            "product_stock", "", ("site_id", "product"), (), "site_products", most, *costs
        )


def fuel_stock(books: Books, kind: str, axis: str) -> tuple[Floats, Floats]:
    """What is left of the opening stock, and the closing stock.

    By future, phase, season, place, feedstock, and whether it is treated.
    """
    axes = (*WHEN, axis, "feedstock", "treated")
    if not (books.at("stock", axis) >= 0).any():
        nothing = np.zeros((1, 1, 1, 1, 1, 2))
        return nothing, nothing
    kept = _kept(books, books.keys.of_places(kind, "storage.loss_per_month"))[..., None, None]
    return books.sum("stock", "opening_t", *axes) * kept, books.sum("stock", "closing_t", *axes)


def product_stock(books: Books) -> tuple[Floats, Floats, Floats]:
    """The opening stock, what is lost of it, and the closing stock; by period, site and product."""
    axes = (*WHEN, "site_id", "product")
    opening, closing = (books.sum("product_stock", name, *axes) for name in ("opening", "closing"))
    kept = _kept(books, books.keys.of_product_stores("loss_per_month"))
    return opening, opening - opening * kept, closing


def _kept(books: Books, loss: Floats) -> Floats:  # future, phase, season, holder
    return np.stack([(1 - loss) ** len(months) for months in books.keys.months], axis=2)


def _amounts(books: Books, stores: _Stores, name: str, *goods: str) -> Floats:
    return books.sum(stores.table, name + stores.suffix, *WHEN, *stores.holder, *goods)


def _year_is_a_cycle(books: Books) -> bool:
    for stores in _stores(books):
        opening, closing = (
            _amounts(books, stores, n, *stores.goods) for n in ("opening", "closing")
        )
        if not equal(opening, closing[:, :, np.arange(len(books.share)) - 1]):
            return False
    return True


def _stock_has_room(books: Books) -> bool:
    return all(
        at_most(_amounts(books, one, "closing"), one.most[:, :, None]) for one in _stores(books)
    )


def _stock_is_at_open_places(books: Books) -> bool:
    return all(
        at_most(books.sum(stock, column, *YEAR, axis)[~books.opened(table, axis)], 0)
        for table, axis, _ in books.places()
        for stock, column in (("stock", "closing_t"), ("product_stock", "closing"))
    )


def _storage_is_paid_for(books: Books) -> bool:
    months = [len(months) for months in books.keys.months]
    return all(
        equal(
            books.sum(stores.billed_in, "storage_cost", *YEAR, *stores.holder),
            np.tensordot(_amounts(books, stores, "opening"), months, (2, 0)) * stores.holding_cost
            + _amounts(books, stores, "closing").max(axis=2) * stores.rent,
        )
        for stores in _stores(books)
    )


RULES: dict[str, Rule] = {
    "each season opens with the last one's stock": _year_is_a_cycle,
    "stock has room": _stock_has_room,
    "stock is at open places": _stock_is_at_open_places,
    "storage is paid for": _storage_is_paid_for,
}
