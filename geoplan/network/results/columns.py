"""Every column of the ledger, with the way in which it is merged over seasons and over years."""

import re
from functools import cache
from typing import Literal, NamedTuple

Method = Literal["key", "sum", "mean", "mean of known", "max"]
"""A `key` names its row. In a `mean`, a period that lacks the row counts as 0."""


class Aggregation(NamedTuple):
    seasons: Method
    years: Method
    """Over futures and phases."""


KEY = Aggregation("key", "key")
AMOUNT = Aggregation("sum", "mean")
RATE = Aggregation("mean", "mean")
PRICE = Aggregation("mean of known", "mean of known")
PEAK = Aggregation("max", "mean")
PROPERTY = Aggregation("max", "max")
"""It describes the thing itself. Where it changes with the phase, the greatest value is kept."""

# NAME stands for the name of a feedstock.
_COLUMNS = {
    KEY: (
        "future", "phase", "season",
        "supply_id", "depot_id", "site_id", "to_site_id", "market_id", "terminal_id",
        "from_id", "to_id", "to_kind",
        "technology", "size", "capacity_of", "capacity_unit",
        "feedstock", "treated", "price_per_t", "product", "unit", "mode", "source",
    ),
    AMOUNT: (
        "tonnes", "available_t", "used_t", "available_NAME_t", "used_NAME_t", "intake_t",
        "fuel_mwh", "co2_t",
        "amount", "demand", "received", "shortfall",
        "taken", "needed", "made", "arrived", "sold", "sent", "used", "lost", "unsold",
        "capital_cost", "operating_cost", "site_cost", "depot_cost", "purchase_cost",
        "transport_cost", "transmission_cost", "storage_cost", "shortfall_cost", "disposal_cost",
        "revenue", "transfer_revenue", "cost", "carbon_cost", "profit",
    ),
    RATE: ("mw", "output_mw", "demand_mw", "received_mw", "shortfall_mw", "amount_per_year"),
    PRICE: (
        "marginal_price_per_mwh", "marginal_price_per_unit", "marginal_price_intake_per_t",
        "marginal_price_NAME_per_t",
    ),
    PEAK: ("peak_stock_t", "peak_stock"),
    PROPERTY: (
        "km", "mode_km", "hours",
        "capacity_mw", "capacity_t", "capacity_per_year", "added_capacity", "investment",
        "open", "closed", "existing", "built_in", "opened_in", "closed_in",
    ),
}  # fmt: skip


@cache
def aggregation(column: str) -> Aggregation:
    """Raises KeyError for a column that is not declared, so that none is merged by a guess."""
    for kind, names in _COLUMNS.items():
        if any(re.fullmatch(name.replace("NAME", ".*"), column, re.DOTALL) for name in names):
            return kind
    raise KeyError(f"The column {column} is not declared in {__name__}")
