"""The products, and the markets of power and of every product on one axis."""

from dataclasses import fields

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.periods import DAYS, named_seasons, season_shares
from geoplan.network.inputs.periods import read_storage
from geoplan.network.problem import POWER, Markets, Products, Storage
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.years import Years
from geoplan.study.layers import limit, quantity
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


def read_markets(name: str, layer: Layer, study: NetworkStudy, monitor: Monitor) -> Markets:
    """One table of markets, in one year."""
    section, seasons = study.market_sections[name], named_seasons(study.seasons)
    keys = {figure: pair[name != "markets"] for figure, pair in _KEYS.items()}
    problems, figures = Problems(), {}
    for figure, key in keys.items():
        value, dotted = getattr(section, key), f"{name}.{key}"
        with problems.gather():
            if figure in ("most", "shortfall_cost"):
                figures[figure] = limit(layer, value, dotted, monitor)
            elif figure == "price":
                figures[figure] = _prices(layer, value or 0.0, dotted, seasons, monitor)
            else:
                figures[figure] = quantity(layer, value or 0.0, dotted, monitor)
    least, most = figures.get("least", np.zeros(1)), figures.get("most", np.full(1, np.inf))
    for m in np.flatnonzero(least > most)[:20].tolist():
        fault = f"{keys['least']} is {least[m]:g}, above its {keys['most']} of {most[m]:g}"
        problems.add(layer.place(m), fault, "Correct one of the two")
    if (np.nan_to_num(figures.get("shortfall_cost", 0), posinf=0) > 1e9).any():
        remedy = "Lower it, or remove the key so that all demand is met"
        problems.add(f"{name}.{keys['shortfall_cost']}", "this is above 1,000,000,000", remedy)
    problems.raise_any()
    if name == "markets":
        monitor.note(f"demand: at least {least.sum():,.2f} MW")
    else:
        monitor.note(f"{name}: at least {least.sum():,.0f} a year")
    tables = ["markets", *(f"products.{product}.markets" for product in study.products)]
    profile = season_shares(seasons, section.profile) / season_shares(seasons)
    return Markets(
        ids=layer.ids,
        product=np.full(len(layer), tables.index(name)),
        least=least[None, None],
        most=most[None, None],
        profile=np.tile(profile[:, None], (1, 1, 1, len(layer))),
        price=figures["price"][None, None],
        shortfall_cost=figures["shortfall_cost"][None, None],
        avoided_co2_t=figures["avoided_co2_kg"][None, None] / 1000,
    )


def _prices(
    layer: Layer,
    value: float | str | list[float | str],
    key: str,
    seasons: dict[str, list[int]],
    monitor: Monitor,
) -> Floats:  # season, market
    signed = key.startswith("products.")
    if not isinstance(value, list):
        return np.tile(quantity(layer, value, key, monitor, signed=signed), (len(seasons), 1))
    monthly = np.array([quantity(layer, one, key, monitor, signed=signed) for one in value])
    months = [np.array(own) - 1 for own in seasons.values()]
    return np.array([np.average(monthly[own], axis=0, weights=DAYS[own]) for own in months])


def no_markets(years: Years) -> Markets:
    none = years.table(lambda year: [])
    by_season = np.zeros((*none.shape[:2], len(named_seasons(years.variants[""].seasons)), 0))
    return Markets(
        ids=[],
        product=np.zeros(0, np.intp),
        least=none,
        most=none,
        profile=by_season,
        price=by_season,
        shortfall_cost=none,
        avoided_co2_t=none,
    )


def read_product_storage(layer: Layer, study: NetworkStudy, monitor: Monitor) -> Storage:
    """At one layer of sites, in one year."""
    problems, stores = Problems(), [Storage.none(len(layer))]
    for name, product in study.products.items():
        with problems.gather():
            stores.append(read_storage(f"products.{name}", product.storage, layer, monitor))
    problems.raise_any()
    names = [field.name for field in fields(Storage)]
    return Storage(**{n: np.stack([getattr(one, n) for one in stores], axis=-1) for n in names})


def read_products(years: Years, storage: Storage) -> Products:
    products = years.variants[""].products
    shares = [one.max_unsold_share for one in products.values()]
    return Products(
        names=["power", *products],
        max_unsold_share=np.insert([np.inf if s is None else s for s in shares], POWER, 0.0),
        unsold_cost=years.table(
            lambda year: [0, *(one.unsold_cost_per_unit for one in year.products.values())]
        ),
        storage=storage,
    )
