"""What a tri-generation plan tells people."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from geoplan.core.story import (
    Bars,
    Curves,
    Exhibit,
    Listing,
    Story,
    Tornado,
    count,
    headline,
    status_in_words,
    terms_in_words,
    words,
)
from geoplan.study.maps import landmarks, where
from geoplan.trigen.inputs.reading import Inputs
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.styles import BLUE, GREEN, ORANGE, PURPLE, VERMILION, Style

Figures = Mapping[str, Any]
Frames = Mapping[str, pd.DataFrame]

_DISPATCH = {
    "hourly": "The plant follows the load hour by hour, with the CHP unit first.",
    "daily": "Each day runs at its mean load, with the CHP unit first.",
    "monthly": "Each month runs at its mean load, with the CHP unit first.",
}
_OPENING_STOCK = {
    "bought": "The opening stock is bought at the start, and it alone is sold at the end.",
    "free": "The opening stock is not charged, and nothing is sold at the end.",
}
# Where the name in the summary is not what a councillor would call it.
_LINES = {
    "transport": "Haulage",
    "warehousing": "Warehouse",
    "handling": "Loaders",
    "plant_investment": "Building the plant",
    "plant_upkeep": "Running the plant",
    "capacity": "Payment for capacity",
    "carbon": "Carbon credits",
}


def make_story(inputs: Inputs, status: str, figures: Figures, frames: Frames) -> Story:
    study = inputs.case.study
    is_appraisal = status == "feasible" and not figures["search"]
    return Story(
        decision=_decision(study, figures, frames),
        figures=_key_figures(study, figures),
        projects=[_project(inputs, figures, frames)],
        status="your own design, which keeps every constraint"
        if is_appraisal
        else status_in_words(status, best="the most profitable"),
        exhibits=_exhibits(study, figures, frames),
        styles={name: style for name, style in _styles(frames).items() if name in frames},
        roads={"Roads": inputs.roads},
        assumptions=_assumptions(study, figures),
    )


def _assumptions(study: TrigenStudy, figures: Figures) -> list[str]:
    resolution = figures["dispatch_resolution"]
    assumptions = {
        "The net present value (NPV) is before tax, and every price rises with inflation.": True,
        _DISPATCH[resolution]: True,
        "Load above the design peak is made up in later hours.": resolution != "monthly",
        "The CHP unit is never out of service.": not study.chp.outage_hours_per_year,
        _OPENING_STOCK[study.warehouse.opening_stock]: True,
        "Nothing rots in the warehouse.": not study.warehouse.loss_share_per_month,
        "The pipeline and the power line are straight, and may cross excluded land.": True,
        "The rate of return and the payback are on the investment after any subsidy. The rate "
        "includes inflation, as the discount rate does.": True,
        "The sensitivity table holds the design as it is. In it, the oil price moves the price of "
        "heat and the cost of diesel.": True,
        "The carbon credits do not count what the plant's fossil fuel emits.": (
            study.carbon and figures.get("fossil_t", 0)
        ),
    }
    return [text for text, holds in assumptions.items() if holds]


def _decision(study: TrigenStudy, figures: Figures, frames: Frames) -> list[str]:
    is_advised = figures["search"] and figures["npv"] >= 0
    finance = study.finance
    builds, buys = ("Build", "Buy") if is_advised else ("It has", "It buys")
    sentences = [
        f"{_verdict(figures)}: its net present value is {headline(figures['npv'], study.currency)} "
        f"before tax, {terms_in_words(finance.discount_rate, finance.lifetime_years)}"
        + (
            f", with inflation of {100 * finance.inflation_rate:.6g}% a year."
            if finance.inflation_rate
            else "."
        ),
        f"{builds} {_units(figures)}, {figures['distance_to_customers_km']:.1f} km from "
        f"{_customers(study)}.",
        _investment(study, figures),
    ]
    if round(figures["chp_kw_thermal"]):
        standby = figures["standby_share"]
        sentences.append(
            f"The CHP unit makes {_share(figures['chp_heat_share'])} of the heat; "
            + (
                f"if it stops, the boiler covers {_share(standby)} of the peak."
                if round(figures["boiler_kw"])
                else "if it stops, there is no boiler to take over."
            )
        )
    sentences.append(f"{buys} {_fuels(figures['biomass_t'])} a year.")
    if any(figures["biomass_t"].values()):
        sentences.append(_haul(figures["haulage"], frames["parcels"]))
    return sentences


def _share(share: float) -> str:
    """Rounding must not make nearly all read as all."""
    return "over 99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def _customers(study: TrigenStudy) -> str:
    is_named = "name" in study.customers.changed_keys()
    return f"the customers in {study.customers.name}" if is_named else "the customers"


def _subsidy(figures: Figures) -> float:
    return float(round(figures["investment"] - figures["investment_cost"], 2))


def _investment(study: TrigenStudy, figures: Figures) -> str:
    sentence = f"The investment is {headline(figures['investment'], study.currency)}"
    if subsidy := _subsidy(figures):
        sentence += f", of which subsidies pay {headline(subsidy, study.currency)}"
    if stock := round(figures["opening_stock_cost"], 2):
        sentence += f"; it includes {headline(stock, study.currency)} for the first stock of fuel"
    return f"{sentence}."


def _project(inputs: Inputs, figures: Figures, frames: Frames) -> dict[str, str]:
    study = inputs.case.study
    name = study.customers.name if "name" in study.customers.changed_keys() else "the customers"
    named = [
        frames["customers"].geometry.set_axis([name]),
        *landmarks(study, [inputs.supply.layer]),
    ]
    units = _units(figures).replace("combined heat and power (CHP)", "CHP")
    return {
        "Site": "Plant",
        "Where": where((figures["longitude"], figures["latitude"]), named),
        "What is built": f"{units[0].upper()}{units[1:]}, with a warehouse of "
        f"{headline(figures['warehouse_m2'], 'm²')}, the pipeline and the power line",
        "Investment": headline(figures["investment"], study.currency)
        + " before subsidy" * bool(_subsidy(figures)),
    }


def _haul(haulage: Figures, parcels: pd.DataFrame) -> str:
    sentence = f"The mean haul is {haulage['ring_mean_km']:.1f} km, estimated from straight lines"
    if haulage["method"] == "roads":
        sentence = (
            f"The mean haul is {haulage['road_mean_km']:.1f} km by road "
            f"({haulage['ring_mean_km']:.1f} km by the estimate from straight lines)"
        )
    if "label" in parcels:
        sentence += (
            f", and the largest supplier is {parcels['label'].iloc[parcels['taken_t'].argmax()]}"
        )
    return f"{sentence}."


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
    if round(heat_kw := figures["chp_kw_thermal"]):
        units.append(
            f"a combined heat and power (CHP) unit for {headline(heat_kw, 'kW')} of heat and "
            f"{headline(figures['chp_kw_electric'], 'kW')} of power"
        )
    if round(boiler_kw := figures["boiler_kw"]):
        units.append(f"a boiler of {headline(boiler_kw, 'kW')}")
    if round(store_kwh := figures["heat_store_kwh"]):
        units.append(f"a heat store of {headline(store_kwh, 'kWh')}")
    if figures["chillers"]:
        units.append(count(figures["chillers"], "chiller"))
    return _and(units) or "no units"


def _fuels(biomass_t: Mapping[str, float]) -> str:
    names = sorted(biomass_t, key=lambda name: -biomass_t[name])
    fuels = [f"{headline(t, 't')} of {words(n)}" for n in names if (t := round(biomass_t[n]))]
    if len(fuels) > 5:
        fuels[4:] = [count(len(fuels) - 4, "other feedstock")]
    return _and(fuels) or "no fuel"


def _and(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _key_figures(study: TrigenStudy, figures: Figures) -> dict[str, str]:
    irr, payback = figures["irr"], figures["payback_years"]
    fossil_t, subsidy = figures.get("fossil_t", 0), _subsidy(figures)
    fuels = {"Biomass": figures["total_biomass_t"]}
    fuels |= {"Fossil fuel": fossil_t} if round(fossil_t) else {}
    return {
        "Net present value": headline(figures["npv"], study.currency),
        "Internal rate of return": "none" if irr is None else f"{irr:.1%}",
        "Payback, undiscounted": "never" if payback is None else f"{payback:.1f} years",
        "Investment after subsidy" if subsidy else "Investment": headline(
            figures["investment_cost"], study.currency
        ),
        "CHP heat": headline(round(figures["chp_kw_thermal"]), "kW"),
        "CHP power": headline(round(figures["chp_kw_electric"]), "kW"),
        "Boiler": headline(round(figures["boiler_kw"]), "kW"),
        **{name: headline(round(t), "t a year") for name, t in fuels.items()},
        "Distance to customers": f"{figures['distance_to_customers_km']:.1f} km",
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
    payback = figures["discounted_payback_years"]
    marks = [(payback, 0.0, f"Repaid with interest: {payback:.1f} years")] if payback else []
    fuel = "Fuel" if any(study.is_fossil) else "Biomass"
    life = f"over {count(study.finance.lifetime_years, 'year')}, present value"
    after = ", after subsidy" * bool(_subsidy(figures))
    return [
        _lines(f"Revenues {life}", figures["present_revenues"], currency, fuel),
        _lines(f"Costs {life}{after}", figures["present_costs"], currency, fuel),
        Curves("Cash flow", list(cash["year"]), flows, "Year", currency, marks=marks),
        _tornado(frames["sensitivity"], figures["npv"], currency, fuel),
        Curves("Stock through the year", months, held, "End of month", "MWh of fuel"),
        Curves("Heat made", months, made, "Month", "MWh", shape="bars"),
        _load_duration(frames["load_duration"], figures),
        _rings(frames["biomass_by_ring"], fuel),
        Listing(f"{fuel} bought in a year", "biomass"),
    ]


def _lines(title: str, lines: Mapping[str, float], currency: str, fuel: str) -> Bars:
    names = sorted((name for name in lines if lines[name]), key=lambda name: -lines[name])
    values = [lines[name] for name in names]
    labels = [(_LINES | {"purchase": fuel}).get(name, words(name, capital=True)) for name in names]
    return Bars(title, labels, {"Present value": values}, currency)


def _load_duration(table: pd.DataFrame, figures: Figures) -> Curves:
    chp_kw = figures["chp_kw_thermal"]
    capacities = {"CHP unit": chp_kw, "CHP unit and boiler": chp_kw + figures["boiler_kw"]}
    series = {"Heat needed": list(table["load_kw"])}
    series |= {name: [kw] * len(table) for name, kw in capacities.items()}
    resolution = figures["dispatch_resolution"]
    title = "Load, from its highest hour to its lowest"
    if resolution != "hourly":
        title = f"Load as {resolution} means, from the highest to the lowest"
    return Curves(title, list(table["hours"]), series, "Hours a year", "kW")


def _tornado(table: pd.DataFrame, npv: float, currency: str, fuel: str) -> Tornado:
    values = table.pivot(index="input", columns="change_pct", values="npv")
    lowered, raised = values.iloc[:, 0], values.iloc[:, -1]
    swing = (raised - lowered).abs().sort_values(ascending=False)
    names = list(swing.index[swing > 0])
    title = f"Net present value with each input {values.columns[-1]}% lower and higher"
    labels = [words(name, capital=True).replace("Biomass", fuel) for name in names]
    return Tornado(title, labels, list(lowered[names]), list(raised[names]), npv, currency)


def _rings(table: pd.DataFrame, fuel: str) -> Curves:
    rings = table.drop_duplicates("ring")
    labels = [f"{a:g}–{b:g}" for a, b in zip(rings["inner_km"], rings["outer_km"], strict=True)]
    series = {
        words(str(name), capital=True): list(rows["taken_t"])
        for name, rows in table.groupby("feedstock", sort=False)
        if rows["taken_t"].any()
    }
    return Curves(
        f"{fuel} by distance",
        labels,
        series,
        "Ring around the plant (km)",
        "t a year",
        shape="bars",
    )


def _styles(frames: Frames) -> dict[str, Style]:
    area = partial(Style, geometry="Polygon", group="Land")
    line = partial(Style, geometry="LineString", group="Plan")
    point = partial(Style, group="Plan")
    has_outlines = frames["parcels"].geom_type.str.contains("Polygon").any()
    parcels = (
        area(title="Parcels", ramp_by="taken_t", size_mm=0.2, opacity=0.35)
        if has_outlines
        else Style(title="Parcels", colour=GREEN, size_by="taken_t", size_mm=4.0, group="Land")
    )
    surface = area(title="Net present value by site", ramp_by="npv", size_mm=0.0, opacity=0.8)
    ground = {"parcels": parcels, "npv_surface": surface}
    return {
        "rings": area(title="Rings of distance from the plant", size_mm=0.2, opacity=0.05),
        **(ground if has_outlines else dict(reversed(ground.items()))),
        "excluded_land": area(title="Excluded land", size_mm=0.3, opacity=0.5),
        "safety_zone": area(title="Safety zone", colour=VERMILION, size_mm=0.3, opacity=0.15),
        "road_loads": line(title="Road loads", colour=ORANGE, size_by="carried_t", size_mm=1.6),
        "power_line": line(title="Power line", colour=PURPLE, size_mm=0.6, dashed=True),
        "pipeline": line(title="Pipeline", colour=BLUE, size_mm=0.9),
        "customers": point(
            title="Customers", colour=BLUE, size_mm=3.5, marker="square", label_by="name"
        ),
        "plant": point(title="Plant", colour=VERMILION, size_mm=5.0, marker="triangle"),
    }
