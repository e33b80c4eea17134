"""The variables of operation, their costs, and the balance of each commodity at each node."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.network.formulation.algebra import (
    SEASON,
    YEAR,
    Axes,
    Index,
    Links,
    Model,
    Terms,
    cross,
    joined,
    select,
    where,
)
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.network import Converters, Network, Route, Stores, Transport
from geoplan.network.problem import POWER, Problem
from geoplan.network.program import Block, next_link
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Flows:
    """What rules are written with. Each term has the axes of time, its node and its commodity."""

    network: Network
    links: dict[str, Links]
    """By their names in Pyomo."""
    burnt: Terms
    """The tonnes that each plant takes."""
    output: Terms
    """The rates at which each plant makes each product."""
    stock: dict[str, Terms]
    """By kind of node, the tonnes in store when a season closes."""
    shortfall: Terms
    balance: list[Terms]
    """All that enters a node, and with a negative sign all that leaves it."""

    def leaving(self, node: str) -> list[Terms]:
        """What is sent from nodes of this kind."""
        return [links.sent for links in self.links.values() if node in links.sent.at]

    def arriving(self, node: str) -> list[Terms]:
        """What is sent to nodes of this kind."""
        return [links.received for links in self.links.values() if node in links.received.at]


def add_flows(model: Model, problem: Problem, network: Network, choices: Choices) -> Flows:
    links, balance, goods = {}, list[Terms](), network.commodities
    for transport in network.transports:
        links[transport.name], arrivals = _add_links(model, network, transport)
        if transport.destination == network.treatment.node:  # a depot treats all that arrives
            arrivals = _convert(model, network, network.treatment, arrivals)
        balance += [-links[transport.name].sent, arrivals]
    burnt = _add_fuel(model, problem, network, choices)
    output = _convert(model, network, network.plants, burnt)
    balance += [-burnt, output]

    stock = {}
    for stores in network.stores:
        stock[stores.node], opening = _add_stores(model, problem, network, stores, balance)
        balance += [-stock[stores.node], opening]

    markets = problem.markets
    at = cross(model.every(*SEASON), where(np.isfinite(markets.shortfall_cost), "market"))
    at["commodity"] = np.flatnonzero(goods.product >= 0)[markets.product[at["market"]]]
    power = markets.product[at["market"]] == POWER
    short = [model.variable("shortfall_mw", (*SEASON, "market"), select(goods.named(at), power))]
    if len(problem.products) > 1:
        axes = (*SEASON, "product", "market")
        short.append(model.variable("product_shortfall", axes, select(goods.named(at), ~power)))
    return Flows(network, links, burnt, output, stock, joined(*short), balance)


def _add_links(model: Model, network: Network, transport: Transport) -> tuple[Links, Terms]:
    """The links, and what they bring to their destinations."""
    blocks, ends, arrivals = list[Block](), list[tuple[Terms, Terms]](), list[Terms]()
    routed: dict[int, Flags] = {}
    for route in transport.routes:
        if id(route.cost) not in routed:
            routed[id(route.cost)] = np.isfinite(route.cost)
        first = next_link([*(block for links in model.links for block in links.blocks), *blocks])
        own, sent, received = _add_route(
            model, network, transport, route, routed[id(route.cost)], first
        )
        blocks += own
        ends.append((sent, received))
        arriving = received.at | {"commodity": np.full(len(received), route.arrives_as)}
        arrivals.append(received.placed(**network.commodities.named(arriving)) * route.gain)
    sent, received = (joined(*end) for end in zip(*ends, strict=True))
    links = Links(transport.name, (*SEASON, *transport.axes), sent, received, tuple(blocks))
    model.links.append(links)
    return links, joined(*arrivals)


def _add_route(
    model: Model, network: Network, transport: Transport, route: Route, routed: Flags, first: int
) -> tuple[list[Block], Terms, Terms]:
    """One commodity's blocks of links, and their totals at both ends."""
    goods, width = network.commodities, routed.shape[1]
    reaches = np.array([(routed & opened).any(axis=1) for opened in route.destinations])
    origins = route.origins & reaches[:, None]
    destinations, reached = np.zeros((*origins.shape[:3], width), bool), dict[bytes, Flags]()
    for future, phase, season in np.ndindex(origins.shape[:3]):
        if (key := (own := origins[future, phase, season]).tobytes()) not in reached:
            reached[key] = np.asarray(routed[own].any(axis=0))
        destinations[future, phase, season] = reached[key] & route.destinations[phase]

    def totals(flags: Flags, *axes: str, offset: int = 0, **more: Ints) -> tuple[Terms, Ints]:
        at = where(flags, *SEASON, *axes)
        at |= {axis: at[axis] + offset for axis in axes} | {k: v[flags] for k, v in more.items()}
        terms = model.total(goods.named(at | {"commodity": np.full(flags.sum(), route.commodity)}))
        columns = np.full(flags.shape, -1)
        columns[flags] = terms.column
        return terms, columns

    numbers = first + width * np.arange(origins.size).reshape(origins.shape)
    sent, tails = totals(origins, transport.origin, link=numbers)
    received, heads = totals(
        destinations,
        transport.destination,
        offset=route.first_destination,
        link=np.broadcast_to(np.arange(width), destinations.shape),
    )
    weighted: list[tuple[Ints, Floats]] = []
    accounts: dict[Any, Any] = {"cost": (route.cost, 1.0), "co2": route.emitting}
    for account, (table, factor) in ((k, v) for k, v in accounts.items() if v is not None):
        terms, columns = totals(np.ones(origins.shape[:3], bool))
        model.charge(account, terms.times(goods.amount, "season", "commodity") * factor)
        weighted.append((columns, table))

    blocks, seasons = [], origins.shape[2]
    layers = 1 if route.limit is None else seasons
    for future, phase, season in np.ndindex(*origins.shape[:2], seasons // layers):
        when = future, phase, slice(season, season + layers)
        if origins[when].any():
            own = tuple((columns[when], table) for columns, table in weighted)
            limit = None if route.limit is None else route.limit[when]
            start = int(numbers[when][0, 0])
            blocks.append(Block(start, tails[when], heads[when], routed, own, limit))
    return blocks, sent, received


def _add_fuel(model: Model, problem: Problem, network: Network, choices: Choices) -> Terms:
    stands = np.zeros((model.sizes["phase"], len(problem.plants)), bool)
    stands[choices.plants["phase"], choices.plants["plant"]] = True
    at = cross(model.every(*SEASON), where(network.plants.accepts, "plant", "commodity"))
    at = network.commodities.named(select(at, stands[at["phase"], at["plant"]]))
    at["site"], axes = network.plants.place[at["plant"]], (*SEASON, "plant", "fuel")
    if problem.counts_tonnes:
        return model.variable("fuel_t", axes, at)
    hours = problem.hours * problem.periods.season_share[at["season"]]
    return model.variable("fuel_mw", axes, at) * (hours / problem.fuels.mwh_per_t[at["fuel"]])


def _convert(model: Model, network: Network, units: Converters, taken: Terms) -> Terms:
    """Charge for what the units take, and give what they make of it."""
    model.charge("cost", taken.times(units.cost, units.axis, "commodity"))
    model.charge("co2", taken.times(units.co2_t, units.axis, "commodity"))
    yields = units.yields[taken[units.axis], taken["commodity"]]
    member, commodity = np.nonzero(yields)
    made = taken.only(member) * yields[member, commodity]
    made = made.placed(**network.commodities.named(made.at | {"commodity": commodity}))
    return made.times(1 / network.commodities.amount, "season", "commodity")


def _add_stores(
    model: Model, problem: Problem, network: Network, stores: Stores, balance: list[Terms]
) -> tuple[Terms, Terms]:
    """The closing stock, and what is left of it a season later. The year is a cycle."""
    node, terms, goods, periods = stores.node, stores.terms, network.commodities, problem.periods
    passing = [part.only(part[stores.goods] >= 0) for part in balance if node in part.at]
    held = model.positions(("phase", node, "commodity"), *passing)
    at = cross(model.every("future", "season"), select(held, terms.allowed[held[node]]))
    at = goods.named(at)
    closing = Terms(at, np.zeros(0, np.intp), np.zeros(0))
    if terms.allowed.any():
        upper = np.inf if stores.most is None else stores.most[_on(at, *YEAR, node, "commodity")]
        closing = model.variable(f"{node}_stock_t", (*SEASON, node, stores.goods), at, upper=upper)
    opening = closing.placed(season=(closing["season"] + 1) % len(periods.season_share))
    months = periods.season_months[opening["season"]]
    model.charge("cost", opening.times(terms.cost_per_t_month, node) * months)
    if periods.seasons:
        _limit_stock(model, stores, closing)
    return closing, opening * (1 - terms.loss_per_month[opening[node]]) ** months


def _limit_stock(model: Model, stores: Stores, closing: Terms) -> None:
    node, terms = stores.node, stores.terms
    sized = np.isfinite(terms.max_t) | (terms.capacity_cost_per_t_year > 0)
    closing = closing.only(sized[closing[node]])
    rows, at = (model.positions((*when, node), closing) for when in (SEASON, YEAR))
    most_t = terms.max_t[at[node]]
    if stores.most is not None:
        most_t = np.minimum(most_t, stores.most.sum(axis=-1)[_on(at, *YEAR, node)])
    size = model.variable(f"{node}_store_t", (*YEAR, node), at, upper=most_t)
    room = model.at_each(size, rows, *YEAR, node)
    model.constrain(f"{node}_store_holds_stock", rows, closing, -room, upper=0)
    model.charge("cost", size.times(terms.capacity_cost_per_t_year, node))


def _on(at: Index, *axes: str) -> tuple[Ints, ...]:
    return tuple(at[axis] for axis in axes)


def add_balances(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """At each node, in each period, what enters of a commodity balances what leaves.

    The rows have the names by which scripts know them. They differ only in their limits: supply
    enters from outside, a product may go unsold, and a market takes between its least and its most.
    """
    goods, periods, markets = flows.network.commodities, problem.periods, problem.markets
    hauled, power, others = goods.feedstock >= 0, goods.product == POWER, goods.product > POWER

    def net(axes: Axes, members: Flags) -> tuple[Index, list[Terms]]:
        node = next(axis for axis in axes if axis not in ("feedstock", "fuel", "product"))
        terms = [part.only(members[part["commodity"]]) for part in flows.balance if node in part.at]
        return model.positions((*SEASON, *axes), *terms), terms

    rows, terms = net(("supply", "feedstock"), hauled)
    if everything := collects_everything(problem):  # supply that has no route must be missed
        offered = where(problem.supply.tonnes.T > 0, "supply", "feedstock")
        rows = cross(model.every(*SEASON), offered)
    harvest_t = (
        problem.supply.tonnes[_on(rows, "feedstock", "supply")]
        * problem.feedstocks.harvest[_on(rows, "feedstock", "season")]
        * periods.supply_scale[_on(rows, *YEAR)]
    )
    least_t = harvest_t if everything else -np.inf
    model.constrain(
        "supply_limit", rows, *(-part for part in terms), lower=least_t, upper=harvest_t
    )

    balances: list[tuple[str, Axes, Flags, float]] = [
        ("depot_balance", ("depot", "feedstock"), hauled, 0.0)
    ]
    if problem.plants:  # without plants, a site is where the chain ends
        balances += [
            ("fuel_balance", ("site", "fuel"), hauled, 0),
            ("power_balance", ("site",), power, 0),
        ]
        balances += [("product_balance", ("site", "product"), others, np.inf)] * int(others.any())
    for name, axes, members, unsold in balances:
        rows, terms = net(axes, members)
        model.constrain(name, rows, *terms, lower=0, upper=unsold)
    if not problem.plants:
        return

    # A variable, so that the search for headroom can set it free.
    factor = model.variable("demand_factor", ("future",), model.every("future"), lower=1, upper=1)
    of_power = markets.product == POWER
    groups = {"market": (where(of_power, "market"), power)}
    if others.any():
        at = {"product": markets.product[~of_power]} | where(~of_power, "market")
        groups["product"] = at, others
    for name, (at, members) in groups.items():
        terms, every = net(("market",), members)[1], cross(model.every(*SEASON), at)
        for side, rate, parts, limit in (
            ("minimum", problem.least, [*terms, flows.shortfall], {"lower": 0}),
            ("maximum", problem.most, terms, {"upper": 0}),
        ):
            rows = select(every, np.isfinite(rate[_on(every, *SEASON, "market")]))
            wanted = model.at_each(factor, rows, "future").times(rate, *SEASON, "market")
            model.constrain(f"{name}_{side}", rows, *parts, -wanted, **limit)


def collects_everything(problem: Problem) -> bool:
    """Whether each supply's limit is an equation. With stock, only the year's total can say so."""
    return problem.collect_share == 1 and not problem.supply.storage.allowed.any()
