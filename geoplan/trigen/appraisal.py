"""One design, worked out parcel by parcel: its figures, the rules it breaks, its sensitivity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.optimize import brentq

from geoplan.trigen.catchment import Catchment, Hauls, haul_costs
from geoplan.trigen.economics import Accounts, accounts, net_present_value
from geoplan.trigen.land import Land
from geoplan.trigen.model import MONTHS, MWH_PER_KW, Case, Designs, Operation, operate
from gisdata.errors import listing
from gisdata.geodesy import Floats

# A design typed from printed figures may miss a limit by their rounding.
_TOLERANCE = 1e-4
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
    "subsidy": [f"{t}.subsidy_share" for t in ("chp", "boiler", "chillers", "pipeline", "grid")],
    "discount_rate": ["finance.discount_rate"],
    "inflation_rate": ["finance.inflation_rate"],
}
_TRUCK_FUEL_KEYS = ("transport.cost_per_t_km", "transport.truck.cost_per_km")


@dataclass(frozen=True)
class Appraisal:
    case: Case
    catchment: Catchment
    place: Floats
    hauls: Hauls
    design: Designs
    """One row."""

    @cached_property
    def taken_t(self) -> Floats:
        """A row for each of the catchment's parcels, and a column for each feedstock."""
        return self.catchment.collect(self.hauls, self.design.tonnes[0])

    @cached_property
    def operation(self) -> Operation:
        return operate(self.case, self.design)

    @cached_property
    def purchase(self) -> Floats:
        """Shaped like `taken_t`."""
        return self.taken_t * self.catchment.price_per_t

    def haulage(self, case: Case) -> Floats:
        """Shaped like `taken_t`, at the prices of `case`."""
        per_t = haul_costs(case.study, self.hauls.km, self.hauls.hours)
        return self.taken_t * np.where(self.taken_t > 0, per_t, 0)

    def accounts_at(self, case: Case, biomass_factor: float = 1.0) -> Accounts:
        purchase, haulage = biomass_factor * self.purchase.sum(), self.haulage(case).sum()
        return accounts(
            case, self.design, self.operation, np.array([purchase]), np.array([haulage])
        )

    @cached_property
    def books(self) -> Accounts:
        return self.accounts_at(self.case)

    @cached_property
    def npv(self) -> float:
        return float(net_present_value(self.case.study, self.books)[0])


def appraise_own(case: Case, land: Land, catchment: Catchment, place: Floats) -> Appraisal:
    """The study's own design. It gets no more tonnes than are in reach."""
    own, chp_kw = case.study.design, case.study.design_chp_kw
    assert own.tonnes is not None and chp_kw is not None
    hauls, km = catchment.hauls(place), np.hypot(*place[:, None])
    wanted_t = [own.tonnes.get(name, 0.0) for name in case.study.feedstocks]
    tonnes = np.minimum(wanted_t, catchment.in_reach_t(hauls).sum(axis=0))
    rest_kw = np.maximum(case.peak_kw / case.delivered_share(km) - chp_kw, 0)
    boiler_kw = rest_kw if own.boiler_kw is None else np.array([own.boiler_kw])
    design = Designs(km, land.grid_km(place[None]), np.array([chp_kw]), boiler_kw, tonnes[None])
    if own.opening_stock_m3 is not None and tonnes.any():
        design = _with_opening_volume(case, design, own.opening_stock_m3)
    return Appraisal(case, catchment, place, hauls, design)


def _with_opening_volume(case: Case, design: Designs, m3: float) -> Designs:
    """The pile's mix, and so its heat, depends a little on how much of it there is."""

    def excess_m3(mwh: float) -> float:
        opened = replace(design, opening_mwh=np.array([mwh]))
        return float(operate(case, opened).volume.stock[0, 0]) - m3

    most_mwh = 2 * m3 * (case.mwh_per_t / case.m3_per_t).max()
    return replace(design, opening_mwh=np.array([brentq(excess_m3, 0, most_mwh) if m3 else 0.0]))


def broken_site_rules(land: Land, place: Floats) -> list[str]:
    site, km, broken = land.site, float(np.hypot(*place)), []
    if km < site.safety_km * (1 - _TOLERANCE):
        broken.append(
            f"The site is {km:.3f} km from the customers, and site.safety_km is {site.safety_km:g}."
        )
    if (out_km := np.abs(place).max()) > site.search_km * (1 + _TOLERANCE):
        broken.append(
            f"The site is {out_km - site.search_km:.3f} km outside the search box, "
            f"which reaches {site.search_km:g} km each way (site.search_km)."
        )
    if shapely.contains_xy(land.excluded, *place):
        broken.append("The site is on land that site.exclude rules out.")
    return broken


def broken_rules(appraisal: Appraisal, land: Land) -> list[str]:
    """A sentence for each constraint that the design breaks."""
    case, design = appraisal.case, appraisal.design
    broken = broken_site_rules(land, appraisal.place)
    own_t = case.study.design.tonnes or {}
    for name, tonnes in zip(case.study.feedstocks, design.tonnes[0], strict=True):
        if own_t.get(name, 0) > tonnes * (1 + _TOLERANCE):
            broken.append(
                f"It buys {own_t[name]:,.0f} t of {name}, but only {tonnes:,.0f} t are in reach, "
                "and only those are counted."
            )
    used, least = case.heat_use_share(design.customers_km)[0], case.study.chp.min_heat_use_share
    if used < least * (1 - _TOLERANCE):
        broken.append(f"Only {used:.1%} of its heat is used; chp.min_heat_use_share is {least:g}.")
    return broken + _capacity_faults(appraisal) + _stock_faults(appraisal.operation)


def _capacity_faults(appraisal: Appraisal) -> list[str]:
    case, design, faults = appraisal.case, appraisal.design, []
    kw = design.chp_kw[0] + design.boiler_kw[0]
    peak_kw = case.peak_kw / case.delivered_share(design.customers_km)[0]
    if peak_kw > kw * (1 + _TOLERANCE):
        faults.append(f"Its units make {kw:,.0f} kW of heat, and the peak is {peak_kw:,.0f} kW.")
    load_kw = appraisal.operation.dispatch.load[0] / MWH_PER_KW
    if short := [MONTHS[i] for i in np.flatnonzero(load_kw > kw * (1 + _TOLERANCE))]:
        faults.append(f"It cannot meet the mean load in {listing(short, 12)}, and sells less then.")
    return faults


def _stock_faults(operation: Operation) -> list[str]:
    energy, safety_mwh, faults = operation.energy, operation.safety_mwh[0], []
    stock, burnt_mwh = energy.stock[0], energy.burnt.sum()
    if stock[1:].min() < safety_mwh - _TOLERANCE * burnt_mwh:
        faults.append(
            f"Its stock falls to {stock[1:].min():,.0f} MWh at the end of "
            f"{MONTHS[stock[1:].argmin()]}, and the safety stock is {safety_mwh:,.0f} MWh."
        )
    if stock[-1] < stock[0] - _TOLERANCE * burnt_mwh:
        faults.append(
            f"It burns {burnt_mwh:,.0f} MWh of fuel a year but buys {energy.delivered.sum():,.0f}, "
            "so the year ends with less than its opening stock. The NPV does not pay for the rest."
        )
    return faults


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
