"""Checks every design against the study's keys, before anyone sees it.

It shares no arithmetic with the model. A failure is a bug in geoplan, not a fault of the input.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set

from geoplan.chp.inputs.catalogue import Catalogue, greatest_flow, rate
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.objectives import FLEXIBILITY
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice

Checks = Iterator[tuple[str, bool]]


# A design is read as the units that are bought and running, with their flows.
_RUNNING = {
    "within_capacity",
    "greatest_flow",
    "runs_if_bought",
    "nothing_idle",
    "no_negative_output",
}
_KEPT_BY = {
    "no unit is above its max_flow": {"greatest_size", "greatest_flow"},
    "no flow is above its unit's capacity": {"sized_to_flow", *_RUNNING},
    "no running unit is below its min_flow": {"least_flow"},
    "outputs follow from feeds": _RUNNING,
    "no output is above its rating": {"within_rating", "rated_to_output", *_RUNNING},
    "every commodity balances": {"balance", *_RUNNING},
    "no more fuel is burnt than there is": {"fuel"},
    "no more is delivered than is wanted": {"delivered_kw"},
    "every required demand is met": {"meet_demand", "delivered_kw", "flexible_output"},
    "the costs add up": _RUNNING,
}
"""The Pyomo components that keep each rule. If a script changes one, the rule is skipped."""


def audit(
    study: ChpStudy, catalogue: Catalogue, choice: Choice, changed: Set[str] = frozenset()
) -> None:
    for design, wanted_kw in _runs(study, catalogue, choice):
        broken = broken_rules(catalogue, design, wanted_kw)
        if failed := [rule for rule in broken if changed.isdisjoint(_KEPT_BY[rule])]:
            raise RuntimeError(
                f"The plan fails its own check, a bug in geoplan: {'; '.join(failed)}"
            )


def broken_rules(catalogue: Catalogue, design: Design, wanted_kw: Mapping[str, float]) -> list[str]:
    """The rules that one run of a design breaks. It must deliver exactly `wanted_kw`."""
    checks = [
        *_units(catalogue, design),
        *_balances(catalogue, design),
        *_demands(catalogue, design, wanted_kw),
        (
            "the costs add up",
            _equal(_total_cost(catalogue, design), design.total_cost, design.turnover),
        ),
    ]
    return list(dict.fromkeys(rule for rule, holds in checks if not holds))


def _runs(
    study: ChpStudy, catalogue: Catalogue, choice: Choice
) -> Iterator[tuple[Design, Mapping[str, float]]]:
    if isinstance(choice, FuzzyChoice):
        chosen = [scenario.chosen for scenario in choice.scenarios]
        for one in chosen + [point for front in choice.fronts for point in front]:
            index, full = one.scores[FLEXIBILITY], catalogue.demand_kw(one.design.demand_kw)
            bases = {name: energy.base_kw for name, energy in catalogue.energies.items()}
            yield one.design, {e: base + index * (full[e] - base) for e, base in bases.items()}
        return

    def required(run: Design) -> dict[str, float]:
        return {name: catalogue.demand_kw(run.demand_kw)[name] for name in catalogue.required}

    yield from ((design, required(design) | {POWER: design.demand_kw}) for design in choice.designs)
    if isinstance(choice, RegretChoice):
        # The paper's accounts are not of any real operation.
        listed = choice.listed.runs if study.regret.accounting == "dispatch" else []
        yield from ((run, required(run)) for runs in (*listed, choice.overall.runs) for run in runs)


def _at_most(amount: float, limit: float, scale: float = 0.0) -> bool:
    return amount <= limit + 1e-5 * max(abs(limit), scale) + 1e-3


def _equal(first: float, second: float, scale: float = 0.0) -> bool:
    return _at_most(first, second, scale) and _at_most(second, first, scale)


def _feeds(design: Design, unit: str) -> dict[str, float]:
    return {feed: flow for (name, feed), flow in design.feed.items() if name == unit}


def _units(catalogue: Catalogue, design: Design) -> Checks:
    for name, unit in catalogue.units.items():
        feeds, size = _feeds(design, name), design.capacity.get(name, 0.0)
        flow = sum(feeds.values())
        yield "no unit is above its max_flow", _at_most(size, greatest_flow(unit))
        yield "no flow is above its unit's capacity", _at_most(flow, size)
        yield "no running unit is below its min_flow", not feeds or _at_most(unit.min_flow, flow)
        for made in unit.outputs:
            output = design.output.get((name, made), 0.0)
            converted = sum(rate(unit.outputs, made, feed) * x for feed, x in feeds.items())
            constant = unit.part_load.get(made, 0.0) if feeds else 0.0
            yield "outputs follow from feeds", _equal(output, converted + constant, converted)
            if (name, made) in catalogue.rated:
                rating = design.rating.get((name, made), 0.0)
                yield "no output is above its rating", _at_most(output, rating)


def _balances(catalogue: Catalogue, design: Design) -> Checks:
    given = defaultdict(float, {**design.fuel, **design.purchased_kw})
    taken = defaultdict(float, design.delivered_kw)
    for (_, made), flow in design.output.items():
        given[made] += flow
    for (name, feed), flow in design.feed.items():
        taken[feed] += flow
        for used in (uses := catalogue.units[name].uses):
            taken[used] += rate(uses, used, feed) * flow
    for name in {*given, *taken}:
        balances = _at_most if name in catalogue.vented else _equal
        yield "every commodity balances", balances(taken[name], given[name])
    for name, flow in design.fuel.items():
        yield "no more fuel is burnt than there is", _at_most(flow, catalogue.fuels[name].available)


def _demands(catalogue: Catalogue, design: Design, wanted_kw: Mapping[str, float]) -> Checks:
    for name, kw in catalogue.demand_kw(design.demand_kw).items():
        yield "no more is delivered than is wanted", _at_most(design.delivered_kw[name], kw)
    for name, kw in wanted_kw.items():
        yield "every required demand is met", _equal(design.delivered_kw[name], kw)


def _total_cost(catalogue: Catalogue, design: Design) -> float:
    once, yearly = 0.0, 0.0
    hourly = sum(catalogue.fuels[f].cost_per_flow_hour * flow for f, flow in design.fuel.items())
    hourly += sum(catalogue.purchase_prices[e] * kw for e, kw in design.purchased_kw.items())
    for name, size in design.capacity.items():
        unit = catalogue.units[name]
        once += unit.capital_cost + unit.capital_cost_per_capacity * size
        yearly += unit.operating_cost_per_year + unit.operating_cost_per_capacity_year * size
        hourly += unit.operating_cost_per_flow_hour * sum(_feeds(design, name).values())
        hourly += unit.operating_cost_per_kwh * design.output.get((name, POWER), 0.0)
    for (name, made), size in design.rating.items():
        unit = catalogue.units[name]
        once += unit.capital_cost_per_output.get(made, 0.0) * size
        if made == POWER:
            once += unit.capital_cost_per_kw * size
            yearly += unit.operating_cost_per_kw_year * size
    return catalogue.annuity * once + yearly + catalogue.hours_per_year * hourly
