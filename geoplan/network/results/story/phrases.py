"""Wording that several parts of the story share."""

import pandas as pd

from geoplan.core.story import count, headline, joined, words
from geoplan.network.results.run import Run
from gisdata.labels import label_column

MOST_NAMES = 6
"""More places than this are left to the map and the tables."""


def open_places(layer: pd.DataFrame, noun: str) -> str:
    names = layer.loc[layer["open"], str(label_column("id", layer))]
    is_short = 0 < len(names) <= MOST_NAMES
    return count(len(names), noun) + (f" ({', '.join(map(str, names))})" if is_short else "")


def plant_noun(technology: str, *, capital: bool = False) -> str:
    name = words(technology, capital=capital)
    return name if name.endswith(("plant", "Plant")) else f"{name} plant"


def as_a_mean(run: Run) -> str:
    """What follows a yearly figure in a study of several kinds of year."""
    over = [f"the {name}" for name in ("futures", "phases") if getattr(run.study, name)]
    return f", as a mean over {joined(over)}" if over else ""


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
