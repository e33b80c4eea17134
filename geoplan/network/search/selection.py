"""The choice among configurations whose operations are priced, under the rows on the design alone.

It is a small linear programme, and a relaxation of a knapsack problem. Its duals are the best
multipliers for those rows while all others stay as they are. The first-order method would need
thousands of steps to move them as far. It only proposes multipliers, so it proves nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.core.solver import Solver
from geoplan.network.indexing import ragged, ranks
from geoplan.network.search import parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.rows import Rows
from gisdata.geodesy import Floats, Ints


def best_of_each_kind(parts: Decomposition, among: Ints, merit: Floats, count: int) -> Ints:
    """For each kind, so many configurations of it with the lowest `merit`. Some may repeat."""
    kinds = parts.kinds_in
    entry, member = ragged(kinds.indptr, among)
    return among[member[ranks(kinds.indices[entry], merit[member]) < count]]


@dataclass(frozen=True)
class Selection:
    program: Program
    configurations: Ints
    """Those of its first columns."""
    rows: Ints
    """The linking rows that are its first rows."""
    unit: float
    """Of its costs."""

    def duals(self, solver: Solver, now: Floats) -> Floats | None:
        """Its first rows may be missed at a price, so their duals stay near those of `now`."""
        program, count, now = self.program, len(self.rows), now[self.rows] / self.unit
        largest = np.full(len(program.row_lower), 1e-9)
        np.maximum.at(largest, program.matrix.indices, np.abs(program.matrix.data))
        reach, rows = 2 / largest[:count], np.tile(np.arange(count), 2)
        entries = np.repeat([1.0, -1.0], count), rows, np.arange(2 * count + 1)
        slacks = sparse.csc_array(entries, shape=(len(largest), 2 * count))
        program = program.with_columns(np.append(reach + now, reach - now), slacks)
        return solver.solve_program(program, options={"presolve": "off"}).duals


def select(
    parts: Decomposition, rows: Rows, duals: Floats, values: Floats, copies: int = 1
) -> Selection:
    """Of the best configurations whose `values` at these multipliers are finite.

    Where these are only a sample, each facility that is free to shut stands for so many `copies`.
    """
    limited = np.isfinite(rows.lower) | np.isfinite(rows.upper) | (duals != 0)
    own, values = np.flatnonzero(rows.on_design & limited), np.where(values < -1e30, np.inf, values)
    chosen = np.flatnonzero(np.isfinite(values) & ~parts.is_null)
    excess = values[chosen] - parts.least(values)[parts.owner[chosen]]
    kept = ranks(0 * chosen, excess) < 100 + 3 * np.count_nonzero(excess == 0)
    chosen = np.union1d(chosen[kept], best_of_each_kind(parts, chosen, excess, 12))
    matrix, linking = rows.matrix[own], parts.linking
    shared = parts.shared[np.bincount(matrix.indices, minlength=matrix.shape[1])[parts.shared] > 0]
    by_design = (matrix @ parts.design[chosen].T).tocsc()
    by_rows = sparse.hstack([by_design, matrix[:, shared].tocsc()], "csc")
    cost = np.append(values[chosen], linking.cost[shared] - rows.by_column[0][:, shared].T @ duals)

    facilities, facility = np.unique(parts.owner[chosen], return_inverse=True)
    starts = np.minimum(np.arange(len(cost) + 1), len(chosen))
    choice = sparse.csc_array(
        (np.ones(len(chosen)), facility, starts), (len(facilities), len(cost))
    )
    unit = float(np.abs(parts.cost[parts.enumerated]).max(initial=0)) + parts.price_unit
    forced = ~parts.may_shut(np.isfinite(values))[facilities]
    most = np.where(forced, 1.0, copies)
    program = Program(
        (cost + by_rows.T @ duals[own]) / unit,
        np.append(np.zeros(len(chosen)), linking.lower[shared]),
        np.append(most[facility], linking.upper[shared]),
        np.zeros(len(cost), bool),
        sparse.vstack([by_rows, choice], "csc"),
        np.append(rows.lower[own], forced),
        np.append(rows.upper[own], most),
    )
    return Selection(program, chosen, own, unit)


def best_design_duals(
    parts: Decomposition, rows: Rows, duals: Floats, values: Floats, copies: int, solver: Solver
) -> Floats:
    selection, better = select(parts, rows, duals, values, copies), duals.copy()
    worthwhile = len(selection.rows) and len(selection.configurations)
    if worthwhile and (found := selection.duals(solver, duals)) is not None:
        better[selection.rows] = found[: len(selection.rows)] * selection.unit
    return rows.with_right_signs(better)


def with_worst_case(
    parts: Decomposition,
    selection: Selection,
    rows: Rows,
    duals: Floats,
    subproblem_values: Floats,
    held: Floats,
) -> Selection:
    """Where the worst scenario counts: the same choice, with a last row for each scenario's cost.

    All of a scenario's multipliers scale with its weight, and so does its part of the Lagrangian.
    The `held` share of each present weight stays in the objective. These rows' duals add the rest.
    """
    (worst, whole), program, chosen = parts.worst_case, selection.program, selection.configurations
    weights = np.maximum(duals[worst] / whole, parameters.VANISHING_WEIGHT)
    member, count = np.eye(len(worst) + 1)[:, :-1], len(worst)
    by_row = member[rows.scenario] * duals[:, None]
    reduced = -(rows.matrix.T @ by_row)
    inner = member[parts.subproblem_scenario] * np.nan_to_num(subproblem_values, posinf=0)[:, None]
    costs = np.zeros((len(program.cost), count))
    costs[: len(chosen)] = parts.parts[chosen] @ inner + parts.design[chosen] @ reduced
    shared, linking = parts.shared[parts.scenario[parts.shared] >= 0], parts.linking
    at = np.where(reduced[shared] > 0, linking.lower[shared, None], linking.upper[shared, None])
    given = rows.priced_limits(duals) @ by_row
    given += (reduced[shared] * np.nan_to_num(at, posinf=0, neginf=0)).sum(axis=0)

    costs, given = costs / selection.unit, given / selection.unit
    program = replace(program, cost=program.cost - costs @ (1 - held))
    worst_cost = np.array([1, -1]) * (1 - weights @ held)  # it may have either sign
    program = program.with_columns(worst_cost, sparse.csc_array((len(program.row_lower), 2)))
    bounding = sparse.csr_array(
        np.column_stack([(costs / weights).T, -np.ones(count), np.ones(count)])
    )
    program = program.with_rows(bounding, np.full(count, -np.inf), -given / weights)
    return replace(selection, program=program)
