"""A linear or mixed-integer programme as arrays, which is what HiGHS takes."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Flags, Floats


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
