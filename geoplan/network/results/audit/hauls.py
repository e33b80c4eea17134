"""What leaves the supply points, what that costs to buy, and what passes the depots."""

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.audit.storage import fuel_stock
from geoplan.network.results.rows import WHEN, YEAR
from gisdata.geodesy import Floats

_LOTS = ("feedstock", "supply_id")


def _offered(books: Books) -> Floats:  # future, phase, feedstock, supply
    return np.asarray(books.inputs.problem.supply.tonnes.sum(axis=-1))


def _harvests(books: Books) -> Floats:  # season, feedstock
    rates = (
        [month in (one.harvest_months or [month]) for month in range(1, 13)]
        for one in books.study.feedstocks.values()
    )
    return np.transpose([books.keys.in_seasons(own) for own in rates])


def _within_supply(books: Books) -> bool:
    years, offered = books.inputs.years, _offered(books)
    # The arrays were scaled as they were read. Where no year sets them, their totals are known.
    if not any({"supply", "feedstocks"} & tables for tables in years.changed.values()):
        totals = books.keys.scale("supply_scale")[..., None] * books.inputs.supply_t
        if not equal(offered.sum(axis=-1), totals):
            return False
    fresh = offered.swapaxes(2, 3)[:, :, None] * _harvests(books)[:, None]
    left, closing = (stock.sum(axis=-1) for stock in fuel_stock(books, "supply", "supply_id"))
    shipped = books.sum("flows", "tonnes", *WHEN, "supply_id", "feedstock")
    return at_most(shipped + closing, fresh + left)


def _enough_is_collected(books: Books) -> bool:
    duty = books.keys.yearly("supply", "collect_share") * _offered(books).sum(axis=(2, 3))
    return at_most(duty, books.sum("flows", "tonnes", *YEAR))


def _prices(books: Books) -> Floats:  # future, phase, season, feedstock, supply
    """The mean price that is paid for a tonne."""
    keys, years = books.keys, books.inputs.years
    prices = books.inputs.problem.supply.price_per_t[..., 0]
    if not years.any(lambda year: year.supply.price_per_t is not None):
        own = years.table(lambda year: [one.price_per_t for one in year.feedstocks.values()])
        prices = np.broadcast_to(
            (own * keys.scale("price_scale")[..., None])[..., None], prices.shape
        )
    prices = np.repeat(prices[:, :, None], len(books.share), axis=2)
    if books.study.supply.price_steps:
        paid = books.column("purchases", "tonnes") * books.column("purchases", "price_per_t")
        paid, tonnes = (books.sum("purchases", one, *WHEN, *_LOTS) for one in (paid, "tonnes"))
        np.divide(paid, tonnes, out=prices, where=tonnes > 0)
    return np.asarray(prices)


def _all_is_paid_for(books: Books) -> bool:
    price = books.each("flows", _prices(books), *WHEN, *_LOTS)
    return equal(books.column("flows", "purchase_cost"), books.column("flows", "tonnes") * price)


def _hauls_are_bought(books: Books) -> bool:
    hauled, bought = (books.sum(table, "tonnes", *WHEN, *_LOTS) for table in ("flows", "purchases"))
    return not books.study.supply.price_steps or equal(hauled, bought)


def _within_each_step(books: Books) -> bool:
    """Steps of one price count together. With stock at the point, only the year's total counts."""
    if not books.study.supply.price_steps:
        return True
    supply, tonnes = books.inputs.problem.supply, books.column("purchases", "tonnes")
    prices, offers = (
        books.each("purchases", one, *YEAR, *_LOTS) for one in (supply.price_per_t, supply.tonnes)
    )
    alike = prices == books.column("purchases", "price_per_t")[:, None]
    offered, bought = (offers * alike).sum(axis=1), np.zeros((len(tonnes), len(books.share)))
    steps = [*(books.at("purchases", axis) for axis in (*YEAR, *_LOTS)), alike.argmax(axis=1)]
    step, season = (
        np.unique(steps, axis=1, return_inverse=True)[1].ravel(),
        books.at("purchases", "season"),
    )
    np.add.at(bought, (step, season), tonnes)
    if books.study.supply.storage:
        return at_most(bought.sum(axis=1)[step], offered)
    fresh = offered * books.each("purchases", _harvests(books), "season", "feedstock")
    return at_most(bought[step, season], fresh)


def _arrivals(books: Books, axis: str) -> Floats:  # future, phase, place
    tables = ("flows", "depot_flows") if axis == "site_id" else ("flows",)
    return np.asarray(sum(books.sum(table, "tonnes", *YEAR, axis) for table in tables))


def _intake_is_what_arrives(books: Books) -> bool:
    return all(
        equal(books.sum(table, "intake_t", *YEAR, axis), _arrivals(books, axis))
        for table, axis, _ in books.places()
    )


def _places_have_room(books: Books) -> bool:
    return all(
        at_most(
            _arrivals(books, axis),
            np.where(
                books.opened(table, axis), books.keys.of_places(table, "max_intake_t", np.inf), 0
            ),
        )
        for table, axis, _ in books.places()
    )


def _depots_keep_their_rate(books: Books) -> bool:
    if books.study.depots is None:
        return True
    rate = books.sum("flows", "tonnes", *WHEN, "depot_id") / books.share[:, None]
    return at_most(rate, books.keys.of_places("depots", "capacity_t", np.inf)[:, :, None])


def _depots_pass_on(books: Books) -> bool:
    if books.study.depots is None:
        return True
    axes = (*WHEN, "depot_id", "feedstock")
    treated = books.sum("flows", "tonnes", *axes) * books.study.depots.mass_share
    left, closing = (stock.sum(axis=-1) for stock in fuel_stock(books, "depots", "depot_id"))
    return equal(left + treated, books.sum("depot_flows", "tonnes", *axes) + closing)


def _nothing_skips_depots(books: Books) -> bool:
    depots = books.study.depots
    return not (depots and depots.required and (books.at("flows", "site_id") >= 0).any())


RULES: dict[str, Rule] = {
    "no supply ships more than it has": _within_supply,
    "enough is collected": _enough_is_collected,
    "all is paid for": _all_is_paid_for,
    "all that is hauled is bought at some price": _hauls_are_bought,
    "no price step sells more than it has": _within_each_step,
    "each place's intake is what arrives": _intake_is_what_arrives,
    "each place has room": _places_have_room,
    "depots keep to their rate": _depots_keep_their_rate,
    "depots pass on what remains": _depots_pass_on,
    "nothing skips a required depot": _nothing_skips_depots,
}
