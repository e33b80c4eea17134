"""The jobs of branch, cut and price: the root, a node, a dive and a neighbourhood.

Jobs run on threads. They only read the incumbent, and hand back what they find.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from geoplan.network.program import NetworkProgram
from geoplan.network.search import cuts, heuristics, parameters
from geoplan.network.search.branching import Layout, has_whole_totals
from geoplan.network.search.decomposition import decompose
from geoplan.network.search.demands import find_covers, find_demands
from geoplan.network.search.fixed_charges import without_free_choices
from geoplan.network.search.incumbent import Candidate, Incumbent
from geoplan.network.search.link_choices import choose_links
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.relaxation import Node, priced, rebalanced, relax, root_node, solved
from gisdata.geodesy import Floats, Ints

Random = np.random.Generator


@dataclass(frozen=True)
class Found:
    """What a heuristic hands back."""

    candidate: Candidate | None = None
    mix: bytes = b""
    """The totals that a dive tried."""
    outline: Candidate | None = None
    """The same design before its free link choices were made, if it has any."""


class Jobs:
    def __init__(self, state: Incumbent, program: NetworkProgram, first_added: int) -> None:
        """The programme is the state's own or a relaxation, with the state's columns first.

        Its rows from `first_added` on are those of the path inequality.
        """
        self._state, self.parts, self._first_added = state, decompose(program), first_added
        self.pricer = Pricer(self.parts, state.solver)
        """That of the root. Each other job has a copy."""
        self.cancelled = False
        self._outlines = without_free_choices(state.program)
        self._demands = find_demands(self.pricer)
        self._covers = find_covers(self.pricer, self._demands)
        self.layout = Layout(self.parts, self._covers, state.solver)

    def _stop(self) -> bool:
        return self.cancelled or self._state.seconds_left <= 0 or bool(self._state.solver.stopped)

    def size(self, node: Node) -> float:
        """What the gap will be a share of."""
        if self._state.best:
            return self._state.size
        fixed_cost = float(np.abs(self.parts.cost) @ node.design(self.parts))
        return max(abs(node.iterate.estimate), 2 * fixed_cost, 1)

    def _first_node(self) -> Node:
        parts, node = self.parts, root_node(self.pricer, cuts.cover_rows(self.parts, self._covers))
        # Of the rows that `with_paths` adds, the inequalities start with most of the hauls' cost.
        added = parts.linking_rows >= self._first_added
        own = np.flatnonzero(added & np.isinf(parts.linking.row_upper))
        rows, duals = node.rows.matrix[own].sorted_indices(), node.iterate.duals.copy()
        first = rows.indptr[:-1]
        duals[own] = parameters.PATH_SHARE * parts.cost[rows.indices[first]] / rows.data[first]
        node = replace(node, iterate=replace(node.iterate, duals=duals))
        return priced(self.pricer, node, most=100)

    def solve_root(self) -> Node:
        """It runs before any other job, so it may raise the bound as it goes."""
        state, pricer, node = self._state, self.pricer, self._first_node()
        now, before, settled = time.monotonic(), math.inf, False
        patience = now + 0.35 * min(state.solver.seconds_left, state.limits.patience - now)
        tolerance = max(state.limits.gap * parameters.ROOT_TOLERANCE, 5e-4)
        for number in range(60):
            state.raise_bound(node.bound)
            if state.done:
                break
            if settled and node.may_reweigh(parameters.TRUSTED * self.size(node)):
                node = rebalanced(pricer, node, changed=False)
            node = solved(pricer, node, parameters.ROUND_STEPS if number > 2 else 100)
            estimate, size = node.iterate.estimate, self.size(node)
            feasible = node.iterate.error < 0.3 * size
            settled, before = feasible and abs(estimate - before) < 0.005 * size, estimate
            # While the multipliers still jump, pricing every configuration would be wasted.
            most = math.inf if settled else 100 + 2 * len(node.iterate.weights)
            node = priced(pricer, node, most=most, rebalance=settled)
            late = time.monotonic() > patience and feasible and number > 4
            near = estimate - node.bound < tolerance * size
            if late or (settled and near and node.iterate.error < 0.005 * size * (number + 1)):
                break
            suspect = not feasible and number > 12 and number % 4 == 0
            if suspect and pricer.proves_infeasible(node.rows, node.iterate.duals, node.allowed):
                node = replace(node, bound=math.inf)
        state.raise_bound(node.bound)
        return node

    def solve_node(
        self, node: Node, target: float, size: float, cutting: bool, pricer: Pricer, rng: Random
    ) -> Node:
        """Raise its bound towards `target`, and then perhaps add one round of cuts."""
        gap = max(self._state.limits.gap * parameters.NODE_TOLERANCE, 1e-6)
        if node.path and np.isnan(node.cut_gain):
            node = rebalanced(pricer, node)
            node = relax(pricer, node, target, size, gap, parameters.NODE_ROUNDS, self._stop)
        if not cutting or node.bound >= target or self._stop():
            return replace(node, cut_gain=np.nan)
        new = cuts.separate(pricer, self._demands, node.iterate, node.design(self.parts), rng)
        before = node.iterate.estimate
        if new or not node.path:
            node = replace(node, rows=node.rows + new) if new else node
            node = relax(pricer, node, target, size, gap, parameters.CUT_ROUNDS, self._stop)
            duals = node.rows.with_right_signs(node.iterate.duals)
            kept = ~node.rows.is_cut | (duals != 0)
            iterate = replace(node.iterate, duals=duals[kept])
            node = replace(node, rows=node.rows.only(kept), iterate=iterate)
        left = float(np.clip(target - before, gap * size, 50 * gap * size))
        gain = float(np.clip((node.iterate.estimate - before) / left, 0, 1))
        return replace(node, cut_gain=gain if new else 0.0)

    def dive(
        self,
        node: Node,
        best: Candidate | None,
        tried: frozenset[bytes],
        pricer: Pricer,
        rng: Random,
        noise: float = 0.1,
    ) -> Found:
        """Round a node to a design, unless its mix of sizes is among those `tried`."""
        counts = heuristics.whole_totals(pricer, self.layout, node)
        mix = b"" if counts is None else (counts + 0.0).tobytes()
        if mix in tried and not has_whole_totals(self.layout, node):
            if best:
                return Found(mix=mix)
            counts = None  # that mix gave no solution, so this dive only rounds up
        target = best.value if best else math.inf
        leaf = heuristics.dive(pricer, self.layout, node, counts, target, rng, noise, self._stop)
        if leaf is None:
            return Found(mix=mix)
        design = heuristics.rounded_design(pricer, leaf)[: len(self._state.bound_with)]
        if best and (design == best.point.values.round())[~np.isnan(design)].all():
            return Found(mix=mix)
        links = heuristics.used_links(pricer, leaf)
        return replace(self._complete(design, links, best, self.size(node)), mix=mix)

    def improve(
        self, best: Candidate, guide: Node, size: int, pricer: Pricer, rng: Random
    ) -> Found:
        """Large neighbourhood search (Shaw, 1998): design about `size` facilities anew."""
        around = heuristics.neighbourhood(pricer, self.layout, guide, best.point, size, rng)
        columns = len(guide.iterate.keys) / max(len(guide.iterate.weights), 1)
        large = columns > parameters.NEIGHBOURHOOD_COLUMNS or (self.parts.outflow >= 0).any()
        if large and not self._state.program.is_link_choice.any():
            allowed = around.current | (guide.allowed & around.free[self.parts.owner])
            node = priced(pricer, replace(guide, allowed=allowed), rebalance=False)
            node = relax(pricer, node, best.value, best.size, 1e-3, 3, self._stop)
            if node.bound >= best.value:
                return Found()
            return self.dive(node, best, frozenset(), pricer, rng, noise=0.4)

        point, program, solver = best.point, self._outlines, self._state.solver.until(self._stop)
        # Where many facilities are open, completing a design costs as much as several of these.
        for _ in range(1 + int(around.opened.sum()) // 25):
            point = (
                heuristics.solve_neighbourhood(program, pricer, guide, point, around, solver, rng)
                or point
            )
            around = heuristics.neighbourhood(pricer, self.layout, guide, point, size, rng)
        if point is best.point:
            return Found()
        design, links = program.design_in(point.values), point.links
        chosen = ~np.isnan(design)
        # Another job may have improved other facilities meanwhile. Only a run that is not meant to
        # be repeatable may look.
        latest = best if self._state.program.is_link_choice.any() else self._state.best
        if math.isfinite(solver.deadline) and latest and latest is not best:
            changed = program.facility[chosen & (design != best.point.values.round())]
            theirs = chosen & ~np.isin(program.facility, changed)
            design[theirs] = latest.point.values[theirs].round()
            links = np.union1d(links, latest.point.links)
        return self._complete(design, links, best, best.size)

    def _complete(self, design: Floats, links: Ints, best: Candidate | None, size: float) -> Found:
        """Make any link choices that the design leaves open, and then find its best flows."""
        state, solver, outlines, outline = self._state, self._state.solver, self._outlines, None
        clock = solver.until(self._stop) if best else solver.with_grace(parameters.GRACE_S)
        gap = parameters.CHOICE_TOLERANCE * state.limits.gap * size
        cutoff = best.value if best else math.inf
        if outlines is not state.program:
            if (point := choose_links(outlines, design, links, clock, gap, cutoff)) is None:
                return Found()
            value = outlines.base.offset + float(outlines.base.cost @ point.values)
            design, links = outlines.design_in(point.values), np.union1d(links, point.links)
            outline, cutoff = Candidate(point, value, size), math.inf
        if np.isnan(design[state.program.is_link_choice]).any():
            if (point := choose_links(state.program, design, links, clock, gap, cutoff)) is None:
                return Found()
            design, links = state.program.design_in(point.values), point.links
        return Found(state.complete(design, clock, links), outline=outline)

    def bound_with(self, root: Node, frontier: list[Node]) -> Floats:  # column
        """For each design variable, the least that a solution in which it is 1 can cost.

        The nodes are priced anew, since their own bounds leave out what they have ruled out.
        """
        parts, least = self.parts, np.full(len(root.bound_with), np.inf if frontier else -np.inf)
        clock = self._state.solver.with_grace(parameters.GRACE_S / 4)
        for node in frontier:
            if clock.stopped:
                least[:] = -np.inf
                break
            whole = replace(root, rows=node.rows, iterate=node.iterate)
            least = np.minimum(least, priced(self.pricer, whole, margin=np.inf).bound_with)
        ones, by_column = parts.design.tocoo(), np.where(parts.enumerated, np.inf, -np.inf)
        np.minimum.at(by_column, ones.col, np.maximum(root.bound_with, least)[ones.row])
        return by_column[: len(self._state.bound_with)]
