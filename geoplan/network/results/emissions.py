"""A plan's emissions by source. A credit is a source of its own, so that none hides an emission."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import ENDS, POWER, LegName
from geoplan.network.results.rows import YEAR, frame, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

SOURCES = (
    "feedstock", "transport", "depot", "plant", "product_transport",
    "feedstock_credit", "depot_credit", "plant_credit", "avoided_power", "avoided_products",
)  # fmt: skip


class Emitted(NamedTuple):
    """The tonnes of CO2 of one source, in the rows of a leg's shipments or of `Run.taken`."""

    source: str
    by: LegName | Literal["plant"]
    at: Index
    co2_t: Floats


def emitted(run: Run) -> Iterator[Emitted]:
    problem, markets = run.problem, run.problem.markets

    def signed(source: str, by: Any, at: Index, co2_t: Floats) -> Iterator[Emitted]:
        yield Emitted(source, by, at, np.maximum(co2_t, 0))
        yield Emitted(f"{source}_credit", by, at, np.minimum(co2_t, 0))

    for leg, shipped in run.shipped.items():
        at, (start, end) = shipped.at, ENDS[leg]
        trips = "product_transport" if start == "site" else "transport"
        yield Emitted(trips, leg, at, shipped.co2_t)
        if start == "supply":
            per_t = pick(problem.feedstocks.co2_t_per_t, at, *YEAR, "feedstock")
            yield from signed("feedstock", leg, at, shipped.sent * per_t)
        if end == "depot":
            per_t = pick(problem.treatment.co2_t_per_t, at, *YEAR)
            yield from signed("depot", leg, at, shipped.sent * per_t)
        if end == "market":
            avoided = -shipped.received * pick(markets.avoided_co2_t, at, *YEAR, "market")
            yield Emitted("avoided_power", leg, at, avoided * (at["product"] == POWER))
            yield Emitted("avoided_products", leg, at, avoided * (at["product"] != POWER))
    at, amount = run.taken
    per_unit = pick(problem.plants.co2_t, at, *YEAR, "plant", "commodity")
    yield from signed("plant", "plant", at, amount * per_unit)


def emissions_table(run: Run) -> pd.DataFrame:
    totals = np.zeros((len(SOURCES), *run.problem.periods.weight.shape))
    for one in emitted(run):
        totals[SOURCES.index(one.source)] += run.spread(one.at, one.co2_t, *YEAR)
    at = where(totals != 0, "source", *YEAR)
    return frame(at, {"source": text(SOURCES, at["source"]), "co2_t": totals[totals != 0]})
