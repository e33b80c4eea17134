"""How the NPV of one design moves with its inputs (the paper's Figure 2)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.formulation.economics import net_present_value

_CHANGES_PCT = (-30, -20, -10, 0, 10, 20, 30)
# The study's keys that each input of the sensitivity table moves.
_SENSITIVE_KEYS = {
    "electricity_price": ["prices.electricity_per_kwh", "prices.bought_electricity_per_kwh"],
    "oil_price": ["prices.heat_per_kwh", "loaders.fuel_cost_per_hour"],
    "cooling_price": ["prices.cooling_per_kwh"],
    "carbon_price": ["carbon.price_per_t"],
    "biomass_price": [],
    "plant_investment": ["chp.capital_cost_per_kw", "boiler.capital_cost_per_kw"],
    "plant_upkeep": ["chp.upkeep_share_per_year", "boiler.upkeep_share_per_year"],
    "subsidy": [
        f"{table}.subsidy_share"
        for table in ("chp", "boiler", "heat_store", "chillers", "pipeline", "grid")
    ],
    "discount_rate": ["finance.discount_rate"],
    "inflation_rate": ["finance.inflation_rate"],
}
_TRUCK_FUEL_KEYS = ("transport.cost_per_t_km", "transport.truck.cost_per_km")


def sensitivity(appraisal: Appraisal) -> pd.DataFrame:
    """The NPV of the same design, with one input changed at a time."""
    study, rows = appraisal.case.study, []
    for name, keys in _SENSITIVE_KEYS.items():
        if name == "carbon_price" and study.carbon is None:
            continue
        for percent in _CHANGES_PCT:
            factors = dict.fromkeys(keys, 1 + percent / 100)
            if name == "oil_price":
                fuel_factor = 1 + study.transport.fuel_share * percent / 100
                factors |= dict.fromkeys(_TRUCK_FUEL_KEYS, fuel_factor)
            changed = _scaled(study, factors)
            biomass_factor = 1 + percent / 100 * (name == "biomass_price")
            books = appraisal.accounts_at(replace(appraisal.case, study=changed), biomass_factor)
            npv = float(net_present_value(changed, books)[0])
            rows.append((name, percent, npv, npv - appraisal.npv))
    return pd.DataFrame(rows, columns=["input", "change_pct", "npv", "npv_change"])


def investment_before_subsidy(appraisal: Appraisal) -> float:
    """The outlay in year 0, with the opening stock, if no grant paid any of it."""
    study = _scaled(appraisal.case.study, dict.fromkeys(_SENSITIVE_KEYS["subsidy"], 0.0))
    books = appraisal.accounts_at(replace(appraisal.case, study=study))
    return float(sum(cost[0] for cost in books.investment.values()))


def _scaled(section: Any, factors: Mapping[str, float]) -> Any:
    """A copy with each dotted key multiplied, where it has a value. A share stays within 1."""
    for key, factor in factors.items():
        name, _, inner = key.partition(".")
        if (value := getattr(section, name)) is not None:
            value = _scaled(value, {inner: factor}) if inner else value * factor
            section = section.model_copy(
                update={name: min(value, 1.0) if name == "subsidy_share" else value}
            )
    return section
