"""Checks a plan from its own tables and the study's keys, before anyone sees it.

It shares no arithmetic with the formulation. It takes the keys that hold in each future and phase,
and reads their columns from the layers again. Of the problem it takes only the supply, the places
that are forced or ruled out, the plants of `plan_from`, and the distances. A failure is a bug in
geoplan, not a fault of the input.
"""

from collections.abc import Collection, Mapping
from typing import Any

from geoplan.network.inputs import Inputs
from geoplan.network.plan import Operation
from geoplan.network.results.accounts import Accounts
from geoplan.network.results.audit import (
    design,
    hauls,
    markets,
    plants,
    products,
    routes,
    storage,
    totals,
)
from geoplan.network.results.audit.books import Books, Rule, equal
from geoplan.network.results.rows import Tables

RULES: dict[str, Rule] = {
    name: rule
    for module in (design, hauls, routes, plants, products, markets, storage, totals)
    for name, rule in module.RULES.items()
}
"""Each holds in every future, phase and season."""


def audit(
    inputs: Inputs,
    ledger: Tables,
    accounts: Accounts,
    solved: Operation,
    skipped: Collection[str] = (),
) -> None:
    """Raise unless the ledger keeps every rule, and adds up to what the solver found."""
    books = Books(inputs, ledger, accounts, solved)
    _raise_any([name for name, holds in RULES.items() if name not in skipped and not holds(books)])


def audit_layers(tables: Tables, figures: Mapping[str, Any]) -> None:
    """Raise unless the layers, which are means of the ledger, add up to the summary."""

    def total(columns: list[str], *names: str) -> float:
        layers = (tables[name] for name in names if name in tables)
        return float(sum(layer[c].sum() for layer in layers for c in columns if c in layer))

    lines = ["capital", "operating", "site", "purchase", "transport", "transmission", "depot"]
    cost = total(
        [f"{line}_cost" for line in (*lines, "storage", "shortfall", "disposal")],
        *("plants", "sites", "depots", "supply", "markets", "product_markets"),
        *("flows", "depot_flows", "deliveries", "product_flows", "connections", "site_products"),
    )
    net = (
        cost + figures["costs"].get("carbon", 0) - total(["revenue"], "deliveries", "product_flows")
    )
    scale = sum(map(abs, figures["costs"].values())) + abs(figures["revenue"])
    spent = total(["investment"], "plants", "depots", "connections")
    holds = {
        "the layers add up": equal(net, figures["net_cost"], scale),
        "the investments add up": equal(spent, figures["investment"], spent),
    }
    if "business_cases" in tables:
        profit, invested = (total([name], "business_cases") for name in ("profit", "investment"))
        holds["the business cases add up"] = equal(-profit, net, scale) and equal(
            invested, spent, spent
        )
    _raise_any([name for name, is_kept in holds.items() if not is_kept])


def _raise_any(failed: list[str]) -> None:
    if failed:
        raise RuntimeError(f"The plan fails its own check, a bug in geoplan: {'; '.join(failed)}")
