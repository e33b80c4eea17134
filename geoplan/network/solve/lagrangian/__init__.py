"""A Lagrangian relaxation: a bound for the whole study, and a guide to good designs.

Multipliers take the place of the rules that join the sites: each supply's limit, the duty to
collect, each market's demand, caps on carbon, and any constraint on the design alone. Every plant
can then be appraised by itself, and a knapsack picks plants with enough capacity.

| Module | Job |
|---|---|
| `subproblem`, `arrays` | The problem as lots, outlets and units |
| `seasons`, `depots` | Seasons folded into a year, and depots into the arcs |
| `design_rows` | The cost of a design, and its constraints, read from the formulation |
| `cut_prices` | Cut-set inequalities, at multipliers from a linear relaxation |
| `appraisal` | What each unit is worth alone |
| `cover`, `knapsack`, `dynamic_programme` | Choosing units with enough capacity |
| `dual` | The bound and its subgradient at given multipliers |
| `start`, `ascent` | The first multipliers, the steps that improve them, and rounding by diving |
| `relaxation` | All of that, in terms of the study's own designs |
| `compiling`, `loading` | Numba |
"""
