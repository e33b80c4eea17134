"""The study as it holds in a year of each future and phase, with their `set` applied."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geoplan.network.schema.plants import Existing
from geoplan.network.schema.study import NetworkStudy
from geoplan.study.file import dotted_keys, given_keys, key_parts, with_overrides
from geoplan.study.schema import Section
from geoplan.study.validation import validate
from gisdata.errors import InputError, Problem, Problems, suggest
from gisdata.geodesy import Floats

_HAUL = r"(cost_per_t_km|cost_per_t|co2_kg_per_t_km|truck/(cost_per_km|cost_per_hour))"
_RUNNING = r"(operating_cost_per_(year|mwh|t|unit)|co2_kg_per_t)"
_MARKET = r"((min|max)_(mw|per_year)|(price|shortfall_cost|avoided_co2_kg)_per_(mwh|unit)|profile)"
# A key's parts are joined by a slash here, since a name may hold a dot.
_OF_OPERATION = re.compile(
    "|".join(
        (
            r"(demand|supply|price)_scale",
            r"supply/(tonnes|hectares|area_share|price_per_t)(/.*)?",
            r"supply/collect_share",
            r"feedstocks/.+/(price_per_t|co2_kg_per_t|yield_t_per_ha|availability)",
            rf"((feedstocks/.+|depots)/)?transport/{_HAUL}",
            rf"modes/.+/({_HAUL}|transfer_cost_per_t)",
            r"(sites|depots)/fixed_cost_per_year",
            r"sites/operating_scale",
            r"depots/(cost_per_t|co2_kg_per_t)",
            rf"(plants/.+|existing)/{_RUNNING}",
            r".+/storage/(cost_per_(t|unit)_month|capacity_cost_per_(t|unit)_year)",
            rf"(products/.+/)?markets/{_MARKET}",
            r"products/.+/(unsold_cost_per_unit|transport/(cost_per_unit(_km)?|co2_kg_per_unit_km))",
            r"transmission/cost_per_mwh_km",
            r"carbon/price_per_t",
        )
    )
)
_MAY_BE_ADDED = re.compile(
    r"carbon|feedstocks/.+/transport|supply/(tonnes|hectares|area_share|price_per_t)"
)
_REMEDY = (
    "Set only figures of operation here: amounts and prices of supply and markets, tariffs, "
    "running costs, emission factors and the price of carbon. To vary this key, use a sweep"
)


@dataclass(frozen=True)
class Years:
    """A study without `set` is its own only variant."""

    variants: dict[str, NetworkStudy]
    """By the keys that make each, such as `futures.dry.set`. The study itself is under ""."""
    names: list[list[str]]  # future, phase
    """The variant that holds in each year."""
    changed: dict[str, set[str]]
    """For each variant, the tables at the top of the study in which it differs."""

    @classmethod
    def without_settings(cls, study: NetworkStudy) -> "Years":
        names = [[""] * (len(study.phases) or 1)] * (len(study.futures) or 1)
        return cls({"": study}, names, {"": set()})

    def study(self, future: int, phase: int) -> NetworkStudy:
        return self.variants[self.names[future][phase]]

    def table(self, figures: Callable[[NetworkStudy], Any]) -> Floats:  # future, phase, ...
        """A number or an array for each year."""
        known = {name: figures(self.variants[name]) for name in self._in_use}
        return np.array([[known[name] for name in row] for row in self.names], float)

    def any(self, holds: Callable[[NetworkStudy], object]) -> bool:
        """Whether something holds in at least one year."""
        return any(holds(self.variants[name]) for name in self._in_use)

    @property
    def _in_use(self) -> set[str]:
        return {name for row in self.names for name in row}


def study_years(study: NetworkStudy) -> Years:
    futures, phases = (
        [{f"{axis}.{name}.set": one.set} if one.set else {} for name, one in table.items()] or [{}]
        for axis, table in (("futures", study.futures), ("phases", study.phases))
    )
    variants, problems = {"": study}, Problems()
    # Each is first tried alone, so that a fault is reported once and in its own place.
    for chosen in ([*futures, *phases], [one | other for one in futures for other in phases]):
        for settings in chosen:
            if (name := " and ".join(settings)) not in variants:
                with problems.gather():
                    variants[name] = _variant(study, name, settings)
        problems.raise_any()
    names = [[" and ".join(future | phase) for phase in phases] for future in futures]
    used = {"", *(name for row in names for name in row)}
    variants = {name: one for name, one in variants.items() if name in used}
    changed = {
        n: {k.partition("/")[0] for k in _changes(study, one)} for n, one in variants.items()
    }
    return Years(variants, names, changed)


def _variant(study: NetworkStudy, name: str, settings: dict[str, dict[str, Any]]) -> NetworkStudy:
    keys = given_keys(study)
    try:
        for setting in settings.values():
            _check_tables(study, overrides := dict(dotted_keys(setting)))
            keys = with_overrides(keys, overrides)
    except InputError as error:
        raise InputError(
            *(replace(p, place=f"{name}, {p.place}") for p in error.problems)
        ) from None
    variant = validate(NetworkStudy, keys, Path(), name)
    changed = [key for key in _changes(study, variant) if not _OF_OPERATION.fullmatch(key)]
    changed += [
        f"products/{product}/transport"
        for product in variant.moving_products
        if product not in study.moving_products and not changed
    ]
    fault = "this key would change the places or the design's choices, which all years share"
    if changed:
        raise InputError(
            *(Problem(f"{name}, {k.replace('/', '.')}", fault, _REMEDY) for k in changed)
        )
    return variant


def _check_tables(study: NetworkStudy, keys: Iterable[str]) -> None:
    """A figure in a table that the study lacks would be refused only as an incomplete table."""
    problems = Problems()
    for key in keys:
        parts, table = key_parts(key), dict(study)
        for depth, part in enumerate(
            parts[:-1] if _OF_OPERATION.fullmatch("/".join(parts)) else ()
        ):
            inner, path = table.get(part), parts[: depth + 1]
            if inner is None and not _MAY_BE_ADDED.fullmatch("/".join(path)):
                remedy = "Add that table to the study itself, or remove this key"
                if table and part not in table:
                    remedy = suggest(part, table)
                problems.add(key, f"the study has no [{'.'.join(path)}]", remedy)
            if not isinstance(inner, Section | dict):
                break
            table = dict(inner)
    problems.raise_any()


def _values(table: Section | dict[str, Any]) -> dict[str, Any]:
    """A key that `like` fills has no value here, so that giving it its default is a change."""
    inherited = table.inherited_keys if isinstance(table, Existing) else ()
    return {key: value for key, value in dict(table).items() if key not in inherited}


def _changes(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """The keys whose values differ."""
    if old is None and isinstance(new, Section) and _MAY_BE_ADDED.fullmatch(key):
        old = type(new)()
    if isinstance(old, Section | dict) and type(new) is type(old):
        old, new = _values(old), _values(new)
        for part in old | new:
            yield from _changes(old.get(part), new.get(part), f"{key}/{part}".removeprefix("/"))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if any(next(_changes(a, b, key), None) for a, b in zip(old, new, strict=True)):
            yield key
    elif old is not new and (old == new) is not True:  # frames compare by cell
        yield key
