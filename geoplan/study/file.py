"""From a study file and its overrides to plain tables of keys."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, time
from pathlib import Path
from typing import Any

from geoplan.study.schema import Override, source_name
from gisdata.errors import InputError, Problem, Warn
from gisdata.reading.text import read_text

_QUOTED = re.compile(r'"[^"\n]*\\[^"\n]*"')
_TEXT_OR_ODD_SPACE = re.compile(
    r"""(?P<text>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)"""
    r"|[\u00a0\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]"
)
_TOML_SLIPS = {
    r"[“”‘’„«»]": 'Use "straight quotes", not curly ones',
    r"=\s*[−–]": "Use a plain hyphen for the minus sign",
    r"=\s*-?[\d.]+[, ']\d|=\s*-?\d+\.\d+\.\d": (
        "Write a number as 1234.5 or 1_234.5: a point for decimals, and no comma or space"
    ),
    r"=\s*-?\.\d": "Put a zero before the point, as in 0.5",
    r"=\s*(?:True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "Write true or false, in small letters",
    r"=\s*[$€£]\s*\d|=\s*-?\d[\d_.]*(?:[eE]-?\d+)?(?:\s+[^\W\d]|\s*[$€£]|[kM]\b)": (
        "Give the number alone and in full, in the unit that ends the key's name"
    ),
}
_KEY_PART = re.compile(r'"([^"]*)"|([^.]+)')


class _Pointed(float):
    """A number that was written like `25.000`. In many countries that is twenty-five thousand."""


def _number(text: str) -> float:
    """Three decimals that end in a zero are seldom meant as decimals."""
    return _Pointed(text) if re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d\d0", text) else float(text)


def doubtful_points(
    keys: Mapping[str, Any], overrides: Mapping[str, Any], earlier: Mapping[str, float]
) -> dict[str, float]:
    """By dotted key, the numbers whose point may separate thousands.

    `earlier` are those of the study that `keys` came from, before the `overrides`.
    """

    def within(value: object, key: str) -> Iterator[tuple[str, float]]:
        if isinstance(value, _Pointed):
            yield key[1:], float(value)
        elif isinstance(value, dict | list):
            for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
                yield from within(inner, f"{key}.{name}")

    replaced = tuple(f"{'.'.join(key_parts(key))}." for key in overrides)
    kept = {key: value for key, value in earlier.items() if not f"{key}.".startswith(replaced)}
    return kept | dict(within(keys, ""))


def read_toml(path: Path, warn: Warn) -> dict[str, Any]:
    if not path.is_file():
        remedy = "Give the path of a study.toml; `geoplan example` makes one"
        raise InputError(Problem(str(path), "there is no such study file", remedy))
    text = read_text(path, warn=warn)
    try:
        return tomllib.loads(text, parse_float=_number)
    except tomllib.TOMLDecodeError:
        text = _TEXT_OR_ODD_SPACE.sub(_plain_space, _QUOTED.sub(_keep_backslashes, text))
    try:
        return tomllib.loads(text, parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        fault = f"this is not valid TOML. {error}: {line.strip()[:80]}"
        raise InputError(Problem(str(path), fault, _remedy(line, str(error)))) from None


def _remedy(line: str, error: str) -> str:
    if re.search("twice|overwrite|Duplicate|immutable", error):
        return "Give each key once, and keep all the keys of a table in one place"
    bare = _TEXT_OR_ODD_SPACE.sub(lambda found: "" if found[0][0] == "#" else '""', line)
    known = (remedy for pattern, remedy in _TOML_SLIPS.items() if re.search(pattern, bare))
    general = 'Write key = value, with text in "straight quotes", and 1234.5 for a number'
    return percent_remedy(bare) or next(known, general)


def percent_remedy(text: str) -> str | None:
    """What to write for a percentage, if the text has one."""
    found = re.search(r"(-?\d+(?:[.,]\d+)?)\s*%", text)
    return found and f"Write {float(found[1].replace(',', '.')) / 100:g} for {found[1]}%"


def _plain_space(found: re.Match[str]) -> str:
    """Word and web pages put in spaces that look like any other. Within text they stay."""
    return found["text"] or (" " if found[0].isspace() else "")


def _keep_backslashes(quoted: re.Match[str]) -> str:
    """A Windows path in double quotes is seldom valid TOML, yet its meaning is plain."""
    try:
        tomllib.loads(f"text = {quoted[0]}")
    except tomllib.TOMLDecodeError:
        return quoted[0].replace("\\", "\\\\")
    return quoted[0]


def parse_value(text: str) -> object:
    """A value from the command line: TOML, or else a bare string."""
    try:
        value = tomllib.loads(f"value = {text}", parse_float=_number)["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
    return text.strip() if isinstance(value, date | time) else value


def parse_setting(text: str, flag: str = "--set") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        remedy = "Write KEY=VALUE, such as transport.cost_per_t_km=0.2"
        raise InputError(Problem(f"{flag} {text}", "this gives no key and value", remedy))
    return key.strip(), value


def plain(value: Any) -> Any:
    """A copy of nested tables, with tuples and NumPy values as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return value.tolist() if type(value).__module__ == "numpy" else value


def given_keys(value: Any) -> Any:
    """A study's keys without its defaults. Unlike a dump, it keeps a script's frames."""
    if hasattr(type(value), "model_fields"):
        return {
            field.alias or name: given_keys(getattr(value, name))
            for name, field in type(value).model_fields.items()
            if name in value.model_fields_set
        }
    if isinstance(value, dict):
        return {key: given_keys(inner) for key, inner in value.items()}
    return [given_keys(inner) for inner in value] if isinstance(value, list) else value


def key_parts(dotted: str) -> list[str]:
    """The names in a dotted key. One that holds a dot is in double quotes."""
    return [quoted or bare.strip() for quoted, bare in _KEY_PART.findall(dotted)] or [""]


def dotted_keys(setting: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """Without its quotes, TOML reads a dotted key as nested tables. Both mean the same."""
    for key, value in setting.items():
        if isinstance(value, dict) and value and "." not in key:
            yield from dotted_keys(value, f"{within}{key}.")
        else:
            yield f"{within}{key}", value


def with_overrides(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set, or removed for None. Lists count from 1."""
    result: dict[str, Any] = plain(keys)
    for dotted, value in overrides.items():
        *parents, last = key_parts(dotted)
        table: Any = result
        for part in parents:
            slot = _slot(table, part, dotted)
            table = table.setdefault(slot, {}) if isinstance(table, dict) else table[slot]
        table[_slot(table, last, dotted)] = plain(value)
    return dict(plain(result))


def record_overrides(
    keys: Mapping[str, Any], overrides: Mapping[str, Any], earlier: Sequence[Override] = ()
) -> tuple[Override, ...]:
    """The `earlier` overrides, which `keys` already hold, and then these, in their order.

    A key that is set twice is recorded once, with its last value and what the file had.
    """
    record = {tuple(key_parts(one.key)): one for one in earlier}
    for dotted, value in overrides.items():
        parts = tuple(key_parts(dotted))
        before = _described(_value_at(keys, parts))
        for other, one in list(record.items()):
            if other == parts[: len(other)]:  # this key, or a table that holds it
                before = _value_at(one.before, parts[len(other) :])
            elif parts == other[: len(parts)]:  # a key within this table, which it replaces
                inner = ".".join(f'"{part}"' for part in other[len(parts) :])
                with suppress(InputError):
                    before = with_overrides({"": before}, {f'"".{inner}': one.before}).get("")
                del record[other]
        record.pop(parts, None)
        record[parts] = Override(dotted, _described(plain(value)), None if before == {} else before)
    return tuple(record.values())


def _value_at(value: Any, parts: Sequence[str]) -> Any:
    for part in parts:
        if isinstance(value, list | tuple):
            value = {str(number): item for number, item in enumerate(value, 1)}
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def _described(value: Any) -> Any:
    """A script's frames and graphs by their type, so that the record stays small."""
    if isinstance(value, Mapping):
        return {key: _described(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_described(inner) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float | None) else source_name(value)


def _slot(table: object, part: str, dotted: str) -> Any:
    if isinstance(table, dict):
        return part
    if isinstance(table, list) and part.isdecimal() and 1 <= int(part) <= len(table):
        return int(part) - 1
    fault = f"'{part}' cannot be set inside {table!r:.60}"
    raise InputError(Problem(dotted, fault, "Set the whole value, or an item by its number from 1"))
