"""The value of money over time."""

import numpy as np
from pydantic import Field

from geoplan.study.schema import Positive, Section, Share
from gisdata.geodesy import Floats


class Finance(Section):
    """How capital becomes a yearly cost."""

    discount_rate: Share = Field(lt=1)
    """Yearly rate, as a fraction."""
    lifetime_years: Positive
    """Years over which capital is paid back."""


def present_value_factor(rate: float, years: float) -> float:
    """Today's worth of 1 paid at the end of each year."""
    return years if rate == 0 else float(1 - (1 + rate) ** -years) / rate


def annuity_factor(rate: float, years: float) -> float:
    """The yearly payment that pays back a capital of 1."""
    return 1 / present_value_factor(rate, years)


def discount_factor(rate: float, inflation: float, years: float) -> float:
    """Today's worth of 1 paid at the end of the first year, and rising with inflation after it."""
    return present_value_factor((rate - inflation) / (1 + inflation), years) / (1 + inflation)


def internal_rate_of_return(cash_flows: Floats) -> float | None:
    """The rate at which the flows of years 0, 1, ... are worth nothing, if there is one.

    A replacement in a late year can give several such rates. This is the highest. Flows that
    start with a receipt have none, since their root is the cost of a loan and not a return.
    """
    if not (np.trim_zeros(cash_flows)[:1] < 0).any():
        return None
    roots = np.roots(cash_flows)  # each is 1 + rate
    growth = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 0)]
    return float(growth.max() - 1) if len(growth) else None


def payback_years(cash_flows: Floats) -> float | None:
    """When the sum of the flows of years 0, 1, ... turns positive for good, if it does."""
    balance = np.cumsum(cash_flows)
    if balance[-1] < 0:
        return None
    owing = np.flatnonzero(balance < 0)
    return float(owing[-1] - balance[owing[-1]] / cash_flows[owing[-1] + 1]) if len(owing) else 0.0


def capital_outlays(built: int, horizon: int, rate: float, life: float) -> Floats:
    """What a capital of 1 takes in the years 0 to `horizon`, if first spent in the year `built`.

    It is spent again as each life ends. The life that is left at the horizon is credited at the
    worth of its remaining annuities.
    """
    outlays, times = np.zeros(horizon + 1), np.arange(built, horizon, life)
    # A life that ends within a year is renewed at that year's start, at the same present worth.
    np.add.at(outlays, times.astype(int), (1 + rate) ** -(times % 1))
    left = times[-1] + life - horizon
    outlays[-1] -= present_value_factor(rate, left) * annuity_factor(rate, life)
    return outlays
