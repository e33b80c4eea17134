"""Which equipment to buy for a combined heat and power plant."""

from geoplan.chp.inputs import Inputs, read
from geoplan.chp.methods import Choice, choose
from geoplan.chp.results import draw_up
from geoplan.chp.schema import ChpStudy
from geoplan.chp.search import Search
from geoplan.chp.story import tell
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
        search = Search(inputs.catalogue, Solver(study.solver, monitor), customise)
        choice = choose(study, search)
    if search.cut_short:
        monitor.warn(_what_is_missing(study, choice))
    with monitor.stage("results"):
        figures, frames = draw_up(study, inputs, choice)
        story = tell(study, inputs, choice, figures)
        return Result(study, status=search.status, figures=figures, frames=frames, story=story)


def _what_is_missing(study: ChpStudy, choice: Choice) -> str:
    if unsolved := [f"{kw:,.10g} kW" for kw in study.demands_kw[len(choice.designs) :]]:
        return f"The search was stopped. The results leave out the demands of {listing(unsolved)}."
    return (
        "The search was stopped. The designs are the best so far, and a front or a table of "
        "tariffs may lack rows."
    )


MODEL = Model(study=ChpStudy, read=read, solve=_solve)
