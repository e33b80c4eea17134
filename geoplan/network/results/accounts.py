"""A plan's costs, revenue and emissions in a year of each future and phase, from its ledger."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.problem import Periods
from geoplan.network.results.rows import Tables, by_year
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.years import Years
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Accounts:
    """Each array is by future and phase."""

    costs: dict[str, Floats]
    revenue: Floats
    emissions: dict[str, Floats]
    weight: Floats

    @property
    def total_cost(self) -> Floats:
        return sum(self.costs.values(), np.zeros(self.weight.shape))

    @property
    def net_cost(self) -> Floats:
        return self.total_cost - self.revenue

    @property
    def co2_t(self) -> Floats:
        return sum(self.emissions.values(), np.zeros(self.weight.shape))

    def mean(self, figures: Floats) -> float:
        return float((figures * self.weight).sum()) + 0.0  # never -0


def add_up(years: Years, periods: Periods, ledger: Tables, *, priced: bool) -> Accounts:
    """Where it is `priced`, carbon is among the costs."""
    study = years.variants[""]

    def total(column: str, *names: str) -> Floats:
        tables = [ledger[name] for name in names if column in ledger.get(name, ())]
        return sum((by_year(t, column, periods) for t in tables), np.zeros(periods.weight.shape))

    costs = {
        "capital": total("capital_cost", "plants", "depots", "connections"),
        "operating": total("operating_cost", "plants"),
        "site": total("site_cost", "sites"),
        "purchase": total("purchase_cost", "flows"),
        "transport": total("transport_cost", "flows", "depot_flows", "product_flows"),
        "transmission": total("transmission_cost", "deliveries"),
    }
    if study.depots:
        costs["depot"] = total("depot_cost", "depots")
    if study.seasons:
        costs["storage"] = total("storage_cost", "supply", "depots", "sites", "site_products")
    if "disposal_cost" in ledger.get("site_products", ()):
        costs["disposal"] = total("disposal_cost", "site_products")
    if years.any(_prices_shortfall):
        costs["shortfall"] = total("shortfall_cost", "markets", "product_markets")
    if priced and years.any(lambda year: year.carbon):
        price = years.table(lambda year: year.carbon.price_per_t if year.carbon else 0)
        costs["carbon"] = price * total("co2_t", "emissions")
    sources = ledger["emissions"].groupby("source", sort=False) if "emissions" in ledger else ()
    emissions = {str(source): by_year(rows, "co2_t", periods) for source, rows in sources}
    return Accounts(
        costs, total("revenue", "deliveries", "product_flows"), emissions, periods.weight
    )


def _prices_shortfall(study: NetworkStudy) -> bool:
    keys = (pair for markets in study.market_sections.values() for pair in markets)
    return any(key.startswith("shortfall_cost") and value is not None for key, value in keys)


def phase_years(study: NetworkStudy) -> list[int]:
    starts, last = [int(year) for year in study.phases], [*study.phases.values()][-1]
    return [*np.diff(starts).tolist(), last.years or 1]
