"""The ledger's tables of markets: what each wants, gets and pays in every season."""

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import POWER
from geoplan.network.results.names import product_names
from geoplan.network.results.rows import WHEN, YEAR, frame, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats


def power_markets_table(run: Run) -> pd.DataFrame:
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


def product_markets_table(run: Run) -> pd.DataFrame:
    markets, (at, figures) = run.problem.markets, _market_figures(run, power=False)
    columns = {
        "market_id": text(markets.ids, at["market"]),
        **product_names(run, markets.product[at["market"]]),
        "demand": figures["least"] * figures["units"],
        "received": figures["received"] * figures["units"],
        "shortfall": figures["short"] * figures["units"],
        "shortfall_cost": figures["shortfall_cost"],
        "revenue": figures["revenue"],
        "marginal_price_per_unit": figures["price"],
    }
    return frame(at, columns)


def _market_figures(run: Run, *, power: bool) -> tuple[Index, dict[str, Floats]]:
    """Every market of power, or of the products, in every season. The amounts are rates."""
    markets, axes, sold = run.problem.markets, (*WHEN, "market"), run.shipped["delivery"]
    shape = [run.sizes[axis] for axis in ("market", *WHEN)]
    chosen = (markets.product == POWER) == power
    at = where(np.broadcast_to(chosen[:, None, None, None], shape), "market", *WHEN)
    least = pick(run.problem.least, at, *axes)
    received = pick(run.spread(sold.at, sold.rate * sold.gain, *axes), at, *axes)
    short = pick(run.total("shortfall", *axes), at, *axes)
    units = pick(run.units_per_rate, at, "season", "market")
    penalty = np.nan_to_num(pick(markets.shortfall_cost, at, *YEAR, "market"), posinf=0)
    # Where nothing is wanted, any price up to the true one would do for the solver.
    price = np.where(least + received > 0, pick(run.price("market", *axes), at, *axes), np.nan)
    return at, {
        "least": least,
        "received": received,
        "short": short,
        "units": units,
        "shortfall_cost": short * units * penalty,
        "revenue": received * units * pick(markets.price, at, *axes) + 0.0,  # never -0
        "price": price,
    }
