"""The recommended plant in a comparison: its units, and its net cost in another study."""

from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from geoplan.chp.formulation.fuzzy import add_real_flow
from geoplan.chp.formulation.superstructure import build
from geoplan.chp.inputs.catalogue import Catalogue, greatest_flow, rate
from geoplan.chp.inputs.read import read
from geoplan.chp.results.summary import OVERALL
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Equipment
from geoplan.chp.solve.dispatch import Dispatcher, solve_with
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.core.designs import (
    ChosenDesign,
    DesignHook,
    Facility,
    NetCost,
    placed_rows,
    proven_gap,
)
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.core.stored import StoredResult, open_result
from geoplan.core.story import joined
from geoplan.errors import InfeasibleError

_ROUNDING = 1e-7


def _describe(result: Result) -> ChosenDesign:
    summary, recommended = result.summary, result.summary["recommended"]
    site = next(iter(placed_rows(result, "plant")), {})
    facilities = [
        Facility(
            site_id=site.get("id", "Plant"),
            site_label=site.get("label"),
            technology=row["unit"],
            capacity=row["capacity"],
            capacity_unit=row.get("flow_unit", ""),
            place=site.get("place"),
        )
        for row in placed_rows(result, "designs")
        if row["design"] == recommended["design"]
    ]
    if summary["method"] == "fuzzy":
        cost = NetCost(recommended["total_cost"])
        return ChosenDesign(facilities=facilities, net_cost=cost, gap=None)
    if summary["method"] == "profit":
        cost, gap = NetCost(-recommended["profit"]), proven_gap(summary, recommended["profit"])
        return ChosenDesign(facilities=facilities, net_cost=cost, gap=gap)
    overall = summary["best_overall"]
    profits, regrets = overall["profit_by_demand"], overall["regret_by_demand"]
    # The published accounting recommends a design without running its own equipment.
    is_dispatched = recommended["design"] == OVERALL
    return ChosenDesign(
        facilities=facilities,
        net_cost=_mean_over_demands(profits) if is_dispatched else None,
        gap=proven_gap(summary, overall["max_regret"]) if is_dispatched else None,
        best_by_case={kw: -(profit + regrets[kw]) for kw, profit in profits.items()},
    )


def _mean_over_demands(profits: Mapping[str, float]) -> NetCost:
    costs = {kw: -profit for kw, profit in profits.items()}
    return NetCost(fmean(costs.values()), "the demands" * (len(costs) > 1), costs)


def _hold(study: ChpStudy, monitor: Monitor) -> Callable[[Path], NetCost]:
    catalogue = read(study, monitor).catalogue

    def net_cost(folder: Path) -> NetCost:
        stored = open_result(folder, key="design", kind="chp")
        recommended = (stored.summary or {})["recommended"]
        equipment = _equipment(stored, recommended["design"], catalogue)
        optimiser = Optimiser(catalogue, Solver(study.solver, monitor), None, study.method)
        if study.method == "fuzzy":
            return _at_its_own_output(study, optimiser, equipment, recommended["delivered_kw"])
        if study.method == "profit":
            return _at_its_best_demand(study, optimiser, equipment)
        if not (runs := Dispatcher(optimiser, study.demands_kw, study.tariff_scale).run(equipment)):
            raise _no_operation(optimiser, "meet the demands that must be met in full")
        return _mean_over_demands({f"{run.demand_kw:.10g}": run.profit for run in runs})

    return net_cost


def _equipment(stored: StoredResult, design: str, catalogue: Catalogue) -> Equipment:
    units, capacity = stored.table("designs").fillna({"flow_unit": ""}), {}
    for row in units[units["design"] == design].to_dict("records"):
        name, size, measure = row["unit"], row["capacity"], row["flow_unit"]
        if name not in catalogue.units:
            raise InfeasibleError(f"The design has the unit {name}, which this scenario lacks.")
        unit, has = (
            catalogue.units[name],
            f"The design's {name} takes {size:,.6g} {measure}".strip(),
        )
        if measure != catalogue.flow_unit(name):
            raise InfeasibleError(f"{has}, and this scenario measures its flow in another unit.")
        if size > greatest_flow(unit) * (1 + _ROUNDING) or unit.max_flow == 0:
            raise InfeasibleError(f"{has}, and this scenario's max_flow is {unit.max_flow:,.6g}.")
        if size < unit.min_flow * (1 - _ROUNDING):
            raise InfeasibleError(f"{has}, and this scenario's min_flow is {unit.min_flow:,.6g}.")
        capacity[name] = max(size, unit.min_flow)
    flows = stored.table("flows")
    ratings = flows[(flows["design"] == design) & (flows["role"] == "rating")].to_dict("records")
    rating = {(row["unit"], row["commodity"]): row["flow"] for row in ratings}
    for name, made in catalogue.rated:
        # Where the design's own study put no price on a rating, it is that of its best feed.
        if name in capacity and (name, made) not in rating:
            unit = catalogue.units[name]
            best = max(rate(unit.outputs, made, feed) for feed in unit.inputs)
            rating[name, made] = max(best * capacity[name] + unit.part_load.get(made, 0.0), 0.0)
    return Equipment(capacity=capacity, rating=rating)


def _at_its_best_demand(study: ChpStudy, optimiser: Optimiser, equipment: Equipment) -> NetCost:
    """As the profit method does, it delivers one of the demands in full."""
    profits = []
    for demand_kw in study.demands_kw:
        model = build(optimiser.catalogue, "dispatch", [demand_kw], study.tariff_scale)
        operation = model.operation[demand_kw]
        operation.delivered_kw[POWER].setlb(demand_kw)
        if solve_with(optimiser, model, operation.profit, equipment):
            profits.append(optimiser.read(model, demand_kw, equipment).profit)
    if not profits:
        demands = joined([f"{kw:,.10g}" for kw in study.demands_kw]).replace(" and ", " or ")
        others = " and meet the other demands" * bool(set(optimiser.catalogue.required) - {POWER})
        raise _no_operation(optimiser, f"deliver {demands} kW of power{others}")
    return NetCost(-max(profits))


def _at_its_own_output(
    study: ChpStudy, optimiser: Optimiser, equipment: Equipment, delivered_kw: Mapping[str, Any]
) -> NetCost:
    """The fuzzy method has no revenue. So the design delivers what it was chosen to deliver.

    That is raised to the study's base, or cut to its demand, where it lies beyond them.
    """
    catalogue, own_kw = optimiser.catalogue, delivered_kw[POWER]
    demand_kw = next((kw for kw in study.demands_kw if kw >= own_kw), study.demands_kw[-1])
    model = build(catalogue, "dispatch", [demand_kw], meet_demands=False)
    add_real_flow(model, catalogue, demand_kw, study.reliability.min_load)
    operation = model.operation[demand_kw]
    for name, most_kw in catalogue.demand_kw(demand_kw).items():
        least_kw = max(delivered_kw.get(name, 0.0), catalogue.energies[name].base_kw)
        operation.delivered_kw[name].setlb(min(least_kw, most_kw) * (1 - _ROUNDING))
    if not solve_with(optimiser, model, -operation.total_cost, equipment):
        raise _no_operation(optimiser, "deliver what it was chosen for, with every unit running")
    return NetCost(optimiser.read(model, demand_kw, equipment).total_cost)


def _no_operation(optimiser: Optimiser, duty: str) -> InfeasibleError:
    if optimiser.cut_short:
        optimiser.solver.give_up()
    return InfeasibleError(f"With its units and this scenario's fuel, the design cannot {duty}.")


DESIGNS = DesignHook(
    describe=_describe,
    hold=_hold,
    map_layers=("plant",),
    meaning=(
        "The net cost is the yearly cost of the recommended design, with the annuity of the "
        "capital, less any revenue that the method counts. A design is the units and their sizes. "
        "When it is run in another scenario, the fuels and the flows are chosen anew."
    ),
)
