"""The rules beyond the balances, and their register. A new rule is one function and one line."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import SEASON, YEAR, Model, cross, joined, on, select
from geoplan.network.formulation.amounts import SLACK
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows, add_balances, collects_everything
from geoplan.network.problem import POWER, Problem


def add_purchases(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """Supply is paid for when it is hauled, and some of it may have to be collected."""
    supply, shipped = problem.supply, flows.leaving("supply")
    for bought in flows.bought:
        model.charge("cost", bought.times(supply.price_per_t, *YEAR, "feedstock", "supply", "step"))
    for hauls in shipped:
        model.charge("co2", hauls.times(problem.feedstocks.co2_t_per_t, *YEAR, "feedstock"))
    if supply.collect_share.any() and not collects_everything(problem):
        duty_t = (supply.collect_share * problem.offered_t).ravel()
        model.constrain("least_collection", model.every(*YEAR), *shipped, lower=duty_t)


def add_intake_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A place takes at most `max_intake_t` in a year, and nothing while it is shut."""
    sites, depots = problem.sites, problem.depots
    # The plants' capacity keeps a shut site empty, unless it could lose fuel in store.
    needs_a_row = np.isfinite(sites.max_intake_t) | sites.storage.allowed | (not problem.plants)
    for axis, places, limited, opened in (
        ("site", sites, needs_a_row, choices.sites),
        ("depot", depots, np.ones(len(depots.ids), bool), choices.depots),
    ):
        arriving = [terms.only(limited[terms[axis]]) for terms in flows.arriving(axis)]
        rows = model.positions((*YEAR, axis), *arriving)
        opened = model.at_each(opened, rows, "phase", axis)
        plenty_t = SLACK * problem.offered_t[opened["future"], opened["phase"]]
        room = opened * np.minimum(places.max_intake_t[opened[axis]], plenty_t)
        model.constrain(f"{axis}_intake", rows, *arriving, -room, upper=0)


def add_depot_rates(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """In each season, a depot takes at most its share of `capacity_t`."""
    capacity_t = problem.depots.capacity_t
    arriving = [
        part.only(np.isfinite(capacity_t[part["depot"]])) for part in flows.arriving("depot")
    ]
    rows = model.positions((*SEASON, "depot"), *arriving)
    room = model.at_each(choices.depots, rows, "phase", "depot").times(capacity_t, "depot")
    room = room.times(problem.periods.season_share, "season")
    model.constrain("depot_capacity", rows, *arriving, -room, upper=0)


def add_stock_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A shut place holds no stock. The limit at an open one is too high to be binding."""
    opened = {"site": choices.sites, "depot": choices.depots}
    for stores in (one for one in flows.network.stores if one.holder[0] in opened):
        holder, stock = stores.holder, flows.stock[stores.name]
        rows = model.positions((*YEAR, *holder), stock)
        # Stock can grow until what it loses in a year equals all that there is.
        lost = 1 - (1 - stores.terms.loss_per_month) ** 12
        years = np.where(lost > 0, 1 / np.maximum(lost, 1e-6), 1) * model.sizes["season"]
        room = model.at_each(opened[holder[0]], rows, "phase", holder[0]).times(years, *holder)
        if "product" in holder:
            room = room.times(flows.network.available[problem.commodities.power :], "product")
        else:
            room = room.times(SLACK * problem.offered_t, *YEAR)
        if stores.goods or stock:
            model.constrain(f"{stores.name}_stock_needs_open_place", rows, stock, -room, upper=0)


def add_capacities(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """In each season, a plant runs between its minimum load and its capacity."""
    plants, used = problem.plants, flows.used
    load = used.times(plants.load / problem.load_per_capacity[:, None], "plant", "commodity")
    load = load.times(1 / problem.periods.season_share, "season")
    rows = model.positions((*SEASON, "plant"), load)
    capacity = joined(
        model.at_each(choices.plants, rows, "phase", "plant").times(plants.capacity, "plant"),
        model.at_each(choices.growth, rows, "phase", "plant"),
    )
    model.constrain("plant_capacity", rows, load, -capacity, upper=0)
    rows = select(rows, plants.min_load[rows["plant"]] > 0)
    model.constrain("minimum_load", rows, load, -capacity.times(plants.min_load, "plant"), lower=0)
    output_mw = flows.output.only(flows.output["product"] == POWER)
    model.express("output_mw", (*SEASON, "plant"), joined(output_mw, used * 0.0))

    if unrated := used.only(load.coefficient == 0):  # the capacity does not limit these inputs
        rows, most = model.positions((*YEAR, "plant"), unrated), flows.network.available
        most = np.where(plants.accepts & (plants.load == 0), most, 0).sum(axis=1)
        room = model.at_each(choices.plants, rows, "phase", "plant").times(most, "plant")
        model.constrain("input_needs_plant", rows, unrated, -room, upper=0)


def add_blends(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A mean by tonnes reaches a limit if the tonnes' differences from it add up to 0 or more."""
    plants, inputs = problem.plants, model.in_each(flows.used, "blend")
    content = plants.content[on(inputs.at, "blend", "commodity")]
    for side, limits, sign in (
        ("minimum", plants.min_content, 1),
        ("maximum", plants.max_content, -1),
    ):
        limit = limits[on(inputs.at, "plant", "blend")]
        given = np.isfinite(limit)
        excess = inputs.only(given) * (sign * (content - limit)[given])
        rows = model.positions((*SEASON, "plant", "blend"), excess)
        model.constrain(f"blend_{side}", rows, excess, lower=0)


def add_disposal(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """What goes unsold or is lost in store has a fee, and may be limited."""
    products, share = problem.products, problem.products.max_unsold_share
    for part in flows.discarded:
        model.charge("cost", part.times(products.unsold_cost, *YEAR, "product"))
    limited = [part.only(np.isfinite(share[part["product"]])) for part in flows.discarded]
    rows = model.positions((*YEAR, "site", "product"), *limited)
    made = flows.output.times(problem.commodities.amount, "season", "commodity")
    allowed = made.times(np.nan_to_num(share, posinf=0), "product")
    model.constrain("max_unsold", rows, *limited, -allowed, upper=0)


def add_transfer_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A product travels only to a site where a plant stands that takes or needs it."""
    goods, (arriving,) = problem.commodities, flows.arriving("to_site")
    arriving = arriving.placed(site=arriving["to_site"]).times(goods.amount, "season", "commodity")
    rows = model.positions((*YEAR, "site", "product"), arriving)
    users = model.in_each(choices.plants, "future", "product").times(
        problem.uses, "plant", "product"
    )
    room = users.times(flows.network.available[goods.power :], "product")
    model.constrain("transfer_needs_plant", rows, arriving, -room, upper=0)


def add_connection_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """Nothing flows on a link that needs a connection until that is built."""
    goods, built = problem.commodities, choices.connections
    most_rate = (flows.network.available / goods.amount)[:, goods.power :]
    for transport in flows.network.transports:
        links, end = flows.links[transport.name], transport.axes[-1]
        products = [route.leg.good for route in transport.routes if route.leg.capital is not None]
        if not products:
            continue
        # A connection that is outside the model's scope is not built, so its link needs a row too.
        lines = problem.connections
        at = {axis: getattr(lines, axis) for axis in ("product", "site", end)}
        at = select(at, np.isin(lines.product, products) & (at[end] >= 0))
        sent = model.each_link(links, cross(model.every(*SEASON), at))
        rows = {axis: sent[axis] for axis in links.axes}
        room = model.at_each(built.only(built[end] >= 0), sent.at, "phase", "product", "site", end)
        room = room.times(most_rate, "season", "product")
        model.constrain(f"{transport.name}_needs_connection", rows, sent, -room, upper=0)


def add_contract_limits(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A supply point serves only the buyers that have a contract with it."""
    pairs, signed = problem.contracts, choices.contracts
    for links in (links for links in flows.links.values() if "supply" in links.axes):
        end = links.axes[-2]
        at = select({"supply": pairs.supply, end: getattr(pairs, end)}, getattr(pairs, end) >= 0)
        at = cross(model.every(*SEASON, "feedstock"), at)
        routed = np.zeros(len(at[end]), bool)
        for leg in problem.legs_of("direct" if end == "site" else "inbound"):
            routed |= (at["feedstock"] == leg.good) & np.isfinite(leg.km[on(at, "supply", end)])
        sent = model.each_link(links, select(at, routed))
        rows = model.positions((*YEAR, "supply", end, "feedstock"), sent)
        room = model.at_each(signed.only(signed[end] >= 0), rows, "phase", "supply", end)
        room = room.times(SLACK * problem.supply.offered_t, *YEAR, "feedstock", "supply")
        model.constrain(
            f"{links.name.removesuffix('_t')}_needs_contract", rows, sent, -room, upper=0
        )


def add_sales(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    """A market pays for what it gets, and what it lacks has a penalty."""
    markets, amount = problem.markets, problem.commodities.amount
    lacking = flows.shortfall.times(amount, "season", "commodity")
    model.charge("cost", lacking.times(markets.shortfall_cost, *YEAR, "market"))
    for rates in flows.arriving("market"):
        received = rates.times(amount, "season", "commodity")
        model.charge("revenue", received.times(markets.price, *SEASON, "market"))
        model.charge("co2", -received.times(markets.avoided_co2_t, *YEAR, "market"))


def limits_disposal(problem: Problem) -> bool:
    products = problem.products
    return bool(products.unsold_cost.any() or np.isfinite(products.max_unsold_share[1:]).any())


def is_capped(problem: Problem) -> bool:
    return bool(np.isfinite([*problem.carbon.max_t, problem.carbon.max_mean_t]).any())


def add_carbon_caps(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    carbon, emitted, years = problem.carbon, model.accounts["co2"], model.every(*YEAR)
    years = select(years, np.isfinite(carbon.max_t[years["phase"]]))
    model.constrain("carbon_cap", years, *emitted, upper=carbon.max_t[years["phase"]])
    if np.isfinite(carbon.max_mean_t):
        mean = [terms.times(problem.periods.weight, *YEAR) for terms in emitted]
        model.constrain("mean_carbon_cap", {}, *mean, upper=carbon.max_mean_t)


@dataclass(frozen=True)
class Rule:
    add: Callable[[Model, Problem, Choices, Flows], None]
    applies: Callable[[Problem], object] = lambda problem: True


RULES = {
    "purchases": Rule(add_purchases),
    "intake": Rule(add_intake_limits),
    "depot rates": Rule(
        add_depot_rates, lambda problem: (problem.depots.capacity_t < np.inf).any()
    ),
    "stock": Rule(add_stock_limits, lambda problem: problem.periods.seasons),
    "capacities": Rule(add_capacities, lambda problem: len(problem.plants)),
    "blends": Rule(add_blends, lambda problem: problem.plants.blends),
    "disposal": Rule(add_disposal, limits_disposal),
    "transfers": Rule(add_transfer_limits, lambda problem: problem.legs_of("transfer")),
    "connections": Rule(add_connection_limits, lambda problem: len(problem.connections.km)),
    "contracts": Rule(add_contract_limits, lambda problem: problem.supply.max_buyers),
    "sales": Rule(add_sales, lambda problem: len(problem.plants)),
    # These two come last, since they add up the flows and the emissions of the others.
    "balances": Rule(add_balances),
    "carbon caps": Rule(add_carbon_caps, is_capped),
}


def rules_beyond(problem: Problem, known: Collection[str]) -> list[str]:
    """The names of the problem's other rules."""
    return [name for name, rule in RULES.items() if name not in known and rule.applies(problem)]
