"""A region's generation mix under a carbon target and a feed-in tariff."""

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.mix.inputs.read import Inputs, read
from geoplan.mix.results.story import build_story
from geoplan.mix.results.tables import figures, frames
from geoplan.mix.schema import MixStudy
from geoplan.mix.solve.strategy import analyse


def solve(study: MixStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None) -> Result:
    with monitor.solving():
        analysis = analyse(inputs.region, study.curve, Solver(study.solver, monitor), customise)
    with monitor.stage("results"):
        summary, tables = figures(inputs.region, analysis), frames(inputs, analysis)
        story = build_story(study, summary, tables)
    return Result(study, status=analysis.status, figures=summary, frames=tables, story=story)


MODEL = Model(study=MixStudy, read=read, solve=solve)
