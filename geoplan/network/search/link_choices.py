"""Makes the link choices of a design, by HiGHS on a few likely links.

These are heuristics, so they may forbid good solutions. Whatever they find is a true solution.
"""

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.indexing import find_sorted, ranks
from geoplan.network.program import NetworkProgram, Point
from geoplan.network.search import parameters
from geoplan.network.search.linear import free_and_held
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Flags, Floats, Ints

# Link choices make knapsacks, which need HiGHS's presolve, cuts and heuristics.
CHOOSING = {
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


def choose_links(
    program: NetworkProgram, design: Floats, likely: Ints, solver: Solver, gap: float, cutoff: float
) -> Point | None:
    """A solution below `cutoff` with this design, to within an absolute `gap` of the best.

    Where there is no cutoff and the likely links give none, all links are tried.
    """
    free, held = free_and_held(program, design)
    every = program.links(free)
    options = {**CHOOSING, "mip_max_nodes": parameters.CHOICE_NODES, "mip_abs_gap": gap}
    for wanted in [np.intersect1d(likely, every), *[every] * (cutoff == np.inf)]:
        links, choices = kernel(program, wanted, free)
        part = Subprogram.of(program, free & (choices | ~program.is_link_choice), links, held)
        if not part.violated:
            found = solver.solve_program(
                part.program, options=options | {"objective_bound": cutoff}
            )
            if found.values is not None:
                return part.point(found.values) if found.objective < cutoff else None
    return None
