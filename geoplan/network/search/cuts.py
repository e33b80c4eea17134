"""Cut-set inequalities: a set of demands is served by whole facilities, or by links from others.

Markets that need 45 MW take one and a half plants of 30 MW in the linear relaxation. Any solution
has two, or one and 15 MW from outside, or none and 45 MW. So 15 MW for each plant, with what comes
in from outside or falls short, is at least 30 MW. That is mixed-integer rounding (Nemhauser and
Wolsey, 1990) of a sum of rows. It is valid for any set of rows, any set of facilities and any
divisor, so a poor choice costs only time. An upper limit is a demand whose slack is the shortfall.

In a chain, the plants that count may be those of an earlier stage. What they send to the
facilities of the set from outside then counts like a link from outside.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.network.indexing import find_sorted
from geoplan.network.search import parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.demands import Demands
from geoplan.network.search.master import Iterate, key_shape
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.rows import Rows
from gisdata.geodesy import Flags, Floats, Ints

_IMPROVED, _DIVISORS = 20, 2
_WORTHWHILE = 0.01
"""The least violation, as a share of the divisor."""


def rounded(amount: Floats, demand: Floats, divisor: Floats | float) -> Floats:
    """What a capacity, or the demand itself, counts for. No sum counts for more than its parts."""
    remainder = demand % divisor
    whole, part = np.divmod(amount, divisor)
    return np.asarray(whole * remainder + np.minimum(part, remainder))


def cover_rows(parts: Decomposition, covers: list[tuple[Floats, float]]) -> Rows | None:
    """The covers, and their roundings by the commonest sizes.

    A cover's multiplier is the rent of capacity. Without it, that rent is spread over the
    multipliers of all the demands, which would then have to move together after every branch.
    """
    if not covers:
        return None
    rows, limits = [], []
    for row, needed in covers:
        capacity = row * parts.enumerated
        sizes, counts = np.unique(capacity[capacity > 0], return_counts=True)
        sizes = sizes[np.argsort(-counts, kind="stable")[: parameters.COVER_DIVISORS]]
        for divisor in [np.inf, *sizes[(needed % sizes > 1e-3 * sizes) & (counts.max() > 1)]]:
            whole = divisor == np.inf
            coefficients = capacity if whole else rounded(capacity, np.array(needed), divisor)
            scale = 1 / coefficients.max()
            rows.append(sparse.csr_array(scale * (coefficients + row - capacity)[None]))
            limits.append(
                scale
                * (needed if whole else float(rounded(np.array(needed), np.array(needed), divisor)))
            )
    made = Rows.of(
        parts, sparse.vstack(rows, "csr"), np.array(limits), np.full(len(limits), np.inf)
    )
    return made.only(made.on_design)


@dataclass(frozen=True)
class _Solution:
    """Of one bundle, at the facilities that are partly or wholly open."""

    demand: Floats  # node
    short: Floats  # node
    sent: Floats  # facility, node
    built: Floats  # facility, size
    sizes: Floats  # size

    @property
    def by_node(self) -> list[Floats]:
        return [self.demand, self.short, self.sent.T]

    def violation(self, totals: list[Floats], divisor: float) -> Floats:
        """Of sets with these totals of `by_node`. A facility counts in the lesser of two ways."""
        demand, short, sent = totals
        by_capacity = rounded(self.sizes, demand[..., None], divisor) @ self.built.T
        counted = np.minimum(sent, by_capacity).sum(axis=-1)
        return np.asarray(rounded(demand, demand, divisor) - short - counted)


def separate(
    pricer: Pricer,
    demands: list[Demands],
    iterate: Iterate,
    design: Floats,
    rng: np.random.Generator,
) -> Rows | None:
    """Inequalities that the iterate violates."""
    parts, small, cuts = pricer.parts, pricer.parts.subproblems, None
    used = np.flatnonzero(iterate.amounts > 0)
    _, slot, far = np.unravel_index(iterate.keys[used], key_shape(parts))
    for one in demands:
        bundle, own = parts.bundles[one.bundle], small.slot_bundle[slot] == one.bundle
        node = find_sorted(far[own] - 1, one.nodes)
        at, amounts = (
            (small.slot_owner[slot[own]][node >= 0], node[node >= 0]),
            iterate.amounts[used[own]][node >= 0],
        )
        if bundle.gain is not None:
            amounts = amounts * bundle.gain[at[0], one.nodes[at[1]]]
        sent = sparse.csr_array((amounts, at), shape=(len(one.given), len(one.nodes)))
        # Owners that feed each other count together, as one facility.
        group = _groups(parts, one, slot, far, iterate.amounts[used])
        built = sparse.coo_array(one.capacity)
        kept = design[built.col] > 1e-4
        owner = group[np.append(built.row[kept], np.flatnonzero(one.given))]
        sizes, size = np.unique(
            np.append(built.data[kept], one.given[one.given > 0]), return_inverse=True
        )
        groups, owner = np.unique(owner, return_inverse=True)
        if not len(groups):
            continue
        table = np.zeros((len(groups), len(sizes)))
        np.add.at(
            table,
            (owner, size),
            np.append(design[built.col[kept]], np.ones(np.count_nonzero(one.given))),
        )
        members = np.flatnonzero((own_group := find_sorted(group, groups)) >= 0)
        summing = sparse.csr_array(
            (np.ones(len(members)), (own_group[members], members)), shape=(len(groups), len(group))
        )
        short = np.maximum(one.amount - sent.sum(axis=0), 0)
        found = _Solution(one.amount, short, (summing @ sent).toarray(), table, sizes)
        cost, nearest = parts.link_costs(one.bundle)[:, one.nodes], np.full(found.sent.shape, 1e9)
        np.minimum.at(nearest, own_group[members], cost[members])
        most = max(parameters.MOST_CUTS // len(demands), 5, int(table.sum() / len(demands)))
        sets, divisor = _violated(found, nearest, rng, most)
        if not len(sets):
            continue
        demand = sets @ one.amount
        # A shut facility adds nothing either way, so it goes with its nearest node.
        inside = sets[:, cost.argmin(axis=1)]
        counted = rounded(sizes, demand[:, None], divisor[:, None]) @ table.T < sets @ found.sent.T
        inside[:, members] = counted[:, own_group[members]]
        inside[sets.all(axis=1)] = True
        new = cut_set_rows(pricer, one, sets, inside, divisor)
        cuts = new if cuts is None else cuts + new
    return cuts


def _groups(parts: Decomposition, demands: Demands, slot: Ints, far: Ints, amounts: Floats) -> Ints:
    """For each owner, the set of those that the feeders' larger flows join it to."""
    small, count = parts.subproblems, len(demands.given)
    rates = np.zeros(len(parts.bundles) + 1)
    rates[[one.bundle for one in demands.feeders]] = [one.rate for one in demands.feeders]
    joins = amounts * rates[small.slot_bundle[slot]] > _WORTHWHILE * demands.capacity.data.min()
    graph = sparse.csr_array(
        (np.ones(joins.sum()), (small.slot_owner[slot[joins]], far[joins] - 1)),
        shape=(count, count),
    )
    return np.asarray(connected_components(graph, directed=False)[1])


def cut_set_rows(
    pricer: Pricer, demands: Demands, sets: Flags, inside: Flags, divisor: Floats
) -> Rows:
    """For each cut: its set of nodes, the owners that count by their capacity, and its divisor."""
    bundle, width = pricer.parts.bundles[demands.bundle], len(pricer.parts.facility)
    far, demand, inside = (
        bundle.far[0, demands.nodes],
        sets @ demands.amount,
        inside & ((bundle.own[0] >= 0) | bool(demands.feeders)),
    )

    def spread(flags: Flags, columns: Ints) -> Any:
        cut, member = np.nonzero(flags & (columns >= 0))
        return sparse.csr_array(
            (np.ones(len(cut)), (cut, columns[member])), shape=(len(sets), width)
        )

    matrix = (sparse.csr_array(1.0 * inside) @ demands.capacity).tocoo()
    matrix.data = rounded(matrix.data, demand[matrix.row], divisor[matrix.row])
    given = (rounded(demands.given, demand[:, None], divisor[:, None]) * inside).sum(axis=1)
    least = rounded(demand, demand, divisor) - given - 1e-7 * demand
    if demands.others is None:
        least -= demand
    else:
        matrix = matrix + spread(sets, far) + sparse.csr_array(1.0 * sets) @ demands.others
    owners, nodes = spread(inside, bundle.own[0]), spread(sets, far)
    for feeder in demands.feeders:  # what comes from outside: all inflow, less that from inside
        feeding = pricer.parts.bundles[feeder.bundle]
        matrix = matrix + feeder.rate * sparse.csr_array(1.0 * inside) @ feeder.inflow
        owners, nodes = (
            owners + feeder.rate * spread(inside, feeding.own[0]),
            nodes + spread(inside, feeding.far[0]),
        )
    scale = pricer.parts.value[far[0]]
    ends = -scale * owners, nodes
    return Rows(
        sparse.csr_array(scale * matrix),
        scale * least,
        np.full(len(sets), np.inf),
        ends,
        np.zeros(len(sets), bool),
        np.full(len(sets), pricer.parts.scenario[far[0]]),
    )


def _violated(
    found: _Solution, cost: Floats, rng: np.random.Generator, most: int
) -> tuple[Flags, Floats]:
    """The sets of nodes whose inequalities are most violated, and their divisors."""
    doubt = np.minimum(found.built % 1, -found.built % 1).sum(axis=0) * found.sizes
    divisors = [
        found.sizes[d] for d in np.argsort(-doubt)[:_DIVISORS] if doubt[d] > 1e-2 * found.sizes[d]
    ]
    candidates: list[tuple[Flags, Floats, Floats]] = []
    for order in _chains(found, cost, rng) if divisors else ():
        totals = [part[order].cumsum(axis=1) for part in found.by_node]
        rank = np.full((len(order), len(found.demand)), order.shape[1])
        np.put_along_axis(rank, order, np.arange(order.shape[1]), axis=1)
        for divisor in divisors:
            sets = rank <= found.violation(totals, divisor).argmax(axis=1)[:, None]
            sets = np.vstack([sets, ~sets, np.ones_like(sets[:1])])
            sets = sets[np.unique(sets @ rng.random(sets.shape[1]), return_index=True)[1]]
            sets, violation = _improved(found, sets, divisor)
            candidates.append((sets, violation, np.full(len(sets), divisor)))
    if not candidates:
        return np.zeros((0, len(found.demand)), bool), np.zeros(0)
    sets, violation, divisor = map(np.concatenate, zip(*candidates, strict=True))
    # Neighbouring seeds find the same fractional facilities. One cut for each violation is enough.
    first = np.unique(-(violation / found.sizes.max()).round(4), return_index=True)[1]
    first = first[violation[first] > _WORTHWHILE * divisor[first]][:most]
    return sets[first], divisor[first]


def _chains(found: _Solution, cost: Floats, rng: np.random.Generator) -> Iterator[Ints]:
    """For each seed, nodes in the order in which they join its set: by distance, and by the
    facilities that they share."""
    count = len(found.demand)
    seeds = rng.permutation(count)[: min(parameters.CUT_SEEDS, 3 * len(cost))]
    nearest = cost.argmin(axis=0)
    away = cost[nearest[seeds]] + cost[:, seeds][nearest].T
    yield np.argsort(away * rng.uniform(0.7, 1.3, away.shape), axis=1)[:, : parameters.CUT_NODES]
    shares = sparse.csr_array(found.sent.T / np.maximum(found.built.sum(axis=1), 1e-6))
    shared = (shares @ sparse.csr_array(found.sent)).toarray()
    order, pull = [seeds], -1e-9 * away / max(float(away.max()), 1e-9)
    for _ in range(min(count, parameters.CUT_NODES) - 1):
        pull += shared[order[-1]] * rng.uniform(0.5, 1, pull.shape)
        pull[np.arange(len(seeds)), order[-1]] = -np.inf
        order.append(pull.argmax(axis=1))
    yield np.column_stack(order)


def _improved(found: _Solution, sets: Flags, divisor: float) -> tuple[Flags, Floats]:
    """The most violated sets, each with the one node added or dropped that violates it most."""
    violation = found.violation([sets @ part for part in found.by_node], divisor)
    # Sets that are violated by the same amount mostly hold the same fractional facilities.
    best = np.unique(-(violation / divisor).round(3), return_index=True)[1][
        : max(_IMPROVED, int(found.built.sum()) // 4)
    ]
    sets, violation, sign = sets[best], violation[best], np.where(sets[best], -1.0, 1.0)
    # The changes that are tried are those of the nodes that the set's own facilities serve most.
    tried = np.argsort(-((sets @ found.sent.T) @ found.sent) / found.demand, axis=1)[
        :, : parameters.CUT_NODES
    ]
    sign = np.take_along_axis(sign, tried, axis=1)
    changed = [
        (sets @ part)[:, None] + np.einsum("sm,sm...->sm...", sign, part[tried])
        for part in found.by_node
    ]
    after = found.violation(changed, divisor)
    better = np.flatnonzero(after.max(axis=1) > violation + 1e-9)
    sets[better, tried[better, after[better].argmax(axis=1)]] ^= True
    return sets, np.maximum(violation, after.max(axis=1))
