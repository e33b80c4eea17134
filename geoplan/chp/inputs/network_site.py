"""Fuel from one site of a network result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoplan.chp.inputs.origin import Origin
from geoplan.chp.schema import ChpStudy, Fuel, NetworkSite
from geoplan.core.monitor import Monitor
from geoplan.core.stored import SUMMARY, StoredResult, open_result
from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.reading.names import fold

Keys = Mapping[str, Any]
"""The network's study, as its summary records it."""

_HAUL = ["site_id", "feedstock", "tonnes", "transport_cost"]


def read_network_site(study: ChpStudy, section: NetworkSite, monitor: Monitor) -> Origin:
    stored = open_result(section.results, key="network.results", kind="network")
    if stored.summary is None:
        raise stored.fault(f"has no {SUMMARY} beside it, which gives its currency and depots")
    keys, problems = stored.summary["study"], Problems()
    with problems.gather():
        site = _site(stored, keys, section.site)
    with problems.gather():
        names = _names_here(list(keys.get("feedstocks", {})), section, study.feedstocks)
    with problems.gather():
        exchange_rate = _exchange_rate(stored.summary.get("currency", ""), study.currency, section)
    with problems.gather():
        _check_phase(keys, section.phase)
    problems.raise_any()
    if keys.get("futures"):
        monitor.note("network: the fuel is the mean over its futures")
    _warn_of_other_uses(stored, keys, site, monitor)
    _warn_of_products(stored, site, monitor)
    tonnes, cost = dict.fromkeys(names.values(), 0.0), dict.fromkeys(names.values(), 0.0)
    deliveries = _deliveries(stored, keys, site, section.phase, monitor)
    for feedstock, weight, paid in deliveries.itertuples():
        if feedstock in names:
            tonnes[names[feedstock]] += weight
            cost[names[feedstock]] += paid * exchange_rate
        else:
            monitor.warn(
                f"Site {_name(site)} also gets {weight:,.0f} t of {feedstock}, which is left "
                "out. Add it to [feedstocks], or give it a name in network.feedstocks."
            )
    point = None if site["geometry"] is None else site["geometry"].representative_point()
    return Origin(
        key="network",
        id=site["id"],
        label=site["label"],
        point=None if point is None else (point.x, point.y),
        tonnes=tonnes,
        price_per_t={name: cost[name] / t if t else 0.0 for name, t in tonnes.items()},
        is_mean=bool(keys.get("futures")),
    )


def _site(stored: StoredResult, keys: Keys, wanted: str | None) -> dict[str, Any]:
    layer = stored.layer("sites", ["id", "open"], {"label": None})
    # Without the key, a column of that name is only one of the input's own.
    labelled = any("label" in keys.get(table, {}) for table in ("sites", "existing"))
    sites: list[dict[str, Any]] = [
        site | {"label": site["label"] if labelled and pd.notna(site["label"]) else None}
        for site in layer.to_dict("records")
    ]
    opened = [site for site in sites if site["open"]]
    named = [site for site in sites if fold(site["id"]) == fold(wanted)] if wanted else opened
    if len(named) == 1 and named[0]["open"]:
        return named[0]
    if not wanted:
        fault = f"the network opens {len(opened)} sites, and a plant stands at one"
    elif named:
        fault = f"the network does not open site '{wanted}', so no fuel goes there"
    else:
        fault = f"the network has no site '{wanted}'"
    ids = listing((f"{s['id']} ({s['label']})" if s["label"] else s["id"] for s in opened), 20)
    remedy = f"Name an open site: {ids}" if opened else "Use another result"
    raise InputError(Problem("network.site", fault, remedy))


def _name(site: Mapping[str, Any]) -> str:
    return str(site["label"] or site["id"])


def _names_here(
    theirs: list[str], section: NetworkSite, fuels: Mapping[str, Fuel]
) -> dict[str, str]:
    """This study's name for each of the network's feedstocks that it takes."""
    problems = Problems()
    for there, here in section.feedstocks.items():
        place = f"network.feedstocks.{there}"
        if there not in theirs:
            problems.add(place, "the network has no such feedstock", suggest(there, theirs))
        if here not in fuels:
            problems.add(place, f"[feedstocks] has no '{here}'", suggest(here, fuels))
    names = {name: name for name in theirs if name in fuels} | section.feedstocks
    if not names:
        problems.add(
            "network.feedstocks",
            f"none of the network's feedstocks ({listing(theirs)}) is among this study's",
            f'Match them with {{ name_there = "name_here" }}, from: {listing(fuels)}',
        )
    problems.raise_any()
    return names


def _exchange_rate(theirs: str, ours: str, section: NetworkSite) -> float:
    if section.exchange_rate is None and theirs and ours and theirs.casefold() != ours.casefold():
        fault = f"the network's fuel costs are in {theirs}, and this study is in {ours}"
        remedy = f"Add this key, as {ours} for 1 {theirs}"
        raise InputError(Problem("network.exchange_rate", fault, remedy))
    return section.exchange_rate or 1.0


def _check_phase(keys: Keys, phase: int | None) -> None:
    """The layers of a network with phases hold a mean, which is the fuel of no year."""
    years = sorted(int(year) for year in keys.get("phases", {}))
    if phase is None and years:
        fault = "the network has phases, and the site's fuel may differ between them"
        remedy = f"Add this key, with the phase to design for: {listing(years)}"
    elif phase is not None and phase not in years:
        fault = f"the network has no phase that starts in {phase}"
        remedy = f"Give one of {listing(years)}" if years else "Remove this key"
    else:
        return
    raise InputError(Problem("network.phase", fault, remedy))


def _warn_of_other_uses(
    stored: StoredResult, keys: Keys, site: Mapping[str, Any], monitor: Monitor
) -> None:
    """This plant takes the place of the network's own. Say so where that may not be meant."""
    plants = stored.table("plants", ["site_id", "technology", "size", "capacity_mw"])
    here = plants[plants["site_id"].isin([site["id"]])]
    if here["size"].isna().any():
        other = "a plant that stands there already"
    elif len(powerless := here[~(here["capacity_mw"].astype(float) > 0)]):
        other = f"a plant that makes no power ({listing(powerless['technology'])})"
    else:
        return
    monitor.warn(
        f"network.site: the network sends fuel to {_name(site)} for {other}. This study counts "
        "all of the site's fuel as its own, so that plant would get none.",
        serious=True,
    )


def _warn_of_products(stored: StoredResult, site: Mapping[str, Any], monitor: Monitor) -> None:
    if not stored.has("plant_products"):
        return
    rows = stored.table("plant_products", ["site_id", "product", "taken"])
    taken = rows["product"][rows["site_id"].isin([site["id"]]) & (rows["taken"] > 0)]
    if len(taken):
        monitor.warn(
            f"network.site: the plants at {_name(site)} also take {listing(taken.unique())} from "
            "other plants. This study counts only the site's feedstocks as its fuel."
        )


def _deliveries(
    stored: StoredResult, keys: Keys, site: Mapping[str, Any], phase: int | None, monitor: Monitor
) -> pd.DataFrame:
    """By feedstock, the `tonnes` that a site can burn, and their `cost` to buy and carry."""

    def hauls(name: str, *columns: str) -> pd.DataFrame:
        if phase is None:
            return stored.table(name, [*_HAUL, *columns], {"depot_id": None})
        rows = stored.table(f"phase_{name}", [*_HAUL, *columns, "phase"], {"depot_id": None})
        return rows[rows["phase"].astype(int) == phase]

    flows = hauls("flows", "purchase_cost")
    flows = flows.assign(cost=flows["purchase_cost"] + flows["transport_cost"])
    gathered = flows[flows["depot_id"].notna()]
    arrivals = [flows[flows["depot_id"].isna() & flows["site_id"].isin([site["id"]])]]
    if len(gathered):
        onward = _as_gathered(hauls("depot_flows"), gathered, keys)
        arrivals.append(onward[onward["site_id"].isin([site["id"]])])
        if len(arrivals[-1]):
            monitor.warn(
                f"Site {_name(site)} gets fuel through depots. It is counted as the untreated "
                "tonnes that hold the same heat, and its price leaves out the depots' own costs.",
                serious=True,
            )
    totals = pd.concat(arrivals).groupby("feedstock")[["tonnes", "cost"]].sum()
    if totals.empty:
        when = f" in the phase of {phase}" if phase else ""
        monitor.warn(f"network.site: the network sends {_name(site)} no fuel{when}.", serious=True)
    if not keys.get("seasons"):
        return totals
    monitor.warn(
        f"network.results: the network has seasons. The year's fuel at {_name(site)}, less what "
        "its store loses, is spread evenly here, and its price leaves out the cost of storage.",
        serious=True,
    )
    lost = _lost_in_store(stored, keys, site["id"], phase).reindex(totals.index, fill_value=0.0)
    return totals.assign(tonnes=(totals["tonnes"] - lost).clip(lower=0))


def _lost_in_store(stored: StoredResult, keys: Keys, site: str, phase: int | None) -> pd.Series:
    """By feedstock, the untreated tonnes that a site loses a year, in the mean of the futures."""
    if not stored.has("stock"):
        return pd.Series(dtype=float)
    columns = ["kind", "place_id", "feedstock", "treated", "lost_t"]
    stock = stored.table("stock", columns, {"phase": None, "future": None})
    stock = stock[(stock["kind"] == "site") & (stock["place_id"] == site)]
    if phase is not None:
        stock = stock[stock["phase"].astype(int) == phase]
    lost = stock["lost_t"] * np.where(stock["treated"].astype(bool), _untreated_per_t(keys), 1)
    if futures := keys.get("futures"):
        weights = pd.Series({name: one.get("probability", 1) for name, one in futures.items()})
        lost *= stock["future"].map(weights / weights.sum()).astype(float)
    return lost.groupby(stock["feedstock"]).sum()


def _untreated_per_t(keys: Keys) -> float:
    """The tonnes as gathered that hold the heat of a tonne from a depot."""
    depots = keys.get("depots", {})
    return float(depots.get("energy_share", 1) / depots.get("mass_share", 1))


def _as_gathered(onward: pd.DataFrame, gathered: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """Hauls from depots, in untreated tonnes and with their share of what the depot paid."""
    by = ["depot_id", "feedstock"]
    paid = onward.join(gathered.groupby(by)["cost"].sum().rename("paid"), on=by)["paid"]
    share = onward["tonnes"] / onward.groupby(by)["tonnes"].transform("sum")
    return onward.assign(
        cost=onward["transport_cost"] + share * paid.fillna(0.0),
        tonnes=onward["tonnes"] * _untreated_per_t(keys),
    )
