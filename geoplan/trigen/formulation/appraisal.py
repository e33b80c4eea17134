"""One design, worked out parcel by parcel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from geoplan.trigen.formulation.case import Case
from geoplan.trigen.formulation.catchment import Catchment, Hauls, haul_costs
from geoplan.trigen.formulation.economics import Accounts, accounts, net_present_value
from geoplan.trigen.formulation.land import TOLERANCE, Land
from geoplan.trigen.formulation.operation import Designs, Operation, operate
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Appraisal:
    case: Case
    catchment: Catchment
    place: Floats
    hauls: Hauls
    design: Designs
    """One row."""

    @cached_property
    def taken_t(self) -> Floats:
        """A row for each of the catchment's parcels, and a column for each feedstock."""
        return self.catchment.collect(self.hauls, self.design.tonnes[0])

    @cached_property
    def operation(self) -> Operation:
        return operate(self.case, self.design)

    @cached_property
    def purchase(self) -> Floats:
        """Shaped like `taken_t`."""
        return self.taken_t * self.catchment.price_per_t

    def haulage(self, case: Case) -> Floats:
        """Shaped like `taken_t`, at the prices of `case`."""
        per_t = haul_costs(case.study, self.hauls.km, self.hauls.hours)
        return self.taken_t * np.where(self.taken_t > 0, per_t, 0)

    def accounts_at(self, case: Case, biomass_factor: float = 1.0) -> Accounts:
        purchase = biomass_factor * self.purchase.sum(axis=0, keepdims=True)
        haulage = self.haulage(case).sum(axis=0, keepdims=True)
        return accounts(case, self.design, self.operation, purchase, haulage)

    @cached_property
    def books(self) -> Accounts:
        return self.accounts_at(self.case)

    @cached_property
    def npv(self) -> float:
        return float(net_present_value(self.case.study, self.books)[0])


def appraise_given_design(case: Case, land: Land, catchment: Catchment, place: Floats) -> Appraisal:
    """The study's own design. It gets no more tonnes than are in reach."""
    own, chp_kw = case.study.design, case.study.design_chp_kw
    assert own.tonnes is not None and chp_kw is not None
    hauls, km = catchment.hauls(place), np.hypot(*place[:, None])
    wanted_t = [own.tonnes.get(name, 0.0) for name in case.study.feedstocks]
    tonnes = np.minimum(wanted_t, catchment.in_reach_t(hauls).sum(axis=0))
    delivered = case.delivered_share(km)
    least_kw = case.least_boiler_kw(np.array([chp_kw]), delivered)
    boiler_kw = least_kw if own.boiler_kw is None else np.array([own.boiler_kw])
    if boiler_kw[0] < least_kw[0] * (1 - TOLERANCE) - chp_kw * TOLERANCE:
        case = replace(case, undersized_kw=(chp_kw * delivered[0], boiler_kw[0] * delivered[0]))
    design = Designs(km, land.grid_km(place[None]), np.array([chp_kw]), boiler_kw, tonnes[None])
    if own.opening_stock_m3 is not None and tonnes.any():
        design = _with_opening_volume(case, design, own.opening_stock_m3)
    return Appraisal(case, catchment, place, hauls, design)


def _with_opening_volume(case: Case, design: Designs, m3: float) -> Designs:
    """The pile's mix, and so its heat, depends a little on how much of it there is."""

    def excess_m3(mwh: float) -> float:
        opened = replace(design, opening_mwh=np.array([mwh]))
        return float(operate(case, opened).volume.stock[0, 0]) - m3

    most_mwh = 2 * m3 * (case.mwh_per_t / case.m3_per_t).max()
    return replace(design, opening_mwh=np.array([brentq(excess_m3, 0, most_mwh) if m3 else 0.0]))
