"""SLSQP, which takes a design to its local optimum.

Steps and corners have no gradient. So one run holds the rings, the whole chillers and loaders,
and keeps the CHP unit between two kinks. The opening stock and the warehouse are variables
with a constraint for each month, in place of a least and a greatest value.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from geoplan.trigen.formulation.economics import Accounts
from geoplan.trigen.formulation.operation import Designs, operate
from geoplan.trigen.solve.objective import Locations, Objective
from gisdata.geodesy import Floats

_STEP = 1e-7
_ITERATIONS = 60
# Columns of the variables. Each is scaled to be near 1.
_PLACE, _CHP, _MIX, _OPENING, _WAREHOUSE = slice(0, 2), 2, slice(3, -2), -2, -1


def _turnover(books: Accounts) -> float:
    """A year's revenue and running cost, which gives the NPV a scale in any currency."""
    return float(np.abs([*books.revenues.values(), *books.running.values()]).sum()) or 1.0


class _Subproblem:
    """The smooth problem around one design."""

    def __init__(
        self, objective: Objective, location: Locations, genes: Floats, *, moves: bool
    ) -> None:
        self.objective, self.location = objective, location
        designs, genes, _ = objective.decode(location, genes[None])
        self.held = operate(objective.case, designs)
        self.mwh = float(self.held.energy.delivered.sum())
        self.m3 = float(self.held.volume.delivered.sum())
        self.money = _turnover(objective.accounts(designs, self.held, location.curves))
        stock = self.held.energy.stock[0, 0] / self.mwh, self.held.warehouse_m3[0] / self.m3
        self.start = np.array([*location.places[0], *genes[0], *stock])
        self.bounds = self._bounds(moves)
        self._at = np.empty(0)
        self._table = np.empty((0, 0))

    def _bounds(self, moves: bool) -> list[tuple[float, float]]:
        objective, reach_km = self.objective, self.objective.land.site.search_km
        place = [(-reach_km, reach_km) if moves else (km, km) for km in self.start[_PLACE]]
        kinks, share = objective.kinks, self.start[_CHP]
        chp = kinks[kinks <= share].max(), kinks[kinks >= share].min()
        offered = self.location.curves.available_t[0] * objective.case.mwh_per_t / self.mwh
        return [*place, chp, *((0.0, most) for most in offered), (0.0, np.inf), (0.0, np.inf)]

    def _evaluate(self, rows: Floats) -> Floats:
        """For each row: the loss, the balance of fuel, then margins that may not be negative."""
        objective, case, held = self.objective, self.objective.case, self.held
        km = np.hypot(*rows[:, _PLACE].T)
        designs = Designs(
            km,
            objective.land.grid_km(rows[:, _PLACE]),
            *objective.sizes_kw(rows[:, _CHP], case.delivered_share(km)),
            rows[:, _MIX] * self.mwh / case.mwh_per_t,
            rows[:, _OPENING] * self.mwh,
        )
        ones = np.ones(len(rows))
        run = replace(
            operate(case, designs),
            warehouse_m3=rows[:, _WAREHOUSE] * self.m3,
            chillers=held.chillers * ones,
            loaders=held.loaders * ones,
        )
        stock = run.energy.stock / self.mwh
        curves = self.location.curves[np.zeros(len(rows), dtype=np.intp)]
        return np.column_stack(
            [
                -objective.npv(designs, run, curves) / self.money,
                stock[:, -1] - stock[:, 0],  # (24)
                stock[:, 1:] - run.safety_mwh[:, None] / self.mwh,  # (23)
                (run.warehouse_m3[:, None] - run.volume.stock[:, 1:]) / self.m3,
                run.chillers * (1 - _STEP) - run.chillers_needed,
                run.loaders * (1 - _STEP) - run.loaders_needed,
                run.dispatch.heat_use_share - case.study.chp.min_heat_use_share - _STEP,  # (25)
                km - case.study.site.safety_km,  # (26)
            ]
        )

    def table(self, variables: Floats) -> Floats:
        """Row 0 holds the values, and the others their slopes, from one call of the model."""
        if not np.array_equal(variables, self._at):
            steps = np.where(variables + _STEP > np.array(self.bounds)[:, 1], -_STEP, _STEP)
            values = self._evaluate(np.vstack([variables, variables + np.diag(steps)]))
            values[1:] = (values[1:] - values[0]) / steps[:, None]
            self._at, self._table = variables.copy(), values
        return self._table


def local_optimum(
    objective: Objective, location: Locations, genes: Floats, *, moves: bool
) -> tuple[Floats, Floats]:
    """The place and genes where SLSQP ends. The caller must find what they are truly worth."""
    problem = _Subproblem(objective, location, genes, moves=moves)

    def constraint(kind: str, columns: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda variables: problem.table(variables)[0, columns],
            "jac": lambda variables: problem.table(variables)[1:, columns].T,
        }

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP may step a hair past a bound
        end = minimize(
            lambda variables: problem.table(variables)[0, 0],
            problem.start,
            jac=lambda variables: problem.table(variables)[1:, 0].copy(),
            method="SLSQP",
            bounds=problem.bounds,
            constraints=[constraint("eq", slice(1, 2)), constraint("ineq", slice(2, None))],
            options={"maxiter": _ITERATIONS, "ftol": 1e-9},
        ).x
    end = np.clip(end, *np.array(problem.bounds).T) if np.isfinite(end).all() else problem.start
    return end[_PLACE], end[_CHP:_OPENING]
