"""Solves a linear programme of many links exactly, by sifting (Bixby and others, 1992).

HiGHS starts with a few likely columns. Those that its duals show would help are added, until none
would, so the result is optimal for all of them. Parts that share no row are solved apart.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.core.program import Program, Solution, load
from geoplan.core.solver import Solver
from geoplan.network.indexing import find_sorted
from geoplan.network.program import NetworkProgram, Point
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Flags, Floats, Ints

_NO_GAIN = 1e-7
_ROWS_AT_ONCE = 800


def free_and_held(program: NetworkProgram, values: Floats) -> tuple[Flags, Point]:
    """The columns that are left to choose beside these values, and a solution of all the others."""
    base, given = program.base, ~np.isnan(values)
    upper = np.where(given, values, base.upper)
    free = (program.usable(upper) | (base.lower < 0)) & ~given & (base.lower < upper)
    held = np.where(given, values, np.where(free, 0, base.lower))
    return free, Point(held, np.zeros(0, np.intp), np.zeros(0))


def with_design(program: NetworkProgram, values: Floats) -> Subprogram:
    """What is left to choose where some integer variables have these values, and the others NaN."""
    base, (free, held) = program.base, free_and_held(program, values)
    part = Subprogram.of(program, free, program.links(free), held)
    outside = (values < base.lower - 1e-6) | (values > base.upper + 1e-6)
    return replace(part, violated=part.violated or bool(outside.any()))


def best_operation(
    program: NetworkProgram, values: Floats, solver: Solver, likely: Ints | None
) -> Point | None:
    """The best solution with those values. None if there is none, or if time runs out."""
    if solver.stopped or (part := with_design(program, values)).violated:
        return None
    linear, count = part.program, len(part.columns)
    integer = linear.integer & ~np.append(
        program.is_count[part.columns], np.zeros(len(part.links), bool)
    )
    if integer.any():  # such as a script's. Once they are chosen, the rest has duals
        options = {"mip_rel_gap": solver.settings.gap / 4, "mip_max_nodes": 500}
        found = solver.within(solver.seconds_left / 4).solve_program(linear, options=options)
        if found.values is None:
            return None
        point = part.point(found.values)
        return best_operation(
            program,
            np.where(program.base.integer, point.values.round(), np.nan),
            solver,
            point.links,
        )
    near = part.near(2) if likely is None else find_sorted(part.links, likely) >= 0
    found = solve_linear(
        solver, replace(linear, integer=integer), np.append(np.ones(count, bool), near)
    )
    return None if found.values is None else part.point(found.values, found.duals)


def marginal_duals(part: Subprogram, point: Point, rise: Floats, solver: Solver) -> Floats:
    """The duals that give the cost of raising the rows' limits a little, each by its `rise`.

    A degenerate optimum has many duals, and simplex may give the cost of lowering a limit instead.
    These solve the programme on its tangent cone, which leaves out each limit that is not binding
    (Gauvin, 1980). Where a limit cannot rise at all, or time runs out, the point's own dual stays.
    """
    assert point.duals is not None
    program, rise, duals = part.program, rise[part.rows], point.duals.copy()
    values, own = part.solution(point), point.duals[part.rows]
    activity, size = program.matrix @ values, 1 + abs(program.matrix) @ np.abs(values)
    at_lower, at_upper = (
        activity - program.row_lower <= 1e-9 * size,
        program.row_upper - activity <= 1e-9 * size,
    )
    if not len(rows := np.flatnonzero((rise != 0) & at_lower | (rise != 0) & at_upper)):
        return duals
    # Each such row may stay as it is, at a penalty far above any price.
    penalty = 1e3 * (np.abs(own[rows]).max() + np.abs(program.cost).max(initial=1))
    slack = sparse.csc_array(
        (rise[rows], (rows, np.arange(len(rows)))), shape=(len(rise), len(rows))
    )
    size = 1e-9 * (1 + np.abs(values))
    tangent = Program(
        np.append(program.cost, penalty * np.abs(rise[rows])),
        np.append(np.where(values - program.lower <= size, 0, -np.inf), np.zeros(len(rows))),
        np.append(np.where(program.upper - values <= size, 0, np.inf), np.full(len(rows), np.inf)),
        np.zeros(len(values) + len(rows), bool),
        sparse.hstack([program.matrix, slack], format="csc"),
        np.where(at_lower, rise, -np.inf),
        np.where(at_upper, rise, np.inf),
    )
    first = np.ones(len(tangent.cost), bool)
    first[len(part.columns) : len(values)] = values[len(part.columns) :] > 0
    if (found := solve_linear(solver, tangent, first).duals) is not None:
        unbounded = np.abs(found) > 1e-2 * penalty
        duals[part.rows] = np.where(unbounded, own, found)
    return duals


def solve_linear(solver: Solver, program: Program, first: Flags) -> Solution:
    """The columns that are not among the `first` must be free to be 0."""
    height, width = program.matrix.shape
    if height <= 2 * _ROWS_AT_ONCE:
        return _sift(solver, program, first)
    starts = np.append(program.matrix.indptr, np.full(height, program.matrix.nnz))
    edges = np.ones(program.matrix.nnz), program.matrix.indices + width, starts
    labels = connected_components(sparse.csr_array(edges, (width + height,) * 2), directed=False)[1]
    sizes = np.bincount(labels[width:], minlength=labels.max() + 1)
    batch = ((sizes.cumsum() - sizes) // _ROWS_AT_ONCE)[labels]
    values, duals = np.zeros(width), np.zeros(height)
    for number in np.unique(batch).tolist():
        columns = batch[:width] == number
        part, rows = program.holding(columns, np.zeros(width))
        found = _sift(solver, part, first[columns])
        if found.values is None or found.duals is None:
            return found
        values[columns], duals[rows] = found.values, found.duals
    objective = program.offset + float(program.cost @ values)
    return Solution("optimal", objective, objective, values, duals)


def _sift(solver: Solver, program: Program, first: Flags) -> Solution:
    if not first.any():
        return solver.solve_program(program)
    columns, waiting = np.flatnonzero(first), ~first
    highs = load(program.only_columns(first))
    while True:
        found = solver.run(highs, options={"presolve": "off", "solver": "simplex"})
        if found.duals is not None:
            gain = program.matrix.T @ found.duals - program.cost
        elif found.status in ("infeasible", "undecided") and waiting.any():
            gain = _against_infeasibility(highs, program, waiting)
        else:
            return found
        if not (new := np.flatnonzero(waiting & (gain > _NO_GAIN))).size:
            break
        new = np.sort(new[np.argsort(-gain[new], kind="stable")[: len(columns) + 1_000]])
        added, limits = program.matrix[:, new], (program.lower[new], program.upper[new])
        entries = added.indptr[:-1].astype(np.int32), added.indices.astype(np.int32), added.data
        highs.addCols(len(new), program.cost[new], *limits, added.nnz, *entries)
        columns, waiting[new] = np.append(columns, new), False
    if found.values is None:
        return found
    values = np.zeros(len(program.cost))
    values[columns] = found.values
    return replace(found, values=values)


def _against_infeasibility(highs: Any, program: Program, waiting: Flags) -> Floats:
    """How far each column undoes HiGHS's proof. Where there is no sound proof, all count."""
    _, has_ray, ray = highs.getDualRay()
    if has_ray and (size := np.abs(ray).max()):
        ray = np.where(np.abs(ray) > 1e-10 * size, ray / size, 0)
        gain = program.matrix.T @ ray
        gain[np.abs(gain) < 1e-9] = 0
        rows, held = ray != 0, ~waiting & (gain != 0)
        needed = ray[rows] @ np.where(ray > 0, program.row_lower, program.row_upper)[rows]
        possible = gain[held] @ np.where(gain > 0, program.upper, program.lower)[held]
        if needed > possible:
            return np.where(gain > 0, 2 * _NO_GAIN + gain / (1 + np.abs(program.cost)), 0)
    return np.asarray(1 / (1 + np.abs(program.cost)) + _NO_GAIN)
