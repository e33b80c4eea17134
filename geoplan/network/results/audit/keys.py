"""The study's keys in each future and phase, with their columns read from the layers."""

import calendar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geoplan.network.inputs import Inputs
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Flags, Floats
from gisdata.layers import Layer

DAYS = [calendar.monthrange(2001, month)[1] for month in range(1, 13)]


def value_of(table: Any, *path: str) -> Any:
    """None where a table on the way is absent."""
    for part in path:
        table = table.get(part) if isinstance(table, dict) else getattr(table, part, None)
    return table


def cells(layer: Layer, value: float | str | None, key: str, otherwise: float = 0.0) -> Floats:
    """`otherwise` stands for a key that is absent, and if it is not 0, for an empty cell."""
    if isinstance(value, str):
        return layer.numbers(value, key=key, empty=otherwise or None)
    return np.full(len(layer), otherwise if value is None else value, float)


@dataclass(frozen=True)
class Keys:
    inputs: Inputs

    @property
    def study(self) -> NetworkStudy:
        return self.inputs.years.variants[""]

    def yearly(self, *path: str) -> Floats:  # future, phase
        """A key that is a number. It is 0 where it is absent."""
        return self.inputs.years.table(lambda year: value_of(year, *path) or 0)

    def layers(self, kind: str) -> dict[str, Layer]:
        """Those of `supply`, `depots`, `sites` or `markets`, by the name of their table."""
        if kind == "sites":
            names = [name for name in ("sites", "existing") if getattr(self.study, name)]
            return dict(zip(names, self.inputs.site_layers, strict=True))
        names = list(self.study.market_sections) if kind == "markets" else [kind]
        return {name: self.inputs.layers[name] for name in names}

    def of_places(self, kind: str, key: str, otherwise: float = 0.0) -> Floats:
        """A dotted key of the places' own table, by future, phase and place."""

        def read(year: NetworkStudy) -> Floats:
            return np.concatenate(
                [
                    cells(layer, value_of(year, name, *key.split(".")), f"{name}.{key}", otherwise)
                    for name, layer in self.layers(kind).items()
                ]
            )

        return self.inputs.years.table(read)

    def of_product_stores(self, key: str, otherwise: float = 0.0) -> Floats:
        """By future, phase, site and product, with power first."""

        def read(year: NetworkStudy, name: str) -> Floats:
            value, dotted = (
                value_of(year, "products", name, "storage", key),
                f"products.{name}.storage.{key}",
            )
            layers = self.layers("sites").values()
            return np.concatenate([cells(layer, value, dotted, otherwise) for layer in layers])

        names = ["power", *self.study.products]
        return self.inputs.years.table(lambda year: np.transpose([read(year, n) for n in names]))

    def of_markets(self, of_power: str, of_products: str, otherwise: float = 0.0) -> Floats:
        """By future, phase, season and market. A season has the daily mean of monthly figures."""

        def read(year: NetworkStudy) -> Floats:
            found = [np.zeros((len(self.months), 0))]
            for name, layer in self.layers("markets").items():
                key = of_power if name == "markets" else of_products
                given = getattr(year.market_sections[name], key)
                if isinstance(given, list):
                    monthly = [cells(layer, one, f"{name}.{key}") for one in given]
                    found.append(self.by_the_day(monthly))
                else:
                    own = cells(layer, given, f"{name}.{key}", otherwise)
                    found.append(np.tile(own, (len(self.months), 1)))
            return np.hstack(found)

        return self.inputs.years.table(read)

    @cached_property
    def months(self) -> list[list[int]]:  # season
        seasons, year = self.study.seasons, list(range(1, 13))
        if isinstance(seasons, dict):
            return list(seasons.values())
        return [[month] for month in year] if seasons else [year]

    def by_the_day(self, monthly: Any) -> Floats:  # season, ...
        """Each season's mean of twelve figures."""
        return np.array(
            [
                sum(DAYS[m - 1] * monthly[m - 1] for m in own) / sum(DAYS[m - 1] for m in own)
                for own in self.months
            ]
        )

    def in_seasons(self, rates: Any) -> Floats:  # season
        """The share of a year's amount in each season, at these twelve daily rates."""
        amounts = [sum(DAYS[m - 1] * rates[m - 1] for m in months) for months in self.months]
        return np.asarray(np.array(amounts) / sum(amounts))

    def scale(self, key: str) -> Floats:  # future, phase
        own = [getattr(future, key) for future in self.study.futures.values()] or [None]
        later = [getattr(phase, key) for phase in self.study.phases.values()] or [1.0]
        first = [row if a is None else [a] for a, row in zip(own, self.yearly(key), strict=True)]
        return np.array([np.multiply(row, later) for row in first])

    @cached_property
    def is_existing(self) -> Flags:  # site
        layers = self.layers("sites").items()
        return np.concatenate([np.full(len(layer), name == "existing") for name, layer in layers])

    @cached_property
    def is_due(self) -> Flags:  # phase, site
        """Where an existing plant has opened, and has not reached the year in which it closes."""
        start = np.array([int(year) for year in self.study.phases] or [-1])[:, None]
        opens, closes = (
            self.of_places("sites", "opens", -np.inf),
            self.of_places("sites", "closes", np.inf),
        )
        return np.asarray(self.is_existing & (opens[0] <= start) & (start < closes[0]))

    @cached_property
    def may_close(self) -> Flags:  # site
        given, flags = value_of(self.study, "existing", "may_close"), self.is_existing.copy()
        if isinstance(given, str):
            given = self.layers("sites")["existing"].flags(given, key="existing.may_close")
        flags[self.is_existing] = given
        return flags
