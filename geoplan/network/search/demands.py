"""Reads demands from the linking rows, and finds the capacities that can serve them.

Cuts and covers are made from these. Capacities are found by solving the subproblems, so they hold
whatever the facilities' own rows say.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.solver import Solver
from geoplan.network.program import NetworkProgram, flow_balances
from geoplan.network.search import parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.pricing import Pricer
from gisdata.geodesy import Floats, Ints


@dataclass(frozen=True)
class Feeder:
    """A bundle by which the owners of another get an input from each other."""

    bundle: int
    rate: float
    """What a unit of that input adds to the other bundle's flow."""
    inflow: Any  # owner, column: sparse
    """All that brings the input, by these links or otherwise."""


@dataclass(frozen=True)
class Demands:
    """The rows at one bundle's far nodes, in its unit: `flow + others @ x >= amount`.

    For upper limits, `others` is the slack, which is `amount - flow`.
    """

    bundle: int
    nodes: Ints
    amount: Floats
    others: Any | None  # node, column
    capacity: Any  # owner, column: its flow is at most this sum of design variables, and `given`
    given: Floats  # owner
    feeders: tuple[Feeder, ...] = ()
    """With these, the capacity is that of an earlier stage, and what feeders bring adds to it."""


def find_demands(pricer: Pricer) -> list[Demands]:
    parts, found = pricer.parts, list[Demands]()
    linking, entries = pricer.parts.linking, pricer.parts.linking.matrix.tocoo()
    monotone = np.ones(entries.shape[0], bool)
    monotone[entries.row[(entries.data < 0) | (linking.lower[entries.col] < 0)]] = False
    by_row = linking.matrix.tocsr()
    for limit, covering in ((linking.row_lower, True), (linking.row_upper, False)):
        kept = np.flatnonzero((monotone & (limit > 0) & np.isfinite(limit))[entries.row])
        kept = kept[np.argsort(-limit[entries.row[kept]] / entries.data[kept])]
        row, weight = np.full(len(linking.cost) + 1, -1), np.ones(len(linking.cost) + 1)
        row[entries.col[kept]], weight[entries.col[kept]] = entries.row[kept], entries.data[kept]
        for number, bundle in enumerate(parts.bundles):
            far = bundle.far[0]
            nodes = np.flatnonzero((row[far] >= 0) & (bundle.limit[0] > 0))
            nodes = nodes[np.bincount(row[far[nodes]], minlength=1)[row[far[nodes]]] == 1]
            if len(bundle.far) > 1 or not len(nodes) or (bundle.at_heads and not covering):
                continue
            if any(parts.bundles[one.bundle].block is bundle.block for one in found):
                continue
            rows, scale = row[far[nodes]], 1 / weight[far[nodes]]
            others = None
            if covering:
                foreign = np.ones(len(linking.cost))
                foreign[far[nodes]] = 0
                others = sparse.diags_array(scale) @ by_row[rows] @ sparse.diags_array(foreign)
            demands = Demands(
                number, nodes, limit[rows] * scale, others, *_capacities(pricer, number)
            )
            for one in (demands, *_from_earlier_stage(pricer, demands)):
                if one.capacity.nnz and one.capacity.data.min() < one.amount.sum():
                    found.append(one)
    return found


def _from_earlier_stage(pricer: Pricer, demands: Demands) -> list[Demands]:
    """The same demands, with the capacity of the plants that make the owners' inputs.

    For any rates, each owner's flow, plus what it sends on of the inputs less what it gets of them,
    has a greatest value in each configuration. Within a set of owners, those inputs cancel.
    """
    parts, small, bundle = (
        pricer.parts,
        pricer.parts.subproblems,
        pricer.parts.bundles[demands.bundle],
    )
    width, served = len(parts.facility), bundle.own[bundle.own >= 0]
    problem = np.repeat(np.arange(len(small)), np.diff(small.slot_start))
    serving = np.isin(problem, problem[small.slot_bundle == demands.bundle])
    numbers = [
        n
        for n in np.unique(small.slot_bundle[serving]).tolist()
        if _feeds(parts, n, demands.bundle)
    ]
    if not 0 < len(numbers) <= parameters.MOST_FEEDERS:
        return []
    inflows = [_inflow(parts, number) for number in numbers]
    gain, feeders = np.zeros(width), []
    gain[served] = 1
    for number, inflow in zip(numbers, inflows, strict=True):
        # The rate is that of the configurations which depend on this input most.
        own, others = inflow.sum(axis=0), sum(one.sum(axis=0) for one in inflows)
        unit = parts.value[inflow.indices[0]] / parts.value[served[0]]
        flows = pricer.most_gain(gain - unit * (1e-3 * own + 1e3 * (others - own)))[1]
        sent, used = (
            np.bincount(problem, flows * one[small.source[small.slot_column]])
            for one in (gain, own)
        )
        if (needs := (used > 1e-6 * used.max()) & (sent > 0)).any():
            feeders.append(Feeder(number, float((sent[needs] / used[needs]).min()), inflow))
    facility = np.append(parts.facility, -1)
    owners = facility[bundle.own[0]]
    for feeder in feeders:
        far = parts.bundles[feeder.bundle].far[0]
        outflow = np.where(far >= 0, parts.outflow[far], -1)
        gain[outflow[outflow >= 0]] = feeder.rate
        gain -= feeder.rate * feeder.inflow.sum(axis=0)
        owners = np.max(
            [owners, facility[outflow], facility[parts.bundles[feeder.bundle].own[0]]], axis=0
        )
    most, position = parts.parts @ pricer.most_gain(gain)[0], np.full(parts.facilities + 1, -1)
    position[owners] = np.arange(len(owners))
    own = np.flatnonzero((position[parts.owner] >= 0) & pricer.possible)
    if not feeders or not np.isfinite(most[own]).all():
        return []
    most = np.where(most > 1e-6 * most[own].max(), most, 0) + 0.0
    capacity, given = _linear_bound(
        most[own], parts.design[own], position[parts.owner[own]], len(owners)
    )
    return [replace(demands, capacity=capacity, given=given, feeders=tuple(feeders))]


def _feeds(parts: Decomposition, number: int, fed: int) -> bool:
    """Whether a bundle's links join the owners of another, in the same order and without loss."""
    if number == len(parts.bundles):
        return False
    bundle, owners = parts.bundles[number], parts.bundles[fed].own
    if not bundle.at_heads or not bundle.own.shape == bundle.far.shape == owners.shape:
        return False
    facility, outflow = np.append(parts.facility, -1), np.append(parts.outflow, -1)
    ends = facility[np.vstack([owners, bundle.own, outflow[bundle.far]])]
    relayed = ((bundle.far < 0) == (ends[2] < 0)).all()
    return bool(relayed and ((ends == ends.max(axis=0)) | (ends < 0)).all())


def _inflow(parts: Decomposition, number: int) -> Any:  # owner, column: sparse
    totals, like = parts.bundles[number].own[0], parts.whole.like
    owner = np.full(len(parts.facility) + 1, -1)
    owner[totals] = np.arange(len(totals))
    owner[-1] = -1
    columns = np.flatnonzero(owner[like] >= 0)
    entries = np.ones(len(columns)), (owner[like[columns]], columns)
    return sparse.csr_array(entries, shape=(len(totals), len(parts.facility)))


def find_covers(pricer: Pricer, demands: list[Demands]) -> list[tuple[Floats, float]]:
    """Rows `capacity @ x >= needed`, which the other rows imply.

    Where a bundle serves demands, its owners' capacity must meet their sum. Other facilities, such
    as depots, need at least the capacity that they need when every route is open and free.
    """
    parts, small, found = (
        pricer.parts,
        pricer.parts.subproblems,
        dict[bytes, tuple[Floats, float]](),
    )
    covered = np.zeros(parts.facilities + 1, bool)
    for one in demands:
        if any(
            feeder.inflow.nnz > np.count_nonzero(parts.bundles[feeder.bundle].own >= 0)
            for feeder in one.feeders
        ):
            continue  # an input may come from elsewhere
        covered[parts.facility[one.capacity.indices]] = True
        if one.others is not None:
            row, needed = (
                one.capacity.sum(axis=0) + one.others.sum(axis=0),
                one.amount.sum() - one.given.sum(),
            )
            if needed > found.get(row.tobytes(), (row, 0.0))[1]:
                found[row.tobytes()] = row, needed * (1 - 1e-7)
    for number, bundle in enumerate(parts.bundles):
        columns = small.slot_column[small.slot_bundle == number]
        limited = small.upper[columns].min(initial=np.inf) < bundle.limit[0].sum()
        if limited and not covered[parts.facility[small.source[columns]]].any():
            row = _capacities(pricer, number)[0].sum(axis=0)
            if row.any() and row.tobytes() not in found:
                found[row.tobytes()] = row, _least_without_routes(parts.whole, row, pricer.solver)
    linked = parts.facility[small.source[small.slot_column[small.slot_bundle < len(parts.bundles)]]]
    for row in (kind.toarray().ravel() for kind in parts.kinds):
        # Facilities without links, as in the path relaxation, are covered by their number.
        if row.any() and not np.isin(parts.facility[row > 0], linked).any():
            found[row.tobytes()] = row, _least_without_routes(parts.whole, row, pricer.solver)
    return [(row, needed) for row, needed in found.values() if needed > 1e-6 * row.max()]


def _least_without_routes(whole: NetworkProgram, cost: Floats, solver: Solver) -> float:
    """The least of a sum, where each block delivers what is sent into it, by any route."""
    base, balances = whole.base, flow_balances(whole.blocks, len(whole.facility))
    loss = [0 if block.gain is None else np.inf for block in whole.blocks for _ in block.tails]
    program = replace(
        base, cost=cost[: len(base.cost)], integer=np.zeros_like(base.integer), offset=0.0
    )
    found = solver.solve_program(program.with_rows(balances, np.zeros(len(loss)), np.array(loss)))
    return found.objective * (1 - 1e-6) if found.status == "optimal" else 0.0


def _capacities(pricer: Pricer, bundle: int) -> tuple[Any, Floats]:
    """A linear bound on each owner's total that holds for every one of its subproblems."""
    small, count = pricer.parts.subproblems, pricer.parts.bundles[bundle].own.shape[1]
    slots = np.flatnonzero(small.slot_bundle == bundle)
    problems, owner = np.searchsorted(small.slot_start, slots, "right") - 1, small.slot_owner[slots]
    gain, totals = np.zeros(len(pricer.parts.facility)), pricer.parts.bundles[bundle].own
    gain[totals[totals >= 0]] = 1
    most = np.minimum(pricer.most_gain(gain)[0][problems], small.upper[small.slot_column[slots]])
    if np.isinf(most).any():  # a script has removed the limit, so there is no capacity to count
        return sparse.csr_array((count, len(gain))), np.full(count, np.inf)
    return _linear_bound(most, small.design[problems], owner, count)


def _linear_bound(most: Floats, designs: Any, owner: Ints, count: int) -> tuple[Any, Floats]:
    """For each owner, weights on its design variables and a constant that add up to each `most`.

    From the simplest design up, what the sum still lacks goes to the rarest variable.
    """
    design = designs.tocoo()
    ones, given = np.bincount(design.row, minlength=len(most)), np.zeros(count)
    np.maximum.at(given, owner[ones == 0], most[ones == 0])
    rarest, order = (
        np.zeros(len(most), np.intp),
        np.argsort(-np.bincount(design.col, minlength=1)[design.col], kind="stable"),
    )
    rarest[design.row[order]] = design.col[order]
    weight, whose = np.zeros(design.shape[1]), np.zeros(design.shape[1], np.intp)
    whose[design.col] = owner[design.row]
    for size in np.unique(ones[ones > 0]).tolist():
        lacking, more = most - given[owner] - design @ weight, np.zeros(len(weight))
        chosen = (ones == size) & (lacking > 1e-9 * most)
        np.maximum.at(more, rarest[chosen], lacking[chosen])
        weight += more
    used = np.flatnonzero(weight)
    # Rounding up to a few digits makes equal capacities equal.
    unit = 10 ** (np.floor(np.log10(weight[used])) - 6)
    values = np.ceil(weight[used] / unit - 1e-3) * unit
    return sparse.csr_array((values, (whose[used], used)), shape=(count, len(weight))), given
