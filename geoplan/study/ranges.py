"""How a numeric key declares its unit and its plausible range.

A declaration stands in the key's annotation, as in `Annotated[Positive, usual("km", 0.5, 2000)]`.
It holds for a number, for each number in a list or a table, for a column in the key's place, and
for a value that a future, a phase or a scenario sets. `geoplan.domain.plausibility` applies it.

The ranges are judgements, wide enough for any real plant. They limit a figure's size, whatever its
sign, and zero always passes. Keys that share one declaration share one warning.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any, Literal

import numpy as np
from pydantic.fields import FieldInfo

from geoplan.study.units import DIMENSIONS


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One number of a study, or one column, with what it may be compared with."""

    key: str
    value: Any
    """A number, or an array of a column's cells."""
    ranges: tuple["Range", ...] = ()
    column: str = ""
    count: int = 1
    """The number of features that a single number holds for."""
    table: Any = None
    """The section that has the key."""
    prefix: str = ""
    """That section's dotted key, with a dot at its end."""
    names: tuple[str, ...] = ()
    """What follows the key of a list or a table, such as `pellets` after `makes_per_t`."""
    study: Any = None
    """As it holds in the year of the figure."""
    base: Any = None
    """The study before any future or phase has changed it."""
    others: Mapping[str, "Figure"]
    """All the figures that are not in doubt, by key."""

    def __getitem__(self, key: str) -> Any:
        """The value of another figure. A key that starts with a dot is in the same section."""
        return self.others[self.prefix + key[1:] if key.startswith(".") else key].value

    @property
    def total(self) -> float:
        """The sum over all features, without those that have no limit."""
        return float(np.sum(self.value, where=np.isfinite(self.value)) * self.count)

    @property
    def is_a_limit(self) -> bool:
        """False for a number such as 1e9 or 99_999, a common way to say that there is no limit."""
        return bool(self.column) or not re.fullmatch(r"10{6,}|9{4,}", f"{self.value:.0f}")


Divisor = Callable[[Figure], Any]
"""If it gives 0, or asks for a figure that is missing or in doubt, the range does not apply."""


@dataclass(frozen=True, eq=False)
class Range:
    """The plausible range of a key. Make one with `usual`, `price`, `ratio` or `unchecked`."""

    kind: Literal["usual", "ratio", "price", "unchecked"]
    unit: str
    """One of `geoplan.study.units`, which gives its dimension and the likely mistakes."""
    low: float = 0
    high: float = inf
    _: KW_ONLY
    per: Divisor | None = None
    """What the figure is divided by before it is compared with the range."""
    convert: Divisor | None = None
    """For a key whose unit the study chooses: how many of that unit make one of `unit`."""
    says: str = ""
    """What is wrong, where the range alone would not tell. It may hold {given} for the key with
    its value, {key}, {name}, {value}, {total}, and the size compared as {ratio} or {percent}."""
    advice: str = "Check its unit"
    """The remedy, if none of the unit's mistakes explains the figure."""

    def __post_init__(self) -> None:
        if self.unit not in DIMENSIONS:
            raise KeyError(f"{self.unit} is not among the units in geoplan/study/units.py")


def usual(unit: str, low: float, high: float, **more: Any) -> Range:
    """The range of a physical figure."""
    return Range("usual", unit, low, high, **more)


def ratio(unit: str, low: float, high: float, per: Divisor, says: str, **more: Any) -> Range:
    """The range of a figure's ratio to other figures. It is applied after all the `usual` ones."""
    return Range("ratio", unit, low, high, per=per, says=says, **more)


def price(unit: str, low: float, high: float, **more: Any) -> Range:
    """The range of a sum of money, roughly in euros.

    Only the ratios between a study's prices are judged, so any currency will do.
    """
    return Range("price", unit, low, high, **more)


def unchecked(unit: str, reason: str) -> Range:
    """For a key that has no implausible value, or that another check covers."""
    return Range("unchecked", unit, says=reason)


def declared(field: FieldInfo) -> tuple[Range, ...]:
    """The ranges in a key's annotation. Several may stand in a tuple."""
    items = [one for item in field.metadata for one in (item if type(item) is tuple else [item])]
    return tuple(one for one in items if isinstance(one, Range))


# Declarations that several kinds of study share.
COUNT = unchecked("count", "Any count that the key accepts may be meant.")
POSITION = unchecked("degrees", "Places are compared with the layers when those are read.")
SECONDS = unchecked("s", "A run says when it has stopped at its time limit.")
SHARE = usual("share", 0.005, 1)
YEAR = usual(
    "year",
    1900,
    2300,
    says="{given} does not look like a year",
    advice="Give the year in full, such as 2035",
)
YEARS = usual("years", 2, 100, advice="Give it in years")
HOURS_PER_YEAR = usual("hours/year", 400, 8784)
SCALE = usual("factor", 0.01, 20)
GAP = usual("share", 0, 0.3)
EFFICIENCY = usual(
    "share",
    0.02,
    0.65,
    advice="Give the power alone as a share of the fuel's heat, not a boiler's or a total",
)
BUFFER = usual("km", 0.003, 99)
CELL_SIZE = usual("km", 0.03, 499)
CARBON_PRICE = price("money/t", 3, 500)
POWER_PRICE = price("money/kWh", 0.015, 0.6)
