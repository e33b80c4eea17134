"""A network plan in words, charts and map styles."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoplan.core.result import Status
from geoplan.core.story import Bars, Curves, Exhibit, Listing, Story, count, money
from geoplan.network.schema import NetworkStudy
from geoplan.network.tables import Tables
from gisdata.errors import listing
from gisdata.styles import GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, Style

_STYLES = {
    "catchments": Style(title="Catchments", colour=GREEN, size_mm=0.2, opacity=0.12),
    "road_loads": Style(
        title="Road loads", colour=GREY, size_by="tonnes", size_mm=2.6, opacity=0.5
    ),
    "deliveries": Style(
        title="Power lines", colour="#333333", size_by="mw", size_mm=0.6, dashed=True
    ),
    "flows": Style(title="Hauls", colour=ORANGE, size_by="tonnes", size_mm=1.2),
    "depot_flows": Style(title="Hauls from depots", colour=PURPLE, size_by="tonnes", size_mm=1.6),
    "sites": Style(title="Candidate sites", colour=GREY, size_mm=1.2, marker="square"),
    "supply": Style(title="Supply", colour=GREEN, size_by="available_t", size_mm=3, opacity=0.8),
    "markets": Style(
        title="Markets", colour=SKY, size_by="received_mw", size_mm=5, marker="diamond"
    ),
    "depots": Style(
        title="Depots", colour=PURPLE, size_by="intake_t", size_mm=4.5, marker="triangle"
    ),
    "plants": Style(
        title="Plants", colour_by="technology", size_by="capacity_mw", size_mm=6, label_by="site_id"
    ),
}
_RECEIVING = Style(
    title="Sites", colour=VERMILION, size_by="intake_t", size_mm=5.5, marker="square"
)
_CHOSEN = Style(title="Sites in the futures' own plans", colour_by="chosen_in", marker="square")


def tell(study: NetworkStudy, figures: Mapping[str, Any], frames: Tables, status: Status) -> Story:
    styles = {name: style for name, style in _STYLES.items() if name in frames}
    if not study.plants:
        del styles["sites"]
        styles["sites"] = _RECEIVING
    elif study.futures:
        styles["sites"] = _CHOSEN
    return Story(
        decision=[*_what_to_do(study, figures, frames), _how_good(study, figures, status)],
        figures=_key_figures(study, figures, frames),
        exhibits=_exhibits(study, figures, frames),
        styles=styles,
        assumptions=_assumptions(study),
    )


def _what_to_do(study: NetworkStudy, figures: Mapping[str, Any], frames: Tables) -> list[str]:
    plants, sites, flows = frames["plants"], frames["sites"], frames["flows"]
    where = _open_places(sites, "site")
    if study.plan_from is not None:
        first = f"Keep the earlier plan's {count(len(plants), 'plant')} at {where}."
    elif not sites["open"].any():
        first = "Build nothing."
    elif plants.empty:
        first = f"Open {where}."
    else:
        kinds = plants.groupby(["technology", "size", "capacity_mw"], sort=False).size()
        built = [
            f"{count(number, f'{size} {technology} plant')} of {mw:g} MW"
            for (technology, size, mw), number in kinds.sort_values(ascending=False).items()
        ]
        first = f"Build {' and '.join(built) if len(built) == 2 else listing(built, 5)} at {where}."
    second = (
        f"Haul {figures['tonnes']:,.0f} t a year from {flows['supply_id'].nunique():,} of the "
        f"{count(len(frames['supply']), 'supply point')}"
    )
    if study.depots:
        second += f", with {_open_places(frames['depots'], 'depot')}"
    if study.plants:
        served = frames["deliveries"]["market_id"].nunique()
        second += f", and send {figures['output_mw']:,.1f} MW to {count(served, 'market')}"
    mean = ", as a mean over the futures" if study.futures else ""
    cost = f"It costs {money(figures['total_cost'], study.currency)} a year{mean}."
    if study.futures:
        regret = money(figures["max_regret"], study.currency)
        cost += f" In no future does it cost over {regret} more than the best plan found for it."
    return [first, f"{second}.", cost]


def _open_places(layer: pd.DataFrame, noun: str) -> str:
    opened = layer.loc[layer["open"], "id"]
    return count(len(opened), noun) + (f" ({listing(opened, 6)})" if len(opened) else "")


def _how_good(study: NetworkStudy, figures: Mapping[str, Any], status: Status) -> str:
    if study.plan_from is not None:
        return "These are the cheapest flows for that design; another design may cost less."
    gap = f"{math.ceil(figures['gap'] * 1e4 - 1e-3) / 1e4:.2%}" if figures["gap"] > 1e-7 else None
    if study.futures and study.decision == "regret":
        by = f" by more than {gap} of the cost" if gap else ""
        claim = f"no plan lowers the greatest regret{by}"
    else:
        claim = f"no plan is more than {gap} cheaper" if gap else "no plan is cheaper"
    opening = "It" if status == "optimal" else "The search was cut short, and so far it"
    return f"{opening} is proven that {claim}."


def _key_figures(study: NetworkStudy, figures: Mapping[str, Any], frames: Tables) -> dict[str, str]:
    def yearly(key: str) -> str:
        return f"{money(figures[key], study.currency)} a year"

    flows, tonnes = frames["flows"], figures["tonnes"]
    shown = {"Total cost": yearly("total_cost")}
    if study.futures:
        shown["Greatest regret"] = yearly("max_regret")
    regret = study.futures and study.decision == "regret"
    shown["Bound on regret" if regret else "Lower bound"] = yearly("bound")
    shown["Gap"] = f"{figures['gap']:.3%}"
    if figures["cost_per_mwh"]:
        shown["Cost of power"] = f"{money(figures['cost_per_mwh'], study.currency)} per MWh"
        shown["Capacity"] = f"{figures['capacity_mw']:,.1f} MW"
    if tonnes:
        shown["Biomass"] = (
            f"{tonnes:,.0f} t, {tonnes / frames['supply']['available_t'].sum():.0%} of supply"
        )
        hauls = pd.concat(
            [frames[name][["tonnes", "km"]] for name in ("flows", "depot_flows") if name in frames]
        )
        shown["Mean haul"] = (
            f"{(hauls['tonnes'] * hauls['km']).sum() / flows['tonnes'].sum():,.1f} km"
        )
    if figures["demand_headroom"] is not None:
        shown["Demand headroom"] = f"up to {figures['demand_headroom']:.0%} of the given demand"
    return shown


def _exhibits(study: NetworkStudy, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    unit, flows = f"{study.currency or 'Cost'} a year", frames["flows"]
    costs = {item.capitalize(): cost for item, cost in figures["costs"].items() if cost}
    exhibits: list[Exhibit] = [
        Bars("Cost breakdown", list(costs), {"Cost": list(costs.values())}, unit)
    ]
    if not flows.empty:
        cost_per_t = (flows["purchase_cost"] + flows["transport_cost"]) / flows["tonnes"]
        order = cost_per_t.sort_values().index
        exhibits.append(
            Curves(
                "Supply curve",
                [0.0, *flows["tonnes"][order].cumsum()],
                {"Purchase and haul": [cost_per_t.min(), *cost_per_t[order]]},
                "Tonnes a year, cheapest first",
                f"{study.currency or 'Cost'} per t, at the first stop",
                "steps",
            )
        )
    if study.plants:
        columns = ["site_id", "technology", "size", "capacity_mw", "output_mw"]
        exhibits.append(
            Listing(
                "Plants, with their costs a year",
                "plants",
                [*columns, "capital_cost", "operating_cost"],
            )
        )
        columns = ["id", "demand_mw", "received_mw", "marginal_price_per_mwh"]
        exhibits.append(Listing("Markets", "markets", columns))
    exhibits.append(Listing("What feeds each site", "catchments"))
    if study.depots:
        exhibits.append(Listing("Hauls from depots", "depot_flows"))
    if study.futures:
        futures = frames["futures"]
        series = {
            "Its own best cost": list(futures["best_cost"]),
            "Regret": list(futures["regret"]),
        }
        exhibits.append(Bars("Cost in each future", list(futures["future"]), series, unit))
        exhibits.append(Listing("Futures", "futures"))
        exhibits.append(Listing("Sites in the futures' own best plans", "site_choices"))
    return exhibits


def _assumptions(study: NetworkStudy) -> list[str]:
    transport = study.transport
    assumed = [
        "One typical year stands for all, with no seasons and no storage.",
        "Marginal prices hold only with these plants, sites and depots.",
    ]
    if transport.roads is None and transport.matrix is None:
        assumed.append(f"A haul is the straight distance times {transport.tortuosity:.3g}.")
    if study.plants:
        assumed.append("Power lines have no losses and no limit, and cost only their tariff.")
    if transport.truck:
        assumed.append("A truck returns empty, over the same distance.")
    if study.futures and all(future.probability is None for future in study.futures.values()):
        assumed.append("The futures are equally likely, since the study gives no probability.")
    return assumed
