"""From the inputs to the plan: search for the best design, or appraise the study's own."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from geoplan.core.model import Customise
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result, Status
from geoplan.domain.haulage import route
from geoplan.errors import InfeasibleError
from geoplan.trigen.appraisal import Appraisal, appraise_own, broken_rules, broken_site_rules
from geoplan.trigen.catchment import Catchment
from geoplan.trigen.cautions import warn_of_data_edge, warn_of_roads, warn_of_surplus
from geoplan.trigen.inputs import Inputs
from geoplan.trigen.land import Land
from geoplan.trigen.layers import plan_layers, surface_layer
from geoplan.trigen.objective import INFEASIBLE, Objective, Scored, Spots
from geoplan.trigen.results import plan_figures, plan_tables
from geoplan.trigen.schema import TrigenStudy
from geoplan.trigen.search import Searcher
from geoplan.trigen.story import tell
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats
from gisdata.roads import Routes

# Candidate places along each side of the search box. Distances by road cost far more to find.
_RING_LATTICE, _ROAD_LATTICE = 61, 41


@dataclass(frozen=True)
class _Answer:
    """A design, and what the search that found it has to add."""

    appraisal: Appraisal
    status: Status = "feasible"
    search: dict[str, float] | None = None
    layers: dict[str, pd.DataFrame] = field(default_factory=dict)


def solve(
    study: TrigenStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    if customise is not None:
        fault = "a trigen study has no Pyomo model to customise"
        raise InputError(Problem("customise", fault, "Hold your choices in [design] instead"))
    catchment = _catchment(inputs)
    answer = (_search if study.design.tonnes is None else _own_design)(inputs, catchment, monitor)
    appraisal = answer.appraisal
    with monitor.stage("results"):
        broken = broken_rules(appraisal, inputs.land)
        for fault in broken:
            monitor.warn(f"The design breaks a constraint. {fault}")
        routes = _routes(inputs, appraisal.place[None]) if catchment.by_road else None
        warn_of_data_edge(inputs, appraisal.place, monitor)
        warn_of_surplus(appraisal, monitor)
        if routes is not None:
            warn_of_roads(inputs, appraisal, routes, monitor)
        frames = plan_layers(inputs, appraisal, routes) | answer.layers | plan_tables(appraisal)
        figures = plan_figures(inputs, appraisal)
        figures |= {"broken_constraints": broken, "search": answer.search}
        story = tell(study, figures, frames)
    status: Status = "infeasible" if broken else answer.status
    return Result(study, status=status, figures=figures, frames=frames, story=story)


def _own_design(inputs: Inputs, catchment: Catchment, monitor: Monitor) -> _Answer:
    assert inputs.design_place is not None
    with monitor.stage("solving"):
        return _Answer(appraise_own(inputs.case, inputs.land, catchment, inputs.design_place))


def _routes(inputs: Inputs, places: Floats) -> Routes:
    assert inputs.supply.layer.points is not None
    parcels, sites = inputs.supply.layer.points[inputs.near], inputs.plane.to_degrees(places)
    return route(inputs.case.study.transport, inputs.roads, parcels, sites)


def _catchment(inputs: Inputs) -> Catchment:
    def by_road(places: Floats) -> tuple[Floats, Floats]:
        routes = _routes(inputs, places)
        return routes.km.T, routes.hours.T

    supply, near = inputs.supply, inputs.near
    return Catchment(
        inputs.case.study,
        inputs.points[near],
        supply.tonnes[near],
        supply.price_per_t[near],
        by_road if inputs.roads and len(near) else None,
    )


def _search(inputs: Inputs, catchment: Catchment, monitor: Monitor) -> _Answer:
    case, land = inputs.case, inputs.land
    _check_land(land, inputs.design_place)
    objective = Objective(case, land, catchment)
    with monitor.stage("distances"):
        shapes, cell_places = land.cells(case.study.search.surface_cells)
        cells = objective.spots(cell_places)
        if inputs.design_place is None:
            lattice = land.candidates(_ROAD_LATTICE if catchment.by_road else _RING_LATTICE)
            candidates = objective.spots(np.vstack([lattice, cell_places]))
        else:
            candidates = objective.spots(inputs.design_place[None])
    with monitor.solving():
        fallback = _any_feasible(objective, candidates)
        found = Searcher(objective, monitor).run(candidates, cells, fallback)
        appraisals = _appraise(objective, found.genetic + found.finalists)
        best = max(appraisals, key=lambda appraisal: appraisal.npv)
    if found.ending != "feasible":
        monitor.warn("The search was cut short, so the NPV and its surface may be too low.")
    search = {
        "ga_npv": appraisals[0].npv,
        "sqp_npv": best.npv,
        "evaluations": objective.evaluations,
        "seed": case.study.search.seed,
    }
    designs = objective.decode(cells, found.surface.genes)[0]
    surface = surface_layer(inputs, shapes, found.surface, designs)
    return _Answer(best, found.ending, search, {"npv_surface": surface})


def _appraise(objective: Objective, scored: Scored) -> list[Appraisal]:
    appraisals = []
    for row in np.flatnonzero(scored.scores > INFEASIBLE):
        one = scored[np.array([row])]
        design = objective.decode(objective.spots(one.places), one.genes)[0]
        place, catchment = one.places[0], objective.catchment
        appraisals.append(
            Appraisal(objective.case, catchment, place, catchment.hauls(place), design)
        )
    return appraisals


def _check_land(land: Land, held: Floats | None) -> None:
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


def _any_feasible(objective: Objective, candidates: Spots) -> Scored:
    """A feasible design, or else the reason why there is none."""
    case, study = objective.case, objective.case.study
    genes = np.ones((len(candidates), 1 + len(case.mwh_per_t)))
    genes[:, 0] = study.chp.thermal_efficiency > study.boiler.efficiency  # whichever burns less
    scored = objective.score(candidates, genes)
    if scored.scores.max() > INFEASIBLE:
        return scored.best(1)
    km = candidates.customers_km
    used, least = case.heat_use_share(km), study.chp.min_heat_use_share
    if used.max() < least:
        raise InfeasibleError(
            f"At most {used.max():.1%} of the heat made is used, {km[used.argmax()]:.1f} km from "
            f"the customers, and chp.min_heat_use_share asks for {least:.1%}. "
            "Lower it, the pipeline's losses or site.safety_km."
        )
    chp_kw = objective.decode(candidates, genes)[0].chp_kw
    needed_mwh = objective.fuel_mwh(chp_kw, case.delivered_share(km))
    offered_t = candidates.curves.available_t
    offered_mwh = offered_t @ case.mwh_per_t
    best = np.lexsort((-needed_mwh, offered_mwh / needed_mwh, used >= least))[-1]
    limit = study.transport.max_km
    raise InfeasibleError(
        f"Too little biomass is in reach. The plant needs at least {needed_mwh[best]:,.0f} MWh of "
        f"fuel a year, and the best site has {offered_mwh[best]:,.0f} MWh "
        f"({offered_t[best].sum():,.0f} t) within {study.transport.radius_km:g} km"
        + (f" and a haul of {limit:g} km" if limit else "")
        + ". Raise transport.radius_km, add supply, or serve less demand."
    )
