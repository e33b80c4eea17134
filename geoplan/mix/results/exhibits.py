"""The tables and charts of a generation mix."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import (
    Bars,
    Curves,
    Exhibit,
    Listing,
)
from geoplan.mix.inputs.region import COSTS
from geoplan.mix.percentages import percent
from geoplan.mix.results.phrases import (
    Figures,
    Frames,
    capitalised,
    name_column,
    option_labels,
    technology_text,
)
from geoplan.mix.schema import MixStudy
from gisdata.labels import readable

_MEAN_MW = "MW, as a mean over the year"
_OUTCOMES = {"optimal": "Reached", "infeasible": "Out of reach"}
_PLANT_COLUMNS = [
    "technology", "state", "band", "count", "size_mw", "generation_mw", "reserve_mw", "idle_mw",
    "investment", "total_cost",
]  # fmt: skip
_CURVE_COLUMNS = [
    "cost_per_kwh", "cost_per_kwh_with_premium", "renewable_mw", "marginal_cost_per_t",
    "least_levy",
]  # fmt: skip


def all_exhibits(
    study: MixStudy, summary: Figures, frames: Frames, free: Figures | None
) -> Iterator[Exhibit]:
    plants, currency = frames["plants"], study.currency
    used = {option: mw for option, mw in summary["generation_mw"].items() if mw > 0}
    yield Bars(
        "Generation mix", option_labels(study, used), {"Generation": list(used.values())}, _MEAN_MW
    )
    if "curve" in frames:
        yield from _curves(study, summary, frames["curve"], frames["curve_mix"])
    costs = plants.groupby("option", sort=False)[COSTS].sum()
    costs = costs[costs.any(axis="columns")]
    series = {readable(name): costs[name].tolist() for name in COSTS if costs[name].any()}
    yearly = f"{currency or 'money'} a year"
    if series:
        yield Bars("Cost before the premium", option_labels(study, costs.index), series, yearly)
    columns = [c for c in (name_column(plants), *_PLANT_COLUMNS) if c in plants]
    rows = plants.assign(
        technology=[capitalised(technology_text(study, n)) for n in plants.technology]
    )
    rows[columns[0]] = rows[columns[0]].mask(rows.state == "new", rows.technology)
    headings = {
        "generation_mw": "Mean generation (MW)",
        "investment": f"Investment ({currency or 'money'}, once)",
        "total_cost": f"Cost net of the premium ({yearly})",
    }
    yield Listing("Plants", "plants", rows=rows[columns].rename(columns=headings))
    if "resources" in frames:
        yield Listing("Resources", "resources", rows=frames["resources"].rename(columns=headings))
    if "curve" in frames:
        rows = _cost_curve(study, summary, frames["curve"], free)
        headings["added"] = f"Added by the target ({yearly})"
        yield Listing("Cost curve", "curve", rows=rows.rename(columns=headings))


def _cost_curve(
    study: MixStudy, summary: Figures, curve: pd.DataFrame, free: Figures | None
) -> pd.DataFrame:
    """The curve, with the plans that the decision compares: this one, and that with no target."""
    points, target = curve.to_dict("records"), study.policy.co2_reduction
    for point in points:
        point["Target"] = f"{100 * point['target']:.4g}%"
    if target is not None and summary["target_cost"] is not None:
        points = [point for point in points if abs(point["target"] - target) > 1e-9]
        own = {"target": target, "Target": f"{percent(target)} (this plan)", "least_levy": None}
        points.append({**summary, "status": "optimal", **own})
    if free:
        points.append({**free, "status": "optimal", "target": -math.inf, "Target": "No target"})
    rows = pd.DataFrame(points).sort_values("target").astype({"least_levy": float})
    # Each plan is solved to a gap, so one with a target may be the cheaper.
    added = (rows.total_cost - free["total_cost"]).clip(lower=0) if free else None
    status = rows.status.replace(_OUTCOMES) if (rows.status != "optimal").any() else None
    columns = ["Target", "status", "co2_reduction", "total_cost", "added", *_CURVE_COLUMNS]
    return rows.assign(added=added, status=status)[columns]


def _curves(
    study: MixStudy, summary: Mapping[str, Any], curve: pd.DataFrame, mixes: pd.DataFrame
) -> Iterator[Exhibit]:
    reached, currency = curve[curve.status == "optimal"], study.currency
    if len(reached) < 2:
        return
    cuts, axis = (100 * reached.target).tolist(), "Target cut in CO₂ (%)"
    mix = mixes.pivot(index="target", columns="option", values="generation_mw")
    options = [name for name in mixes.option.unique() if mix[name].any()]
    series = {
        label: mix[name].tolist()
        for label, name in zip(option_labels(study, options), options, strict=True)
    }
    yield Curves("Mix against target", cuts, series, axis, _MEAN_MW, shape="area")
    prices = {
        "With the premium": reached.cost_per_kwh_with_premium.tolist(),
        "Without the premium": reached.cost_per_kwh.tolist(),
    }
    plan = (100 * summary["co2_reduction"], summary["cost_per_kwh"], "This plan")
    unit = f"{currency} a kWh".strip()
    yield Curves("Cost of electricity against target", cuts, prices, axis, unit, marks=[plan])
    marginal = {"Cost of the last tonne cut": reached.marginal_cost_per_t.tolist()}
    unit = f"{currency} a tonne of CO₂".strip()
    yield Curves("Marginal cost of abatement against target", cuts, marginal, axis, unit)
