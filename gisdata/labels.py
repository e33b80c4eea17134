"""Column names as people read them."""

import re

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
    "pv": "PV",
}  # fmt: skip
_WHOLE_NAMES = {"km": "Distance (km)", "mw": "Power (MW)", "t_km": "Haulage (t km)"}


def readable(column: object) -> str:
    """A heading with its unit: `capacity_mw` gives `Capacity (MW)`.

    A name that is not in lower snake case is somebody's own heading, and stays as it is.
    """
    name = str(column)
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name):
        return name
    if name in _WHOLE_NAMES:
        return _WHOLE_NAMES[name]
    words, unit = _split_unit(name.split("_"))
    text = " ".join(_ABBREVIATIONS.get(word) or _UNITS.get(word, word) for word in words)
    if text.startswith(words[0]) and (words[0] not in _UNITS or len(words[0]) > 3):
        text = text[0].upper() + text[1:]
    return f"{text} ({unit})" if unit else text


def _split_unit(words: list[str]) -> tuple[list[str], str]:
    """The words of a name, and the unit that ends it."""
    if len(words) > 2 and words[-1] in ("electric", "thermal") and words[-2] in _UNITS:
        return words[:-2], f"{_UNITS[words[-2]]} {words[-1]}"
    end = words.index("per", 1) if "per" in words[1:] else len(words)
    start = end
    while start > 1 and words[start - 1] in _UNITS:
        start -= 1
    if start == end:  # `cost_per_t` reads well as it is
        return words, ""
    unit = " ".join(_UNITS.get(word) or _ABBREVIATIONS.get(word, word) for word in words[start:])
    return words[:start], unit.replace(" per ", "/")
