"""Where to build what, fed from where: plants, depots and flows at least yearly cost."""

from geoplan.monitor import Monitor
from geoplan.network.decision import decide
from geoplan.network.inputs import Inputs, read_inputs
from geoplan.network.results import draw_up
from geoplan.network.schema import NetworkStudy
from geoplan.plan import Customise, Model, Plan
from geoplan.solver import Solver


def _solve(
    study: NetworkStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Plan:
    with monitor.solving():
        solver = Solver(study.solver, monitor)
        decision = decide(
            inputs.futures, inputs.weights, study.decision, inputs.kept, solver, customise
        )
    with monitor.stage("results"):
        return draw_up(study, inputs, decision, solver)


MODEL = Model(study=NetworkStudy, read=read_inputs, solve=_solve)
