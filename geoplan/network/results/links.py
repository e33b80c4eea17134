"""The ledger's tables of links: what moves on them, and the connections and contracts they need."""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, cross, where
from geoplan.network.problem import ENDS, POWER, LegName, Places
from geoplan.network.results.rows import WHEN, YEAR, frame, pick, text
from geoplan.network.results.run import Run
from geoplan.network.results.shipments import Shipments
from gisdata.geodesy import Flags, Floats


def flows_table(run: Run) -> pd.DataFrame:
    problem, prices, frames = run.problem, _mean_prices(run), []
    buyers: dict[LegName, Places] = {"direct": problem.sites, "inbound": problem.depots}
    for leg, places in buyers.items():
        if not problem.legs_of(leg):
            continue
        shipped, end = run.shipped[leg], ENDS[leg][1]
        at, neither = shipped.at, text([None] * len(shipped.sent))
        ends = {"supply_id": text(problem.supply.ids, at["supply"]), "site_id": neither}
        ends |= {"depot_id": neither} if problem.depots.ids else {}
        ends[f"{end}_id"] = text(places.ids, at[end])
        paid = shipped.sent * pick(prices, at, *WHEN, "feedstock", "supply")
        frames.append(frame(at, ends | _hauls(run, shipped) | {"purchase_cost": paid}))
    return pd.concat(frames, ignore_index=True)


def _mean_prices(run: Run) -> Floats:  # future, phase, season, feedstock, supply
    """Hauls from one point share its price steps, so that no buyer is shown as the last one."""
    steps, axes = run.problem.supply.price_per_t, (*WHEN, "feedstock", "supply")
    lowest = np.broadcast_to(steps[:, :, None, ..., 0], [run.sizes[axis] for axis in axes])
    if run.sizes["step"] == 1:
        return lowest
    at, tonnes = run.amounts("bought", "supply", "feedstock", "step")
    paid = run.spread(at, tonnes * pick(steps, at, *YEAR, "feedstock", "supply", "step"), *axes)
    bought = run.spread(at, tonnes, *axes)
    return np.divide(paid, bought, out=lowest.copy(), where=bought > 0)


def purchases_table(run: Run) -> pd.DataFrame:
    """Each price step that has something on offer, or sells from stock."""
    problem, axes = run.problem, ("supply", "feedstock", "step", *WHEN)
    offered = np.einsum("fpkis,kt->iksfpt", problem.supply.tonnes, problem.feedstocks.harvest)
    bought = run.total("bought", *axes)
    at = where((offered > 0) | (bought > 0), *axes)
    columns = {
        "supply_id": text(problem.supply.ids, at["supply"]),
        "feedstock": text(problem.feedstocks.names, at["feedstock"]),
        "price_per_t": pick(problem.supply.price_per_t, at, *YEAR, "feedstock", "supply", "step"),
        "available_t": pick(offered, at, *axes),
        "tonnes": pick(bought, at, *axes),
    }
    return frame(at, columns)


def depot_flows_table(run: Run) -> pd.DataFrame:
    shipped = run.shipped["onward"]
    ends = {
        "depot_id": text(run.problem.depots.ids, shipped.at["depot"]),
        "site_id": text(run.problem.sites.ids, shipped.at["site"]),
    }
    return frame(shipped.at, ends | _hauls(run, shipped))


def _hauls(run: Run, shipped: Shipments) -> dict[str, Any]:
    return {
        "feedstock": text(run.problem.feedstocks.names, shipped.at["feedstock"]),
        "tonnes": shipped.sent,
        **_way(run, shipped),
        "hours": shipped.hours,
        "transport_cost": shipped.cost,
    }


def _way(run: Run, shipped: Shipments) -> dict[str, Any]:
    if not run.study.modes:
        return {"km": shipped.km}
    mode = text([*run.study.modes, "road"], shipped.at["mode"])
    return {"km": shipped.km, "mode": mode, "mode_km": shipped.mode_km}


def deliveries_table(run: Run) -> pd.DataFrame:
    shipped = run.shipped["delivery"]
    shipped = shipped.only(shipped.at["product"] == POWER)
    columns = {
        "site_id": text(run.problem.sites.ids, shipped.at["site"]),
        "market_id": text(run.problem.markets.ids, shipped.at["market"]),
        "mw": shipped.rate,
        **({"received_mw": shipped.rate * shipped.gain} if run.loses_power else {}),
        "km": shipped.km,
        "transmission_cost": shipped.cost,
        **({"revenue": shipped.revenue(run.problem)} if run.trades else {}),
    }
    return frame(shipped.at, columns)


def product_flows_table(run: Run) -> pd.DataFrame:
    problem, sold = run.problem, run.shipped["delivery"]
    moves = bool(problem.legs_of("transfer"))

    def rows(shipped: Shipments, revenue: Floats) -> pd.DataFrame:
        none = np.full(len(revenue), -1)
        at = {"market": none, "to_site": none} | shipped.at
        columns = {
            "site_id": text(problem.sites.ids, at["site"]),
            "product": text(problem.products.names, at["product"]),
            "market_id": text([*problem.markets.ids, None], at["market"]),
            **({"to_site_id": text([*problem.sites.ids, None], at["to_site"])} if moves else {}),
            "amount": shipped.sent,
            **({"received": shipped.received} if run.loses_products else {}),
            **_way(run, shipped),
            "transport_cost": shipped.cost,
            "revenue": revenue,
        }
        return frame(at, columns)

    sold, moved = sold.only(sold.at["product"] != POWER), run.shipped["transfer"]
    frames = [rows(sold, sold.revenue(problem)), rows(moved, np.zeros(len(moved.sent)))]
    return pd.concat(frames, ignore_index=True)


def connections_table(run: Run) -> pd.DataFrame:
    problem, lines, spent = run.problem, run.problem.connections, run.investments.connections
    at = _in_force(run, run.design.connections)
    link, ids = at["link"], [*problem.sites.ids, *problem.markets.ids]
    to_market = lines.market[link] >= 0
    end = np.where(to_market, len(problem.sites.ids) + lines.market[link], lines.to_site[link])
    columns = {
        "product": text(problem.products.names, lines.product[link]),
        "from_id": text(ids, lines.site[link]),
        "to_id": text(ids, end),
        "to_kind": text(["site", "market"], to_market.astype(np.intp)),
        "km": lines.km[link],
        "investment": spent.sum(axis=0)[link],
        "capital_cost": pick(run.annuities(spent), at, "phase", "link"),
    }
    if problem.periods.phases:
        columns["built_in"] = run.first_year(run.design.connections)[link]
    return frame(at, columns)


def contracts_table(run: Run) -> pd.DataFrame:
    problem, pairs, at = run.problem, run.problem.contracts, _in_force(run, run.design.contracts)
    columns = {
        "supply_id": text(problem.supply.ids, pairs.supply[at["link"]]),
        "site_id": text([*problem.sites.ids, None], pairs.site[at["link"]]),
        "depot_id": text([*problem.depots.ids, None], pairs.depot[at["link"]]),
    }
    return frame(at, columns)


def _in_force(run: Run, chosen: Flags) -> Index:
    """Each link in each year in which the design has it."""
    return cross(where(chosen.T, "link", "phase"), {"future": np.arange(run.sizes["future"])})


def terminals_table(run: Run) -> pd.DataFrame:
    """The tonnes that are loaded or unloaded at each terminal."""
    frames = []
    for mode, name in enumerate(run.study.modes):
        ids = run.inputs.layers[f"modes.{name}.terminals"].ids
        tonnes = np.zeros((*run.problem.periods.weight.shape, len(ids)))
        for shipped in run.shipped.values():
            own = shipped.only(shipped.at["mode"] == mode)
            for end in ("first_terminal", "last_terminal"):
                np.add.at(tonnes, tuple(own.at[axis] for axis in (*YEAR, end)), own.sent)
        at = where(np.ones(tonnes.shape, bool), *YEAR, "terminal")
        names = {"terminal_id": text(ids, at["terminal"]), "mode": text([name] * tonnes.size)}
        frames.append(frame(at, names | {"tonnes": tonnes.ravel()}))
    return pd.concat(frames, ignore_index=True)
