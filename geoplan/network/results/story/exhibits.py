"""The report's charts, small maps and listings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.story import Bars, Curves, Exhibit, Listing, MapSeries, Panel, headline, words
from geoplan.network.results.layers import at_sites, lines
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.choice import MOST_PANELS, choice_exhibits, plant_style
from geoplan.network.results.story.phrases import axis, balance
from geoplan.network.results.story.styles import STYLES
from gisdata.labels import label_column

_MOST_BARS = 30
_STORES = {"supply": "At supply points", "depot": "At depots", "site": "At sites"}
_COSTS = {
    "capital": "Building plants", "operating": "Running plants", "site": "Sites",
    "purchase": "Buying biomass", "transport": "Haulage", "transmission": "Power lines",
    "depot": "Depots", "shortfall": "Unmet demand",
}  # fmt: skip


def exhibits(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    study = run.study
    return [
        *_costs(run, figures, frames),
        *(_trade(run, frames) if run.trades else []),
        *(_seasons(run, frames) if study.seasons else []),
        *(_phases(run, frames) if study.phases else []),
        *(_carbon(run, figures, frames) if figures.get("emissions") else []),
        *choice_exhibits(run, figures, frames),
        *_listings(run, frames),
        *(_futures(run, frames) if study.futures else []),
    ]


def _costs(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    costs = {_COSTS.get(n, n.capitalize()): cost for n, cost in figures["costs"].items() if cost}
    shown: list[Exhibit] = []
    if costs:
        shown.append(
            Bars("Cost breakdown", list(costs), {"Cost": [*costs.values()]}, axis(run, "Cost"))
        )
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
    if len(sites) and run.study.sells:
        title, half = "Profit by site", _MOST_BARS // 2
        if len(sites) > _MOST_BARS:
            title += f": the {half} highest and the {half} lowest"
            sites = pd.concat([sites.head(half), sites.tail(half)])
        names = list(sites[str(label_column("id", sites))])
        shown.append(Bars(title, names, {"Profit": list(sites["profit"])}, axis(run, "Profit")))
    if run.study.products:
        shown.append(Listing("Products, a year", "products"))
    return shown


def _seasons(run: Run, frames: Tables) -> list[Exhibit]:
    periods, seasons, stock = run.problem.periods, frames["seasons"], frames["stock"]
    monthly = run.study.seasons == "months"
    names = [name[:3] if monthly else words(name, capital=True) for name in periods.seasons]
    shown: list[Exhibit] = []
    if len(stock):
        closing = stock["closing_t"]
        for column, keys, weights in (
            ("future", periods.futures, periods.probability),
            ("phase", periods.phases, periods.phase_weight),
        ):
            if keys:
                closing = closing * stock[column].map(dict(zip(keys, weights, strict=True)))
        sums = closing.groupby([stock["kind"], stock["season"]]).sum()
        series = {
            title: list(sums[kind].reindex(periods.seasons))
            for kind, title in _STORES.items()
            if kind in sums
        }
        label = "Tonnes in store at its end"
        shown.append(Curves("Stock through the year", names, series, "Season", label, "bars"))
    columns = {"Harvested": "available_t", "Hauled": "hauled_t", "Used": "used_t"}
    rates = {name: list(seasons[column] / seasons["days"]) for name, column in columns.items()}
    rates = {name: values for name, values in rates.items() if any(values)}
    if rates and len(names) > 1:
        shown.append(Curves("Biomass through the year", names, rates, "Season", "Tonnes a day"))
    return [*shown, Listing("Seasons", "seasons")]


def _phases(run: Run, frames: Tables) -> list[Exhibit]:
    panels = []
    for row in frames["phases"].head(MOST_PANELS).to_dict("records"):
        year, net = row["phase"], row["net_cost"]
        own = {
            name: frames[f"phase_{name}"].query(f"phase == {year}")
            for name in ("flows", "depot_flows", "plants")
            if f"phase_{name}" in frames
        }
        layers = {n: lines(n, rows, run.inputs) for n, rows in own.items() if n != "plants"}
        layers["plants"] = at_sites(own["plants"], run.inputs)
        if run.study.depots:
            depots = frames["depots"]
            layers["depots"] = depots[depots["opened_in"].le(year).fillna(False)]
        notes = [balance(run, net)]
        notes += [headline(row["capacity_mw"], "MW")] if row["capacity_mw"] else []
        notes += [headline(row["co2_t"], "t CO₂")] if "co2_t" in row else []
        panels.append(Panel(f"{year} to {year + row['years'] - 1}", layers, "\n".join(notes)))
    styles = {name: STYLES[name] for name in ("flows", "depot_flows")}
    styles["depots"] = replace(STYLES["depots"], size_by=None, size_mm=3, label_by=None)
    styles["plants"] = replace(STYLES["plants"], size_by=plant_style(run).size_by)
    columns = ["phase", "net_cost", "capital_spent", "plants", "capacity_mw", "tonnes"]
    columns += [name for name in ("co2_t", "max_co2_t") if name in frames["phases"]]
    return [
        MapSeries("The build-out, phase by phase", panels, styles),
        Listing("Phases, with their figures a year", "phases", columns),
    ]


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
    plants = frames["front_plants"]
    spread = np.unique(np.linspace(0, len(front) - 1, MOST_PANELS).round().astype(int))
    panels = [
        Panel(
            f"Plan {row['plan']}",
            {"plants": plants[plants["plan"] == row["plan"]]},
            f"{balance(run, row['net_cost'])}\n{headline(row['co2_t'], 't CO₂')}",
        )
        for row in front.iloc[spread].to_dict("records")
    ]
    maps = MapSeries("From the cheapest to the cleanest", panels, {"plants": plant_style(run)})
    return [*shown, curve, Listing("The plans of the front", "front"), maps]


def _listings(run: Run, frames: Tables) -> list[Exhibit]:
    study, shown = run.study, list[Exhibit]()
    if study.plant_sections:
        columns = ["site_id", "technology", "size", *(["built_in"] if study.phases else [])]
        columns += ["capacity_mw", "output_mw"] if study.makes_power else []
        columns += ["capacity_t", "used_t"] if run.problem.plants.counts_tonnes.any() else []
        columns += ["capital_cost", "operating_cost"]
        mean = ", as means over the phases" if len(study.phases) > 1 else ""
        shown.append(Listing(f"Plants, with their costs a year{mean}", "plants", columns))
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
