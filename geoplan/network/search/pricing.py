"""The Lagrangian bound at given multipliers, and the reduced cost of every configuration.

With a multiplier on each linking row, the facilities are independent. The sum of each one's best
configuration, and of the terms that belong to none, is a lower bound on the whole programme for any
multipliers of the right sign (Geoffrion, 1974). Every bound that the search reports comes from here
or from HiGHS, so the method that proposes the multipliers may be as rough as it likes.
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from geoplan.core.solver import Solver
from geoplan.network.indexing import find_sorted, ragged
from geoplan.network.search import kernels, parameters
from geoplan.network.search.decomposition import Bundle, Decomposition
from geoplan.network.search.rows import Rows
from geoplan.network.search.selection import best_design_duals, best_of_each_kind
from gisdata.geodesy import Flags, Floats, Ints

_CELLS_AT_ONCE = 250_000
_WORK_AT_ONCE = 1_000_000
"""The subproblems' rows, squared, between two looks at the clock."""
_NONE = np.zeros(0, np.intp)
_UNBOUNDED = -1e40
"""It stands for minus infinity, which would make NaN beside an infeasible subproblem."""


@dataclass(frozen=True)
class Candidates:
    """A bundle's cheapest links for some owners, from the cheapest up."""

    owners: Ints
    far: Ints  # owner, rank
    price: Floats  # layer, owner, rank; and last, the least price of all the other links
    limit: Floats


@dataclass(frozen=True)
class Prices:
    duals: Floats
    bound: float
    """It holds for the solutions that use only the configurations that were priced."""
    bound_with: Floats  # configuration
    """A bound on those of them that have this configuration."""
    values: Floats  # configuration
    reduced: Floats  # column
    candidates: list[Candidates]
    solved: Flags  # configuration
    """The values of the others are only bounds."""
    subproblem_values: Floats


class Pricer:
    """It remembers how many candidate links each bundle needs, so each thread has its own."""

    def __init__(self, parts: Decomposition, solver: Solver) -> None:
        self.solver = solver
        # Once this has run out, values come from earlier duals. Those are still bounds.
        self._clock = solver.with_grace(parameters.GRACE_S / 4)
        self.parts, small = parts, parts.subproblems
        self.counts = parts.links_to_fill + parameters.SPARE_CANDIDATES
        facility = np.append(parts.facility, -1)
        self._facilities = [facility[bundle.own].max(axis=0) for bundle in parts.bundles]
        self._named = [_named_in(parts, bundle) for bundle in parts.bundles]
        self._matrix = [
            part.astype(np.int32) for part in (small.matrix.indptr, small.matrix.indices)
        ]
        self.possible: Flags = parts.parts @ (1.0 * small.infeasible) == 0
        self.inner_duals = np.zeros(len(small.limit))
        # By these, configurations take turns to be solved where not all can be.
        # The simplest go first, since few plans have several plants on one site.
        self._rank = np.random.default_rng(0).random(len(parts.owner)) + parts.design.sum(axis=1)
        self._age = np.zeros(len(parts.owner))
        # Rows that join two facilities come last.
        self._relayed = np.flatnonzero(parts.outflow >= 0)
        self._joins = len(parts.linking_rows) - len(self._relayed) + np.arange(len(self._relayed))
        self._sells = np.zeros(parts.facilities + 1, bool)
        """Whether each facility has links of its own that lead out, as a site has to markets."""
        for bundle, facilities in zip(parts.bundles, self._facilities, strict=True):
            self._sells[facilities] |= not bundle.at_heads

    def copy(self) -> Self:
        other = copy.copy(self)
        other.counts, other.inner_duals = self.counts.copy(), self.inner_duals.copy()
        other._rank = self._rank.copy()
        return other

    def price(
        self,
        rows: Rows,
        duals: Floats,
        among: Flags,
        *,
        active: Ints = _NONE,
        held: Ints = _NONE,
        most: float = np.inf,
        margin: float = 0,
        rebalance: bool = False,
    ) -> Prices:
        """Price the configurations `among`. The master has some `held`, and uses the `active` ones.

        The subproblems' earlier duals give a quick bound on each. Beside those in the master, a
        configuration is solved anew only if that leaves it within `margin` of its facility's best,
        and at most `most` are.
        """
        parts, duals, among = self.parts, self._dual_feasible(rows, duals), among & self.possible
        solved = self.parts.is_null.copy()
        solved[active] = True
        solved &= among
        if len(self._relayed):
            idle = self.parts.least(np.where(solved, -1.0 * ~self.parts.is_null, np.inf)) == 0
            duals = self._break_even(rows, duals, among, idle)
        solved[held] = among[held]
        usable = np.flatnonzero(among & ~self.parts.is_null)
        solved[best_of_each_kind(parts, usable, self._rank[usable], 5)] = True
        reduced = parts.linking.cost - rows.matrix.T @ duals
        candidates = self._candidates(rows, duals, reduced, among)
        flat, inner = self._flat(candidates), np.zeros(len(parts.subproblems))

        def evaluate(chosen: Flags, effort: int) -> Floats:
            self._solve(reduced, flat, chosen, inner, effort)
            return np.where(among, parts.parts @ inner + parts.design @ reduced, np.inf)

        evaluate(among, 0)
        values = evaluate(solved, parameters.PIVOTS_PER_ROW)
        if rebalance:
            known, copies = np.where(solved, values, np.inf), 1 if len(held) else parts.facilities
            duals = best_design_duals(parts, rows, duals, known, copies, self.solver)
            reduced = parts.linking.cost - rows.matrix.T @ duals
            values = np.where(among, parts.parts @ inner + parts.design @ reduced, np.inf)
        best = self.parts.least(np.where(solved, values, np.inf))[parts.owner]
        doubtful = np.flatnonzero(among & ~solved & (values < best + margin))
        if len(doubtful) > most:  # those that were good, or have waited long, go first
            order = np.argsort(self._rank[doubtful] / (1 + self._age[doubtful]) ** 2)
            doubtful = doubtful[order[: int(most)]]
        chosen = (np.bincount(doubtful, minlength=len(among)) > 0) & ~solved
        values, solved = evaluate(chosen, parameters.PIVOTS_PER_ROW), solved | chosen
        self.possible = self.possible & ~(among & np.isposinf(values))
        self._age = np.where(solved, 0, self._age + 1)
        ranked = np.flatnonzero(solved & ~self.parts.is_null)
        self._rank[ranked[np.argsort(values[ranked])]] = 1 + np.arange(len(ranked))

        best, shared = self.parts.least(values), reduced[parts.shared]
        used = np.abs(shared) > 1e-12 * np.abs(parts.linking.cost[parts.shared])
        at = np.where(
            shared > 0, parts.linking.lower[parts.shared], parts.linking.upper[parts.shared]
        )
        limits = rows.priced_limits(duals)
        constant = parts.linking.offset + duals @ limits + shared[used] @ at[used]
        bound = np.inf if np.isposinf(best).any() else float(constant + best.sum())
        bound = -np.inf if bound < _UNBOUNDED / 10 else bound
        bound_with = np.full(len(values), bound)
        if np.isfinite(bound):
            bound_with += values - best[parts.owner]
        return Prices(duals, bound, bound_with, values, reduced, candidates, solved, inner)

    def proves_infeasible(self, rows: Rows, duals: Floats, among: Flags) -> bool:
        """Whether the bound at these multipliers is positive with no costs (Farkas's lemma)."""
        other, linking = self.copy(), self.parts.linking
        other.parts = replace(
            self.parts, linking=replace(linking, cost=0 * linking.cost, offset=0.0)
        )
        limits = rows.priced_limits(duals)
        bound = other.price(rows, duals, among).bound
        return bool(bound > 1e-6 * (np.abs(duals) @ np.abs(limits)) + 1e-9)

    def most_gain(self, gain: Floats) -> tuple[Floats, Floats]:
        """For a gain on each column: the most in each subproblem, or 0; and its slots' flows."""
        small = self.parts.subproblems
        none, price = np.zeros(len(small.slot_column), np.intp), -gain[small.source]
        values, flows = np.zeros(len(small)), np.zeros(len(none))
        problems = np.repeat(np.arange(len(small)), np.diff(small.slot_start))
        kernels.solve_subproblems(
            parameters.PIVOTS_PER_ROW, np.unique(problems[price[small.slot_column] < 0]),
            small.row_start, small.limit, small.slack_box,
            small.slot_start, small.slot_column, small.slot_width, none, none,
            *self._matrix, small.matrix.data, price, small.box, small.upper,
            np.zeros(1), np.zeros(1), values, np.zeros(len(small.limit)), flows,
        )  # fmt: skip
        return np.maximum(-values, 0), flows

    def _dual_feasible(self, rows: Rows, duals: Floats) -> Floats:
        """Multipliers near these at which no unbounded variable would pay."""
        linking, shared = self.parts.linking, self.parts.shared
        open_ended = shared[np.isinf(linking.upper[shared] - linking.lower[shared])]
        if not len(open_ended):
            return duals
        matrix, cost = rows.by_column[0][:, open_ended], linking.cost[open_ended]
        for _ in range(2):
            worth = matrix.T @ duals
            limit = np.where(worth > cost, linking.upper[open_ended], linking.lower[open_ended])
            pays = np.isinf(limit) & (np.abs(worth - cost) > 1e-12 * np.abs(cost))
            if (scalable := pays & (cost * worth > 0)).any():
                duals = duals * (cost[scalable] / worth[scalable]).min()
            elif pays.any():
                duals = np.where(abs(matrix) @ (1.0 * pays) > 0, 0, duals)
        return duals

    def _break_even(self, rows: Rows, duals: Floats, among: Flags, idle: Flags) -> Floats:
        """Shift the price of each idle facility's outflow until it would only just pay to open.

        Nothing else settles these multipliers. Any higher, and the facility would lower the bound;
        any lower, and those that draw on it would. Newton's method finds the shift. A facility
        that also sells may pay at any price, so it is left out.
        """
        parts, small = self.parts, self.parts.subproblems
        twins, idle = parts.outflow[self._relayed], idle & ~self._sells[:-1]
        facility = parts.facility[twins]
        among = (
            among
            & ~self.parts.is_null
            & (idle & (np.bincount(facility, minlength=len(idle)) > 0))[parts.owner]
        )
        if not among.any():
            return duals
        reduced = parts.linking.cost - rows.matrix.T @ duals
        flat = self._flat(self._candidates(rows, duals, reduced, among))
        per_unit = np.zeros(len(reduced))
        per_unit[twins] = np.asarray(rows.matrix[self._joins, twins])
        slot_of = np.repeat(np.arange(len(small)), np.diff(small.slot_start))
        weight, inner = per_unit[small.source[small.slot_column]], np.zeros(len(small))
        shift, stride = (
            np.zeros(len(idle)),
            0.05 * np.abs(duals[self._joins]).mean() + parts.price_unit / 4,
        )
        for _ in range(parameters.NEWTON_STEPS):
            shifted, inner[:] = (
                reduced - per_unit * shift[parts.facility],
                np.where(np.diff(small.slot_start), _UNBOUNDED, 0),
            )
            flows = self._solve(shifted, flat, among, inner, parameters.PIVOTS_PER_ROW)
            values = parts.parts @ inner + parts.design @ reduced
            outflow = parts.parts @ np.bincount(slot_of, flows * weight, len(small))
            order = np.flatnonzero(among & np.isfinite(values))
            order = order[np.argsort(-values[order])]  # a facility's best is written last
            value, slope = np.zeros((2, len(idle)))
            value[parts.owner[order]], slope[parts.owner[order]] = values[order], outflow[order]
            step = np.divide(value, slope, out=stride * (value > 0), where=slope > 1e-9)
            shift, stride = shift + np.minimum(step, stride), stride * 2
            if np.abs(step).max() < 1e-4 * parts.price_unit:
                break
        duals = duals.copy()
        duals[self._joins] += shift[facility]
        return duals

    def _candidates(
        self, rows: Rows, duals: Floats, reduced: Floats, among: Flags
    ) -> list[Candidates]:
        parts, found = self.parts, []
        wanted = (
            np.bincount(
                self.parts.owner[among & ~self.parts.is_null], minlength=parts.facilities + 1
            )
            > 0
        )
        named = parts.whole.named_totals.T @ reduced[: parts.whole.named_totals.shape[0]]
        _, by_own, by_far = rows.by_column
        for number, bundle in enumerate(parts.bundles):
            owners = np.flatnonzero(wanted[self._facilities[number]])
            layers, width = bundle.far.shape
            count = int(min(self.counts[number], width))
            far_price = np.where(bundle.limit > 0, reduced[bundle.far], np.inf)
            far, price = (
                np.empty((len(owners), count), np.intp),
                np.empty((layers, len(owners), count + 1)),
            )
            step = max(_CELLS_AT_ONCE // (layers * width), 1)
            for start in range(0, len(owners), step):
                some = owners[start : start + step]
                table = _link_prices(bundle, some, reduced, far_price)
                if len(self._named[number][0]):
                    link, in_layer, owner, node = self._named[number]
                    kept = (owner := find_sorted(owner, some)) >= 0
                    table[in_layer[kept], owner[kept], node[kept]] += named[link[kept]]
                for layer in range(layers if by_own.nnz else 0):
                    own, ends = bundle.own[layer, some], bundle.far[layer]
                    if (at_far := by_far[:, ends]).nnz and (at_own := by_own[:, own]).nnz:
                        cut = (at_own.T @ sparse.diags_array(duals) @ at_far).toarray()
                        table[layer] -= cut if bundle.gain is None else cut * bundle.gain[some]
                far[start : start + step], price[:, start : start + step] = _cheapest(table, count)
            limit = np.zeros(price.shape)
            limit[..., :count] = bundle.limit[:, far]
            if bundle.gain is not None:
                limit[..., :count] /= bundle.gain[owners[:, None], far]
            found.append(Candidates(owners, far, price, limit))
        return found

    def _flat(self, candidates: list[Candidates]) -> tuple[Ints, Ints, Floats, Floats]:
        """Each slot's first candidate and their number, in flat arrays of prices and limits."""
        small = self.parts.subproblems
        sizes = np.array([*(one.price.shape for one in candidates), (1, 1, 1)], np.intp)
        first, rank = sizes.prod(axis=1).cumsum() - sizes.prod(axis=1), list[Ints]()
        for one, facilities in zip(candidates, self._facilities, strict=True):
            rank.append(np.zeros(len(facilities), np.intp))
            rank[-1][one.owners] = np.arange(len(one.owners))
        starts, bundle = np.cumsum([0, *map(len, rank)]), small.slot_bundle
        owner = np.concatenate([*rank, [0]])[starts[bundle] + small.slot_owner]
        offset = first[bundle] + (small.slot_layer * sizes[bundle, 1] + owner) * sizes[bundle, 2]
        price = np.concatenate([*(one.price.ravel() for one in candidates), [0.0]])
        limit = np.concatenate([*(one.limit.ravel() for one in candidates), [0.0]])
        return offset, sizes[bundle, 2] - 1, price, limit

    def _solve(
        self,
        reduced: Floats,
        flat: tuple[Ints, Ints, Floats, Floats],
        among: Flags,
        values: Floats,
        effort: int,
    ) -> Floats:
        """Write the `values` of these configurations' subproblems, and give their slots' flows."""
        parts, small = self.parts, self.parts.subproblems
        chosen = np.flatnonzero(parts.parts.T @ (1.0 * among) * np.diff(small.slot_start))
        flows, price = np.zeros(len(small.slot_column)), reduced[small.source]
        for _ in range(2):
            before = values[chosen]
            rows = small.row_start[chosen + 1] - small.row_start[chosen]
            for some in np.array_split(chosen, 1 + int(rows @ rows) // _WORK_AT_ONCE):
                kernels.solve_subproblems(
                    0 if self._clock.stopped else effort, some,
                    small.row_start, small.limit, small.slack_box,
                    small.slot_start, small.slot_column, small.slot_width, flat[0], flat[1],
                    *self._matrix, small.matrix.data, price, small.box, small.upper,
                    flat[2], flat[3], values, self.inner_duals, flows,
                )  # fmt: skip
            # Pivots never lower a value, unless rounding led them astray. Those start afresh.
            chosen = chosen[
                (before - 1 > 1.001 * values[chosen]) & (before - 1 > 0.999 * values[chosen])
            ]
            if not (effort and len(chosen)):
                break
            self.inner_duals[ragged(small.row_start, chosen)[0]] = 0
        np.maximum(values, _UNBOUNDED, out=values)
        return flows


def _named_in(parts: Decomposition, bundle: Bundle) -> tuple[Ints, Ints, Ints, Ints]:
    """The bundle's links that rows name one by one: their numbers among those, and positions."""
    block, named = bundle.block, parts.whole.named_links
    number = np.arange(*np.searchsorted(named, block.first + np.array([0, np.prod(block.shape)])))
    layer, origin, destination = np.unravel_index(named[number] - block.first, block.shape)
    return (number, layer, *((destination, origin) if bundle.at_heads else (origin, destination)))


def _link_prices(bundle: Bundle, owners: Ints, reduced: Floats, far_price: Floats) -> Floats:
    """Reduced costs, but for the owner's total. Infinite where there is no link."""
    (totals, costs), *others = bundle.weighted
    costs, factors = costs[owners], reduced[totals][:, None, None]
    if (factors > 0).all():
        table = costs * factors
    else:
        table = np.where(np.isfinite(costs), np.nan_to_num(costs, posinf=0) * factors, np.inf)
    for totals, weights in others:
        if reduced[totals].any():
            table += weights[owners] * reduced[totals][:, None, None]
    table += far_price[:, None] * (1 if bundle.gain is None else bundle.gain[owners])
    return table


def _cheapest(table: Floats, count: int) -> tuple[Ints, Floats]:
    """The far nodes of each owner's cheapest links; their prices, and the least of the rest."""
    layers, owners, width = table.shape
    merit, each = table[0], np.arange(owners)[:, None]
    if layers > 1:  # a node is as good as it is in its best layer, beside that layer's others
        floor = table.min(axis=2, keepdims=True)
        merit = (table - np.where(np.isfinite(floor), floor, 0)).min(axis=0)
    if count < width:
        far = np.argpartition(merit, count, axis=1)[:, :count]
        far = far[each, np.argsort(merit[each, far], axis=1)]
    else:
        far = np.argsort(merit, axis=1)
    price = np.empty((layers, owners, count + 1))
    price[..., :count] = table[:, each, far]
    table[:, each, far] = np.inf
    price[..., count] = table.min(axis=2)
    return far, price
