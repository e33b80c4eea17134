"""A study in the numbers that the mathematics needs."""

from dataclasses import dataclass

import pandas as pd

from gisdata.geodesy import Floats

HOURS_PER_YEAR = 8760
KWH_PER_MW_YEAR = HOURS_PER_YEAR * 1000
CAPACITY_COSTS = ["capital_cost", "fixed_cost", "retrofit_cost"]
"""Those of `COSTS` that capacity in reserve pays too."""
COSTS = ["capital_cost", "fixed_cost", "variable_cost", "fuel_cost", "retrofit_cost"]


@dataclass(frozen=True)
class Stock:
    """A resource in lots of rising price."""

    unit: str
    amounts: Floats
    prices: Floats


@dataclass(frozen=True, kw_only=True)
class Region:
    choices: pd.DataFrame
    """A row for each way to generate: a standing plant as it is or switched, or new plants of
    one technology in one band. Money, emissions and fuel are for a MW generated all year."""
    standing_mw: dict[str, float]
    max_new_mw: dict[str, float]
    stocks: dict[str, Stock]
    demand_mw: float
    baseline_co2_kt: float
    bills: float
    """What consumers pay in a year. The fund is the levy's share of it."""
    target: float | None
    levy: float | None
    firm_mw: float | None
    """The firm capacity that is required."""
