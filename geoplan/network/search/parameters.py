"""The figures that were tuned on the benchmarks. They affect speed, and never a bound's truth."""

# Which method solves a programme.
SMALL_LINKS: float = 100
"""HiGHS solves a programme of this size sooner than the decomposition would."""
FEW_CHOICES = {12: 300, 30: 50, 60: 20, 100: 10}
"""With at most so many design variables, it is quick on so many times those links."""
MOST_LINKS = 300_000
"""A larger programme would take several GB in HiGHS, which would not finish it."""
LINKS_A_SECOND = 2_500
"""HiGHS notices the clock late in a programme that is larger than this for the time left."""
FEW_NODES = 12
"""Where only HiGHS can close the gap, the tree first solves so many nodes, to find a plan."""
RELAXED_NODES, FEW_LINKS = 60, 4_000
"""The tree of a relaxation may never close the gap. With so few links, HiGHS is likelier to."""
LARGEST_COMPONENT = 0.97
"""With a greater share of the choices in one component, the programme is searched as a whole."""
OUTLINE_STEPS = 30
"""The jobs for a relaxation that only guides the search, and for the design that it leaves open."""
RESTRICTION_SHARE, RESTRICTION_STEPS = 0.7, 100
"""The time for a restriction that guides the search to good designs; or with no limit, its jobs."""
START_SHARE = 0.15
"""Of the time that is left, for trying further designs to start from."""
GRACE_S = 2.0
"""After the time limit or Ctrl-C, the time allowed to complete a plan that is already in hand."""
BASELINE_S = 60.0
"""The most time for the plan without the investment, which only serves the business case."""

# The decomposition.
MOST_CONFIGURATIONS = (4096, 256, 16)
"""Of one facility. The next limit applies where the one before gives too many subproblems."""
MOST_SUBPROBLEMS = 150_000
SHORT_ROW = 30
"""A row with more entries may mix units, so it does not set the scale of other rows."""
ARTIFICIAL_BOX = 1e4
"""The simplex method needs finite bounds. Larger multiples of a typical size lose precision."""
MOST_PATHS = 2e9
"""With more ways through depots, the path inequality slows the master more than it helps."""
MOST_RELAXED_PATHS = 5e11
"""Up to so many, the path relaxation takes its place. Their costs then take 20 s to find."""
SPARE_DEPOTS = 8
"""The depots' capacity over the supply, from which the bound on paths is worth its links."""
PATH_GAIN = 0.4
"""The share of the gap asked for, by which the path inequality must raise the root."""
PATH_SHARE = 0.6
"""The share of the hauls' cost that starts on the paths. Its multiplier is slow to move."""

CHARGED_ROWS = 12
"""Of the rows that add up link choices, such as budgets, the number that their relaxation keeps."""

LONGEST_CHAIN = 50
"""Of link choices that are each at most the next, as over the phases."""


# Pricing.
SPARE_CANDIDATES = 24
"""Links for each facility and bundle, beyond those that fill it. The number then follows use."""
PIVOTS_PER_ROW = 20
"""A subproblem needs about two. More is a sign of cycling, and stopping only weakens the bound."""
NEWTON_STEPS = 8
"""For the break-even prices of idle depots, which need not be exact."""

# The restricted master problem.
NEW_CONFIGURATIONS = 6
"""So many join in each round, and one more for each open facility. As many idle ones stay."""
ACTIVE_WEIGHT = 1e-3
"""A configuration with less weight may leave the master."""
NEW_SUPPLIERS = 30
"""So many idle depots join in each round, and two more for each open facility."""
SPARE_LINKS, LEAST_LINKS = 0.3, 3
"""A configuration gets this share more links than it uses, and this many more."""
LAYERS = 2
"""Of many seasons, those in which a link from a store joins in one round."""
LINK_AGE = 2
"""The rounds for which an unused link stays. Without that, the duals cycle."""
ROUND_STEPS, EPOCH_STEPS = 200, 150
"""A round of first-order steps then takes about as long as pricing does."""
BOX_SHARE, BOX_UNITS, WEIGHT_BOX = 0.5, 2, 0.3
"""How far a multiplier moves in one round: the boxstep method of Marsten and others (1975)."""
ERROR_BALANCE = 2
"""The primal error aimed at, over the dual error. Only the duals decide the bound."""
DESIGN_ROW_EMPHASIS = 0.05
"""Larger dual steps on the design's rows would slow the weights of all configurations."""
CONE_ROW_EMPHASIS = 2.5
"""A configuration's own multipliers must follow those of the linking rows, so they move faster."""
UNUSED_SIZE = 0.2
"""The steps of an unused column, beside those of a full one. Most columns stay unused."""
LEAST_SCALE = 0.1
"""Steps are in proportion to a configuration's weight plus this, so that an empty one can grow."""
VANISHING_WEIGHT = 1e-7
"""A scenario's weight changes by factors, so it could never come back from zero."""
HELD_WEIGHT, LEAST_WEIGHT = 0.4, 0.01
"""Under regret, the share of a future's weight that stays in each round, and its least weight."""

# The tree.
ROOT_TOLERANCE, NODE_TOLERANCE = 0.4, 0.1
"""A relaxation is solved to this share of the gap asked for."""
LOOSE_SHARE = 0.15
"""Or to this share of its distance from the cutoff, since such a node will be split anyway."""
TRUSTED = 0.1
"""Prices count as settled once their bound is within this share of the master's estimate."""
ERROR_RATIO = 10
"""The master's primal error is about this many times the error of its estimate."""
NODE_ROUNDS, CUT_ROUNDS = 5, 3
"""A node's halves carry on from its multipliers, so more rounds gain little."""
WHOLE, WHOLE_TOTAL = 0.02, 0.05
"""A variable or a total this near a whole number counts as whole. The master is no more exact."""
COVER_DIVISORS = 8
"""The sizes by which each cover is rounded."""
CUT_AGAIN = 1.5
"""A node is cut again if cuts closed this share of its gap, over the number of open facilities."""
CUT_WORTHWHILE = 0.02
"""Below this mean share of the gap, only a few nodes look for cuts."""
MOST_CUTS, CUT_SEEDS, CUT_NODES = 60, 300, 60
"""The cuts in a round, the sets that are grown, and the nodes in a set. More slow the master."""
MOST_FEEDERS = 4
"""With more inputs from other facilities, or seasons of them, their capacity gives weak cuts."""
NODE_SHARE, HEURISTIC_SHARE = 0.3, 0.08
"""Each kind of job gets this much of the time, beside what it earns by closing the gap."""
CHOOSING_SHARE = 3.0
"""That of the neighbourhoods where there are link choices, which only they can improve."""
MOST_WAITING_BYTES = 1e9
"""When the waiting nodes take about this much memory, the tree stops growing."""
EXPLAINED_NODES, EXPLAINED_ROWS = 24, 400_000
"""The nodes that are priced at the end for `least_extra_cost`, and their subproblems' rows."""

# Heuristics.
MOST_FAILURES = 30
"""Once the tree of a relaxation is done, the neighbourhoods that may fail before HiGHS goes on."""
CHOICE_TOLERANCE, CHOICE_NODES = 0.05, 30
"""The link choices of a design are made to this share of the gap asked for, in so many nodes."""
NEAR_LINKS = (0, 2, 8, 10**9)
"""At each end, the links that join those of the relaxation, until the link choices can be made."""
CHEAP_CHOICES = 3
"""Beside the links of the relaxation, each end has so many of its cheapest choices to pick from."""
MIX_PROXIMITY = 0.05
"""The share of a plant's cost that a mix pays for each plant by which it leaves the relaxation."""
DIVE_STEPS, DIVE_PRICING = 120, 3
"""The first-order steps after each fixing, and the fixings between two rounds of pricing."""
DIVE_PACE, SURE = 2.5, 0.85
"""A step fixes one in so many of the facilities in doubt, and every variable above `SURE`."""
NEIGHBOURHOOD_CANDIDATES, NEIGHBOURHOOD_REACH, NEIGHBOURHOOD_NODES = 4, 3, 30
"""For each open facility: the candidates, and those whose flows may change. Then HiGHS's nodes."""
LINKED_NEIGHBOURS, CHOOSING_NODES = 3, 1
"""Link choices tie facilities together, so a neighbourhood then has so many more. HiGHS finds
what it can there with the heuristics at its root."""
CHOOSING_CANDIDATES = 2
"""With link choices, each candidate brings many binary variables, so there are fewer."""
NEIGHBOURHOOD_COLUMNS = 150
"""With more columns than this for a configuration, a dive is quicker than HiGHS."""

NEAREST, FREE_LINK_UNIT = 8, 0.1
"""Where links cost nothing, as under some scripts' objectives: how many of its nearest a facility
keeps beyond twice those that fill it; and how much a multiplier varies, as a share of all costs."""

LEAST_UNIT = 1e-3
"""The least such share. With less, multipliers could not reach their level in time."""
