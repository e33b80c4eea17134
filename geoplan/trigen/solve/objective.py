"""The value of whole populations of designs, in the form that the search works with.

A design is a place and a row of genes. The first gene is the CHP unit's share of the peak load,
and the others weigh the feedstocks' shares of the fuel. The boiler covers the rest of the peak,
the tonnes meet the year's need, and the opening stock is the least that will do: more of any of
these only costs. So constraints 21 to 24 hold by construction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.trigen.formulation.catchment import Catchment, Curves
from geoplan.trigen.formulation.economics import accounts, net_present_value
from geoplan.trigen.formulation.land import Land
from geoplan.trigen.formulation.operation import MWH_PER_KW, TINY, Case, Designs, Operation, operate
from gisdata.geodesy import Floats, Ints

INFEASIBLE = -1e15
"""A score at or below this is of a design that breaks a rule, and lower the worse it does."""


@dataclass(frozen=True)
class Locations:
    """Places, with all that the value of a design depends on there."""

    places: Floats
    grid_km: Floats
    curves: Curves

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Ints) -> "Locations":
        return Locations(self.places[rows], self.grid_km[rows], self.curves[rows])

    @cached_property
    def customers_km(self) -> Floats:
        return np.asarray(np.hypot(*self.places.T))


@dataclass(frozen=True)
class Scored:
    """Designs and their scores: the NPV, where they are feasible."""

    places: Floats
    genes: Floats
    scores: Floats

    def __getitem__(self, rows: Ints) -> "Scored":
        return Scored(self.places[rows], self.genes[rows], self.scores[rows])

    def __add__(self, other: "Scored") -> "Scored":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Scored(*(np.concatenate(pair) for pair in pairs))

    def best(self, number: int) -> "Scored":
        """The best designs at different places, best first."""
        order = np.argsort(-self.scores, kind="stable")
        firsts = np.unique(self.places[order], axis=0, return_index=True)[1]
        return self[order[np.sort(firsts)[:number]]]


class Objective:
    def __init__(self, case: Case, land: Land, catchment: Catchment) -> None:
        self.case, self.land, self.catchment = case, land, catchment
        self.evaluations = 0
        self.kinks = np.unique([0, 1, *np.minimum(case.load_mwh / MWH_PER_KW / case.peak_kw, 1)])
        """The CHP shares that just cover a month's load. The NPV bends at each."""
        self._fuel_at_kinks = self.fuel_mwh(self.kinks * case.peak_kw, np.ones(len(self.kinks)))

    def locations(self, places: Floats) -> Locations:
        delivered = self.case.delivered_share(np.hypot(*places.T)).min()
        most_t = self._fuel_at_kinks.max() / delivered / self.case.mwh_per_t
        return Locations(places, self.land.grid_km(places), self.catchment.curves(places, most_t))

    def fuel_mwh(self, chp_kw: Floats, delivered: Floats) -> Floats:
        load = self.case.load_mwh / delivered[:, None]
        chp_heat = np.minimum(load, chp_kw[:, None] * MWH_PER_KW).sum(axis=1)
        return self.case.fuel_for(chp_heat, load.sum(axis=1) - chp_heat)

    def sizes_kw(self, chp_share: Floats, delivered: Floats) -> tuple[Floats, Floats]:
        """The CHP unit, and the boiler that covers the rest of the peak (22)."""
        peak_kw, held_kw = self.case.peak_kw / delivered, self.case.study.design_chp_kw
        chp_kw = chp_share * peak_kw if held_kw is None else np.full(len(peak_kw), held_kw)
        return chp_kw, np.maximum(peak_kw - chp_kw, 0)

    def decode(self, locations: Locations, genes: Floats) -> tuple[Designs, Floats, Floats]:
        """The designs, their genes once cut down to the supply, and the share of fuel lacking."""
        case = self.case
        delivered = case.delivered_share(locations.customers_km)
        offered_mwh = locations.curves.available_t * case.mwh_per_t
        chp_share = genes[:, 0]
        if self._fuel_at_kinks[-1] > self._fuel_at_kinks[0]:
            lossless_mwh = offered_mwh.sum(axis=1) * delivered
            largest = np.interp(lossless_mwh, self._fuel_at_kinks, self.kinks)
            chp_share = np.minimum(chp_share, largest)
        chp_kw, boiler_kw = self.sizes_kw(chp_share, delivered)
        fuel_mwh = self.fuel_mwh(chp_kw, delivered)[:, None]
        mix = _capped_shares(genes[:, 1:], offered_mwh / fuel_mwh)
        tonnes = mix * fuel_mwh / case.mwh_per_t
        designs = Designs(locations.customers_km, locations.grid_km, chp_kw, boiler_kw, tonnes)
        return designs, np.column_stack([chp_share, mix]), 1 - mix.sum(axis=1)

    def npv(self, designs: Designs, operation: Operation, curves: Curves) -> Floats:
        self.evaluations += len(designs.chp_kw)
        fuel_cost = curves.cost(designs.tonnes)
        books = accounts(self.case, designs, operation, fuel_cost, np.zeros(len(fuel_cost)))
        return net_present_value(self.case.study, books)

    def score(self, locations: Locations, genes: Floats) -> Scored:
        designs, genes, lacking = self.decode(locations, genes)
        npv = self.npv(designs, operate(self.case, designs), locations.curves)
        wasted = self.case.study.chp.min_heat_use_share - self.case.heat_use_share(
            locations.customers_km
        )
        breach = np.maximum(lacking, 0) + np.maximum(wasted, 0)
        return Scored(
            locations.places, genes, np.where(breach > TINY, INFEASIBLE * (1 + breach), npv)
        )


def _capped_shares(weights: Floats, limits: Floats) -> Floats:
    """Shares in proportion to the weights, none above its limit, that add up to 1 if they can."""
    unwanted = weights <= TINY
    shares = np.zeros_like(limits)
    # Feedstocks of no weight are bought only when all the others run out.
    for turn in (np.where(unwanted, 0, weights), unwanted * 1.0):
        for _ in range(weights.shape[1]):
            rest = 1 - shares.sum(axis=1, keepdims=True)
            open_ = turn * ((shares < limits) & (rest > TINY / 1000))
            if not open_.any():
                break
            total = np.maximum(open_.sum(axis=1, keepdims=True), TINY)
            shares = np.minimum(shares + rest * open_ / total, limits)
    return shares
