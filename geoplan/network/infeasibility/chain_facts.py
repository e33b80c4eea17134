"""The limits of one product, or of one kind of plant, in a planner's words."""

from collections.abc import Callable, Iterator

import numpy as np

from geoplan.core.story import count
from geoplan.network.infeasibility.limits import LIFTS, LiftByPart
from geoplan.network.infeasibility.routes import missing_routes
from geoplan.network.infeasibility.wording import Wording, percent, whole
from geoplan.network.inputs.tariffs import product_transport
from gisdata.errors import either, listing
from gisdata.geodesy import Flags

Told = tuple[str, list[str]]
"""A fact, and its remedies."""


class ChainFacts(Wording):
    def _each(self, limit: str, tell: Callable[[int], Told]) -> str:
        """Tells of the parts at which the limit binds, or if that is not known, of all."""
        lift = LIFTS[limit]
        assert isinstance(lift, LiftByPart)
        parts = np.flatnonzero(self.parts.get(limit, lift.limited(self.problem))).tolist()
        facts, remedies = zip(*map(tell, parts), strict=True)
        return f"{'; '.join(facts)}. {either(dict.fromkeys(r for own in remedies for r in own))}"

    def _of_kind(self, kind: int) -> Flags:  # plant
        plants = self.problem.plants
        return np.asarray(plants.option == kind if kind < len(plants.options) else plants.existing)

    def _blending(self) -> str:
        problem, plants = self.problem, self.problem.plants
        offered_t, feedstocks = self.year.tonnes.sum(axis=1), problem.feedstocks.names

        def limits(own: Flags) -> Iterator[str]:
            for blend, name in enumerate(plants.blends):
                is_share = name in (*feedstocks, *self.study.products)
                for side, table in (("least", plants.min_content), ("most", plants.max_content)):
                    for limit in np.unique(table[own, blend][np.isfinite(table[own, blend])]):
                        share, mean = f"{percent(limit)} of {name}", f"{limit:g}"
                        yield (
                            f"at {side} {share}"
                            if is_share
                            else f"a mean {name} of at {side} {mean}"
                        )

        def tell(kind: int) -> Told:
            key, own = self.plant_key(kind), self._of_kind(kind)
            accepted = np.flatnonzero(plants.accepts[own, : len(feedstocks)].any(axis=0))
            fact = f"{key}.blend asks for {' and '.join(limits(own))}"
            if offers := [f"{offered_t[f]:,.0f} t of {feedstocks[f]}" for f in accepted]:
                fact += f", and the supply offers {listing(offers)}"
            return fact, [f"widen {key}.blend", "add more of what the blend lacks near the plants"]

        return self._each("blending", tell)

    def _needed_products(self) -> str:
        names = self.problem.products.names

        def tell(kind: int) -> Told:
            key, most = self.plant_key(kind), self.problem.plants.needs[self._of_kind(kind)]
            needs = {names[p]: units for p, units in enumerate(most.max(axis=(0, 1))) if units}
            told = (
                f"{n:g} {self.study.products[name].unit} of {name}" for name, n in needs.items()
            )
            fact = f"{key} needs {listing(told)} for each tonne of input"
            return fact, [f"lower {key}.needs_per_t", f"let plants make more {listing(needs)}"]

        return self._each("needed products", tell)

    def _siting(self) -> str:
        plants = self.problem.plants

        def tell(kind: int) -> Told:
            key, passes = f"{self.plant_key(kind)}.sites", plants.allowed[self._of_kind(kind)]
            fact = f"{key} lets that size stand at {passes.sum():,} of {count(len(passes), 'site')}"
            return fact, [f"widen {key}"]

        return self._each("siting", tell)

    def _plant_count(self) -> str:
        def tell(kind: int) -> Told:
            key, most = f"{self.plant_key(kind)}.max_count", self.problem.plants.max_count[kind]
            return f"{key} is {most:,.0f}", [f"raise {key}"]

        return self._each("plant count", tell)

    def _disposal(self) -> str:
        problem, year = self.problem, self.year

        def tell(product: int) -> Told:
            name, share = (
                problem.products.names[product],
                problem.products.max_unsold_share[product],
            )
            key, own = f"products.{name}", problem.markets.product == product
            fact = f"{key}.max_unsold_share lets {percent(share)} of a site's {name} go unsold"
            rates = problem.most[year.future, year.phase][:, own].sum(axis=1)
            if not own.any():
                fact, taker = f"{fact}, and it has no markets", f"add [{key}.markets]"
            elif np.isfinite(rates).all():
                most = whole(problem.periods.season_share @ rates)
                fact += (
                    f", and its markets take at most {most} {self.study.products[name].unit} a year"
                )
                taker = f"raise {key}.markets.max_per_year"
            else:
                taker = f"add markets for {name} within reach of the sites"
            return fact, [f"raise {key}.max_unsold_share", taker]

        return self._each("disposal", tell)

    def _transport_between_sites(self) -> str:
        legs = {leg.good: leg for leg in self.problem.legs_of("transfer")}

        def tell(product: int) -> Told:
            name, key = self.problem.products.names[product], self.transport_key(product)
            if (leg := legs.get(product)) is None:
                fact = f"plants can use {name} only at the site where it is made"
                return f"there is no [{key}] table, so {fact}", [f"add [{key}]"]
            lacking, pairs = missing_routes(leg), leg.km.size - len(leg.km)
            fact = f"{name} has no route on {lacking:,} of the {pairs:,} trips between sites"
            if most_km := product_transport(self.study, product).max_km:
                fact += f", and {key}.max_km is {most_km:,g}"
            return fact, [*self.ways_to_send(product)] or ["check the roads"]

        return self._each("transport between sites", tell)

    def ways_to_send(self, product: int) -> Iterator[str]:
        """The keys that can cut a product's routes."""
        key, way = self.transport_key(product), product_transport(self.study, product)
        if way.max_km:
            yield f"raise {key}.max_km"
        if way.matrix is not None:
            yield f"add the missing pairs to {key}.matrix"
        if way.loss_per_km and way.loss_per_km * (way.max_km or np.inf) >= 1:
            yield f"lower {key}.loss_per_km"  # a link that would lose everything is no route

    def _losses(self) -> str:
        def tell(product: int) -> Told:
            key, name = self.transport_key(product), self.problem.products.names[product]
            legs = [leg for leg in self.problem.legs if leg.good == product]
            lost = np.concatenate(
                [1 - o.gain[np.isfinite(o.km)] for o in legs if o.gain is not None]
            )
            span = " to ".join(dict.fromkeys([percent(lost.min()), percent(lost.max())]))
            rate = product_transport(self.study, product).loss_per_km
            fact = (
                f"{key}.loss_per_km is {rate:g}, so a link loses {span} of the {name} that is sent"
            )
            return fact, [f"lower {key}.loss_per_km", "add sites that make the links shorter"]

        return self._each("losses", tell)

    def _product_storage(self) -> str:
        products = self.problem.products

        def tell(product: int) -> Told:
            name = products.names[product]
            key, section = f"products.{name}.storage", self.study.products[name]
            if section.storage is None:
                return f"{name} cannot be kept from one season to the next", [f"add [{key}]"]
            most = products.storage.most[:, product].max()
            loss = products.storage.loss_per_month[:, product].max()
            facts = [f"holds at most {whole(most)} {section.unit}"] if most < np.inf else []
            facts += [f"loses up to {percent(loss)} a month"] if loss else []
            remedies = [f"raise {key}.max_units"] * (section.storage.max_units is not None)
            remedies += [f"lower {key}.loss_per_month"] * bool(loss)
            fact = " and ".join(facts) or "is limited at some sites"
            return f"a site's store of {name} {fact}", remedies

        return self._each("product storage", tell)
