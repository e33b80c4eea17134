"""Checks that a study's names fit together, and that its method has what it needs."""

from collections.abc import Iterator, Mapping

from geoplan.chp.inputs.catalogue import downstream, greatest_flow, makes, rate
from geoplan.chp.inputs.flow_units import commodity_kw, fuel_kw
from geoplan.chp.schema import POWER, ChpStudy, Unit
from geoplan.core.monitor import Monitor
from gisdata.errors import Problem, listing, suggest

_PER_POWER = {
    "capital_cost_per_kw": "capital_cost_per_output = { output = cost }",
    "operating_cost_per_kw_year": "the cost for a unit of feed as operating_cost_per_capacity_year",
    "operating_cost_per_kwh": "the cost for a unit of feed as operating_cost_per_flow_hour",
}


def flow_units(study: ChpStudy) -> dict[str, str]:
    """What each declared name is measured in."""
    return {
        **{name: fuel.flow_unit for name, fuel in study.feedstocks.items()},
        **{name: commodity.flow_unit for name, commodity in study.commodities.items()},
        **dict.fromkeys((POWER, *study.energies), "kW"),
    }


def wiring_faults(study: ChpStudy) -> Iterator[Problem]:
    """Faults in how fuels, units and energies are joined."""
    yield from _name_faults(study)
    for name, unit in study.units.items():
        yield from _unit_faults(f"units.{name}", unit, flow_units(study))
    yield from _unmade(study)
    yield from _unused(study)


def _name_faults(study: ChpStudy) -> Iterator[Problem]:
    tables = {
        "energies": [POWER, *study.energies],
        "feedstocks": list(study.feedstocks),
        "commodities": list(study.commodities),
    }
    seen: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            if seen.setdefault(name, table) != table:
                fault = f"this name is also among the {seen[name]}"
                yield Problem(f"{table}.{name}", fault, "Rename or remove one of them")
    for name, fuel in study.feedstocks.items():
        if fuel.lhv_mj_per_m3 and not fuel.flow_unit.startswith("m3"):
            fault = f"this does not fit a flow in {fuel.flow_unit}"
            remedy = "Give lhv_mj_per_kg, or a flow_unit of volume"
            yield Problem(f"feedstocks.{name}.lhv_mj_per_m3", fault, remedy)
        elif fuel.mwh_per_t and fuel_kw(fuel) is None:
            fault = f"a heating value by mass does not fit a flow in {fuel.flow_unit}"
            yield Problem(f"feedstocks.{name}", fault, "Add density_t_per_m3 or lhv_mj_per_m3")
    for name, commodity in study.commodities.items():
        given = commodity.energy_mj_per_kg or commodity.energy_mj_per_m3
        if given and commodity_kw(commodity) is None:
            fault = f"its energy does not fit a flow in {commodity.flow_unit}"
            remedy = "Give energy_mj_per_kg for a mass, and energy_mj_per_m3 for a volume"
            yield Problem(f"commodities.{name}", fault, remedy)


def _unit_faults(key: str, unit: Unit, measures: Mapping[str, str]) -> Iterator[Problem]:
    if len(set(unit.inputs)) < len(unit.inputs):
        yield Problem(f"{key}.inputs", "an input is listed twice", "Keep one of them")
    if len(mixed := {measures[feed] for feed in unit.inputs if feed in measures}) > 1:
        fault = f"flows in {listing(sorted(mixed))} cannot be added"
        yield Problem(f"{key}.inputs", fault, "Give these inputs one flow_unit")
    for table, rates in (("outputs", unit.outputs), ("uses", unit.uses)):
        for commodity, given in rates.items():
            for feed in given if isinstance(given, dict) else ():
                if feed not in unit.inputs:
                    place = f"{key}.{table}.{commodity}.{feed}"
                    yield Problem(place, "the unit has no such input", suggest(feed, unit.inputs))
    if barren := [feed for feed in unit.inputs if not makes(unit, feed)]:
        fault = f"nothing is made from {listing(barren)}"
        yield Problem(f"{key}.outputs", fault, "Give a conversion above 0, or remove the input")
    for output in unit.capital_cost_per_output:
        place = f"{key}.capital_cost_per_output.{output}"
        if output not in unit.outputs:
            yield Problem(place, "the unit has no such output", suggest(output, unit.outputs))
        elif output == POWER and unit.capital_cost_per_kw:
            yield Problem(place, "capital_cost_per_kw is the same cost", "Keep one of them")
    for output, constant in unit.part_load.items():
        place = f"{key}.part_load.{output}"
        best = max(rate(unit.outputs, output, feed) for feed in unit.inputs)
        if output not in unit.outputs:
            yield Problem(place, "the unit has no such output", suggest(output, unit.outputs))
        elif constant > 0 and not unit.min_flow:
            fault = f"a positive constant would make {output} from no flow at all"
            yield Problem(place, fault, "Give the unit a min_flow, or check the sign")
        elif constant < 0 and unit.max_flow and best * greatest_flow(unit) + constant <= 0:
            fault = f"with this constant the unit makes no {output} even at max_flow"
            yield Problem(place, fault, "Check the constant, the conversion and max_flow")


def _unmade(study: ChpStudy) -> Iterator[Problem]:
    made = {output for unit in study.units.values() for output in unit.outputs}
    sources = set(study.feedstocks)
    sources |= {name for name, e in study.energies.items() if e.purchase_price_per_kwh is not None}
    made |= sources
    wanted = [
        (f"units.{name}.{table}", commodity)
        for name, unit in study.units.items()
        for table, commodities in (("inputs", unit.inputs), ("uses", list(unit.uses)))
        for commodity in commodities
    ]
    wanted += [("demands_kw", POWER)]
    wanted += [(f"energies.{name}", name) for name, e in study.energies.items() if e.demand_kw]
    if missing := [(place, commodity) for place, commodity in wanted if commodity not in made]:
        for place, commodity in missing:
            remedy = f"Add a unit or a feedstock that gives it. {suggest(commodity, sorted(made))}"
            yield Problem(place, f"nothing makes '{commodity}'", remedy)
        return
    reached = downstream(study.units, sources)
    for place, commodity in wanted:
        if commodity not in reached:
            fault = f"nothing makes '{commodity}' from a feedstock"
            yield Problem(place, fault, "Add a unit that leads from a feedstock to it")


def _unused(study: ChpStudy) -> Iterator[Problem]:
    taken = _taken(study) | {POWER, *study.energies}
    taken |= {name for name, commodity in study.commodities.items() if commodity.vent}
    for name, unit in study.units.items():
        for output in unit.outputs:
            if output not in taken:
                remedy = (
                    f"Deliver it with [energies.{output}], or give [commodities.{output}] "
                    f"vent = true. {suggest(output, sorted(taken))}"
                )
                fault = f"nothing takes '{output}', so the unit could never run"
                yield Problem(f"units.{name}.outputs", fault, remedy)


def _taken(study: ChpStudy) -> set[str]:
    return {commodity for unit in study.units.values() for commodity in (*unit.inputs, *unit.uses)}


def setting_faults(study: ChpStudy) -> Iterator[Problem]:
    """Keys that are missing, or that contradict others."""
    units = study.units
    dear = [name for name, unit in units.items() if _has_capital_cost(unit)]
    if dear and study.finance is None:
        fault = f"the capital cost of {listing(dear)} cannot be spread over the years"
        yield Problem("finance", fault, "Add [finance] with discount_rate and lifetime_years")
    for name, energy in study.energies.items():
        place = f"energies.{name}.demand_kw"
        if name == POWER and energy.demand_kw is not None:
            yield Problem(place, "power has a list of demands", "Use demands_kw instead")
        elif name != POWER and energy.demand_kw is None:
            yield Problem(place, "this key is missing", "Add it, with 0 if none is wanted")
    for name, unit in units.items():
        if unit.tariff_per_kwh is not None and POWER not in unit.outputs:
            fault = "this is a tariff for power, and the unit makes none"
            yield Problem(f"units.{name}.tariff_per_kwh", fault, "Move it to a unit that does")
        for key, instead in _PER_POWER.items():
            if getattr(unit, key) and POWER not in unit.outputs:
                fault = "this is a cost of power, and the unit makes none"
                yield Problem(f"units.{name}.{key}", fault, f"Give {instead} instead")
    yield from _purchase_faults(study)
    yield from _fuzzy_faults(study) if study.method == "fuzzy" else _tariff_faults(study)


def _has_capital_cost(unit: Unit) -> bool:
    costs = unit.capital_cost, unit.capital_cost_per_capacity, unit.capital_cost_per_kw
    return any((*costs, *unit.capital_cost_per_output.values()))


def _purchase_faults(study: ChpStudy) -> Iterator[Problem]:
    published = study.method == "regret" and study.regret.accounting == "published"
    for name, energy in study.energies.items():
        if energy.purchase_price_per_kwh is not None and published:
            fault = "the paper's accounting has no purchases"
            remedy = 'Remove this key, or set regret.accounting = "dispatch"'
            yield Problem(f"energies.{name}.purchase_price_per_kwh", fault, remedy)
        elif name == POWER and energy.required and energy.purchase_price_per_kwh is None:
            fault = "a design for one demand can meet a greater one only by buying power"
            remedy = "Add energies.power.purchase_price_per_kwh, or remove this key"
            yield Problem("energies.power.required", fault, remedy)


def _tariff_faults(study: ChpStudy) -> Iterator[Problem]:
    if POWER in study.energies and study.energies[POWER].tariff_per_kwh is not None:
        return
    if unpaid := [
        name for name, u in study.units.items() if POWER in u.outputs and u.tariff_per_kwh is None
    ]:
        fault = f"the {study.method} method needs a tariff for the power of {listing(unpaid)}"
        remedy = "Add this key, or a tariff_per_kwh to each of those units"
        yield Problem("energies.power.tariff_per_kwh", fault, remedy)


def _fuzzy_faults(study: ChpStudy) -> Iterator[Problem]:
    for name, unit in study.units.items():
        if unit.reliability is None:
            remedy = "Add the probability that the unit works, from 0 to 1"
            yield Problem(f"units.{name}.reliability", "the fuzzy method needs this key", remedy)
    for name, energy in study.energies.items():
        demand = study.demands_kw[0] if name == POWER else energy.demand_kw
        if demand is not None and energy.base_kw > demand:
            fault = f"{energy.base_kw:g} is above the demand of {demand:g} kW"
            yield Problem(f"energies.{name}.base_kw", fault, "Lower it, or raise the demand")
    fractions = {"flexibility": study.limits.flexibility}
    if study.reliability.model == "pathways":
        fractions["reliability"] = study.limits.reliability
    for objective, limits in fractions.items():
        for end, value in (("lower", limits.lower), ("upper", limits.upper)):
            if value is not None and value > 1:
                fault = f"{value:g} is above 1, and here {objective} runs from 0 to 1"
                yield Problem(f"limits.{objective}.{end}", fault, "Give 1 or less")


def warn_of_idle_keys(study: ChpStudy, monitor: Monitor) -> None:
    """Say what the study gives that can have no effect."""
    named = _taken(study) | {output for unit in study.units.values() for output in unit.outputs}
    if idle := [name for name in (*study.feedstocks, *study.commodities) if name not in named]:
        monitor.warn(f"No unit takes {listing(idle)}. Add each to a unit's inputs, or remove it.")
    owners = {
        "regret.accounting": ("regret", study.regret.accounting != "dispatch"),
        "reliability.model": ("fuzzy", study.reliability.model != "linear"),
        "limits": ("fuzzy", bool(study.limits.changed_keys())),
        "regret.tariff_sensitivity": ("regret", bool(study.regret.tariff_sensitivity)),
        "tariff_scale": ("profit or regret", study.tariff_scale != 1),
    }
    owners |= {
        f"energies.{name}.required": ("profit or regret", energy.required is not None)
        for name, energy in study.energies.items()
    }
    for key, (methods, given) in owners.items():
        if given and study.method not in methods.split():
            monitor.warn(f"{key} has no effect, since the method is {study.method}, not {methods}.")


def warn_of_resale(study: ChpStudy, monitor: Monitor) -> None:
    for name, energy in study.energies.items():
        price, tariff = energy.purchase_price_per_kwh, energy.tariff_per_kwh or 0.0
        if study.method != "fuzzy" and price is not None and price < tariff * study.tariff_scale:
            monitor.warn(
                f"energies.{name}.purchase_price_per_kwh is below the tariff, so {name} that is "
                "bought is passed on at a profit. A tariff that only the plant's own power earns "
                "belongs in each unit's tariff_per_kwh.",
                serious=True,
            )
