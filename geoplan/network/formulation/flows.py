"""The variables of operation, their costs, and the balance of each commodity at each node."""

from dataclasses import dataclass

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
    on,
    select,
    where,
)
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.network import Converters, Network, Route, Stores, Transport
from geoplan.network.problem import ENDS, POWER, Problem
from geoplan.network.program import Block, next_link
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Flows:
    """What rules are written with. Each term has the axes of time, its node and its commodity."""

    network: Network
    links: dict[str, Links]
    """By their names in Pyomo."""
    bought: list[Terms]
    """The tonnes that leave each supply point, at each `step` of its price."""
    used: Terms
    """The tonnes or units that each plant takes."""
    output: Terms
    """The rates at which each plant makes each product."""
    stock: dict[str, Terms]
    """By the name of the stores, the tonnes or units in them when a season closes."""
    unsold: Terms
    """The rates of the products whose disposal has a cost or a limit."""
    discarded: list[Terms]
    """The units of those that go unsold or are lost in store."""
    shortfall: Terms
    balance: list[Terms]
    """All that enters a node, and with a negative sign all that leaves it."""

    def leaving(self, node: str) -> list[Terms]:
        """What is sent from nodes of this kind."""
        return [links.sent for links in self.links.values() if node in links.sent.at]

    def arriving(self, node: str) -> list[Terms]:
        """What reaches nodes of this kind. What reaches a site from another is at `to_site`."""
        return [links.received for links in self.links.values() if node in links.received.at]


def add_flows(model: Model, problem: Problem, network: Network, choices: Choices) -> Flows:
    links, balance, shipped, goods = {}, list[Terms](), list[Terms](), problem.commodities
    for transport in network.transports:
        links[transport.name], arrivals = _add_links(model, problem, transport)
        origin, destination = ENDS[transport.leg]
        if destination == network.treatment.axis:  # a depot treats all that arrives
            arrivals = _convert(model, problem, network.treatment, arrivals)
        if destination == "to_site":
            arrivals = arrivals.placed(site=arrivals["to_site"])
        shipped += [links[transport.name].sent] * (origin == "supply")
        balance += [arrivals] + [-links[transport.name].sent] * (origin != "supply")
    bought = _add_purchases(model, shipped)
    used = _add_inputs(model, problem, network, choices)
    output = _convert(model, problem, network.plants, used)
    needed = _per_unit(problem, used, "plant", problem.plants.needs, goods.power)
    balance += [-part for part in bought]
    balance += [-used.times(1 / goods.amount, "season", "commodity"), output, -needed]

    unsold = _add_unsold(model, problem, balance)
    stock, discarded = {}, [unsold.times(goods.amount, "season", "commodity")]
    for stores in network.stores:
        stock[stores.name], opening = _add_stores(model, problem, stores, balance)
        changes = -stock[stores.name], opening
        balance += [part.times(1 / goods.amount, "season", "commodity") for part in changes]
        discarded += [-part for part in changes if "product" in stores.holder]
    shortfall = _add_shortfall(model, problem)
    balance.append(-unsold)
    return Flows(network, links, bought, used, output, stock, unsold, discarded, shortfall, balance)


def _add_links(model: Model, problem: Problem, transport: Transport) -> tuple[Links, Terms]:
    """The links, and what they bring to their destinations."""
    # Scripts know a variable even where the study has no such links.
    sent, received = (_no_terms(problem, *SEASON, end, "link") for end in ENDS[transport.leg])
    blocks, ends, arrivals = list[Block](), [(sent, received)], [received]
    routed: dict[int, Flags] = {}
    for route in transport.routes:
        if id(route.leg.km) not in routed:
            routed[id(route.leg.km)] = np.isfinite(route.leg.km)
        first = next_link([*(block for links in model.links for block in links.blocks), *blocks])
        own, sent, received = _add_route(model, problem, route, routed[id(route.leg.km)], first)
        blocks += own
        ends.append((sent, received))
        arriving = received.at | {"commodity": np.full(len(received), route.arrives_as)}
        arrivals.append(received.placed(**problem.commodities.named(arriving)) * route.conversion)
    sent, received = (joined(*end) for end in zip(*ends, strict=True))
    links = Links(transport.name, (*SEASON, *transport.axes), sent, received, tuple(blocks))
    model.links.append(links)
    return links, joined(*arrivals)


def _no_terms(problem: Problem, *axes: str) -> Terms:
    none = np.zeros(0, np.intp)
    return Terms(
        problem.commodities.named(dict.fromkeys((*axes, "commodity"), none)), none, np.zeros(0)
    )


def _add_route(
    model: Model, problem: Problem, route: Route, routed: Flags, first: int
) -> tuple[list[Block], Terms, Terms]:
    """One commodity's blocks of links, and their totals at both ends."""
    goods, leg, width = problem.commodities, route.leg, routed.shape[1]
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
    sent, tails = totals(origins, ENDS[leg.name][0], link=numbers)
    received, heads = totals(
        destinations,
        ENDS[leg.name][1],
        offset=route.first_destination,
        link=np.broadcast_to(np.arange(width), destinations.shape),
    )
    every, factor = (
        np.ones(origins.shape[:3], bool),
        [[r.co2_factor for r in row] for row in leg.rates],
    )
    paid, costs = totals(every)
    model.charge("cost", paid.times(goods.amount, "season", "commodity"))
    if emits := bool(np.any(factor)):
        emitted, emissions = totals(every)
        emitted = emitted.times(np.array(factor), *YEAR)
        model.charge("co2", emitted.times(goods.amount, "season", "commodity"))

    blocks, seasons = [], origins.shape[2]
    layers = 1 if route.limit is None else seasons
    for future, phase, season in np.ndindex(*origins.shape[:2], seasons // layers):
        when, rates = (future, phase, slice(season, season + layers)), leg.rates[future][phase]
        if origins[when].any():
            sums = [
                (costs[when], rates.cost),
                *([(emissions[when], rates.co2_table)] if emits else []),
            ]
            limit = None if route.limit is None else route.limit[when]
            start = int(numbers[when][0, 0])
            ends = tails[when], heads[when]
            blocks.append(Block(start, *ends, routed, tuple(sums), limit, gain=leg.gain))
    return blocks, sent, received


def _add_purchases(model: Model, shipped: list[Terms]) -> list[Terms]:
    """With one price at each point, what is hauled is what is bought."""
    if model.sizes["step"] == 1:
        return [part.placed(step=np.zeros(len(part), np.intp)) for part in shipped]
    rows = model.positions((*SEASON, "supply", "feedstock"), *shipped)
    at = cross(rows, model.every("step"))
    at |= {"commodity": at["feedstock"]}
    bought = model.variable("bought_t", (*rows, "step"), at)
    model.constrain("purchase_balance", rows, *shipped, -bought, lower=0, upper=0)
    return [bought]


def _add_inputs(model: Model, problem: Problem, network: Network, choices: Choices) -> Terms:
    goods, stands = problem.commodities, np.zeros((model.sizes["phase"], len(problem.plants)), bool)
    stands[choices.plants["phase"], choices.plants["plant"]] = True
    at = cross(model.every(*SEASON), where(network.plants.accepts, "plant", "commodity"))
    at = goods.named(select(at, stands[at["phase"], at["plant"]]))
    at["site"] = network.plants.place[at["plant"]]
    fuels, products = select(at, at["fuel"] >= 0), select(at, at["product"] >= 0)
    if problem.counts_tonnes:
        used = model.variable("fuel_t", (*SEASON, "plant", "fuel"), fuels)
    else:
        hours = problem.hours * problem.periods.season_share[fuels["season"]]
        used = model.variable("fuel_mw", (*SEASON, "plant", "fuel"), fuels)
        used = used * (hours / problem.fuels.mwh_per_t[fuels["fuel"]])
    if not len(products["plant"]):
        return used
    rates = model.variable("product_use", (*SEASON, "plant", "product"), products)
    return joined(used, rates.times(goods.amount, "season", "commodity"))


def _convert(model: Model, problem: Problem, units: Converters, taken: Terms) -> Terms:
    """Charge for what the units take, and give what they make of it."""
    model.charge("cost", taken.times(units.cost, *YEAR, units.axis, "commodity"))
    model.charge("co2", taken.times(units.co2_t, *YEAR, units.axis, "commodity"))
    return _per_unit(problem, taken, units.axis, units.yields, units.first_made)


def _per_unit(problem: Problem, taken: Terms, axis: str, table: Floats, first: int) -> Terms:
    """The flows of the commodities from `first` on that go with what is taken, by this table."""
    amounts = table[taken[axis], taken["commodity"]]
    member, commodity = np.nonzero(amounts)
    terms = taken.only(member) * amounts[member, commodity]
    terms = terms.placed(**problem.commodities.named(terms.at | {"commodity": first + commodity}))
    return terms.times(1 / problem.commodities.amount, "season", "commodity")


def _is_managed(problem: Problem) -> Flags:  # product
    """Whether it matters how much goes unsold. If not, that is only the slack of the balance."""
    products = problem.products
    return np.asarray(
        np.isfinite(products.max_unsold_share) | products.unsold_cost.any(axis=(0, 1))
    )


def _add_unsold(model: Model, problem: Problem, balance: list[Terms]) -> Terms:
    goods = problem.commodities
    allowed = np.append(_is_managed(problem) & (problem.products.max_unsold_share > 0), False)
    passing = [part.only(allowed[part["product"]]) for part in balance if "site" in part.at]
    held = model.positions(("phase", "site", "commodity"), *passing)
    at = goods.named(cross(model.every("future", "season"), held))
    if not allowed.any():
        return Terms(at, np.zeros(0, np.intp), np.zeros(0))
    return model.variable("product_unsold", (*SEASON, "site", "product"), at)


def _add_shortfall(model: Model, problem: Problem) -> Terms:
    markets, goods = problem.markets, problem.commodities
    priced = np.broadcast_to(np.isfinite(markets.shortfall_cost[:, :, None]), problem.least.shape)
    at = where(priced, *SEASON, "market")
    at = goods.named(at | {"commodity": goods.power + markets.product[at["market"]]})
    power = at["product"] == POWER
    short = [model.variable("shortfall_mw", (*SEASON, "market"), select(at, power))]
    if len(problem.products) > 1:
        axes = (*SEASON, "product", "market")
        short.append(model.variable("product_shortfall", axes, select(at, ~power)))
    return joined(*short)


def _add_stores(
    model: Model, problem: Problem, stores: Stores, balance: list[Terms]
) -> tuple[Terms, Terms]:
    """The closing stock, and what is left of it a season later. The year is a cycle."""
    holder, terms, periods, node = stores.holder, stores.terms, problem.periods, stores.holder[0]
    apart = ("phase", node, "commodity", *(["step"] if node == "supply" else []))
    passing = [part.only(stores.holds[part["commodity"]]) for part in balance if node in part.at]
    held = problem.commodities.named(model.positions(apart, *passing))
    at = cross(model.every("future", "season"), select(held, terms.allowed[on(held, *holder)]))
    closing = Terms(at, np.zeros(0, np.intp), np.zeros(0))
    if terms.allowed.any():
        upper = np.inf if stores.most is None else stores.most[on(at, *YEAR, node, "commodity")]
        name, axes = f"{stores.name}_stock{stores.unit}", (*SEASON, *holder, *stores.goods)
        closing = model.variable(name, axes, at, upper=upper)
    opening = closing.placed(season=(closing["season"] + 1) % len(periods.season_share))
    months = periods.season_months[opening["season"]]
    model.charge("cost", opening.times(terms.cost_per_month, *YEAR, *holder) * months)
    if periods.seasons and (stores.goods or terms.allowed.any()):
        _limit_stock(model, stores, closing)
    return closing, opening * (1 - terms.loss_per_month[on(opening.at, *holder)]) ** months


def _limit_stock(model: Model, stores: Stores, closing: Terms) -> None:
    holder, terms = stores.holder, stores.terms
    sized = np.isfinite(terms.most) | terms.capacity_cost.any(axis=(0, 1))
    closing = closing.only(sized[on(closing.at, *holder)])
    rows, at = (model.positions((*when, *holder), closing) for when in (SEASON, YEAR))
    most = terms.most[on(at, *holder)]
    if stores.most is not None:
        most = np.minimum(most, stores.most.sum(axis=-1)[on(at, *YEAR, *holder)])
    size = model.variable(f"{stores.name}_store{stores.unit}", (*YEAR, *holder), at, upper=most)
    room = model.at_each(size, rows, *YEAR, *holder)
    model.constrain(f"{stores.name}_store_holds_stock", rows, closing, -room, upper=0)
    model.charge("cost", size.times(terms.capacity_cost, *YEAR, *holder))


def add_balances(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """At each node, in each period, what enters of a commodity balances what leaves.

    The rows have the names by which scripts know them. They differ only in their limits: supply
    enters from outside, a product may go unsold, and a market takes between its least and its most.
    """
    goods, supply, markets = problem.commodities, problem.supply, problem.markets
    hauled, power, others = goods.feedstock >= 0, goods.product == POWER, goods.product > POWER

    def net(axes: Axes, members: Flags) -> tuple[Index, list[Terms]]:
        terms = [
            part.only(members[part["commodity"]]) for part in flows.balance if axes[0] in part.at
        ]
        terms = [part for part in terms if len(part)]
        return model.positions((*SEASON, *axes), *terms), terms

    lots = ("supply", "feedstock", *["step"] * (model.sizes["step"] > 1))
    rows, terms = net(lots, hauled)
    if everything := collects_everything(problem):  # supply that has no route must be missed
        offered = supply.tonnes.sum(axis=(0, 1)).transpose(1, 0, 2) > 0
        offered_at = where(offered, "supply", "feedstock", "step")
        rows = cross(model.every(*SEASON), {axis: offered_at[axis] for axis in lots})
    harvest_t = supply.tonnes[(*on(rows, *YEAR, "feedstock", "supply"), rows.get("step", 0))]
    harvest_t = harvest_t * problem.feedstocks.harvest[on(rows, "feedstock", "season")]
    least_t = harvest_t if everything else -np.inf
    model.constrain(
        "supply_limit", rows, *(-part for part in terms), lower=least_t, upper=harvest_t
    )

    balances: list[tuple[str, Axes, Flags]] = [("depot_balance", ("depot", "feedstock"), hauled)]
    if problem.plants:  # without plants, a site is where the chain ends
        balances += [
            ("fuel_balance", ("site", "fuel"), hauled),
            ("power_balance", ("site",), power),
        ]
        balances += [("product_balance", ("site", "product"), others)] * int(others.any())
    for name, axes, members in balances:
        rows, terms = net(axes, members)
        spare = np.where(_is_managed(problem), 0, np.inf)[rows.get("product", POWER)]
        model.constrain(name, rows, *terms, lower=0, upper=spare)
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
            rows = select(every, np.isfinite(rate[on(every, *SEASON, "market")]))
            wanted = model.at_each(factor, rows, "future").times(rate, *SEASON, "market")
            model.constrain(f"{name}_{side}", rows, *parts, -wanted, **limit)


def collects_everything(problem: Problem) -> bool:
    """Whether each supply's limit is an equation. With stock, only the year's total can say so."""
    supply = problem.supply
    return bool((supply.collect_share == 1).all() and not supply.storage.allowed.any())
