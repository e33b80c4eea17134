"""A Lagrangian relaxation: a bound for the whole study, and a guide to good designs.

Multipliers take the place of the rules that join the sites: each supply's limit, the duty to
collect, each market's demand, caps on carbon, and any constraint on the design alone. Every plant
can then be appraised by itself, and a knapsack picks plants with enough capacity.

| Module | Job |
|---|---|
| `subproblem` | The problem as lots, outlets and units |
| `seasons` | Seasons folded into a year, at given prices for stock |
| `design_rows` | The cost of a design, and its constraints, read from the formulation |
| `knapsack`, `kernels` | Choosing the units, and the compiled loops |
| `dual` | The bound and its subgradient at given multipliers |
| `start`, `ascent` | The first multipliers, the volume algorithm, and rounding by diving |
| `echelons` | Required depots, bounded apart from the sites |
| `relaxation` | All of that, in terms of the study's own designs |
"""
