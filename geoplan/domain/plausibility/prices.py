"""The usual ranges of prices. Only their ratios count, so no check depends on the currency.

The ranges are judgements, roughly in euros. Each price in a study is usual at some exchange rates.
One is doubted if it fits none of the rates on which most of the others agree, and either a slip
explains that, or it lies twice as far out and at least two others agree.
"""

from collections.abc import Callable

from geoplan.domain.plausibility.check import Check, Figure
from geoplan.domain.plausibility.quantities import POINT, plant, product_in
from geoplan.domain.supply.schema import MASS_UNITS

_LARGE_SUMS = [("in millions", 1e6), ("in thousands", 1e3)]
_PER_KW = [("for each kW", 1e3), *_LARGE_SUMS]
_PER_MW, _PER_KG = ("for each MW", 1e-3), ("for each kilogram", 1e3)
_PER_KWH, _IN_CENTS = ("for each kWh", 1e3), ("in cents", 0.01)
_ENERGY = [("for each MWh", 1e-3), _IN_CENTS]
_PER_MW_YEAR = ("for each MW-year", 1 / 8760)
_SUPPLY_PRICES = "supply.price_per_t supply.price_per_t.*"


def _unscaled(f: Figure) -> float:
    return 1 / float(f.others.get("price_scale", 1))


def _tonnes_priced(f: Figure) -> float:
    """The tonnes that a price of biomass buys. The range is wide enough for dry matter too."""
    name = f.key.partition("supply.price_per_t")[2]
    is_area = any(f"supply.{key}{name}" in f.others for key in ("hectares", "area_share"))
    is_area |= f"supply.classes{name}.1" in f.others
    if f.key.startswith("supply.") and f.others.get("supply.price_basis") == "as_amounts":
        return MASS_UNITS.get("t" if is_area else f.others["supply.unit"], MASS_UNITS["t"])[0]
    return 1.0


def _priced_by(*units: str) -> Callable[[Figure], float]:
    """The divisor that makes a price for one of these units a tonne's. It is 0 for any other."""
    masses = [MASS_UNITS[unit][0] for unit in units]
    return lambda f: _unscaled(f) * tonnes if (tonnes := _tonnes_priced(f)) in masses else 0.0


def _tariff_money(f: Figure) -> float:
    return f["policy.exchange_rate"]


def _kw_for_each_flow(f: Figure) -> float:
    """The most power that a CHP unit makes from a flow of 1."""
    power = f.key.rpartition(".")[0] + ".outputs.power"
    return max((v for k, v in f.others.items() if f"{k}.".startswith(f"{power}.")), default=0.0)


_SHARED = [
    Check(
        f"feedstocks.*.price_per_t {_SUPPLY_PRICES}",
        1,
        400,
        [_PER_KG, POINT],
        per=_priced_by("t", "short_ton"),
    ),
    Check(_SUPPLY_PRICES, 1, 400, [("for each tonne", 1e-3)], per=_priced_by("kg")),
    Check(_SUPPLY_PRICES, 1, 400, [("for each tonne", 1e3)], per=_priced_by("kt")),
    Check("*transport.cost_per_t_km", 0.005, 2, [_PER_KG, _IN_CENTS]),
    Check("*transport.cost_per_t depots.cost_per_t", 0.1, 200, [_PER_KG]),
    Check("*truck.cost_per_km", 0.05, 6, [_IN_CENTS, ("for each metre", 1e3)]),
    Check("*truck.cost_per_hour", 1, 250, [("for each minute", 60)]),
    Check("carbon.price_per_t", 1, 1000, [_PER_KG]),
]

_NETWORK = [
    Check("plants.*.capital_cost", 2e5, 2e7, _LARGE_SUMS, per=lambda f: f[".capacity_mw"]),
    Check("plants.*.capital_cost", 10, 5000, _LARGE_SUMS, per=lambda f: f[".capacity_t"]),
    Check(
        plant("operating_cost_per_year"), 3000, 2e6, _LARGE_SUMS, per=lambda f: f[".capacity_mw"]
    ),
    Check(plant("operating_cost_per_mwh"), 0.5, 150, [_PER_KWH]),
    Check(plant("operating_cost_per_t"), 0.5, 500, [_PER_KG]),
    Check("sites.fixed_cost_per_year depots.fixed_cost_per_year", 1000, 2e7, _LARGE_SUMS),
    Check("phases.*.max_capital", 1e5, 1e13, _LARGE_SUMS),
    Check("transmission.cost_per_mwh_km", 0.001, 2, [_PER_KWH]),
    Check("markets.price_per_mwh", 15, 600, [_PER_KWH, ("in cents a kWh", 10)]),
    Check("markets.shortfall_cost_per_mwh", 15, 1e12, [_PER_KWH]),
    Check("*storage.cost_per_t_month *storage.capacity_cost_per_t_year", 0.05, 100, [_PER_KG]),
    Check("products.*.cost_per_unit_km", 0.002, 2, [_PER_KG], per=product_in("t", "products")),
    Check("products.*.price_per_unit", 5, 3000, [_PER_KG], per=product_in("t", "products")),
    Check("products.*.price_per_unit", 5, 600, [_PER_KWH], per=product_in("MWh", "products")),
]

_TRIGEN = [
    Check("prices.*electricity_per_kwh", 0.015, 0.6, _ENERGY),
    Check("prices.heat_per_kwh", 0.005, 0.3, _ENERGY),
    Check("prices.cooling_per_kwh", 0.005, 0.4, _ENERGY),
    Check("prices.capacity_per_kw_month", 0.05, 40, [_PER_MW]),
    Check("chp.capital_cost_per_kw", 600, 15_000, [_PER_MW, POINT]),
    Check("boiler.capital_cost_per_kw", 20, 2000, [_PER_MW, POINT]),
    Check("chillers.capital_cost_per_kw", 20, 2000, [_PER_MW, POINT]),
    Check("pipeline.*capital_cost_per_m", 10, 5000, [("for each kilometre", 1e-3), POINT]),
    Check("grid.capital_cost_per_km", 2000, 2e6, [("for each metre", 1e3), *_LARGE_SUMS]),
    Check("warehouse.capital_cost_per_m2", 2, 2000, [("for each hectare", 1e-4)]),
    Check("heat_store.capital_cost_per_kwh", 0.1, 200, [("for each MWh", 1e-3)]),
    Check("loaders.capital_cost", 5000, 1e6, _LARGE_SUMS),
    Check(
        "grid.connection_capital_cost *.equipment_capital_cost *.tower_capital_cost",
        2000,
        2e7,
        _LARGE_SUMS,
    ),
    Check("loaders.*_cost_per_hour", 0.5, 300, [("for each year", 1 / 2000)]),
]

_CHP = [
    Check("energies.power.tariff_per_kwh units.*.tariff_per_kwh", 0.015, 0.6, _ENERGY),
    Check("energies.*.tariff_per_kwh", 0.003, 0.4, _ENERGY, per=lambda f: ".power." not in f.key),
    Check("energies.*.purchase_price_per_kwh", 0.005, 1, _ENERGY),
    Check("units.*.capital_cost_per_kw", 50, 15_000, [_PER_MW, POINT]),
    Check("units.*.operating_cost_per_kw_year", 3, 2000, [_PER_MW]),
    Check("units.*.operating_cost_per_kwh", 0.0005, 0.15, _ENERGY),
    Check("units.*.capital_cost", 2000, 5e8, _LARGE_SUMS),
    Check("units.*.operating_cost_per_year", 300, 5e7, _LARGE_SUMS),
    Check("units.*.capital_cost_per_capacity", 50, 15_000, [_PER_MW], per=_kw_for_each_flow),
    Check("units.*.operating_cost_per_capacity_year", 3, 2000, [_PER_MW], per=_kw_for_each_flow),
]

_MIX = [
    Check("policy.*_tariff_per_kwh policy.reference_price_per_kwh", 0.015, 0.6, _ENERGY),
    Check("tariffs.*.bands.*.rate_per_kwh", 0.015, 0.8, _ENERGY, per=_tariff_money),
    Check("tariffs.*.bonuses.*.rate_per_kwh", 0.001, 0.3, _ENERGY, per=_tariff_money),
    Check("technologies.*.capital_cost_per_mw", 2e5, 2e7, _PER_KW),
    Check("technologies.*.fixed_cost_per_mw_year", 2000, 1e6, _PER_KW),
    Check("technologies.*.retrofit_cost_per_mw_year", 1000, 1e6, _PER_KW),
    Check(
        "technologies.*.variable_cost_per_mw_year technologies.*.fuel_cost_per_mw_year",
        4000,
        4e6,
        [("for each MWh", 8760), ("for each kW-year", 1e3)],
    ),
    Check(
        "technologies.*.variable_cost_per_mwh technologies.*.fuel_cost_per_mwh",
        0.5,
        450,
        [_PER_KWH, _PER_MW_YEAR],
    ),
]

PRICES = [*_SHARED, *_NETWORK, *_TRIGEN, *_CHP, *_MIX]
