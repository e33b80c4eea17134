"""A plan's operation as tables, with a row for each future, phase and season in which it occurs.

Every layer and table of the results is one of these, or a mean of one.
"""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, select, where
from geoplan.network.problem import POWER
from geoplan.network.results.emissions import emissions_table
from geoplan.network.results.places import place_tables
from geoplan.network.results.rows import WHEN, Tables, frame, pick, text
from geoplan.network.results.run import Run
from geoplan.network.results.stock import stock_table
from gisdata.geodesy import Floats, Ints


def write_ledger(run: Run) -> Tables:
    problem = run.problem
    ledger = {
        "plants": _plants(run),
        "plant_fuel": _plant_fuel(run),
        "flows": _flows(run),
        "deliveries": _deliveries(run),
        "markets": _markets(run),
    }
    if problem.depots.ids:
        ledger["depot_flows"] = _depot_flows(run)
    if run.study.products:
        ledger["product_flows"] = _product_flows(run)
        ledger["product_markets"] = _product_markets(run)
        ledger["site_products"] = _site_products(run)
    if problem.periods.seasons:
        ledger["stock"] = stock_table(run)
    if run.study.counts_carbon:
        ledger["emissions"] = emissions_table(run)
    return ledger | place_tables(run, ledger)


def _plant_names(run: Run, plant: Ints) -> dict[str, Any]:
    plants = run.problem.plants
    technologies, sizes = zip(*plants.options, ("existing", None), strict=True)
    return {
        "site_id": text(run.problem.sites.ids, plants.site[plant]),
        "technology": text(technologies, plants.option[plant]),
        "size": text(sizes, plants.option[plant]),
    }


def _plants(run: Run) -> pd.DataFrame:
    problem, plants, periods = run.problem, run.problem.plants, run.problem.periods
    ever = np.flatnonzero(run.design.plants.any(axis=0))
    shape = len(ever), *(run.sizes[axis] for axis in WHEN)
    at = where(np.broadcast_to(run.design.plants.T[ever, None, :, None], shape), "row", *WHEN)
    plant, share = ever[at["row"]], periods.season_share[at["season"]]
    used, tonnes, mwh = run.used
    place = np.searchsorted(ever, used["plant"]), *(used[axis] for axis in WHEN)

    def summed(values: Floats) -> Floats:
        totals = np.zeros(shape)
        np.add.at(totals, place, values)
        return np.asarray(pick(totals, at, "row", *WHEN))

    used_t, output_mwh = summed(tonnes), summed(mwh) * plants.efficiency[plant]
    price = periods.capital_scale[run.design.plants.argmax(axis=0)[plant]]
    columns = _plant_names(run, plant) | {
        "capacity_mw": plants.capacity_mw[plant],
        "output_mw": output_mwh / (problem.hours * share),
        "capital_cost": plants.annuity[plant] * price * share,
        "operating_cost": plants.operating_cost[plant] * share
        + plants.cost_per_mwh[plant] * output_mwh
        + plants.cost_per_t[plant] * used_t,
    }
    if plants.counts_tonnes.any():
        columns["capacity_t"] = np.where(plants.counts_tonnes, plants.capacity, np.nan)[plant]
    if problem.counts_tonnes or run.study.products:
        columns["used_t"] = used_t
    if run.study.existing:
        columns["existing"] = plants.existing[plant]
    if periods.phases:
        columns["built_in"] = run.first_year(run.design.plants & ~plants.existing)[plant]
    return frame(at, columns)


def _plant_fuel(run: Run) -> pd.DataFrame:
    at, tonnes, mwh = run.used
    columns = _plant_names(run, at["plant"])
    columns["feedstock"] = text(run.problem.feedstocks.names, at["feedstock"])
    return frame(at, columns | {"treated": at["treated"] > 0, "tonnes": tonnes, "fuel_mwh": mwh})


def _hauls(run: Run, name: str, start: str, end: str) -> tuple[Index, dict[str, Any]]:
    at, tonnes = run.amounts(name, start, end, "feedstock")
    leg, hours = getattr(run.problem, name), run.inputs.legs[name].hours
    return at, {
        "feedstock": text(run.problem.feedstocks.names, at["feedstock"]),
        "tonnes": tonnes,
        "km": pick(leg.km, at, start, end),
        "hours": np.full(len(tonnes), np.nan) if hours is None else pick(hours, at, start, end),
        "transport_cost": tonnes * pick(leg.cost_per_t, at, "feedstock", start, end),
    }


def _flows(run: Run) -> pd.DataFrame:
    problem, frames = run.problem, []
    for name, end, places in (
        ("direct", "site", problem.sites),
        ("inbound", "depot", problem.depots),
    ):
        if name not in run.inputs.legs:
            continue
        at, hauls = _hauls(run, name, "supply", end)
        neither = text([None] * len(hauls["tonnes"]))
        ends = {"supply_id": text(problem.supply.ids, at["supply"]), "site_id": neither}
        ends |= {"depot_id": neither} if problem.depots.ids else {}
        ends[f"{end}_id"] = text(places.ids, at[end])
        price = pick(problem.supply.price_per_t, at, "feedstock", "supply")
        price = price * pick(problem.periods.price_scale, at, "future", "phase")
        frames.append(frame(at, ends | hauls | {"purchase_cost": hauls["tonnes"] * price}))
    return pd.concat(frames, ignore_index=True)


def _depot_flows(run: Run) -> pd.DataFrame:
    at, hauls = _hauls(run, "onward", "depot", "site")
    ends = {
        "depot_id": text(run.problem.depots.ids, at["depot"]),
        "site_id": text(run.problem.sites.ids, at["site"]),
    }
    return frame(at, ends | hauls)


def _deliveries(run: Run) -> pd.DataFrame:
    markets, (at, rate, units) = run.problem.markets, run.sold
    power = at["product"] == POWER
    at, mwh = select(at, power), units[power]
    columns = {
        "site_id": text(run.problem.sites.ids, at["site"]),
        "market_id": text(markets.ids, at["market"]),
        "mw": rate[power],
        "km": pick(markets.km, at, "site", "market"),
        "transmission_cost": mwh * pick(markets.cost, at, "site", "market"),
    }
    if run.trades:
        columns["revenue"] = mwh * markets.price[at["market"]]
    return frame(at, columns)


def _product_flows(run: Run) -> pd.DataFrame:
    markets, (at, _, units) = run.problem.markets, run.sold
    at, units = select(at, at["product"] != POWER), units[at["product"] != POWER]
    columns = {
        "site_id": text(run.problem.sites.ids, at["site"]),
        "product": text(run.problem.products, at["product"]),
        "market_id": text(markets.ids, at["market"]),
        "amount": units,
        "km": pick(markets.km, at, "site", "market"),
        "transport_cost": units * pick(markets.cost, at, "site", "market"),
        "revenue": units * markets.price[at["market"]],
    }
    return frame(at, columns)


def _market_figures(run: Run, *, power: bool) -> tuple[Index, dict[str, Floats]]:
    """Every market of power, or of the products, in every season. The amounts are rates."""
    markets, axes = run.problem.markets, (*WHEN, "market")
    shape = [run.sizes[axis] for axis in ("market", *WHEN)]
    chosen = (markets.product == POWER) == power
    at = where(np.broadcast_to(chosen[:, None, None, None], shape), "market", *WHEN)
    least = pick(run.problem.least, at, *axes)
    received, short = (pick(run.total(n, *axes), at, *axes) for n in ("delivered", "shortfall"))
    units = pick(run.units_per_rate, at, "season", "market")
    penalty = np.nan_to_num(markets.shortfall_cost[at["market"]], posinf=0)
    # Where nothing is wanted, any price up to the true one would do for the solver.
    price = np.where(least + received > 0, pick(run.price("market", *axes), at, *axes), np.nan)
    return at, {
        "least": least,
        "received": received,
        "short": short,
        "units": units,
        "shortfall_cost": short * units * penalty,
        "revenue": received * units * markets.price[at["market"]],
        "price": price,
    }


def _markets(run: Run) -> pd.DataFrame:
    at, figures = _market_figures(run, power=True)
    columns = {
        "market_id": text(run.problem.markets.ids, at["market"]),
        "demand_mw": figures["least"],
        "received_mw": figures["received"],
        "shortfall_mw": figures["short"],
        "shortfall_cost": figures["shortfall_cost"],
        "marginal_price_per_mwh": figures["price"],
    }
    return frame(at, columns | ({"revenue": figures["revenue"]} if run.trades else {}))


def _product_markets(run: Run) -> pd.DataFrame:
    markets, (at, figures) = run.problem.markets, _market_figures(run, power=False)
    columns = {
        "market_id": text(markets.ids, at["market"]),
        **_product_names(run, markets.product[at["market"]]),
        "demand": figures["least"] * figures["units"],
        "received": figures["received"] * figures["units"],
        "shortfall": figures["short"] * figures["units"],
        "shortfall_cost": figures["shortfall_cost"],
        "revenue": figures["revenue"],
        "marginal_price_per_unit": figures["price"],
    }
    return frame(at, columns)


def _product_names(run: Run, product: Ints) -> dict[str, Any]:
    units = ["MWh", *(one.unit for one in run.study.products.values())]
    return {"product": text(run.problem.products, product), "unit": text(units, product)}


def _site_products(run: Run) -> pd.DataFrame:
    axes, (sales, _, units) = (*WHEN, "site", "product"), run.sold
    sold = run.spread(sales, units, *axes)
    shown = (run.made > 0) | (sold > 0)
    shown[..., POWER] = False
    at = where(np.moveaxis(shown, (3, 4), (0, 1)), "site", "product", *WHEN)
    made, sold = pick(run.made, at, *axes), pick(sold, at, *axes)
    columns = {
        "site_id": text(run.problem.sites.ids, at["site"]),
        **_product_names(run, at["product"]),
        "made": made,
        "sold": sold,
        "unsold": np.where(np.isclose(made, sold, rtol=1e-7, atol=1e-6), 0.0, made - sold),
        "marginal_price_per_unit": pick(run.price("product", *axes), at, *axes),
    }
    return frame(at, columns)
