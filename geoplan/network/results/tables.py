"""A plan's figures as tables, before they get their places on the map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.inputs import Inputs
from geoplan.network.legs import Leg
from geoplan.network.problem import Design, Flows, Network, Operation
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Floats, Ints

Tables = dict[str, pd.DataFrame]

# The same in every future, so they name a row and are not averaged.
_CONSTANT = {"km", "hours", "capacity_mw", "capital_cost", "site_cost"}


def tabulate(inputs: Inputs, network: Network, design: Design, run: Operation) -> Tables:
    """The tables of one future."""
    tables = {
        "plants": _plants(network, design, run),
        "flows": _flows(inputs, network, run),
        "deliveries": _deliveries(inputs, network, run),
        "supply": _supply(network, run),
        "sites": _sites(network, design, run),
        "markets": _markets(network, run),
    }
    if network.depots.ids:
        intake_t = run.inbound.intake(len(design.depots))
        tables["depots"] = pd.DataFrame(
            {
                "id": _text(network.depots.ids),
                "open": design.depots,
                "intake_t": intake_t,
                "depot_cost": network.depots.fixed_cost * design.depots
                + network.treatment_per_t * intake_t,
            }
        )
        ends = {
            "depot_id": _text(network.depots.ids, run.onward.origin),
            "site_id": _text(network.sites.ids, run.onward.destination),
        }
        hauls = _hauls(network, inputs.legs["onward"], run.onward, network.onward_per_t)
        tables["depot_flows"] = pd.DataFrame(ends | hauls)
    return tables


def mean_tables(each: Sequence[Tables], weights: Floats) -> Tables:
    """The weighted mean over the futures. A flow that a future lacks counts as zero in it."""
    means = {}
    for name, first in each[0].items():
        figures = [c for c in first.select_dtypes("float") if c not in _CONSTANT]
        weighted = pd.concat(
            tables[name].assign(**{column: tables[name][column] * weight for column in figures})
            for tables, weight in zip(each, weights, strict=True)
            if weight
        )
        keys = [column for column in first if column not in figures]
        totals = weighted.groupby(keys, sort=False, dropna=False)[figures].sum(min_count=1)
        means[name] = totals.reset_index()[first.columns]
    return means


def costs_of(tables: Tables, study: NetworkStudy) -> dict[str, float]:
    """The yearly cost by line, summed from the tables."""

    def total(column: str, *names: str) -> float:
        return float(sum(tables[name][column].sum() for name in names if name in tables))

    costs = {
        "capital": total("capital_cost", "plants"),
        "operating": total("operating_cost", "plants"),
        "site": total("site_cost", "sites"),
        "purchase": total("purchase_cost", "flows"),
        "transport": total("transport_cost", "flows", "depot_flows"),
        "transmission": total("transmission_cost", "deliveries"),
    }
    if "depots" in tables:
        costs["depot"] = total("depot_cost", "depots")
    if study.markets and study.markets.shortfall_cost_per_mwh is not None:
        costs["shortfall"] = total("shortfall_cost", "markets")
    return costs


def _text(names: Sequence[str | None], at: Ints | slice = slice(None)) -> Any:
    return pd.Series(np.array(names, dtype=object)[at], dtype="string")


def _plants(network: Network, design: Design, run: Operation) -> pd.DataFrame:
    options, (site, option) = network.options, np.nonzero(design.plants)
    output_mw = run.output_mw[site, option]
    return pd.DataFrame(
        {
            "site_id": _text(network.sites.ids, site),
            "technology": _text([technology for technology, _ in options.names], option),
            "size": _text([size for _, size in options.names], option),
            "capacity_mw": options.capacity_mw[option],
            "output_mw": output_mw,
            "capital_cost": options.capital_cost[option],
            "operating_cost": options.operating_cost[option]
            + options.cost_per_mwh[option] * output_mw * network.hours,
        }
    )


def _hauls(network: Network, leg: Leg, flows: Flows, cost_per_t: Floats) -> dict[str, Any]:
    pairs = flows.origin, flows.destination
    return {
        "feedstock": _text(network.feedstocks, flows.feedstock),
        "tonnes": flows.tonnes,
        "km": leg.km[pairs],
        "hours": np.full(len(flows.tonnes), np.nan) if leg.hours is None else leg.hours[pairs],
        "transport_cost": flows.tonnes * cost_per_t[flows.feedstock, *pairs],
    }


def _flows(inputs: Inputs, network: Network, run: Operation) -> pd.DataFrame:
    frames = []
    for name, flows, cost_per_t, column, ids in (
        ("direct", run.direct, network.haul_per_t, "site_id", network.sites.ids),
        ("inbound", run.inbound, network.inbound_per_t, "depot_id", network.depots.ids),
    ):
        if name in inputs.legs:
            neither = _text([None] * len(flows.tonnes))
            ends = {"supply_id": _text(network.supply_ids, flows.origin), "site_id": neither}
            ends |= {"depot_id": neither} if network.depots.ids else {}
            ends[column] = _text(ids, flows.destination)
            price = network.price_per_t[flows.feedstock, flows.origin]
            frame = pd.DataFrame(ends | _hauls(network, inputs.legs[name], flows, cost_per_t))
            order = np.lexsort((flows.feedstock, flows.destination, flows.origin))
            frames.append(frame.assign(purchase_cost=flows.tonnes * price).iloc[order])
    return pd.concat(frames, ignore_index=True)


def _deliveries(inputs: Inputs, network: Network, run: Operation) -> pd.DataFrame:
    lines = np.nonzero(run.delivery_mw)
    return pd.DataFrame(
        {
            "site_id": _text(network.sites.ids, lines[0]),
            "market_id": _text(network.market_ids, lines[1]),
            "mw": run.delivery_mw[lines],
            "km": inputs.line_km[lines],
            "transmission_cost": run.delivery_mw[lines] * network.line_per_mw[lines],
        }
    )


def _supply(network: Network, run: Operation) -> pd.DataFrame:
    used_t, prices = np.zeros(network.tonnes.shape), run.prices
    for flows in (run.direct, run.inbound):
        np.add.at(used_t, (flows.feedstock, flows.origin), flows.tonnes)
    saving = 0.0 - (prices.supply_per_t + network.collect_share * prices.collect_per_t)
    saving = np.where(network.tonnes > 0, saving, np.nan)
    columns = {
        "id": _text(network.supply_ids),
        "available_t": network.tonnes.sum(axis=0),
        "used_t": used_t.sum(axis=0),
    }
    for f, name in enumerate(network.feedstocks):
        columns[f"available_{name}_t"] = network.tonnes[f]
        columns[f"used_{name}_t"] = used_t[f]
        columns[f"marginal_price_{name}_per_t"] = saving[f]
    return pd.DataFrame(columns)


def _sites(network: Network, design: Design, run: Operation) -> pd.DataFrame:
    count, prices = len(design.sites), run.prices
    columns = {
        "id": _text(network.sites.ids),
        "open": design.sites,
        "intake_t": run.direct.intake(count) + run.onward.intake(count),
        "site_cost": network.sites.fixed_cost * design.sites,
        "marginal_price_intake_per_t": np.where(design.sites, 0.0 - prices.intake_per_t, np.nan),
    }
    if network.options:
        columns["capacity_mw"] = design.plants @ network.options.capacity_mw
        columns["output_mw"] = run.output_mw.sum(axis=1)
        price = prices.site_per_mw / network.hours
        columns["marginal_price_per_mwh"] = np.where(design.sites, price, np.nan)
    return pd.DataFrame(columns)


def _markets(network: Network, run: Operation) -> pd.DataFrame:
    received_mw = run.delivery_mw.sum(axis=0)
    # Where nothing is wanted, any price up to the true one would do for the solver.
    price = np.where(network.min_mw + received_mw > 0, run.prices.market_per_mw, np.nan)
    return pd.DataFrame(
        {
            "id": _text(network.market_ids),
            "demand_mw": network.min_mw,
            "received_mw": received_mw,
            "shortfall_mw": run.shortfall_mw,
            "shortfall_cost": run.shortfall_mw * np.nan_to_num(network.shortfall_per_mw, posinf=0),
            "marginal_price_per_mwh": price / network.hours,
        }
    )
