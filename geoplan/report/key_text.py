"""A study's keys and values in words: `cost_per_t_km = 0.2` is a cost of 0.2 USD per t km.

A key's name ends in its unit, so most need no entry here.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from geoplan.core.story import words
from geoplan.domain.periods import MONTH_NAMES
from geoplan.domain.plausibility.check import flatten
from geoplan.report.filenames import without_folders
from geoplan.study.schema import FileSection, Section, Study, source_name

Key = tuple[str, ...]
"""The names in a dotted key."""

_UNITS = {
    "kw": "kW", "mw": "MW", "kwh": "kWh", "mwh": "MWh", "mj": "MJ", "kg": "kg", "t": "t",
    "kt": "kt", "mm": "mm", "m": "m", "km": "km", "m2": "m²", "m3": "m³", "ha": "ha",
    "kmh": "km/h", "s": "s", "hours": "hours", "days": "days", "years": "years", "k": "K",
    "c": "°C", "kpa": "kPa", "unit": "{unit}", "capacity": "{unit} of capacity",
}  # fmt: skip
_PERIODS = {"year": "a year", "month": "a month", "day": "a day", "hour": "an hour"}
_LONG_WORDS = {"min": "minimum", "max": "maximum", "lhv": "lower heating value"}
_LONG_WORDS |= {"hhv": "higher heating value", "cop": "coefficient of performance"}
_MONEY = re.compile(r"(^|_)(cost|price|tariff|capital)($|_)")
_SHARE = re.compile(
    r"(share|efficiency|_rate|confidence|^loss|^degression|^min_load|^moisture|^availability"
    r"|^probability|^reliability|^co2_reduction|^fund_levy|^capacity_(factor|credit)|^margin"
    r"|^min_system|^gap|^within)($|_per_)"
)
_FILES = {"path", "matrix", "roads", "results", "plan_from"}
_BY_INPUT = {"outputs", "uses", "makes_per_t"}
_NAMES = {"capacity_of", "mill", "layer", "crs", "encoding"}
"""Keys of a layer whose text is not the name of a column."""

# The label and the unit, where the name does not tell them. A key may follow its table's name.
_WORDING = {
    "accounting": ("Bookkeeping", ""),
    "available": ("Available", "{unit}"),
    "available_t": ("Available", "t a year"),
    "bands_kw": ("Bands of demand end at", "kW"),
    "baseline_co2_kt": ("Baseline CO₂", "kt a year"),
    "bought_electricity_per_kwh": ("Bought electricity", "{money} per kWh"),
    "by": ("Carried by", ""),
    "capacity_of": ("Rated by", ""),
    "capacity_per_kw_month": ("Capacity payment", "{money} per kW a month"),
    "capacity_per_year": ("Capacity", "{unit} a year"),
    "capacity_t": ("Capacity", "t a year"),
    "capital_cost_per_output": ("Capital cost per unit of output", "{money}"),
    "carbon.max_t": ("Cap on CO₂", "t a year"),
    "chp_kw_electric": ("CHP power", "kW"),
    "chp_kw_thermal": ("CHP heat", "kW"),
    "cooling_per_kwh": ("Cooling", "{money} per kWh"),
    "cost_per_year.lower": ("Lower limit", "{money} a year"),
    "cost_per_year.upper": ("Upper limit", "{money} a year"),
    "cold_difference_k": ("Flow to return, when cooling", "K"),
    "hot_difference_k": ("Flow to return, when heating", "K"),
    "customers.count": ("Connections", ""),
    "debt_years": ("Term of the debt", "years"),
    "decision": ("Criterion for the futures", ""),
    "demand_mw": ("Mean demand", "MW"),
    "design.tonnes": ("Bought", "t a year"),
    "electricity_per_kwh": ("Electricity", "{money} per kWh"),
    "electricity_t_per_mwh": ("CO₂ of grid power", "t per MWh"),
    "empty_kmh": ("Speed when empty", "km/h"),
    "exchange_rate": ("Exchange rate", ""),
    "firm_capacity": ("Firm capacity", ""),
    "fuel_share": ("Fuel's share of the cost by the km", "%"),
    "heat_per_kwh": ("Heat", "{money} per kWh"),
    "heat_t_per_mwh": ("CO₂ of other heat", "t per MWh"),
    "hectares": ("Area", "ha"),
    "hours_per_day": ("Working time", "hours a day"),
    "hours_per_year": ("Running time", "hours a year"),
    "loaded_kmh": ("Speed when loaded", "km/h"),
    "m3_per_hour": ("Handles", "m³ an hour"),
    "makes_per_mwh": ("Makes from a MWh", "{named}"),
    "makes_per_t": ("Makes from a tonne", "{named}"),
    "matrix": ("Table of distances", ""),
    "max": ("Maximum share or mean", ""),
    "max_co2_t": ("Cap on CO₂", "t a year"),
    "max_flow": ("Maximum flow", "{unit}"),
    "max_hours": ("Longest drive", "hours"),
    "max_intake_t": ("Maximum intake", "t a year"),
    "max_km": ("Maximum distance", "km"),
    "max_open": ("Maximum number open", ""),
    "max_per_year": ("Maximum", "{unit} a year"),
    "max_units": ("Maximum stock", "{unit}"),
    "min": ("Minimum share or mean", ""),
    "min_flow": ("Minimum flow", "{unit}"),
    "min_per_year": ("Minimum", "{unit} a year"),
    "min_system": ("Minimum system reliability", "%"),
    "mw_per_kt": ("Mean generation", "MW per kt a year"),
    "mwh_per_unit": ("Energy", "MWh per {unit}"),
    "needs_per_t": ("Needs for a tonne", "{named}"),
    "operating_cost_per_flow_hour": ("Operating cost", "{money} an hour per {unit} of flow"),
    "outputs": ("Makes from 1 {unit}", "{named}"),
    "part_load": ("Constant output while running", "{named}"),
    "path": ("File", ""),
    "price_per_t": ("Price", "{money} per t"),
    "profile": ("Relative demand by month", ""),
    "rate_per_kwh": ("Rate in the tariff's currency", "per kWh"),
    "reference_kw": ("Size at which the price holds", "kW"),
    "ring_km": ("Width of each ring", "km"),
    "safety_days": ("Safety stock", "days"),
    "safety_km": ("Minimum distance from the customers", "km"),
    "search_km": ("Searched around the customers", "km"),
    "standing_hours": ("Standing time in each trip", "hours"),
    "storage.max_t": ("Maximum stock", "t"),
    "supply.price_per_t": ("Price", "{money} per {priced}"),
    "tariff_sensitivity": ("Other scales of the tariffs", ""),
    "tariff_year": ("Year of the tariffs", ""),
    "tonnes": ("Amount", "{supply}"),
    "tortuosity": ("Detour factor on straight distances", ""),
    "unit_kw": ("Size of each", "kW"),
    "uses": ("Uses for 1 {unit}", "{named}"),
    "years": ("Length", "years"),
}


class _Place(NamedTuple):
    """Where a dotted key leads in a study."""

    table: Key
    section: Section | None
    """None where the study no longer has that table."""
    key: str
    names: Key
    """Those within the key's value, such as a feedstock's."""


def label(study: Study, key: Key, *, in_full: bool = False) -> str:
    """What a key is called. `in_full`, its tables come first: `Finance, discount rate`."""
    place = _locate(study, key)
    own = _wording(place)[0].format(**_measures(study, place))
    parts = [*(named(study, name) for name in place.table * in_full), own, *map(words, place.names)]
    if parts[0] != own and own[1:2].islower():
        parts[len(place.table)] = own[0].lower() + own[1:]
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]


def named(study: Study, name: str) -> str:
    """A name as words, or the `label` that the study gives to its table of that name."""
    tables = (table.get(name) for _, table in study if isinstance(table, dict))
    labels = (getattr(one, "label", None) for one in tables if not isinstance(one, FileSection))
    return next(filter(None, labels), None) or words(name)


def value_text(study: Study, key: Key, value: object) -> str:
    """A value that the key has, or might have, with its unit."""
    place = _locate(study, key)
    if place.key == "filter":
        return _as_given(value)
    if isinstance(value, Mapping):
        parts = []
        for name, inner in value.items():
            within = (*key, str(name))
            start = words(name) if _locate(study, within).names else label(study, within).lower()
            text = value_text(study, within, inner)
            if place.names and place.key in _BY_INPUT:
                parts.append(f"{text} from {start}")
            elif isinstance(inner, Mapping | list):
                parts.append(f"{start} ({text})")
            else:
                parts.append(f"{start} {'in ' * text.startswith('column')}{text}")
        return ", ".join(parts)
    values: Sequence[Any] = value if isinstance(value, list | tuple) else [value]
    unit = _wording(place)[1].format(**_measures(study, place)).strip()
    if values and all(type(one) in (int, float) for one in values):
        return _numbers(place, values, unit)
    texts = [_text(study, place, one, in_list=one is not value) for one in values]
    if _is_column(place, value) and unit and not unit.startswith("%"):
        return f"{texts[0]} ({unit})"
    return ", ".join(texts) or "none"


def keys_in_words(study: Study, text: str, *, quoted: bool = False) -> str:
    """The text, with each of the study's dotted keys and its own names put in words."""
    keys = [key.split(".") for key in flatten(study)]

    def in_words(found: re.Match[str]) -> str:
        parts = found[0].split(".")
        if any(key[: len(parts)] == parts for key in keys):
            name = label(study, tuple(parts), in_full=True)
            return f"“{name}”" if quoted else name
        # Such as a unit's name, which stands between two other parts of a key.
        return words(found[0]) if any(found[0] in key[1:-1] for key in keys) else found[0]

    return re.sub(r"(?<![\w./-])[a-z]+(?:[._]\w+)+", in_words, text)


def _locate(study: Study, key: Key) -> _Place:
    table: Any = study
    for at, name in enumerate(key):
        inner = table.get(name) if isinstance(table, dict) else getattr(table, name, None)
        tables: list[Any] = list(inner.values()) if isinstance(inner, dict) else [inner]
        while tables and all(isinstance(one, dict) for one in tables):
            tables = [one for outer in tables for one in outer.values()]
        if not any(isinstance(one, Section) for one in tables) or at == len(key) - 1:
            if isinstance(table, Section) and (inner is not None or at == len(key) - 1):
                return _Place(key[:at], table, name, key[at + 1 :])
            break
        table = inner
    return _Place(key[:-1], None, key[-1], ())


def _wording(place: _Place) -> tuple[str, str]:
    """The label and the unit, both with places for `_measures`."""
    key = place.key
    if known := _WORDING.get(".".join([*place.table[-1:], key])) or _WORDING.get(key):
        return known
    if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", key):
        return key.replace("{", "{{").replace("}", "}}"), ""
    head, *tails = key.split("_per_")
    names = head.split("_")
    if _SHARE.search(key):
        unit = "%"
    elif len(names) > 1 and names[-1] in _UNITS:
        unit = _UNITS[names.pop()]
    else:
        unit = "{money}" if _MONEY.search(head) and not head.endswith("_scale") else ""
    for tail in tails:
        *per, last = tail.split("_")
        per += [] if last in _PERIODS else [last]
        unit += " per " + " ".join(_UNITS.get(one, one) for one in per) if per else ""
        unit += f" {_PERIODS[last]}" if last in _PERIODS else ""
    text = " ".join(_LONG_WORDS.get(name) or words(name) for name in names)
    return text[:1].upper() + text[1:], unit


def _measures(study: Study, place: _Place) -> dict[str, str]:
    """The units that a key's name leaves to the study."""
    own = getattr(place.section, "capacity_of", None) or getattr(place.section, "inputs", [""])[0]
    supply = str(getattr(place.section, "unit", "t"))
    priced = "t"
    if getattr(place.section, "price_basis", None) == "as_amounts":
        priced = "dry " * getattr(place.section, "dry", False) + words(supply.split("_per_")[0])
    return {
        "priced": priced,
        "money": study.currency,
        "unit": study.unit_of(own or "".join(place.table[1:2])) or "unit",
        "named": study.unit_of("".join(place.names[:1])),
        "supply": words(supply) + ("" if supply.endswith("_day") else " a year"),
    }


def _numbers(place: _Place, values: Sequence[float], unit: str) -> str:
    # An override may replace a value that was not valid.
    are_months = place.key == "seasons" or place.key.endswith("_months")
    if are_months and set(values) <= set(range(1, 13)):
        return ", ".join(MONTH_NAMES[int(month) - 1][:3] for month in values)
    if unit.startswith("%"):
        return ", ".join(f"{_number(100 * share)}%" for share in values) + unit[1:]
    if re.search(r"(?<!per)_year$|^(opens|closes|phase|classes|seed)$", place.key) and not unit:
        return ", ".join(f"{year:g}" for year in values)
    unit = re.sub(r"^(hour|day|year)s", r"\1", unit) if list(values) == [1] else unit
    return f"{('; ' if max(values) >= 1000 else ', ').join(map(_number, values))} {unit}".strip()


def _number(value: float) -> str:
    """As it was given, unless that is over seven digits long."""
    if not math.isfinite(value):
        return str(value)
    rounded = round(value) if abs(value) >= 1e7 else float(f"{value:.7g}")
    whole, point, fraction = np.format_float_positional(abs(rounded), trim="-").partition(".")
    return f"{'−' * (rounded < 0)}{int(whole):,}{point}{fraction}"


def _text(study: Study, place: _Place, value: object, *, in_list: bool) -> str:
    if value is None:
        return "not set"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return _number(value)
    if isinstance(value, Mapping):
        return _as_given(value)
    if place.key == "plan_from" and source_name(value).startswith("<Result"):
        return "an earlier result, given from Python"
    if place.key in _FILES or not isinstance(value, str):
        return PurePath(source_name(value).replace("\\", "/")).name
    if _is_column(place, value) and (not in_list or float in _types(place)):
        return f"column “{value}”"
    return without_folders(value if place.key in ("name", "currency") else named(study, value))


def _is_column(place: _Place, value: object) -> bool:
    if not isinstance(value, str) or place.key in _FILES | _NAMES:
        return False
    types = _types(place)
    return Literal not in types and (float in types or isinstance(place.section, FileSection))


def _types(place: _Place) -> set[object]:
    """Those that the key's annotation is made of."""

    def within(annotation: object) -> Iterator[object]:
        yield get_origin(annotation) or annotation
        for inner in get_args(annotation):
            if isinstance(inner, type) or get_origin(inner):
                yield from within(inner)

    field = type(place.section).model_fields.get(place.key) if place.section else None
    return set(within(field.annotation)) if field else set()


def _as_given(value: object) -> str:
    """For a filter, whose names and values are the user's own."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {_as_given(inner)}" for name, inner in value.items())
    if isinstance(value, list):
        return ", ".join(map(_as_given, value))
    return "not set" if value is None else str(value)
