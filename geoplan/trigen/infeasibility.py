"""Why no design is feasible, in numbers. A remedy is named only where it would help."""

from dataclasses import replace

import numpy as np

from geoplan.errors import InfeasibleError
from geoplan.trigen.formulation.case import TINY
from geoplan.trigen.formulation.land import Land, broken_site_rules
from geoplan.trigen.formulation.operation import Designs, operate
from geoplan.trigen.inputs.reading import Inputs
from gisdata.errors import either
from gisdata.geodesy import Floats


def check_land(land: Land, held: Floats | None) -> None:
    if land.allowed.is_empty:
        box, causes, remedies = land.box, [], ["Raise site.search_km"]
        if km2 := (box & land.excluded).area:
            causes.append(f"site.exclude rules out {km2:,.1f} km²")
            remedies.append("exclude less")
        if km2 < box.area * (1 - TINY) and (safety_km := land.site.safety_km):
            km2 = (box & land.safety_zone).area
            causes.append(f"the safety distance of {safety_km:g} km covers {km2:,.1f} km²")
            remedies.append("lower site.safety_km")
        raise InfeasibleError(
            f"No land is left for the plant. Of the search box's {box.area:,.1f} km², "
            f"{' and '.join(causes)}. {either(remedies)}."
        )
    if held is not None and (broken := broken_site_rules(land, held)):
        raise InfeasibleError(f"The plant cannot stand where [design] puts it. {' '.join(broken)}")


def diagnose(
    inputs: Inputs, places: Floats, designs: Designs, needed_mwh: Floats, offered_t: Floats
) -> InfeasibleError:
    """`designs` are those that burn least at each of the places, and none is feasible."""
    case, study, km = inputs.case, inputs.case.study, designs.customers_km
    least_kw = case.least_boiler_kw(designs.chp_kw, case.delivered_share(km))
    has_boiler = designs.boiler_kw >= least_kw - TINY * case.peak_kw
    if not has_boiler.any():
        return InfeasibleError(_small_boiler(inputs, float(least_kw.min())))
    used = operate(case, designs).dispatch.heat_use_share * has_boiler
    uses_heat = has_boiler & (used >= study.chp.min_heat_use_share)
    if not uses_heat.any():
        return InfeasibleError(_wasted_heat(inputs, used.max(), km[used.argmax()]))
    best = np.lexsort((-needed_mwh, offered_t @ case.mwh_per_t / needed_mwh, uses_heat))[-1]
    return InfeasibleError(_short_supply(inputs, places[best], needed_mwh[best], offered_t[best]))


def _small_boiler(inputs: Inputs, least_kw: float) -> str:
    study = inputs.case.study
    duties = {
        "the peak beside the CHP unit": study.design_chp_kw is not None or study.chp.min_load_share,
        "boiler.standby_share": study.boiler.standby_share,
        "chp.outage_hours_per_year": study.chp.outage_hours_per_year,
        "chp.min_load_share": study.chp.min_load_share,
    }
    return (
        f"The boiler is too small. design.boiler_kw is {study.design.boiler_kw:,.0f}, and "
        f"{np.ceil(least_kw):,.0f} kW would cover "
        f"{' and '.join(duty for duty, is_set in duties.items() if is_set)}. "
        "Raise it, or remove it."
    )


def _wasted_heat(inputs: Inputs, used: float, km: float) -> str:
    study, remedies = inputs.case.study, ["Lower it"]
    if study.pipeline.loss_share_per_km or study.pipeline.distribution_loss_share:
        remedies.append("lower the pipeline's losses")
    if study.heat_store and study.heat_store.loss_share_per_day and study.design_chp_kw:
        remedies.append("lower heat_store.loss_share_per_day")
    if study.pipeline.loss_share_per_km and study.design.is_placed:
        remedies.append("place the plant nearer")
    elif study.pipeline.loss_share_per_km and 0 < km <= study.site.safety_km * 1.01:
        remedies.append("lower site.safety_km")
    return (
        f"At most {used:.1%} of the heat made is used, {km:.1f} km from the customers, and "
        f"chp.min_heat_use_share asks for {study.chp.min_heat_use_share:.1%}. {either(remedies)}."
    )


def _short_supply(inputs: Inputs, place: Floats, needed_mwh: float, offered_t: Floats) -> str:
    case, study, transport = inputs.case, inputs.case.study, inputs.case.study.transport
    offered_mwh, parcel_mwh = offered_t @ case.mwh_per_t, inputs.supply.tonnes @ case.mwh_per_t
    is_inside = np.hypot(*(inputs.points - place).T) <= transport.radius_km
    limit, notes, remedies = "", [], []
    if parcel_mwh[is_inside].sum() > offered_mwh * (1 + TINY):
        routed_mwh = _routed_mwh(inputs, place)
        if routed_mwh > offered_mwh * (1 + TINY):
            limit = f" and a haul of {transport.max_km:g} km"
            remedies.append("raise transport.max_km")
        if (cut_off_mwh := parcel_mwh[is_inside].sum() - routed_mwh) > TINY * parcel_mwh.sum():
            notes.append(f"Another {cut_off_mwh:,.0f} MWh there have no route to it.")
            notes.append(
                inputs.separate_networks(np.flatnonzero(is_inside & (parcel_mwh > 0)), place)
            )
            remedies.append("add the missing roads")
    if parcel_mwh.sum() < needed_mwh:
        notes.append(f"The whole supply holds only {parcel_mwh.sum():,.0f} MWh.")
        remedies = []
    elif parcel_mwh[is_inside].sum() < needed_mwh:
        remedies.append("raise transport.radius_km")
    if study.chp.thermal_efficiency < study.boiler.efficiency:  # so a CHP unit burns more
        if study.design_chp_kw:
            remedies.append("hold a smaller CHP unit in [design]")
        elif study.design_chp_kw is None and (study.design.boiler_kw or 0) < case.peak_kw:
            remedies += [] if study.design.boiler_kw is None else ["raise design.boiler_kw"]
    if study.warehouse.loss_share_per_month:
        remedies.append("lower warehouse.loss_share_per_month")
    sentences = [
        f"Too little biomass is in reach. The plant needs at least {needed_mwh:,.0f} MWh of fuel a "
        f"year, and the {'site' if study.design.is_placed else 'best site'} has {offered_mwh:,.0f} "
        f"MWh ({offered_t.sum():,.0f} t) within {transport.radius_km:g} km{limit}.",
        *notes,
        f"{either([*remedies, 'add supply', 'serve less demand'])}.",
    ]
    return " ".join(filter(None, sentences))


def _routed_mwh(inputs: Inputs, place: Floats) -> float:
    """The fuel in the rings that has a route to the place, however long."""
    study = inputs.case.study
    transport = study.transport.model_copy(update={"max_km": None})
    case = replace(inputs.case, study=study.model_copy(update={"transport": transport}))
    catchment = replace(inputs, case=case).catchment()
    return float(catchment.in_reach_t(catchment.hauls(place)).sum(axis=0) @ case.mwh_per_t)
