"""Rules that join one table of a study to another. No key is given and then ignored."""

from geoplan.core.monitor import Monitor
from geoplan.domain.distances import MatrixSection
from geoplan.domain.haulage import PRICE_KEYS, ROUTING_KEYS, RoadSource
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Existing, Plant
from gisdata.errors import Problems, listing, suggest
from gisdata.geodesy import Floats


def check_study(study: NetworkStudy, monitor: Monitor) -> None:
    problems = Problems()
    _check_tables(study, problems)
    for key, plant in study.plant_sections.items():
        _check_plant(study, key, plant, problems)
    _check_products(study, problems)
    _check_periods(study, problems)
    _check_distances(study, problems)
    for key in ("feedstocks", "products"):
        if len({name.casefold() for name in getattr(study, key)}) < len(getattr(study, key)):
            problems.add(key, "two names differ only in letter case", "Rename one")
    problems.raise_any()
    for warn in (_warn_of_assumptions, _warn_of_idle_keys, _warn_of_products):
        warn(study, monitor)


def warn_if_nothing_moves(study: NetworkStudy, price_per_t: Floats, monitor: Monitor) -> None:
    paid_to = (price_per_t < 0).any() or (study.carbon and study.has_emission_factors)
    if not (study.market_sections or study.existing or study.supply.collect_share or paid_to):
        monitor.warn(
            "With no markets and no supply.collect_share, nothing needs to move. "
            "Set supply.collect_share = 1 to collect everything."
        )


def _check_tables(study: NetworkStudy, problems: Problems) -> None:
    if study.sites is None and study.existing is None:
        remedy = "Add [sites] with path or grid_km, or [existing] for plants that stand already"
        problems.add("sites", "this table is missing", remedy)
    elif study.sites is None and study.plants:
        remedy = "Add [sites], or remove [plants] to run only the existing plants"
        problems.add("sites", "the study has [plants] but nowhere to build them", remedy)
    elif study.sites and study.existing and not study.plants:
        remedy = "Add [plants], or remove [sites] to run only the existing plants"
        problems.add("plants", "the study has [sites] but nothing to build there", remedy)
    if study.markets and not study.plant_sections:
        remedy = "Add [plants], or remove [markets] for sites that only receive"
        problems.add("plants", "the study has [markets] but no [plants]", remedy)
    elif study.markets and not study.makes_power:
        remedy = "Give a plant capacity_mw and efficiency, or remove [markets]"
        problems.add("markets", "these take power, which no plant makes", remedy)
    elif study.makes_power and not study.markets and not study.products:
        has = "plants" if study.plants else "existing"
        remedy = f"Add [markets], or remove [{has}] for sites that only receive"
        problems.add("markets", f"the study has [{has}] but no [markets]", remedy)


def _check_plant(
    study: NetworkStudy, key: str, plant: Plant | Existing, problems: Problems
) -> None:
    if isinstance(plant, Plant) and plant.capital_cost and study.finance is None:
        remedy = "Add [finance] with discount_rate and lifetime_years"
        problems.add("finance", "capital_cost cannot be made a yearly cost", remedy)
    for name, feedstock in study.feedstocks.items():
        burns = plant.capacity_mw is not None or plant.makes_per_mwh
        if burns and plant.accepts(name) and not feedstock.mwh_per_t:
            place = f"feedstocks.{name}.lhv_mj_per_kg"
            problems.add(place, "plants need each feedstock's heating value", "Add this key")
    named = {f"{key}.feedstocks": plant.feedstocks or []} | {
        f"{key}.makes_per_t.{product}": list(given)
        for product, given in plant.makes_per_t.items()
        if isinstance(given, dict)
    }
    for place, names in named.items():
        for name in names:
            if name not in study.feedstocks:
                remedy = suggest(name, study.feedstocks)
                problems.add(place, f"there is no feedstock {name}", remedy)
            elif not plant.accepts(name):
                remedy = f"Add it to {key}.feedstocks, or remove it here"
                problems.add(place, f"the plant does not accept {name}", remedy)
    for table in ("makes_per_mwh", "makes_per_t"):
        for name in (name for name in getattr(plant, table) if name not in study.products):
            remedy = f"Add [products.{name}]"
            if name == "power":
                remedy = "Give capacity_mw and efficiency for power"
            elif study.products:
                remedy += f". {suggest(name, study.products)}"
            problems.add(f"{key}.{table}.{name}", f"there is no product {name}", remedy)


def _makes(study: NetworkStudy, plant: Plant | Existing, product: str) -> bool:
    per_t = (plant.yield_per_t(product, name) for name in study.feedstocks)
    return bool(plant.makes_per_mwh.get(product) or any(per_t))


def _check_products(study: NetworkStudy, problems: Problems) -> None:
    for name, product in study.products.items():
        key = f"products.{name}"
        if name.casefold() == "power":
            remedy = "Give its markets in [markets], or rename this product"
            problems.add(key, "power is built in", remedy)
        elif not any(_makes(study, plant, name) for plant in study.plant_sections.values()):
            remedy = (
                f"Give a plant makes_per_mwh = {{ {name} = ... }} or "
                f"makes_per_t = {{ {name} = ... }}, or remove [{key}]"
            )
            problems.add(key, f"no plant makes {name}", remedy)
        if product.markets is None and product.transport.changed_keys():
            remedy = f"Add [{key}.markets], or remove [{key}.transport]"
            problems.add(f"{key}.transport", f"{name} has no markets to go to", remedy)


def _check_periods(study: NetworkStudy, problems: Problems) -> None:
    if study.seasons is None:
        harvested = [name for name, one in study.feedstocks.items() if one.harvest_months]
        keys = [
            *(f"feedstocks.{name}.harvest_months" for name in harvested),
            *(f"{name}.profile" for name, one in study.market_sections.items() if one.profile),
            *(f"{name}.storage" for name in study.storage_sections),
        ]
        remedy = (
            'Add seasons = "months" at the top of the study, or a table [seasons]; or remove it'
        )
        for key in keys:
            problems.add(key, "this needs seasons, and the study has none", remedy)
    if study.existing and study.existing.closes is not None and not study.phases:
        remedy = "Add [phases.YEAR], or remove it and leave closed plants out with existing.filter"
        problems.add("existing.closes", "this needs phases, and the study has none", remedy)


def _check_distances(study: NetworkStudy, problems: Problems) -> None:
    transport, depots = study.transport, study.depots
    for name, section in (("sites", study.sites), ("depots", depots)):
        if section and section.max_road_km and transport.roads is None:
            problems.add(f"{name}.max_road_km", "the study has no roads", "Add transport.roads")
    hauls: dict[str, MatrixSection] = {"depots": depots} if depots else {}
    if depots and depots.transport.roads is None:
        hauls["depots.transport"] = depots.transport
    for name, product in study.products.items():
        if product.transport.by == "road" and product.transport.needs_distances:
            hauls[f"products.{name}.transport"] = product.transport
    for name, haul in hauls.items():
        if transport.matrix is not None and haul.matrix is None:
            fault = "transport.matrix gives only the leg from supply to sites"
            problems.add(f"{name}.matrix", fault, "Give each leg its own table")


def _warn_of_assumptions(study: NetworkStudy, monitor: Monitor) -> None:
    if study.makes_power and "hours_per_year" not in study.model_fields_set:
        monitor.warn(f"hours_per_year is not given, so {study.hours_per_year:,.0f} is assumed.")
    if not PRICE_KEYS & study.transport.model_fields_set:
        monitor.warn("Haulage is free: [transport] has no cost_per_t_km, cost_per_t or truck.")
    if len(study.phases) > 1 and study.finance is None:
        monitor.warn("phases are not discounted, since the study has no [finance].")
    if study.carbon and study.carbon.price_per_t < 0:
        monitor.warn("carbon.price_per_t is negative, so the plan is paid to emit. Check its sign.")


def _warn_of_idle_keys(study: NetworkStudy, monitor: Monitor) -> None:
    changed = study.changed_keys()
    if "decision" in changed and not study.futures:
        monitor.warn("decision has no effect, since the study has no [futures].")
    if "transmission" in changed and not study.markets:
        lack = "[markets]" if study.plant_sections else "plants"
        monitor.warn(f"[transmission] has no effect, since the study has no {lack}.")
    # A matrix is read with these two, and a depot's own roads are driven by the same truck.
    idle = ROUTING_KEYS - {*MatrixSection.model_fields, "decimal", "encoding"}
    if study.depots and study.depots.transport.roads is not None:
        idle &= set(RoadSource.model_fields)
    if study.transport.roads is None and (idle := idle & study.transport.changed_keys()):
        monitor.warn(
            f"Without transport.roads, these keys have no effect: {listing(sorted(idle))}."
        )
    if study.depots and study.depots.required and study.transport.matrix is not None:
        monitor.warn("transport.matrix is not used, since depots.required sends nothing direct.")
    if study.counts_carbon and not study.has_emission_factors:
        monitor.warn(
            "carbon is priced or capped, but nothing emits any. Add co2_kg_per_t, "
            "co2_kg_per_t_km or avoided_co2_kg_per_mwh."
        )
    if study.alternatives and (study.plan_from is not None or study.sites is None):
        reason = "plan_from keeps the sites" if study.sites else "the study has no [sites]"
        monitor.warn(f"alternatives has no effect, since {reason}.")
    if not any(plant.capital_cost for sizes in study.plants.values() for plant in sizes.values()):
        for year, phase in study.phases.items():
            for key in sorted({"capital_scale", "max_capital"} & phase.changed_keys()):
                monitor.warn(f"phases.{year}.{key} has no effect, since no plant has capital_cost.")


def _warn_of_products(study: NetworkStudy, monitor: Monitor) -> None:
    plants = study.plant_sections
    if study.makes_power and not study.markets:
        keys = listing(key for key, plant in plants.items() if plant.capacity_mw is not None)
        monitor.warn(
            f"markets is missing, and all power must go to a market, so {keys} cannot run. "
            "Add [markets], with price_per_mwh = 0 if the power is worth nothing."
        )
    for name, product in study.products.items():
        markets = product.markets
        if markets and not (
            markets.min_per_year or markets.price_per_unit or markets.avoided_co2_kg_per_unit
        ):
            monitor.warn(
                f"products.{name}.markets has no price_per_unit and no min_per_year, so nothing "
                "is gained by serving them."
            )
    for key, plant in plants.items():
        if plant.capacity_t is None or plant.makes_per_mwh or not plant.makes_per_t:
            continue
        accepted = filter(plant.accepts, study.feedstocks)
        if barren := [
            f for f in accepted if not any(plant.yield_per_t(p, f) for p in study.products)
        ]:
            monitor.warn(
                f"{key}.makes_per_t gives nothing from {listing(barren)}, which the plant still "
                f"accepts. Add a yield, or list what it takes in {key}.feedstocks."
            )
