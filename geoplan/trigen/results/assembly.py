"""From a design to its result."""

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result, Status
from geoplan.trigen.inputs.reading import Inputs
from geoplan.trigen.results.audit import broken_constraints
from geoplan.trigen.results.layers import plan_layers, surface_layer
from geoplan.trigen.results.story import make_story
from geoplan.trigen.results.summary import plan_figures
from geoplan.trigen.results.tables import plan_tables
from geoplan.trigen.results.warnings import (
    warn_of_data_edge,
    warn_of_no_boiler,
    warn_of_roads,
    warn_of_surplus,
    warn_of_water,
)
from geoplan.trigen.solve.strategy import Solution


def make_result(inputs: Inputs, solution: Solution, monitor: Monitor) -> Result:
    study, appraisal = inputs.case.study, solution.appraisal
    broken = broken_constraints(appraisal, inputs.land)
    for fault in broken:
        monitor.warn(f"The design breaks a constraint. {fault}", serious=True)
    routes = inputs.routes(appraisal.place[None]) if appraisal.catchment.by_road else None
    warn_of_data_edge(inputs, appraisal.place, monitor)
    warn_of_water(inputs, appraisal.place, monitor)
    warn_of_surplus(appraisal, monitor)
    warn_of_no_boiler(appraisal, monitor)
    if routes is not None:
        warn_of_roads(inputs, appraisal, routes, monitor)
    frames = plan_layers(inputs, appraisal, routes)
    if solution.surface:
        frames["npv_surface"] = surface_layer(inputs, solution.surface)
    frames |= plan_tables(appraisal)
    figures = plan_figures(inputs, appraisal)
    figures |= {"broken_constraints": broken, "search": solution.search}
    status: Status = "infeasible" if broken else solution.status
    story = make_story(inputs, status, figures, frames)
    return Result(study, status=status, figures=figures, frames=frames, story=story)
