"""Operations on arrays of positions, and on members that fall into numbered groups."""

from typing import Any

import numpy as np

from gisdata.geodesy import Floats, Ints


def find_sorted(wanted: Ints, among: Ints) -> Ints:
    """Where each wanted number is in an ascending array, or -1."""
    if not len(among):
        return np.full(len(wanted), -1, np.intp)
    found = np.minimum(np.searchsorted(among, wanted), len(among) - 1)
    return np.where(among[found] == wanted, found, -1)


def ranks(group: Ints, cost: Floats | Ints) -> Ints:
    """For each member, the number of cheaper ones in its group."""
    if not len(group):
        return np.zeros(0, np.intp)
    order = np.argsort(group + (cost - cost.min()) / (2 * (float(np.ptp(cost)) or 1.0)))
    sizes, rank = np.bincount(group), np.empty(len(group), np.intp)
    rank[order] = np.arange(len(group))
    return np.asarray(rank - (sizes.cumsum() - sizes)[group])


def group_starts(group: Ints, count: int) -> Ints:
    """Where each of so many groups starts once the members are sorted, and where the last ends."""
    return np.append(0, np.bincount(group, minlength=count).cumsum())


def ragged(starts: Ints, members: Ints) -> tuple[Ints, Ints]:
    """The positions from each member's start to the next start, and whose each one is."""
    lengths = starts[members + 1] - starts[members]
    whose = np.repeat(np.arange(len(members)), lengths)
    return np.arange(len(whose)) + (starts[members] - lengths.cumsum() + lengths)[whose], whose


def row_groups(matrix: Any, group: Ints) -> Ints:
    """For each row, the group of all its columns, or -1 if they are of several."""
    entries = matrix.tocoo()
    least, most = np.full(matrix.shape[0], group.max(initial=0) + 1), np.full(matrix.shape[0], -1)
    np.minimum.at(least, entries.row, group[entries.col])
    np.maximum.at(most, entries.row, group[entries.col])
    return np.where(least == most, most, -1)
