"""Why no mix exists, and each key that alone would give one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pydantic import BaseModel

from geoplan.core.model import Customise
from geoplan.core.script import no_plan_as_left
from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError
from geoplan.mix.inputs.read import Inputs, build_region
from geoplan.mix.inputs.region import Region
from geoplan.mix.percentages import percent, round_down_percent
from geoplan.mix.schema import MixStudy
from geoplan.mix.solve.optimiser import Optimiser, StoppedError

Key = tuple[str, ...]

_DIGITS = 3


@dataclass(frozen=True)
class _Change:
    """A key, its value, and the farthest that it is worth moving."""

    key: Key
    now: float | None
    farthest: Any


def explain(
    study: MixStudy,
    inputs: Inputs,
    optimiser: Optimiser,
    solver: Solver,
    customise: Customise | None,
) -> InfeasibleError:
    sentences = ["No plan keeps every rule."]
    remedies: list[str] = []
    if optimiser.scripted.changed_rules:  # the usual advice would be about rules that do not hold
        return no_plan_as_left()
    try:
        if customise and Optimiser(inputs.region, solver, None).has_plan():
            sentences.append("One would without the constraints that the script added.")
        elif customise:
            sentences.append("The constraints that the script added count too.")
        sentences[0], remedies = _what_binds(inputs.region, optimiser)
        for remedy in _Remedies(study, inputs, solver, customise):
            remedies.append(remedy)
    except StoppedError:
        sentences.append("The run was stopped before it had tried every remedy.")
    else:
        if not remedies:
            sentences.append("No one key is enough. Add a technology, or loosen several limits.")
    if remedies:
        lead = "Any one of these gives a plan:" if len(remedies) > 1 else "This gives a plan:"
        sentences.append("\n  ".join([lead, *remedies]))
    return InfeasibleError(" ".join(sentences))


def _what_binds(region: Region, optimiser: Optimiser) -> tuple[str, list[str]]:
    """The limit in numbers, and the levy and the target that would do."""
    deepest, target, levy = optimiser.deepest_cut(region.levy), region.target, region.levy
    needed = None if levy is None else optimiser.least_levy(target)
    remedies = [f"policy.fund_levy = {needed:.5f}"] if needed is not None and needed <= 1 else []
    if deepest is None or target is None:
        return _why_not_the_demand(region, optimiser, needed), remedies
    if deepest >= 0:
        remedies.append(f"policy.co2_reduction = {math.floor(round(deepest * 1e4, 6)) / 1e4:g}")
    start = f"No plan cuts CO2 by {percent(target)}"
    if levy is None:
        return f"{start}. {_reach(deepest, 'the plants allow')}", remedies
    if needed is None:
        unfunded = optimiser.deepest_cut(None) or 0.0
        return f"{start}. No levy is enough. {_reach(unfunded, 'the plants allow')}", remedies
    reach = _reach(deepest, "the fund can pay for")
    return f"{start} with a levy of {percent(levy)}. {reach} The target {_needs(needed)}", remedies


def _reach(deepest: float, limit: str) -> str:
    rise = "" if deepest >= 0 else ", which is a rise"
    return f"The deepest cut that {limit} is {round_down_percent(deepest)}{rise}."


def _needs(levy: float) -> str:
    return f"needs a levy of {percent(levy)}{', more than the bills come to' if levy > 1 else ''}."


def _why_not_the_demand(region: Region, optimiser: Optimiser, needed: float | None) -> str:
    start = f"No plan meets the demand of {region.demand_mw:,g} MW"
    firm = f"{region.firm_mw:,.6g} MW of firm capacity" if region.firm_mw else ""
    if region.levy is not None and (alone := optimiser.least_levy(None)) is not None:
        need = f"The study {_needs(needed)}" if needed else f"With no target it {_needs(alone)}"
        return f"{start}{firm and f' and has {firm}'} with a levy of {percent(region.levy)}. {need}"
    if firm and (most := optimiser.most_firm_mw()) is not None:
        return f"No plan has {firm}: the plants give at most {most:,.6g} MW."
    return f"{start}: the plants can make at most {optimiser.most_generation_mw() or 0:,.6g} MW."


@dataclass(frozen=True)
class _Remedies:
    """The study's other keys that would give a plan. Each value that is offered has been tried."""

    study: MixStudy
    inputs: Inputs
    solver: Solver
    customise: Customise | None

    def __iter__(self) -> Iterator[str]:
        for change in _changes(self.study, self.inputs.region):
            if self._works(change.key, change.farthest):
                value = change.farthest if change.now is None else self._least(change)
                text = str(value).lower() if change.now is None else f"{value:.10g}"
                note = " (no levy is then needed)" if "allow_without_tariff" in change.key else ""
                yield f"{'.'.join(change.key)} = {text}{note}"
        region = self.inputs.region
        for name in self.study.feedstocks:
            if ample := _ample(region, name):
                stock = region.stocks[name]
                more = replace(stock, amounts=stock.amounts + ample)
                if self._has_plan(replace(region, stocks=region.stocks | {name: more})):
                    yield f"more {name} in [supply]"

    def _least(self, change: _Change) -> float:
        """The value nearest the present one that works, by bisection."""
        fails, works = change.now or 0.0, change.farthest
        whole = change.key[-1].endswith("_year")
        while True:
            mean = (fails + works) / 2
            middle = round(mean) if whole else float(f"{round(mean, 6):.{_DIGITS}g}")
            if not min(fails, works) < middle < max(fails, works):
                return float(works)
            fails, works = (fails, middle) if self._works(change.key, middle) else (middle, works)

    def _works(self, key: Key, value: Any) -> bool:
        inputs = self.inputs
        return self._has_plan(
            build_region(_with(self.study, key, value), inputs.standing, inputs.supply)
        )

    def _has_plan(self, region: Region) -> bool:
        try:
            optimiser = Optimiser(region, self.solver, self.customise)
        except KeyError:
            if self.customise is None:
                raise
            return False  # the script names an index that the changed model lacks
        return optimiser.has_plan()


def _changes(study: MixStudy, region: Region) -> Iterator[_Change]:
    """A change for each limit that the study sets, and for each key that eases the fund."""
    policy, paid = study.policy, region.choices.query("band != ''")
    if len(paid) and not policy.allow_without_tariff:
        yield _Change(("policy", "allow_without_tariff"), None, True)
    if len(paid) and policy.fund_levy is not None:
        tariff, price = policy.average_tariff_per_kwh, policy.reference_price_per_kwh
        top = _rounded(2 * paid.tariff_per_kwh.max())
        yield _Change(("policy", "average_tariff_per_kwh"), tariff, max(top, _rounded(10 * tariff)))
        yield _Change(
            ("policy", "reference_price_per_kwh"), tariff if price is None else price, top
        )
        if year := policy.commissioning_year or policy.tariff_year:
            yield _Change(("policy", "commissioning_year"), year, min(year + 30, 2200))
    if region.target is not None and any(
        t.renewable and (t.co2_kt_per_mw_year or t.co2_t_per_mwh)
        for t in study.technologies.values()
    ):
        yield _Change(("policy", "count_renewable_co2"), None, not policy.count_renewable_co2)
    for name, resource in study.resources.items():
        key = "available_mw" if resource.available_t is None else "available_t"
        if (ample := _ample(region, name)) > getattr(resource, key):
            yield _Change(("resources", name, key), getattr(resource, key), ample)
    for name, kind in study.technologies.items():
        if kind.max_new_mw is not None:
            firm_mw = (region.firm_mw or 0.0) / (kind.capacity_credit or math.inf)
            ample = _rounded(
                2 * (study.demand_mw / kind.capacity_factor + firm_mw + kind.min_plant_mw)
            )
            yield _Change(("technologies", name, "max_new_mw"), kind.max_new_mw, ample)
        if kind.min_plant_mw:
            yield _Change(("technologies", name, "min_plant_mw"), kind.min_plant_mw, 0.0)
        if kind.max_plant_mw:
            ample = _rounded(2 * study.demand_mw / kind.capacity_factor)
            yield _Change(("technologies", name, "max_plant_mw"), kind.max_plant_mw, ample)
    if firm := study.firm_capacity:
        if firm.margin:
            yield _Change(("firm_capacity", "margin"), firm.margin, 0.0)
        yield _Change(("firm_capacity", "peak_mw"), firm.peak_mw, study.demand_mw)
    yield _Change(("demand_mw",), study.demand_mw, _rounded(study.demand_mw / 10))


def _ample(region: Region, resource: str) -> float:
    """More of a resource than the whole demand could use."""
    uses = region.choices.resource_use[region.choices.resource == resource]
    return _rounded(2 * region.demand_mw * uses.max()) if len(uses) else 0.0


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _with(table: Any, key: Key, value: Any) -> Any:
    """A copy of a study or of one of its tables, with one key changed."""
    name, *rest = key
    is_section = isinstance(table, BaseModel)
    if rest:
        value = _with(getattr(table, name) if is_section else table[name], tuple(rest), value)
    return table.model_copy(update={name: value}) if is_section else {**table, name: value}
