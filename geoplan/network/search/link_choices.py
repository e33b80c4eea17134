"""Makes the link choices of a design, by HiGHS on a few likely links.

These are heuristics, so they may forbid good solutions. Whatever they find is a true solution.
"""

from dataclasses import replace

import numpy as np

from geoplan.core.program import Program
from geoplan.core.solver import Options, Solver
from geoplan.network.indexing import find_sorted, ranks
from geoplan.network.program import NetworkProgram, Point, Subprogram
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import Candidate
from gisdata.geodesy import Flags, Floats, Ints

# Link choices make knapsacks, which need HiGHS's presolve, cuts and heuristics.
CHOOSING: Options = {
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


def choices_of(program: NetworkProgram, links: Ints) -> Flags:  # column
    """The link choices that these links need."""
    named = 1.0 * (find_sorted(program.named_links, links) >= 0)
    return np.asarray(program.link_choices @ named > 0)


def kernel(program: NetworkProgram, links: Ints, usable: Flags) -> tuple[Ints, Flags]:
    """Links and link choices for HiGHS to pick from (Angelelli and others, 2010).

    They are the given links, the cheapest choices at each usable end of a link, and the links that
    share a choice with any of those.
    """
    choices, pairs = choices_of(program, links), program.link_choices.tocoo()
    if not pairs.nnz:
        return links, choices
    tails, heads = (ends[pairs.col] for ends in program.named_ends)
    open_ends, cost = usable[tails] & usable[heads], program.unit_costs[pairs.row]
    priced = np.flatnonzero(open_ends & (cost > 0))
    for ends in (tails, heads):
        cheap = ranks(ends[priced], cost[priced]) < parameters.CHEAP_CHOICES
        choices[pairs.row[priced[cheap]]] = True
    more = program.named_links[pairs.col[choices[pairs.row] & open_ends]]
    return np.union1d(links, more), choices


def by_price_first(part: Subprogram, program: Program) -> Program:
    """Where some link choices have a cost, the programme in which the others may be fractions.

    Those others, such as contracts, change the cost little, and are quick to make afterwards.
    """
    whole = part.whole
    is_choice, priced = whole.is_link_choice, whole.unit_costs != 0
    if not (is_choice & priced).any():
        return program
    integer = program.integer.copy()
    integer[: len(part.columns)] &= ~(is_choice & ~priced)[part.columns]
    return replace(program, integer=integer)


def whole_choices(program: NetworkProgram, point: Point) -> Floats:
    """A solution's design. If any of its link choices is a fraction, the free ones are left open."""
    design, values = program.design_in(point.values), point.values
    if (np.abs(values - values.round()) > 1e-5)[program.is_link_choice].any():
        design[program.is_link_choice & (program.unit_costs == 0)] = np.nan
    return design


def choose_links(
    program: NetworkProgram,
    design: Floats,
    likely: Ints,
    solver: Solver,
    gap: float,
    best: Candidate | None,
) -> tuple[Floats, Ints] | None:
    """The design with all its link choices made, and the links that it uses.

    With a `best` solution, it looks only for a better one.
    """
    options = {**CHOOSING, "mip_max_nodes": parameters.CHOICE_NODES, "mip_rel_gap": gap}
    if best:
        options |= {
            "objective_bound": best.value,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": gap * best.size,
        }
    wide, first = False, True
    while np.isnan(design[program.is_link_choice]).any():
        part = _with_design(program, design, None if wide else likely)
        own = by_price_first(part, part.program) if first else part.program
        if (
            values := None if part.violated else solver.solve_program(own, options=options).values
        ) is None:
            if wide or best:
                return None
            wide = True
            continue
        point = part.point(values)
        design, likely, first = (
            whole_choices(program, point),
            np.union1d(likely, point.links),
            False,
        )
    return design, likely


def _with_design(program: NetworkProgram, design: Floats, likely: Ints | None) -> Subprogram:
    base, given = program.base, ~np.isnan(design)
    upper = np.where(given, design, base.upper)
    free = (program.usable(upper) | (base.lower < 0)) & ~given & (base.lower < upper)
    links = program.links(free)
    links, choices = kernel(
        program, links if likely is None else np.intersect1d(likely, links), free
    )
    free &= choices | ~program.is_link_choice
    held = Point(np.where(given, design, np.where(free, 0, base.lower)), links[:0], np.zeros(0))
    return Subprogram.of(program, free, links, held)
