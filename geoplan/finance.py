"""The value of money over time."""

from pydantic import Field

from geoplan.schema import Positive, Section, Share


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
