"""The report's charts, small maps and listings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.story import (
    Bars,
    Curves,
    Exhibit,
    Listing,
    MapSeries,
    Panel,
    Views,
    headline,
    words,
)
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.chain import chain_diagram
from geoplan.network.results.story.choice import (
    MOST_PANELS,
    choice_exhibits,
    design_of,
    design_styles,
)
from geoplan.network.results.story.phrases import axis, balance
from geoplan.network.results.story.styles import STYLES, style_of
from gisdata.labels import label_column

_MOST_BARS = 30
_STORES = {"supply": "At supply points", "depot": "At depots", "site": "At sites"}
_BUILT = ("plants", "depots", "connections")
_COSTS = {
    "operating": "Running plants", "site": "Sites",
    "purchase": "Buying biomass", "transport": "Haulage", "transmission": "Power lines",
    "depot": "Depots", "shortfall": "Unmet demand",
}  # fmt: skip


def exhibits(run: Run, figures: Mapping[str, Any], frames: Tables, views: Views) -> list[Exhibit]:
    study = run.study
    return [
        *chain_diagram(run, frames),
        *_costs(run, figures, frames),
        *(_trade(run, frames) if run.trades else []),
        *(_seasons(run, frames) if study.seasons else []),
        *(_phases(run, frames, views) if study.phases else []),
        *(_carbon(run, figures, frames) if figures.get("emissions") else []),
        *choice_exhibits(run, figures, frames),
        *_listings(run, frames),
        *(_futures(run, frames) if study.futures else []),
    ]


def _costs(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    capital = {
        f"Building {n}": float(np.sum(frames[n].get("capital_cost", 0)))
        for n in _BUILT
        if n in frames
    }
    others = {
        _COSTS.get(n, n.capitalize()): c for n, c in figures["costs"].items() if n != "capital"
    }
    shown: list[Exhibit] = []
    if costs := {name: cost for name, cost in (capital | others).items() if cost}:
        has_grant = run.study.finance and run.study.finance.grant_share
        title = "Cost breakdown, after the grant" if has_grant else "Cost breakdown"
        shown.append(Bars(title, list(costs), {"Cost": [*costs.values()]}, axis(run, "Cost")))
    if not (flows := frames["flows"]).empty:
        cost_per_t = (flows["purchase_cost"] + flows["transport_cost"]) / flows["tonnes"]
        order = cost_per_t.sort_values().index
        curve = Curves(
            "Supply curve",
            [0.0, *flows["tonnes"][order].cumsum()],
            {"Purchase and haul": [cost_per_t.min(), *cost_per_t[order]]},
            "Tonnes a year, cheapest first",
            f"{run.study.currency or 'Cost'} per t, at the first stop",
            "steps",
        )
        shown.append(curve)
    return shown


def _trade(run: Run, frames: Tables) -> list[Exhibit]:
    shown: list[Exhibit] = []
    sites = frames["sites"].query("open").sort_values("profit", ascending=False)
    if len(sites) and run.sells:
        title, half = "Profit by site", _MOST_BARS // 2
        if len(sites) > _MOST_BARS:
            title += f": the {half} highest and the {half} lowest"
            sites = pd.concat([sites.head(half), sites.tail(half)])
        names = list(sites[str(label_column("id", sites))])
        shown.append(Bars(title, names, {"Profit": list(sites["profit"])}, axis(run, "Profit")))
    if run.study.products:
        shown.append(Listing("Products, a year", "products"))
    if run.study.taken_products:
        shown.append(Listing("What each plant takes, needs and makes, a year", "plant_products"))
    return shown


def _seasons(run: Run, frames: Tables) -> list[Exhibit]:
    periods, seasons, stock = run.problem.periods, frames["seasons"], frames["stock"]
    monthly = run.study.seasons == "months"
    names = [name[:3] if monthly else words(name, capital=True) for name in periods.seasons]
    shown: list[Exhibit] = []
    if len(stock):
        sums = _mean_stock(run, stock, "closing_t", "kind")
        series = {
            title: list(sums[kind].reindex(periods.seasons))
            for kind, title in _STORES.items()
            if kind in sums
        }
        label = "Tonnes in store at its end"
        title = f"Stock {'of biomass ' * run.stores_products}through the year"
        shown.append(Curves(title, names, series, "Season", label, "bars"))
    if len(stock := frames.get("product_stock", pd.DataFrame())):
        sums = _mean_stock(run, stock, "closing", "product")
        for name in sums.index.unique("product"):  # each has a unit of its own
            title = f"Stock of {words(name)} through the year"
            series = {"At sites": list(sums[name].reindex(periods.seasons))}
            label = f"In store at its end ({run.study.products[name].unit})"
            shown.append(Curves(title, names, series, "Season", label, "bars"))
    columns = {"Harvested": "available_t", "Hauled": "hauled_t", "Used": "used_t"}
    rates = {name: list(seasons[column] / seasons["days"]) for name, column in columns.items()}
    rates = {name: values for name, values in rates.items() if any(values)}
    if rates and len(names) > 1:
        shown.append(Curves("Biomass through the year", names, rates, "Season", "Tonnes a day"))
    return [*shown, Listing("Seasons", "seasons")]


def _mean_stock(run: Run, stock: pd.DataFrame, closing: str, by: str) -> pd.Series:
    """In each season, over the futures and phases."""
    periods, amounts = run.problem.periods, stock[closing]
    for column, keys, weights in (
        ("future", periods.futures, periods.probability),
        ("phase", periods.phases, periods.phase_weight),
    ):
        if keys:
            amounts = amounts * stock[column].map(dict(zip(keys, weights, strict=True)))
    return amounts.groupby([stock[by], stock["season"]]).sum()


def _phases(run: Run, frames: Tables, views: Views) -> list[Exhibit]:
    panels, moves = [], ["flows", "depot_flows"]
    if run.study.moving_products or run.study.modes:
        moves.insert(0, "product_flows")
    for row in frames["phases"].head(MOST_PANELS).to_dict("records"):
        year, net = row["phase"], row["net_cost"]
        layers = views.layers_of(views.position(phase=year) or 0) if views.listed else {}
        if "depots" in layers:
            layers["depots"] = layers["depots"].query("open")
        notes = [balance(run, net)]
        notes += [headline(row["capacity_mw"], "MW")] if row["capacity_mw"] else []
        notes += [headline(row["co2_t"], "t CO₂")] if "co2_t" in row else []
        panels.append(Panel(f"{year} to {year + row['years'] - 1}", layers, "\n".join(notes)))
    styles = {name: style_of(run, name) for name in ("mode_links", *moves, "connections")}
    styles["depots"] = replace(STYLES["depots"], size_by=None, size_mm=3, label_by=None)
    styles["closed_plants"] = replace(STYLES["closed_plants"], title="Closed plants")
    styles["plants"] = style_of(run, "plants")
    columns = ["phase", "net_cost", "capital_spent", "plants"]
    columns += ["capacity_mw", "tonnes"] if run.study.makes_power else ["tonnes"]
    columns += [name for name in ("co2_t", "max_co2_t") if name in frames["phases"]]
    shown: list[Exhibit] = [
        MapSeries("The build-out, phase by phase", panels, styles),
        Listing("Phases, with their figures a year", "phases", columns),
    ]
    if run.design.growth.any() and len(run.study.phases) > 1:
        columns = ["phase", "site_id", "technology", *_capacity_columns(run, frames)]
        shown.append(Listing("The capacity of each plant in each phase", "phase_plants", columns))
    return shown


def _carbon(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    sources = [words(source, capital=True) for source in figures["emissions"]]
    series = {"Emissions": list(figures["emissions"].values())}
    shown: list[Exhibit] = [Bars("Emissions by source", sources, series, "t CO₂ a year")]
    if not len(front := frames.get("front", pd.DataFrame())):
        return shown
    carbon = figures["costs"].get("carbon", 0.0)
    unpriced = figures["net_cost"] - carbon
    curve = Curves(
        "The cost-carbon front",
        list(front["co2_t"]),
        {"Cheapest plan under each cap": list(front["net_cost"])},
        "Net emissions (t CO₂ a year)",
        axis(run, "Net cost") + (", before carbon" if carbon else ""),
        "points",
        [
            (
                figures["co2_t"],
                unpriced,
                "This plan, chosen with the price" if carbon else "This plan",
            )
        ],
    )
    spread = np.unique(np.linspace(0, len(front) - 1, MOST_PANELS).round().astype(int))
    panels = [
        Panel(
            f"Plan {row['plan']}",
            design_of(frames, "front", "plan", row["plan"]),
            f"{balance(run, row['net_cost'])}\n{headline(row['co2_t'], 't CO₂')}",
        )
        for row in front.iloc[spread].to_dict("records")
    ]
    maps = MapSeries("From the cheapest to the cleanest", panels, design_styles(run))
    return [*shown, curve, Listing("The plans of the front", "front"), maps]


def _capacity_columns(run: Run, frames: Tables) -> list[str]:
    """Each way in which the study rates its plants, with what they do in a year."""
    columns = ["capacity_mw", "output_mw"] if run.study.makes_power else []
    columns += ["capacity_t", "used_t"] if "capacity_t" in frames["plants"] else []
    named = ["capacity_of", "capacity_unit", "capacity_per_year", "amount_per_year"]
    return columns + (named if "capacity_of" in frames["plants"] else [])


def _listings(run: Run, frames: Tables) -> list[Exhibit]:
    study, shown = run.study, list[Exhibit]()
    if study.plant_sections:
        columns = ["site_id", "technology", "size", *(["built_in"] if study.phases else [])]
        columns += ["closed_in"] if "closed_in" in frames["plants"] else []
        columns += [*_capacity_columns(run, frames), "capital_cost", "operating_cost"]
        mean = ", as means over the phases" if len(study.phases) > 1 else ""
        shown.append(Listing(f"Plants, with their costs a year{mean}", "plants", columns))
    if len(frames.get("connections", ())):
        shown.append(Listing("Connections, with their capital cost a year", "connections"))
    if study.markets:
        # Where markets only buy, a demand of 0 would seem to say that they want nothing.
        demand = ["demand_mw"] if frames["markets"]["demand_mw"].any() else []
        columns = ["id", *demand, "received_mw", "marginal_price_per_mwh"]
        shown.append(Listing("Markets", "markets", columns + ["revenue"] * run.trades))
    if len(frames.get("product_markets", ())):
        demand = ["demand"] if frames["product_markets"]["demand"].any() else []
        columns = ["id", "product", "unit", *demand, "received"]
        columns += ["marginal_price_per_unit", "revenue"]
        shown.append(Listing("Markets for products", "product_markets", columns))
    if study.moving_products and "to_site_id" in frames["product_flows"]:
        moved = frames["product_flows"].dropna(subset="to_site_id").drop(columns="revenue")
        if len(moved):
            units = {name: product.unit for name, product in study.products.items()}
            moved.insert(list(moved).index("amount"), "unit", moved["product"].map(units))
            shown.append(Listing("Transfers between sites, a year", "product_flows", rows=moved))
    if study.modes and len(used := frames["terminals"].query("tonnes > 0")):
        title = "Terminals, with what they load and unload in a year"
        shown.append(Listing(title, "terminals", ["id", "mode", "tonnes"], used))
    shown.append(Listing("What feeds each site", "catchments"))
    if study.depots:
        shown.append(Listing("Hauls from depots", "depot_flows"))
    return shown


def _futures(run: Run, frames: Tables) -> list[Exhibit]:
    futures, cost = frames["futures"], "net cost" if run.trades else "cost"
    series = {f"Its own best {cost}": list(futures["best_cost"]), "Regret": list(futures["regret"])}
    return [
        Bars(
            f"{cost.capitalize()} in each future",
            [words(name, capital=True) for name in futures["future"]],
            series,
            axis(run, "Cost"),
        ),
        Listing("Futures", "futures"),
        Listing("Sites in the futures' own best plans", "site_choices"),
    ]
