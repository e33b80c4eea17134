"""Puts each place's label beside its id."""

import pandas as pd

from geoplan.network.results.rows import text
from gisdata.layers import Layer

_LAYERS = {
    "supply": "supply",
    "site": "sites",
    "to_site": "sites",
    "from": "sites",
    "depot": "depots",
    "market": "markets",
}


def with_labels(table: pd.DataFrame, layers: dict[str, Layer]) -> pd.DataFrame:
    """`X_label` follows `X_id` where a layer that it names has the key `label`."""
    if not any(layer.labels for layer in layers.values()):
        return table
    table = table.copy()
    for column in [name for name in table if name.endswith("_id")]:
        owners, possible = _owners(table, column.removesuffix("_id"), layers)
        if any(layers[name].labels for name in possible if name in layers):
            known = {
                name: dict(
                    zip(layers[name].ids, layers[name].labels or layers[name].ids, strict=True)
                )
                for name in set(owners) & set(layers)
            }
            places = zip(owners, table[column], strict=True)
            labels = [known.get(name, {}).get(id) for name, id in places]
            table.insert(list(table).index(column) + 1, f"{column[:-2]}label", text(labels))
    return table


def _owners(
    table: pd.DataFrame, kind: str, layers: dict[str, Layer]
) -> tuple[list[str], list[str]]:
    """The layer of each row's place, and all that the column could name."""
    if kind == "place":
        return [_LAYERS[one] for one in table["kind"]], ["supply", "depots", "sites"]
    of_products = [name for name in layers if name.startswith("products.")]
    if kind == "market" and "product" in table:
        return [_markets(product) for product in table["product"]], of_products
    if kind == "to":
        ends = zip(table["to_kind"], table["product"], strict=True)
        owners = ["sites" if end == "site" else _markets(product) for end, product in ends]
        return owners, ["sites", "markets", *of_products]
    if kind == "terminal":
        owners = [f"modes.{mode}.terminals" for mode in table["mode"]]
        return owners, owners
    return [_LAYERS[kind]] * len(table), [_LAYERS[kind]]


def _markets(product: str) -> str:
    return "markets" if product == "power" else f"products.{product}.markets"
