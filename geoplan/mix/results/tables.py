"""The tables of a generation mix."""

import numpy as np
import pandas as pd

from geoplan.mix.inputs.region import COSTS, Region
from geoplan.mix.results.accounts import generation_by_option, name_columns, plants
from geoplan.mix.results.summary import main_figures
from geoplan.mix.solve.optimiser import Mix
from geoplan.mix.solve.strategy import Analysis, CurvePoint

_PLANT_COLUMNS = [
    "option", "technology", "state", "renewable", "band", "count", "size_mw",
    "capacity_mw", "generation_mw", "co2_kt", "tariff_per_kwh", "premium_per_kwh", "tariff_years",
    *COSTS, "premium", "total_cost", "standing_capital_cost", "investment", "idle_mw",
]  # fmt: skip
_CURVE_COLUMNS = [
    "target", "status", "total_cost", "cost_per_kwh", "co2_reduction", "co2_kt", "renewable_mw",
    "fund_used", "marginal_cost_per_t", "step_cost_per_t", "least_levy", "bound", "gap",
    "cost_per_kwh_with_premium",
]  # fmt: skip


def build_tables(region: Region, analysis: Analysis) -> dict[str, pd.DataFrame]:
    mix = analysis.mix
    columns = [*name_columns(region), *_PLANT_COLUMNS]
    columns += ["reserve_mw", "firm_mw"] if region.firm_mw else []
    tables = {"plants": plants(region, mix)[columns]}
    if region.stocks:
        tables["resources"] = _resources(region, mix)
    if analysis.curve:
        tables["curve"] = _curve(region, analysis.curve)
        tables["curve_mix"] = _curve_mix(region, analysis.curve)
    return tables


def _resources(region: Region, mix: Mix) -> pd.DataFrame:
    rows = []
    for name, stock in region.stocks.items():
        available, used = stock.amounts.sum(), max(mix.bought[name].sum(), 0.0)
        in_tonnes = stock.unit == "t"
        rows.append(
            {
                "resource": name,
                "generation_mw": mix.output_mw[region.choices.resource == name].sum(),
                "available_mw": np.nan if in_tonnes else available,
                "used_t": used if in_tonnes else np.nan,
                "available_t": available if in_tonnes else np.nan,
                "used_share": used / available if available else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _curve(region: Region, points: list[CurvePoint]) -> pd.DataFrame:
    rows = [
        {"target": point.target, "status": "optimal", **main_figures(region, point.mix)}
        if point.mix
        else {"target": point.target, "status": "infeasible", "least_levy": point.least_levy}
        for point in points
    ]
    curve = pd.DataFrame(rows, columns=_CURVE_COLUMNS).astype({"least_levy": float})
    abated_t = -1000 * curve.co2_kt.diff()
    return curve.assign(step_cost_per_t=curve.total_cost.diff() / abated_t.where(abated_t > 0.001))


def _curve_mix(region: Region, points: list[CurvePoint]) -> pd.DataFrame:
    rows = [
        (point.target, option, mw)
        for point in points
        if point.mix
        for option, mw in generation_by_option(region, point.mix).items()
    ]
    return pd.DataFrame(rows, columns=["target", "option", "generation_mw"])
