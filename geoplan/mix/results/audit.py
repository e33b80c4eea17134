"""Checks a plan from its own table of plants and the study's keys, before anyone sees it.

It shares no arithmetic with the model. A failure is a bug in geoplan, not a fault of the input.
"""

from collections.abc import Iterator, Set
from typing import Any

import pandas as pd

from geoplan.mix.inputs.read import Inputs
from geoplan.mix.inputs.region import HOURS_PER_YEAR
from geoplan.mix.schema import MixStudy, Technology

Checks = Iterator[tuple[str, bool]]


_KEPT_BY = {
    "the costs add up": {"resource_limit"},
    "demand is met": {"meet_demand"},
    "no standing plant grows": {"standing_capacity"},
    "no plant makes more than it can": {"standing_capacity"},
    "no more is built than max_new_mw": {"new_capacity"},
    "there is firm capacity": {"firm_capacity"},
    "every new plant is of an allowed size": {"band_floor", "band_ceiling"},
    "no resource is overdrawn": {"resource_limit", "bought"},
    "the target is met": {"carbon_cap"},
    "the fund is not overspent": {"fund_limit"},
}
"""The Pyomo components that keep each rule. If a script changes one, the rule is skipped."""


def audit(
    study: MixStudy,
    inputs: Inputs,
    plants: pd.DataFrame,
    cost: float,
    changed: Set[str] = frozenset(),
) -> None:
    """Raise unless the plants keep every rule, and their costs add up to the solver's `cost`."""
    rows = list(plants.itertuples())
    gross = plants.total_cost.abs().sum() + plants.premium.sum() + plants.fuel_cost.abs().sum()
    checks = [
        ("the costs add up", abs(plants.total_cost.sum() - cost) <= 1e-6 * gross + 1),
        *_capacities(study, inputs, plants),
        *_sizes(study, rows),
        *_resources(study, inputs, rows),
        *_policy(study, rows),
    ]
    broken = dict.fromkeys(rule for rule, holds in checks if not holds)
    if failed := [rule for rule in broken if changed.isdisjoint(_KEPT_BY.get(rule, ()))]:
        raise RuntimeError(f"The plan fails its own check, a bug in geoplan: {'; '.join(failed)}")


def _at_most(amount: float, limit: float) -> bool:
    return amount <= limit + 1e-6 * abs(limit) + 1e-3


def _capacities(study: MixStudy, inputs: Inputs, plants: pd.DataFrame) -> Checks:
    made_mw, new = plants.generation_mw.sum(), plants.state == "new"
    yield "demand is met", _at_most(made_mw, study.demand_mw) and _at_most(study.demand_mw, made_mw)
    kinds = [study.technologies[name] for name in plants.technology]
    used_mw = plants.generation_mw / [kind.capacity_factor for kind in kinds]
    used_mw += plants.get("reserve_mw", 0.0)
    yield "no plant makes more than it can", all(map(_at_most, used_mw, plants.capacity_mw))
    for name, mw in plants[~new].groupby("name").capacity_mw.sum().items():
        yield "no standing plant grows", _at_most(mw, inputs.standing[name].capacity_mw)
    for name, mw in plants[new].groupby("technology").capacity_mw.sum().items():
        most = study.technologies[name].max_new_mw
        yield "no more is built than max_new_mw", most is None or _at_most(mw, most)
    if firm := study.firm_capacity:
        firm_mw = used_mw @ [kind.capacity_credit for kind in kinds]
        yield "there is firm capacity", _at_most(firm.peak_mw * (1 + firm.margin), firm_mw)


def _sizes(study: MixStudy, rows: list[Any]) -> Checks:
    for row in (row for row in rows if row.state == "new" and row.capacity_mw > 0.01):
        kind = study.technologies[row.technology]
        ranges = [(kind.min_plant_mw, kind.max_plant_mw)]
        if kind.tariff and row.band:
            band = study.tariffs[kind.tariff].bands[row.band]
            ranges.append((band.min_mw, band.max_mw))
        for least, most in ranges:
            fits = _at_most(least, row.size_mw) and (most is None or _at_most(row.size_mw, most))
            yield "every new plant is of an allowed size", fits


def _resources(study: MixStudy, inputs: Inputs, rows: list[Any]) -> Checks:
    def use(kind: Technology, mw: float) -> float:
        if kind.resource and kind.efficiency:
            fuel_mwh = mw * HOURS_PER_YEAR / kind.efficiency
            return fuel_mwh / study.feedstocks[kind.resource].mwh_per_t
        return 1000 * mw / kind.mw_per_kt if kind.mw_per_kt else mw

    burners = [(study.technologies[row.technology], row.generation_mw) for row in rows]
    for name, stock in inputs.region.stocks.items():
        used = sum(use(kind, mw) for kind, mw in burners if kind.resource == name)
        yield "no resource is overdrawn", _at_most(used, stock.amounts.sum())


def _policy(study: MixStudy, rows: list[Any]) -> Checks:
    policy, co2_kt = study.policy, 0.0
    for row in rows:
        kind = study.technologies[row.technology]
        if policy.count_renewable_co2 or not kind.renewable:
            by_mwh = (kind.co2_t_per_mwh or 0.0) * HOURS_PER_YEAR / 1000
            co2_kt += row.generation_mw * (kind.co2_kt_per_mw_year or by_mwh)
    if policy.co2_reduction is not None:
        cut_kt = policy.baseline_co2_kt - co2_kt
        yield "the target is met", _at_most(policy.co2_reduction * policy.baseline_co2_kt, cut_kt)
    if policy.fund_levy is not None:
        paid = sum(row.premium_per_kwh * row.generation_mw for row in rows)
        bills_mw = paid / policy.average_tariff_per_kwh
        yield "the fund is not overspent", _at_most(bills_mw, policy.fund_levy * study.demand_mw)
