"""Faults that lie between the tables of a study, and figures that look like slips."""

from collections.abc import Collection
from itertools import combinations

from geoplan.core.monitor import Monitor
from geoplan.mix.inputs.tariffs import banded_offers
from geoplan.mix.schema import Band, MixStudy, Tariff, Technology
from gisdata.errors import Problems, suggest

_ALTERNATIVES = [
    ("variable_cost_per_mw_year", "variable_cost_per_mwh"),
    ("fuel_cost_per_mw_year", "fuel_cost_per_mwh"),
    ("co2_kt_per_mw_year", "co2_t_per_mwh"),
    ("mw_per_kt", "efficiency"),
]
_STEEP_DEGRESSION = 0.25


def check_study(study: MixStudy, problems: Problems) -> None:
    _check_year(study, study.policy.commissioning_year, "policy", problems)
    if study.feedstocks and study.supply is None:
        remedy = "Add [supply], or give the amounts under [resources]"
        problems.add("feedstocks", "no layer supplies them", remedy)
    if study.supply is not None and not study.feedstocks:
        problems.add("supply", "it has no feedstocks", "Add [feedstocks] with each one's name")
    for name in sorted(study.resources.keys() & study.feedstocks.keys()):
        remedy = "Remove it to take the amount from the supply layer"
        problems.add(f"resources.{name}", "a feedstock has the same name", remedy)
    _check_firm_capacity(study, problems)
    for name, tariff in study.tariffs.items():
        _check_bands(tariff, f"tariffs.{name}.bands", problems)
    for name, plant in study.standing.items():
        key = f"standing.{name}.technology"
        is_known(plant.technology, study.technologies, "technology", key, problems)
    for name, technology in study.technologies.items():
        key = f"technologies.{name}"
        _check_figures(technology, key, problems)
        _check_resource(study, technology, key, problems)
        _check_tariff(study, technology, key, problems)
        for other in technology.switch_to:
            is_known(other, study.technologies.keys() - {name}, "other technology",
                     f"{key}.switch_to.{other}", problems)  # fmt: skip


def is_known(name: str, known: Collection[str], noun: str, key: str, problems: Problems) -> bool:
    if name not in known:
        remedy = suggest(name, sorted(known)) if known else f"Add that {noun}, or remove this key"
        problems.add(key, f"there is no {noun} '{name}'", remedy)
    return name in known


def _check_firm_capacity(study: MixStudy, problems: Problems) -> None:
    if (firm := study.firm_capacity) is None:
        return
    if firm.peak_mw < study.demand_mw:
        fault = f"{firm.peak_mw:g} is below the average demand of {study.demand_mw:g} MW"
        problems.add("firm_capacity.peak_mw", fault, "Give the year's greatest demand, in MW")
    for name, technology in study.technologies.items():
        if technology.capacity_credit is None:
            key = f"technologies.{name}.capacity_credit"
            remedy = "Add the share of its capacity that can be counted on at the peak, from 0 to 1"
            problems.add(key, "[firm_capacity] needs this key", remedy)


def _check_bands(tariff: Tariff, key: str, problems: Problems) -> None:
    rising = sorted(tariff.bands.items(), key=lambda named: named[1].min_mw)
    for (name, lower), (other, upper) in combinations(rising, 2):
        if lower.max_mw is None or upper.min_mw < lower.max_mw:
            fault = f"{name} ({_sizes(lower)}) and {other} ({_sizes(upper)}) overlap"
            problems.add(key, fault, "Set each band's min_mw to the max_mw of the band below it")


def _sizes(band: Band) -> str:
    return f"{band.min_mw:g} to {band.max_mw:g} MW" if band.max_mw else f"from {band.min_mw:g} MW"


def _check_figures(technology: Technology, key: str, problems: Problems) -> None:
    for one, other in _ALTERNATIVES:
        if getattr(technology, one) is not None and getattr(technology, other) is not None:
            problems.add(key, f"both {one} and {other} are given", "Keep one of them")
    silent = technology.co2_kt_per_mw_year is None and technology.co2_t_per_mwh is None
    if silent and not technology.renewable:
        remedy = "Add co2_t_per_mwh or co2_kt_per_mw_year, with 0 if meant, or renewable = true"
        problems.add(key, "its emissions are not given", remedy)
    if technology.max_plant_mw and technology.min_plant_mw > technology.max_plant_mw:
        problems.add(f"{key}.min_plant_mw", "it is above max_plant_mw", "Lower it")


def _check_resource(study: MixStudy, technology: Technology, key: str, problems: Problems) -> None:
    name, names = technology.resource, [*study.resources, *study.feedstocks]
    if name is not None and not is_known(name, names, "resource", f"{key}.resource", problems):
        return
    converts = technology.mw_per_kt or technology.efficiency
    if name in study.feedstocks:
        if not converts:
            problems.add(key, f"{name} is supplied in tonnes", "Add efficiency or mw_per_kt")
        elif technology.efficiency and not study.feedstocks[name].mwh_per_t:
            fault = "a technology's efficiency needs its heating value"
            problems.add(f"feedstocks.{name}", fault, "Add lhv_mj_per_kg")
    elif name and study.resources[name].available_t is not None:
        if not technology.mw_per_kt:
            problems.add(key, f"{name} is given in tonnes with no heating value", "Give mw_per_kt")
    elif converts:
        given = "mw_per_kt" if technology.mw_per_kt else "efficiency"
        remedy = "Remove it, or name a resource that is given in tonnes"
        problems.add(f"{key}.{given}", "there are no tonnes to convert", remedy)


def _check_tariff(study: MixStudy, technology: Technology, key: str, problems: Problems) -> None:
    _check_year(study, technology.commissioning_year, key, problems)
    if technology.tariff is None:
        if technology.bonuses:
            problems.add(f"{key}.bonuses", "a bonus needs a tariff", "Add tariff, or remove them")
        return
    if not technology.renewable:
        remedy = "Add renewable = true, or remove the tariff"
        problems.add(f"{key}.tariff", "only a renewable technology takes a tariff", remedy)
    if not is_known(technology.tariff, study.tariffs, "tariff", f"{key}.tariff", problems):
        return
    tariff, noun = study.tariffs[technology.tariff], f"{technology.tariff} bonus"
    if len(set(technology.bonuses)) < len(technology.bonuses):
        problems.add(f"{key}.bonuses", "a bonus is named twice", "Name each once")
    known = [
        is_known(bonus, tariff.bonuses, noun, f"{key}.bonuses", problems)
        for bonus in technology.bonuses
    ]
    if all(known) and not banded_offers(study, technology, tariff):
        remedy = "Change min_plant_mw or max_plant_mw, add a band, or remove the tariff"
        problems.add(key, f"no band of {technology.tariff} holds a plant of its size", remedy)


def _check_year(study: MixStudy, year: int | None, table: str, problems: Problems) -> None:
    first, key = study.policy.tariff_year, f"{table}.commissioning_year"
    if year and first is None:
        problems.add(key, "degression has no year to start from", "Add policy.tariff_year")
    elif year and first and year < first:
        problems.add(key, f"{year} is before the tariff's year", f"Give {first} or later")


def warn_of_slips(study: MixStudy, monitor: Monitor) -> None:
    used = {technology.resource for technology in study.technologies.values()}
    for name in [*study.resources, *study.feedstocks]:
        if name not in used:
            monitor.warn(f'No technology uses {name}. Give one resource = "{name}", or remove it.')
    for name, tariff in study.tariffs.items():
        if (steepest := _steepest_degression(tariff)) > _STEEP_DEGRESSION:
            monitor.warn(
                f"A rate of tariffs.{name} falls by {steepest:.0%} a year. If {steepest:g}% is "
                f"meant, write degression_per_year = {steepest / 100:g}.",
                serious=True,
            )


def _steepest_degression(tariff: Tariff) -> float:
    rates = [*tariff.bands.values(), *tariff.bonuses.values()]
    return max(tariff.degression_per_year, *(rate.degression_per_year or 0 for rate in rates))
