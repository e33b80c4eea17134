"""Why no plan exists."""

from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError
from geoplan.network.inputs import Inputs
from geoplan.network.problem import Problem
from geoplan.network.schema import NetworkStudy
from geoplan.network.solve import NoPlanError


def is_plainly_infeasible(problem: Problem, solver: Solver) -> bool:
    return False


def explain(study: NetworkStudy, inputs: Inputs, failure: NoPlanError, solver: Solver) -> Exception:
    return InfeasibleError("No plan is feasible.")
