"""Writes a sum of links in terms of totals, as the study's own rules are written.

A script names each link, since Pyomo has no totals. A row that names links one by one makes the
search treat each of them apart, which is slow. But most sums give the same weight to all the links
of an origin or of a destination, and then they are sums of totals. A sum with a weight of its own
for many links, such as tonne-kilometres, becomes one new total. Every form is exactly equal to the
sum that the script wrote.
"""

from dataclasses import replace

import numpy as np

from geoplan.network.formulation.algebra import Index, Links, Model, Terms, joined, select
from geoplan.network.program import Block, locate
from gisdata.geodesy import Flags, Floats, Ints

# A new total needs a table of all its block's links. It pays if the sum has so many of them.
_LEAST_LINKS, _LEAST_SHARE = 200, 0.05


def on_totals(model: Model, kind: int, at: Index, weights: Floats, is_chosen: Flags) -> Terms:
    """The terms, on the axis `row`, of some links of `model.links[kind]` with these weights.

    `is_chosen` marks the entries of rows with a whole-numbered variable of the script's. One link
    alone in such a row keeps its name, so that the search knows it as a link that needs a choice.
    """
    links = model.links[kind]
    entries, numbers = model.link_numbers(links, at)
    order = np.argsort(numbers, kind="stable")
    entries, blocks, found = entries[order], {one.first: one for one in links.blocks}, list[Terms]()
    named = np.zeros(len(weights), bool)
    for block, part, layer, origin, destination in locate(links.blocks, numbers[order]):
        for number in np.unique(layer).tolist():
            here = (layer == number) & block.routed[origin, destination]
            own, ends = entries[part][here], (origin[here], destination[here])
            row = at["row"][own]
            terms, left = _at_ends(block, number, row, ends, weights[own], is_chosen[own])
            found += terms
            rows, counts = np.unique(row[left], return_counts=True)
            for one in rows[counts >= max(_LEAST_LINKS, _LEAST_SHARE * block.routed.size)].tolist():
                chosen, table = left & (row == one), np.zeros(block.routed.shape)
                table[ends[0][chosen], ends[1][chosen]] = weights[own[chosen]]
                blocks[block.first], terms = _with_total(
                    model, links, blocks[block.first], number, table, one
                )
                found += terms
                left &= ~chosen
            named[own[left]] = True
    model.links[kind] = replace(links, blocks=tuple(blocks.values()))
    each = model.each_link(links, select(at | {"entry": np.arange(len(weights))}, named))
    return joined(each.times(weights, "entry"), *found)


def _existing(block: Block, layer: int) -> Flags:  # origin, destination
    return np.asarray(block.routed & (block.tails[layer, :, None] >= 0) & (block.heads[layer] >= 0))


def _at_ends(
    block: Block, layer: int, row: Ints, ends: tuple[Ints, Ints], weights: Floats, is_chosen: Flags
) -> tuple[list[Terms], Flags]:
    """The terms on the totals of origins or of destinations, and the entries that they leave."""
    exists, arriving = _existing(block, layer), weights
    if block.gain is not None:
        arriving = weights / block.gain[ends]
    at_tails, first_of_tail = _is_uniform(row, ends[0], weights, exists.sum(axis=1))
    at_heads, first_of_head = _is_uniform(row, ends[1], arriving, exists.sum(axis=0))
    group = np.unique(row, return_inverse=True)[1]

    def count(flags: Flags) -> Ints:
        return np.bincount(group[flags], minlength=len(row))[group]

    # Each row takes the end that leaves fewer links to name, and then that with fewer totals.
    left, totals = count(~at_heads) - count(~at_tails), count(first_of_head) - count(first_of_tail)
    by_heads = (left < 0) | ((left == 0) & (totals <= 0))
    keeps_name = is_chosen & (np.bincount(group)[group] == 1)
    at_tails, at_heads = at_tails & ~by_heads & ~keeps_name, at_heads & by_heads & ~keeps_name
    tails = Terms({"row": row}, block.tails[layer, ends[0]], weights)
    heads = Terms({"row": row}, block.heads[layer, ends[1]], arriving)
    terms = [tails.only(at_tails & first_of_tail), heads.only(at_heads & first_of_head)]
    return terms, ~at_tails & ~at_heads


def _is_uniform(row: Ints, end: Ints, weights: Floats, degree: Ints) -> tuple[Flags, Flags]:
    """Whether each entry's row has all its end's links at one weight, and whether it leads them."""
    _, first, group = np.unique(row * len(degree) + end, return_index=True, return_inverse=True)
    alike = np.isclose(weights, weights[first][group], rtol=1e-13, atol=0)
    return np.bincount(group, alike)[group] == degree[end], first[group] == np.arange(len(row))


def _with_total(
    model: Model, links: Links, block: Block, layer: int, table: Floats, row: int
) -> tuple[Block, list[Terms]]:
    """The block with a further total, and the terms that equal the layer's sum by this table.

    A total is never negative. So each origin's least weight goes on its own total instead.
    """
    exists = _existing(block, layer)
    origins = np.flatnonzero(exists.any(axis=1))
    least = np.nan_to_num(table.min(axis=1, where=exists, initial=np.inf), posinf=0)
    table = np.where(exists, table - least[:, None], 0)
    unit = float(table[exists].mean()) or 1.0
    future = links.sent["future"][np.searchsorted(links.sent.column, block.tails.max())]
    total = model.total({"future": np.full(len(block.tails), future)})
    terms = [
        Terms({"row": np.full(len(origins), row)}, block.tails[layer, origins], least[origins]),
        Terms({"row": np.full(1, row)}, total.column[[layer]], np.full(1, unit)),
    ]
    return replace(block, weighted=(*block.weighted, (total.column, table / unit))), terms
