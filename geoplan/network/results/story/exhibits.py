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
from geoplan.network.results.story.business import appraisal_exhibits
from geoplan.network.results.story.chain import chain_diagram
from geoplan.network.results.story.choice import (
    MOST_PANELS,
    choice_exhibits,
    design_of,
    design_styles,
)
from geoplan.network.results.story.phrases import as_a_mean, axis, balance, span
from geoplan.network.results.story.styles import STYLES, style_of
from gisdata.labels import label_column

_MOST_BARS = 30
_STORES = {"supply": "At supply points", "depot": "At depots", "site": "At sites"}
_BUILT = ("plants", "depots", "connections")
_COSTS = {
    "operating": "Running plants", "site": "Sites",
    "purchase": "Buying biomass", "transport": "Haulage", "transmission": "Power lines",
    "depot": "Depots", "shortfall": "Penalty for unmet demand",
}  # fmt: skip
_OF_PHASES = {
    "capital_spent": "Investment, once", "net_cost": "Net cost a year",
    "tonnes": "Hauled a year (t)", "co2_t": "Net CO₂ a year (t)", "max_co2_t": "Cap on CO₂ (t)",
}  # fmt: skip


def exhibits(run: Run, figures: Mapping[str, Any], frames: Tables, views: Views) -> list[Exhibit]:
    study = run.study
    return [
        *chain_diagram(run, frames),
        *_costs(run, figures, frames),
        *appraisal_exhibits(run, frames),
        *(_trade(run, frames) if run.trades else []),
        *(_seasons(run, frames) if study.seasons else []),
        *(_phases(run, frames, views) if study.phases else []),
        *(_carbon(run, figures, frames) if figures.get("emissions") else []),
        *choice_exhibits(run, figures, frames),
        *_listings(run, frames),
    ]


def _costs(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    capital = {
        f"Capital annuity of {n}": float(np.sum(frames[n].get("capital_cost", 0)))
        for n in _BUILT
        if n in frames
    }
    names = _COSTS | (
        {"purchase": "Buying biomass and fossil fuel"} if figures.get("fossil_t") else {}
    )
    others = {
        names.get(n, n.capitalize()): c for n, c in figures["costs"].items() if n != "capital"
    }
    shown: list[Exhibit] = []
    if costs := {name: cost for name, cost in (capital | others).items() if cost}:
        has_grant = run.study.finance and run.study.finance.grant_share
        title = "Cost breakdown" + ", after the grant" * bool(has_grant) + as_a_mean(run)
        shown.append(Bars(title, list(costs), {"Cost": [*costs.values()]}, axis(run, "Cost")))
    if not (flows := frames["flows"]).empty:
        cost_per_t = (flows["purchase_cost"] + flows["transport_cost"]) / flows["tonnes"]
        order = cost_per_t.sort_values().index
        curve = Curves(
            f"Supply curve{as_a_mean(run)}",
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
        title, half = f"Profit by site{as_a_mean(run)}", _MOST_BARS // 2
        if len(sites) > _MOST_BARS:
            title += f": the {half} highest and the {half} lowest"
            sites = pd.concat([sites.head(half), sites.tail(half)])
        names = list(sites[str(label_column("id", sites))])
        shown.append(Bars(title, names, {"Profit": list(sites["profit"])}, axis(run, "Profit")))
    if run.study.products:
        shown.append(Listing(f"Products, a year{as_a_mean(run)}", "products"))
    if run.study.taken_products:
        title = f"What each plant takes, needs and makes, a year{as_a_mean(run)}"
        shown.append(Listing(title, "plant_products"))
    return shown


def _seasons(run: Run, frames: Tables) -> list[Exhibit]:
    periods, seasons, stock = run.problem.periods, frames["seasons"], frames["stock"]
    monthly = run.study.seasons == "months"
    names = [name[:3] if monthly else words(name, capital=True) for name in periods.seasons]
    shown: list[Exhibit] = []
    mean, fuel = as_a_mean(run), "fuel" if run.is_fossil.any() else "biomass"
    if len(stock):
        sums = _mean_stock(run, stock, "closing_t", "kind")
        series = {
            title: list(sums[kind].reindex(periods.seasons))
            for kind, title in _STORES.items()
            if kind in sums
        }
        label = "Tonnes in store at its end"
        title = f"Stock {f'of {fuel} ' * run.stores_products}through the year{mean}"
        shown.append(Curves(title, names, series, "Season", label, "bars"))
    if len(stock := frames.get("product_stock", pd.DataFrame())):
        sums = _mean_stock(run, stock, "closing", "product")
        for name in sums.index.unique("product"):  # each has a unit of its own
            title = f"Stock of {words(name)} through the year{mean}"
            series = {"At sites": list(sums[name].reindex(periods.seasons))}
            label = f"In store at its end ({run.study.products[name].unit})"
            shown.append(Curves(title, names, series, "Season", label, "bars"))
    columns = {"On offer": "available_t", "Hauled": "hauled_t", "Used": "used_t"}
    rates = {name: list(seasons[column] / seasons["days"]) for name, column in columns.items()}
    rates = {name: values for name, values in rates.items() if any(values)}
    if rates and len(names) > 1:
        title = f"{fuel.capitalize()} through the year{mean}"
        shown.append(Curves(title, names, rates, "Season", "Tonnes a day"))
    balance = seasons.filter(regex="^season$|^days$|_t$").drop(columns="hauled_t")
    balance = balance.rename(
        columns={"opening_t": "opening_stock_t", "closing_t": "closing_stock_t"}
    )
    title = f"Seasons: the opening stock and what is available equal the other tonnes{mean}"
    shown.append(Listing(title, "seasons", rows=balance))
    if run.study.markets and len(names) > 1:
        power = [name for name in seasons if name.endswith("_mw") and seasons[name].any()]
        shown.append(Listing(f"Mean power in each season{mean}", "seasons", ["season", *power]))
    return shown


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
        notes += [headline(row["co2_t"], "t CO₂ a year")] if "co2_t" in row else []
        panels.append(Panel(span(year, row["years"]), layers, "\n".join(notes)))
    styles = {name: style_of(run, name) for name in ("mode_links", *moves, "connections")}
    styles["depots"] = replace(STYLES["depots"], size_by=None, size_mm=3, label_by=None)
    styles["closed_plants"] = replace(STYLES["closed_plants"], title="Closed plants")
    styles["plants"] = style_of(run, "plants")
    mean = ", as a mean over the futures" * (len(run.study.futures) > 1)
    columns = ["phase", "capital_spent", "plants", *["capacity_mw"] * run.study.makes_power]
    yearly = [
        name for name in ("net_cost", "tonnes", "co2_t", "max_co2_t") if name in frames["phases"]
    ]
    rows = frames["phases"][[*columns, *yearly]].rename(columns=_OF_PHASES)
    shown: list[Exhibit] = [
        MapSeries(f"The build-out, phase by phase{mean}", panels, styles),
        Listing(f"Phases{mean}", "phases", rows=rows),
    ]
    if run.design.growth.any() and len(run.study.phases) > 1:
        columns = ["phase", "site_id", "technology", *_capacity_columns(run, frames)]
        shown.append(Listing("The capacity of each plant in each phase", "phase_plants", columns))
    return shown


def _carbon(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    sources = [words(source, capital=True) for source in figures["emissions"]]
    mean = as_a_mean(run)
    series = {"Emissions": list(figures["emissions"].values())}
    shown: list[Exhibit] = [Bars(f"Emissions by source{mean}", sources, series, "t CO₂ a year")]
    if not len(front := frames.get("front", pd.DataFrame())):
        return shown
    carbon = figures["costs"].get("carbon", 0.0)
    unpriced = figures["net_cost"] - carbon
    curve = Curves(
        f"The cost-carbon front{mean}",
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
            f"{balance(run, row['net_cost'])}\n{headline(row['co2_t'], 't CO₂ a year')}",
        )
        for row in front.iloc[spread].to_dict("records")
    ]
    maps = MapSeries(f"From the cheapest to the cleanest{mean}", panels, design_styles(run))
    return [*shown, curve, Listing(f"The plans of the front, a year{mean}", "front"), maps]


def _capacity_columns(run: Run, frames: Tables) -> list[str]:
    """Each way in which the study rates its plants, with what they do in a year."""
    columns = ["capacity_mw", "output_mw"] if run.study.makes_power else []
    columns += ["capacity_t", "used_t"] if "capacity_t" in frames["plants"] else []
    named = ["capacity_of", "capacity_unit", "capacity_per_year", "amount_per_year"]
    return columns + (named if "capacity_of" in frames["plants"] else [])


def _listings(run: Run, frames: Tables) -> list[Exhibit]:
    study, shown, mean = run.study, list[Exhibit](), as_a_mean(run)
    once = f"a single investment, and costs a year{mean}"
    if study.plant_sections:
        columns = ["site_id", "technology", "size", *(["built_in"] if study.phases else [])]
        columns += ["closed_in"] if "closed_in" in frames["plants"] else []
        columns += [*_capacity_columns(run, frames), "investment", "capital_cost", "operating_cost"]
        shown.append(Listing(f"Plants, each with {once}", "plants", columns))
    if len(frames.get("connections", ())):
        shown.append(Listing(f"Connections, each with {once}", "connections"))
    if study.markets:
        # Where markets only buy, a demand of 0 would seem to say that they want nothing.
        demand = ["demand_mw"] if frames["markets"]["demand_mw"].any() else []
        columns = ["id", *demand, "received_mw", "marginal_price_per_mwh"]
        shown.append(
            Listing(f"Markets, a year{mean}", "markets", columns + ["revenue"] * run.trades)
        )
    if len(frames.get("product_markets", ())):
        demand = ["demand"] if frames["product_markets"]["demand"].any() else []
        columns = ["id", "product", "unit", *demand, "received"]
        columns += ["marginal_price_per_unit", "revenue"]
        shown.append(Listing(f"Markets for products, a year{mean}", "product_markets", columns))
    if study.moving_products and "to_site_id" in frames["product_flows"]:
        moved = frames["product_flows"].dropna(subset="to_site_id").drop(columns="revenue")
        if len(moved):
            units = {name: product.unit for name, product in study.products.items()}
            moved.insert(list(moved).index("amount"), "unit", moved["product"].map(units))
            title = f"Transfers between sites, a year{mean}"
            shown.append(Listing(title, "product_flows", rows=moved))
    if study.modes and len(used := frames["terminals"].query("tonnes > 0")):
        title = f"Terminals, with what they load and unload in a year{mean}"
        shown.append(Listing(title, "terminals", ["id", "mode", "tonnes"], used))
    shown.append(Listing(f"What feeds each site in a year{mean}", "catchments"))
    if study.depots:
        shown.append(Listing(f"Hauls from depots in a year{mean}", "depot_flows"))
    return shown
