"""The markets of power and of every product, on one axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.periods import named_seasons, season_shares
from geoplan.network.inputs.legs import Trips
from geoplan.network.problem import POWER, Markets
from geoplan.network.schema import NetworkStudy
from geoplan.study.layers import limit, quantity
from geoplan.study.schema import LayerSection
from gisdata.errors import Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer

# Each figure's key in [markets], and in a product's markets.
_KEYS = {
    "least": ("min_mw", "min_per_year"),
    "most": ("max_mw", "max_per_year"),
    "price": ("price_per_mwh", "price_per_unit"),
    "shortfall_cost": ("shortfall_cost_per_mwh", "shortfall_cost_per_unit"),
    "avoided_co2_kg": ("avoided_co2_kg_per_mwh", "avoided_co2_kg_per_unit"),
}


@dataclass(frozen=True)
class Demand:
    """One table of markets."""

    ids: list[str]
    figures: dict[str, Floats]


def read_demand(name: str, section: LayerSection, layer: Layer, monitor: Monitor) -> Demand:
    keys = {figure: pair[name != "markets"] for figure, pair in _KEYS.items()}
    problems, figures = Problems(), {}
    for figure, key in keys.items():
        value, is_limit = getattr(section, key), figure in ("most", "shortfall_cost")
        figures[figure] = np.full(len(layer), np.inf if is_limit else 0.0)
        if value is not None:
            with problems.gather():
                read = limit if is_limit else quantity
                figures[figure] = read(layer, value, f"{name}.{key}", monitor)
    least, most, shortfall = figures["least"], figures["most"], figures["shortfall_cost"]
    for m in np.flatnonzero(least > most)[:20].tolist():
        fault = f"{keys['least']} is {least[m]:g}, above its {keys['most']} of {most[m]:g}"
        problems.add(layer.place(m), fault, "Correct one of the two")
    if (shortfall[np.isfinite(shortfall)] > 1e9).any():
        remedy = "Lower it, or remove the key so that all demand is met"
        problems.add(f"{name}.{keys['shortfall_cost']}", "this is above 1,000,000,000", remedy)
    problems.raise_any()
    if name == "markets":
        monitor.note(f"demand: at least {least.sum():,.2f} MW")
    else:
        monitor.note(f"{name}: at least {least.sum():,.0f} a year")
    return Demand(layer.ids, figures)


def join_markets(
    study: NetworkStudy, demand: dict[str, Demand], legs: dict[str, Trips], sites: int
) -> Markets:
    seasons, sections = named_seasons(study.seasons), study.market_sections
    # Each table's product, its cost a unit, its cost a unit-km, and its CO2 a unit-km.
    ways = {"markets": (POWER, 0.0, study.transmission.cost_per_mwh_km, 0.0)}
    for number, (name, product) in enumerate(study.products.items(), start=POWER + 1):
        way = product.transport
        rates = way.cost_per_unit, way.cost_per_unit_km, way.co2_kg_per_unit_km / 1000
        ways[f"products.{name}.markets"] = number, *rates
    counts = [len(demand[name].ids) for name in sections]

    def each_market(rows: list[Any], width: int) -> Floats:
        return np.array(rows, float).reshape(-1, width).repeat(counts, axis=0)

    def figure(key: str) -> Floats:
        return np.concatenate([np.zeros(0), *(demand[name].figures[key] for name in sections)])

    products, per_unit, per_km, co2_t_per_km = each_market([ways[name] for name in sections], 4).T
    shares = [season_shares(seasons, section.profile) for section in sections.values()]
    km = np.hstack([np.zeros((sites, 0)), *(legs[name].km for name in sections)])
    return Markets(
        ids=[id for name in sections for id in demand[name].ids],
        product=products.astype(np.intp),
        least=figure("least"),
        most=figure("most"),
        profile=each_market(shares, len(seasons)) / season_shares(seasons),
        price=figure("price"),
        shortfall_cost=figure("shortfall_cost"),
        avoided_co2_t=figure("avoided_co2_kg") / 1000,
        co2_t_per_km=co2_t_per_km,
        km=km,
        cost=np.where(np.isfinite(km), per_unit + per_km * np.nan_to_num(km, posinf=0), np.inf),
    )
