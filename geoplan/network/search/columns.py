"""Chooses the configurations and the links of the next master problem, by their reduced costs.

The choice affects only how fast the multipliers converge, since pricing looks at every link.
"""

from dataclasses import dataclass

import numpy as np

from geoplan.network.indexing import find_sorted, ragged, ranks
from geoplan.network.search import parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.master import Iterate, key_shape
from geoplan.network.search.pricing import Candidates, Pricer, Prices
from geoplan.network.search.selection import best_of_each_kind
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Columns:
    configurations: Ints
    keys: Ints
    ages: Ints
    """The rounds since each was last used or promising."""


def next_columns(
    pricer: Pricer, prices: Prices, allowed: Flags, iterate: Iterate, old: Columns
) -> Columns:
    parts, (_, slots, nodes) = pricer.parts, key_shape(pricer.parts)
    usable = allowed & ~parts.is_null & np.isfinite(prices.values)
    chosen = _next_configurations(pricer, prices, allowed, iterate, old)
    # At the first multipliers no link pays. Too few would leave the master infeasible.
    least = parameters.LEAST_LINKS if len(old.keys) else 8 + parts.links_to_fill
    spare = parameters.SPARE_LINKS, least
    keys, pricer.counts = promising_columns(pricer, prices, np.flatnonzero(chosen), *spare)

    # A link from an idle facility is of no use without that facility.
    suppliers = parts.suppliers(*np.divmod(keys % (slots * nodes), nodes))
    asked = np.bincount(suppliers[suppliers >= 0], minlength=parts.facilities)
    asked[parts.owner[chosen]] = 0
    asked[
        np.argsort(-asked, kind="stable")[
            int(parameters.NEW_SUPPLIERS + 2 * iterate.weights.sum()) :
        ]
    ] = 0
    if len(more := np.flatnonzero(usable & (asked > 0)[parts.owner])):
        more = more[ranks(parts.owner[more], prices.values[more]) == 0]
        theirs, counts = promising_columns(pricer, prices, more, *spare)
        chosen[more], keys, pricer.counts = (
            True,
            np.append(keys, theirs),
            np.maximum(pricer.counts, counts),
        )

    used = np.append(iterate.amounts, 0)[find_sorted(old.keys, iterate.keys)] > 0
    ages = np.where(used, 0, old.ages + 1)
    young = (ages <= parameters.LINK_AGE) & chosen[old.keys // (slots * nodes)]
    both = np.sort(
        np.append(keys * 8, old.keys[young] * 8 + ages[young])
    )  # the youngest copy is first
    return Columns(np.flatnonzero(chosen), *np.divmod(both[np.diff(both // 8, prepend=-1) > 0], 8))


def _next_configurations(
    pricer: Pricer, prices: Prices, allowed: Flags, iterate: Iterate, old: Columns
) -> Flags:
    """Those in use, and those that look best beside what their facility does now."""
    parts, values, chosen = pricer.parts, prices.values, np.zeros(len(allowed), bool)
    usable = allowed & ~parts.is_null & np.isfinite(values) & prices.solved
    chosen[iterate.active] = (allowed & pricer.possible)[iterate.active]
    now = parts.least(np.where(chosen | (allowed & parts.is_null), values, np.inf))
    others = np.flatnonzero(usable & ~chosen)
    merit, rank = (
        values[others] - now[parts.owner[others]],
        ranks(parts.owner[others], values[others]),
    )
    chosen[others[np.isinf(merit) & (rank == 0)]] = True
    if not len(old.configurations):  # the first multipliers say nothing, so a sample does as well
        chosen[np.random.default_rng(0).permutation(others)[: 20 + int(len(now) ** 0.5)]] = True
        return chosen
    count, idle = (
        int(parameters.NEW_CONFIGURATIONS + iterate.weights.sum()),
        find_sorted(others, old.configurations) >= 0,
    )
    for kept in (idle, ~idle & (rank < 2)):
        chosen[others[kept][np.argsort(merit[kept])[:count]]] = True
    # The best of each kind is at hand for when a branch asks for more of it.
    chosen[best_of_each_kind(parts, np.flatnonzero(usable), values[usable], 2)] = True
    return chosen


def promising_columns(
    pricer: Pricer, prices: Prices, configurations: Ints, spare: float, least: Ints | int
) -> tuple[Ints, Ints]:
    """The keys of these configurations' variables, and of the links that they use or nearly use.

    Also gives the number of candidate links that each bundle will need next time.
    """
    parts, small, counts = pricer.parts, pricer.parts.subproblems, pricer.counts.copy()
    (_, slots, nodes), pairs = key_shape(parts), parts.parts[configurations].tocoo()
    problems, problem = np.unique(pairs.col, return_inverse=True)
    slot, _ = ragged(small.slot_start, problems)
    column = small.slot_column[slot]
    worth = prices.reduced[small.source[column]] - small.matrix[:, column].T @ pricer.inner_duals
    found = [slot[small.slot_bundle[slot] == len(parts.bundles)] * nodes]
    for number, own in parts.by_bundle(slot):
        more = int(np.broadcast_to(least, counts.shape)[number])
        member, far, counts[number] = _near_links(
            parts, prices.candidates[number], slot[own], worth[own], spare, more
        )
        found.append(slot[own][member] * nodes + 1 + far)
        if number in parts.nearest:
            at = slot[own]
            far = parts.nearest[number][small.slot_owner[at]]
            limit = parts.bundles[number].limit[small.slot_layer[at, None], far]
            found.append((at[:, None] * nodes + 1 + far)[(far >= 0) & (limit > 0)])
    keys = np.sort(np.concatenate(found))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    starts = np.searchsorted(keys, np.append(small.slot_start[problems], slots) * nodes)
    member, pair = ragged(starts, problem)
    return configurations[pairs.row[pair]] * (slots * nodes) + keys[member], counts


def _near_links(
    parts: Decomposition,
    candidates: Candidates,
    slot: Ints,
    worth: Floats,
    spare: float,
    least: int,
) -> tuple[Ints, Ints, int]:
    """For slots of one bundle, each chosen link's slot and far node; and the candidates needed."""
    small, count = parts.subproblems, candidates.far.shape[1]
    owner = np.searchsorted(candidates.owners, small.slot_owner[slot])
    reduced = candidates.price[small.slot_layer[slot], owner] + worth[:, None]
    first = small.slot_first[slot] == slot
    starts, run = np.flatnonzero(first), first.cumsum() - 1
    if len(starts) < len(slot):  # a link that pays is worth most in the layer where it carries most
        limit = np.minimum(candidates.limit[small.slot_layer[slot], owner], 1e30)
        share = limit / np.maximum(np.maximum.reduceat(limit, starts), 1e-30)[run]
        reduced = np.where((reduced < 0) & (limit > 0), reduced * np.maximum(share, 1e-9), reduced)
    best = np.minimum.reduceat(reduced, starts)  # over the layers
    pays = best < -1e-9 * np.abs(worth).max()
    wanted = (np.count_nonzero(pays[:, :count], axis=1) * (1 + spare)).astype(np.intp) + least
    best, reduced = best[:, :count], reduced[:, :count]
    margin = np.sort(best, axis=1)[np.arange(len(best)), np.minimum(wanted, count) - 1]
    margin = np.maximum(margin, 0)[:, None] + np.minimum(best, 0) + 1e-9 * np.abs(worth).max()
    chosen = (reduced <= margin[run]) & np.isfinite(reduced)
    # Prices leave many layers about as good as the best, and a few of them are enough.
    if len(candidates.price) > 2 * parameters.LAYERS:
        limit = best
        for _ in range(parameters.LAYERS - 1):
            limit = np.minimum.reduceat(np.where(reduced > limit[run], reduced, np.inf), starts)
        chosen &= reduced <= limit[run]
    member, rank = np.nonzero(
        chosen & ((np.arange(count) < (wanted + least)[:, None]) | pays[:, :count])[run]
    )
    needed = max(int(wanted.max()) + 4, int(count * (1.5 if pays[:, count].any() else 0.8)))
    return member, candidates.far[owner[member], rank], needed


def links_of(parts: Decomposition, keys: Ints) -> Ints:
    """The links among these columns, in ascending order."""
    small, (_, slot, node) = parts.subproblems, np.unravel_index(keys, key_shape(parts))
    found = [slot[:0]]
    for number, own in parts.by_bundle(slot):
        at = small.slot_layer[slot[own]], small.slot_owner[slot[own]], node[own] - 1
        found.append(parts.bundles[number].links(*at))
    links = np.sort(np.concatenate(found))
    return links[np.diff(links, prepend=-1) > 0]
