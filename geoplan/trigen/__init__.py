"""Tri-generation: where to put one plant for a town's heat and cooling, and whether it pays.

After Rentizelas, Tatsiopoulos and Tolis (2008). `formulation` runs a design through the year and
values it, and `solve` looks for the best.
"""

from geoplan.core.model import Customise, Model
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.trigen.comparison import DESIGNS
from geoplan.trigen.inputs.reading import Inputs, read_inputs
from geoplan.trigen.results.assembly import make_result
from geoplan.trigen.schema.study import TrigenStudy
from geoplan.trigen.solve.strategy import find_design
from gisdata.errors import InputError, Problem


def _solve(
    study: TrigenStudy, inputs: Inputs, monitor: Monitor, customise: Customise | None
) -> Result:
    if customise is not None:
        fault = "a trigen study has no Pyomo model to customise"
        raise InputError(Problem("customise", fault, "Hold your choices in [design] instead"))
    solution = find_design(inputs, monitor)
    with monitor.stage("results"):
        return make_result(inputs, solution, monitor)


def _totals(study: TrigenStudy, inputs: Inputs) -> dict[str, float]:
    supply_t, demand = inputs.supply.tonnes.sum(axis=0), inputs.case.demand
    return {
        "supply_t": float(supply_t.sum()),
        **inputs.supply.totals,
        "fuel_mwh": float(supply_t @ inputs.case.mwh_per_t),
        "heat_mwh": float(demand.heat_mwh.sum()),
        "cooling_mwh": float(demand.cooling_mwh.sum()),
    }


MODEL = Model(study=TrigenStudy, read=read_inputs, solve=_solve, designs=DESIGNS, totals=_totals)
