"""The network model in Pyomo: how biomass and power flow in one future."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from geoplan.network.arcs import Arcs
from geoplan.network.problem import Design, Network, Places
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Indexed:
    """The members of a Pyomo variable, and each one's position on the problem's axes."""

    members: list[Any]
    axes: tuple[Ints, ...]

    def values(self) -> Floats:
        return np.array([member.value for member in self.members], dtype=float)

    def sums(self, *axes: int, weights: Floats | None = None) -> dict[tuple[int, ...], Any]:
        """The weighted sum of the members that share a position on the given axes."""
        terms = self.members if weights is None else _terms(weights, self.members)
        groups: dict[tuple[int, ...], list[Any]] = {}
        positions = zip(*(self.axes[axis].tolist() for axis in axes), strict=True)
        for position, term in zip(positions, terms, strict=True):
            groups.setdefault(position, []).append(term)
        return {position: LinearExpression(group) for position, group in groups.items()}


@dataclass(frozen=True)
class Layout:
    """One future's block of the model, and its variables."""

    block: Any
    direct: Indexed  # F, I, J
    inbound: Indexed  # F, I, D
    onward: Indexed  # F, D, J
    fuel: Indexed  # J, O, F
    lines: Indexed  # J, M
    shortfall: Indexed  # M


def _terms(weights: Floats, variables: Iterable[Any]) -> list[Any]:
    return [MonomialTermExpression(term) for term in zip(weights.tolist(), variables, strict=True)]


def weighted_sum(weights: Floats, variables: Iterable[Any]) -> Any:
    return LinearExpression(_terms(weights, variables))


def add_flows(
    block: Any, model: Any, network: Network, scope: Design, arcs: Arcs, tied: Arcs | None
) -> Layout:
    layout = _add_variables(block, network, scope, arcs)
    # A variable, so that the search for headroom can set it free.
    block.demand_factor = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    block.demand_factor.fix()
    _add_supply_rules(layout, network)
    _add_depot_rules(layout, model, network)
    _add_site_rules(layout, model, network)
    if network.options:
        _add_plant_rules(layout, model, network)
        _add_market_rules(layout, network)
    if tied is not None:
        _add_ties(layout, model, network, arcs, tied)
    block.total_cost = pyo.Expression(expr=model.fixed_cost + _running_cost(layout, network))
    return layout


def _add_variables(block: Any, network: Network, scope: Design, arcs: Arcs) -> Layout:
    supply, feedstocks, markets = network.supply_ids, network.feedstocks, network.market_ids
    sites, depots, options = network.sites.ids, network.depots.ids, network.options
    site_at, depot_at = np.flatnonzero(scope.sites), np.flatnonzero(scope.depots)

    def variable(name: str, axes: tuple[Ints, ...], key: Callable[..., Any]) -> Indexed:
        keys = list(map(key, *(axis.tolist() for axis in axes)))
        block.add_component(name, pyo.Var(keys, domain=pyo.NonNegativeReals))
        return Indexed(list(block.component(name).values()), axes)

    f, i, j = np.nonzero(arcs.direct)
    direct = variable(
        "flow_t", (f, i, site_at[j]), lambda f, i, j: (supply[i], sites[j], feedstocks[f])
    )
    f, i, d = np.nonzero(arcs.inbound)
    inbound = variable(
        "to_depot_t", (f, i, depot_at[d]), lambda f, i, d: (supply[i], depots[d], feedstocks[f])
    )
    f, d, j = np.nonzero(arcs.onward)
    onward = variable(
        "from_depot_t",
        (f, depot_at[d], site_at[j]),
        lambda f, d, j: (depots[d], sites[j], feedstocks[f]),
    )
    fuel = variable(
        "fuel_mw",
        np.nonzero(scope.plants[:, :, None] & options.accepts),
        lambda j, o, f: (sites[j], *options.names[o], feedstocks[f]),
    )
    j, m = np.nonzero(arcs.lines)
    lines = variable("delivery_mw", (site_at[j], m), lambda j, m: (sites[j], markets[m]))
    shortfall = variable(
        "shortfall_mw", np.nonzero(np.isfinite(network.shortfall_per_mw)), lambda m: markets[m]
    )
    return Layout(block, direct, inbound, onward, fuel, lines, shortfall)


def _add_rule(block: Any, name: str, rows: dict[Any, Any]) -> None:
    """A constraint with a row for each name. A row without variables is just true or false."""
    settled = {True: pyo.Constraint.Skip, False: pyo.Constraint.Infeasible}
    rows = {key: settled[row] if isinstance(row, bool) else row for key, row in rows.items()}
    block.add_component(name, pyo.Constraint(list(rows), rule=rows))


def _add_supply_rules(layout: Layout, network: Network) -> None:
    direct, inbound = layout.direct.sums(0, 1), layout.inbound.sums(0, 1)
    everything = network.collect_share == 1
    rows = {}
    for f, i in np.argwhere(network.tonnes > 0).tolist():
        shipped, offered = (
            direct.get((f, i), 0) + inbound.get((f, i), 0),
            network.tonnes[f, i].item(),
        )
        key = network.supply_ids[i], network.feedstocks[f]
        rows[key] = shipped == offered if everything else shipped <= offered
    _add_rule(layout.block, "supply_limit", rows)
    if network.collect_share and not everything:
        collected = LinearExpression(layout.direct.members + layout.inbound.members)
        layout.block.least_collection = pyo.Constraint(expr=collected >= network.collect_t)


def _intake_rows(
    intake: dict[Any, Any], places: Places, opened: Any, most_t: float
) -> dict[str, Any]:
    rows = {}
    for (index,), tonnes in intake.items():
        name, limit_t = places.ids[index], float(places.max_intake_t[index])
        # A stand-in for no limit must never bind, or it would take a share of the prices.
        rows[name] = (
            tonnes <= min(limit_t, most_t * (2 if opened[name].fixed else 1)) * opened[name]
        )
    return rows


def _merged(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return {key: first.get(key, 0) + second.get(key, 0) for key in first | second}


def _add_depot_rules(layout: Layout, model: Any, network: Network) -> None:
    arriving, leaving = layout.inbound.sums(0, 2), layout.onward.sums(0, 1)
    rows: dict[Any, Any] = {
        (network.depots.ids[d], network.feedstocks[f]): (
            network.mass_share * arriving.get((f, d), 0) - leaving.get((f, d), 0) == 0
        )
        for f, d in arriving | leaving
    }
    _add_rule(layout.block, "depot_balance", rows)
    most_t = float(network.tonnes.sum())
    rows = _intake_rows(layout.inbound.sums(2), network.depots, model.depot_open, most_t)
    _add_rule(layout.block, "depot_intake", rows)


def _add_site_rules(layout: Layout, model: Any, network: Network) -> None:
    intake = _merged(layout.direct.sums(2), layout.onward.sums(2))
    if network.options:  # the plants' capacity already keeps a shut site empty
        limited = np.isfinite(network.sites.max_intake_t)
        intake = {position: tonnes for position, tonnes in intake.items() if limited[position]}
    rows = _intake_rows(intake, network.sites, model.site_open, float(network.tonnes.sum()))
    _add_rule(layout.block, "site_intake", rows)


def _add_plant_rules(layout: Layout, model: Any, network: Network) -> None:
    block, options, sites = layout.block, network.options, network.sites.ids
    # Balances are in tonnes as supplied, so that their duals are prices of a tonne.
    treated = np.full(len(layout.onward.members), network.energy_share / network.mass_share)
    arriving = _merged(layout.direct.sums(0, 2), layout.onward.sums(0, 2, weights=treated))
    _, option, feedstock = layout.fuel.axes
    burnt = layout.fuel.sums(2, 0, weights=network.hours / network.mwh_per_t[feedstock])
    rows: dict[Any, Any] = {
        (sites[j], network.feedstocks[f]): arriving.get((f, j), 0) - burnt.get((f, j), 0) == 0
        for f, j in arriving | burnt
    }
    _add_rule(block, "fuel_balance", rows)

    outputs = layout.fuel.sums(0, 1, weights=options.efficiency[option])
    named = {(sites[j], *options.names[o]): output for (j, o), output in outputs.items()}
    block.output_mw = pyo.Expression(list(named), rule=named)
    most, least = {}, {}
    for key, (_, o) in zip(named, outputs, strict=True):
        most[key] = named[key] <= options.capacity_mw[o].item() * model.build[key]
        if options.min_mw[o]:
            least[key] = named[key] >= options.min_mw[o].item() * model.build[key]
    _add_rule(block, "plant_capacity", most)
    _add_rule(block, "minimum_load", least)

    made, sent = layout.fuel.sums(0, weights=options.efficiency[option]), layout.lines.sums(0)
    rows = {sites[j]: made.get((j,), 0) - sent.get((j,), 0) == 0 for (j,) in made | sent}
    _add_rule(block, "power_balance", rows)


def _add_market_rules(layout: Layout, network: Network) -> None:
    block, received, short = layout.block, layout.lines.sums(1), layout.shortfall.sums(0)
    least, most = {}, {}
    for m, name in enumerate(network.market_ids):
        power, min_mw, max_mw = received.get((m,), 0), network.min_mw[m], network.max_mw[m]
        least[name] = power + short.get((m,), 0) - min_mw.item() * block.demand_factor >= 0
        if np.isfinite(max_mw):
            most[name] = power - max_mw.item() * block.demand_factor <= 0
    _add_rule(block, "market_minimum", least)
    _add_rule(block, "market_maximum", most)


def _add_ties(layout: Layout, model: Any, network: Network, arcs: Arcs, tied: Arcs) -> None:
    """Rows that forbid no whole plan, but keep the linear relaxation from opening slivers."""
    sites, depots, ties = network.sites, network.depots, pyo.ConstraintList()
    layout.block.flows_need_open_places = ties

    def tie(leg: Indexed, chosen: Flags, most: Floats, at: Ints, names: Any, opened: Any) -> None:
        for n in np.flatnonzero(chosen & np.isfinite(most)).tolist():
            ties.add(leg.members[n] <= most[n].item() * opened[names[at[n]]])

    for leg, chosen, places, opened in (
        (layout.direct, tied.direct[arcs.direct], sites, model.site_open),
        (layout.inbound, tied.inbound[arcs.inbound], depots, model.depot_open),
    ):
        f, i, at = leg.axes
        chosen &= network.tonnes[f, i] < places.max_intake_t[at]
        tie(leg, chosen, network.tonnes[f, i], at, places.ids, opened)
    f, d, j = layout.onward.axes
    most = np.minimum(depots.max_intake_t[d], network.tonnes.sum(axis=1)[f]) * network.mass_share
    tie(layout.onward, tied.onward[arcs.onward], most, j, sites.ids, model.site_open)
    j, m = layout.lines.axes
    tie(layout.lines, tied.lines[arcs.lines], network.useful_mw[m], j, sites.ids, model.site_open)


def _running_cost(layout: Layout, network: Network) -> Any:
    direct, inbound, options = layout.direct.axes, layout.inbound.axes, network.options
    per_fuel_mw = options.cost_per_mwh * options.efficiency * network.hours
    rates = (
        (layout.direct, network.haul_per_t[direct] + network.price_per_t[direct[:2]]),
        (
            layout.inbound,
            network.inbound_per_t[inbound]
            + network.price_per_t[inbound[:2]]
            + network.treatment_per_t[inbound[2]],
        ),
        (layout.onward, network.onward_per_t[layout.onward.axes]),
        (layout.fuel, per_fuel_mw[layout.fuel.axes[1]]),
        (layout.lines, network.line_per_mw[layout.lines.axes]),
        (layout.shortfall, network.shortfall_per_mw[layout.shortfall.axes]),
    )
    return LinearExpression([term for leg, rate in rates for term in _terms(rate, leg.members)])
