"""A region's generation mix under a carbon target and a feed-in tariff."""

from dataclasses import replace
from typing import Any

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.script import changed_rules_warning
from geoplan.core.scripted_model import restore
from geoplan.core.solver import Solver
from geoplan.core.story import BY_SCRIPT, status_in_words
from geoplan.mix.comparison import DESIGNS
from geoplan.mix.formulation import build_model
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
        changed = optimiser.scripted.changed_rules
        audit(study, inputs, tables["plants"], analysis.mix.cost, changed)
        if changed:
            monitor.warn(changed_rules_warning(changed), serious=True)
        frames = tables | build_layers(inputs, analysis.mix)
        story = build_story(study, inputs, analysis, summary, frames)
        if analysis.mix.by_script:
            story = replace(
                story, status=status_in_words(analysis.status, summary["gap"], best=BY_SCRIPT)
            )
    restore(analysis.mix.values)
    model = optimiser.scripted.model if customise else None
    return Result(
        study, status=analysis.status, figures=summary, frames=frames, story=story, model=model
    )


def _build(study: MixStudy, inputs: Inputs, monitor: Monitor) -> Any:
    return build_model(inputs.region)


MODEL = Model(study=MixStudy, read=read, solve=_solve, designs=DESIGNS, build=_build, totals=totals)
