"""The connections and contracts of an earlier result, among those that this study could have."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan.network.inputs.earlier_plan import EarlierPlan
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Problem
from gisdata.errors import counted, listing
from gisdata.layers import Layer


def with_connections(
    design: Design, earlier: EarlierPlan, problem: Problem, layers: dict[str, Layer]
) -> Design:
    names, lines = problem.products.names, problem.connections
    needing = {names[leg.good] for leg in problem.legs if leg.capital is not None}
    columns = ["product", "from_id", "to_kind", "to_id"]
    rows = pd.DataFrame(columns=[*columns, "built_in"])
    if earlier.stored.has("connections"):
        rows = earlier.stored.table("connections", columns, {"built_in": None})
    if needless := sorted(set(rows["product"]) - needing):
        earlier.monitor.note(
            f"plan_from: this study needs no connections for {listing(needless)}, so those of the "
            "earlier plan are left out"
        )
    rows, built = rows[rows["product"].isin(needing)], np.zeros_like(design.connections)
    for (product, start, kind, end, _), stands in zip(
        rows.itertuples(index=False), earlier.since(rows["built_in"]).T, strict=True
    ):
        good, key = (
            names.index(product),
            "transmission" if product == "power" else f"products.{product}.transport",
        )
        here = (lines.product == good) & (lines.site == layers["sites"].index(start))
        if kind == "site":
            here &= lines.to_site == layers["sites"].index(end)
        else:
            markets = layers.get("markets" if good == POWER else f"products.{product}.markets")
            market = markets.index(end) if markets else None
            here &= market is not None and lines.market == problem.markets.first_of(good) + market
        built[:, here] = stands[:, None]
        if not here.any():
            fault = (
                f"the earlier plan has a connection for {product} from the site {start} to the "
                f"{kind} {end}, and this study has no route for it"
            )
            earlier.refuse(fault, f"Check both ids, and the distances and max_km in [{key}]")
    if not (free := sorted(needing - set(rows["product"]) - _needed_none(earlier))):
        return replace(design, connections=built)
    earlier.monitor.note(
        f"plan_from: the earlier plan has no connections for {listing(free)}, so they are chosen "
        "anew"
    )
    chosen = np.isin(lines.product, [names.index(name) for name in free])
    return replace(design, connections=built).leaving("connections", chosen)


def _needed_none(earlier: EarlierPlan) -> set[str]:
    """The products that an earlier plan with a choice of connections knew, and sent nowhere."""
    stored = earlier.stored
    if not stored.has("connections"):
        return set()
    idle = (
        {"power"} if len(stored.table("markets")) and not len(stored.table("deliveries")) else set()
    )
    if stored.has("products"):
        known, moved = (
            set(stored.table(n, ["product"])["product"]) for n in ("products", "product_flows")
        )
        idle |= known - moved
    return idle


def with_contracts(
    design: Design, earlier: EarlierPlan, problem: Problem, layers: dict[str, Layer]
) -> Design:
    stored, most, pairs = earlier.stored, problem.supply.max_buyers, problem.contracts
    if most is None:
        if stored.has("contracts"):
            earlier.monitor.note(
                "plan_from: this study has no supply.max_buyers, so the earlier contracts "
                "do not bind"
            )
        return design
    if not stored.has("contracts"):
        earlier.monitor.note(
            "plan_from: the earlier plan has no contracts, so they are chosen anew"
        )
        return design.leaving("contracts")
    rows = stored.table("contracts", ["supply_id", "site_id", "depot_id"], {"phase": None})

    def positions(name: str, column: str) -> list[int | None]:
        layer = layers.get(name)
        return [-1 if pd.isna(id) else layer.index(id) if layer else None for id in rows[column]]

    possible = zip(pairs.supply.tolist(), pairs.site.tolist(), pairs.depot.tolist(), strict=True)
    numbers: dict[tuple[int | None, ...], int] = {pair: i for i, pair in enumerate(possible)}
    ends = (
        positions("supply", "supply_id"),
        positions("sites", "site_id"),
        positions("depots", "depot_id"),
    )
    found = np.array([numbers.get(pair, -1) for pair in zip(*ends, strict=True)], np.intp)
    signed, (phase, row) = (
        np.zeros_like(design.contracts),
        np.nonzero(earlier.during(rows["phase"])),
    )
    signed[phase[found[row] >= 0], found[row][found[row] >= 0]] = True
    if void := sorted(set(rows["supply_id"].iloc[row[found[row] < 0]])):
        earlier.monitor.warn(
            f"plan_from has contracts with {listing(void)} that this study cannot use, since the "
            "point is missing, offers nothing or has no route to its buyer. They are left out."
        )
    buyers = np.array(
        [np.bincount(pairs.supply[own], minlength=len(layers["supply"])) for own in signed]
    )
    if (buyers > most).any():
        where = listing(
            layers["supply"].ids[i] for i in np.flatnonzero((buyers > most).any(axis=0))
        )
        fault = (
            f"the earlier plan gives {where} up to {counted(int(buyers.max()), 'buyer')}, and "
            f"supply.max_buyers is {most}"
        )
        earlier.refuse(fault, "Raise max_buyers, or remove plan_from")
    return replace(design, contracts=signed)
