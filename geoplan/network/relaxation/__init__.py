"""A Lagrangian relaxation on arrays: a bound for the whole study, and a guide to good designs.

Prices take the place of the rules that join the sites: each supply's limit, the share to collect
and each market's demand. Every site can then be `appraise`d alone, and a `selection` of sites
covers the demand. The `ascent` moves the prices to raise the bound. A study with depots is first
split into `echelons`.
"""
