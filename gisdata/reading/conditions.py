"""What a filter may ask of one column."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_FORMS = "{ not = value or [values] }, { min = 5, max = 50 } or { empty = false }"


@dataclass(frozen=True)
class Condition:
    """A cell must meet every part that is given."""

    among: list[Any] | None = None
    not_among: list[Any] | None = None
    minimum: float | None = None
    maximum: float | None = None
    empty: bool | None = None
    """Alone, true keeps only the empty cells. Beside a range, it keeps them as well."""

    @property
    def is_range(self) -> bool:
        return self.minimum is not None or self.maximum is not None


def parse_condition(given: object) -> Condition:
    """A value, a list of values, or a table. Raises `ValueError("what is wrong. What to do")`."""
    if not isinstance(given, Mapping):
        return Condition(among=_values(given))
    if unknown := [key for key in given if key not in ("not", "min", "max", "empty")]:
        raise ValueError(f"'{unknown[0]}' is not a condition. Write {_FORMS}")
    if not given:
        raise ValueError(f"the condition is empty. Write {_FORMS}")
    low, high, empty = given.get("min"), given.get("max"), given.get("empty")
    for bound in (low, high):
        is_number = isinstance(bound, int | float) and not isinstance(bound, bool)
        if bound is not None and not (is_number and math.isfinite(bound)):
            raise ValueError(f"{bound!r} cannot be a min or a max. Give a number, without quotes")
    if low is not None and high is not None and low > high:
        raise ValueError(f"min {low:g} is above max {high:g}. Exchange them")
    if empty is not None and not isinstance(empty, bool):
        raise ValueError(f"empty cannot be {empty!r}. Give true or false")
    if empty and "not" in given and low is None and high is None:
        raise ValueError("not keeps the empty cells already. Remove empty = true")
    return Condition(None, _values(given["not"]) if "not" in given else None, low, high, empty)


def _values(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    values = list(given) if isinstance(given, list | tuple | set) else [given]
    if not values or any(isinstance(one, Mapping | list) for one in values):
        raise ValueError(f"{given!r} cannot be matched. Give a value, or a list of values")
    return values
