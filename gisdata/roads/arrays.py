"""Index arithmetic that the modules on roads share."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gisdata.geodesy import Flags, Floats, Ints


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end: each item's group, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def run_starts(*columns: Ints | Floats) -> Flags:
    """Which rows differ from the row before."""
    starts = np.zeros(len(columns[0]), dtype=bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def distinct(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, with kinds in sorted order, and the kind of every row."""
    order = np.lexsort(columns[::-1])
    starts = run_starts(*(column[order] for column in columns))
    kind = np.empty(len(order), dtype=np.intp)
    kind[order] = np.cumsum(starts) - 1
    return order[starts], kind


def place_keys(points: Floats) -> Ints:
    """One number for each place, to OpenStreetMap's precision of about a centimetre."""
    steps = np.rint(points * 1e7).astype(np.intp)
    return steps[:, 0] % 3_600_000_000 * 1_800_000_001 + steps[:, 1] + 900_000_000


def components(links: Ints, size: int, connection: str = "weak") -> Ints:
    """The connected component of each of `size` vertices, given rows of two linked vertices."""
    graph = coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), (size, size))
    return np.asarray(connected_components(graph, connection=connection)[1], dtype=np.intp)
