"""Splits a programme into components that share no row and no link, such as islands.

One tree must try every mix of the components' branches, while separate trees only add up. The sum
of the components' bounds is a bound on the whole, since any solution gives one of each component.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.network.program import Block, NetworkProgram, next_link
from geoplan.network.search import parameters
from gisdata.geodesy import Flags, Ints


@dataclass(frozen=True)
class Component:
    program: NetworkProgram
    columns: Ints
    """Its columns' numbers in the whole programme."""


def split(whole: NetworkProgram) -> list[Component]:
    """The components, from the smallest up. There are none if splitting would not be worthwhile.

    Each has its own copy of the counts, and of sums such as tonne-kilometres. Any other row on the
    counts is left out, which only relaxes the programme.
    """
    base, (count_rows, counts) = whole.presolved, whole.count_rows
    if len(whole.named_links) or all(block.routed.all() for block in whole.blocks):
        return []
    is_count, is_sum = whole.is_count & (whole.facility < 0), np.zeros(len(base.cost), bool)
    for block in whole.blocks:
        for totals, _ in block.weighted:
            is_sum[totals] = True
    pattern = base.matrix.astype(bool)
    counting, limits = pattern @ is_count, np.nan_to_num(base.row_lower, neginf=0) != 0
    limits |= np.nan_to_num(base.row_upper, posinf=0) != 0
    # A cap on emissions or on the number of sites would hardly be kept by chance.
    if (pattern @ is_sum).any() or (counting & limits).any():
        return []
    if base.cost[is_count].any() or base.lower[is_count | is_sum].any():
        return []
    is_sum[counts] = True

    label, row_label = _labels(whole, pattern, ~counting)
    choices = np.bincount(label[whole.choices], minlength=max(label.max(), row_label.max()) + 1)
    if choices.max() > parameters.LARGEST_COMPONENT * choices.sum():
        return []
    order = np.argsort(choices, kind="stable")[np.count_nonzero(choices == 0) :]
    # What has no choices goes with the smallest component.
    label, row_label = (np.where(choices[of] > 0, of, order[0]) for of in (label, row_label))
    row_label[counting], found = -1, list[Component]()
    for number in order.tolist():
        rows = row_label == number
        rows[count_rows] = True
        columns = ((label == number) & ~is_count) | is_sum
        found.append(_component(whole, columns, rows, base.offset * (not found)))
    return found


def _labels(whole: NetworkProgram, pattern: Any, joining: Flags) -> tuple[Ints, Ints]:
    """The component of each column and of each row, where only these rows and the links join."""
    entries, (height, width) = pattern.tocoo(), pattern.shape
    kept, first = joining[entries.row], width + height
    edges, regions = [(entries.col[kept], width + entries.row[kept])], dict[int, Ints]()
    for block in whole.blocks:
        if id(block.routed) not in regions:
            routes = sparse.csr_array(block.routed)
            graph = sparse.block_array([[None, routes], [routes.T, None]])
            regions[id(block.routed)] = connected_components(graph, directed=False)[1]
        ends, region = np.hstack([block.tails, block.heads]), regions[id(block.routed)]
        edges.append((ends[ends >= 0], first + region[np.nonzero(ends >= 0)[1]]))
        first += region.max() + 1
    at = tuple(map(np.concatenate, zip(*edges, strict=True)))
    graph = sparse.coo_array((np.ones(len(at[0]), bool), at), shape=(first, first))
    labels = connected_components(graph, directed=False)[1]
    return labels[:width], labels[width : width + height]


def _component(whole: NetworkProgram, kept: Flags, rows: Flags, offset: float) -> Component:
    base, columns = whole.presolved.only_rows(rows), np.flatnonzero(kept)
    number = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    blocks, cut = list[Block](), dict[tuple[int, bytes, bytes], Any]()

    def part_of(table: Any, origins: Ints, destinations: Ints) -> Any:
        """Blocks that share a table go on sharing it."""
        if (key := (id(table), origins.tobytes(), destinations.tobytes())) not in cut:
            cut[key] = table[np.ix_(origins, destinations)]
        return cut[key]

    for block in whole.blocks:
        tails, heads = number[block.tails], number[block.heads]
        at = np.flatnonzero((tails >= 0).any(axis=0)), np.flatnonzero((heads >= 0).any(axis=0))
        if len(at[0]) and len(at[1]):
            weighted = tuple((number[sums], part_of(table, *at)) for sums, table in block.weighted)
            limit = None if block.limit is None else block.limit[:, at[0]]
            ends = tails[:, at[0]], heads[:, at[1]], part_of(block.routed, *at)
            gain = None if block.gain is None else part_of(block.gain, *at)
            blocks.append(Block(next_link(blocks), *ends, weighted, limit, gain=gain))
    facility = np.unique(np.append(-1, whole.facility[kept]), return_inverse=True)[1][1:] - 1
    program = replace(
        whole,
        base=replace(base.only_columns(kept), offset=offset),
        is_total=whole.is_total[kept],
        is_count=whole.is_count[kept],
        facility=facility,
        scenario=whole.scenario[kept],
        blocks=tuple(blocks),
        named_totals=whole.named_totals[kept],
        like=np.arange(len(columns)),
    )
    return Component(program, columns)
