"""Which equipment to buy for a combined heat and power plant."""

from geoplan.chp.inputs.read import Inputs, read
from geoplan.chp.results.story import build_story
from geoplan.chp.results.tables import tabulate
from geoplan.chp.schema import ChpStudy
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.chp.solve.strategy import Choice, choose
from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from gisdata.errors import listing

__all__ = ["MODEL"]


def _solve(
    study: ChpStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    with monitor.solving():
        optimiser = Optimiser(inputs.catalogue, Solver(study.solver, monitor), customise)
        choice = choose(study, optimiser)
    if optimiser.cut_short:
        monitor.warn(_what_is_missing(study, choice))
    with monitor.stage("results"):
        figures, frames = tabulate(study, inputs, choice)
        story = build_story(study, inputs, choice, figures)
        return Result(study, status=optimiser.status, figures=figures, frames=frames, story=story)


def _what_is_missing(study: ChpStudy, choice: Choice) -> str:
    if unsolved := [f"{kw:,.10g} kW" for kw in study.demands_kw[len(choice.designs) :]]:
        return f"The search was stopped. The results leave out the demands of {listing(unsolved)}."
    return (
        "The search was stopped. The designs are the best so far, and a front or a table of "
        "tariffs may lack rows."
    )


MODEL = Model(study=ChpStudy, read=read, solve=_solve)
