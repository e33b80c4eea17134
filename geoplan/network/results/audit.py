"""Checks a plan from its own layers and the study's keys, before anyone sees it.

It shares no arithmetic with the model. A failure is a bug in geoplan, not a fault of the input.
"""

import numpy as np
import pandas as pd

from geoplan.network.problem import Network, Places
from geoplan.network.schema import NetworkStudy
from geoplan.network.tables import Tables, costs_of


def audit(study: NetworkStudy, network: Network, tables: Tables, cost: float) -> None:
    """Raise unless the tables keep every rule of `network` and add up to the solver's `cost`."""
    flows = tables["flows"]
    arrivals = flows[flows["site_id"].notna()]
    arrivals = pd.concat([arrivals, tables["depot_flows"]]) if study.depots else arrivals
    checks = {
        "the costs add up": _equal(sum(costs_of(tables, study).values()), cost),
        **_supply(network, flows),
        **_places("site", network.sites, tables["sites"], arrivals),
        **(_depots(study, network, tables) if study.depots else {}),
        **(_power(study, network, tables, arrivals) if study.plants else {}),
    }
    if failed := [rule for rule, holds in checks.items() if not holds]:
        raise RuntimeError(f"The plan fails its own check, a bug in geoplan: {'; '.join(failed)}")


def _at_most(amount: object, limit: object) -> bool:
    amount, limit = np.asarray(amount, dtype=float), np.asarray(limit, dtype=float)
    return bool((amount <= limit + 1e-6 * np.abs(limit) + 1e-4).all())


def _equal(first: object, second: object) -> bool:
    return _at_most(first, second) and _at_most(second, first)


def _sum(frame: pd.DataFrame, column: str, by: str, names: list[str]) -> pd.Series:
    return frame.groupby(by)[column].sum().reindex(names, fill_value=0.0)


def _by_feedstock(frame: pd.DataFrame, by: str, names: list[str], network: Network) -> object:
    parts = (frame[frame["feedstock"] == name] for name in network.feedstocks)
    return np.array([_sum(part, "tonnes", by, names) for part in parts])


def _supply(network: Network, flows: pd.DataFrame) -> dict[str, bool]:
    shipped = np.asarray(_by_feedstock(flows, "supply_id", network.supply_ids, network))
    return {
        "no supply ships more than it has": _at_most(shipped, network.tonnes),
        "enough is collected": _at_most(network.collect_t, shipped.sum()),
        "all is paid for": _equal(
            flows["purchase_cost"].sum(), (shipped * network.price_per_t).sum()
        ),
        "every haul has a route": bool(np.isfinite(flows["km"]).all()),
    }


def _places(
    kind: str, places: Places, layer: pd.DataFrame, arrivals: pd.DataFrame
) -> dict[str, bool]:
    intake_t, opened = _sum(arrivals, "tonnes", f"{kind}_id", places.ids), layer["open"].to_numpy()
    return {
        f"each {kind}'s intake is what arrives": _equal(layer["intake_t"], intake_t),
        f"each {kind} has room": _at_most(intake_t, np.where(opened, places.max_intake_t, 0)),
        f"each {kind} is open or shut as told": bool(
            (places.forced <= opened).all() and (opened <= places.allowed).all()
        ),
        f"few enough {kind}s are open": places.max_open is None or opened.sum() <= places.max_open,
    }


def _depots(study: NetworkStudy, network: Network, tables: Tables) -> dict[str, bool]:
    assert study.depots is not None
    flows, ids = tables["flows"], network.depots.ids
    arriving = np.asarray(_by_feedstock(flows, "depot_id", ids, network))
    leaving = _by_feedstock(tables["depot_flows"], "depot_id", ids, network)
    return {
        **_places("depot", network.depots, tables["depots"], flows),
        "depots pass on what remains": _equal(arriving * study.depots.mass_share, leaving),
        "nothing skips a required depot": not study.depots.required
        or flows["site_id"].isna().all(),
    }


def _power(
    study: NetworkStudy, network: Network, tables: Tables, arrivals: pd.DataFrame
) -> dict[str, bool]:
    plants, deliveries, markets = tables["plants"], tables["deliveries"], tables["markets"]
    sites = network.sites.ids
    kinds = [study.plants[t][s] for t, s in zip(plants["technology"], plants["size"], strict=True)]
    heat = arrivals["feedstock"].map({name: f.mwh_per_t for name, f in study.feedstocks.items()})
    if study.depots:
        gain = study.depots.energy_share / study.depots.mass_share
        heat = heat * np.where(arrivals["supply_id"].isna(), gain, 1)
    arriving = arrivals.assign(mw=arrivals["tonnes"] * heat.astype(float) / study.hours_per_year)
    burnt = plants.assign(mw=plants["output_mw"] / [kind.efficiency for kind in kinds])
    accepted = {
        (site, name)
        for site, kind in zip(plants["site_id"], kinds, strict=True)
        for name in kind.feedstocks or study.feedstocks
    }
    received = _sum(deliveries, "mw", "market_id", network.market_ids).to_numpy()
    short = np.where(np.isfinite(network.shortfall_per_mw), markets["shortfall_mw"], 0)
    line_cost = (deliveries["mw"] * deliveries["km"]).sum() * study.transmission.cost_per_mwh_km
    return {
        "the fuel makes the output": _equal(
            _sum(arriving, "mw", "site_id", sites), _sum(burnt, "mw", "site_id", sites)
        ),
        "plants accept their fuel": accepted.issuperset(
            arriving.loc[arriving["mw"] > 1e-4, ["site_id", "feedstock"]].itertuples(False, None)
        ),
        "output is within capacity": _at_most(plants["output_mw"], [k.capacity_mw for k in kinds]),
        "output reaches minimum load": _at_most(
            [kind.min_load * kind.capacity_mw for kind in kinds], plants["output_mw"]
        ),
        "a site has one size of a technology": not plants.duplicated(
            ["site_id", "technology"]
        ).any(),
        "all output is delivered": _equal(
            _sum(plants, "output_mw", "site_id", sites), _sum(deliveries, "mw", "site_id", sites)
        ),
        "markets get their least": _at_most(network.min_mw, received + short),
        "markets get at most their most": _at_most(received, network.max_mw),
        "lines cost their tariff": _equal(
            deliveries["transmission_cost"].sum(), line_cost * study.hours_per_year
        ),
    }
