"""What plants take, need and make."""

from typing import NamedTuple

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.storage import fuel_stock
from geoplan.network.results.rows import WHEN
from geoplan.network.schema.plants import Plant
from gisdata.geodesy import Floats

_AXES = (*WHEN, "plant")


class _Input(NamedTuple):
    name: str | None
    """None for a product that no plant can name, since a feedstock has its name."""
    is_feedstock: bool
    tonnes: float
    mwh: float
    """These two are in one tonne or unit."""
    properties: dict[str, float]


@once
def _inputs(books: Books) -> list[_Input]:
    """Each feedstock as gathered and as treated, then each product other than power."""
    study, found = books.study, []
    depots = study.depots
    for name, feedstock in study.feedstocks.items():
        own = feedstock.properties | (
            {} if feedstock.moisture is None else {"moisture": feedstock.moisture}
        )
        gain = depots.energy_share / depots.mass_share if depots else 1
        changed = depots.properties if depots else {}
        found.append(_Input(name, True, 1, feedstock.mwh_per_t, own))
        found.append(_Input(name, True, 1, feedstock.mwh_per_t * gain, own | changed))
    for name, product in study.products.items():
        mwh = 1 if product.unit == "MWh" else product.mwh_per_unit or 0
        known_as = None if name in study.feedstocks else name
        found.append(_Input(known_as, False, product.unit == "t", mwh, product.properties))
    return found


def _of_products(books: Books, column: str) -> Floats:  # future, phase, season, plant, product
    return books.sum("plant_products", column, *_AXES, "product")[..., 1:]


@once
def _taken(books: Books) -> Floats:  # future, phase, season, plant, input
    fuel = books.sum("plant_fuel", "tonnes", *_AXES, "feedstock", "treated")
    fuel = fuel.reshape(*fuel.shape[:4], 2 * fuel.shape[4])
    return np.concatenate([fuel, _of_products(books, "taken")], axis=-1)


def used_t(books: Books) -> Floats:  # future, phase, season, plant
    return np.asarray(_taken(books) @ np.array([one.tonnes for one in _inputs(books)], float))


def _accepts(kind: Plant, one: _Input) -> bool:
    return one.name in kind.feedstocks if kind.feedstocks else one.is_feedstock


def _yield(kind: Plant, one: _Input, product: str) -> float:
    given = kind.makes_per_t.get(product, 0.0)
    per_t = given.get(one.name or "", 0.0) if isinstance(given, dict) else given
    return per_t * one.tonnes + kind.makes_per_mwh.get(product, 0.0) * one.mwh


@once
def made(books: Books) -> Floats:  # future, phase, season, plant, product beside power
    inputs, products = _inputs(books), books.study.products
    yields = [[[_yield(kind, one, p) for p in products] for one in inputs] for kind in books.kinds]
    table = np.reshape(yields, (len(books.kinds), len(inputs), len(products)))
    return np.asarray((_taken(books)[..., None] * table).sum(axis=-2))


def _needed(books: Books) -> Floats:  # future, phase, season, plant, product beside power
    products = books.study.products
    per_t = [[kind.needs_per_t.get(name, 0.0) for name in products] for kind in books.kinds]
    table = np.reshape(per_t, (len(books.kinds), len(products)))
    return np.asarray(used_t(books)[..., None] * table)


def used_up(books: Books) -> Floats:  # future, phase, season, plant, product beside power
    return _of_products(books, "taken") + _needed(books)


def _output_mw(books: Books) -> Floats:  # future, phase, season, plant
    return books.sum("plants", "output_mw", *_AXES)


@once
def _rated_amounts(books: Books) -> Floats:  # future, phase, season, plant
    """How much there is of what `capacity_of` names: what is made of it, or else what is taken."""
    inputs, products, amounts = (
        _inputs(books),
        [*books.study.products],
        np.zeros(books.stands.shape),
    )
    for plant, kind in enumerate(books.kinds):
        if (name := kind.capacity_of) is None:
            continue
        if any(_accepts(kind, one) and _yield(kind, one, name) for one in inputs):
            amounts[..., plant] = made(books)[..., plant, products.index(name)]
        else:
            named = [one.name == name for one in inputs]
            amounts[..., plant] = _taken(books)[..., plant, named].sum(axis=-1)
    return amounts


def _fuel_arrives(books: Books) -> bool:
    if not books.study.plant_sections:
        return True
    axes = (*WHEN, "site_id", "feedstock")
    arriving = np.stack([books.sum(t, "tonnes", *axes) for t in ("flows", "depot_flows")], axis=-1)
    left, closing = fuel_stock(books, "sites", "site_id")
    return equal(left + arriving, books.sum("plant_fuel", "tonnes", *axes, "treated") + closing)


def _inputs_are_accepted(books: Books) -> bool:
    if any((books.at(table, "plant") < 0).any() for table in ("plant_fuel", "plant_products")):
        return False
    accepted = [[_accepts(kind, one) for one in _inputs(books)] for kind in books.kinds]
    possible = books.stands[..., None] * np.reshape(accepted, _taken(books).shape[-2:])
    return at_most(_taken(books)[possible == 0], 0)


def _fuel_makes_the_output(books: Books) -> bool:
    hours = books.study.hours_per_year * books.share[:, None]
    mwh = _taken(books) @ np.array([one.mwh for one in _inputs(books)], float)
    return equal(_output_mw(books), mwh * books.plant_key("efficiency") / hours)


def _products_are_reported(books: Books) -> bool:
    return "plant_products" not in books.ledger or (
        equal(_of_products(books, "needed"), _needed(books))
        and equal(_of_products(books, "made"), made(books))
    )


def _loads_are_reported(books: Books) -> bool:
    rated = np.where(
        books.plant_key("capacity_per_year") > 0, books.sum("plants", "amount_per_year", *_AXES), 0
    )
    return equal(rated * books.share[:, None], _rated_amounts(books)) and (
        "used_t" not in books.ledger["plants"]
        or equal(books.sum("plants", "used_t", *_AXES), used_t(books))
    )


def _loads(books: Books) -> Floats:  # future, phase, season, plant
    """Each plant's rate, in the unit of its capacity."""
    amounts = np.where(books.plant_key("capacity_t") > 0, used_t(books), _rated_amounts(books))
    return np.where(
        books.plant_key("capacity_mw") > 0, _output_mw(books), amounts / books.share[:, None]
    )


def _within_capacity(books: Books) -> bool:
    return at_most(_loads(books), books.capacity)


def _reaches_minimum_load(books: Books) -> bool:
    return at_most(books.capacity * books.plant_key("min_load"), _loads(books))


def _blends_are_kept(books: Books) -> bool:
    inputs = _inputs(books)
    for plant, kind in enumerate(books.kinds):
        tonnes = _taken(books)[..., plant, :]
        for name, limit in kind.blend.items():
            content = np.array([one.name == name for one in inputs], float)
            if not content.any():
                content = np.array([one.properties.get(name, 0.0) for one in inputs])
            held, total = tonnes @ content, tonnes.sum(axis=-1)
            if limit.min is not None and not at_most(limit.min * total, held, total):
                return False
            if limit.max is not None and not at_most(held, limit.max * total, total):
                return False
    return True


def _operation_is_paid(books: Books) -> bool:
    share = books.share[:, None]
    mwh = _output_mw(books) * books.study.hours_per_year * share
    due = (
        books.at_capacity("operating_cost_per_year", "operating_scale") * share
        + mwh * books.plant_key("operating_cost_per_mwh")
        + used_t(books) * books.plant_key("operating_cost_per_t")
        + _rated_amounts(books) * books.plant_key("operating_cost_per_unit")
    )
    return equal(books.sum("plants", "operating_cost", *_AXES), due)


def _power_is_delivered(books: Books) -> bool:
    return equal(books.by_site(_output_mw(books)), books.sum("deliveries", "mw", *WHEN, "site_id"))


RULES: dict[str, Rule] = {
    "plants use what arrives or was stored": _fuel_arrives,
    "plants accept their fuel": _inputs_are_accepted,
    "the fuel makes the output": _fuel_makes_the_output,
    "plants need and make what their keys say": _products_are_reported,
    "plants report their load": _loads_are_reported,
    "load is within capacity": _within_capacity,
    "load reaches its minimum": _reaches_minimum_load,
    "blends are within their limits": _blends_are_kept,
    "plants pay their operating costs": _operation_is_paid,
    "all power is delivered": _power_is_delivered,
}
