"""A part of a network programme with its links written out, as an ordinary programme for HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.indexing import find_sorted, ranks
from geoplan.network.program import NetworkProgram, Point, gains, locate
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Subprogram:
    """An ordinary programme of some columns and then some links. All else is held."""

    whole: NetworkProgram
    program: Program
    columns: Ints
    links: Ints
    rows: Ints
    held: Point
    incidence: Any
    tails: Ints
    heads: Ints
    violated: bool
    """Whether what is held breaks a row in which nothing is free."""

    @classmethod
    def of(
        cls, whole: NetworkProgram, free: Flags, links: Ints, held: Point | None = None
    ) -> "Subprogram":
        """`held` has 0 for what is free. Without it, all else is at its lower bound."""
        base, columns = whole.base, np.flatnonzero(free & ~whole.is_total)
        if held is None:
            held = Point(np.where(free, 0, base.lower), links[:0], np.zeros(0))
        incidence, tails, heads = whole.incidence(links)
        matrix = sparse.hstack([base.matrix[:, columns], base.matrix @ incidence], format="csc")
        used = base.matrix @ held.values
        lower, upper = base.row_lower - used, base.row_upper - used
        kept = np.bincount(matrix.indices, minlength=len(used)) > 0
        shape, renumbered = (int(kept.sum()), matrix.shape[1]), kept.cumsum() - 1
        program = Program(
            np.append(base.cost[columns], base.cost @ incidence),
            np.append(base.lower[columns], np.zeros(len(links))),
            np.append(base.upper[columns], np.full(len(links), np.inf)),
            np.append(base.integer[columns], np.zeros(len(links), bool)),
            sparse.csc_array((matrix.data, renumbered[matrix.indices], matrix.indptr), shape=shape),
            lower[kept],
            upper[kept],
            base.offset + float(base.cost @ held.values),
        )
        excess = np.maximum(lower, -upper) - 1e-9 * np.abs(used)
        violated, rows = bool((excess[~kept] > 1e-7).any()), np.flatnonzero(kept)
        return cls(whole, program, columns, links, rows, held, incidence, tails, heads, violated)

    def point(self, solution: Floats, duals: Floats | None = None) -> Point:
        values, held = self.held.values.copy(), self.held
        values[self.columns] = solution[: len(self.columns)]
        flows = solution[len(self.columns) :][: len(self.links)]
        values += self.incidence @ flows
        used = np.flatnonzero(flows)
        links, position = np.unique(np.append(self.links[used], held.links), return_inverse=True)
        flows = np.bincount(position, np.append(flows[used], held.flows), len(links)).astype(float)
        if duals is None:
            return Point(values, links, flows)
        every = np.zeros(len(self.whole.base.row_lower))
        every[self.rows] = duals[: len(self.rows)]
        return Point(values, links, flows, every)

    def solution(self, point: Point) -> Floats:
        """A point's values of these columns and links."""
        flows = np.append(point.flows, 0)[find_sorted(self.links, point.links)]
        return np.append(point.values[self.columns], flows)

    def near(self, count: int) -> Flags:
        """The links that are among the `count` cheapest at either of their ends."""
        cost = self.program.cost[len(self.columns) :][: len(self.links)]
        return np.asarray((ranks(self.tails, cost) < count) | (ranks(self.heads, cost) < count))

    def variable_upper_bounds(self, among: Flags) -> tuple[Any, Ints]:
        """Rows `flow - bound * gate <= 0` for some links, and the covering row that each eases.

        They forbid no solution, and keep a facility that is only partly open from taking all of
        its nearest supply (Balinski, 1965). The bound is the most that the link's other end can
        carry. Where that end has a demand, the bound is the demand, and the row holds only up to
        the surplus of that covering row; for the other rows this is -1.
        """
        whole, chosen = self.whole, np.flatnonzero(among)
        tails, heads = self.tails[chosen], self.heads[chosen]
        # A link choice has such a row already, but not one with the demand.
        choices = np.append(whole.choice_of_link, -1)[find_sorted(self.links, whole.named_links)]
        needy = np.flatnonzero((choices >= 0) & (whole.demands[0][self.heads] >= 0))
        found = [
            self._bounds(chosen, whole.gate[tails], at_tails=True),
            self._bounds(chosen, whole.gate[heads], at_tails=False),
            self._bounds(needy, choices[needy], at_tails=True),
        ]
        parts, eased = zip(*found, strict=True)
        return sparse.vstack(parts, format="csr"), np.concatenate(eased)

    def _bounds(self, chosen: Ints, gates: Ints, *, at_tails: bool) -> tuple[Any, Ints]:
        """Those rows for links whose gates are at one end. Each is in the other end's unit."""
        whole, links, (demand_rows, demands) = self.whole, self.links[chosen], self.whole.demands
        own, far = (self.tails[chosen], self.heads[chosen])[:: 1 if at_tails else -1]
        limit, pair = np.full(len(chosen), np.inf), links.copy()
        for block, part, layer, origin, _ in locate(whole.blocks, links):
            if block.limit is not None:
                limit[part] = whole.limits[block.first][layer, origin]
                pair[part] -= layer * block.routed.size
        room, far_room, unmet = (
            np.maximum(most[end] - self.held.values[end], 0)
            for most, end in (
                (whole.implied_upper, own),
                (whole.implied_upper, far),
                (demands, far),
            )
        )
        gate, weight = find_sorted(gates, self.columns), gains(whole.blocks, links) ** at_tails
        bound = np.where(np.isfinite(limit), limit, np.minimum(far_room, unmet))
        kept = np.flatnonzero((gate >= 0) & (bound > 0) & (bound < weight * room))
        _, first, row = np.unique(pair[kept], return_index=True, return_inverse=True)
        first = kept[first]
        entries = np.append(weight[kept] * bound[first][row] / bound[kept], -bound[first])
        at = np.append(row, np.arange(len(first)))
        columns = np.append(len(self.columns) + chosen[kept], gate[first])
        rows = sparse.csr_array((entries, (at, columns)), (len(first), len(self.program.cost)))
        by_demand = np.isinf(limit) & (unmet < far_room)
        return rows, np.where(by_demand, demand_rows[far], -1)[first]

    def tightened(self, among: Flags) -> Program:
        """The programme with those rows last, and then a column for each surplus that they need."""
        program, (bounds, eased) = self.program, self.variable_upper_bounds(among)
        easing = np.flatnonzero(eased >= 0)
        covering, surplus = np.unique(
            np.searchsorted(self.rows, eased[easing]), return_inverse=True
        )
        count, height = len(covering), len(program.row_lower)
        # A surplus is in its row's unit, which need not be the link's.
        whole_rows, flows = self.whole.demands
        per_unit = np.zeros(len(self.whole.base.row_lower))
        totals = np.flatnonzero(whole_rows >= 0)
        limits = self.whole.presolved.row_lower[whole_rows[totals]]
        np.maximum.at(per_unit, whole_rows[totals], flows[totals] / limits)
        at = np.append(covering, height + easing), np.append(np.arange(count), surplus)
        entries = -np.append(np.ones(count), per_unit[eased[easing]])
        surpluses = sparse.csc_array((entries, at), shape=(height + len(eased), count))
        row_upper = np.append(program.row_upper, np.zeros(len(eased)))
        row_upper[covering] = program.row_lower[covering]
        return Program(
            np.append(program.cost, np.zeros(count)),
            np.append(program.lower, np.zeros(count)),
            np.append(program.upper, np.full(count, np.inf)),
            np.append(program.integer, np.zeros(count, bool)),
            sparse.hstack([sparse.vstack([program.matrix, bounds]), surpluses], format="csc"),
            np.append(program.row_lower, np.full(len(eased), -np.inf)),
            row_upper,
            program.offset,
        )
