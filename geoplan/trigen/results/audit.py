"""The constraints that a design breaks, checked apart from the search that keeps them."""

import numpy as np

from geoplan.domain.periods import MONTH_NAMES
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.formulation.land import TOLERANCE, Land, broken_site_rules
from gisdata.errors import listing


def broken_constraints(appraisal: Appraisal, land: Land) -> list[str]:
    """A sentence for each constraint that the design breaks."""
    case, design = appraisal.case, appraisal.design
    broken = broken_site_rules(land, appraisal.place)
    own_t = case.study.design.tonnes or {}
    for name, tonnes in zip(case.study.feedstocks, design.tonnes[0], strict=True):
        if own_t.get(name, 0) > tonnes * (1 + TOLERANCE):
            broken.append(
                f"It buys {own_t[name]:,.0f} t of {name}, but only {tonnes:,.0f} t are in reach, "
                "and only those are counted."
            )
    dispatch = appraisal.operation.dispatch
    used, least = dispatch.heat_use_share[0], case.study.chp.min_heat_use_share
    if dispatch.fuel.any() and used < least * (1 - TOLERANCE):
        broken.append(f"Only {used:.1%} of its heat is used; chp.min_heat_use_share is {least:g}.")
    return broken + _capacity_faults(appraisal) + _stock_faults(appraisal)


def _capacity_faults(appraisal: Appraisal) -> list[str]:
    case, design, study, faults = appraisal.case, appraisal.design, appraisal.case.study, []
    chp_kw, boiler_kw = design.chp_kw[0], design.boiler_kw[0]
    kw, delivered = chp_kw + boiler_kw, case.delivered_share(design.customers_km)[0]
    peak_kw = case.peak_kw / delivered
    if peak_kw > kw * (1 + TOLERANCE):
        faults.append(f"Its units make {kw:,.0f} kW of heat, and the peak is {peak_kw:,.0f} kW.")
    duties_kw = {
        "boiler.standby_share asks for": study.boiler.standby_share * peak_kw,
        "while the CHP unit is out of service the load reaches": case.outage_kw / delivered,
        "the CHP unit cannot run below": min(study.chp.min_load_share * chp_kw, peak_kw),
    }
    for duty, needed_kw in duties_kw.items():
        if needed_kw > boiler_kw + kw * TOLERANCE:
            faults.append(f"Its boiler makes {boiler_kw:,.0f} kW, and {duty} {needed_kw:,.0f} kW.")
    dispatch = appraisal.operation.dispatch
    if len(short := np.flatnonzero(dispatch.unmet[0] > TOLERANCE * dispatch.load[0])):
        load = "mean load" if case.demand.timeline.resolution == "monthly" else "load"
        months = listing((MONTH_NAMES[i] for i in short), 12)
        faults.append(
            f"It cannot meet the {load} in {months}, and sells "
            f"less then: {dispatch.unmet.sum():,.0f} MWh of heat a year are not made."
        )
    return faults


def _stock_faults(appraisal: Appraisal) -> list[str]:
    operation, loss_share = appraisal.operation, appraisal.case.study.warehouse.loss_share_per_month
    energy, safety_mwh, faults = operation.energy, operation.safety_mwh[0], []
    stock, burnt_mwh = energy.stock[0], energy.burnt.sum()
    if stock[1:].min() < safety_mwh - TOLERANCE * burnt_mwh:
        faults.append(
            f"Its stock falls to {stock[1:].min():,.0f} MWh at the end of "
            f"{MONTH_NAMES[stock[1:].argmin()]}, and the safety stock is {safety_mwh:,.0f} MWh."
        )
    if stock[-1] < stock[0] - TOLERANCE * burnt_mwh:
        lost = f", loses {loss_share * stock[:-1].sum():,.0f} in store," if loss_share else ""
        faults.append(
            f"It burns {burnt_mwh:,.0f} MWh of fuel a year{lost} but buys "
            f"{energy.delivered.sum():,.0f}, "
            "so the year ends with less than its opening stock. The NPV does not pay for the rest."
        )
    return faults
