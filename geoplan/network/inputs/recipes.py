"""What one kind of plant takes and makes, as arrays over the study's commodities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.network.problem import BY_TONNES, POWER
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Conversion, Plant
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Recipe:
    """Its fields are those of one plant in `Plants`."""

    rating: int
    accepts: Flags
    load: Floats
    yields: Floats
    needs: Floats
    cost: Floats
    co2_t: Floats
    min_content: Floats
    max_content: Floats


@dataclass(frozen=True)
class Goods:
    """The study's commodities, in the order of `Problem.commodities`."""

    study: NetworkStudy

    @cached_property
    def power(self) -> int:
        return 2 * len(self.study.feedstocks)

    @cached_property
    def names(self) -> list[str]:
        """What a depot has treated has its feedstock's name."""
        return [*self.study.feedstocks, *self.study.feedstocks, "power", *self.study.products]

    @cached_property
    def in_tonnes(self) -> Flags:
        products = [one.unit == "t" for one in self.study.products.values()]
        return np.array([True] * self.power + [False, *products])

    @cached_property
    def mwh(self) -> Floats:
        """In a tonne or a unit; zero where the study does not tell."""
        study, depots = self.study, self.study.depots
        raw = np.array([one.mwh_per_t for one in study.feedstocks.values()])
        treated = raw * (depots.energy_share / depots.mass_share if depots else 1)
        return np.array([*raw, *treated, 0, *(one.energy_mwh for one in study.products.values())])

    @cached_property
    def properties(self) -> list[dict[str, float]]:  # commodity
        study = self.study
        raw = [
            one.properties | ({} if one.moisture is None else {"moisture": one.moisture})
            for one in study.feedstocks.values()
        ]
        treated = [own | (study.depots.properties if study.depots else {}) for own in raw]
        return [*raw, *treated, {}, *(one.properties for one in study.products.values())]

    @cached_property
    def blends(self) -> list[str]:
        plants = self.study.plant_sections.values()
        return list(dict.fromkeys(name for plant in plants for name in plant.blend))

    def named(self, name: str) -> Flags:
        """The inputs of this name. If a feedstock and a product share it, it is the feedstock."""
        found, is_feedstock = np.array(self.names) == name, np.arange(len(self.names)) < self.power
        found[self.power] = False
        return np.asarray(found & (is_feedstock | (name not in self.study.feedstocks)))

    def content(self, name: str) -> Floats:
        """What a blend limits under this name. It is NaN where a commodity lacks the property."""
        if (named := self.named(name)).any():
            return named.astype(float)
        return np.array([own.get(name, np.nan) for own in self.properties])

    def accepted_by(self, plant: Conversion) -> Flags:
        names = plant.feedstocks or self.study.feedstocks
        return np.asarray(np.any([self.named(name) for name in names], axis=0))

    def yields_of(self, plant: Conversion) -> Floats:  # commodity, product; without power
        products = list(self.study.products)
        per_t = [[plant.yield_per_t(product, name) for product in products] for name in self.names]
        per_mwh = [plant.makes_per_mwh.get(product, 0.0) for product in products]
        made = np.array(per_t) * self.in_tonnes[:, None] + np.outer(self.mwh, per_mwh)
        return np.asarray(made * self.accepted_by(plant)[:, None])

    def recipe(self, plant: Plant) -> Recipe:
        accepts, products = self.accepted_by(plant), list(self.study.products)
        tonnes = (accepts & self.in_tonnes).astype(float)
        yields = np.insert(
            self.yields_of(plant), POWER, accepts * self.mwh * (plant.efficiency or 0), axis=1
        )
        rating, load = BY_TONNES, tonnes
        if plant.capacity_mw is not None:
            rating, load = self.power, yields[:, POWER]
        elif (name := plant.capacity_of) is not None:
            made = 1 + products.index(name) if name in products else POWER
            if made != POWER and yields[:, made].any():
                rating, load = self.power + made, yields[:, made]
            else:
                rating, load = (
                    int(self.named(name).argmax()),
                    (accepts & self.named(name)).astype(float),
                )
        limits = [plant.blend.get(name) for name in self.blends]
        return Recipe(
            rating=rating,
            accepts=accepts,
            load=load,
            yields=yields,
            needs=np.outer(tonnes, [0, *(plant.needs_per_t.get(name, 0) for name in products)]),
            cost=plant.operating_cost_per_t * tonnes
            + plant.operating_cost_per_mwh * yields[:, POWER]
            + plant.operating_cost_per_unit * load,
            co2_t=plant.co2_kg_per_t / 1000 * tonnes,
            min_content=np.array([o.min if o and o.min is not None else -np.inf for o in limits]),
            max_content=np.array([o.max if o and o.max is not None else np.inf for o in limits]),
        )
