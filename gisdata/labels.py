"""The names of columns and of things, as people read them."""

import re
from collections.abc import Container

_UNITS = {
    "w": "W", "kw": "kW", "mw": "MW", "gw": "GW", "kwh": "kWh", "mwh": "MWh", "gwh": "GWh",
    "mj": "MJ", "gj": "GJ", "tj": "TJ", "kg": "kg", "t": "t", "kt": "kt", "mt": "Mt",
    "m": "m", "km": "km", "m2": "m²", "km2": "km²", "ha": "ha", "m3": "m³", "kmh": "km/h",
    "s": "s", "h": "h", "hours": "hours", "days": "days", "years": "years",
    "pct": "%", "percent": "%",
}  # fmt: skip
_ABBREVIATIONS = {
    "chp": "CHP", "co2": "CO₂", "co2e": "CO₂e", "crs": "CRS", "ghg": "GHG", "id": "ID",
    "irr": "IRR", "lcoe": "LCOE", "lhv": "LHV", "npv": "NPV", "om": "O&M", "osm": "OSM",
    "pv": "PV", "efb": "EFB", "igcc": "IGCC", "ocgt": "OCGT", "opf": "OPF",
    "orc": "ORC", "pome": "POME",
}  # fmt: skip
_SNAKE_CASE = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_UNPRONOUNCEABLE = re.compile(r"[b-df-hj-np-tv-xz]{2,5}")
_WHOLE_NAMES = {
    "km": "Distance (km)", "mw": "Power (MW)", "t_km": "Haulage (t km)",
    "mode_km": "By rail or water (km)", "capacity_of": "Rated by", "to_kind": "Ends at",
    "capital_cost": "Capital annuity", "standing_capital_cost": "Standing capital annuity",
    "least_extra_cost": "Extra cost, at least", "g_co2_per_mj": "Carbon intensity (g CO₂/MJ)",
    "min_debt_cover": "Lowest debt cover", "fossil_t": "Fossil fuel (t)",
    "break_even_price": "Break-even price", "investment_cost": "Investment after subsidy",
}  # fmt: skip


def words(name: object, *, capital: bool = False) -> str:
    """A study's name for a thing, as words: `hp_steam_turbine` gives `HP steam turbine`.

    A name with capitals or spaces is somebody's own wording, and stays as it is.
    With `capital`, it is fit to start a sentence or to stand as a label.
    """
    text = str(name)
    if text != text.lower() or not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", text):
        return text
    first, *rest = text.split("_")
    start = _word(first)
    if capital and start == first and (first not in _UNITS or len(first) > 3):
        start = start[0].upper() + start[1:]
    return " ".join([start, *map(_word, rest)])


def _word(word: str) -> str:
    if known := _ABBREVIATIONS.get(word) or _UNITS.get(word):
        return known
    return word.upper() if _UNPRONOUNCEABLE.fullmatch(word) else word


def is_id(column: str) -> bool:
    return column == "id" or column.endswith("_id")


def label_column(column: str | None, columns: Container[str]) -> str | None:
    """The column that people read for this one: `site_label` for `site_id`, if there is one."""
    if column is not None and is_id(column) and (label := f"{column[:-2]}label") in columns:
        return label
    return column if column is not None and column in columns else None


def readable(column: object) -> str:
    """A heading with its unit: `capacity_mw` gives `Capacity (MW)`.

    A name that is not in lower snake case is somebody's own heading, and stays as it is.
    """
    name = str(column)
    if not _SNAKE_CASE.fullmatch(name):
        return name
    if name in _WHOLE_NAMES:
        return _WHOLE_NAMES[name]
    parts, unit = _split_unit(name.split("_"))
    text = words("_".join(parts), capital=True)
    return f"{text} ({unit})" if unit else text


def _split_unit(parts: list[str]) -> tuple[list[str], str]:
    """The words of a name, and the unit that ends it."""
    if len(parts) > 2 and parts[-1] in ("electric", "thermal") and parts[-2] in _UNITS:
        return parts[:-2], f"{_UNITS[parts[-2]]} {parts[-1]}"
    end = parts.index("per", 1) if "per" in parts[1:] else len(parts)
    start = end
    while start > 1 and parts[start - 1] in _UNITS:
        start -= 1
    if start == end:  # `cost_per_t` reads well as it is
        return parts, ""
    unit = " ".join(_UNITS.get(word) or _ABBREVIATIONS.get(word, word) for word in parts[start:])
    return parts[:start], unit.replace(" per ", "/")
