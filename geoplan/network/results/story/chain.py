"""The chain as a diagram, with its yearly amounts: from the feedstocks to the markets."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from geoplan.core.story import Box, Exhibit, FlowDiagram, Role, count, headline, words
from geoplan.network.formulation.algebra import Index
from geoplan.network.problem import POWER
from geoplan.network.results.rows import YEAR, Tables, pick
from geoplan.network.results.run import Run
from geoplan.network.results.story.phrases import as_a_mean, plant_noun
from gisdata.geodesy import Floats

_NOISE = 1e-6


def chain_diagram(run: Run, frames: Tables) -> list[Exhibit]:
    """None for a chain of one stage with no branch, which the decision's sentences tell in full."""
    chain = _Chain(run)
    chain.add_feedstocks()
    chain.add_plants()
    chain.add_markets()
    chain.add_losses(frames)
    arrows = [
        (start, end, headline(amount, unit))
        for (start, end, unit), amount in chain.arrows.items()
        if amount > _NOISE
    ]
    starts, ends = (Counter(arrow[side] for arrow in arrows) for side in (0, 1))
    branches = max([*starts.values(), *ends.values()], default=0) > 1
    if not (branches or (run.taken[0]["product"] >= 0).any()):
        return []
    return [FlowDiagram(f"The chain, with its amounts a year{as_a_mean(run)}", arrows, chain.boxes)]


class _Chain:
    """Boxes are known by their kind and position, since a study may give several the same name."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.problem
        self.boxes: dict[str, Box] = {}
        self.arrows: dict[tuple[str, str, str], float] = defaultdict(float)
        self.units = ["MWh", *(product.unit for product in run.study.products.values())]

    def add_feedstocks(self) -> None:
        run, problem = self.run, self.problem
        inbound, treated = run.shipped["inbound"], 1 - problem.treatment.mass_share
        for (feedstock,), tonnes in self._means(inbound.at, inbound.sent, "feedstock"):
            self.arrows[self._feedstock(feedstock), self._depots(), "t"] += tonnes
            self._lose(self._depots(), "Removed in treatment", tonnes * treated, "t")
        if not problem.plants:  # the chain ends at the sites
            sites = self._box(
                "sites", count(int(run.design.sites.any(axis=0).sum()), "site"), "market"
            )
            for leg in ("direct", "onward"):
                shipped = run.shipped[leg]
                for (feedstock,), tonnes in self._means(shipped.at, shipped.sent, "feedstock"):
                    self.arrows[self._fuel(feedstock, leg == "onward"), sites, "t"] += tonnes

    def add_plants(self) -> None:
        plants, (at, tonnes, _) = self.problem.plants, self.run.used
        at = at | {"technology": plants.technology[at["plant"]]}
        for (*fuel, kind), mean in self._means(at, tonnes, "feedstock", "treated", "technology"):
            self.arrows[self._fuel(*fuel), self._plants(kind), "t"] += mean
        at, amount = self.run.taken
        at = at | {"technology": plants.technology[at["plant"]]}
        made, needed = (pick(t, at, "plant", "commodity") for t in (plants.yields, plants.needs))
        for product, unit in enumerate(self.units):
            box = self._product(product)
            for (kind,), mean in self._means(at, amount * made[:, product], "technology"):
                self.arrows[self._plants(kind), box, unit] += mean
            for (kind,), mean in self._means(at, amount * (at["product"] == product), "technology"):
                self.arrows[box, self._plants(kind), unit] += mean
            for (kind,), mean in self._means(at, amount * needed[:, product], "technology"):
                self.arrows[box, self._plants(kind), f"{unit} needed"] += mean

    def add_markets(self) -> None:
        sold = self.run.shipped["delivery"]
        for (product,), mean in self._means(sold.at, sold.received, "product"):
            served = len(np.unique(sold.at["market"][sold.at["product"] == product]))
            markets = self._box(f"markets {product}", count(served, "market"), "market")
            self.arrows[self._product(product), markets, self.units[product]] += mean

    def add_losses(self, frames: Tables) -> None:
        run, problem = self.run, self.problem
        for shipped in (run.shipped["delivery"], run.shipped["transfer"]):
            for (product,), lost in self._means(
                shipped.at, shipped.sent - shipped.received, "product"
            ):
                self._lose(self._product(product), "Lost on the way", lost, self.units[product])
        months = np.roll(problem.periods.season_months, -1)  # stock is lost in the next season
        for kind, places in (
            ("supply", problem.supply),
            ("depot", problem.depots),
            ("site", problem.sites),
        ):
            good = "fuel" if kind == "site" else "feedstock"
            at, held = run.amounts(f"{kind}_stock", kind, good)
            kept = (1 - places.storage.loss_per_month[at[kind]]) ** months[at["season"]]
            for (fuel,), lost in self._means(at, held * (1 - kept), good):
                feedstock = int(problem.fuels.feedstock[fuel])
                source = self._fuel(feedstock, kind == "depot" or fuel != feedstock)
                self._lose(source, "Lost in store", lost, "t")
        for product, name in enumerate(run.study.products, POWER + 1):
            rows = frames["site_products"][frames["site_products"]["product"] == name]
            for column, text in (("lost", "Lost in store"), ("unsold", "Unsold")):
                if column in rows:
                    self._lose(
                        self._product(product), text, rows[column].sum(), self.units[product]
                    )

    def _means(self, at: Index, values: Floats, *axes: str) -> Iterator[tuple[list[int], float]]:
        """The mean yearly sum at each position of these axes that has one."""
        positions, group = np.unique([at[axis] for axis in axes], axis=1, return_inverse=True)
        weighted = values * pick(self.problem.periods.weight, at, *YEAR)
        sums = zip(positions.T.tolist(), np.bincount(group.ravel(), weighted).tolist(), strict=True)
        return ((position, mean) for position, mean in sums if mean > 0)

    def _box(self, name: str, text: str, role: Role) -> str:
        self.boxes[name] = Box(text, role)
        return name

    def _lose(self, source: str, how: str, amount: float, unit: str) -> None:
        """Each loss has a box of its own, so that no arrow has to cross the diagram."""
        self.arrows[source, self._box(f"{source}: {how}", how, "waste"), unit] += amount

    def _feedstock(self, feedstock: int) -> str:
        name = words(self.problem.feedstocks.names[feedstock], capital=True)
        return self._box(f"feedstock {feedstock}", name, "source")

    def _fuel(self, feedstock: int, is_treated: int) -> str:
        return self._depots() if is_treated else self._feedstock(feedstock)

    def _depots(self) -> str:
        return self._box(
            "depots", count(int(self.run.design.depots.any(axis=0).sum()), "depot"), "step"
        )

    def _plants(self, technology: int) -> str:
        noun = plant_noun([*self.run.study.plants, "existing"][technology])
        stands = self.run.design.plants.any(axis=0) & (self.problem.plants.technology == technology)
        return self._box(f"plants {technology}", count(int(stands.sum()), noun), "step")

    def _product(self, product: int) -> str:
        name = words(self.problem.products.names[product], capital=True)
        return self._box(f"product {product}", name, "product")
