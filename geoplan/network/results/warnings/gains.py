"""What a plan gains by moving more material, whatever becomes of it in the end."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from geoplan.core.story import joined
from geoplan.network.problem import POWER
from geoplan.network.results.rows import YEAR, pick
from geoplan.network.results.run import Run

Gain = tuple[str, str]
"""A verb and its object, such as `("earns", "a gate fee")`."""
Holding = tuple[str, int, int]
"""A kind of place, its position, and a commodity there. A treated feedstock counts as itself."""

GATE_FEE: Gain = ("earns", "a gate fee")
CREDIT: Gain = ("earns", "a carbon credit")
_DUTY: Gain = ("counts towards", "supply.collect_share")
_CAP: Gain = ("helps to meet", "the cap on CO₂")
_BINDS = 1e-6


def in_words(gains: Iterable[Gain]) -> str:
    """`earns a gate fee and a carbon credit, and counts towards supply.collect_share`."""
    objects, order = defaultdict(list), {GATE_FEE: 0, CREDIT: 1}
    for verb, what in sorted(gains, key=lambda gain: (order.get(gain, 2), gain)):
        objects[verb].append(what)
    return ", and ".join(f"{verb} {joined(whats)}" for verb, whats in objects.items())


class Gains:
    """The gains of one year. They pass down the chain with the material that earned them."""

    def __init__(self, run: Run, future: int, phase: int) -> None:
        self._run, self._year = run, (future, phase)
        self._own: dict[Holding, set[Gain]] = defaultdict(set)
        self._sources: dict[Holding, set[Holding]] = defaultdict(set)
        cap = run.problem.carbon.max_t[phase]
        is_capped = run.plan.operation.co2_t[future, phase] >= cap - _BINDS * min(abs(cap), 1e12)
        self.credit = {CREDIT, _CAP} if is_capped else {CREDIT}
        """What negative emissions gain."""
        self._add_hauls()
        self._add_plants()

    def of(self, holdings: Iterable[Holding]) -> set[Gain]:
        """What was gained in bringing or making these."""
        seen, waiting = set[Holding](), list(holdings)
        while waiting:
            if (holding := waiting.pop()) not in seen:
                seen.add(holding)
                waiting += self._sources[holding]
        return {gain for holding in seen for gain in self._own[holding]}

    def of_taking(self, plant: int, commodity: int) -> set[Gain]:
        """What the plant gains by taking the commodity, beyond what came with it."""
        stores_carbon = self._run.problem.plants.co2_t[*self._year, plant, commodity] < 0
        return (self.credit if stores_carbon else set()) | self.of_using_up(commodity)

    def of_using_up(self, commodity: int) -> set[Gain]:
        """What is avoided where a product is used up or lost, instead of going unsold."""
        products, gains = self._run.problem.products, set[Gain]()
        if (product := self._run.problem.commodities.product[commodity]) > POWER:
            key = f"products.{products.names[product]}"
            if products.unsold_cost[*self._year, product] > 0:
                gains.add(("avoids", f"{key}.unsold_cost_per_unit"))
            if products.max_unsold_share[product] < 1:
                gains.add(("helps to meet", f"{key}.max_unsold_share"))
        return gains

    def holding(self, plant: int, commodity: int) -> Holding:
        """Where the plant takes the commodity from."""
        feedstock = int(self._run.problem.commodities.feedstock[commodity])
        site = int(self._run.problem.plants.site[plant])
        return "site", site, commodity if feedstock < 0 else feedstock

    def _positions(self, name: str, *axes: str) -> set[tuple[int, ...]]:
        at, _ = self._run.amounts(name, *axes)
        rows = (at["future"] == self._year[0]) & (at["phase"] == self._year[1])
        return set(zip(*(at[axis][rows].tolist() for axis in axes), strict=True))

    def _add_hauls(self) -> None:
        run, problem, year = self._run, self._run.problem, self._year
        at, _ = run.amounts("bought", "supply", "feedstock", "step")
        price = pick(problem.supply.price_per_t, at, *YEAR, "feedstock", "supply", "step")
        paid = (price < 0) & (at["future"] == year[0]) & (at["phase"] == year[1])
        for supply, feedstock in zip(at["supply"][paid], at["feedstock"][paid], strict=True):
            self._own["supply", supply, feedstock].add(GATE_FEE)
        duty_t = (problem.supply.collect_share * problem.offered_t)[year]
        is_duty = 0 < run.total("bought", *YEAR)[year] <= duty_t * (1 + _BINDS)
        for leg, start, end in (
            ("direct", "supply", "site"),
            ("inbound", "supply", "depot"),
            ("onward", "depot", "site"),
        ):
            for origin, destination, feedstock in self._positions(leg, start, end, "feedstock"):
                own = self._own[end, destination, feedstock]
                self._sources[end, destination, feedstock].add((start, origin, feedstock))
                own.update([_DUTY] * bool(is_duty))
                if problem.feedstocks.co2_t_per_t[*year, feedstock] < 0 or (
                    end == "depot" and problem.treatment.co2_t_per_t[year] < 0
                ):
                    own.update(self.credit)

    def _add_plants(self) -> None:
        plants, power = self._run.problem.plants, self._run.problem.commodities.power
        for plant, commodity in self._positions("used", "plant", "commodity"):
            for product in np.flatnonzero(plants.yields[plant, commodity]).tolist():
                made = self.holding(plant, power + product)
                self._sources[made].add(self.holding(plant, commodity))
                self._own[made] |= self.of_taking(plant, commodity)
        for start, end, product in self._positions("transfer", "site", "to_site", "product"):
            self._sources["site", end, power + product].add(("site", start, power + product))
