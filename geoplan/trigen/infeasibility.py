"""Why no design is feasible, in numbers."""

import numpy as np

from geoplan.errors import InfeasibleError
from geoplan.trigen.formulation.land import Land, broken_site_rules
from geoplan.trigen.formulation.operation import Case
from gisdata.geodesy import Floats


def check_land(land: Land, held: Floats | None) -> None:
    if land.allowed.is_empty:
        box = land.box
        raise InfeasibleError(
            f"No land is left for the plant. Of the search box's {box.area:,.1f} km², "
            f"site.exclude rules out {(box & land.excluded).area:,.1f} km² and the safety "
            f"distance of {land.site.safety_km:g} km covers {(box & land.safety_zone).area:,.1f} "
            "km². Raise site.search_km, or relax one of those."
        )
    if held is not None and (broken := broken_site_rules(land, held)):
        raise InfeasibleError(f"The plant cannot stand where [design] puts it. {' '.join(broken)}")


def diagnose(case: Case, km: Floats, needed_mwh: Floats, offered_t: Floats) -> InfeasibleError:
    study = case.study
    used, least = case.heat_use_share(km), study.chp.min_heat_use_share
    if used.max() < least:
        return InfeasibleError(
            f"At most {used.max():.1%} of the heat made is used, {km[used.argmax()]:.1f} km from "
            f"the customers, and chp.min_heat_use_share asks for {least:.1%}. "
            "Lower it, the pipeline's losses or site.safety_km."
        )
    offered_mwh = offered_t @ case.mwh_per_t
    best = np.lexsort((-needed_mwh, offered_mwh / needed_mwh, used >= least))[-1]
    limit = study.transport.max_km
    return InfeasibleError(
        f"Too little biomass is in reach. The plant needs at least {needed_mwh[best]:,.0f} MWh of "
        f"fuel a year, and the best site has {offered_mwh[best]:,.0f} MWh "
        f"({offered_t[best].sum():,.0f} t) within {study.transport.radius_km:g} km"
        + (f" and a haul of {limit:g} km" if limit else "")
        + ". Raise transport.radius_km, add supply, or serve less demand."
    )
