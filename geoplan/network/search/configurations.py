"""Lists the designs that each facility's own rows allow. Facilities that are alike share a list."""

from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.indexing import ranks, row_groups
from gisdata.geodesy import Flags, Floats, Ints


def enumerate_configurations(
    internal: Program, facility: Ints, binary: Flags, most: int
) -> tuple[Ints, Any, Flags]:
    """Each configuration's facility and its design, and the columns that designs set.

    Where a facility has more than `most`, its last binary variables are relaxed instead.
    """
    design, count = np.flatnonzero(binary & (facility >= 0)), facility.max(initial=-1) + 1
    slot, is_design = np.zeros(len(facility), np.intp), binary & (facility >= 0)
    slot[design] = ranks(facility[design], design)
    rules = internal.only_rows(row_groups(internal.matrix, is_design.astype(np.intp)) == 1)
    entries, owner = rules.matrix.tocoo(), row_groups(rules.matrix, facility)
    row, width = 2 + ranks(owner, np.arange(len(owner))), slot.max(initial=0) + 1
    largest = np.ones(len(owner))
    largest[entries.row] = np.abs(entries.data)
    # For each facility: its bounds in two rows, and then its rules with their limits at the end.
    tables = np.zeros((count, row.max(initial=1) + 1, width + 2))
    tables[facility[design], 0, slot[design]] = internal.lower[design] > 1e-6
    tables[facility[design], 1, slot[design]] = internal.upper[design] > 1 - 1e-6
    at = owner[entries.row], row[entries.row], slot[entries.col]
    tables[at] = entries.data / largest[entries.row]
    tables[owner, row, -2:] = np.column_stack([rules.row_lower, rules.row_upper]) / largest[:, None]
    columns = np.full((count, width), -1)
    columns[facility[design], slot[design]] = design

    alike: dict[bytes, list[int]] = {}
    for number, table in enumerate(tables.round(12)):
        alike.setdefault(table.tobytes(), []).append(number)
    found = [
        (np.array(members), _enumerate(tables[members[0]], most)) for members in alike.values()
    ]
    counts, enumerated = np.zeros(count, np.intp), np.zeros(len(facility) + 1, bool)
    for members, values in found:
        counts[members], enumerated[columns[members, : values.shape[1]]] = len(values), True
    first, ones = counts.cumsum() - counts, [(design[:0], design[:0])]
    for members, values in found:
        own, position = np.nonzero(values)
        ones.append(((first[members, None] + own).ravel(), columns[members][:, position].ravel()))
    where = tuple(map(np.concatenate, zip(*ones, strict=True)))
    matrix = sparse.csr_array((np.ones(len(where[0])), where), shape=(counts.sum(), len(facility)))
    return np.repeat(np.arange(count), counts), matrix, enumerated[:-1]


def _enumerate(table: Floats, most: int) -> Floats:  # configuration, variable
    """The values of the first variables that may be part of a solution of one facility's rules."""
    (lower, upper), matrix, (least, greatest) = table[:2, :-2], table[2:, :-2], table[2:, -2:].T
    extremes = np.stack([matrix * lower, matrix * upper])
    values = np.zeros((1, 0))
    for number in range(len(lower)):
        choices = np.arange(lower[number], upper[number] + 1)
        longer = np.column_stack(
            [np.tile(values, (len(choices), 1)), np.repeat(choices, len(values))]
        )
        used, rest = longer @ matrix[:, : number + 1].T, extremes[:, :, number + 1 :]
        possible = (used + rest.min(axis=0).sum(axis=1) <= greatest + 1e-7).all(axis=1)
        possible &= (used + rest.max(axis=0).sum(axis=1) >= least - 1e-7).all(axis=1)
        if possible.sum() > most:
            break
        values = longer[possible]
    return values
