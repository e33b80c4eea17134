"""Wording that several parts of the story share."""

from geoplan.core.story import headline
from geoplan.network.results.run import Run


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:.0%}"


def a_year(run: Run, amount: float) -> str:
    return headline(amount, f"{run.study.currency} a year".strip())


def axis(run: Run, what: str) -> str:
    """The title of an axis of money a year."""
    return f"{run.study.currency or what} a year"


def balance(run: Run, net_cost: float) -> str:
    what = "Profit" if net_cost < 0 else "Net cost" if run.trades else "Cost"
    return f"{what} {a_year(run, abs(net_cost))}"
