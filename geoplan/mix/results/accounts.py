"""The money, emissions and capacity of a mix, choice by choice."""

import numpy as np
import pandas as pd

from geoplan.mix.inputs.region import CAPACITY_COSTS, COSTS, Region
from geoplan.mix.solve.optimiser import Mix

_NOISE_MW = 1e-6


def accounts(region: Region, mix: Mix) -> pd.DataFrame:
    """The region's choices, with each one's money and emissions for the year."""
    rows = region.choices.assign(generation_mw=mix.output_mw, reserve_mw=_reserve_mw(region, mix))
    for name, bought in mix.bought.items():
        if bought.sum() > 0:
            mean_price = bought @ region.stocks[name].prices / bought.sum()
            rows.loc[rows.resource == name, "fuel_cost"] += rows.resource_use * mean_price
    idle = rows[CAPACITY_COSTS].mul(rows.reserve_mw * rows.capacity_factor, axis="index")
    yearly = [*COSTS, "premium", "standing_capital_cost", "co2_kt"]
    rows[yearly] = rows[yearly].mul(rows.generation_mw, axis="index")
    rows[CAPACITY_COSTS] += idle
    in_use_mw = rows.generation_mw / rows.capacity_factor + rows.reserve_mw
    return rows.assign(
        in_use_mw=in_use_mw,
        investment=in_use_mw * rows.investment_per_mw,
        firm_mw=in_use_mw * rows.capacity_credit,
        total_cost=rows[COSTS].sum(axis="columns") - rows.premium,
    )


def _reserve_mw(region: Region, mix: Mix) -> pd.Series:
    """Where standing by is free, all idle capacity does so. The solver would choose any part."""
    choices = region.choices
    if region.firm_mw is None:
        return mix.reserve_mw
    taken_mw = (mix.output_mw / choices.capacity_factor + mix.reserve_mw).groupby(choices.plant)
    left_mw = (choices.plant.map(region.standing_mw) - taken_mw.transform("sum")).clip(lower=0)
    free = (choices.state == "standing") & (choices.fixed_cost == 0) & (choices.capacity_credit > 0)
    return mix.reserve_mw + left_mw.where(free, 0.0)


def plants(region: Region, mix: Mix) -> pd.DataFrame:
    """Every standing plant, idle or not, and each band's new plants: the fewest, of one size."""
    rows = accounts(region, mix).query("in_use_mw > 0 or state == 'standing'")
    in_use_mw = rows.in_use_mw
    switched_mw = in_use_mw.where(rows.state == "switched", 0).groupby(rows.plant).transform("sum")
    unswitched_mw = (rows.plant.map(region.standing_mw) - switched_mw).clip(lower=0)
    capacity_mw = in_use_mw.where(rows.state != "standing", unswitched_mw)
    idle_mw = capacity_mw - in_use_mw
    number = np.ceil(capacity_mw / rows.max_size_mw - 1e-6).clip(lower=1).astype(int)
    name = rows.plant.where(rows.state != "new", rows.technology)
    return rows.assign(
        name=name,
        label=rows.label.astype(object).where(rows.label.notna(), name),
        count=number,
        size_mw=capacity_mw / number,
        capacity_mw=capacity_mw,
        idle_mw=idle_mw.where(idle_mw > _NOISE_MW, 0.0),
    )


def name_columns(region: Region) -> list[str]:
    """A plant has a `label` only in a study that gives one."""
    return ["name", "label"] if region.choices.label.notna().any() else ["name"]


def generation_by_option(region: Region, mix: Mix) -> pd.Series:
    return mix.output_mw.groupby(region.choices.option, sort=False).sum()
