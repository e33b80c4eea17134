"""A plan's emissions by source. A credit is a source of its own, so that none hides an emission."""

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import ENDS, POWER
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

    for leg, shipped in run.shipped.items():
        at, (start, end) = shipped.at, ENDS[leg]
        add("product_transport" if start == "site" else "transport", at, shipped.co2_t)
        if start == "supply":
            per_t = pick(problem.feedstocks.co2_t_per_t, at, *YEAR, "feedstock")
            add_signed("feedstock", at, shipped.sent * per_t)
        if end == "depot":
            add_signed("depot", at, shipped.sent * pick(problem.treatment.co2_t_per_t, at, *YEAR))
        if end == "market":
            avoided = -shipped.received * pick(markets.avoided_co2_t, at, *YEAR, "market")
            add("avoided_power", at, avoided * (at["product"] == POWER))
            add("avoided_products", at, avoided * (at["product"] != POWER))
    at, amount = run.taken
    add_signed("plant", at, amount * pick(problem.plants.co2_t, at, *YEAR, "plant", "commodity"))

    at = where(totals != 0, "source", *YEAR)
    return frame(at, {"source": text(SOURCES, at["source"]), "co2_t": totals[totals != 0]})
