"""What the rows of a programme show about its variables before it is solved."""

from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from gisdata.geodesy import Flags, Floats

_PROPAGATION_PASSES = 8


def propagate_bounds(program: Program) -> Floats:
    """The upper bounds that the rows imply (Savelsbergh, 1994).

    A term is at most its row's limit less the least that the other terms can be. Every feasible
    solution keeps these bounds, whatever the objective.
    """
    entries, lower, upper = program.matrix.tocoo(), program.lower, program.upper.copy()
    limit = np.append(program.row_upper, -program.row_lower)
    row = np.append(entries.row, entries.row + len(program.row_upper))
    kept = np.isfinite(limit)[row]
    row, column = row[kept], np.tile(entries.col, 2)[kept]
    weight = np.append(entries.data, -entries.data)[kept]
    rising, falling = weight > 0, weight < 0
    limit = limit - np.bincount(row[rising], (weight * lower[column])[rising], len(limit))
    rising &= np.isfinite(lower[column])
    bounded, by_row, by_weight = column[rising], row[rising], weight[rising]
    relief = sparse.csr_array(
        (-weight[falling], (row[falling], column[falling])), shape=(len(limit), len(upper))
    )
    for _ in range(_PROPAGATION_PASSES):
        before = upper.copy()
        np.minimum.at(upper, bounded, lower[bounded] + (limit + relief @ upper)[by_row] / by_weight)
        upper = np.maximum(upper, lower)
        if (upper == before).all():
            break
    return upper


def _harms(program: Program, entries: Any) -> Flags:
    """Whether each entry can only make its row harder to keep."""
    limits = program.row_lower[entries.row], program.row_upper[entries.row]
    return np.asarray(np.isinf(np.where(entries.data > 0, *limits)))


def never_pays(program: Program) -> Flags:
    """The columns that neither the objective nor any of these rows would have above 0."""
    entries = program.matrix.tocoo()
    useful = np.bincount(entries.col[~_harms(program, entries)], minlength=len(program.cost)) > 0
    return np.asarray((program.cost >= 0) & ~useful)


def dominating_bounds(program: Program) -> Floats:
    """Upper bounds that some optimum keeps, for variables such as a shortfall.

    A variable that costs something, and is only of use to some inequalities, is never
    needed beyond the value at which it satisfies them all alone.
    """
    entries = program.matrix.tocoo()
    rises, row, count = entries.data > 0, entries.row, entries.shape[0]
    ends = program.lower[entries.col], program.upper[entries.col]
    least, most = (
        np.bincount(row, entries.data * np.where(rises, *e), count) for e in (ends, ends[::-1])
    )
    with np.errstate(invalid="ignore"):  # a row without that limit has no need of it
        lacking = np.where(rises, (program.row_lower - least)[row], (most - program.row_upper)[row])
    one_sided = np.isinf(program.row_upper - program.row_lower)[row]
    needed = np.where(one_sided, lacking / np.abs(entries.data), np.inf)
    enough, helps = np.zeros(len(program.cost)), ~_harms(program, entries)
    np.maximum.at(enough, entries.col[helps], needed[helps])
    dominated = (program.cost >= 0) & (program.lower == 0) & ~program.integer
    return np.where(dominated, np.fmin(program.upper, enough), program.upper)
