"""Every way in which a region can generate, with its cost, emissions and fuel."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from geoplan.domain.finance import annuity_factor
from geoplan.mix.inputs.region import HOURS_PER_YEAR, KWH_PER_MW_YEAR
from geoplan.mix.inputs.tariffs import Offer, offers
from geoplan.mix.schema import MixStudy, Placed, StandingPlant, Technology

_ANY_SIZE = Offer(0, math.inf)


def list_choices(study: MixStudy, standing: Mapping[str, StandingPlant]) -> pd.DataFrame:
    """The rows of `Region.choices`."""
    rows = [row for name, plant in standing.items() for row in _uses(study, name, plant)]
    for name, technology in study.technologies.items():
        for offer in offers(study, technology):
            row = _row(study, name, offer, technology)
            rows.append({**row, "option": name, "state": "new", "plant": ""})
    return pd.DataFrame(rows)


def _uses(study: MixStudy, name: str, plant: StandingPlant) -> Iterator[dict[str, Any]]:
    """A standing plant as it is, and after each switch that it may make."""
    own = plant.technology
    uses = [(f"standing_{own}", "standing", own, 0.0)] + [
        (f"{own}_to_{other}", "switched", other, switch.retrofit_cost_per_mw_year)
        for other, switch in study.technologies[own].switch_to.items()
    ]
    for option, state, technology, retrofit in uses:
        row = _row(study, technology, _ANY_SIZE, plant)
        yield {
            **row,
            "option": option,
            "state": state,
            "plant": name,
            "capital_cost": 0.0,
            "investment_per_mw": 0.0,
            "standing_capital_cost": row["capital_cost"],
            "retrofit_cost": retrofit / row["capacity_factor"],
        }


def _row(study: MixStudy, name: str, offer: Offer, place: Placed) -> dict[str, Any]:
    kind = study.technologies[name]
    annuity = annuity_factor(study.finance.discount_rate, study.finance.lifetime_years)
    co2_kt = _yearly(kind.co2_kt_per_mw_year, (kind.co2_t_per_mwh or 0) / 1000)
    return {
        **asdict(offer),
        "technology": name,
        "renewable": kind.renewable,
        "capacity_factor": kind.capacity_factor,
        "capacity_credit": kind.capacity_credit or 0.0,
        "capital_cost": kind.capital_cost_per_mw * annuity / kind.capacity_factor,
        "investment_per_mw": kind.capital_cost_per_mw,
        "standing_capital_cost": 0.0,
        "fixed_cost": kind.fixed_cost_per_mw_year / kind.capacity_factor,
        "variable_cost": _yearly(kind.variable_cost_per_mw_year, kind.variable_cost_per_mwh),
        "fuel_cost": _yearly(kind.fuel_cost_per_mw_year, kind.fuel_cost_per_mwh),
        "retrofit_cost": 0.0,
        "premium": offer.premium_per_kwh * KWH_PER_MW_YEAR,
        "co2_kt": co2_kt if study.policy.count_renewable_co2 or not kind.renewable else 0.0,
        "resource": kind.resource,
        "resource_use": _resource_use(study, kind),
        "label": place.label,
        "longitude": place.longitude,
        "latitude": place.latitude,
    }


def _yearly(per_mw_year: float | None, per_mwh: float | None) -> float:
    return per_mw_year or (per_mwh or 0.0) * HOURS_PER_YEAR


def _resource_use(study: MixStudy, technology: Technology) -> float:
    """What a MW takes of its resource: tonnes, or one MW."""
    if technology.resource and technology.efficiency:
        mwh_per_t = study.feedstocks[technology.resource].mwh_per_t
        return HOURS_PER_YEAR / (mwh_per_t * technology.efficiency)
    return 1000 / technology.mw_per_kt if technology.mw_per_kt else 1.0
