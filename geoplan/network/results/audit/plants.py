"""What plants use and make."""

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.rows import WHEN
from gisdata.geodesy import Floats


def _used_t(books: Books) -> Floats:  # future, phase, season, plant, feedstock
    return books.sum("plant_fuel", "tonnes", *WHEN, "plant", "feedstock")


def _used_mwh(books: Books) -> Floats:  # future, phase, season, plant
    depots = books.study.depots
    gains = [1.0, depots.energy_share / depots.mass_share if depots else 1.0]
    heat = np.outer([one.mwh_per_t for one in books.study.feedstocks.values()], gains)
    per_t = books.each("plant_fuel", heat, "feedstock", "treated")
    return books.sum("plant_fuel", books.column("plant_fuel", "tonnes") * per_t, *WHEN, "plant")


def _output_mw(books: Books) -> Floats:  # future, phase, season, plant
    return books.sum("plants", "output_mw", *WHEN, "plant")


def _fuel_arrives(books: Books) -> bool:
    if not books.study.plant_sections:
        return True
    axes = (*WHEN, "site_id", "feedstock")
    arriving = np.stack([books.sum(t, "tonnes", *axes) for t in ("flows", "depot_flows")], axis=-1)
    left, closing = books.stock("site_id")
    return equal(left + arriving, books.sum("plant_fuel", "tonnes", *axes, "treated") + closing)


def _fuel_is_accepted(books: Books) -> bool:
    feedstocks, plants = books.names["feedstock"], books.at("plant_fuel", "plant")
    return all(
        plant >= 0 and feedstocks[feedstock] in (books.kinds[plant].feedstocks or feedstocks)
        for plant, feedstock in zip(plants, books.at("plant_fuel", "feedstock"), strict=True)
    )


def _fuel_makes_the_output(books: Books) -> bool:
    hours = books.study.hours_per_year * books.share[:, None]
    return equal(_output_mw(books), _used_mwh(books) * books.plant_key("efficiency") / hours)


def _loads(books: Books) -> tuple[Floats, Floats]:
    """Each plant's rate in each season, and its capacity while it stands."""
    by_tonnes = np.array([kind.capacity_t is not None for kind in books.kinds], bool)
    rate = np.where(
        by_tonnes, _used_t(books).sum(axis=-1) / books.share[:, None], _output_mw(books)
    )
    return rate, books.stands * (books.plant_key("capacity_mw") + books.plant_key("capacity_t"))


def _within_capacity(books: Books) -> bool:
    return at_most(*_loads(books))


def _reaches_minimum_load(books: Books) -> bool:
    rate, capacity = _loads(books)
    return at_most(capacity * books.plant_key("min_load"), rate)


def _operation_is_paid(books: Books) -> bool:
    share = books.share[:, None]
    mwh = _output_mw(books) * books.study.hours_per_year * share
    due = (
        books.stands * books.plant_key("operating_cost_per_year") * share
        + mwh * books.plant_key("operating_cost_per_mwh")
        + _used_t(books).sum(axis=-1) * books.plant_key("operating_cost_per_t")
    )
    return equal(books.sum("plants", "operating_cost", *WHEN, "plant"), due)


def _power_is_delivered(books: Books) -> bool:
    return equal(books.by_site(_output_mw(books)), books.sum("deliveries", "mw", *WHEN, "site_id"))


def _made(books: Books) -> Floats:  # future, phase, season, site, product
    """Of the products beside power."""
    feedstocks, tonnes, mwh = books.names["feedstock"], _used_t(books), _used_mwh(books)
    made = []
    for product in books.study.products:
        per_mwh = [kind.makes_per_mwh.get(product, 0) for kind in books.kinds]
        given = [kind.makes_per_t.get(product, 0) for kind in books.kinds]
        per_t = [[g.get(f, 0) if isinstance(g, dict) else g for f in feedstocks] for g in given]
        from_tonnes = (tonnes * np.reshape(per_t, tonnes.shape[-2:])).sum(axis=-1)
        made.append(books.by_site(mwh * per_mwh + from_tonnes))
    return np.stack(made, axis=-1)


def _by_product(books: Books, table: str, column: str) -> Floats:
    return books.sum(table, column, *WHEN, "site_id", "product")[..., 1:]


def _sold_is_made(books: Books) -> bool:
    sold = _by_product(books, "product_flows", "amount")
    return not books.study.products or at_most(sold, _made(books))


def _unsold_is_reported(books: Books) -> bool:
    sold = _by_product(books, "product_flows", "amount")
    unsold = _by_product(books, "site_products", "unsold")
    return not books.study.products or equal(sold + unsold, _made(books))


RULES: dict[str, Rule] = {
    "plants use what arrives or was stored": _fuel_arrives,
    "plants accept their fuel": _fuel_is_accepted,
    "the fuel makes the output": _fuel_makes_the_output,
    "load is within capacity": _within_capacity,
    "load reaches its minimum": _reaches_minimum_load,
    "plants pay their operating costs": _operation_is_paid,
    "all power is delivered": _power_is_delivered,
    "no more is sold than is made": _sold_is_made,
    "what is unsold is reported": _unsold_is_reported,
}
