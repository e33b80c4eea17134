"""Which equipment to buy for a combined heat and power plant."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from geoplan.chp.comparison import DESIGNS
from geoplan.chp.infeasibility import explain_limits, explain_shortfall
from geoplan.chp.inputs.read import Inputs, read, totals
from geoplan.chp.results.audit import audit
from geoplan.chp.results.layers import build_layers
from geoplan.chp.results.story import build_story
from geoplan.chp.results.summary import build_summary
from geoplan.chp.results.tables import build_tables
from geoplan.chp.schema import ChpStudy
from geoplan.chp.solve.errors import LimitsError, ShortfallError
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.chp.solve.strategy import Choice, choose, main_model
from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.script import changed_rules_warning, no_plan_as_left
from geoplan.core.scripted_model import restore
from geoplan.core.solver import Solver
from gisdata.errors import listing

__all__ = ["MODEL"]


def _solve(
    study: ChpStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    catalogue = inputs.catalogue
    with monitor.solving():
        optimiser = Optimiser(catalogue, Solver(study.solver, monitor), customise, study.method)
        with _explained(study, optimiser):
            choice = choose(study, optimiser)
    if optimiser.cut_short:
        monitor.warn(_what_is_missing(study, choice), serious=True)
    if optimiser.changed_rules:
        monitor.warn(changed_rules_warning(optimiser.changed_rules), serious=True)
    with monitor.stage("results"):
        audit(study, catalogue, choice, optimiser.changed_rules)
        summary = build_summary(study, catalogue, choice)
        frames = build_tables(study, catalogue, choice, summary) | build_layers(inputs, summary)
        story = build_story(study, inputs, choice, summary, frames, optimiser.status)
    model, values = choice.recommended.solution or (None, [])
    restore(values)
    return Result(
        study, status=optimiser.status, figures=summary, frames=frames, story=story, model=model
    )


def _build(study: ChpStudy, inputs: Inputs, monitor: Monitor) -> Any:
    optimiser = Optimiser(inputs.catalogue, Solver(study.solver, monitor), None)
    with _explained(study, optimiser):
        return main_model(study, optimiser)


@contextmanager
def _explained(study: ChpStudy, optimiser: Optimiser) -> Iterator[None]:
    """Within this, a study with no design raises an error that says why."""
    try:
        yield
    except (ShortfallError, LimitsError) as error:
        if optimiser.changed_rules:  # the usual advice would be about rules that do not hold
            raise no_plan_as_left() from None
        if isinstance(error, ShortfallError):
            raise explain_shortfall(study, optimiser, error.wanted_kw) from None
        raise explain_limits(study, error) from None


def _what_is_missing(study: ChpStudy, choice: Choice) -> str:
    if unsolved := [f"{kw:,.10g} kW" for kw in study.demands_kw[len(choice.designs) :]]:
        return f"The search was stopped. The results leave out the demands of {listing(unsolved)}."
    return (
        "The search was stopped. The designs are the best so far, and a front or a table of "
        "tariffs may lack rows."
    )


MODEL = Model(study=ChpStudy, read=read, solve=_solve, designs=DESIGNS, build=_build, totals=totals)
