"""A solution of the programme in the study's own terms: what moves, and at what marginal price."""

from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import SEASON, YEAR, Axes, Index, on, select, where
from geoplan.network.formulation.objective import level, total_cost
from geoplan.network.plan import Design, Operation, Values
from geoplan.network.problem import ENDS, POWER, Connections, Contracts, LegName, Problem
from geoplan.network.program import NetworkProgram, Point, ends_of
from geoplan.network.search.linear import marginal_duals, with_design
from gisdata.geodesy import Flags, Floats

# Below these a solver's value is rounding, not a flow.
_TRACE_T, _TRACE_RATE = 1e-7, 1e-10
_AXES: dict[str, Axes] = {
    **{name: (*ENDS[name], "feedstock") for name in ("direct", "inbound", "onward")},
    **{name: (*ENDS[name], "product") for name in ("transfer", "delivery")},
    "bought": ("supply", "feedstock", "step"),
    "used": ("plant", "commodity"),
    "shortfall": ("market",),
    "supply_stock": ("supply", "feedstock", "step"),
    "depot_stock": ("depot", "feedstock"),
    "site_stock": ("site", "fuel"),
    "product_stock": ("site", "product"),
    **{f"{name}_store": (name,) for name in ("supply", "depot", "site")},
    "product_store": ("site", "product"),
}
_MARKET_LIMITS = [f"{of}_{side}" for of in ("market", "product") for side in ("minimum", "maximum")]


def operation_of(formulation: Formulation, point: Point, prices: dict[str, Values]) -> Operation:
    model, problem = formulation.model, formulation.problem
    return Operation(
        total_cost(model, problem) @ point.values,
        level(model, problem, "revenue") @ point.values,
        _emissions(formulation, point.values),
        amounts_in(formulation, point),
        prices,
    )


def whole_design(formulation: Formulation, program: NetworkProgram, point: Point) -> Floats:
    """A solution's integer variables and its plants' growth. All other values are NaN."""
    design, growth = (
        np.where(program.base.integer, point.values.round(), np.nan),
        formulation.choices.growth,
    )
    design[growth.column] = point.values[growth.column]
    return design


def amounts_in(formulation: Formulation, point: Point) -> dict[str, Values]:
    flows, none = formulation.flows, np.zeros(0, np.intp)
    found = {
        name: [(dict.fromkeys((*SEASON, *axes), none), np.zeros(0))] for name, axes in _AXES.items()
    }

    def add(name: str, at: Index, amounts: Floats) -> None:
        used = amounts > (_TRACE_RATE if "market" in at else _TRACE_T)
        found[name].append((select(at, used), amounts[used]))

    for transport in flows.network.transports:
        links = flows.links[transport.name]
        own, tails, heads = ends_of(links.blocks, point.links)
        add(transport.leg, links.at(tails, heads), point.flows[own])
    variables = [("used", flows.used), ("shortfall", flows.shortfall)]
    variables += [("bought", terms) for terms in flows.bought]
    for name, terms in variables + [(f"{name}_stock", one) for name, one in flows.stock.items()]:
        add(name, terms.at, terms.coefficient * point.values[terms.column])
    for family in formulation.model.variables:
        if (name := family.name.removesuffix("_t")).endswith("_store"):
            at = family.at | {"season": np.zeros_like(family.numbers)}
            add(name, at, point.values[family.numbers])
    return {
        name: Values(
            {axis: np.concatenate([at[axis] for at, _ in parts]) for axis in parts[0][0]},
            np.concatenate([amounts for _, amounts in parts]),
        )
        for name, parts in found.items()
    }


def without_idle(problem: Problem, design: Design, amounts: dict[str, Values]) -> Design:
    """The design less what has no use yet, or for an existing plant no use any more."""
    given, plants, old_sites = Design.given(problem), problem.plants, problem.sites.existing

    def used(like: Flags, **names: str) -> Flags:
        flags = np.zeros_like(like)
        for name, axis in names.items():
            flags[amounts[name].at["phase"], amounts[name].at[axis]] = True
        return flags

    def since(flags: Flags) -> Flags:
        return np.asarray(np.logical_or.accumulate(flags))

    fed = used(design.sites, direct="site", onward="site", transfer="to_site")
    # To shut a plant that costs nothing would be no advice.
    fed[:, plants.site[plants.existing & ~plants.operating_cost.any(axis=(0, 1))]] = True
    sites = (np.where(old_sites, since(fed[::-1])[::-1], since(fed)) & design.sites) | given.sites
    running, has_one = (
        since(used(design.plants, used="plant")) & design.plants,
        np.zeros_like(sites),
    )
    np.logical_or.at(has_one.T, plants.site, running.T)
    # An open site holds a plant, even an idle one.
    idle = since(design.plants & (sites & ~has_one)[:, plants.site])
    return replace(
        design,
        sites=sites,
        plants=np.where(plants.existing, sites[:, plants.site], (running | idle) & design.plants),
        depots=(since(used(design.depots, inbound="depot")) & design.depots) | given.depots,
        connections=since(
            _in_use(problem.connections, design.connections, amounts, "transfer", "delivery")
        ),
        contracts=used_contracts(problem, design, amounts),
    ).leaving("growth")


def used_contracts(problem: Problem, design: Design, amounts: dict[str, Values]) -> Flags:
    """A contract costs nothing, so the search may sign some that it never uses."""
    return _in_use(problem.contracts, design.contracts, amounts, "direct", "inbound")


def _in_use(
    links: Connections | Contracts, chosen: Flags, amounts: dict[str, Values], *legs: LegName
) -> Flags:  # phase, link
    """Which of the chosen links carry something in each phase."""
    phase, link = np.nonzero(chosen)
    used = np.zeros_like(chosen)
    for leg in legs if len(link) else ():
        axes = [axis for axis in _AXES[leg] if hasattr(links, axis)]
        carried = set(zip(*(a.tolist() for a in on(amounts[leg].at, "phase", *axes)), strict=True))
        own = zip(
            phase.tolist(), *(getattr(links, axis)[link].tolist() for axis in axes), strict=True
        )
        used[phase, link] |= np.array([key in carried for key in own])
    return used


def trim_field_stock(formulation: Formulation, point: Point) -> Point:
    """Where it is free, the solver may store at a supply point what nobody will fetch."""
    problem, flows, values = formulation.problem, formulation.flows, point.values.copy()
    if not (stock := flows.stock["supply"]):
        return point
    axes, periods, supply = (
        ("season", *YEAR, "feedstock", "supply", "step"),
        problem.periods,
        problem.supply,
    )
    lacking = -problem.feedstocks.harvest.T[:, None, None, :, None, None] * supply.tonnes
    for bought in flows.bought:
        np.add.at(lacking, on(bought.at, *axes), values[bought.column])
    needed, seasons = np.zeros_like(lacking), len(lacking)
    for season in [*range(seasons - 1, -1, -1)] * 2:
        kept = (1 - supply.storage.loss_per_month[:, None]) ** periods.season_months[season]
        needed[season - 1] = np.maximum(lacking[season] + needed[season], 0) / np.maximum(
            kept, 1e-12
        )
    values[stock.column] = np.minimum(values[stock.column], needed[on(stock.at, *axes)])
    return replace(point, values=values)


def _emissions(formulation: Formulation, values: Floats) -> Floats:
    emitted = np.zeros(formulation.problem.periods.weight.shape)
    for terms in formulation.model.accounts["co2"]:
        np.add.at(
            emitted, (terms["future"], terms["phase"]), terms.coefficient * values[terms.column]
        )
    return emitted


def marginal_prices(
    formulation: Formulation,
    program: NetworkProgram,
    point: Point,
    weights: Floats,
    solver: Solver | None,
) -> dict[str, Values]:
    """The point solves `program`, in which the futures have these weights.

    If the point has no duals, every price is NaN.
    """
    model, problem = formulation.model, formulation.problem
    is_known = point.duals is not None
    if not is_known:
        point, solver = replace(point, duals=np.zeros(model.rows)), None
    periods, markets, collect_share = problem.periods, problem.markets, problem.supply.collect_share
    weight, design = (
        np.outer(weights, periods.phase_weight),
        whole_design(formulation, program, point),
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
                rise[family.numbers] = collect_share.ravel() * rise.sum() / weight.size
        return marginal_duals(part, point, rise, solver) if part and solver else point.duals

    def table(duals: Floats, axes: Axes, *names: str) -> Floats:
        """The sum of these constraints' duals, in the money of each future and phase."""
        total = np.zeros([model.sizes[axis] for axis in axes])
        for family in formulation.constraints(*names):
            at = {"product": POWER, "step": 0} | family.at
            total[tuple(at[axis] for axis in axes)] += (
                duals[family.numbers] / weight[at["future"], at["phase"]]
            )
        return total

    def dual(axes: Axes, *names: str) -> Floats:
        return table(duals_of(*names), axes, *names)

    assert point.duals is not None
    units = np.outer(periods.season_share, problem.units_per_rate)
    of_supply, of_markets = duals_of("supply_limit"), duals_of(*_MARKET_LIMITS)
    duty = (collect_share * table(of_supply, YEAR, "least_collection"))[:, :, None, None, None]
    carbon = (problem.carbon.price_per_t - table(of_markets, YEAR, "carbon_cap"))[:, :, None, None]
    at_markets = table(of_markets, (*SEASON, "market"), *_MARKET_LIMITS) / units[:, markets.product]
    tables = {
        ("supply", "supply", "feedstock"): (
            0.0
            - table(of_supply, (*SEASON, "supply", "feedstock", "step"), "supply_limit")[..., 0]
            - duty
        ),
        ("product", "site", "product"): (
            dual((*SEASON, "site", "product"), "power_balance", "product_balance") / units[:, None]
        ),
        ("market", "market"): at_markets
        + markets.price
        + carbon * markets.avoided_co2_t[:, :, None],
        ("intake", "site"): 0.0 - dual((*YEAR, "site"), "site_intake"),
        ("carbon",): 0.0 - dual(YEAR, "carbon_cap"),
    }
    prices = {}
    for (name, *axes), values in tables.items():
        values = values if is_known else np.full(values.shape, np.nan)
        given = values != 0
        prices[name] = Values(
            where(given, *SEASON[: values.ndim - len(axes)], *axes), values[given]
        )
    return prices
