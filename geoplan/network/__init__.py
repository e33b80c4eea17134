"""Where to build what, fed from where: plants, depots and flows at least yearly net cost."""

from typing import Any

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.network.comparison import DESIGNS
from geoplan.network.infeasibility import explain, is_plainly_infeasible, is_short_in_total
from geoplan.network.infeasibility.headroom import with_headroom
from geoplan.network.inputs import Inputs, read_inputs, totals
from geoplan.network.results import make_result
from geoplan.network.schema import NetworkStudy
from geoplan.network.solve import NoPlanError, Request, decide, prepare
from geoplan.network.solve.baseline import find_baseline


def _solve(
    study: NetworkStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    request = Request(
        regret=study.decision == "regret",
        kept=inputs.kept,
        customise=customise,
        is_hopeless=is_plainly_infeasible,
        is_short=is_short_in_total,
        front=(study.carbon and study.carbon.front) or 0,
        alternatives=study.alternatives.count if study.alternatives else 0,
        within=study.alternatives.within if study.alternatives else 0.0,
    )
    prepare(inputs.problem, request, monitor)
    with monitor.solving():
        solver = Solver(study.solver, monitor)
        try:
            decision = decide(inputs.problem, request, solver)
        except NoPlanError as failure:
            raise explain(study, inputs, failure, solver) from None
    with monitor.stage("results"):
        decision = with_headroom(inputs.problem, decision, solver)
        baseline = None
        if study.existing and study.finance and inputs.years.any(lambda year: year.sells):
            baseline = find_baseline(inputs.problem, decision, solver)
        return make_result(study, inputs, decision, baseline, monitor)


def _build(study: NetworkStudy, inputs: Inputs, monitor: Monitor) -> Any:
    from geoplan.network.formulation.pyomo_view import to_pyomo  # Pyomo is slow to load

    return to_pyomo(inputs.problem, inputs.kept)


MODEL = Model(
    study=NetworkStudy,
    read=read_inputs,
    solve=_solve,
    designs=DESIGNS,
    build=_build,
    totals=totals,
    variants=lambda inputs: inputs.years.variants,
)
