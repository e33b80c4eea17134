"""A valid inequality for flows that pass through a facility, such as a depot.

A site that is a tenth open may take only a tenth of each supply point's tonnes. Through a depot it
could take all that its nearest depot gathers, which makes the relaxation weak. The path formulation
of two-level location prevents that (Barros and Labbé, 1994), but has a variable for every origin,
depot and destination. This is its projection on the origin and the destination:

- A new link from each origin to each destination carries all that goes between them, by any way.
- The real links cost at least as much as these would by their cheapest ways.

The second holds whatever toll is added to each link into a depot. With tolls that would just pay
for each depot (Mettu and Plaxton, 2003), the cheapest ways allow for the depots' own cost too.

It applies where a row of the programme says that what leaves a facility is a fixed multiple of what
arrives. Then any solution splits into paths, so no solution is forbidden.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from geoplan.network.program import Block, NetworkProgram
from geoplan.network.search import kernels, parameters
from gisdata.geodesy import Floats, Ints


def with_paths(program: NetworkProgram) -> NetworkProgram:
    """The programme with more columns, rows and links, all after its own."""
    base, cost = program.presolved, _unit_costs(program)
    rows = base.matrix.tocsr()
    pairs = np.flatnonzero(
        (np.diff(rows.indptr) == 2) & (base.row_lower == 0) & (base.row_upper == 0)
    )
    at = rows.indptr[pairs], rows.indptr[pairs] + 1
    partner, gain = np.full(len(cost) + 1, -1), np.zeros(len(cost) + 1)
    for one, other in (at, at[::-1]):
        partner[rows.indices[one]] = rows.indices[other]
        gain[rows.indices[one]] = -rows.data[one] / rows.data[other]
    home = np.full(len(cost) + 1, -1)  # the block of each total that leaves a node
    for number, block in enumerate(program.blocks):
        home[block.tails[block.tails >= 0]] = number if len(block.tails) == 1 else -1

    added, tables = _Additions(program), dict[object, tuple[Floats, Floats, object]]()
    upper = np.append(program.implied_upper, 0)
    for inbound in program.blocks:
        arriving, partners = inbound.heads >= 0, partner[inbound.heads]
        gains = gain[inbound.heads][arriving]
        if not arriving.any(axis=1).all() or (home[partners][arriving] < 0).any():
            continue
        onward = [program.blocks[numbers.max()] for numbers in home[partners]]
        lengths, beyond = inbound.weighted[0][1], onward[0].weighted[0][1]
        # Nothing may leave a depot in the next block but what arrived in this one.
        matched = all(
            block.weighted[0][1] is beyond
            and block.tails.shape[1] == len(own)
            and ((block.tails[0] == own) | ((own < 0) & (upper[block.tails[0]] == 0))).all()
            for block, own in zip(onward, partners, strict=True)
        )
        # Where most depots are needed for their capacity, the cheapest ways say little.
        spare = upper[inbound.heads].sum() >= parameters.SPARE_DEPOTS * upper[inbound.tails].sum()
        affordable = lengths.size * beyond.shape[1] <= parameters.MOST_PATHS
        if matched and spare and affordable and 0 < gains.min() == gains.max():
            direct = _beside(program, inbound, onward)
            if (key := (id(lengths), id(beyond), gains[0], direct is None)) not in tables:
                tolls = _tolls(program, inbound, cost)
                ways = _cheapest_ways(lengths + tolls, gains[0] * beyond)
                tables[key] = (
                    tolls,
                    ways if direct is None else np.minimum(ways, direct.weighted[0][1]),
                    direct and direct.weighted[0][1],
                )
            if direct is None or direct.weighted[0][1] is tables[key][2]:
                added.add(inbound, onward, direct, float(gains[0]), *tables[key][:2])
    return added.program() if tables else program


def _beside(program: NetworkProgram, inbound: Block, onward: list[Block]) -> Block | None:
    """The block that goes straight from the same origins to the same destinations.

    Its origins' totals must be in every row just as the inbound ones are. Then what bounds either
    of them bounds their sum.
    """
    matrix, facility = program.base.matrix, np.append(program.facility, -1)
    for block in program.blocks:
        if block is not inbound and block.shape == (*inbound.tails.shape, onward[0].shape[2]):
            both = (block.tails >= 0) & (inbound.tails >= 0)
            heads = np.vstack([one.heads for one in onward])
            same = (facility[block.heads] == facility[heads]) | (block.heads < 0) | (heads < 0)
            alike = (block.limit is None) == (inbound.limit is None) and both.any() and same.all()
            if alike and not (matrix[:, block.tails[both]] != matrix[:, inbound.tails[both]]).nnz:
                return block
    return None


def _unit_costs(program: NetworkProgram) -> Floats:
    """The objective. Where that is one variable, the mean of the sums that it bounds."""
    base = program.base
    if len(costly := np.flatnonzero(base.cost)) != 1 or not (column := base.matrix[:, costly]).nnz:
        return base.cost
    return np.asarray(
        base.matrix[column.indices].T @ (-base.cost[costly] / column.data / column.nnz)
    )


def _tolls(program: NetworkProgram, inbound: Block, cost: Floats) -> Floats:  # origin, depot
    """Each depot's radius less each link's length, where the radius makes the tolls pay for it."""
    table, upper = inbound.weighted[0][1], np.append(program.implied_upper, 0)
    gates = program.gate[inbound.heads.max(axis=0)]
    # All that a depot gathers in any period helps to pay for it.
    weight = np.zeros(len(table))
    for block in program.blocks:
        if block.weighted[0][1] is table and cost[block.weighted[0][0]].any():
            amounts = upper[block.tails] if block.limit is None else program.limits[block.first]
            weight += (amounts * cost[block.weighted[0][0], None]).max(axis=0)
    fixed = np.bincount(
        program.facility[program.is_design], cost[program.is_design], program.facility.max() + 2
    )
    fixed = np.maximum(fixed[np.where(gates >= 0, program.facility[gates], -1)], 0)
    if not (np.isfinite(weight).all() and weight.any()):
        return np.zeros(table.shape)
    order = np.argsort(table, axis=0)
    lengths, weights = np.take_along_axis(table, order, axis=0), np.maximum(weight, 0)[order]
    weights[np.isinf(lengths)] = 0
    paid = fixed + (weights * np.nan_to_num(lengths, posinf=0)).cumsum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # nothing reaches some depots
        radius = np.fmin.reduce(paid / weights.cumsum(axis=0), axis=0)
    limited = upper[inbound.heads].max(axis=0) < 0.5 * upper[inbound.tails].sum(axis=1).max()
    tolls = np.maximum(np.where(np.isfinite(radius) & ~limited, radius, 0) - table, 0)
    # What a depot charges for a unit is a toll too, as a length of haul.
    per_length, charge = (
        cost[inbound.weighted[0][0]].max(),
        np.append(cost, 0)[inbound.heads].max(axis=0),
    )
    return np.asarray(tolls + np.maximum(charge, 0) / per_length if per_length > 0 else tolls)


def _cheapest_ways(first: Floats, second: Floats) -> Floats:  # origin, destination
    """A little less than the least `first[i, d] + second[d, j]`, since it uses single precision."""
    first, least = first.astype(np.float32, order="C"), np.empty((len(first), second.shape[1]))
    for start in range(0, second.shape[1], 96):  # so that a part stays in the processor's cache
        part = second[:, start : start + 96].astype(np.float32, order="C")
        found = np.full((len(first), part.shape[1]), np.inf, np.float32)
        kernels.min_plus_product(first, part, found)
        least[:, start : start + 96] = found
    return least * (1 - 1e-6)


class _Additions:
    def __init__(self, program: NetworkProgram) -> None:
        self._whole, self._blocks, self._rows = program, list(program.blocks), 0
        self._like: list[Ints] = []
        """For each new column, the one whose facility and scenario it has."""
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._row_upper: list[Floats] = []

    def _columns(self, like: Ints) -> Ints:
        first = len(self._whole.facility) + sum(map(len, self._like))
        self._like.append(like[like >= 0])
        return np.where(like >= 0, first + (like >= 0).cumsum().reshape(like.shape) - 1, -1)

    def _constrain(self, upper: float, *terms: tuple[Ints, float]) -> None:
        """For each column of the first term, a row in which the terms add up to at least 0."""
        kept = terms[0][0] >= 0
        rows = self._rows + np.arange(kept.sum())
        for columns, weight in terms:
            own = columns[kept] >= 0
            self._entries.append((rows[own], columns[kept][own], np.full(own.sum(), weight)))
        self._row_upper.append(np.full(len(rows), upper))
        self._rows += len(rows)

    def add(
        self,
        inbound: Block,
        onward: list[Block],
        direct: Block | None,
        gain: float,
        tolls: Floats,
        ways: Floats,
    ) -> None:
        whole, into = self._whole, inbound.weighted[0][0]
        starts, ends = [inbound], [(np.vstack([block.heads for block in onward]), -1 / gain)]
        lengths = [into, np.concatenate([block.weighted[0][0] for block in onward])]
        if direct is not None:
            starts, ends = [inbound, direct], [*ends, (direct.heads, -1.0)]
            lengths.append(direct.weighted[0][0])
        sent = self._columns(np.max([block.tails for block in starts], axis=0))
        received = self._columns(np.max([heads for heads, _ in ends], axis=0))
        length, tolled = self._columns(into), self._columns(into)
        self._constrain(0, (sent, 1), *((block.tails, -1) for block in starts))
        self._constrain(0, (received, 1), *ends)
        self._constrain(np.inf, *((total, 1) for total in (*lengths, tolled)), (length, -1))
        position = next(n for n, block in enumerate(self._blocks) if block is inbound)
        self._blocks[position] = replace(inbound, weighted=(*inbound.weighted, (tolled, tolls)))
        upper = np.append(whole.implied_upper, 0)
        limits = [whole.limits.get(one.first, upper[one.tails]) for one in starts]
        limit = np.max(
            [np.where(one.tails >= 0, own, 0) for one, own in zip(starts, limits, strict=True)],
            axis=0,
        )
        first, routed = (
            self._blocks[-1].first + math.prod(self._blocks[-1].shape),
            np.isfinite(ways),
        )
        self._blocks.append(
            Block(first, sent, received, routed, ((length, ways),), limit, proven=True)
        )

    def program(self) -> NetworkProgram:
        whole, like = self._whole, np.concatenate(self._like)
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        base = whole.base.with_columns(
            np.zeros(len(like)), sparse.csc_array((len(whole.base.row_lower), len(like)))
        )
        rows = sparse.csr_array((value, (row, column)), shape=(self._rows, len(base.cost)))
        named = whole.named_totals.copy()
        named.resize((len(base.cost), named.shape[1]))
        return replace(
            whole,
            base=base.with_rows(rows, np.zeros(self._rows), np.concatenate(self._row_upper)),
            is_total=np.append(whole.is_total, np.ones(len(like), bool)),
            is_count=np.append(whole.is_count, np.zeros(len(like), bool)),
            facility=np.append(whole.facility, whole.facility[like]),
            scenario=np.append(whole.scenario, whole.scenario[like]),
            blocks=tuple(self._blocks),
            named_totals=named,
        )
