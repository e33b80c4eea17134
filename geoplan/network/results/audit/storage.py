"""The limits and the costs of stock. Each place's balance is checked with its flows."""

from collections.abc import Iterator

import numpy as np

from geoplan.network.problem import Storage
from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.rows import WHEN, YEAR


def _stores(books: Books) -> Iterator[tuple[str, str, Storage]]:
    if books.study.seasons:
        yield "supply", "supply_id", books.problem.supply.storage
        yield from ((table, axis, places.storage) for table, axis, places in books.places())


def _year_is_a_cycle(books: Books) -> bool:
    for _, axis, _ in _stores(books):
        axes = (*WHEN, axis, "feedstock", "treated")
        opening, closing = (books.sum("stock", name, *axes) for name in ("opening_t", "closing_t"))
        if not equal(opening, closing[:, :, np.arange(len(books.months)) - 1]):
            return False
    return True


def _stock_has_room(books: Books) -> bool:
    return all(
        at_most(books.sum("stock", "closing_t", *WHEN, axis), storage.max_t)
        for _, axis, storage in _stores(books)
    )


def _stock_is_at_open_places(books: Books) -> bool:
    return all(
        at_most(books.sum("stock", "closing_t", *YEAR, axis)[~books.opened(table, axis)], 0)
        for table, axis, _ in books.places()
    )


def _storage_is_paid_for(books: Books) -> bool:
    months = books.each("stock", [len(months) for months in books.months], "season")
    tonne_months = books.column("stock", "opening_t") * months
    return all(
        equal(
            books.sum(table, "storage_cost", *YEAR, axis),
            books.sum("stock", tonne_months, *YEAR, axis) * storage.cost_per_t_month
            + books.sum("stock", "closing_t", *WHEN, axis).max(axis=2)
            * storage.capacity_cost_per_t_year,
        )
        for table, axis, storage in _stores(books)
    )


RULES: dict[str, Rule] = {
    "each season opens with the last one's stock": _year_is_a_cycle,
    "stock has room": _stock_has_room,
    "stock is at open places": _stock_is_at_open_places,
    "storage is paid for": _storage_is_paid_for,
}
