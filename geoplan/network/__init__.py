"""Where to build what, fed from where: plants, depots and flows at least yearly cost."""

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.network.decision import decide
from geoplan.network.inputs import Inputs, read_inputs
from geoplan.network.results import draw_up
from geoplan.network.schema import NetworkStudy


def _solve(
    study: NetworkStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    with monitor.solving():
        solver = Solver(study.solver, monitor)
        decision = decide(
            inputs.futures, inputs.weights, study.decision, inputs.kept, solver, customise
        )
    with monitor.stage("results"):
        return draw_up(study, inputs, decision, solver)


MODEL = Model(study=NetworkStudy, read=read_inputs, solve=_solve)
