"""The summary, tables and layers of a generation mix."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.core.solver import relative_gap
from geoplan.domain.biomass import Supply
from geoplan.mix.solve.strategy import Analysis, Point
from geoplan.mix.inputs.read import Inputs
from geoplan.mix.solve.optimiser import Mix
from geoplan.mix.inputs.region import COSTS, KWH_PER_MW_YEAR, Region
from gisdata.geodesy import WGS84
from gisdata.layers import Layer

_PLANT_COLUMNS = [
    "name", "option", "technology", "state", "renewable", "band", "count", "size_mw",
    "capacity_mw", "generation_mw", "co2_kt", "tariff_per_kwh", "premium_per_kwh", "tariff_years",
    *COSTS, "premium", "total_cost", "standing_capital_cost",
]  # fmt: skip
_CURVE_COLUMNS = [
    "target", "status", "total_cost", "cost_per_kwh", "co2_reduction", "co2_kt", "renewable_mw",
    "fund_used", "marginal_cost_per_t", "step_cost_per_t", "least_levy", "bound", "gap",
]  # fmt: skip


def figures(region: Region, analysis: Analysis) -> dict[str, Any]:
    totals = _totals(region, analysis.mix)
    uncapped = _totals(region, analysis.uncapped)["total_cost"] if analysis.uncapped else None
    return {
        **totals,
        "target_cost": None if uncapped is None else max(totals["total_cost"] - uncapped, 0.0),
        "fund_available": None if region.levy is None else region.levy * region.bills,
        "max_co2_reduction": analysis.deepest_cut,
        "least_levy": analysis.least_levy,
        "generation_mw": _by_option(region, analysis.mix).to_dict(),
    }


def frames(inputs: Inputs, analysis: Analysis) -> dict[str, pd.DataFrame]:
    region, mix = inputs.region, analysis.mix
    plants = _plants(region, mix)
    found = {"plants": plants[_PLANT_COLUMNS]}
    if region.stocks:
        found["resources"] = _resources(region, mix)
    if analysis.curve:
        found["curve"] = _curve(region, analysis.curve)
        found["curve_mix"] = _curve_mix(region, analysis.curve)
    if len(placed := plants.dropna(subset="latitude")):
        found["plant_sites"] = _plant_sites(placed, inputs.fleet)
    if inputs.supply:
        found["supply"] = _supply(inputs.supply, region, mix)
    return found


def _accounts(region: Region, mix: Mix) -> pd.DataFrame:
    """The region's choices, with each one's money and emissions for the year."""
    rows = region.choices.assign(generation_mw=mix.output_mw)
    for name, bought in mix.bought.items():
        if bought.sum() > 0:
            mean_price = bought @ region.stocks[name].prices / bought.sum()
            rows.loc[rows.resource == name, "fuel_cost"] += rows.resource_use * mean_price
    yearly = [*COSTS, "premium", "standing_capital_cost", "co2_kt"]
    rows[yearly] = rows[yearly].mul(rows.generation_mw, axis="index")
    return rows.assign(total_cost=rows[COSTS].sum(axis="columns") - rows.premium)


def _totals(region: Region, mix: Mix) -> dict[str, float]:
    rows = _accounts(region, mix)
    cost, co2_kt = rows.total_cost.sum(), rows.co2_kt.sum()
    bound = min(mix.bound, cost)
    kwh = region.demand_mw * KWH_PER_MW_YEAR
    return {
        "total_cost": cost,
        "bound": bound,
        "gap": relative_gap(cost, bound),
        "cost_per_kwh": (cost + rows.standing_capital_cost.sum()) / kwh,
        "co2_reduction": round(1 - co2_kt / region.baseline_co2_kt, 12),
        "renewable_mw": rows.generation_mw[rows.renewable].sum(),
        "co2_kt": co2_kt,
        "fund_used": rows.premium.sum(),
        "marginal_cost_per_t": mix.marginal_cost_per_t,
    }


def _by_option(region: Region, mix: Mix) -> pd.Series:
    return mix.output_mw.groupby(region.choices.option, sort=False).sum()


def _plants(region: Region, mix: Mix) -> pd.DataFrame:
    """Every standing plant, idle or not, and each band's new plants: the fewest, of one size."""
    rows = _accounts(region, mix).query("generation_mw > 0 or state == 'standing'")
    in_use_mw = rows.generation_mw / rows.capacity_factor
    switched_mw = in_use_mw.where(rows.state == "switched", 0).groupby(rows.plant).transform("sum")
    unswitched_mw = (rows.plant.map(region.standing_mw) - switched_mw).clip(lower=0)
    capacity_mw = in_use_mw.where(rows.state != "standing", unswitched_mw)
    number = np.ceil(capacity_mw / rows.max_size_mw - 1e-6).clip(lower=1).astype(int)
    return rows.assign(
        name=rows.plant.where(rows.state != "new", rows.technology),
        count=number,
        size_mw=capacity_mw / number,
        capacity_mw=capacity_mw,
    )


def _plant_sites(placed: pd.DataFrame, fleet: Layer | None) -> gpd.GeoDataFrame:
    """A point for each standing plant and each technology's new plants."""
    placed = placed.assign(is_new=placed.state == "new")
    sites = (
        placed.sort_values("generation_mw", ascending=False, kind="stable")
        .groupby(["is_new", "name"])
        .agg(
            option=("option", "first"),
            capacity_mw=("capacity_mw", "sum"),
            generation_mw=("generation_mw", "sum"),
            co2_kt=("co2_kt", "sum"),
            total_cost=("total_cost", "sum"),
            longitude=("longitude", "first"),
            latitude=("latitude", "first"),
        )
        .reset_index()
    )
    points = gpd.points_from_xy(sites.pop("longitude"), sites.pop("latitude"), crs=WGS84)
    is_new = sites.pop("is_new")
    if fleet and fleet.geometry is not None:
        # Naming the result columns makes the layer rename any attribute that clashes with one.
        given = fleet.to_frame(dict.fromkeys(sites, np.nan)).drop(columns=[*sites, "geometry"])
        attributes = given.set_index("id").reindex(sites.name.mask(is_new))
        sites = sites.join(attributes.reset_index(drop=True))
    return gpd.GeoDataFrame(sites, geometry=points)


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


def _supply(supply: Supply, region: Region, mix: Mix) -> pd.DataFrame:
    """Points that ask the same price give the same share of what they have."""
    used, columns = np.zeros_like(supply.tonnes), {}
    for column, name in enumerate(supply.feedstocks):
        stock = region.stocks[name]
        shares = mix.bought[name] / np.where(stock.amounts > 0, stock.amounts, np.inf)
        lots = np.searchsorted(stock.prices, supply.price_per_t[:, column])
        used[:, column] = supply.tonnes[:, column] * shares[lots].clip(0, 1)
        columns[f"{name}_available_t"] = supply.tonnes[:, column]
        columns[f"{name}_used_t"] = used[:, column]
    totals = {"available_t": supply.tonnes.sum(axis=1), "used_t": used.sum(axis=1)}
    return supply.layer.to_frame({**totals, **columns})


def _curve(region: Region, points: list[Point]) -> pd.DataFrame:
    rows = [
        {"target": point.target, "status": "optimal", **_totals(region, point.mix)}
        if point.mix
        else {"target": point.target, "status": "infeasible", "least_levy": point.least_levy}
        for point in points
    ]
    curve = pd.DataFrame(rows, columns=_CURVE_COLUMNS).astype({"least_levy": float})
    abated_t = -1000 * curve.co2_kt.diff()
    return curve.assign(step_cost_per_t=curve.total_cost.diff() / abated_t.where(abated_t > 0.001))


def _curve_mix(region: Region, points: list[Point]) -> pd.DataFrame:
    rows = [
        (point.target, option, mw)
        for point in points
        if point.mix
        for option, mw in _by_option(region, point.mix).items()
    ]
    return pd.DataFrame(rows, columns=["target", "option", "generation_mw"])
