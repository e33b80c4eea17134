"""What a model tells people about its plan. The report and the terminal decide how it looks.

All text here is plain text, never markup.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context
from typing import TYPE_CHECKING, Literal

from gisdata.errors import counted as count
from gisdata.errors import listing
from gisdata.labels import words
from gisdata.styles import Style, StyledLayer

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from gisdata.roads.network import RoadNetwork

__all__ = [
    "BY_SCRIPT", "VIEW", "Bars", "Box", "Curves", "Exhibit", "FlowDiagram", "Listing", "MapSeries",
    "Panel", "Role", "Story", "Tornado", "View", "Views", "count", "headline", "joined", "money",
    "rounded_money", "status_in_words", "terms_in_words", "words",
]  # fmt: skip

BY_SCRIPT = "the best by the script's objective"
"""For `status_in_words`, where a script has changed the objective."""

VIEW = "geoplan_view"
"""The column of `Views.layers` that gives the position of each row's view."""

_ROUNDINGS = {"nearest": ROUND_HALF_UP, "up": ROUND_CEILING, "down": ROUND_FLOOR}
_LARGE_NUMBERS = {12: " trillion", 9: " billion", 6: " million"}
_NO_GAP = 1e-9
_CUT_SHORT = {"time_limit": "stopped at the time limit", "interrupted": "interrupted"}


@dataclass(frozen=True)
class Bars:
    """A bar for each label. Several series are stacked, and negative values on the other side."""

    title: str
    labels: Sequence[str]
    series: Mapping[str, Sequence[float]]
    unit: str


@dataclass(frozen=True)
class Curves:
    """Series over one axis of numbers, or of labels such as months."""

    title: str
    x: Sequence[float] | Sequence[str]
    series: Mapping[str, Sequence[float]]
    x_label: str
    y_label: str
    shape: str = "line"
    """`line`; `points`; `steps`, where a value holds up to its x; `area` or `bars`, stacked."""
    marks: Sequence[tuple[float | str, float, str]] = ()
    """Points to single out, such as the chosen plan on a front, each as (x, y, label)."""


@dataclass(frozen=True)
class Tornado:
    """A figure's value with each input lowered and raised."""

    title: str
    labels: Sequence[str]
    lowered: Sequence[float]
    raised: Sequence[float]
    base: float
    unit: str


Role = Literal["source", "step", "product", "market", "waste"]
"""What a box of a diagram stands for. It sets the colour."""


@dataclass(frozen=True)
class Box:
    text: str
    role: Role


@dataclass(frozen=True)
class FlowDiagram:
    """Boxes joined by arrows, each given as (from, to, label)."""

    title: str
    arrows: Sequence[tuple[str, str, str]]
    boxes: Mapping[str, Box] = field(default_factory=dict)
    """By their names in the arrows. Any other box shows its name, and its arrows give its role."""


@dataclass(frozen=True)
class Listing:
    """One of the plan's tables or layers, or some of its columns."""

    title: str
    name: str
    columns: Sequence[str] = ()
    rows: "pd.DataFrame | None" = None
    """Shown in its place, where readers need a selection or other words."""


@dataclass(frozen=True)
class Panel:
    """One map of a series."""

    caption: str
    layers: Mapping[str, "pd.DataFrame"]
    """By the names of the series' styles. A frame with no coordinates is not drawn."""
    note: str = ""
    """Lines beneath the caption, such as the plan's cost."""


@dataclass(frozen=True)
class MapSeries:
    """Small maps side by side, with one extent, one scale of colours and sizes, and one legend."""

    title: str
    panels: Sequence[Panel]
    styles: Mapping[str, Style]
    """From the bottom of each map to the top."""


Exhibit = Bars | Curves | Tornado | FlowDiagram | Listing | MapSeries


@dataclass(frozen=True)
class View:
    """One state of the plan that a reader may choose on its map, such as a phase in one future."""

    caption: str
    keys: Mapping[str, str] = field(default_factory=dict)
    """What selects it, such as `{"phase": "2030"}`. A mean over futures has no key for them."""
    note: str = ""
    """A sentence on how to read it."""


@dataclass(frozen=True)
class Views:
    """The states of a plan that changes over time or between futures."""

    listed: Sequence[View] = ()
    layers: Mapping[str, "gpd.GeoDataFrame"] = field(default_factory=dict)
    """They replace the layers and overlays of the same names. Each holds the rows of all the views,
    with the column `VIEW`, so that one scale of colours and sizes serves them all."""
    opening: int = 0
    """The position of the view that a map shows at first."""

    def position(self, **keys: object) -> int | None:
        """That of the view with these keys, and otherwise with those of the opening view."""
        wanted = {**self.listed[self.opening].keys, **{k: str(value) for k, value in keys.items()}}
        return next((place for place, view in enumerate(self.listed) if view.keys == wanted), None)

    def layers_of(self, position: int) -> dict[str, "gpd.GeoDataFrame"]:
        return {
            name: rows[rows[VIEW] == position].drop(columns=VIEW)
            for name, rows in self.layers.items()
        }


@dataclass(frozen=True, kw_only=True)
class Story:
    decision: Sequence[str]
    """What to do, in a few plain sentences."""
    figures: Mapping[str, str]
    """At most twelve key figures: a label, and the value with its unit."""
    projects: Sequence[Mapping[str, str]] = ()
    """A line for each site, beneath the decision: what is built, where, when and for how much.
    Each maps the same headings to text, and its first cell names the line."""
    periods: Sequence[Mapping[str, str]] = ()
    """Likewise, a line for each phase or future, where the key figures are means over them."""
    how_to_read: str = ""
    """For the summary's own figures: which are yearly, and which are means."""
    status: str = ""
    """What is proven, from `status_in_words`. Without it, the plan is compared with "the best"."""
    exhibits: Sequence[Exhibit] = ()
    styles: Mapping[str, Style] = field(default_factory=dict)
    """A style for each spatial layer, from the bottom of the map to the top."""
    overlays: Mapping[str, "gpd.GeoDataFrame"] = field(default_factory=dict)
    """Layers that only the maps have. `styles` gives each its look and its place in the order."""
    views: Views = field(default_factory=Views)
    """The choice of phase or future on the map. A plan with neither has none."""
    roads: Mapping[str, "RoadNetwork | None"] = field(default_factory=dict)
    """The networks that hauls were routed on, by their titles: the roads, and then any others. Maps
    show them beneath the plan."""
    context: Mapping[str, StyledLayer] = field(default_factory=dict)
    """The study's `[map.layers]`. They are added after the model has told its story."""
    assumptions: Sequence[str] = ()
    """What the model itself assumes. The study's own assumptions and defaults are added."""
    unused: Collection[tuple[str, str]] = ()
    """The study's named tables that the plan makes no use of, such as `("units", "dryer")`. In a
    long list of inputs, the report folds them away."""
    hints: Sequence[str] = ()
    """Advice for whoever runs the study, such as a key to set. Only these may name study keys,
    and the report keeps them apart from the text for the board."""


def headline(
    amount: float, unit: str = "", *, rounding: Literal["nearest", "up", "down"] = "nearest"
) -> str:
    """A figure to three significant digits, for sentences and key figures: `258 million USD`.

    Round "at most" `up` and "at least" `down`, so that the sentence stays true.
    """
    if not math.isfinite(amount):
        return f"{amount} {unit}".strip()
    # Nine decimals and ten digits drop a solver's noise, which would tip a rounding up or down.
    exact = f"{round(amount, 9):z.10g}"
    rounded = Context(prec=3, rounding=_ROUNDINGS[rounding]).create_decimal(exact)
    power = next((power for power in _LARGE_NUMBERS if rounded.adjusted() >= power), 0)
    number = f"{rounded.scaleb(-power).normalize():,f}".replace("-", "−")
    return f"{number}{_LARGE_NUMBERS.get(power, '')} {unit}".strip()


def rounded_money(amount: float, currency: str) -> str:
    """A sum as a `headline`. Less than a cent is a solver's noise, and reads as 0."""
    return headline(round(amount, 2), currency)


def terms_in_words(rate: float, years: float) -> str:
    """The basis of an annuity or a present value: `at a discount rate of 8% over 20 years`."""
    return f"at a discount rate of {100 * rate:.6g}% over {years:g} year{'s' * (years != 1)}"


def status_in_words(
    status: str, gap: float | None = None, *, best: str = "the cheapest", share_of: str = ""
) -> str:
    """What a run has proven: `proven within 0.1% of the cheapest`. It never claims too much.

    Args:
        status: The result's status.
        gap: The distance to the bound as a share of the plan's own objective, or None if there
            is no bound.
        best: The optimum in words, such as "the most profitable".
        share_of: What the gap is a share of, if not of the objective: "the cost", for regret.
    """
    if status == "infeasible":
        return "breaks the study's constraints"
    claim = _claim(gap, best, share_of) if status != "feasible" else None
    if status in _CUT_SHORT:
        return f"{_CUT_SHORT[status]}, and {claim or f'not proven {best}'}"
    if status == "optimal":
        return claim or f"proven {best} to within the gap asked for"
    return f"the best found, but not proven {best}"


def _claim(gap: float | None, best: str, share_of: str) -> str | None:
    if gap is None or not gap < 1:
        return None
    if gap <= _NO_GAP:
        return f"proven {best}"
    if share_of:
        return f"proven {best} to within {_percent_up(gap)} of {share_of}"
    # A plan of cost 100 with a bound of 50 has a gap of 50%, and may be 100% above the optimum.
    return f"proven within {_percent_up(gap / (1 - gap))} of {best}"


def _percent_up(share: float) -> str:
    steps = 100 if share < 0.01 else 10 if share < 0.1 else 1
    return f"{math.ceil(100 * share * steps - 1e-9) / steps:,.10g}%"


def money(amount: float, currency: str) -> str:
    """A sum in full, for a message. Sentences and key figures take `headline`."""
    digits = 2 if abs(amount) < 1000 else 0
    return f"{amount:,.{digits}f} {currency}".strip()


def joined(parts: Sequence[str], most: int = 5) -> str:
    """A list for a sentence: `a, b and c`, or `a, b and 7 more`."""
    if 1 < len(parts) <= most:
        return f"{', '.join(parts[:-1])} and {parts[-1]}"
    return listing(parts, most)
