"""Chooses how to split a node: on how many facilities of a kind there are, in all or in a region.

Forbidding one plant only moves it next door, and hardly raises the bound. A limit on the number in
its region does not let it. Any sum of integer variables is a whole number, so every such split
keeps all solutions.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.core.solver import Solver
from geoplan.network.search import parameters
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.relaxation import Node
from geoplan.network.search.rows import Rows
from gisdata.geodesy import Flags, Floats, Ints


class Layout:
    """Which design variables are alike, and which facilities are near each other."""

    def __init__(
        self, parts: Decomposition, covers: list[tuple[Floats, float]], solver: Solver
    ) -> None:
        self.parts, self.kinds, cost = parts, parts.kinds, np.abs(parts.cost)
        self.weight = (self.kinds @ cost) / np.maximum(self.kinds.sum(axis=1), 1)
        self.weight = self.weight + 1e-3 * (self.weight.max(initial=0) or 1)
        self.worth = self.kinds.T @ self.weight + 1e-9  # column
        # For each facility, the bundle with the most far nodes, and its position there.
        facility, self._home = np.append(parts.facility, -1), np.full((2, parts.facilities + 1), -1)
        self.owners = [facility[bundle.own].max(axis=0) for bundle in parts.bundles]
        for number in np.argsort([bundle.far.shape[1] for bundle in parts.bundles], kind="stable"):
            self._home[0, self.owners[number]] = number
            self._home[1, self.owners[number]] = np.arange(len(self.owners[number]))
        self._solver, self._suffices = solver, dict[bytes, bool]()
        self._mixes = _mixes(parts, covers)

    def may_suffice(self, lower: Floats, upper: Floats) -> bool:
        """False if no whole totals within these limits have enough capacity for the demands.

        The relaxation is slow to find out that a mix of sizes is just too small.
        """
        if (key := np.append(lower, upper).tobytes()) not in self._suffices:
            mixes, count = self._mixes, len(lower)
            least = np.append(lower, mixes.row_lower[count:])
            most = np.append(np.minimum(upper, mixes.row_upper[:count]), mixes.row_upper[count:])
            program = replace(mixes, row_lower=least, row_upper=most)
            options = {"mip_max_nodes": 50, "mip_heuristic_run_feasibility_jump": False}
            possible = bool((least <= most).all())
            self._suffices[key] = (
                possible
                and self._solver.solve_program(program, options=options).status != "infeasible"
            )
        return self._suffices[key]

    def distances(self, centre: int) -> Floats:  # facility
        """From the node that is nearest to a facility. Infinite for facilities of another sort."""
        away, (number, position) = np.full(self.parts.facilities + 1, np.inf), self._home[:, centre]
        if number >= 0:
            cost = self.parts.bundles[number].weighted[0][1]
            near = np.argsort(cost[position])[:3]
            near = near[np.isfinite(cost[position, near])]
            if len(near):
                away[self.owners[number]] = np.abs(cost[:, near] - cost[position, near]).max(axis=1)
        away[centre] = 0
        return away[:-1]


def _mixes(parts: Decomposition, covers: list[tuple[Floats, float]]) -> Program:
    """How many facilities have each set of kinds. Its rows are the kinds, and then the demands."""
    kinds_in, count = parts.kinds_in.tocsc(), parts.kinds.shape[0]
    keys = (
        np.packbits(kinds_in.T.toarray() > 0, axis=1) if count else np.zeros((len(parts.owner), 1))
    )
    order = np.lexsort(keys.T)
    new = np.append(True, (keys[order][1:] != keys[order][:-1]).any(axis=1))
    rows, needed = [kinds_in[:, order[new]].toarray()], []
    for row, amount in covers:
        elsewhere = np.flatnonzero(row * ~parts.enumerated)
        if (lacking := amount - row[elsewhere] @ parts.linking.upper[elsewhere]) > 0:
            capacity = (parts.design @ row)[order]
            rows.append(np.maximum.reduceat(capacity, np.flatnonzero(new))[None] / lacking)
            needed.append(1 - 1e-6)
    zeros = np.zeros(int(new.sum()))
    return Program(
        cost=zeros,
        lower=zeros,
        upper=np.bincount(new.cumsum() - 1).astype(float),
        integer=zeros == 0,
        matrix=sparse.csc_array(np.vstack(rows)),
        row_lower=np.append(np.zeros(count), needed),
        row_upper=np.append(parts.most_of_kind, np.full(len(needed), np.inf)),
    )


def with_column(parts: Decomposition, allowed: Flags, columns: Ints, value: int) -> Flags:
    """The configurations that are left where these design variables have this value."""
    chosen = np.zeros(len(parts.facility))
    chosen[columns] = 1
    needed = np.bincount(parts.facility[columns], minlength=parts.facilities)[parts.owner]
    return np.asarray(allowed & (parts.design @ chosen == needed * value))


def with_count(parts: Decomposition, node: Node, columns: Ints, lower: float, upper: float) -> Node:
    row = sparse.csr_array(
        (np.ones(len(columns)), columns, [0, len(columns)]), shape=(1, node.rows.matrix.shape[1])
    )
    return replace(node, rows=node.rows + Rows.of(parts, row, np.array([lower]), np.array([upper])))


def with_totals(
    parts: Decomposition,
    node: Node,
    kinds: Ints | int,
    lower: Floats | float,
    upper: Floats | float,
) -> Node:
    """The node with further limits on how many there are in all of some kinds."""
    rows, own = copy.copy(node.rows), len(parts.linking_rows) + kinds
    rows.lower, rows.upper = rows.lower.copy(), rows.upper.copy()
    rows.lower[own], rows.upper[own] = (
        np.maximum(rows.lower[own], lower),
        np.minimum(rows.upper[own], upper),
    )
    return replace(node, rows=rows)


def limits_on_totals(parts: Decomposition, node: Node) -> tuple[Floats, Floats]:
    own = len(parts.linking_rows) + np.arange(parts.kinds.shape[0])
    return np.maximum(node.rows.lower[own], 0), node.rows.upper[own]


def totals(layout: Layout, node: Node) -> Floats:  # kind
    counts = layout.kinds @ node.design(layout.parts)
    return np.asarray(np.clip(counts, *limits_on_totals(layout.parts, node)))


def has_whole_totals(layout: Layout, node: Node) -> bool:
    counts = totals(layout, node)
    whole = bool((np.abs(counts - counts.round()) <= parameters.WHOLE_TOTAL).all())
    return whole and layout.may_suffice(counts.round(), counts.round())


def split_on_a_total(layout: Layout, node: Node) -> list[Node]:
    """Split on the dearest kind whose total is in doubt, leaving out a half that is too small."""
    parts, counts = layout.parts, totals(layout, node)
    lower, upper = limits_on_totals(parts, node)
    if not (lower < upper).any():
        return []
    doubt = np.abs(counts - counts.round()) + 1e-3 * (counts > 0.5) + 1e-6
    doubt = np.where(doubt > parameters.WHOLE_TOTAL, doubt, 1e-3 * doubt) * (lower < upper)
    kind = int((doubt * layout.weight).argmax())
    most = min(math.floor(counts[kind] + 1e-6), upper[kind] - 1)
    halves = [
        with_totals(parts, node, kind, *limit) for limit in ((most + 1, np.inf), (-np.inf, most))
    ]
    halves = halves if counts[kind] - most > 0.5 else halves[::-1]
    return [half for half in halves if layout.may_suffice(*limits_on_totals(parts, half))]


def branch(layout: Layout, node: Node) -> list[Node] | None:
    """The parts of the node that may hold a solution, the likelier first. None if it is whole."""
    parts, design = layout.parts, node.design(layout.parts)
    if not has_whole_totals(layout, node):
        return split_on_a_total(layout, node)
    if not len(doubtful := np.flatnonzero(np.abs(design - 0.5) < 0.5 - parameters.WHOLE)):
        return None
    if (found := _regional_count(layout, design)) and len(found[0]) > 1:
        columns, count = found
        limits = (math.ceil(count), np.inf), (-np.inf, math.floor(count))
        halves = [with_count(parts, node, columns, *limit) for limit in limits]
        return halves if count % 1 > 0.5 else halves[::-1]
    column = doubtful[[((0.5 - np.abs(design - 0.5)) * layout.worth)[doubtful].argmax()]]
    halves = [
        replace(node, allowed=with_column(parts, node.allowed, column, value)) for value in (1, 0)
    ]
    return halves if design[column[0]] > 0.3 else halves[::-1]


def _regional_count(layout: Layout, design: Floats) -> tuple[Ints, float] | None:
    """The circle around a facility in doubt whose count stays fractional over the widest ring."""
    parts, best, found = layout.parts, 0.0, None
    centres = np.flatnonzero(np.abs(design - 0.5) < 0.4)
    by_column = layout.kinds.tocsc()
    distances: dict[int, Floats] = {}
    for centre in centres[np.argsort(np.abs(design[centres] - 0.5))[:40]].tolist():
        for kind in by_column.indices[
            by_column.indptr[centre] : by_column.indptr[centre + 1]
        ].tolist():
            alike, facility = (
                layout.kinds.indices[layout.kinds.indptr[kind] : layout.kinds.indptr[kind + 1]],
                int(parts.facility[centre]),
            )
            if facility not in distances:
                away = layout.distances(facility)
                distances[facility] = np.minimum(away, 1.2 * away[np.isfinite(away)].max())
            away = distances[facility][parts.facility[alike]]
            some = np.flatnonzero(design[alike] > 0.01)
            some = some[np.argsort(away[some])]
            count, ring = design[alike[some]].cumsum()[:-1], np.diff(away[some])
            score = np.maximum(0.4 - np.abs(count % 1 - 0.5), 0) * ring * layout.weight[kind] ** 0.5
            if len(score) and score.max() > best:
                last = int(score.argmax())
                best, found = (
                    float(score[last]),
                    (alike[away < away[some[last]] + ring[last] / 2], float(count[last])),
                )
    return found
