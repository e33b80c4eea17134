"""The value of money over time."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from geoplan.study.ranges import YEARS, usual
from geoplan.study.schema import Positive, Section, Share
from gisdata.geodesy import Floats


class Finance(Section):
    """How capital becomes a yearly cost."""

    discount_rate: Annotated[Share, usual("share/year", 0.002, 0.4)] = Field(lt=1)
    """Yearly rate, as a fraction."""
    lifetime_years: Annotated[Positive, YEARS]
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


def net_present_value(cash_flows: Floats, rate: float) -> Floats:
    """The worth in year 0 of flows whose last axis is the years 0, 1, ..."""
    return np.asarray(cash_flows @ (1 + rate) ** -np.arange(cash_flows.shape[-1], dtype=float))


def capital_outlays(built: int, horizon: int, rate: float, life: float) -> tuple[Floats, float]:
    """What a capital of 1 takes in the years 0 to `horizon`, if first spent in the year `built`.

    It is spent again as each life ends. The second figure is its residual value at the horizon:
    the worth of the annuities of the life that is left.
    """
    outlays, times = np.zeros(horizon + 1), np.arange(built, horizon, life)
    # A life that ends within a year is renewed at that year's start, at the same present worth.
    np.add.at(outlays, times.astype(int), (1 + rate) ** -(times % 1))
    left = times[-1] + life - horizon
    return outlays, present_value_factor(rate, left) * annuity_factor(rate, life)


def spread_over(sums: Floats, shares: Floats) -> Floats:
    """Each year's sum times the shares, in the years that follow it. The last axis is the years."""
    years = np.arange(sums.shape[-1])
    after = years - years[:, None]
    return np.asarray(sums @ np.append(0.0, [*shares, 0.0])[after.clip(0, len(shares) + 1)])


class Loan(NamedTuple):
    """Each array has the shape of the sums that are borrowed."""

    service: Floats
    """Interest and repayment together."""
    interest: Floats
    balance: Floats
    """What is owed at the end of each year."""


def level_loan(borrowed: Floats, rate: float, years: int) -> Loan:
    """Sums that are each repaid in level yearly payments, from the year after they are borrowed."""
    payment = annuity_factor(rate, years)
    owed = np.array([payment * present_value_factor(rate, years - n) for n in range(years + 1)])
    return Loan(
        service=spread_over(borrowed, np.full(years, payment)),
        interest=spread_over(borrowed, rate * owed[:-1]),
        balance=borrowed + spread_over(borrowed, owed[1:]),
    )


def income_tax(taxable: Floats, rate: float) -> Floats:
    """The tax of each year, on the last axis. Losses carry forward without limit."""
    # Tax has been paid on the highest total that the profits have reached so far.
    taxed = np.maximum.accumulate(np.maximum(taxable.cumsum(axis=-1), 0), axis=-1)
    return np.asarray(rate * np.diff(taxed, axis=-1, prepend=0))
