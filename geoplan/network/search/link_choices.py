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
    named, found = find_sorted(links, program.named_links), np.zeros(len(program.facility), bool)
    found[program.link_choices[:, named[named >= 0]].indices] = True
    return found


def kernel(program: NetworkProgram, links: Ints, usable: Flags) -> tuple[Ints, Flags]:
    """Links and link choices for HiGHS to pick from (Angelelli and others, 2010).

    They are the given links, the cheapest choices at each usable end of a link, and the links that
    share a choice with any of those.
    """
    choices, (tails, heads) = choices_of(program, links), program.named_ends
    named = np.flatnonzero(usable[tails] & usable[heads] & (program.choice_of_link >= 0))
    choice = program.choice_of_link[named]
    priced = np.flatnonzero((cost := program.unit_costs[choice]) > 0)
    for ends in (tails[named], heads[named]):
        cheap = ranks(ends[priced], cost[priced]) < parameters.CHEAP_CHOICES
        choices[choice[priced[cheap]]] = True
    return np.union1d(links, program.named_links[named[choices[choice]]]), choices


def choose_links(
    program: NetworkProgram, design: Floats, likely: Ints, solver: Solver, gap: float, cutoff: float
) -> Point | None:
    """A solution below `cutoff` with this design, to within an absolute `gap` of the best.

    If the likely links give none, it adds ever more of the nearest ones.
    """
    free, held = free_and_held(program, design)
    every = Subprogram.of(program, free & ~program.is_link_choice, program.links(free), held)
    options = {**CHOOSING, "mip_max_nodes": parameters.CHOICE_NODES, "mip_abs_gap": gap}
    is_likely, tried = find_sorted(every.links, likely) >= 0, -1
    # A design that must beat a cutoff gets few tries, and choices with a cost have had the nearest.
    tries = (
        None if cutoff == np.inf else 1 if program.unit_costs[program.is_link_choice].any() else 2
    )
    for count in parameters.NEAR_LINKS[:tries]:
        links, choices = kernel(program, every.links[is_likely | every.near(count)], free)
        part = Subprogram.of(program, free & (choices | ~program.is_link_choice), links, held)
        if len(links) > tried and not part.violated:
            tight, tried = part.tightened(np.zeros(len(links), bool)), len(links)
            found = solver.solve_program(tight, options=options | {"objective_bound": cutoff})
            if found.values is not None:
                return part.point(found.values) if found.objective < cutoff else None
    return None
