"""Amounts, places and keys as the sentences about a shortage write them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from geoplan.network.infeasibility.sums import Year
from geoplan.network.inputs import Inputs
from geoplan.network.problem import POWER, Problem
from geoplan.network.schema import NetworkStudy
from gisdata.errors import listing
from gisdata.geodesy import Flags


def mw(amount: float) -> str:
    return f"{amount:.2g} MW" if 1e-6 < amount < 0.1 else f"{max(amount, 0):,.2f} MW"


def whole(amount: float) -> str:
    return f"{amount:.2g}" if 1e-6 < amount < 10 else f"{max(amount, 0):,.0f}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


@dataclass(frozen=True)
class Wording:
    """Of the year, and of the product, that falls most short."""

    study: NetworkStudy
    inputs: Inputs
    year: Year
    product: int = POWER
    parts: Mapping[str, Flags] = field(default_factory=dict)
    """By limit, the products or the kinds of plant at which it is known to bind."""

    @property
    def problem(self) -> Problem:
        return self.year.problem

    @property
    def keeps_plants(self) -> bool:
        """Whether `plan_from` gives all the plants that there may be."""
        return self.year.kept is not None and self.study.plan_from_then == "keep"

    def names(self, layer: str) -> list[str]:
        layers = list(self.study.market_sections) if layer == "markets" else [layer]
        return [name for one in layers for name in self.inputs.layers[one].names]

    def named(self, layer: str, flags: Flags) -> str:
        return listing(name for name, flag in zip(self.names(layer), flags, strict=True) if flag)

    def rate(self, amount: float, *, named: bool = True) -> str:
        if self.product == POWER:
            return mw(amount)
        name = self.problem.products.names[self.product]
        return f"{whole(amount)} {self.study.products[name].unit}" + f" a year of {name}" * named

    def load(self, plant: int, amount: float) -> str:
        """An amount in the unit of the plant's capacity."""
        problem, rating = self.problem, self.problem.plants.rating[plant]
        if rating < problem.commodities.power:
            return f"{amount:,.0f} t a year"
        product = int(problem.commodities.product[rating])
        return Wording(self.study, self.inputs, self.year, product).rate(amount)

    def plant_key(self, kind: int) -> str:
        """The table of an option, or after the last option, that of the existing plants."""
        return [*(f"plants.{t}.{size}" for t, size in self.problem.plants.options), "existing"][
            kind
        ]

    def transport_key(self, product: int) -> str:
        name = self.problem.products.names[product]
        return "transmission" if product == POWER else f"products.{name}.transport"
