"""The plausible ranges that several tables of a network study share, and what they compare with."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from geoplan.domain.supply.schema import TINY_FEEDSTOCK, gross_mwh_per_t, other_feedstocks_t
from geoplan.study.ranges import Divisor, Figure, Range, price, ratio, usual
from geoplan.study.units import Measure, measure_of

_TONNE = Measure("t", 1)
# Most of the mass of these products is water or air that the plant adds and no key counts.
_ADDS_MASS = re.compile(
    r"steam|vapou?r|water|co[2₂]|carbon.?dioxide|digestate|stillage|slurry|effluent", re.I
)
# These are claims on paper, which have neither mass nor energy.
_ON_PAPER = re.compile(r"certif|credit|guarantee|allowance|removal", re.I)
# Condensing the flue gas of methane gives 11% more than its lower heating value.
_CONDENSING = 1.12
_SUPPLY_ADVICE = "Check its unit, and that of the supply"


def measure(study: Any, name: str) -> Measure | None:
    """The unit of a feedstock or a product. Without a `unit`, a product's yields suggest one."""
    if name not in study.products:
        return _TONNE if name in study.feedstocks else None
    if study.products[name].unit != "units":
        return measure_of(study.products[name].unit)
    by_tonne = any(name in plant.makes_per_t for plant in study.plant_sections.values())
    return Measure("t" if by_tonne else "MWh", 1, exact=False)


def _product_of(f: Figure) -> str:
    """The product that a key counts: that of its table, its yield, or its plant's rating."""
    if f.prefix.startswith("products."):
        names: list[str] = [n for n in f.study.products if f.prefix.startswith(f"products.{n}.")]
        return max(names, key=len)
    return f.names[0] if f.names else f.table.capacity_of or ""


def amount_in(base: str) -> Divisor:
    """For an amount of a product that can be converted to `base`, which is `t` or `MWh`."""

    def convert(f: Figure) -> float:
        name = _product_of(f)
        is_input = not (f.names or f.prefix.startswith("products.")) and name in f.study.feedstocks
        unit = _TONNE if is_input else measure(f.study, name)
        return 1 / unit.size if unit and unit.base == base else 0.0

    return convert


def for_each(base: str) -> Divisor:
    """The same for a figure that is given for each unit of a product, such as a price."""
    return lambda f: 1 / amount_in(base)(f)


def _yields(f: Figure, key: str, plant: Any, source: str) -> dict[str, tuple[str, float]]:
    """By each yield's key, its product and the units that one unit of `source` gives of it."""
    found = {}
    for product, given in plant.makes_per_t.items():
        own = f"{key}makes_per_t.{product}" + (f".{source}" if isinstance(given, dict) else "")
        if own in f.others:
            found[own] = product, f[own]
    for product in plant.makes_per_mwh:
        if (own := f"{key}makes_per_mwh.{product}") in f.others:
            found[own] = product, f[own] * _input_mwh(f.study, source)
    return found


def _inputs(study: Any, plant: Any) -> list[str]:
    known = [*study.feedstocks, *study.products]
    return [name for name in plant.feedstocks or study.feedstocks if name in known]


def _input_mwh(study: Any, name: str) -> float:
    if name in study.feedstocks:
        return float(study.feedstocks[name].mwh_per_t)
    return _content(study, name, "MWh")


def _content(study: Any, product: str, base: str) -> float:
    """The tonnes or the MWh in a unit of a product; 0 where the study does not tell."""
    unit = measure(study, product)
    if unit and unit.exact and unit.base == base:
        return unit.size
    return getattr(study.products.get(product), "mwh_per_unit", 0) or 0.0 if base == "MWh" else 0.0


def _needed(f: Figure, base: str) -> float:
    needs = f.table.needs_per_t.items()
    return float(sum(units * _content(f.study, name, base) for name, units in needs))


def _balance(f: Figure, parts: dict[str, float], taken: float, rest: float = 0) -> float:
    """Output over input, if the figure is the largest part of the output. Otherwise 0."""
    if not (taken and parts.get(f.key)) or max(parts, key=parts.__getitem__) != f.key:
        return 0.0
    return (sum(parts.values()) + rest) / taken


def _mass_balance(f: Figure) -> float:
    """The tonnes that the plant makes from each tonne that it takes and needs, at the most."""
    study, ratios = f.study, [0.0]
    for source in _inputs(study, f.table):
        parts = {}
        for key, (product, units) in _yields(f, f.prefix, f.table, source).items():
            if not _is_like(study, product, _ADDS_MASS, _ON_PAPER):
                # A product that is wetter than the input counts as if it were as dry.
                dry_in, dry_out = (1 - _moisture(study, name) for name in (source, product))
                share = min(dry_out / dry_in, 1) if dry_in else 1
                parts[key] = units * _content(study, product, "t") * share
        taken = 1.0 if source in study.feedstocks else _content(study, source, "t")
        ratios.append(_balance(f, parts, taken and taken + _needed(f, "t")))
    return max(ratios)


def _is_like(study: Any, product: str, *patterns: re.Pattern[str]) -> bool:
    """By its name or its unit. An unknown product is an error elsewhere, and is left out here."""
    section = study.products.get(product)
    return section is None or any(one.search(f"{product} {section.unit}") for one in patterns)


def _moisture(study: Any, name: str) -> float:
    if name in study.feedstocks:
        return study.feedstocks[name].moisture or 0.0
    return float(study.products[name].properties.get("moisture", 0))


def _energy_balance(f: Figure) -> float:
    """The MWh of power and products from each MWh, where that is more than the input can give.

    The limit is the higher heating value, which a plant reaches by condensing its flue gas.
    """
    study, ratios = f.study, [0.0]
    rated = [name for name, one in study.products.items() if one.mwh_per_unit]
    if any(f"products.{name}.mwh_per_unit" not in f.others for name in rated):
        return 0.0  # one of them is in doubt
    efficiency = np.nanmax([0, *np.ravel(f[".efficiency"])]) if f.table.efficiency else 0.0
    for source in _inputs(study, f.table):
        mwh = _input_mwh(study, source)
        most = mwh * _CONDENSING
        if source in study.feedstocks:
            keys = "lhv_mj_per_kg", "dry_lhv_mj_per_kg", "dry_hhv_mj_per_kg"
            if not any(f"feedstocks.{source}.{key}" in f.others for key in keys):
                continue  # its heating value is missing or in doubt
            most = gross_mwh_per_t(study.feedstocks[source])
            if study.depots and f.table.makes_per_t:  # a treated tonne holds more
                most *= max(1, study.depots.energy_share / study.depots.mass_share)
        parts = {
            key: units * _content(study, product, "MWh")
            for key, (product, units) in _yields(f, f.prefix, f.table, source).items()
            if not _is_like(study, product, _ON_PAPER)
        }
        needed = _needed(f, "MWh")
        found = _balance(f, parts, mwh and mwh + needed, efficiency * mwh)
        ratios.append(found * (found * (mwh + needed) > most + needed))
    return float(max(ratios))


BALANCES = (
    # The margin allows for a binder, and for a little water, air or methanol.
    ratio(
        "any",
        0,
        1.12,
        lambda f: f.value / _mass_balance(f),
        "{given} lets the plant make {ratio} t from each tonne that it takes",
        advice="Check the plant's yields: makes_per_t is for a tonne of input, and makes_per_mwh "
        "for a MWh. If the plant adds water, give the product's moisture in its properties",
    ),
    ratio(
        "any",
        0,
        1,
        lambda f: f.value / _energy_balance(f),
        "{given} lets the plant make {ratio} MWh in all from each MWh that it takes",
        advice="Check the plant's yields and each product's mwh_per_unit. A yield of heat leaves "
        "out the power, which efficiency gives",
    ),
)


def _plants(f: Figure) -> Iterator[tuple[str, Any]]:
    return ((f"{key}.", plant) for key, plant in f.study.plant_sections.items())


def _flow(f: Figure, key: str, plant: Any, source: str) -> Any:
    """The units of `source` that a plant takes in a year at full load, if it takes nothing else."""
    if plant.capacity_t is not None:
        return f[f"{key}capacity_t"]
    if plant.capacity_mw is not None:
        mwh = f[f"{key}capacity_mw"] * f["hours_per_year"] / f[f"{key}efficiency"]
        return mwh * (1 / _input_mwh(f.study, source))
    made = sum(n for p, n in _yields(f, key, plant, source).values() if p == plant.capacity_of)
    return f[f"{key}capacity_per_year"] * (1 if source == plant.capacity_of else 1 / made)


def _flows(f: Figure) -> Iterator[tuple[str, Any, str, Any]]:
    for key, plant in _plants(f):
        for source in _inputs(f.study, plant):
            with suppress(KeyError, ZeroDivisionError):
                yield key, plant, source, _flow(f, key, plant, source)


def _positive(amounts: list[Any]) -> list[float]:
    """Without any, the range that asked for them does not apply."""
    if found := [float(one) for own in amounts for one in np.ravel(own) if 0 < one < inf]:
        return found
    raise KeyError("plants")


def intakes_t(f: Figure) -> list[float]:
    """What each kind of plant takes in a year of each of its feedstocks."""
    return _positive([flow for _, _, source, flow in _flows(f) if source in f.study.feedstocks])


def _outputs(f: Figure) -> list[float]:
    """What each kind of plant makes in a year of the figure's product, or its MW of power."""
    if not f.prefix.startswith("products."):
        keys = [f"{key}capacity_mw" for key, _ in _plants(f)]
        return _positive([f[key] for key in keys if key in f.others])
    return _positive(
        [
            flow * units
            for key, plant, source, flow in _flows(f)
            for product, units in _yields(f, key, plant, source).values()
            if product == _product_of(f)
        ]
    )


def fuel_mw(f: Figure) -> float:
    return float(f["total.fuel_mwh"] / f["hours_per_year"])


def _potential(f: Figure) -> float:
    """A generous figure for what all the supply could make of the figure's product in a year."""
    study = f.study
    amounts = {name: f[f"total.supply_t.{name}"] for name in study.feedstocks}
    made = dict.fromkeys(study.products, 0.0)
    for _ in study.products:
        for product in made:
            best: dict[str, float] = {}
            for key, plant in _plants(f):
                for source in _inputs(study, plant):
                    found = _yields(f, key, plant, source).values()
                    units = sum(n for name, n in found if name == product != source)
                    best[source] = max(best.get(source, 0), units)
            made[product] = sum(n * (made | amounts)[source] for source, n in best.items())
    return made[_product_of(f)]


def _in_all(yardstick: Divisor) -> Divisor:
    """Compares the sum over all markets, as the study scales it, and not each market alone."""
    return lambda f: yardstick(f) * f.value / (f.total * f["demand_scale"])


def _by_product(unit: str, *rest: Any, **more: Any) -> tuple[Range, ...]:
    """One ratio for a product in any unit. The mistakes that it offers depend on that unit."""
    low, high, per, says = rest

    def only(base: str | None) -> Divisor:
        return lambda f: per(f) * (getattr(measure(f.study, _product_of(f)), "base", None) == base)

    units = {"t": f"t{unit}", "MWh": f"MWh{unit}", None: "any"}
    return tuple(ratio(name, low, high, only(base), says, **more) for base, name in units.items())


def _smallest_output(f: Figure) -> float:
    """A by-product may well have only a small market, so less of it is expected to sell."""
    is_by_product = f.prefix.startswith("products.") and any(
        _product_of(f) in (made := {*plant.makes_per_t, *plant.makes_per_mwh})
        and (plant.efficiency or len(made) > 1)
        for _, plant in _plants(f)
    )
    return min(_outputs(f)) * (not np.isinf(f.value).any()) * (0.3 if is_by_product else 1)


def _smallest_unpriced_output(f: Figure) -> float:
    """Without a price, the least demand is all that is wanted of a product."""
    is_wanted = f.table.price_per_unit or _product_of(f) in f.study.taken_products
    return 0.0 if is_wanted else _smallest_output(f)


def _smallest_unpriced_power(f: Figure) -> float:
    """The totals are gone if the demand has already been doubted beside the supply."""
    applies = not (f.study.sells or f.study.products) and "total.supply_t" in f.others
    return min(_outputs(f)) * applies


_TOO_SMALL = "{key} adds up to {total}, only {percent}% of what the smallest plant makes"
_TOO_LARGE = "{key} adds up to {total}, {ratio} times what all the supply could make"
_NO_LIMIT = "Check its unit, and that of the supply. For no limit, remove the key"
LEAST_SOLD = (
    *_by_product("/year", 0, 20, _in_all(_potential), _TOO_LARGE, advice=_SUPPLY_ADVICE),
    *_by_product("/year", 0.02, inf, _in_all(_smallest_unpriced_output), _TOO_SMALL),
)
MOST_SOLD = (
    *_by_product("/year", 0.02, inf, _in_all(_smallest_output), _TOO_SMALL),
    *_by_product(
        "/year", 0, 50, _in_all(lambda f: _potential(f) * f.is_a_limit), _TOO_LARGE,
        advice=_NO_LIMIT,
    ),
)  # fmt: skip
LEAST_POWER = (
    ratio(
        "any",
        0,
        20,
        _in_all(fuel_mw),
        "{key} asks for {ratio} times the heat of all the fuel",
        advice="Check whether it is in kW or in MWh a year, or the supply in thousands of tonnes",
    ),
    ratio(
        "MW",
        0.02,
        inf,
        _in_all(_smallest_unpriced_power),
        _TOO_SMALL,
    ),
)
MOST_POWER = (
    ratio("MW", 0.02, inf, _in_all(_smallest_output), _TOO_SMALL),
    ratio(
        "MW",
        0,
        30,
        _in_all(lambda f: fuel_mw(f) * f.is_a_limit),
        "{key} adds up to {total} MW, {ratio} times the heat of all the fuel",
        advice=_NO_LIMIT,
    ),
)
PRODUCT_STOCK = _by_product(
    "",
    0.0005,
    50,
    lambda f: float(np.median(_outputs(f))) * f.is_a_limit,
    "{given} is {ratio} times what a plant makes in a year",
)


def beside_supply(high: float, unit: str = "t/year", **more: Any) -> Range:
    return ratio(
        unit,
        0,
        high,
        lambda f: f["total.supply_t"] * f.is_a_limit,
        "{given} is {ratio} times all the supply, so one of the two may be in another unit",
        advice=_SUPPLY_ADVICE,
        **more,
    )


def _is_too_much(f: Figure, for_sites: float) -> bool:
    """A national layer may hold a thousand times what one plant takes. So a supply is in doubt
    only if a single point is also too much for a plant, and the whole for all the sites."""
    plants = f.value / max(intakes_t(f))
    return bool(plants > 3 * f["total.supply_points"] and plants > for_sites * f["total.sites"])


def _demand_mwh(f: Figure) -> float:
    sells = f.study.sells or f.study.products
    return (
        0.0
        if sells
        else float(f.others["markets.min_mw"].total * f["demand_scale"] * f["hours_per_year"])
    )


_IN_KG = 'If supply.tonnes is in kilograms, set supply.unit = "kg", or "kg_per_ha" for a density'
TOTALS = {
    "fuel_mwh": (
        ratio(
            "any",
            0,
            3000,
            _demand_mwh,
            "supply holds {ratio} times the energy that the markets ask for",
            advice=f"{_IN_KG}. Or markets.min_mw may be in GW",
        ),
    ),
    "supply_t": (
        ratio(
            "any",
            0,
            500,
            lambda f: max(intakes_t(f)) * _is_too_much(f, 10),
            "supply holds {value} t a year, {ratio} times what the largest plant takes",
            advice=f"{_IN_KG}. Otherwise check supply_scale, the yields and the plants' capacities",
        ),
    ),
    "standing_mw": (
        ratio(
            "any",
            0,
            30,
            lambda f: fuel_mw(f) * ("existing.capacity_mw" in f.others),
            "existing.capacity_mw adds up to {value} MW, {ratio} times the heat of all the fuel",
            advice="Check whether it is in kW, or the supply in thousands of tonnes",
        ),
    ),
    "supply_t.*": (
        TINY_FEEDSTOCK,
        ratio(
            "any",
            0,
            50,
            lambda f: other_feedstocks_t(f) * _is_too_much(f, 3),
            "supply of {name} is {value} t a year, {ratio} times the other feedstocks",
            advice="Check that all of supply.tonnes are in one unit",
        ),
    ),
}


def _least_co2_kg(f: Figure) -> float:
    """A factor in tonnes is at most what the fuel gives off when it burns: under 0.5 t a MWh, and
    3.7 t for pure carbon. A larger figure may well be the kilograms from harvesting."""
    fuels = f.study.feedstocks
    own = [f.table] if hasattr(f.table, "mwh_per_t") else map(fuels.get, _inputs(f.study, f.table))
    burnt = max((0.5 * one.mwh_per_t or 2.0 if one else 3.7 for one in own), default=0.5)
    return 3.7 if np.any(f.value < 0) else min(max(burnt, 0.5), 3.7)


CO2_PER_T = usual("kg CO₂/t", 1, inf, per=_least_co2_kg), usual("kg CO₂/t", 0, 5000)
CO2_PER_T_KM = usual("kg CO₂/t km", 0.002, 3)
CO2_CAP = ratio(
    "t/year",
    0.0003,
    20,
    lambda f: f["total.supply_t"],
    "{given} is {ratio} tonnes of CO₂ for each tonne of supply",
)
INTAKE = usual("t/year", 200, 1e10), beside_supply(100)
STORAGE_LOSS = usual("share/month", 0.0002, 0.25, advice="Give a month's loss")
LINE_COST = price("money/km", 5000, 3e6)
CONNECTION_COST = price("money", 10_000, 3e7)


def _plot_size(f: Figure) -> float:
    """The plot of a farm's plant costs less than that of one which takes 50,000 t a year."""
    with suppress(KeyError):
        return min(max(max(intakes_t(f)) / 50_000, 0.1), 1)
    return 1.0


RENT = price("money/year", 3000, 5e6, per=_plot_size)


def _own_scale(f: Figure) -> float:
    """The study's own scale may convert a unit or a currency, so a future's is compared with it."""
    return 1.0 if f.prefix.startswith("phases.") else getattr(f.base, f.key.rpartition(".")[2])


CHANGE = (
    usual(
        "factor",
        0.15,
        inf,
        per=_own_scale,
        says="{given} leaves only {percent}% of the study's own figure",
        advice="Give a factor, such as 1.05 for 5% more or 0.95 for 5% less",
    ),
    usual("factor", 0, 20, per=_own_scale),
)
