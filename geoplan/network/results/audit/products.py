"""The balance of each product at each site, and what becomes of what is not sold.

Arrays are by future, phase, season, site and product, without power.
"""

import numpy as np

from geoplan.network.results.audit import plants
from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.routes import arriving_share
from geoplan.network.results.audit.storage import product_stock
from geoplan.network.results.rows import WHEN, YEAR
from gisdata.geodesy import Floats


def _reported(books: Books, column: str) -> Floats:
    return books.sum("site_products", column, *WHEN, "site_id", "product")[..., 1:]


@once
def _figures(books: Books) -> dict[str, Floats]:
    amount, to_site = (
        books.column("product_flows", "amount"),
        books.at("product_flows", "to_site_id") >= 0,
    )

    def carried(values: Floats, axis: str) -> Floats:
        return books.sum("product_flows", values, *WHEN, axis, "product")[..., 1:]

    opening, lost, closing = (stock[..., 1:] for stock in product_stock(books))
    return {
        "made": books.by_site(plants.made(books), -2),
        "arrived": carried(amount * arriving_share(books, "product_flows"), "to_site_id"),
        "opening": opening,
        "sold": carried(amount * ~to_site, "site_id"),
        "sent": carried(amount * to_site, "site_id"),
        "used": books.by_site(plants.used_up(books), -2),
        "lost": lost,
        "closing": closing,
    }


def _balance(books: Books) -> tuple[Floats, Floats]:
    """All that a site has, and all that it finds a use for or loses in store."""
    figures = _figures(books)
    sides = ("made", "arrived", "opening"), ("sold", "sent", "used", "lost", "closing")
    has, uses = (np.sum([figures[name] for name in side], axis=0) for side in sides)
    return has, uses


def _sold_is_made(books: Books) -> bool:
    has, uses = _balance(books)
    return at_most(uses, has)


def _unsold_is_reported(books: Books) -> bool:
    has, uses = _balance(books)
    return equal(uses + _reported(books, "unsold"), has)


def _balances_are_reported(books: Books) -> bool:
    names = "made", "arrived", "sold", "sent", "used", "lost"
    return all(equal(_reported(books, name), _figures(books)[name]) for name in names)


def _discarded(books: Books) -> Floats:
    return _reported(books, "unsold") + _figures(books)["lost"]


def _little_is_unsold(books: Books) -> bool:
    shares = np.array([one.max_unsold_share for one in books.study.products.values()], float)
    limited = ~np.isnan(shares)
    discarded, made, handled = (
        one.sum(axis=2)[..., limited]
        for one in (_discarded(books), _figures(books)["made"], _balance(books)[0])
    )
    return at_most(discarded, made * shares[limited], handled)


def _disposal_is_paid_for(books: Books) -> bool:
    fees = books.inputs.years.table(lambda y: [p.unsold_cost_per_unit for p in y.products.values()])
    return equal(_reported(books, "disposal_cost"), _discarded(books) * fees[:, :, None, None])


def _products_travel_to_users(books: Books) -> bool:
    study = books.study
    uses = [
        [
            "transport" in product.model_fields_set
            and (
                kind.needs_per_t.get(name, 0) > 0
                or (name in (kind.feedstocks or ()) and name not in study.feedstocks)
            )
            for name, product in study.products.items()
        ]
        for kind in books.kinds
    ]
    table = np.reshape(uses, (len(books.kinds), len(study.products)))
    users = books.by_site(books.stands.max(axis=2)[..., None] * table, -2)
    arriving = books.sum("product_flows", "amount", *YEAR, "to_site_id", "product")[..., 1:]
    return at_most(arriving[users == 0], 0)


RULES: dict[str, Rule] = {
    "no more is sold than is made": _sold_is_made,
    "what is unsold is reported": _unsold_is_reported,
    "sites report their products": _balances_are_reported,
    "what is unsold is within its limit": _little_is_unsold,
    "disposal is paid for": _disposal_is_paid_for,
    "products travel only to plants that use them": _products_travel_to_users,
}
