"""What a check is made of, and the figures that it is applied to."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

Slip = tuple[str, float]
"""How a figure may have been given, such as `in kW`, and the factor that puts it right."""

_MONTH = re.compile(r"(?:(?<=\.price_per_mwh)|(?<=\.price_per_unit))\.\d+$")


@dataclass(frozen=True)
class Figure:
    """One number of a study. Indexing gives another by its key, or with `.key` one beside it."""

    key: str
    value: float
    others: Mapping[str, Any]

    def __getitem__(self, key: str) -> float:
        other = self.others[self.key.rpartition(".")[0] + key if key.startswith(".") else key]
        if isinstance(other, str):  # a column's name
            raise KeyError(key)
        return float(other)


@dataclass(frozen=True)
class Check:
    """The usual range of a figure's size, whatever its sign. Zero is never doubted."""

    keys: str
    """Dotted keys with spaces between them. `*` stands for any name. A price's key also
    stands for each of its twelve monthly figures."""
    low: float
    high: float
    slips: Sequence[Slip] = ()
    """The likeliest first. A warning offers those that would bring the figure into range."""
    _: KW_ONLY
    per: Callable[[Figure], float] | None = None
    """What the figure is divided by first. If that lacks a key or is 0, nothing is checked."""
    says: str = ""
    """The doubt, where the range alone would not tell: it may hold {key}, {value}, and the
    size that is compared as {ratio} or {percent}."""
    advice: str = "Check its unit"
    """For a figure that none of the slips explains."""
    kinds: str = "network trigen chp mix"

    def measure(self, figures: Mapping[str, Any]) -> Iterator[tuple[Figure, float]]:
        """Each figure that this check covers, with the size that is compared with the range."""
        patterns = self.keys.split() if figures["kind"] in self.kinds.split() else []
        for key, value in list(figures.items()):
            if isinstance(value, str) or not value:
                continue
            name = _MONTH.sub("", key)
            if any(fnmatchcase(name, pattern) for pattern in patterns):
                figure = Figure(key, value, figures)
                with suppress(KeyError, ZeroDivisionError):
                    if size := abs(value / (self.per(figure) if self.per else 1)):
                        yield figure, size


def flatten(value: object, key: str = "") -> dict[str, Any]:
    """The numbers and texts of nested tables, by dotted key. Lists count from 1."""
    if isinstance(value, int | float | str):
        return {} if isinstance(value, bool) else {key: value}
    parts: Any = ()
    if isinstance(value, BaseModel):
        parts = [(name, inner) for name, inner in value if name != "filter"]
    elif isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
    prefix = f"{key}." if key else ""
    return {k: v for name, inner in parts for k, v in flatten(inner, f"{prefix}{name}").items()}
