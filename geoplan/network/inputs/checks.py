"""Rules that join one table of a study to another. No key is given and then ignored."""

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.haulage import PRICE_KEYS
from geoplan.network.inputs.plant_checks import check_plant, check_range
from geoplan.network.inputs.recipes import Goods
from geoplan.network.inputs.transport_checks import check_transport
from geoplan.network.problem import POWER, Problem
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.markets import Product
from geoplan.network.schema.plants import Existing, Plant
from geoplan.network.schema.years import Years
from geoplan.study.ranges import YEAR
from geoplan.study.units import measure_of
from gisdata.errors import Problems, listing
from gisdata.geodesy import Floats

_SCALED_COSTS = {"capital_scale": "capital_cost", "operating_scale": "operating_cost_per_year"}
_FREIGHT_KEYS = {"cost_per_unit_km", "cost_per_unit", "capital_cost", "capital_cost_per_km"}


def check_study(years: Years, monitor: Monitor) -> None:
    problems, study = Problems(), years.variants[""]
    _check_tables(study, problems)
    _check_products(study, problems)
    check_transport(study, problems, monitor)
    for year in years.variants.values():  # an InputError names each fault once
        _check_plants(year, problems)
        _check_periods(year, problems)
    if study.finance is None and (keys := _capital_keys(study)):
        remedy = "Add [finance] with discount_rate and lifetime_years"
        problems.add(
            "finance", f"{keys[0].rpartition('.')[2]} cannot be made a yearly cost", remedy
        )
    for key in ("feedstocks", "products"):
        if len({name.casefold() for name in getattr(study, key)}) < len(getattr(study, key)):
            problems.add(key, "two names differ only in letter case", "Rename one")
    problems.raise_any()
    for warn in (_warn_of_assumptions, _warn_of_idle_keys, _warn_of_products):
        warn(years, monitor)
    _warn_of_plants(study, monitor)


def warn_if_nothing_moves(years: Years, price_per_t: Floats, monitor: Monitor) -> None:
    study = years.variants[""]
    paid_to = (price_per_t < 0).any() or years.any(lambda y: y.carbon and y.has_emission_factors)
    must = years.any(lambda year: year.supply.collect_share)
    if not (study.market_sections or study.existing or must or paid_to):
        monitor.warn(
            "With no markets and no supply.collect_share, nothing needs to move. "
            "Set supply.collect_share = 1 to collect everything.",
            serious=True,
        )


def warn_of_free_transport(years: Years, problem: Problem, monitor: Monitor) -> None:
    """With one site and one market, a product's distance cannot change where anything goes."""
    for number, name in enumerate(years.variants[""].products, POWER + 1):
        routes = len(problem.sites.ids) * np.count_nonzero(problem.markets.product == number)
        tables = [year.products[name].transport for year in years.variants.values()]
        if routes > 1 and not any(_FREIGHT_KEYS & one.model_fields_set for one in tables):
            monitor.warn(
                f"products.{name} has no cost of transport, so its transport is free. Add "
                f"cost_per_unit_km or cost_per_unit to [products.{name}.transport]. If the buyer "
                "pays for it, set cost_per_unit = 0.",
                serious=True,
            )


def _capital_keys(study: NetworkStudy) -> list[str]:
    """Those by which a plan may spend capital."""
    tables: dict[str, object] = {**study.plant_sections} if study.sites else {}
    tables |= {"depots": study.depots, "transmission": study.markets and study.transmission}
    tables |= {f"products.{name}.transport": one.transport for name, one in study.products.items()}
    keys = "capital_cost", "capital_cost_per_km"
    return [f"{name}.{k}" for name, one in tables.items() for k in keys if getattr(one, k, 0)]


def warn_of_unreached_takers(problem: Problem, monitor: Monitor) -> None:
    """Name the plants that a product cannot reach, wherever they and its makers may stand."""
    plants, ids = problem.plants, problem.sites.ids
    may_stand = plants.allowed & problem.sites.allowed[plants.site]
    routes = {leg.good: np.isfinite(leg.km) for leg in problem.legs_of("transfer")}
    for product, name in enumerate(problem.products.names):
        takes = problem.uses[:, product] & may_stand
        makes = plants.yields[:, :, product].any(axis=1) & may_stand
        reached, passes_on = (
            np.isin(np.arange(len(ids)), plants.site[on]) for on in (makes, takes)
        )
        count = 0
        while product in routes and count < (count := int(reached.sum())):
            reached |= routes[product][reached].any(axis=0) & passes_on
        is_fed = reached[plants.site]
        options = set(plants.option[takes & ~plants.existing]) - set(plants.option[takes & is_fed])
        cut_off = [f"plants.{'.'.join(plants.options[option])}" for option in sorted(options)]
        old = plants.site[takes & plants.existing & ~is_fed]
        if cut_off := cut_off + [f"the existing plant {ids[site]}" for site in old]:
            key = f"products.{name}.transport"
            cause = (
                f"It has no route there from a site that can make it. Check [{key}]"
                if product in routes
                else f"It cannot be made there, and does not move between sites. Add [{key}]"
            )
            monitor.warn(
                f"products.{name}: {name} cannot reach {listing(cut_off)}. {cause}, and each "
                "plant's sites filter."
            )


def _check_tables(study: NetworkStudy, problems: Problems) -> None:
    if study.sites is None and study.existing is None:
        remedy = "Add [sites] with path or grid_km, or [existing] for plants that stand already"
        problems.add("sites", "this table is missing", remedy)
    elif study.sites is None and study.plants and not (study.existing and study.existing.like):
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


def _check_plants(study: NetworkStudy, problems: Problems) -> None:
    goods = Goods(study)
    for key, plant in study.plant_sections.items():
        if not (isinstance(plant, Existing) and plant.like):  # those are checked row by row
            check_plant(goods, key, plant, problems)
    for technology, sizes in study.plants.items():
        for size, plant in sizes.items():
            if plant.grows_to is not None:
                check_range(f"plants.{technology}.{size}", plant, sizes, problems)


def _makes(plant: Plant | Existing, product: str) -> bool:
    per_t = plant.makes_per_t.get(product, 0)
    return bool(
        plant.makes_per_mwh.get(product)
        or (any(per_t.values()) if isinstance(per_t, dict) else per_t)
    )


def _check_products(study: NetworkStudy, problems: Problems) -> None:
    for name, product in study.products.items():
        key = f"products.{name}"
        if name.casefold() == "power":
            remedy = "Give its markets in [markets], or rename this product"
            problems.add(key, "power is built in", remedy)
        elif not any(_makes(plant, name) for plant in study.plant_sections.values()):
            remedy = (
                f"Give a plant makes_per_mwh = {{ {name} = ... }} or "
                f"makes_per_t = {{ {name} = ... }}, or remove [{key}]"
            )
            problems.add(key, f"no plant makes {name}", remedy)
        placed = product.markets is not None or name in study.taken_products
        if not placed and product.transport.changed_keys():
            remedy = f"Add [{key}.markets], or remove [{key}.transport]"
            problems.add(f"{key}.transport", f"{name} has no markets to go to", remedy)


def _check_periods(study: NetworkStudy, problems: Problems) -> None:
    if study.seasons is None:
        harvested = [name for name, one in study.feedstocks.items() if one.harvest_months]
        keys = [
            *(f"feedstocks.{name}.harvest_months" for name in harvested),
            *(f"{name}.profile" for name, one in study.market_sections.items() if one.profile),
            *(f"{name}.storage" for name in study.storage_sections),
            *(f"products.{name}.storage" for name, one in study.products.items() if one.storage),
        ]
        remedy = (
            'Add seasons = "months" at the top of the study, or a table [seasons]; or remove it'
        )
        for key in keys:
            problems.add(key, "this needs seasons, and the study has none", remedy)
    for key, left_out in (("opens", "future"), ("closes", "closed")):
        if getattr(study.existing, key, None) is not None and not study.phases:
            remedy = (
                f"Add [phases.YEAR], or remove it and leave {left_out} plants out with "
                "existing.filter"
            )
            problems.add(f"existing.{key}", "this needs phases, and the study has none", remedy)


def _warn_of_assumptions(years: Years, monitor: Monitor) -> None:
    study = years.variants[""]
    if study.makes_power and "hours_per_year" not in study.model_fields_set:
        monitor.warn(f"hours_per_year is not given, so {study.hours_per_year:,.0f} is assumed.")
    if not years.any(_prices_every_haul):
        monitor.warn(
            "Haulage is free: [transport] has no cost_per_t_km, cost_per_t or truck.", serious=True
        )
    if odd := [name for name in study.phases if not YEAR.low <= int(name) <= YEAR.high]:
        monitor.warn(
            f"phases are named {listing(odd)}, and these are not calendar years. A phase lasts "
            "from its own year until that of the next, and existing plants open and close by "
            "these years. Give each phase its first year as its name, as in [phases.2030].",
            serious=True,
        )
    if len(study.phases) > 1 and study.finance is None:
        monitor.warn("phases are not discounted, since the study has no [finance].", serious=True)
    if years.any(lambda year: year.carbon and year.carbon.price_per_t < 0):
        monitor.warn(
            "carbon.price_per_t is negative, so the plan is paid to emit. Check its sign.",
            serious=True,
        )


def _prices_every_haul(study: NetworkStudy) -> bool:
    own = [one.transport and one.transport.model_fields_set for one in study.feedstocks.values()]
    return all(PRICE_KEYS & (study.transport.model_fields_set | (keys or set())) for keys in own)


def _warn_of_idle_keys(years: Years, monitor: Monitor) -> None:
    study = years.variants[""]
    changed = study.changed_keys()
    if "decision" in changed and not study.futures:
        monitor.warn("decision has no effect, since the study has no [futures].")
    if not study.markets and any(
        "transmission" in y.changed_keys() for y in years.variants.values()
    ):
        lack = "[markets]" if study.plant_sections else "plants"
        monitor.warn(f"[transmission] has no effect, since the study has no {lack}.")
    if years.any(lambda y: y.counts_carbon) and not years.any(lambda y: y.has_emission_factors):
        monitor.warn(
            "carbon is priced or capped, but nothing emits any. Add co2_kg_per_t, "
            "co2_kg_per_t_km or avoided_co2_kg_per_mwh.",
            serious=True,
        )
    if "plan_from_then" in changed and study.plan_from is None:
        monitor.warn("plan_from_then has no effect, since the study has no plan_from.")
    keeps_sites = study.plan_from is not None and study.plan_from_then == "keep"
    if study.alternatives and (keeps_sites or study.sites is None):
        reason = "plan_from keeps the sites" if study.sites else "the study has no [sites]"
        monitor.warn(f"alternatives has no effect, since {reason}.")
    if not _capital_keys(study):
        tables = {f"phases.{year}": phase for year, phase in study.phases.items()}
        for name, table in {**tables, "finance": study.finance}.items():
            keys = {"capital_scale", "max_capital", "grant_share"}
            for key in sorted(keys & table.changed_keys()) if table else ():
                monitor.warn(f"{name}.{key} has no effect, since no plant has capital_cost.")
    for scale, cost in _SCALED_COSTS.items():
        scaled = [y for y in years.variants.values() if y.sites and scale in y.sites.changed_keys()]
        plants = [plant for y in scaled for sizes in y.plants.values() for plant in sizes.values()]
        if scaled and not any(getattr(plant, cost) for plant in plants):
            monitor.warn(f"sites.{scale} has no effect, since no plant has {cost}.")
    for name, future in study.futures.items():
        for key in sorted(future.set.keys() & future.changed_keys()):
            monitor.warn(f"futures.{name}.{key} replaces the {key} in futures.{name}.set.")


def _warn_of_products(years: Years, monitor: Monitor) -> None:
    study = years.variants[""]
    if study.makes_power and not study.markets:
        keys = listing(key for key, plant in study.plant_sections.items() if plant.efficiency)
        monitor.warn(
            f"markets is missing, and all power must go to a market, so {keys} cannot run. "
            "Add [markets], with price_per_mwh = 0 if the power is worth nothing.",
            serious=True,
        )
    for name, product in study.products.items():
        if product.markets and not any(
            _has_reason_to_sell(y.products[name]) for y in years.variants.values()
        ):
            monitor.warn(
                f"products.{name}.markets has no price_per_unit and no min_per_year, so nothing "
                "is gained by serving them."
            )
        limited = product.max_unsold_share is not None and product.max_unsold_share < 1
        if limited and not (product.markets or name in study.taken_products):
            monitor.warn(
                f"products.{name}.max_unsold_share limits what goes unsold, and {name} has no "
                f"taker, so no plant can make it. Add [products.{name}.markets]."
            )
        if not limited:
            _warn_if_unwanted(name, years, monitor)
        if product.unit != "units" and measure_of(product.unit) is None:
            monitor.note(
                f'products.{name}: "{product.unit}" is not a known unit of mass or energy, so its '
                "yields and prices get no unit checks"
            )
        if name in study.feedstocks:
            monitor.note(
                f"products.{name}: a feedstock has this name too. In a plant's feedstocks, blend "
                "and yields by input, it means the feedstock"
            )


def _warn_if_unwanted(name: str, years: Years, monitor: Monitor) -> None:
    """A product with a disposal fee is a waste, which is not expected to have a buyer."""
    study = years.variants[""]
    is_waste = years.any(lambda year: "unsold_cost_per_unit" in year.products[name].changed_keys())
    if not (study.products[name].markets or name in study.taken_products or is_waste):
        monitor.warn(
            f"products.{name} has no markets and no plant takes it, so nothing is gained by making "
            f"it. Add [products.{name}.markets]. If it is a waste, give its unsold_cost_per_unit."
        )


def _has_reason_to_sell(product: Product) -> bool:
    markets = product.markets
    assert markets is not None
    gains = markets.min_per_year, markets.price_per_unit, markets.avoided_co2_kg_per_unit
    return any(gains) or product.max_unsold_share is not None or product.unsold_cost_per_unit > 0


def _warn_of_plants(study: NetworkStudy, monitor: Monitor) -> None:
    goods = Goods(study)
    known = {*goods.blends, *(key for one in study.feedstocks.values() for key in one.properties)}
    for name in study.depots.properties if study.depots else ():
        if name not in known | {"moisture"}:
            monitor.warn(
                f"depots.properties.{name} has no effect, since no feedstock has that property "
                "and no blend limits it. Check its name."
            )
    for key, plant in study.plant_sections.items():
        rated = plant.capacity_of or ""
        if _makes(plant, rated) and (goods.accepted_by(plant) & goods.named(rated)).any():
            monitor.warn(
                f"{key}.capacity_of names {rated}, which the plant both takes and makes. Its "
                "capacity is on what it makes."
            )
        if plant.efficiency or plant.makes_per_mwh or not plant.makes_per_t:
            continue
        barren = goods.accepted_by(plant) & ~goods.yields_of(plant).any(axis=1)
        if getattr(plant, "like", None) is None and barren.any():
            names = dict.fromkeys(
                name for name, flag in zip(goods.names, barren, strict=True) if flag
            )
            monitor.warn(
                f"{key}.makes_per_t gives nothing from {listing(names)}, which the plant still "
                f"accepts. Add a yield, or list what it takes in {key}.feedstocks."
            )
