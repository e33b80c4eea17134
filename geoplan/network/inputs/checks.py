"""Rules that join one table of a study to another. No key is given and then ignored."""

from geoplan.core.monitor import Monitor
from geoplan.domain.haulage import PRICE_KEYS
from geoplan.network.schema import NetworkStudy
from gisdata.errors import Problems, suggest


def check_coherence(study: NetworkStudy, monitor: Monitor) -> None:
    problems = Problems()
    _check_power(study, problems)
    _check_distances(study, problems)
    if len({name.casefold() for name in study.feedstocks}) < len(study.feedstocks):
        problems.add("feedstocks", "two names differ only in letter case", "Rename one")
    problems.raise_any()
    _warn(study, monitor)


def _check_power(study: NetworkStudy, problems: Problems) -> None:
    if bool(study.plants) != (study.markets is not None):
        has, lacks = ("plants", "markets") if study.plants else ("markets", "plants")
        remedy = f"Add [{lacks}], or remove [{has}] for sites that only receive"
        problems.add(lacks, f"the study has [{has}] but no [{lacks}]", remedy)
    if not study.plants:
        return
    for name, feedstock in study.feedstocks.items():
        if not feedstock.mwh_per_t:
            key = f"feedstocks.{name}.lhv_mj_per_kg"
            problems.add(key, "plants need each feedstock's heating value", "Add this key")
    for technology, sizes in study.plants.items():
        for size, plant in sizes.items():
            if plant.capital_cost and study.finance is None:
                remedy = "Add [finance] with discount_rate and lifetime_years"
                problems.add("finance", "capital_cost cannot be made a yearly cost", remedy)
            for name in set(plant.feedstocks or []) - set(study.feedstocks):
                key, fault = (
                    f"plants.{technology}.{size}.feedstocks",
                    f"there is no feedstock {name}",
                )
                problems.add(key, fault, suggest(name, study.feedstocks))


def _check_distances(study: NetworkStudy, problems: Problems) -> None:
    transport, depots = study.transport, study.depots
    for name, section in (("sites", study.sites), ("depots", depots)):
        if section and section.max_road_km and transport.roads is None:
            problems.add(f"{name}.max_road_km", "the study has no roads", "Add transport.roads")
    if depots is None or transport.matrix is None:
        return
    for key, matrix in (("matrix", depots.matrix), ("transport.matrix", depots.transport.matrix)):
        if matrix is None:
            fault = "transport.matrix gives only the leg from supply to sites"
            problems.add(f"depots.{key}", fault, "Give each leg its own table")


def _warn(study: NetworkStudy, monitor: Monitor) -> None:
    transport, changed = study.transport, study.changed_keys()
    if study.plants and "hours_per_year" not in study.model_fields_set:
        monitor.warn(f"hours_per_year is not given, so {study.hours_per_year:,.0f} is assumed.")
    if not study.plants and not study.supply.collect_share:
        monitor.warn(
            "With no markets and no supply.collect_share, nothing needs to move. "
            "Set supply.collect_share = 1 to collect everything."
        )
    if not PRICE_KEYS & transport.model_fields_set:
        monitor.warn("Haulage is free: [transport] has no cost_per_t_km, cost_per_t or truck.")
    if "decision" in changed and not study.futures:
        monitor.warn("decision has no effect, since the study has no [futures].")
    if "transmission" in changed and not study.plants:
        monitor.warn("[transmission] has no effect, since the study has no plants.")
    if study.depots and study.depots.required and transport.matrix is not None:
        monitor.warn("transport.matrix is not used, since depots.required sends nothing direct.")
