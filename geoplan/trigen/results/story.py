"""What a tri-generation plan tells people."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import Bars, Curves, Exhibit, Listing, Story, Tornado, count, money
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.labels import readable
from gisdata.styles import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, Style

Figures = Mapping[str, Any]
Frames = Mapping[str, pd.DataFrame]

_ASSUMPTIONS = (
    "The NPV is before tax. Every price rises with inflation, and nothing is sold at the end.",
    "Each month runs at its mean load, with the CHP unit first and no time out of service.",
    "The opening stock is not charged, since each year ends with it. Nothing rots in store.",
    "The pipeline and the power line are straight, and may cross excluded land.",
    "The sensitivity table holds the design as it is.",
)
_SEARCH = "The design is the best that a search found. No bound proves it the best there is."


def make_story(study: TrigenStudy, figures: Figures, frames: Frames) -> Story:
    styles = _styles(frames)
    return Story(
        decision=_decision(study, figures),
        figures=_key_figures(study, figures),
        exhibits=_exhibits(study, figures, frames),
        styles={name: style for name, style in styles.items() if name in frames},
        assumptions=[*_ASSUMPTIONS, *([_SEARCH] if figures["search"] else [])],
    )


def _decision(study: TrigenStudy, figures: Figures) -> list[str]:
    is_advised = figures["search"] and figures["npv"] >= 0
    builds, buys = ("Build", "Buy") if is_advised else ("It has", "It buys")
    sentences = [
        f"{_verdict(figures)}: its net present value is {money(figures['npv'], study.currency)} "
        f"before tax, over {count(study.finance.lifetime_years, 'year')}.",
        f"{builds} {_units(figures)}, {figures['distance_to_customers_km']:.1f} km from the "
        f"customers, at latitude {figures['latitude']:.4f} and longitude "
        f"{figures['longitude']:.4f}.",
        f"{buys} {_fuels(figures['biomass_t'])} a year.",
    ]
    haulage = figures["haulage"]
    if figures["total_biomass_t"] and haulage["method"] == "roads":
        sentences.append(
            f"The mean haul is {haulage['road_mean_km']:.1f} km by road, where rings would give "
            f"{haulage['ring_mean_km']:.1f} km."
        )
    elif figures["total_biomass_t"]:
        sentences.append(f"The mean haul is {haulage['ring_mean_km']:.1f} km.")
    return sentences


def _verdict(figures: Figures) -> str:
    if broken := figures["broken_constraints"]:
        return (
            f"This design breaks {count(len(broken), 'constraint')}, named in the warnings, "
            "so its figures cannot be relied on"
        )
    subject = "The best design found" if figures["search"] else "This design"
    return f"{subject} {'pays' if figures['npv'] >= 0 else 'does not pay'}"


def _units(figures: Figures) -> str:
    units = []
    if heat_kw := round(figures["chp_kw_thermal"]):
        power_kw = figures["chp_kw_electric"]
        units.append(f"a CHP unit ({heat_kw:,} kW of heat, {power_kw:,.0f} kW of power)")
    if boiler_kw := round(figures["boiler_kw"]):
        units.append(f"a boiler of {boiler_kw:,} kW")
    if figures["chillers"]:
        units.append(count(figures["chillers"], "chiller"))
    return _and(units) or "no units"


def _fuels(biomass_t: Mapping[str, float]) -> str:
    names = sorted(biomass_t, key=lambda name: -biomass_t[name])
    fuels = [f"{t:,} t of {n.replace('_', ' ')}" for n in names if (t := round(biomass_t[n]))]
    if len(fuels) > 5:
        fuels[4:] = [count(len(fuels) - 4, "other feedstock")]
    return _and(fuels) or "no biomass"


def _and(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _key_figures(study: TrigenStudy, figures: Figures) -> dict[str, str]:
    irr, payback = figures["irr"], figures["payback_years"]
    return {
        "Net present value": money(figures["npv"], study.currency),
        "Internal rate of return": "none" if irr is None else f"{irr:.1%}",
        "Payback": "never" if payback is None else f"{payback:.1f} years",
        "Investment after subsidy": money(figures["investment_cost"], study.currency),
        "CHP heat": f"{figures['chp_kw_thermal']:,.0f} kW",
        "CHP power": f"{figures['chp_kw_electric']:,.0f} kW",
        "Boiler": f"{figures['boiler_kw']:,.0f} kW",
        "Biomass": f"{figures['total_biomass_t']:,.0f} t a year",
        "Warehouse": f"{figures['warehouse_m2']:,.0f} m²",
        "Distance to customers": f"{figures['distance_to_customers_km']:.2f} km",
    }


def _exhibits(study: TrigenStudy, figures: Figures, frames: Frames) -> list[Exhibit]:
    stock, dispatch, cash = frames["stock"], frames["dispatch"], frames["cash_flow"]
    months, currency = [month[:3] for month in stock["month"]], study.currency or "money"
    held = {"Stock": list(stock["closing_mwh"]), "Safety stock": list(stock["safety_stock_mwh"])}
    made = {"CHP unit": list(dispatch["chp_heat_mwh"]), "Boiler": list(dispatch["boiler_heat_mwh"])}
    flows = {
        "The year's net cash": list(cash["net_cash"]),
        "Present value so far": list(cash["cumulative_present_value"]),
    }
    return [
        _lines("Revenues, present value", figures["present_revenues"], currency),
        _lines("Costs, present value", figures["present_costs"], currency),
        Curves("Cash flow", list(cash["year"]), flows, "Year", currency),
        _tornado(frames["sensitivity"], figures["npv"], currency),
        Curves("Stock through the year", months, held, "End of month", "MWh of fuel"),
        Curves("Heat made", months, made, "Month", "MWh", shape="bars"),
        _rings(frames["biomass_by_ring"]),
        Listing("Biomass bought", "biomass"),
    ]


def _lines(title: str, lines: Mapping[str, float], currency: str) -> Bars:
    names = sorted((name for name in lines if lines[name]), key=lambda name: -lines[name])
    values = [lines[name] for name in names]
    return Bars(title, [readable(name) for name in names], {"Present value": values}, currency)


def _tornado(table: pd.DataFrame, npv: float, currency: str) -> Tornado:
    values = table.pivot(index="input", columns="change_pct", values="npv")
    lowered, raised = values.iloc[:, 0], values.iloc[:, -1]
    swing = (raised - lowered).abs().sort_values(ascending=False)
    names = list(swing.index[swing > 0])
    title = f"NPV with each input {values.columns[-1]}% lower and higher"
    labels = [readable(name) for name in names]
    return Tornado(title, labels, list(lowered[names]), list(raised[names]), npv, currency)


def _rings(table: pd.DataFrame) -> Curves:
    rings = table.drop_duplicates("ring")
    labels = [f"{a:g}–{b:g}" for a, b in zip(rings["inner_km"], rings["outer_km"], strict=True)]
    series = {
        readable(name): list(rows["taken_t"])
        for name, rows in table.groupby("feedstock", sort=False)
        if rows["taken_t"].any()
    }
    return Curves("Biomass by ring", labels, series, "Ring (km)", "t a year", shape="bars")


def _styles(frames: Frames) -> dict[str, Style]:
    has_outlines = frames["parcels"].geom_type.str.contains("Polygon").any()
    parcels = (
        Style(title="Parcels", ramp_by="taken_t", size_mm=0.2, opacity=0.35)
        if has_outlines
        else Style(title="Parcels", colour=GREEN, size_by="taken_t", size_mm=4.0)
    )
    surface = Style(title="NPV surface", ramp_by="npv", size_mm=0.0, opacity=0.8)
    ground = {"parcels": parcels, "npv_surface": surface}
    return {
        "rings": Style(title="Rings", colour=GREY, size_mm=0.2, opacity=0.05),
        **(ground if has_outlines else dict(reversed(ground.items()))),
        "excluded_land": Style(title="Excluded land", colour=GREY, size_mm=0.3, opacity=0.5),
        "safety_zone": Style(title="Safety zone", colour=VERMILION, size_mm=0.3, opacity=0.15),
        "road_loads": Style(title="Road loads", colour=ORANGE, size_by="carried_t", size_mm=1.6),
        "power_line": Style(title="Power line", colour=PURPLE, size_mm=0.6, dashed=True),
        "pipeline": Style(title="Pipeline", colour=BLUE, size_mm=0.9),
        "customers": Style(title="Customers", colour=BLUE, size_mm=3.5, marker="square"),
        "plant": Style(
            title="Plant", colour=VERMILION, size_mm=5.0, marker="triangle", label_by="name"
        ),
    }
