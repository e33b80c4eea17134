"""From the texts of `--vary` to combinations, each with the name of its folder."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from geoplan.study.file import parse_setting, parse_value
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
            axes[key] = _distinct(_split(values, f"--vary {text}"), f"--vary {text}")
    if (number := math.prod(map(len, axes.values()))) > MOST_RUNS:
        fault = f"these values make {number:,} runs, and a sweep holds at most {MOST_RUNS:,}"
        problems.add("--vary", fault, "Vary fewer values, or split the sweep")
    problems.raise_any()
    return [
        _combination(dict(zip(axes, texts, strict=True)))
        for texts in itertools.product(*axes.values())
    ]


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


def _distinct(texts: list[str], place: str) -> list[str]:
    seen = set()
    for text in texts:
        if (value := _text(parse_value(text))) in seen:
            raise InputError(Problem(place, f"{text} is given twice", "Give each value once"))
        seen.add(value)
    return texts


def _text(value: object) -> str:
    """One spelling for each value, so that 1 and 1.0 are the same run."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, default=str, sort_keys=True)


def _safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]+", "_", text).strip("._")
