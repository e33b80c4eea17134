"""Links between facilities of one sort, which may pass on what they receive.

Nothing but the whole supply limits what a facility passes on. A small error in the multipliers
then costs the Lagrangian bound a great deal, and no link's flow is tied to the facility at its
head. A facility's *own* part, by which it sends more than it receives, has a tight limit.

Any flow splits into paths that each start with an own part (Ford and Fulkerson, 1962). The two
relaxations here keep only that first step, so any solution gives one of them at no greater cost:

- *Shortcuts*: a link is as cheap as the cheapest path between its ends. Often that is the link.
- *A pool*, where links have losses or need a choice: after its first link, a unit may go to any
  facility for nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, csgraph_from_dense, shortest_path

from geoplan.core.program import load
from geoplan.core.solver import Solver
from geoplan.network.presolve import never_pays
from geoplan.network.program import Block, NetworkProgram, next_link
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Tails:
    """What is known of the totals that leave facilities."""

    arrivals: Ints  # column
    """The total that links bring to the same balance, or -1."""
    own: Floats  # column
    """The most by which a total exceeds those arrivals."""

    @classmethod
    def of(cls, program: NetworkProgram, solver: Solver) -> Self:
        arrivals, wanted = _arrivals(program), np.zeros(len(program.facility) + 1, bool)
        wanted[program.named_ends[0]] = True
        wanted[:-1] = (wanted[:-1] | (arrivals >= 0)) & (program.facility >= 0)
        return cls(arrivals, _most_of_their_own(program, wanted, arrivals, solver))


def _arrivals(program: NetworkProgram) -> Ints:  # column
    facility, found = np.append(program.facility, -1), np.full(len(program.facility), -1)
    ends = np.zeros((2, len(facility)), bool)
    for block in program.blocks:
        ends[0, block.tails] = facility[block.tails] >= 0
        ends[1, block.heads] = (facility[block.heads] >= 0) & _is_among_peers(program, block)
    tails, heads = np.flatnonzero(ends[0, :-1]), np.flatnonzero(ends[1, :-1])
    if len(heads):  # they are in one balance, with opposite signs and in the same unit
        inner = program.presolved.only_rows(program.row_facility >= 0).matrix
        pairs = (inner[:, tails].T @ inner[:, heads]).tocoo()
        found[tails[pairs.row[pairs.data == -1]]] = heads[pairs.col[pairs.data == -1]]
    return found


def _is_among_peers(program: NetworkProgram, block: Block) -> bool:
    """Whether a block's origins and destinations are the same facilities, in the same order."""
    if block.shape[1] != block.shape[2]:
        return False
    both = (block.tails >= 0) & (block.heads >= 0)
    starts, ends = program.facility[block.tails[both]], program.facility[block.heads[both]]
    return bool(both.any() and ((starts == ends) & (starts >= 0)).all())


def _most_of_their_own(
    program: NetworkProgram, wanted: Flags, arrivals: Ints, solver: Solver
) -> Floats:  # column
    """For the wanted tails, it is the optimum of a linear programme on their facility's own rows.

    Facilities share none of those, so one programme serves all the tails of a block.
    """
    most = program.implied_upper.copy()
    if not wanted.any():
        return most
    inner = program.presolved.only_rows(program.row_facility >= 0)
    highs = load(replace(inner, upper=program.implied_upper, integer=np.zeros(len(most), bool)))
    for own in (layer[wanted[layer]] for block in program.blocks for layer in block.tails):
        if len(own) and len(np.unique(program.facility[own])) == len(own):
            cost = np.zeros(len(most) + 1)
            cost[own], cost[arrivals[own]] = -1, 1
            highs.changeColsCost(len(most), np.arange(len(most), dtype=np.int32), cost[:-1])
            if (values := solver.run(highs).values) is not None:
                excess = np.maximum(values[own] - np.append(values, 0)[arrivals[own]], 0)
                most[own] = np.minimum(most[own], excess * (1 + 1e-7) + 1e-7)
    return most


def without_transshipment(program: NetworkProgram, tails: Tails) -> NetworkProgram:
    """A relaxation with the programme's columns and links, and then any of its own."""
    if (tails.arrivals < 0).all():
        return program
    base, blocks, pooled = program.base, list(program.blocks), list[Block]()
    upper, ways = base.upper.copy(), dict[int, Floats]()
    idle = never_pays(base) & (base.lower == 0)
    for number, block in enumerate(program.blocks):
        named = slice(*np.searchsorted(program.named_links, (block.first, next_link([block]))))
        sums = [program.named_totals[:, named].indices, *(totals for totals, _ in block.weighted)]
        if not (_may_be_skipped(program, block, tails) and idle[np.concatenate(sums)].all()):
            continue
        sent = block.tails[block.tails >= 0]
        if (program.implied_upper[sent] <= tails.own[sent] * (1 + 1e-5)).all():
            continue
        upper[sent] = tails.own[sent]
        if len(sums[0]) or block.gain is not None:
            pooled.append(block)
            continue
        for _, table in block.weighted:
            if id(table) not in ways:
                ways[id(table)] = _cheapest_paths(np.where(block.routed, table, np.inf))
        weighted = tuple((totals, ways[id(table)]) for totals, table in block.weighted)
        blocks[number] = replace(block, weighted=weighted, routed=np.isfinite(weighted[0][1]))
    relaxed = replace(program, base=replace(base, upper=upper), blocks=tuple(blocks))
    return _with_pools(relaxed, pooled) if pooled else relaxed


def without_trunk_lines(program: NetworkProgram, relaxed: NetworkProgram) -> NetworkProgram | None:
    """If the relaxation has pools, a restriction that needs none: tails send at most their own."""
    width = len(program.facility)
    pooling = relaxed.like[width:][~relaxed.is_total[width:]]
    peers = [block.tails for block in program.blocks if _is_among_peers(program, block)]
    if not len(sent := np.intersect1d(pooling, np.hstack([np.zeros((1, 0), np.intp), *peers]))):
        return None
    rows = sparse.eye_array(width, format="csr")[sent]
    base = program.base.with_rows(rows, np.full(len(sent), -np.inf), relaxed.base.upper[sent])
    return replace(program, base=base)


def _may_be_skipped(program: NetworkProgram, block: Block, tails: Tails) -> bool:
    """Whether no row minds if a facility receives less by this block, and sends that much less."""
    if len(block.tails) > 1 or not _is_among_peers(program, block):
        return False
    base, both = program.base, (block.tails >= 0) & (block.heads >= 0)
    sent, received = block.tails[both], block.heads[both]
    together = sparse.csc_array(base.matrix[:, sent] + base.matrix[:, received])
    together.eliminate_zeros()
    passing = replace(base, matrix=together, cost=base.cost[sent] + base.cost[received])
    alone = tails.arrivals[block.tails[(block.tails >= 0) & ~both]] < 0
    signs = all((table[block.routed] >= 0).all() for _, table in block.weighted)
    matched = (tails.arrivals[sent] == received).all() and alone.all()
    return bool(matched and signs and never_pays(passing).all())


def _cheapest_paths(table: Floats) -> Floats:
    paths = shortest_path(csgraph_from_dense(table, null_value=np.inf))
    np.fill_diagonal(paths, np.inf)
    return np.asarray(paths)


def _with_pools(program: NetworkProgram, blocks: list[Block]) -> NetworkProgram:
    """A facility may put into a pool what links bring it, and may take from that pool.

    A block has a pool for each set of facilities that its links join.
    """
    ends, least = list[Ints](), list[float]()
    for block in blocks:
        count, pool = connected_components(sparse.csr_array(block.routed), directed=False)
        ends.append(np.stack([block.tails[0], block.heads[0], len(least) + pool]))
        least += [0 if block.gain is None else -np.inf] * count
    tails, heads, pool = np.hstack(ends)
    gives, takes = (tails >= 0) & (heads >= 0), heads >= 0
    like, base, count = np.append(tails[gives], heads[takes]), program.base, int(gives.sum())
    relaxed = program.with_columns(like, base.cost[like], base.matrix[:, like], totals=False)
    new, given = len(base.cost) + np.arange(len(like)), np.arange(count)
    rows = np.concatenate([given, given, count + pool[gives], count + pool[takes]])
    signs = np.repeat([1.0, -1.0, -1.0, 1.0], [count, count, count, takes.sum()])
    columns = np.concatenate([new[given], heads[gives], new])
    matrix = sparse.csr_array((signs, (rows, columns)), (count + len(least), len(relaxed.facility)))
    limits = np.append(np.full(count, -np.inf), least), np.zeros(count + len(least))
    return replace(relaxed, base=relaxed.base.with_rows(matrix, *limits))
