"""A valid inequality and a relaxation for flows that pass through a facility, such as a depot.

A site that is a tenth open may take only a tenth of each supply point's tonnes. Through a depot it
could take all that its nearest depot gathers, which makes the relaxation weak. The path formulation
of two-level location prevents that (Barros and Labbé, 1994), but has a variable for every origin,
depot and destination. The inequality is its projection on the origin and the destination:

- A new link from each origin to each destination carries all that goes between them, by any way.
- The real links cost at least as much as these would by their cheapest ways.

The second holds whatever toll is added to each link into a depot. With tolls that would just pay
for each depot (Mettu and Plaxton, 2003), the cheapest ways allow for the depots' own cost too.

It applies where a row of the programme says that what leaves a facility is a fixed multiple of what
arrives. Then any solution splits into paths, so no solution is forbidden.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoplan.core.solver import Solver
from geoplan.network.presolve import never_pays
from geoplan.network.program import Block, NetworkProgram, flow_balances, next_link
from geoplan.network.search import kernels, parameters
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class _Relay:
    """Links into some facilities, and the links that take all of it on from them."""

    inbound: Block
    onward: list[Block]  # layer
    direct: Block | None
    gain: float
    """What leaves for each unit that arrives."""

    @property
    def lengths(self) -> tuple[Floats, Floats]:
        return self.inbound.weighted[0][1], self.onward[0].weighted[0][1]

    @property
    def paths(self) -> int:
        return self.inbound.routed.size * self.onward[0].shape[2]

    @property
    def key(self) -> object:
        """Relays with the same key have the same cheapest ways."""
        return *map(id, self.lengths), self.gain, self.direct and id(self.direct.weighted[0][1])


def _relays(program: NetworkProgram) -> Iterator[_Relay]:
    base, upper = program.presolved, np.append(program.implied_upper, 0)
    rows = base.matrix.tocsr()
    pairs = np.flatnonzero(
        (np.diff(rows.indptr) == 2) & (base.row_lower == 0) & (base.row_upper == 0)
    )
    at = rows.indptr[pairs], rows.indptr[pairs] + 1
    partner, gain = np.full(len(upper), -1), np.zeros(len(upper))
    for one, other in (at, at[::-1]):
        partner[rows.indices[one]] = rows.indices[other]
        gain[rows.indices[one]] = -rows.data[one] / rows.data[other]
    home = np.full(len(upper), -1)  # the block of each total that leaves a node
    for number, block in enumerate(program.blocks):
        home[block.tails[block.tails >= 0]] = number if len(block.tails) == 1 else -1

    for inbound in program.blocks:
        arriving, partners = inbound.heads >= 0, partner[inbound.heads]
        gains = gain[inbound.heads][arriving]
        if not arriving.any(axis=1).all() or (home[partners][arriving] < 0).any():
            continue
        onward = [program.blocks[numbers.max()] for numbers in home[partners]]
        # Nothing may leave a depot in the next block but what arrived in this one.
        matched = all(
            block.weighted[0][1] is onward[0].weighted[0][1]
            and block.tails.shape[1] == len(own)
            and ((block.tails[0] == own) | ((own < 0) & (upper[block.tails[0]] == 0))).all()
            for block, own in zip(onward, partners, strict=True)
        )
        # Where most depots are needed for their capacity, the cheapest ways say little.
        spare = upper[inbound.heads].sum() >= parameters.SPARE_DEPOTS * upper[inbound.tails].sum()
        ends = program.facility[np.concatenate([one.heads[one.heads >= 0] for one in onward])]
        undecided = np.isin(program.facility[program.choices], ends).any()
        matched &= all(block.gain is None for block in (inbound, *onward))
        if matched and spare and undecided and 0 < gains.min() == gains.max():
            yield _Relay(inbound, onward, _beside(program, inbound, onward), float(gains[0]))


def with_paths(program: NetworkProgram, solver: Solver) -> NetworkProgram:
    """The programme with the inequality. Its new columns, rows and links come after its own."""
    added, tables = _Additions(program), dict[object, tuple[Floats, Floats]]()
    for relay in (one for one in _relays(program) if one.paths <= parameters.MOST_PATHS):
        if relay.key not in tables:
            tolls, (first, second) = _tolls(program, relay.inbound), relay.lengths
            ways = _cheapest_ways(first + tolls, relay.gain * second, solver)
            direct = np.inf if relay.direct is None else relay.direct.weighted[0][1]
            tables[relay.key] = tolls, np.minimum(ways, direct)
        added.add(relay, *tables[relay.key])
    return added.program() if tables else program


def path_relaxation(program: NetworkProgram, solver: Solver) -> tuple[NetworkProgram, Flags] | None:
    """Where there are too many paths for the inequality: a relaxation that has only the paths.

    Each origin is linked to each destination at the cost of its cheapest way. The depots keep
    their costs and limits, and must take all the flow between them, wherever they are. So any
    solution gives one of the relaxation, with the same design and at no greater cost.

    Also gives the design variables of those depots, whose values there mean nothing.
    """
    if len(program.named_links):
        return None
    relays = [
        one
        for one in _relays(program)
        if one.direct is None and parameters.MOST_PATHS < one.paths <= parameters.MOST_RELAXED_PATHS
    ]
    real = [block for relay in relays for block in (relay.inbound, *relay.onward)]
    if not relays or len(set(map(id, real))) < len(real):
        return None
    base, scale, is_total = program.base, np.ones(len(program.facility)), program.is_total.copy()
    blocks = [block for block in program.blocks if not any(block is one for one in real)]
    tables, may_fall = dict[object, Floats](), never_pays(base) & (base.lower == 0)
    for relay in relays:
        inbound, (first, second) = relay.inbound, relay.lengths
        length, onward = inbound.weighted[0][0], [one.weighted[0][0][0] for one in relay.onward]
        # The two legs' lengths must count alike, and no sum that is left out may be of any use.
        sums = [totals for one in (inbound, *relay.onward) for totals, _ in one.weighted]
        alike = (base.cost[length] == base.cost[onward]).all()
        if not (alike and may_fall[np.concatenate(sums)].all()):
            return None
        if (base.matrix[:, length] != base.matrix[:, onward]).nnz:
            return None
        if relay.key not in tables:
            tables[relay.key] = _cheapest_ways(first, relay.gain * second, solver)
        heads, ways = np.vstack([one.heads for one in relay.onward]), tables[relay.key]
        scale[heads[heads >= 0]] = relay.gain  # a path's flow is measured where it starts
        for ends in (inbound.heads, *(one.tails for one in relay.onward)):
            is_total[ends[ends >= 0]] = False
        block = replace(inbound, heads=heads, routed=np.isfinite(ways), weighted=((length, ways),))
        blocks.append(replace(block, first=next_link([*program.blocks, *blocks])))

    balances = flow_balances([relay.inbound for relay in relays], len(scale))
    matrix, zeros = sparse.csc_array(base.matrix * scale), np.zeros(balances.shape[0])
    base = replace(base, cost=base.cost * scale, matrix=matrix, upper=base.upper / scale)
    relaxed = replace(
        program,
        base=base.with_rows(balances, zeros, zeros),
        is_total=is_total,
        blocks=tuple(blocks),
    )
    depots = program.facility[program.is_total & ~is_total]
    return relaxed, program.is_design & np.isin(program.facility, depots)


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


def _tolls(program: NetworkProgram, inbound: Block) -> Floats:  # origin, depot
    """Each depot's radius less each link's length, where the radius makes the tolls pay for it."""
    table, upper = inbound.weighted[0][1], np.append(program.implied_upper, 0)
    gates, cost = program.gate[inbound.heads.max(axis=0)], program.unit_costs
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


def _cheapest_ways(first: Floats, second: Floats, solver: Solver) -> Floats:  # origin, destination
    """At most the least `first[i, d] + second[d, j]`, and infinite only where there is no way.

    That is billions of sums, so they are made in 16 bits and rounded down. Once time has run out,
    each way that is left gets the sum of the two shortest legs.
    """
    starts = np.nan_to_num(first.min(axis=1, keepdims=True), posinf=0)
    ends = np.nan_to_num(second.min(axis=0, keepdims=True), posinf=0)
    legs, no_way = (first - starts, second - ends), 2**15 - 1
    step = sum(leg.max(where=np.isfinite(leg), initial=0) for leg in legs) / (no_way - 2) or 1.0
    first, second = (np.minimum(leg / step, no_way).astype(np.uint16, order="C") for leg in legs)
    least = np.full((len(first), second.shape[1]), no_way, np.uint16)
    for start in range(0, len(second), 64):  # so that a part stays in the processor's cache
        if solver.stopped:
            least[:] = 0
            break
        part = slice(start, start + 64)
        kernels.min_plus_product(np.ascontiguousarray(first[:, part]), second[part], least)
    return np.where(least < no_way, starts + ends + least * step, np.inf)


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

    def add(self, relay: _Relay, tolls: Floats, ways: Floats) -> None:
        inbound, onward, direct, gain = relay.inbound, relay.onward, relay.direct, relay.gain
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
        first, routed = next_link(self._blocks), np.isfinite(ways)
        self._blocks.append(
            Block(first, sent, received, routed, ((length, ways),), limit, proven=True)
        )

    def program(self) -> NetworkProgram:
        whole, like = self._whole, np.concatenate(self._like)
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        entries = sparse.csc_array((len(whole.base.row_lower), len(like)))
        longer = whole.with_columns(like, np.zeros(len(like)), entries, totals=True)
        rows = sparse.csr_array((value, (row, column)), shape=(self._rows, len(longer.facility)))
        base = longer.base.with_rows(rows, np.zeros(self._rows), np.concatenate(self._row_upper))
        return replace(longer, base=base, blocks=tuple(self._blocks))
