"""Why no plan exists.

| Module | Job |
|---|---|
| `shortage` | The least by which a plan must miss a requirement, from an elastic model |
| `reduction` | A smaller problem that falls short by as much |
| `cleanest` | The least emissions of a study that is too large for the elastic model |
| `headroom` | How far demand could rise before a plan has none |
| `sums` | What totals alone prove, in one year of one future |
| `routes` | Which routes exist, whatever they cost |
| `limits` | The problem without each of its limits |
| `causes` | Which limits cause a shortage, found by lifting each |
| `wording`, `facts`, `chain_facts` | Each limit in a planner's words |
| `diagnosis` | The whole message |
"""

from contextlib import suppress

from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError, TimeLimitError
from geoplan.network.inputs import Inputs
from geoplan.network.problem import Problem
from geoplan.network.schema import NetworkStudy
from geoplan.network.solve import NoPlanError

_QUICK_S, _LONGEST_S = 3.0, 45.0


def is_short_in_total(problem: Problem) -> bool:
    """Whether sums alone prove that no plan exists. It takes a few passes over the distances."""
    from geoplan.network.infeasibility.sums import years

    return any(year.too_tight() for year in years(problem, None))


def is_plainly_infeasible(problem: Problem, solver: Solver) -> bool:
    """A quick proof that no plan exists. False proves nothing."""
    from geoplan.network.infeasibility import cleanest, limits, shortage

    if is_short_in_total(problem):
        return True
    clock = solver.within(min(solver.seconds_left, _QUICK_S))
    relaxed = limits.without(problem, limits.hard_link_choices(problem, None))
    with suppress(shortage.UndecidedError):
        for requirement in shortage.requirements(problem, None):
            if requirement == "carbon" and cleanest.is_large(problem):
                return cleanest.search_cleanest(problem, None, clock, until_proven=True).proven
            found = shortage.least_shortage(relaxed, None, requirement, clock)
            if found is None or found.is_plain:
                return True
    return False


def explain(study: NetworkStudy, inputs: Inputs, failure: NoPlanError, solver: Solver) -> Exception:
    """The error to raise: InfeasibleError, or TimeLimitError where nothing is proven."""
    from geoplan.network.infeasibility.diagnosis import Diagnosis

    solver.monitor.progress("no plan, finding out why")
    clock = solver.within(min(max(solver.seconds_left, _QUICK_S), _LONGEST_S))
    proven, message = Diagnosis(study, inputs, failure, clock).tell()
    return InfeasibleError(message) if proven else TimeLimitError(message)
