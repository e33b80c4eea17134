"""From the values to vary to their combinations, each with the name of its folder."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from geoplan.core.result import Result
from geoplan.study.file import parse_setting, parse_value, plain
from geoplan.sweeps.frames import IN_MEMORY
from geoplan.sweeps.sources import replaced
from gisdata.errors import InputError, Problem, Problems

MOST_RUNS = 10_000
_LONGEST_NAME = 80
# A quote counts only where TOML would open a string, so that a bare name may hold an apostrophe.
_TOKEN = re.compile(r"""(?:^|(?<=[,=\[{]))\s*(?:"(?:\\.|[^"\\])*"|'[^']*')|.""", re.DOTALL)


@dataclass(frozen=True)
class Combination:
    values: dict[str, object]
    cells: dict[str, object]
    """The values for a table: a list or a table of keys is the text that was typed."""
    given: dict[str, object] = field(default_factory=dict)
    """A script's own values. In `values`, each frame or graph among them has only a name."""

    @property
    def overrides(self) -> dict[str, object]:
        return self.values | self.given

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={cell}" for key, cell in self.cells.items())

    @property
    def folder_name(self) -> str:
        """Safe on any system, and the same whatever else the sweep holds."""
        pairs = sorted((key, _text(value)) for key, value in self.values.items())
        exact = "__".join(map("=".join, pairs))
        safe = "__".join(f"{_safe(key)}={_safe(text)}" for key, text in pairs)
        # Some disks ignore letter case, so a capital does not tell two names apart.
        if safe == exact.lower() == exact and len(safe) <= _LONGEST_NAME:
            return safe
        digest = hashlib.sha256(ascii(pairs).encode()).hexdigest()
        return f"{safe[:_LONGEST_NAME]}~{digest[:10]}"


def combine(vary: Sequence[str], fixed: Collection[str]) -> list[Combination]:
    """Every combination, with the last key changing fastest. `fixed` are the keys of `--set`."""
    problems, axes = Problems(), dict[str, list[str]]()
    if not vary:
        problems.add("--vary", "nothing is varied", "Add --vary KEY=V1,V2")
    for text in vary:
        with problems.gather():
            key, values = parse_setting(text, "--vary")
            if key in axes or key in fixed:
                remedy = "Give all its values in one --vary, and do not --set it"
                problems.add(f"--vary {text}", f"{key} is given twice", remedy)
            texts = _split(values, f"--vary {text}")
            _check_distinct([(one, parse_value(one)) for one in texts], f"--vary {text}")
            axes[key] = texts
    _check_count(axes.values(), "--vary", problems)
    problems.raise_any()
    return [
        _combination(dict(zip(axes, texts, strict=True)))
        for texts in itertools.product(*axes.values())
    ]


def combine_values(vary: Mapping[str, Iterable[Any]]) -> list[Combination]:
    """As `combine`, from a script's values for each key."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        remedy = 'Give a dict of dotted keys and their values, such as {"demand_scale": [0.8, 1]}'
        raise InputError(Problem("vary", "this names no keys to vary", remedy))
    problems, axes = Problems(), {}
    for key, values in vary.items():
        with problems.gather():
            axes[key] = _named_values(values, f"vary, {key}")
    _check_count(axes.values(), "vary", problems)
    problems.raise_any()
    combinations = []
    for choices in itertools.product(*axes.values()):
        named, given = (dict(zip(axes, side, strict=True)) for side in zip(*choices, strict=True))
        cells = {k: v if isinstance(v, str | int | float) else _text(v) for k, v in named.items()}
        combinations.append(Combination(named, dict(cells), given))
    return combinations


def _named_values(values: object, place: str) -> list[tuple[object, object]]:
    """Each value as folders and tables name it, and as the study takes it."""
    if not isinstance(values, Iterable) or isinstance(values, (str, bytes, Mapping, *IN_MEMORY)):
        fault = f"{values!r:.60} is not a list of values"
        raise InputError(Problem(place, fault, "Put the values in [brackets], even a single one"))
    # An iterator may have no end.
    given = [plain(value) for value in itertools.islice(values, MOST_RUNS + 1)]
    if not given:
        raise InputError(Problem(place, "there are no values", "Give at least one"))
    named = [_named(value, number) for number, value in enumerate(given, 1)]
    _check_distinct([(_text(value), value) for value in named], place)
    return list(zip(named, given, strict=True))


def _named(value: object, number: int) -> object:
    """A frame, a graph or a result is called by its type and its position: `DataFrame 2`."""
    kinds = (*IN_MEMORY, Result)
    value = replaced(value, kinds, lambda source: f"{type(source).__name__} {number}")
    return replaced(value, os.PathLike, os.fspath)


def _check_count(axes: Iterable[Sequence[object]], place: str, problems: Problems) -> None:
    if (number := math.prod(map(len, axes))) > MOST_RUNS:
        fault = f"these values make {number:,} runs, and a sweep holds at most {MOST_RUNS:,}"
        problems.add(place, fault, "Vary fewer values, or split the sweep")


def _combination(texts: dict[str, str]) -> Combination:
    values = {key: parse_value(text) for key, text in texts.items()}
    cells: dict[str, object] = {
        key: value if isinstance(value, str | int | float) else texts[key]
        for key, value in values.items()
    }
    return Combination(values, cells)


def _split(text: str, place: str) -> list[str]:
    """The values between the commas that stand outside brackets and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if depth < 0:
            break
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    if depth:
        raise InputError(Problem(place, "its brackets do not match", "Close each one that opens"))
    if not all(value.strip() for value in values):
        raise InputError(Problem(place, "a value is empty", "Put one value between each comma"))
    return [value.strip() for value in values]


def _check_distinct(values: list[tuple[str, object]], place: str) -> None:
    """Each value comes after the text that a message would call it by."""
    seen = set()
    for text, value in values:
        if _text(value) in seen:
            raise InputError(Problem(place, f"{text} is given twice", "Give each value once"))
        seen.add(_text(value))


def _text(value: object) -> str:
    """One spelling for each value, so that 1 and 1.0 are the same run."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, default=str, sort_keys=True)


def _safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]+", "_", text).strip("._")
