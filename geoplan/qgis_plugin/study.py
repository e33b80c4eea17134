"""From the dialogue's values to a network study. geoplan itself checks the study's figures."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from .inputs import Inputs

PLANT_COLUMNS = {
    "technology": "Technology",
    "size": "Size",
    "capacity_mw": "Capacity (MW)",
    "efficiency": "Efficiency (0 to 1)",
    "capital_cost": "Capital cost",
    "operating_cost_per_year": "Operating cost a year",
}
FEEDSTOCK_COLUMNS = {
    "field": "Field of tonnes",
    "lhv_mj_per_kg": "Heating value (MJ/kg)",
    "price_per_t": "Price of a tonne",
}
_ASSUMED = {
    "HOURS": "hours_per_year",
    "DISCOUNT_RATE": "finance.discount_rate",
    "LIFETIME": "finance.lifetime_years",
}


def network_study(inputs: Inputs, layers: Path) -> dict[str, Any]:
    """The study's keys. Its layers are copied into `layers`, a folder beside it."""
    plants, tonnes = _plants(inputs), _feedstock_fields(inputs)
    feedstocks = _feedstocks(inputs, tonnes)
    _check(inputs, plants, feedstocks)
    number, share = inputs.number, inputs.number("COLLECT_SHARE")
    roads = inputs.roads(layers)
    study = {
        "kind": "network",
        "name": inputs.text("TITLE") or "Supply network",
        "currency": inputs.text("CURRENCY"),
        "feedstocks": feedstocks,
        "supply": {
            **_layer(inputs, "SUPPLY", layers),
            "collect_share": 1 if share is None and not plants else share,
            "tonnes": tonnes,
        },
        "sites": {
            **(_layer(inputs, "SITES", layers) if inputs.has("SITES") else {}),
            "grid_km": number("GRID_KM"),
            "on_land": True if number("GRID_KM") else None,
            "fixed_cost_per_year": inputs.text("SITES_COST") or number("SITE_COST"),
            "max_open": number("MAX_OPEN"),
            "max_intake_t": number("MAX_INTAKE"),
        },
        "transport": {
            "roads": roads and _from_study(roads, layers),
            "cost_per_t_km": number("COST_PER_T_KM"),
            "cost_per_t": number("COST_PER_T"),
            "max_km": number("MAX_KM"),
        },
        "transmission": {"cost_per_mwh_km": number("COST_PER_MWH_KM")},
        "solver": {"gap": number("GAP"), "time_limit_s": number("TIME_LIMIT")},
    }
    return {**study, **_power(inputs, plants, layers)} if plants else study


def _power(inputs: Inputs, plants: dict[str, Any], layers: Path) -> dict[str, Any]:
    number = inputs.number
    return {
        "hours_per_year": number("HOURS"),
        "markets": {**_layer(inputs, "MARKETS", layers), "min_mw": inputs.text("MARKETS_MW")},
        "plants": plants,
        "finance": {"discount_rate": number("DISCOUNT_RATE"), "lifetime_years": number("LIFETIME")},
        "assumptions": {
            key: "Assumed: it was left as the QGIS dialogue offers it."
            for name, key in _ASSUMED.items()
            if number(name) == inputs.default(name)
        },
    }


def _check(inputs: Inputs, plants: dict[str, Any], feedstocks: dict[str, Any]) -> None:
    """Faults that geoplan would name by keys that the user has not seen."""
    if inputs.has("SITES") == inputs.has("GRID_KM"):
        raise inputs.fault("SITES", "give either a layer or, in Advanced, the spacing of a grid.")
    if inputs.has("SITES_COST") and inputs.has("SITE_COST"):
        raise inputs.fault("SITE_COST", "a field of costs is given too. Keep one of them.")
    if plants and not inputs.has("MARKETS"):
        raise inputs.fault("MARKETS", "plants need them. Choose a layer, or empty the plants.")
    if inputs.has("MARKETS") and not plants:
        raise inputs.fault("PLANTS", "markets need them. Add a row, or leave out the markets.")
    if plants and not inputs.has("MARKETS_MW"):
        raise inputs.fault("MARKETS_MW", "it is not given. Choose a field.")
    if plants and any(one["lhv_mj_per_kg"] is None for one in feedstocks.values()):
        raise inputs.fault("LHV", "plants need it. Give a figure.")


def _layer(inputs: Inputs, name: str, layers: Path) -> dict[str, Any]:
    return {
        "path": _from_study(inputs.save(name, layers), layers),
        "id": inputs.text(f"{name}_ID"),
        "label": inputs.text(f"{name}_LABEL"),
    }


def _from_study(path: Path, layers: Path) -> str:
    return (path.relative_to(layers.parent) if layers.parent in path.parents else path).as_posix()


def _feedstock_fields(inputs: Inputs) -> dict[str, str]:
    """Each feedstock's field, by the feedstock's name: `straw` for `straw_t`."""
    fields = list(dict.fromkeys(inputs.fields("SUPPLY_TONNES")))
    names = [re.sub(r"(?i)(?<=.)[_ ](t|tonnes)$", "", field) for field in fields]
    are_distinct = len({name.casefold() for name in names}) == len(fields)
    return dict(zip(names if are_distinct else fields, fields))


def _feedstocks(inputs: Inputs, fields: dict[str, str]) -> dict[str, Any]:
    own = _table(inputs, "FEEDSTOCKS", FEEDSTOCK_COLUMNS, names=1)
    for (field,) in own:
        if field not in fields.values():
            remedy = f"Use one of: {', '.join(fields.values())}."
            raise inputs.fault("FEEDSTOCKS", f"{field} is not a chosen field of tonnes. {remedy}")
    common = {"lhv_mj_per_kg": inputs.number("LHV"), "price_per_t": inputs.number("PRICE")}
    return {name: {**common, **own.get((field,), {})} for name, field in fields.items()}


def _plants(inputs: Inputs) -> dict[str, Any]:
    plants: dict[str, Any] = {}
    for (technology, size), plant in _table(inputs, "PLANTS", PLANT_COLUMNS, names=2).items():
        for key in ("capacity_mw", "efficiency"):
            if key not in plant:
                fault = f"{technology} {size} has no {PLANT_COLUMNS[key]}"
                raise inputs.fault("PLANTS", f"{fault}. Fill it in.")
        plants.setdefault(technology, {})[size] = plant
    return plants


def _table(
    inputs: Inputs, name: str, columns: dict[str, str], names: int
) -> dict[tuple[str, ...], dict[str, float]]:
    """The figures of each row, by the row's first few cells, which hold its names."""
    table: dict[tuple[str, ...], dict[str, float]] = {}
    for number, row in enumerate(inputs.rows(name), 1):
        called = tuple(row[:names])
        if not all(called) or called in table:
            wanted = " and ".join(list(columns.values())[:names])
            raise inputs.fault(name, f"row {number} needs a {wanted} that no other row has.")
        table[called] = figures = {}
        for (key, title), cell in list(zip(columns.items(), row))[names:]:
            if cell:
                figures[key] = inputs.as_number(name, cell, f"{title} in row {number}")
    return table


def as_toml(study: dict[str, Any]) -> str:
    """QGIS ships no writer of TOML."""
    heading = "# Made in QGIS. Edit it, and solve it with Run a study. docs/keys.md lists the keys."
    return "\n".join([heading, *_lines(study, [])]) + "\n"


def _lines(table: dict[str, Any], path: list[str]) -> list[str]:
    lines = [
        f"{_key(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None and not isinstance(value, dict)
    ]
    is_feedstock = path[:-1] == ["feedstocks"]  # it must be named, even with no keys
    if path and (lines or is_feedstock):
        lines = ["", f"[{'.'.join(map(_key, path))}]", *lines]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += _lines(value, [*path, key])
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: str | float) -> str:
    """JSON's strings and numbers are TOML's too, but for the delete character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
