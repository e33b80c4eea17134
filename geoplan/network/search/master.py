"""The restricted master problem: the linear relaxation on some configurations and their near links.

Each configuration has a weight between 0 and 1, and its own copy of the facility's variables, each
at most the weight times its bound. That is the extended formulation of the convex hull (Balas,
1979). A first-order method solves it roughly, since simplex would need a row for every link. Its
duals go to `pricing` for a bound, and its weights guide the dives and the branching.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.indexing import find_sorted, ragged
from geoplan.network.presolve import propagate_bounds
from geoplan.network.search import kernels, parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.rows import Rows
from gisdata.geodesy import Flags, Floats, Ints

# The keys of a master's rows are in three ranges, of which the subproblems' rows have the first.
_LINK_KEYS, _FACILITY_KEYS = 2**62, 3 * 2**61


@dataclass(frozen=True)
class Iterate:
    """A rough solution. Its columns and rows have keys, so it can start any other master."""

    configurations: Ints
    weights: Floats
    keys: Ints
    """Of the columns, ascending: a configuration, a slot, and 1 + the link's far node or else 0."""
    amounts: Floats
    shared: Floats
    row_keys: Ints
    inner_duals: Floats
    duals: Floats
    inner_scenario: Ints
    primal_weight: float
    """The ratio of dual steps to primal steps."""
    estimate: float = np.inf
    """Of the master's optimum. It proves nothing."""
    error: float = np.inf
    """What the rows that it breaks are worth."""

    @property
    def active(self) -> Ints:
        """The configurations in use."""
        return self.configurations[self.weights > parameters.ACTIVE_WEIGHT]

    def after_a_change(self, parts: Decomposition) -> "Iterate":
        """New limits leave rows broken, and the duals must be quick to respond."""
        return replace(self, primal_weight=max(self.primal_weight, parts.price_unit))


def key_shape(parts: Decomposition) -> tuple[int, int, int]:
    """The numbers of configurations, slots and nodes from which a column's key is made."""
    widest = max((bundle.far.shape[1] for bundle in parts.bundles), default=0)
    return len(parts.owner), len(parts.subproblems.slot_column), widest + 1


@dataclass(frozen=True)
class _ConeRows:
    """The rows that hold within each configuration. Their limits are multiples of its weight."""

    matrix: Any  # row, column
    by_weight: Any  # row, configuration
    equation: Flags
    keys: Ints
    scenario: Ints
    sources: Ints
    """For the first rows, the subproblems' rows that they copy."""

    def tightened(self, sizes: Floats) -> Floats:
        """The columns' sizes, where none is larger than the other columns of its rows allow.

        A depot could pass on all the supply there is, but not with the few links that it has here.
        """
        upper, zeros = -self.by_weight.sum(axis=1), np.zeros(len(sizes))
        lower = np.where(self.equation, upper, -np.inf)
        rows = Program(zeros, zeros, sizes, zeros > 0, self.matrix, lower, upper)
        return np.maximum(propagate_bounds(rows), 1e-3 * sizes)


class Master:
    """Its columns are those of the cones, the weights, and then the variables of no facility.

    Its rows are the linking rows, those of the cones, and one for each facility that lets it take
    one configuration. A cone's column is measured in shares of its own bound.
    """

    def __init__(self, pricer: Pricer, rows: Rows, configurations: Ints, keys: Ints) -> None:
        self.pricer, self.parts = pricer, pricer.parts
        self.configurations, self.keys = configurations, keys
        parts, small = self.parts, self.parts.subproblems
        configuration, slot, node = np.unravel_index(keys, key_shape(parts))
        column, self._cone = small.slot_column[slot], np.searchsorted(configurations, configuration)
        own = small.source[column]
        incidence, far, gain, limit = _incidence(parts, slot, node - 1)
        # Links that share a limit need that very limit as their unit.
        most = np.minimum(small.upper[column], 30 * small.size[column])
        self._unit = np.minimum(limit, np.where(small.slot_width[slot] > 1, np.inf, most))
        self._value = self._unit * parts.value[own]
        self._inner = inner = self._cone_rows(slot, node)
        self._size = inner.tightened(np.minimum(small.size[column], self._unit)) / self._unit
        self._facilities, facility = np.unique(parts.owner[configurations], return_inverse=True)

        count, design = len(configurations), parts.design[configurations].T
        ones = np.ones(count), facility, np.arange(count + 1)
        choice = sparse.csc_array(ones, shape=(len(self._facilities), count))
        by_column = rows.by_column[0]
        blocks = [
            sparse.vstack([rows.of_links(incidence, own, far, gain).tocsc(), inner.matrix], "csc"),
            sparse.vstack([(by_column @ design).tocsc(), inner.by_weight, choice], "csc"),
            by_column[:, parts.shared],
        ]
        blocks[0].data *= np.repeat(self._unit, np.diff(blocks[0].indptr))
        for block in blocks:
            block.resize((blocks[1].shape[0], block.shape[1]))
        self._matrix, cost = sparse.hstack(blocks, "csc"), parts.linking.cost
        self._cost = np.concatenate(
            [cost @ incidence * self._unit, cost @ design, cost[parts.shared]]
        )
        self._weights = slice(len(keys), len(keys) + count)
        self._row_keys = np.append(inner.keys, self._facilities + _FACILITY_KEYS)

    def _cone_rows(self, slot: Ints, node: Ints) -> _ConeRows:
        parts, small, keys = self.parts, self.parts.subproblems, self.keys
        pairs = parts.parts[self.configurations].sorted_indices().tocoo()
        row, pair = ragged(small.row_start, pairs.col)
        first_key = self.configurations * len(small.limit)
        row_keys, copies = (
            first_key[pairs.row[pair]] + row,
            small.matrix[:, small.slot_column[slot]],
        )
        wanted = np.repeat(first_key[self._cone], np.diff(copies.indptr)) + copies.indices
        entries = copies.data, np.searchsorted(row_keys, wanted), copies.indptr
        matrix, equation = (
            sparse.csc_array(entries, (len(row), len(keys))),
            small.slack_box[row] == 0,
        )
        redundant = (matrix.maximum(0) @ self._unit <= small.limit[row]) & ~equation
        matrix.data[redundant[matrix.indices]] = 0
        matrix.eliminate_zeros()

        # A link that is here in several layers needs a row for the limit that they share.
        sharing = np.flatnonzero((small.slot_width[slot] > 1) & (node > 0))
        shift = slot[sharing] - small.slot_first[slot[sharing]]
        link_keys = keys[sharing] - shift * key_shape(parts)[2]
        _, link, layers = np.unique(link_keys, return_inverse=True, return_counts=True)
        sharing, link_keys = sharing[layers[link] > 1], link_keys[layers[link] > 1]
        link_keys, first, link = np.unique(link_keys, return_index=True, return_inverse=True)
        first = sharing[first]
        shares = self._value[first][link] / self._unit[sharing]
        shared = sparse.csc_array((shares, (link, sharing)), shape=(len(first), len(keys)))

        limit = np.append(small.limit[row] * ~redundant, self._value[first])
        at = np.arange(len(limit)), np.append(pairs.row[pair], self._cone[first])
        of_links = parts.scenario[small.source[small.slot_column[slot[first]]]]
        return _ConeRows(
            matrix=sparse.vstack([matrix, shared], "csc"),
            by_weight=sparse.csc_array((-limit, at), shape=(len(limit), len(self.configurations))),
            equation=np.append(equation, np.zeros(len(first), bool)),
            keys=np.append(row_keys, link_keys + _LINK_KEYS),
            scenario=np.append(parts.subproblem_scenario[pairs.col[pair]], of_links),
            sources=row,
        )

    def _program(self, rows: Rows, allowed: Flags, may_shut: Flags) -> Program:
        """With the limits of one node. All nodes that have these rows share the matrix."""
        linking, shared = self.parts.linking, self.parts.shared
        owner, upper = self.parts.owner[self.configurations], 1.0 * allowed[self.configurations]
        lower = upper * ((np.bincount(owner, upper)[owner] == 1) & ~may_shut[owner])
        inner_lower = np.where(self._inner.equation, 0, -np.inf)
        return Program(
            self._cost,
            np.concatenate([np.zeros(len(self.keys)), lower, linking.lower[shared]]),
            np.concatenate([np.ones(len(self.keys)), upper, linking.upper[shared]]),
            np.append(np.zeros(self._weights.stop, bool), linking.integer[shared]),
            self._matrix,
            np.concatenate(
                [rows.lower, inner_lower, np.where(may_shut, -np.inf, 1)[self._facilities]]
            ),
            np.concatenate(
                [rows.upper, np.zeros(len(inner_lower)), np.ones(len(self._facilities))]
            ),
            linking.offset,
        )

    def _warm_start(self, program: Program, start: Iterate, linking: int) -> tuple[Floats, Floats]:
        """Rows that the iterate lacks begin at the subproblems' duals."""
        weights = np.append(start.weights, 0)[
            find_sorted(self.configurations, start.configurations)
        ]
        amounts = np.append(start.amounts, 0)[find_sorted(self.keys, start.keys)] / self._unit
        primal = np.clip(
            np.concatenate([amounts, weights, start.shared]), program.lower, program.upper
        )
        primal[: len(amounts)] = np.minimum(amounts, primal[self._weights][self._cone])
        dual, sources = np.zeros(len(program.row_lower)), self._inner.sources
        dual[: len(start.duals)] = start.duals
        # A subproblem that is nearly infeasible has huge duals, which would take long to fade.
        sane = 300 * self.parts.price_unit + 3 * np.quantile(
            np.abs(np.append(start.duals, 0)), 0.99
        )
        dual[linking : linking + len(sources)] = self.pricer.inner_duals[sources].clip(-sane, sane)
        found = find_sorted(self._row_keys, start.row_keys)
        dual[linking:][found >= 0] = start.inner_duals[found[found >= 0]]
        dual[np.isinf(np.where(dual > 0, program.row_lower, program.row_upper))] = 0
        worst, whole = self.parts.worst_case
        dual[worst] = np.maximum(dual[worst] / whole, parameters.VANISHING_WEIGHT) * whole
        return primal, dual

    def _emphasis(self, rows: Rows, scenario: Ints, scale: Floats, dual: Floats) -> Floats:
        """About how large each row's multiplier is, beside those of the ordinary rows."""
        on_design = np.concatenate(
            [
                rows.on_design,
                np.zeros(len(self._inner.keys), bool),
                np.ones(len(self._facilities), bool),
            ]
        )
        through = np.bincount(self._cone, self._size * self._value, len(scale))
        typical = np.average(through, weights=scale) if through.any() else 1
        emphasis = np.where(on_design, parameters.DESIGN_ROW_EMPHASIS * typical, 1)
        emphasis[len(rows) : len(rows) + len(self._inner.keys)] = parameters.CONE_ROW_EMPHASIS
        worst, whole = self.parts.worst_case
        if len(worst):  # a scenario's multipliers are in proportion to its weight
            emphasis *= np.append(len(worst) * dual[worst] / whole, 1)[scenario]
        return emphasis

    def _step_sizes(
        self, program: Program, primal: Floats, scale: Floats, emphasis: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each column's typical size, and the primal and the dual step sizes.

        With any positive sizes and emphasis, these keep the method convergent (Pock and Chambolle,
        2011).
        """
        pattern, shared = abs(self._matrix), slice(self._weights.stop, None)
        limit = np.where(np.isfinite(program.row_lower), program.row_lower, program.row_upper)
        by_column = np.maximum(pattern.T @ (emphasis * np.isfinite(limit)), 1e-30)
        own = parameters.UNUSED_SIZE * self._size * scale[self._cone]
        own += (1 - parameters.UNUSED_SIZE) * primal[: len(self.keys)]
        size: Floats = np.concatenate([own, scale, 1.0 * program.integer[shared]])
        others = pattern @ size + np.abs(np.nan_to_num(limit, posinf=0))
        typical = 0.3 * (pattern[:, shared].T @ others) / by_column[shared] ** 2
        typical = np.minimum(
            (program.upper - program.lower)[shared], np.where(typical > 0, typical, 1)
        )
        size[shared] = np.where(program.integer[shared], 1, np.maximum(typical, 1e-9))
        return size, size / by_column, emphasis / np.maximum(pattern @ size, 0.3 * others + 1e-9)

    def _dual_error(self, program: Program, size: Floats, primal: Floats, dual: Floats) -> float:
        """How much less the Lagrangian is at its best nearby point than at this one."""
        reduced, weights, shared = (
            self._cost - self._matrix.T @ dual,
            self._weights,
            slice(self._weights.stop, None),
        )
        gains = np.minimum(reduced[: len(self.keys)], 0)
        by_cone = reduced[weights] + np.bincount(self._cone, gains, len(self.configurations))
        best = by_cone @ np.where(by_cone > 0, program.lower[weights], program.upper[weights])
        near = np.clip(primal - np.sign(reduced) * size, program.lower, program.upper)[shared]
        return float(reduced @ primal - best - reduced[shared] @ near)

    def solve(self, start: Iterate, rows: Rows, allowed: Flags, steps: int) -> Iterate:
        """Take about so many first-order steps from `start`."""
        parts, linking, unit = self.parts, len(rows), self.parts.price_unit
        may_shut = parts.may_shut(allowed)
        program = self._program(rows, allowed, may_shut)
        primal, dual = self._warm_start(program, start, linking)
        scale = parameters.LEAST_SCALE + primal[self._weights]
        scenario = np.concatenate(
            [rows.scenario, self._inner.scenario, np.full(len(self._facilities), -1)]
        )
        emphasis = self._emphasis(rows, scenario, scale, dual)
        size, primal_step, dual_step = self._step_sizes(program, primal, scale, emphasis)

        # The box keeps the multipliers where the master's few links still tell the truth.
        reach, worst = np.full(len(dual), np.inf), parts.worst_case[0]
        reach[:linking] = (
            parameters.BOX_UNITS * unit * emphasis[:linking] * np.where(rows.on_design, 100, 1)
        )
        reach += parameters.BOX_SHARE * np.abs(dual)
        reach[worst] = parameters.WEIGHT_BOX * np.abs(dual[worst])
        box, activity, ratio = (
            (dual - reach, dual + reach),
            np.zeros(len(dual)),
            start.primal_weight,
        )
        cone_start = np.searchsorted(self._cone, np.arange(len(self.configurations) + 1))
        indices = self._matrix.indptr.astype(np.int32), self._matrix.indices.astype(np.int32)
        while steps > 0:
            steps -= kernels.primal_dual_steps(
                min(max(steps, 30), parameters.EPOCH_STEPS), cone_start, *indices,
                self._matrix.data, program.cost, program.lower, program.upper,
                program.row_lower, program.row_upper, *box,
                primal_step / ratio, dual_step * ratio, primal, dual, activity,
            )  # fmt: skip
            limits = np.where(dual > 0, program.row_lower, np.where(dual < 0, program.row_upper, 0))
            missed = dual * (limits - activity)
            if error := float(np.abs(missed).sum()):  # balance the two errors, a little at a time
                other = max(self._dual_error(program, size, primal, dual), 1e-3 * error)
                ratio *= np.clip(error / (parameters.ERROR_BALANCE * other), 0.05, 20) ** 0.2
                ratio = float(np.clip(ratio, unit / 100, unit * 30))
            if self.pricer.solver.stopped:
                break

        owner, weights = parts.owner[self.configurations], primal[self._weights]
        total = np.maximum(np.bincount(owner, weights)[owner], np.where(may_shut[owner], 1, 1e-9))
        return Iterate(
            configurations=self.configurations,
            weights=weights / total,
            keys=self.keys,
            amounts=primal[: len(self.keys)] * self._unit,
            shared=primal[self._weights.stop :],
            row_keys=self._row_keys,
            inner_duals=dual[linking:],
            duals=dual[:linking],
            inner_scenario=scenario[linking:],
            primal_weight=ratio,
            estimate=program.offset + float(program.cost @ primal + missed.sum()),
            error=error,
        )


def _incidence(parts: Decomposition, slot: Ints, node: Ints) -> tuple[Any, Ints, Floats, Floats]:
    """Each column's part in the totals. For a link, also its far total, its gain and its limit."""
    small, width = (
        parts.subproblems,
        2 + max((len(one.weighted) for one in parts.bundles), default=0),
    )
    columns = np.repeat(small.source[small.slot_column[slot], None], width, axis=1)
    weights, links, limit = (
        np.zeros(columns.shape),
        np.full(len(slot), -1),
        np.full(len(slot), np.inf),
    )
    weights[:, 0] = 1
    for number, own in parts.by_bundle(slot):
        bundle, far = parts.bundles[number], node[own]
        layer, owner = small.slot_layer[slot[own]], small.slot_owner[slot[own]]
        gain = 1 if bundle.gain is None else bundle.gain[owner, far]
        columns[own, 1], weights[own, 1] = bundle.far[layer, far], gain
        links[own], limit[own] = bundle.links(layer, owner, far), bundle.limit[layer, far] / gain
        for position, (totals, table) in enumerate(bundle.weighted, 2):
            columns[own, position], weights[own, position] = totals[layer], table[owner, far]
    starts, shape = np.arange(len(slot) + 1) * width, (len(parts.facility), len(slot))
    matrix = sparse.csc_array((weights.ravel(), columns.ravel(), starts), shape=shape)
    ends, gains = columns[:, 1].copy(), weights[:, 1].copy()
    return parts.whole.with_named_totals(matrix, links), ends, gains, limit
