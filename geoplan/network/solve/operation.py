"""A solution of the programme in the study's own terms: what moves, and at what marginal price."""

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import SEASON, YEAR, Axes, Index, select, where
from geoplan.network.formulation.objective import level, total_cost
from geoplan.network.plan import Design, Operation, Values
from geoplan.network.problem import POWER, Problem
from geoplan.network.program import NetworkProgram, Point, ends_of
from geoplan.network.search.linear import marginal_duals, with_design
from gisdata.geodesy import Flags, Floats

# Below these a solver's value is rounding, not a flow.
_TRACE_T, _TRACE_RATE = 1e-7, 1e-10
_AMOUNTS = {
    "flow_t": "direct",
    "to_depot_t": "inbound",
    "from_depot_t": "onward",
    "delivery_mw": "delivered",
    "product_flow": "delivered",
}
_MARKET_LIMITS = [f"{of}_{side}" for of in ("market", "product") for side in ("minimum", "maximum")]


def operation_of(
    formulation: Formulation,
    program: NetworkProgram,
    point: Point,
    weights: Floats,
    solver: Solver | None,
    *,
    trim: bool,
) -> Operation:
    """The point solves `program`, in which the futures have these weights."""
    model, problem = formulation.model, formulation.problem
    prices, values = _prices(formulation, program, point, weights, solver), point.values.copy()
    if trim:
        _trim_field_stock(formulation, values)
    return Operation(
        total_cost(model, problem) @ values,
        level(model, problem, "revenue") @ values,
        _emissions(formulation, values),
        amounts_in(formulation, Point(values, point.links, point.flows)),
        prices,
    )


def amounts_in(formulation: Formulation, point: Point) -> dict[str, Values]:
    flows, found = formulation.flows, dict[str, list[tuple[Index, Floats]]]()

    def add(name: str, axes: Axes, at: Index, amounts: Floats) -> None:
        used = amounts > (_TRACE_RATE if "market" in axes else _TRACE_T)
        index = {axis: at[axis] for axis in (*SEASON, *axes) if axis != "product"}
        found.setdefault(name, []).append((select(index, used), amounts[used]))

    for links in flows.links.values():
        own, tails, heads = ends_of(links.blocks, point.links)
        add(_AMOUNTS[links.name], links.axes, links.at(tails, heads), point.flows[own])
    variables = [
        ("burnt", ("plant", "fuel"), flows.burnt),
        ("shortfall", ("market",), flows.shortfall),
    ]
    variables += [
        (f"{s.node}_stock", (s.node, s.goods), flows.stock[s.node]) for s in flows.network.stores
    ]
    for name, axes, terms in variables:
        add(name, axes, terms.at, terms.coefficient * point.values[terms.column])
    return {
        name: Values(
            {axis: np.concatenate([at[axis] for at, _ in parts]) for axis in parts[0][0]},
            np.concatenate([amounts for _, amounts in parts]),
        )
        for name, parts in found.items()
    }


def without_idle(problem: Problem, design: Design, amounts: dict[str, Values]) -> Design:
    """The design less what has no use yet."""
    given = Design.given(problem)

    def used(like: Flags, axis: str, *names: str) -> Flags:
        flags = np.zeros_like(like)
        for name in names:
            flags[amounts[name].at["phase"], amounts[name].at[axis]] = True
        return np.logical_or.accumulate(flags) & like

    sites = used(design.sites, "site", "direct", "onward") | given.sites
    plants, running = used(design.plants, "plant", "burnt"), np.zeros_like(sites)
    np.logical_or.at(running.T, problem.plants.site, plants.T)
    # An open site holds a plant, even an idle one.
    idle = np.logical_or.accumulate(design.plants & (sites & ~running)[:, problem.plants.site])
    depots = used(design.depots, "depot", "inbound") | given.depots
    return Design(sites, (plants | idle) & design.plants, depots)


def _trim_field_stock(formulation: Formulation, values: Floats) -> None:
    """Where it is free, the solver may store at a supply point what nobody will fetch."""
    problem, flows, stock = (
        formulation.problem,
        formulation.flows,
        formulation.flows.stock["supply"],
    )
    if not stock:
        return
    axes, periods, supply = (
        ("season", *YEAR, "feedstock", "supply"),
        problem.periods,
        problem.supply,
    )
    harvest = problem.feedstocks.harvest.T[:, None, None, :, None] * supply.tonnes
    lacking = -harvest * periods.supply_scale[:, :, None, None]
    for hauls in flows.leaving("supply"):
        np.add.at(lacking, tuple(hauls[axis] for axis in axes), values[hauls.column])
    needed, seasons = np.zeros_like(lacking), len(lacking)
    for season in [*range(seasons - 1, -1, -1)] * 2:
        kept = np.maximum(
            (1 - supply.storage.loss_per_month) ** periods.season_months[season], 1e-12
        )
        needed[season - 1] = np.maximum(lacking[season] + needed[season], 0) / kept
    least = needed[tuple(stock[axis] for axis in axes)]
    values[stock.column] = np.minimum(values[stock.column], least)


def _emissions(formulation: Formulation, values: Floats) -> Floats:
    emitted = np.zeros(formulation.problem.periods.weight.shape)
    for terms in formulation.model.accounts["co2"]:
        np.add.at(
            emitted, (terms["future"], terms["phase"]), terms.coefficient * values[terms.column]
        )
    return emitted


def _prices(
    formulation: Formulation,
    program: NetworkProgram,
    point: Point,
    weights: Floats,
    solver: Solver | None,
) -> dict[str, Values]:
    model, problem = formulation.model, formulation.problem
    periods, markets = problem.periods, problem.markets
    weight, design = (
        np.outer(weights, periods.phase_weight),
        np.where(program.base.integer, point.values.round(), np.nan),
    )
    part = with_design(program, design) if solver and not solver.stopped else None

    def duals_of(*names: str) -> Floats:
        """Those for a rise in these constraints' limits."""
        assert point.duals is not None
        rise = np.zeros(len(point.duals))
        for family in formulation.constraints(*names):
            rise[family.numbers] = 1
        if "supply_limit" in names:  # more supply brings more that must be collected
            for family in formulation.constraints("least_collection"):
                rise[family.numbers] = problem.collect_share * rise.sum() / weight.size
        return marginal_duals(part, point, rise, solver) if part and solver else point.duals

    def table(duals: Floats, axes: Axes, *names: str) -> Floats:
        """The sum of these constraints' duals, in the money of each future and phase."""
        total = np.zeros([model.sizes[axis] for axis in axes])
        for family in formulation.constraints(*names):
            at = {"product": POWER} | family.at
            total[tuple(at[axis] for axis in axes)] += (
                duals[family.numbers] / weight[at["future"], at["phase"]]
            )
        return total

    def dual(axes: Axes, *names: str) -> Floats:
        return table(duals_of(*names), axes, *names)

    assert point.duals is not None
    units = np.outer(periods.season_share, problem.units_per_rate)
    of_supply, of_markets = duals_of("supply_limit"), duals_of(*_MARKET_LIMITS)
    duty = (
        problem.collect_share * table(of_supply, YEAR, "least_collection")[:, :, None, None, None]
    )
    carbon = problem.carbon.price_per_t - table(of_markets, YEAR, "carbon_cap")[:, :, None, None]
    at_markets = table(of_markets, (*SEASON, "market"), *_MARKET_LIMITS) / units[:, markets.product]
    tables = {
        ("supply", "supply", "feedstock"): (
            0.0 - table(of_supply, (*SEASON, "supply", "feedstock"), "supply_limit") - duty
        ),
        ("product", "site", "product"): (
            dual((*SEASON, "site", "product"), "power_balance", "product_balance") / units[:, None]
        ),
        ("market", "market"): at_markets + markets.price + carbon * markets.avoided_co2_t,
        ("intake", "site"): 0.0 - dual((*YEAR, "site"), "site_intake"),
        ("carbon",): 0.0 - dual(YEAR, "carbon_cap"),
    }
    prices = {}
    for (name, *axes), values in tables.items():
        given = values != 0
        prices[name] = Values(
            where(given, *SEASON[: values.ndim - len(axes)], *axes), values[given]
        )
    return prices
