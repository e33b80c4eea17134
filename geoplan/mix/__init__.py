"""A region's generation mix under a carbon target and a feed-in tariff."""

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.mix.infeasibility import explain
from geoplan.mix.inputs.read import Inputs, read, totals
from geoplan.mix.results.audit import audit
from geoplan.mix.results.layers import build_layers
from geoplan.mix.results.story import build_story
from geoplan.mix.results.summary import build_summary
from geoplan.mix.results.tables import build_tables
from geoplan.mix.schema import MixStudy
from geoplan.mix.solve.optimiser import Optimiser
from geoplan.mix.solve.strategy import analyse

__all__ = ["MODEL"]


def _solve(
    study: MixStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    region = inputs.region
    with monitor.solving():
        solver = Solver(study.solver, monitor)
        optimiser = Optimiser(region, solver, customise)
        analysis = analyse(region, study.curve, optimiser, solver)
        if analysis is None:
            raise explain(study, inputs, optimiser, solver, customise)
    with monitor.stage("results"):
        summary, tables = build_summary(region, analysis), build_tables(region, analysis)
        audit(study, inputs, tables["plants"], analysis.mix.cost)
        frames = tables | build_layers(inputs, analysis.mix)
        story = build_story(study, summary, frames, analysis.status)
    return Result(study, status=analysis.status, figures=summary, frames=frames, story=story)


MODEL = Model(study=MixStudy, read=read, solve=_solve, totals=totals)
