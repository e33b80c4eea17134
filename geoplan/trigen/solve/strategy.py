"""Search for the best design, or appraise the study's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.core.result import Status
from geoplan.trigen.formulation.appraisal import Appraisal, appraise_given_design
from geoplan.trigen.formulation.catchment import Catchment
from geoplan.trigen.formulation.operation import Designs
from geoplan.trigen.infeasibility import check_land, diagnose
from geoplan.trigen.inputs.reading import Inputs
from geoplan.trigen.solve.objective import INFEASIBLE, Locations, Objective, Scored
from geoplan.trigen.solve.search import Searcher

# Candidate places along each side of the search box. Distances by road cost far more to find.
_RING_LATTICE, _ROAD_LATTICE = 61, 41


@dataclass(frozen=True)
class Surface:
    """The best design in each cell of the search box."""

    cells: Any
    best: Scored
    designs: Designs


@dataclass(frozen=True)
class Solution:
    """A design, and what the search that found it has to add."""

    appraisal: Appraisal
    status: Status = "feasible"
    search: dict[str, float] | None = None
    surface: Surface | None = None


def find_design(inputs: Inputs, monitor: Monitor) -> Solution:
    catchment = inputs.catchment()
    if inputs.case.study.design.tonnes is None:
        return _search(inputs, catchment, monitor)
    assert inputs.design_place is not None
    with monitor.stage("solving"):
        given = appraise_given_design(inputs.case, inputs.land, catchment, inputs.design_place)
        return Solution(given)


def _search(inputs: Inputs, catchment: Catchment, monitor: Monitor) -> Solution:
    case, land = inputs.case, inputs.land
    check_land(land, inputs.design_place)
    objective = Objective(case, land, catchment)
    with monitor.stage("distances"):
        shapes, cell_places = land.cells(case.study.search.surface_cells)
        cells = objective.locations(cell_places)
        if inputs.design_place is None:
            lattice = land.candidates(_ROAD_LATTICE if catchment.by_road else _RING_LATTICE)
            candidates = objective.locations(np.vstack([lattice, cell_places]))
        else:
            candidates = objective.locations(inputs.design_place[None])
    with monitor.solving():
        fallback = _any_feasible(inputs, objective, candidates)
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
    return Solution(best, found.ending, search, Surface(shapes, found.surface, designs))


def _appraise(objective: Objective, scored: Scored) -> list[Appraisal]:
    appraisals = []
    for row in np.flatnonzero(scored.scores > INFEASIBLE):
        one = scored[np.array([row])]
        design = objective.decode(objective.locations(one.places), one.genes)[0]
        place, catchment = one.places[0], objective.catchment
        appraisals.append(
            Appraisal(objective.case, catchment, place, catchment.hauls(place), design)
        )
    return appraisals


def _any_feasible(inputs: Inputs, objective: Objective, candidates: Locations) -> Scored:
    """A feasible design, or else the reason why there is none."""
    case, study = objective.case, objective.case.study
    genes = np.ones((len(candidates), 1 + len(case.mwh_per_t)))
    genes[:, 0] = study.chp.thermal_efficiency > study.boiler.efficiency  # whichever burns less
    scored = objective.score(candidates, genes)
    if scored.scores.max() > INFEASIBLE:
        return scored.best(1)
    designs, _, needed_mwh = objective.decode(candidates, genes)
    raise diagnose(inputs, candidates.places, designs, needed_mwh, candidates.curves.available_t)
