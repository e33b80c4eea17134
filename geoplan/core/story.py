"""What a model tells people about its plan. The report and the terminal decide how it looks.

All text here is plain text, never markup.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gisdata.styles import Style


@dataclass(frozen=True)
class Bars:
    """A bar for each label. Several series are stacked."""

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
    """`line`; `steps`, where a value holds up to its x; `area`, stacked; or `bars`, stacked."""


@dataclass(frozen=True)
class Tornado:
    """A figure's value with each input lowered and raised."""

    title: str
    labels: Sequence[str]
    lowered: Sequence[float]
    raised: Sequence[float]
    base: float
    unit: str


@dataclass(frozen=True)
class FlowDiagram:
    """Boxes joined by arrows, each given as (from, to, label)."""

    title: str
    arrows: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Listing:
    """One of the plan's tables or layers, or some of its columns."""

    title: str
    name: str
    columns: Sequence[str] = ()


Exhibit = Bars | Curves | Tornado | FlowDiagram | Listing


@dataclass(frozen=True, kw_only=True)
class Story:
    decision: Sequence[str]
    """What to do, in at most five plain sentences."""
    figures: Mapping[str, str]
    """At most ten key figures: a label, and the value with its unit."""
    exhibits: Sequence[Exhibit] = ()
    styles: Mapping[str, Style] = field(default_factory=dict)
    """A style for each spatial layer, from the bottom of the map to the top."""
    assumptions: Sequence[str] = ()
    """What the model itself assumes. The study's own assumptions and defaults are added."""


def money(amount: float, currency: str) -> str:
    digits = 2 if abs(amount) < 1000 else 0
    return f"{amount:,.{digits}f} {currency}".strip()


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
