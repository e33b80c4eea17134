"""The usual ranges of the figures of chains of several stages: products, connections and modes.

They are judgements, as in `quantities` and `prices`. The prices are roughly in euros.
"""

from collections.abc import Callable

from geoplan.domain.plausibility.check import Check, Figure
from geoplan.domain.plausibility.quantities import (
    DIVIDED_TWICE,
    IN_KG,
    IN_MINUTES,
    IN_PERCENT,
    IN_TONNES,
    plant,
    product_in,
)

_IN_KWH, _IN_GJ, _IN_GRAMS = ("in kWh", 1e-3), ("in GJ", 1 / 3.6), ("in grams", 1e-3)
_PER_KG, _PER_KWH = ("for each kilogram", 1e3), ("for each kWh", 1e3)
_LARGE_SUMS = [("in millions", 1e6), ("in thousands", 1e3)]
_LOSS_SLIPS = [("a percentage, or for 100 km", 0.01), ("for 1,000 km", 1e-3)]
_IN_T, _IN_MWH = product_in("t", "products"), product_in("MWh", "products")
_STORAGE_COSTS = "products.*.cost_per_unit_month products.*.capacity_cost_per_unit_year"


def _unit(f: Figure, name: str) -> str:
    """That of a product. Where a feedstock has the name, it is the tonne."""
    is_feedstock = any(key.startswith(f"feedstocks.{name}.") for key in f.others)
    return "t" if is_feedstock else str(f.others.get(f"products.{name}.unit", ""))


def _rated_in(unit: str, per: Callable[[Figure], float] = lambda f: 1) -> Callable[[Figure], float]:
    """`per` for a key of a plant whose `capacity_of` is measured in `unit`; else 0."""

    def matches(f: Figure) -> float:
        name = f.others[f"{f.key.rpartition('.')[0]}.capacity_of"]
        return per(f) if _unit(f, name) == unit else 0

    return matches


def _capacity(f: Figure) -> float:
    return f[".capacity_per_year"]


def _table(f: Figure, key: str) -> dict[str, float]:
    """The figures in a table, by the rest of their keys."""
    return {k.removeprefix(f"{key}."): v for k, v in f.others.items() if k.startswith(f"{key}.")}


def _products_taken(f: Figure, plant_key: str) -> list[str]:
    names = map(str, _table(f, f"{plant_key}.feedstocks").values())
    return [name for name in names if not _table(f, f"feedstocks.{name}")]


def _share_of_total(f: Figure, parts: dict[str, float], table: str, rest: float = 0) -> float:
    """The divisor that turns the greatest of the parts into their total. For the others it is 0."""
    if not parts or f"{table}.{max(parts, key=parts.__getitem__)}" != f.key:
        return 0
    return f.value / (sum(parts.values()) + rest)


def _mass_balance(f: Figure) -> float:
    """It gives the tonnes made for each tonne of products that the plant takes and needs."""
    key = f.key.partition(".makes_per_t.")[0]
    table, needs = f"{key}.makes_per_t", _table(f, f"{key}.needs_per_t")
    divisors = []
    for taken in _products_taken(f, key):
        made = {
            name: tonnes
            for name, tonnes in _table(f, table).items()
            if name.partition(".")[2] in ("", taken) and _unit(f, name.partition(".")[0]) == "t"
        }
        divisors.append(_share_of_total(f, made, table))
    needed_t = sum(tonnes for name, tonnes in needs.items() if _unit(f, name) == "t")
    return min(filter(None, divisors), default=0) * (1 + needed_t)


def _energy_balance(f: Figure) -> float:
    """It gives the MWh of power and products that the plant makes from a MWh."""
    key = f.key.partition(".makes_per_mwh.")[0]
    table = f"{key}.makes_per_mwh"
    made = {
        name: units * f.others.get(f"products.{name}.mwh_per_unit", _unit(f, name) == "MWh")
        for name, units in _table(f, table).items()
    }
    return _share_of_total(f, made, table, f.others.get(f"{key}.efficiency", 0))


def _fee_in_tonnes(f: Figure) -> float:
    return float(f.value < 0 and _unit(f, f.key.split(".")[1]) == "t")


CHAIN_QUANTITIES = [
    Check("transmission.loss_per_km", 0, 0.005, _LOSS_SLIPS),
    Check("products.*.loss_per_km", 0, 0.05, _LOSS_SLIPS),
    # Hydrogen holds 39 MWh in a tonne, at its higher heating value.
    Check("products.*.mwh_per_unit", 0.05, 40, [_IN_KWH, _IN_GJ, _PER_KG], per=_IN_T),
    Check("products.*.mwh_per_unit", 0, 0.04, [_IN_KWH], per=product_in("kg", "products")),
    Check("products.*.mwh_per_unit", 0, 0.04, [_IN_KWH], per=product_in("Nm3", "products")),
    Check(plant("makes_per_t.*"), 0, 40, [_IN_KWH], per=product_in("MWh", "makes_per_t")),
    Check(plant("needs_per_t.*"), 0, 15, [_IN_KWH], per=product_in("MWh", "needs_per_t")),
    Check(plant("needs_per_t.*"), 0, 20, [IN_KG], per=product_in("t", "needs_per_t")),
    # A plant may add a little water or air, which the study does not count.
    Check(
        plant("makes_per_t.*"),
        0,
        1.1,
        per=_mass_balance,
        says="{key} = {value} lets the plant make {ratio} t from each tonne of a product",
        advice="Check the plant's yields, which are for a tonne that it takes",
    ),
    # Condensing the flue gas gives up to a fifth more than the lower heating value.
    Check(
        plant("makes_per_mwh.*"),
        0,
        1.2,
        per=_energy_balance,
        says="{key} = {value} lets the plant make {ratio} MWh in all from each MWh that it takes",
        advice="Check the plant's yields, and each product's mwh_per_unit",
    ),
    Check(
        plant("capacity_per_year"),
        100,
        2e7,
        [("in thousands of tonnes", 1e3), IN_KG],
        per=_rated_in("t"),
    ),
    Check(
        plant("capacity_per_year"),
        200,
        3e7,
        [("in GWh", 1e3), ("in MW", 8000), _IN_KWH],
        per=_rated_in("MWh"),
    ),
    Check(
        plant("capacity_per_year"),
        0,
        20,
        [IN_KG],
        per=_rated_in("t", lambda f: f["total.supply_t"]),
        says="{key} = {value} is {ratio} times all the supply",
        advice="Check its unit, and that of the supply",
    ),
    Check("depots.capacity_t", 100, 2e7, [("in thousands of tonnes", 1e3), IN_KG]),
    Check("finance.grant_share", 0.01, 1, [DIVIDED_TWICE]),
    Check(
        "sites.capital_scale sites.operating_scale",
        0.2,
        5,
        [IN_PERCENT],
        advice="Give a factor, such as 1.1 for 10% more",
    ),
    Check("modes.*.co2_kg_per_t_km", 0.001, 0.5, [_IN_GRAMS, IN_TONNES]),
    Check("modes.*.tortuosity", 0, 4, [IN_PERCENT], advice="Give a factor, such as 1.3"),
    Check("products.*.co2_kg_per_unit_km", 0.001, 3, [_IN_GRAMS, IN_TONNES], per=_IN_T),
    Check("transport.max_hours", 0.05, 24, [IN_MINUTES]),
    Check(
        "existing.opens",
        1900,
        2300,
        says="{key} = {value} does not look like a year",
        advice="Give the year in full, such as 2035",
    ),
]

CHAIN_PRICES = [
    Check("plants.*.capital_cost", 10, 3e4, _LARGE_SUMS, per=_rated_in("t", _capacity)),
    Check("plants.*.capital_cost", 5, 3000, _LARGE_SUMS, per=_rated_in("MWh", _capacity)),
    Check(plant("operating_cost_per_unit"), 0.5, 2000, [_PER_KG], per=_rated_in("t")),
    Check(plant("operating_cost_per_unit"), 0.3, 150, [_PER_KWH], per=_rated_in("MWh")),
    Check(
        "*.capital_cost_per_km", 5000, 5e6, [("for each metre", 1e3), *_LARGE_SUMS], kinds="network"
    ),
    Check("transmission.capital_cost products.*.capital_cost", 5000, 1e8, _LARGE_SUMS),
    Check("depots.capital_cost", 10_000, 1e8, _LARGE_SUMS),
    Check("products.*.price_per_unit", 0.2, 1000, [_PER_KG], per=_fee_in_tonnes),
    Check("products.*.unsold_cost_per_unit", 0.2, 1000, [_PER_KG], per=_IN_T),
    Check("products.*.unsold_cost_per_unit", 0.1, 200, [_PER_KWH], per=_IN_MWH),
    Check(_STORAGE_COSTS, 0.05, 500, [_PER_KG], per=_IN_T),
    Check(_STORAGE_COSTS, 0.02, 500, [_PER_KWH], per=_IN_MWH),
    Check("modes.*.cost_per_t_km", 0.002, 0.3, [_PER_KG, ("in cents", 0.01)]),
    Check("modes.*.transfer_cost_per_t", 0.1, 50, [_PER_KG]),
]
