"""A plan's emissions by source. A credit is a source of its own, so that none hides an emission."""

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import POWER
from geoplan.network.results.rows import YEAR, frame, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

SOURCES = (
    "feedstock", "transport", "depot", "plant", "product_transport",
    "feedstock_credit", "depot_credit", "plant_credit", "avoided_power", "avoided_products",
)  # fmt: skip


def emissions_table(run: Run) -> pd.DataFrame:
    problem, markets = run.problem, run.problem.markets
    totals = np.zeros((len(SOURCES), *problem.periods.weight.shape))

    def add(source: str, at: Index, co2_t: Floats) -> None:
        totals[SOURCES.index(source)] += run.spread(at, co2_t, *YEAR)

    def add_signed(source: str, at: Index, co2_t: Floats) -> None:
        add(source, at, np.maximum(co2_t, 0))
        add(f"{source}_credit", at, np.minimum(co2_t, 0))

    for name, start, end in (
        ("direct", "supply", "site"),
        ("inbound", "supply", "depot"),
        ("onward", "depot", "site"),
    ):
        leg, (at, tonnes) = getattr(problem, name), run.amounts(name, start, end, "feedstock")
        add("transport", at, tonnes * pick(leg.km, at, start, end) * leg.co2_t_per_t_km)
        if start == "supply":
            add_signed("feedstock", at, tonnes * problem.feedstocks.co2_t_per_t[at["feedstock"]])
        if end == "depot":
            add_signed("depot", at, tonnes * problem.treatment.co2_t_per_t)
    at, tonnes, _ = run.used
    add_signed("plant", at, tonnes * problem.plants.co2_t_per_t[at["plant"]])
    at, _, units = run.sold
    carried = units * pick(markets.km, at, "site", "market")
    add("product_transport", at, carried * markets.co2_t_per_km[at["market"]])
    avoided = -units * markets.avoided_co2_t[at["market"]]
    add("avoided_power", at, avoided * (at["product"] == POWER))
    add("avoided_products", at, avoided * (at["product"] != POWER))

    at = where(totals != 0, "source", *YEAR)
    return frame(at, {"source": text(SOURCES, at["source"]), "co2_t": totals[totals != 0]})
