"""Running a given design: its least-cost flows, their marginal prices, and its headroom."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from geoplan.core.model import Customise
from geoplan.core.solver import Solver
from geoplan.network.arcs import Arcs, all_arcs, near_arcs
from geoplan.network.flows import Indexed, Layout
from geoplan.network.model import add_goal, build_model
from geoplan.network.problem import ONE_FUTURE, Design, Flows, Goal, Network, Operation, Prices
from gisdata.geodesy import Floats

# Below these a solver's value is rounding, not a flow.
TRACE_T, TRACE_MW = 1e-7, 1e-10
_FEW_ARCS = 2_000


def operate(network: Network, design: Design, solver: Solver) -> Operation | None:
    """The least-cost flows, or None if the design cannot keep the rules.

    It starts from the near arcs and adds those that the prices show would pay, until none would.
    """
    every = all_arcs(network, design)
    arcs = every if len(every) <= _FEW_ARCS else near_arcs(network, design, design, depth=3)
    while True:
        model, layouts = build_model([network], design, [arcs], fixed=design)
        add_goal(model, layouts, ONE_FUTURE)
        outcome = solver.solve(model, finish=True, options={"presolve": "off"})
        if outcome.objective is None:
            if len(arcs) == len(every):
                return None
            arcs = every
            continue
        operation = _read(layouts[0], network, outcome.duals)
        wider = _with_paying_arcs(arcs, every, network, design, operation.prices)
        if len(wider) == len(arcs):
            return operation
        arcs = wider


def operate_customised(
    futures: Sequence[Network], design: Design, solver: Solver, customise: Customise
) -> list[Operation] | None:
    """The same in the whole model, where a script's constraints find every variable."""
    scope = futures[0].everything() | design
    arcs = [all_arcs(future, scope) for future in futures]
    model, layouts = build_model(futures, scope, arcs, fixed=design)
    add_goal(model, layouts, Goal(np.ones(len(futures))))
    customise(model)
    outcome = solver.solve(model, finish=True)
    if outcome.objective is None:
        return None
    return [_read(*pair, outcome.duals) for pair in zip(layouts, futures, strict=True)]


def headroom(network: Network, design: Design, solver: Solver) -> float | None:
    """The greatest multiple of the network's demand that the design can serve in full."""
    if not network.min_mw.any():
        return None
    firm = replace(network, shortfall_per_mw=np.full_like(network.min_mw, np.inf), future=None)
    model, _ = build_model([firm], design, [all_arcs(firm, design)], fixed=design)
    model.demand_factor.unfix()
    model.objective = pyo.Objective(expr=model.demand_factor, sense=pyo.maximize)
    return solver.solve(model, finish=True).objective


def _with_paying_arcs(
    arcs: Arcs, every: Arcs, network: Network, design: Design, prices: Prices
) -> Arcs:
    at_source = (network.price_per_t - prices.supply_per_t - prices.collect_per_t)[:, :, None]
    at_site = (prices.fuel_per_t + prices.intake_per_t)[:, None, design.sites]
    at_depot = (
        prices.depot_stock_per_t * network.mass_share
        + prices.depot_intake_per_t
        - network.treatment_per_t
    )[:, None, design.depots]
    direct = at_source + network.haul_per_t[:, :, design.sites] < at_site - 1e-7
    inbound = at_source + network.inbound_per_t[:, :, design.depots] < at_depot - 1e-7
    return replace(
        arcs,
        direct=arcs.direct | (direct & every.direct),
        inbound=arcs.inbound | (inbound & every.inbound),
    )


def _read(layout: Layout, network: Network, duals: dict[Any, float]) -> Operation:
    sites, options, markets = len(network.sites.ids), network.options, len(network.market_ids)
    fuel_mw = _spread(layout.fuel, (sites, len(options), len(network.feedstocks)))
    return Operation(
        cost=float(pyo.value(layout.block.total_cost)),
        direct=_flows(layout.direct),
        inbound=_flows(layout.inbound),
        onward=_flows(layout.onward),
        fuel_mw=fuel_mw,
        output_mw=fuel_mw.sum(axis=2) * options.efficiency,
        delivery_mw=_spread(layout.lines, (sites, markets)),
        shortfall_mw=_spread(layout.shortfall, (markets,)),
        prices=_prices(layout.block, network, duals),
    )


def _flows(leg: Indexed) -> Flows:
    tonnes = leg.values()
    used = tonnes > TRACE_T
    feedstock, origin, destination = (axis[used] for axis in leg.axes)
    return Flows(feedstock, origin, destination, tonnes[used])


def _spread(variable: Indexed, shape: tuple[int, ...]) -> Floats:
    power, values = np.zeros(shape), variable.values()
    power[variable.axes] = np.where(values > TRACE_MW, values, 0)
    return power


def _prices(block: Any, network: Network, duals: dict[Any, float]) -> Prices:
    def of(rule: str, keys: Sequence[Any]) -> Floats:
        # A script's own integer variables leave the model without duals.
        rows = dict(getattr(block, rule, {}).items())
        return np.array([duals.get(rows[key], np.nan) if key in rows else 0.0 for key in keys])

    def by_feedstock(rule: str, ids: list[str]) -> Floats:
        keys = [(name, feedstock) for feedstock in network.feedstocks for name in ids]
        return of(rule, keys).reshape(len(network.feedstocks), len(ids))

    sites, depots, markets = network.sites.ids, network.depots.ids, network.market_ids
    return Prices(
        supply_per_t=by_feedstock("supply_limit", network.supply_ids),
        collect_per_t=float(of("least_collection", [None])[0]),
        fuel_per_t=by_feedstock("fuel_balance", sites),
        intake_per_t=of("site_intake", sites),
        depot_stock_per_t=by_feedstock("depot_balance", depots),
        depot_intake_per_t=of("depot_intake", depots),
        site_per_mw=of("power_balance", sites),
        market_per_mw=of("market_minimum", markets) + of("market_maximum", markets),
    )
