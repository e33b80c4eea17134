"""A linear or mixed-integer programme as arrays, which is what HiGHS takes."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Flags, Floats, Ints

Stop = Literal["time_limit", "interrupted"]
Ending = Literal["optimal", "infeasible", "unbounded", "undecided"] | Stop
"""A solve is `undecided` if it ends without a proof, at a limit on nodes or by rounding."""


@dataclass(frozen=True)
class Solution:
    """How a programme's solve ended. Without a plan, `values` is None."""

    status: Ending
    objective: float = math.inf
    bound: float = -math.inf
    values: Floats | None = None
    duals: Floats | None = None


@dataclass(frozen=True)
class Program:
    """Minimise `offset + cost @ x`, with x and `matrix @ x` between their limits."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: Any
    """A SciPy array in compressed columns."""
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0

    def with_columns(self, cost: Floats, matrix: Any, *, integer: bool = False) -> "Program":
        """The programme with more variables, each 0 or more."""
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, np.zeros(len(cost))),
            upper=np.append(self.upper, np.full(len(cost), np.inf)),
            integer=np.append(self.integer, np.full(len(cost), integer)),
            matrix=sparse.hstack([self.matrix, matrix], format="csc"),
        )

    def with_rows(self, matrix: Any, lower: Floats, upper: Floats) -> "Program":
        """The programme with more constraints."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csc"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def only_rows(self, kept: Flags) -> "Program":
        """The programme with only these constraints."""
        lower, upper = self.row_lower[kept], self.row_upper[kept]
        return replace(self, matrix=self.matrix[kept], row_lower=lower, row_upper=upper)

    def only_columns(self, kept: Flags) -> "Program":
        """The programme with the other variables at 0."""
        own = {name: getattr(self, name)[kept] for name in ("cost", "lower", "upper", "integer")}
        return replace(self, matrix=self.matrix[:, kept], **own)

    def holding(self, free: Flags, values: Floats) -> tuple["Program", Flags]:
        """The programme of the `free` columns, with the others held at their `values`.

        Also gives the rows that it keeps: those in which a free column appears.
        """
        held = np.where(free, 0, values)
        used = self.matrix @ held
        part = replace(
            self.only_columns(free),
            row_lower=self.row_lower - used,
            row_upper=self.row_upper - used,
            offset=self.offset + float(self.cost @ held),
        )
        rows = np.bincount(part.matrix.indices, minlength=len(used)) > 0
        return part.only_rows(rows), rows


def row_scales(row: Ints, coefficient: Floats, count: int) -> Floats:
    """For each row of these entries, a power of two that brings them within a solver's reach.

    A solver's tolerances are absolute, and HiGHS drops a coefficient of 1e-9 or less. A row of
    ordinary size gets 1.
    """
    size, largest, smallest = np.abs(coefficient), np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, row, size)
    counted = size > 1e-15 * largest[row]  # anything less is the rounding of a difference
    np.minimum.at(smallest, row[counted], size[counted])
    largest, smallest = (np.where(largest > 0, one, 1.0) for one in (largest, smallest))
    scale = np.where(largest < 0.1, 1 / largest, np.where(smallest > 1e4, 1 / smallest, 1.0))
    scale = np.maximum(scale, np.minimum(1e-6 / smallest, 1e9 / largest))
    return np.asarray(2.0 ** np.log2(scale).round())


def unbounded_column(program: Program) -> int | None:
    """A column that can grow for ever while the objective falls, if there is one.

    It solves the linear programme of the directions in which any solution can move without end.
    """
    from scipy.optimize import linprog  # a solve by highspy would size its pool of threads

    limits = -1.0 * np.isinf(program.lower), 1.0 * np.isinf(program.upper)
    free = np.flatnonzero(limits[1] > limits[0])
    if not (cost := program.cost[free]).any():
        return None
    matrix = program.matrix[:, free]
    rows = sparse.vstack([matrix[program.row_upper < np.inf], -matrix[program.row_lower > -np.inf]])
    cost, bounds = cost / np.abs(cost).max(), np.transpose(limits)[free]
    found = linprog(cost, rows, np.zeros(rows.shape[0]), bounds=bounds)
    if not found.success or found.fun > -1e-6 * max(np.abs(cost * found.x).sum(), 1e-3):
        return None
    return int(free[(cost * found.x).argmin()])


def load(program: Program) -> Any:
    """A silent HiGHS that holds the programme."""
    highs, matrix = highspy.Highs(), program.matrix
    highs.silent()
    status = highs.passModel(
        len(program.cost),
        len(program.row_lower),
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError or (np.abs(program.cost) >= 1e20).any():
        fault = "a figure is too large for the solver"
        raise InputError(Problem("study", fault, "Check its units, or give money in thousands"))
    return highs
