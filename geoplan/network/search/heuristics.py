"""Finds good designs. Each is then completed under all the rules, so these need to know none."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoplan.core.solver import Solver
from geoplan.network.indexing import find_sorted, ranks
from geoplan.network.program import NetworkProgram, Point
from geoplan.network.search import parameters
from geoplan.network.search.branching import (
    Layout,
    has_whole_totals,
    totals,
    with_column,
    with_totals,
)
from geoplan.network.search.columns import links_of, promising_columns
from geoplan.network.search.link_choices import CHOOSING, choices_of, kernel
from geoplan.network.search.master import key_shape
from geoplan.network.search.milp import PROVING, start_from
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.relaxation import (
    Node,
    master_of,
    priced,
    rebalanced,
    selection_at,
    solved,
)
from geoplan.network.search.selection import best_of_each_kind
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Flags, Floats, Ints


def promising(pricer: Pricer, node: Node) -> Flags:
    """The configurations in the node's master, and a few times as many of the next best."""
    parts, among = pricer.parts, pricer.parts.is_null.copy()
    among[node.columns.configurations] = True
    usable = np.flatnonzero(node.allowed & ~parts.is_null & np.isfinite(node.values))
    excess = node.values[usable] - parts.least(node.values)[parts.owner[usable]]
    among[usable[np.argsort(excess)[: min(3 * len(node.columns.configurations), 400)]]] = True
    among[best_of_each_kind(parts, usable, excess, 10)] = True
    return np.asarray(among)


def whole_totals(pricer: Pricer, layout: Layout, node: Node) -> Floats | None:  # kind
    """The mix that looks cheapest at the node's multipliers, by a small knapsack-like programme.

    Those multipliers hold only near the relaxation's own totals, so leaving these has a price.
    """
    parts, counts = pricer.parts, totals(layout, node)
    if has_whole_totals(layout, node):
        return counts.round()
    selection = selection_at(parts, node)
    program, chosen, unit = selection.program, selection.configurations, selection.unit
    (height, width), count = program.matrix.shape, len(counts)
    summed, one = parts.kinds_in[:, chosen], sparse.eye_array(count)
    summed.resize((count, width))
    penalty = parameters.MIX_PROXIMITY * layout.weight / unit
    program = program.with_columns(np.zeros(count), sparse.csc_array((height, count)), integer=True)
    program = program.with_columns(np.tile(penalty, 2), sparse.csc_array((height, 2 * count)))
    sides = np.append(np.zeros(count), counts)
    program = program.with_rows(
        sparse.block_array([[summed, -one, None, None], [None, one, one, -one]]), sides, sides
    )
    found = pricer.solver.solve_program(
        program, options={**PROVING, "mip_max_nodes": 200, "mip_abs_gap": 1e-2}
    )
    return None if found.values is None else found.values[width : width + count].round()


def dive(
    pricer: Pricer,
    layout: Layout,
    node: Node,
    counts: Floats | None,
    target: float,
    rng: np.random.Generator,
    noise: float,
    stop: Callable[[], object],
) -> Node | None:
    """Set the most wanted design variables to 1, a few at a time, until the relaxation is whole.

    The totals are held at `counts`, or rounding would change the mix of sizes. It gives up once the
    relaxation costs more than `target`.
    """
    parts, among = pricer.parts, promising(pricer, node)
    if counts is not None:
        moved = np.abs(counts - totals(layout, node)).max(initial=0) > 0.05
        node = rebalanced(pricer, with_totals(parts, node, np.arange(len(counts)), counts, counts))
        for _ in range(2 * moved):
            node = priced(pricer, solved(pricer, node, parameters.DIVE_STEPS), among=among)
    master, waited = None, 0
    for step in range(60):
        design = node.design(parts)
        doubtful = np.flatnonzero(np.abs(design - 0.5) < 0.5 - parameters.WHOLE)
        if stop() or node.iterate.estimate > target + 0.1 * node.iterate.error:
            return None
        # What is hardly wanted may be a trace that more steps would remove.
        hardly = design[doubtful].max(initial=0) < 0.25
        if not len(doubtful) or (
            hardly and waited > 1 and counts is not None and design[doubtful].sum() < 0.7
        ):
            return node
        waited += hardly
        liking = (
            design[doubtful]
            * layout.worth[doubtful] ** 0.2
            * rng.uniform(1 - noise, 1, len(doubtful))
        )
        order = doubtful[np.argsort(-liking)]
        order = order[np.sort(np.unique(parts.facility[order], return_index=True)[1])]
        chosen = _far_apart(layout, order, design[order]) if waited > 2 or not hardly else order[:0]
        ones = np.union1d(np.flatnonzero(design > parameters.SURE), chosen)
        fixed = np.bincount(parts.facility[ones], minlength=parts.facilities) > 0
        allowed = _with_ones(layout, node.allowed, ones[np.argsort(-design[ones])], counts)
        if np.isinf(parts.least(np.where(allowed, 0, np.inf))).any():
            return node
        node = replace(node, allowed=allowed, iterate=node.iterate.after_a_change(parts))
        if master is None or hardly or step % parameters.DIVE_PRICING == 0:
            node = priced(pricer, node, among=among | fixed[parts.owner], rebalance=False)
            master = master_of(pricer, node)
        node = solved(pricer, node, parameters.DIVE_STEPS, master)
    return node


def _with_ones(layout: Layout, allowed: Flags, ones: Ints, counts: Floats | None) -> Flags:
    """Set these variables to 1, as far as the totals allow. A full kind then gets no more."""
    parts = layout.parts
    if counts is None:
        return with_column(parts, allowed, ones, 1)
    kinds = layout.kinds[:, ones].tocoo()
    ones = np.delete(ones, kinds.col[ranks(kinds.row, kinds.col) >= counts[kinds.row]])
    full = layout.kinds[:, ones].sum(axis=1) >= counts
    zeros = np.setdiff1d(layout.kinds[full].indices, ones)
    return with_column(parts, with_column(parts, allowed, ones, 1), zeros, 0)


def _far_apart(layout: Layout, columns: Ints, values: Floats) -> Ints:
    """The first of the columns, and some more that do not compete with each other."""
    facility, count = (
        layout.parts.facility[columns],
        max(int(values.sum() / parameters.DIVE_PACE), 1),
    )
    chosen, free = list[int](), np.ones(len(columns), bool)
    for number in range(min(3 * count, len(columns))):
        if len(chosen) < count and free[number] and (not chosen or values[number] > 0.3):
            chosen.append(number)
            near = np.argsort(layout.distances(facility[number])[facility])
            free[near[values[near].cumsum() < 2]] = False
    return columns[chosen]


def rounded_design(pricer: Pricer, node: Node) -> Floats:
    """Each facility's heaviest configuration, as values of the design variables. Others are NaN."""
    parts, iterate = pricer.parts, node.iterate
    weights = np.zeros(len(parts.owner))
    weights[iterate.configurations] = iterate.weights
    weights[parts.is_null] = 1 - np.bincount(parts.owner, weights)[parts.owner[parts.is_null]]
    chosen = ranks(parts.owner, -weights + 2.0 * ~node.allowed) == 0
    return np.where(parts.enumerated, parts.design.T @ (1.0 * chosen), np.nan)[
        : len(parts.whole.facility)
    ]


def used_links(pricer: Pricer, node: Node) -> Ints:
    """Those of the configurations that the node's relaxation uses."""
    iterate, (_, slots, nodes) = node.iterate, key_shape(pricer.parts)
    cone = np.searchsorted(iterate.configurations, iterate.keys // (slots * nodes))
    return links_of(pricer.parts, iterate.keys[iterate.weights[cone] > 0.3])


def configurations_of(pricer: Pricer, point: Point) -> Flags:
    parts = pricer.parts
    signs = np.where(
        np.pad(point.values, (0, len(parts.facility) - len(point.values))) > 0.5, -1.0, 1.0
    )
    return np.asarray(ranks(parts.owner, parts.design @ signs) == 0)


@dataclass(frozen=True)
class Neighbourhood:
    current: Flags  # configuration: those of the best solution
    opened: Flags  # facility
    free: Flags  # facility: its design may change
    near: Flags  # facility: its flows may change


def neighbourhood(
    pricer: Pricer, layout: Layout, guide: Node, point: Point, size: int, rng: np.random.Generator
) -> Neighbourhood:
    """About `size` open facilities, near where the solution differs from the relaxation."""
    parts, current = pricer.parts, configurations_of(pricer, point)
    opened = np.bincount(parts.owner[current & ~parts.is_null], minlength=parts.facilities) > 0
    differs = 1.0 * (current & ~parts.is_null)
    differs[guide.iterate.configurations] -= guide.iterate.weights
    odds = np.bincount(parts.owner, np.abs(differs), parts.facilities) + 0.1 * opened + 1e-9
    free, near = np.zeros((2, parts.facilities), bool)
    centres = 1 + (rng.random() < 0.3)
    for _ in range(centres):
        away = layout.distances(rng.choice(len(odds), p=odds / odds.sum()))
        order = np.argsort(away * rng.uniform(0.8, 1.2, len(away)))[: np.isfinite(away).sum()]
        count = opened[order].cumsum() * centres
        (
            free[order[count <= size + centres - 1]],
            near[order[count <= parameters.NEIGHBOURHOOD_REACH * size]],
        ) = True, True
    return Neighbourhood(current, opened, free, near | free)


def solve_neighbourhood(
    whole: NetworkProgram,
    pricer: Pricer,
    guide: Node,
    point: Point,
    around: Neighbourhood,
    solver: Solver,
    rng: np.random.Generator,
) -> Point | None:
    """A better design by HiGHS, with the flows of all other facilities held."""
    parts = pricer.parts
    size, allowed = (
        int((around.opened & around.free).sum()),
        guide.allowed & ~parts.is_null & around.free[parts.owner],
    )
    weights = np.zeros(len(parts.owner))
    weights[guide.iterate.configurations] = guide.iterate.weights
    among = allowed | (around.current & around.near[parts.owner])
    prices = pricer.price(guide.rows, guide.iterate.duals, among, margin=np.inf)
    usable = np.flatnonzero(allowed & np.isfinite(prices.values))
    chosen = around.current & around.near[parts.owner] & ~parts.is_null
    merit = np.maximum(prices.values[usable], 0) + 1e-9
    merit = (
        (merit + np.quantile(merit, 0.05) if len(merit) else merit)
        * rng.uniform(0.5, 1, len(usable))
        / (1 + 20 * weights[usable])
    )
    choosing = bool(whole.is_link_choice.any())
    each = parameters.CHOOSING_CANDIDATES if choosing else parameters.NEIGHBOURHOOD_CANDIDATES
    chosen[usable[np.argsort(merit)[: each * (size + 1)]]] = True
    chosen[best_of_each_kind(parts, usable, merit, 2)] = True
    links = links_of(parts, promising_columns(pricer, prices, np.flatnonzero(chosen), 0.6, 5)[0])

    width, facility = len(whole.facility), np.append(whole.facility, -1)
    changing = np.append(np.bincount(parts.owner[chosen], minlength=parts.facilities) > 0, False)
    redesigned = (parts.design.T @ (1.0 * (chosen & around.free[parts.owner])) > 0)[:width]
    upper = np.where(whole.is_design & ~redesigned, point.values, whole.base.upper)
    free = np.where(whole.is_design, redesigned, whole.usable(upper) | (whole.base.lower < 0))
    free &= changing[whole.facility] | (whole.facility < 0)
    links = whole.existing(links)
    incidence, tails, heads = whole.incidence(point.links)
    moving = changing[facility[tails]] | changing[facility[heads]]
    links, choices = kernel(whole, np.union1d(links, point.links[moving]), free)
    is_choice = whole.is_link_choice
    # A choice that carries nothing may still stand in the way of another.
    choices |= (point.values > 0.5) & ~choices_of(whole, point.links)
    free = np.where(is_choice, choices, free)
    moving |= find_sorted(point.links, links) >= 0
    values = np.where(whole.is_total, incidence @ (point.flows * ~moving), point.values * ~free)
    held = Point(values, point.links[~moving], point.flows[~moving])
    part = Subprogram.of(whole, free, links, held)
    tight = part.tightened(redesigned[whole.gate[part.heads]] | redesigned[whole.gate[part.tails]])
    options = {
        **(CHOOSING if choosing else PROVING),
        "mip_max_nodes": parameters.CHOOSING_NODES if choosing else parameters.NEIGHBOURHOOD_NODES,
        "mip_abs_gap": 1e-6 * abs(float(whole.base.cost @ point.values)),
    }
    found = solver.solve_program(tight, start=start_from(part, tight, point), options=options)
    if found.values is None:
        return None
    better = part.point(found.values)
    changed = (better.values.round() != point.values.round())[whole.choices].any()
    changed &= whole.base.cost @ better.values < whole.base.cost @ point.values
    return better if changed else None
