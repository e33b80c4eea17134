"""The value of whole populations of designs, in the form that the search works with.

A design is a place and a row of genes. The first gene is the CHP unit's share of the peak load,
and the others weigh the feedstocks' shares of the fuel. The boiler, the tonnes and the opening
stock are the least that will do, so constraints 21 to 24 hold by construction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.trigen.formulation.case import TINY, Case
from geoplan.trigen.formulation.catchment import Catchment, Curves
from geoplan.trigen.formulation.dispatch import bends_kw, jumps_kw
from geoplan.trigen.formulation.economics import Accounts, accounts, net_present_value
from geoplan.trigen.formulation.land import Land
from geoplan.trigen.formulation.operation import Designs, Operation, operate
from geoplan.trigen.formulation.stock import purchases_mwh
from gisdata.geodesy import Floats, Ints

INFEASIBLE = -1e15
"""A score at or below this is of a design that breaks a rule, and lower the worse it does."""
_TRIAL_SIZES = 21
_MOST_ROUNDS = 50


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
        self.kinks = _kinks(case)
        """The CHP shares at which the NPV bends or jumps."""
        self.trial_shares = np.union1d(self.kinks, np.linspace(0, 1, _TRIAL_SIZES))
        table = case.dispatch_table
        self._shares = table.sizes_kw / case.peak_kw
        self._fuel_mwh = case.fuel_for(table.mwh[0], table.mwh[1]).sum(axis=1)

    def locations(self, places: Floats) -> Locations:
        case = self.case
        delivered = case.delivered_share(np.hypot(*places.T)).min()
        fuel_mwh = max(
            self._fuel_mwh.max(), case.load_mwh.sum() / case.study.chp.thermal_efficiency
        )
        largest_kw = np.array([case.dispatch_table.sizes_kw[-1], case.study.design.boiler_kw or 0])
        safety_mwh = case.safety_mwh(largest_kw[:1], largest_kw.max(keepdims=True))[0]
        # At worst all of it lies in store for a year.
        kept = (1 - case.study.warehouse.loss_share_per_month) ** 12
        most_t = (fuel_mwh + safety_mwh * (1 - kept)) / kept / delivered / case.mwh_per_t
        return Locations(places, self.land.grid_km(places), self.catchment.curves(places, most_t))

    def sizes_kw(self, chp_share: Floats, delivered: Floats) -> tuple[Floats, Floats]:
        """The CHP unit and the boiler. Either may be held by the study."""
        study, peak_kw = self.case.study, self.case.peak_kw / delivered
        chp_kw, boiler_kw = chp_share * peak_kw, study.design.boiler_kw
        if study.design_chp_kw is not None:
            chp_kw = np.full(len(peak_kw), study.design_chp_kw)
        elif boiler_kw is not None:
            largest_kw = (
                boiler_kw / study.chp.min_load_share if study.chp.min_load_share else np.inf
            )
            chp_kw = np.maximum(np.minimum(chp_kw, largest_kw), peak_kw - boiler_kw)
        if boiler_kw is None:
            return chp_kw, self.case.least_boiler_kw(chp_kw, delivered)
        return chp_kw, np.full(len(peak_kw), boiler_kw)

    def _within_supply(self, chp_share: Floats, fuel_mwh: Floats) -> Floats:
        """Each share, cut to what the fuel can feed where it would burn more."""
        is_short = np.interp(chp_share, self._shares, self._fuel_mwh) > fuel_mwh
        if not is_short.any() or self._fuel_mwh.max() <= self._fuel_mwh[0] * (1 + TINY):
            return chp_share
        # With a least load, a larger unit may stand still more often, and burn less.
        rising = np.maximum.accumulate(self._fuel_mwh)
        upper = np.clip(np.searchsorted(rising, fuel_mwh, side="right"), 1, len(rising) - 1)
        low, high = self._fuel_mwh[upper - 1], self._fuel_mwh[upper]
        way = np.clip((fuel_mwh - low) / np.maximum(high - low, TINY), 0, 1)
        largest = self._shares[upper - 1] + way * np.diff(self._shares)[upper - 1]
        return np.where(is_short, np.minimum(chp_share, largest), chp_share)

    def decode(self, locations: Locations, genes: Floats) -> tuple[Designs, Floats, Floats]:
        """The designs, their genes once cut down to the supply, and the MWh that each must buy.

        The loss in the warehouse and the mix of fuel depend on each other, and are iterated.
        """
        case = self.case
        delivered = case.delivered_share(locations.customers_km)
        offered_mwh = locations.curves.available_t * case.mwh_per_t
        markup = np.ones(len(genes))
        for _ in range(_MOST_ROUNDS):
            share = self._within_supply(genes[:, 0], offered_mwh.sum(axis=1) * delivered / markup)
            chp_kw, boiler_kw = self.sizes_kw(share, delivered)
            fuel = case.fuel_for(*case.heat_mwh(chp_kw, boiler_kw, delivered)[:2])
            bought_mwh = fuel.sum(axis=1) * markup
            mix = _capped_shares(genes[:, 1:], offered_mwh / bought_mwh[:, None])
            whole = (mix + TINY**2) / (mix + TINY**2).sum(axis=1, keepdims=True)
            needed_mwh = purchases_mwh(case, whole, fuel, case.safety_mwh(chp_kw, boiler_kw))
            if np.abs(needed_mwh / bought_mwh - 1).max() < TINY / 2:
                break
            markup *= needed_mwh / bought_mwh
        tonnes = mix * bought_mwh[:, None] / case.mwh_per_t
        designs = Designs(locations.customers_km, locations.grid_km, chp_kw, boiler_kw, tonnes)
        return designs, np.column_stack([share, mix]), needed_mwh

    def accounts(self, designs: Designs, operation: Operation, curves: Curves) -> Accounts:
        fuel_cost = curves.cost(designs.tonnes)
        return accounts(self.case, designs, operation, fuel_cost, np.zeros_like(fuel_cost))

    def npv(self, designs: Designs, operation: Operation, curves: Curves) -> Floats:
        self.evaluations += len(designs.chp_kw)
        return net_present_value(self.case.study, self.accounts(designs, operation, curves))

    def score(self, locations: Locations, genes: Floats) -> Scored:
        case = self.case
        designs, genes, needed_mwh = self.decode(locations, genes)
        operation = operate(case, designs)
        npv = self.npv(designs, operation, locations.curves)
        least_kw = case.least_boiler_kw(designs.chp_kw, case.delivered_share(designs.customers_km))
        shortfalls = [
            1 - designs.tonnes @ case.mwh_per_t / needed_mwh,
            case.study.chp.min_heat_use_share - operation.dispatch.heat_use_share,
            (least_kw - designs.boiler_kw) / case.peak_kw,
        ]
        breach = np.maximum(shortfalls, 0).sum(axis=0)
        scores = np.where(breach > TINY, INFEASIBLE * (1 + breach), npv)
        return Scored(locations.places, genes, scores)


def _kinks(case: Case) -> Floats:
    """Where the CHP unit just covers or can just run at a load, or a new rule sizes the boiler."""
    study = case.study
    standby = max(study.boiler.standby_share, case.outage_kw / case.peak_kw)
    shares = [0, 1, 1 - standby, *bends_kw(case.load_kw) / case.peak_kw]
    if least := study.chp.min_load_share:
        jumps = jumps_kw(case.demand.timeline, case.load_kw, study.chp) / case.peak_kw
        shares += [1 / (1 + least), standby / least, *jumps]
    return np.unique(np.minimum(shares, 1))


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
