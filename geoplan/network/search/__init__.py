"""Finds a good solution of a programme, and proves how near the optimum it is.

It reads only the matrix, so it knows no rule of any study. docs/solving.md explains the method.

| Module | Job |
|---|---|
| `strategy` | Which of the methods below a programme gets, and in what order |
| `incumbent` | The best solution and the best bound |
| `linear` | The best flows for a given design |
| `milp` | HiGHS's own search, for a small programme or for what is left of a large one |
| `components` | The parts of a programme that can be searched apart |
| `paths` | A valid inequality and a relaxation for flows through depots |
| `fixed_charges`, `link_choices` | Links that need a binary choice, relaxed and then chosen |
| `transshipment` | A relaxation for facilities that pass on what they receive |
| `decomposition`, `configurations`, `rows` | Facilities, their subproblems, and the linking rows |
| `pricing` | The Lagrangian bound |
| `master`, `columns`, `selection`, `relaxation` | The multipliers, by column generation |
| `demands`, `cuts`, `branching`, `tree` | Branch and cut |
| `heuristics` | Dives and neighbourhood search |
| `jobs`, `scheduler` | All of that as jobs for two threads |
| `kernels` | The compiled loops |
| `parameters` | Every figure that was tuned |
"""

from geoplan.network.search.strategy import is_small, load_kernels, search

__all__ = ["is_small", "load_kernels", "search"]
