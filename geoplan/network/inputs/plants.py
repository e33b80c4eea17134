"""The plants that may be built at each site, and those that stand already, as arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.network.inputs.recipes import Goods
from geoplan.network.problem import POWER, Plants
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Plant
from geoplan.study.layers import quantity
from gisdata.errors import Problems
from gisdata.geodesy import Ints
from gisdata.layers import Layer

_BY_THE_TONNE = (
    "capacity_t", "capacity_of", "operating_cost_per_t", "co2_kg_per_t", "makes_per_t",
    "needs_per_t", "blend",
)  # fmt: skip


def counts_tonnes(study: NetworkStudy) -> bool:
    return any(getattr(one, k) for one in study.plant_sections.values() for k in _BY_THE_TONNE)


def new_plants(layer: Layer, study: NetworkStudy, monitor: Monitor) -> Plants:
    """Each option at each candidate site, in one year."""
    assert study.sites is not None
    problems, scales = Problems(), {}
    for key in ("capital_scale", "operating_scale"):
        with problems.gather():
            scales[key] = quantity(layer, getattr(study.sites, key), f"sites.{key}", monitor)
    kinds = {key: one for key, one in study.plant_sections.items() if isinstance(one, Plant)}
    allowed = np.ones((len(layer), len(kinds)), bool)
    for number, (key, plant) in enumerate(kinds.items()):
        if plant.sites:
            with problems.gather():
                allowed[:, number] = layer.matching(plant.sites, key=f"{key}.sites")
                monitor.note(f"{key}: may stand at {allowed[:, number].sum():,} of the sites")
    problems.raise_any()
    site, option = np.indices(allowed.shape).reshape(2, -1)
    ranges = [
        (plant, sizes.get(plant.grows_to or "", plant))
        for sizes in study.plants.values()
        for plant in sizes.values()
    ]

    def rise(key: str) -> Any:
        steps = [getattr(large, key) - getattr(small, key) for small, large in ranges]
        return np.array(steps, float)[option]

    plants, growth = _plants(study, list(kinds.values()), option), rise("capacity")
    per_unit = np.divide(1, growth, out=np.zeros(len(growth)), where=growth > 0)
    capital, operating = scales["capital_scale"][site], scales["operating_scale"][site]
    return replace(
        plants,
        site=site,
        option=option,
        allowed=allowed.ravel(),
        max_growth=growth,
        capital=plants.capital * capital,
        growth_capital=rise("capital_cost") * per_unit * capital,
        operating_cost=plants.operating_cost * operating,
        growth_operating_cost=(rise("operating_cost_per_year") * per_unit * operating)[None, None],
    )


def standing_plants(study: NetworkStudy, kinds: Sequence[Plant]) -> Plants:
    """The existing plants in one year, each at the site of its own number."""
    return _plants(study, kinds, np.arange(len(kinds)))


def _plants(study: NetworkStudy, kinds: Sequence[Plant], kind: Ints) -> Plants:
    """A plant for each entry of `kind`, which neither grows nor is an option."""
    goods, count = Goods(study), len(kind)
    recipes = [goods.recipe(plant) for plant in kinds]
    by_input, by_blend = [len(goods.names)], [len(goods.blends)]
    by_product = [*by_input, 1 + len(study.products)]

    def spread(
        rows: Sequence[object], name: str, shape: Sequence[int] = (), of: type = float
    ) -> Any:
        values = [getattr(row, name) or 0 if not shape else getattr(row, name) for row in rows]
        return np.array(values, of).reshape(len(kinds), *shape)[kind]

    load, yields = spread(recipes, "load", by_input), spread(recipes, "yields", by_product)
    rating = spread(recipes, "rating", of=np.intp)
    mwh = np.divide(yields[..., POWER], load, out=np.zeros(load.shape), where=load > 0).max(axis=1)
    options = [
        (name, size, one) for name, sizes in study.plants.items() for size, one in sizes.items()
    ]
    return Plants(
        options=[(name, size) for name, size, _ in options],
        max_count=np.array([np.inf if p.max_count is None else p.max_count for *_, p in options]),
        site=np.arange(count),
        option=np.full(count, -1),
        allowed=np.ones(count, bool),
        rating=rating,
        capacity=spread(kinds, "capacity"),
        max_growth=np.zeros(count),
        mw_per_capacity=np.where(rating == goods.power, 1.0, mwh / study.hours_per_year),
        min_load=spread(kinds, "min_load"),
        efficiency=spread(kinds, "efficiency"),
        capital=spread(kinds, "capital_cost"),
        growth_capital=np.zeros(count),
        operating_cost=spread(kinds, "operating_cost_per_year")[None, None],
        growth_operating_cost=np.zeros((1, 1, count)),
        accepts=spread(recipes, "accepts", by_input, bool),
        load=load,
        yields=yields,
        needs=spread(recipes, "needs", by_product),
        cost=spread(recipes, "cost", by_input)[None, None],
        co2_t=spread(recipes, "co2_t", by_input)[None, None],
        blends=goods.blends,
        content=np.nan_to_num([goods.content(name) for name in goods.blends]).reshape(
            -1, *by_input
        ),
        min_content=spread(recipes, "min_content", by_blend),
        max_content=spread(recipes, "max_content", by_blend),
        count_tonnes=counts_tonnes(study),
    )
