"""Wording that several parts of the story share."""

from collections.abc import Mapping
from typing import Any

from geoplan.core.story import headline, joined, words
from geoplan.network.results.run import Run


def plant_noun(technology: str, *, capital: bool = False) -> str:
    name = words(technology, capital=capital)
    return name if name.endswith(("plant", "Plant")) else f"{name} plant"


def as_a_mean(run: Run) -> str:
    """What follows a yearly figure in a study of several kinds of year."""
    over = [f"the {name}" for name in ("futures", "phases") if len(getattr(run.study, name)) > 1]
    return f", as a mean over {joined(over)}" if over else ""


def mean_label(run: Run) -> str:
    """The same for the label of a key figure."""
    return as_a_mean(run).replace("as a mean", "mean").replace("the ", "")


def span(first_year: int, years: int) -> str:
    return f"{first_year} to {first_year + years - 1}" if years > 1 else str(first_year)


def exact_percent(share: float) -> str:
    """For a rate that the study gives."""
    return f"{100 * share:.6g}%"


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


def fossil_fuel(run: Run) -> str:
    """The names of those that the plan uses."""
    used = run.is_fossil & run.hauled_t.any(axis=(0, 1))
    return joined([words(run.problem.feedstocks.names[fuel]) for fuel in used.nonzero()[0]])


def has_regret(figures: Mapping[str, Any]) -> bool:
    """Whether it is more than the noise of a solver's sums."""
    size = max(abs(figures["total_cost"]), abs(figures["revenue"]), 1)
    return bool(figures["max_regret"] > 1e-8 * size)
