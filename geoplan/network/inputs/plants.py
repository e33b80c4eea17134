"""The plants that may be built at each site, and those that stand already, as arrays."""

from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.finance import annuity_factor
from geoplan.network.problem import Plants
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Conversion, Existing
from geoplan.study.layers import quantity
from gisdata.errors import Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer

Columns = dict[str, Floats]
"""Each existing plant's figures, by key. A key that is not given is 0."""

_KEYS = (
    "capacity_mw", "capacity_t", "efficiency", "min_load", "operating_cost_per_year",
    "operating_cost_per_mwh", "operating_cost_per_t", "co2_kg_per_t",
)  # fmt: skip


def read_existing(section: Existing, layer: Layer, monitor: Monitor) -> Columns:
    problems, columns = Problems(), {}
    for key in _KEYS:
        with problems.gather():
            columns[key] = quantity(
                layer,
                getattr(section, key) or 0.0,
                f"existing.{key}",
                monitor,
                maximum=1 if key in ("efficiency", "min_load") else None,
                signed=key == "co2_kg_per_t",
            )
    problems.raise_any()
    if isinstance(section.efficiency, str):
        remedy = "Give the power made as a share of the fuel's heating value, such as 0.25"
        layer.refuse(columns["efficiency"] == 0, section.efficiency, "{} is no efficiency", remedy)
    key, unit = ("capacity_mw", "MW") if section.capacity_t is None else ("capacity_t", "t a year")
    monitor.note(f"existing plants: {columns[key].sum():,.2f} {unit} in all")
    return columns


def read_plants(study: NetworkStudy, candidates: int, existing: Columns | None) -> Plants:
    options = [(technology, size) for technology, sizes in study.plants.items() for size in sizes]
    standing = len(existing["efficiency"]) if existing else 0
    option = np.append(np.tile(np.arange(len(options)), candidates), np.full(standing, -1))
    site = np.append(np.arange(candidates).repeat(len(options)), candidates + np.arange(standing))
    # The table of existing plants comes last, where their option of -1 finds it.
    sections, new = list(study.plant_sections.values()), option >= 0

    def column(key: str) -> Floats:
        own = np.array([getattr(one, key) or 0.0 for one in sections[: len(options)]], float)
        return np.append(own[option[new]], (existing or {}).get(key, np.zeros(standing)))

    def spread(rows: list[Any], kind: type, *shape: int) -> Any:
        return np.array(rows, kind).reshape(len(sections), *shape)[option]

    finance, feedstocks = study.finance, list(study.feedstocks)
    products = ["power", *study.products]
    annuity = annuity_factor(finance.discount_rate, finance.lifetime_years) if finance else 0.0
    return Plants(
        options=options,
        site=site,
        option=option,
        counts_tonnes=spread([one.capacity_t is not None for one in sections], bool),
        capacity=column("capacity_mw") + column("capacity_t"),
        min_load=column("min_load"),
        efficiency=column("efficiency"),
        capital=column("capital_cost"),
        annuity=column("capital_cost") * annuity,
        operating_cost=column("operating_cost_per_year"),
        cost_per_mwh=column("operating_cost_per_mwh"),
        cost_per_t=column("operating_cost_per_t"),
        co2_t_per_t=column("co2_kg_per_t") / 1000,
        accepts=spread(
            [[*map(one.accepts, feedstocks)] for one in sections], bool, len(feedstocks)
        ),
        makes_per_mwh=spread(
            [[one.makes_per_mwh.get(name, 0.0) for name in products] for one in sections],
            float,
            len(products),
        ),
        makes_per_t=spread(
            [_yields(one, feedstocks, products) for one in sections],
            float,
            len(feedstocks),
            len(products),
        ),
    )


def _yields(plant: Conversion, feedstocks: list[str], products: list[str]) -> list[list[float]]:
    return [
        [plant.yield_per_t(product, name) * plant.accepts(name) for product in products]
        for name in feedstocks
    ]
