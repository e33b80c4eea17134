"""What the search hands to the results: a design, how it runs, and what is proven of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from geoplan.core.result import Status
from geoplan.network.problem import Places, Problem
from gisdata.geodesy import Flags, Floats, Ints

Part = Literal["sites", "plants", "depots", "connections", "contracts", "growth"]
CHOICES: tuple[Part, ...] = ("sites", "plants", "depots", "connections", "contracts")
"""The parts of a design that are yes or no."""


@dataclass(frozen=True)
class Design:
    """What is open or stands in each phase, existing plants and their sites among them.

    As the scope of a model, it is what may be, and its growth plays no part.
    """

    sites: Flags  # phase, site
    plants: Flags  # phase, plant
    depots: Flags  # phase, depot
    connections: Flags  # phase, connection
    contracts: Flags  # phase, contract
    growth: Floats  # phase, plant
    """The capacity that each plant has beyond that of its size."""
    free: Mapping[Part, Flags] = field(default_factory=dict)
    """For some parts, the entries that are left to choose when this design is run.

    A yes or no that is left to choose is true in its part, as something that may be.
    """

    @classmethod
    def everything(cls, problem: Problem) -> Self:
        """The scope that leaves out nothing that the study allows."""
        sites, plants, depots = problem.sites, problem.plants, problem.depots
        opened = _by_phase(problem, sites, sites.allowed, sites.allowed)
        return cls(
            opened,
            opened[:, plants.site] & plants.allowed,
            _by_phase(problem, depots, depots.allowed, depots.allowed),
            np.ones((len(opened), len(problem.connections.site)), bool),
            np.ones((len(opened), len(problem.contracts.supply)), bool),
            np.zeros((len(opened), len(plants))),
        )

    @classmethod
    def given(cls, problem: Problem) -> Self:
        """What every design has: the places forced open, and the plants that may not close."""
        sites, depots, whole = problem.sites, problem.depots, cls.everything(problem)
        opened = _by_phase(problem, sites, sites.forced, ~sites.may_close)
        return cls(
            opened,
            opened[:, problem.plants.site] & problem.plants.existing,
            _by_phase(problem, depots, depots.forced, depots.forced),
            ~whole.connections,
            ~whole.contracts,
            whole.growth,
        )

    @property
    def parts(self) -> tuple[Flags, ...]:
        return tuple(getattr(self, name) for name in CHOICES)

    def leaving(self, part: Part, which: Flags | bool = True) -> Self:
        """The design with these entries of a part left to choose too. They may be broadcast."""
        if not (free := self.is_free(part) | which).any():
            return self
        flags: dict[str, Any] = {} if part == "growth" else {part: getattr(self, part) | free}
        return replace(self, free={**self.free, part: free}, **flags)

    def is_free(self, part: Part) -> Flags:
        """Which entries of a part are left to choose."""
        return self.free.get(part, np.zeros(getattr(self, part).shape, bool))

    @property
    def certain(self) -> Self:
        """What there is, whatever is chosen."""
        parts: dict[str, Any] = {n: getattr(self, n) * ~free for n, free in self.free.items()}
        return replace(self, free={}, **parts)

    @property
    def has_choices(self) -> bool:
        """Whether some yes or no is left to choose, so that running it takes a search."""
        return any(part in self.free for part in CHOICES)

    def chooses_sites(self, problem: Problem) -> bool:
        """Whether it is left open which candidate sites there are in the end."""
        return bool((self.is_free("sites")[-1] & ~problem.sites.existing).any())

    def __or__(self, other: "Design") -> Self:
        return replace(self, **{n: getattr(self, n) | getattr(other, n) for n in CHOICES})

    @cached_property
    def key(self) -> bytes:
        """It tells designs apart by what they open and build."""
        return b"".join(np.packbits(part).tobytes() for part in self.parts[:-1])


def _by_phase(problem: Problem, places: Places, candidates: Flags, existing: Flags) -> Flags:
    phase = np.arange(len(problem.periods.phase_weight))[:, None]
    due = (places.stands_from <= phase) & (phase < places.stands_until)
    return np.where(places.existing, due & existing, candidates)


@dataclass(frozen=True)
class Values:
    """Figures at some positions of some axes. All other positions have 0."""

    at: dict[str, Ints]
    values: Floats


@dataclass(frozen=True)
class Operation:
    """How a design runs at least net cost.

    Every entry of `amounts` has the axes `future`, `phase` and `season`, and these:

    - `direct` (`supply`, `site`, `feedstock`), `inbound` (`supply`, `depot`, `feedstock`) and
      `onward` (`depot`, `site`, `feedstock`): real tonnes hauled within the season;
    - `bought` (`supply`, `feedstock`, `step`): the tonnes that leave, at each of their prices;
    - `used` (`plant`, `commodity`): the tonnes of `Problem.fuels`, or the units of a product, that
      a plant takes within the season;
    - `transfer` (`site`, `to_site`, `product`) and `delivery` (`site`, `market`, `product`): the
      season's mean rate as it is sent; `shortfall` (`market`): that of what is lacking;
    - `supply_stock` (`supply`, `feedstock`, `step`), `depot_stock` (`depot`, `feedstock`),
      `site_stock` (`site`, `fuel`) and `product_stock` (`site`, `product`): tonnes or units at the
      season's close;
    - `supply_store`, `depot_store`, `site_store` and `product_store`: in the first season, the size
      of each store that has a cost or a limit.

    `prices` are marginal, with the design fixed, in the money of their own future and phase. They
    are NaN where a script has changed the objective or the terms of a rule. They have the same
    three axes, and:

    - `supply` (`supply`, `feedstock`): the saving from one more tonne on offer in that season,
      beyond its lowest price, with what it adds to the duty to collect;
    - `product` (`site`, `product`) and `market` (`market`): the cost of one more MWh or unit there.

    `intake` (`site`) and `carbon` have no season: the saving from one more tonne of `max_intake_t`,
    and from one more tonne of the cap on CO2.
    """

    total_cost: Floats  # future: the phases' weighted mean, with the price of carbon
    revenue: Floats  # future
    co2_t: Floats  # future, phase: net
    amounts: dict[str, Values]
    prices: dict[str, Values]

    @property
    def net_cost(self) -> Floats:  # future
        return self.total_cost - self.revenue


@dataclass(frozen=True)
class Plan:
    design: Design
    operation: Operation


@dataclass(frozen=True)
class FrontPoint:
    """A plan of the cost-carbon front. Its operation's costs are without the price of carbon."""

    plan: Plan
    gap: float


@dataclass(frozen=True, kw_only=True)
class Scripted:
    """What a script did to the model of a decision."""

    model: Any
    """In Pyomo, with the plan's values."""
    changed_rules: frozenset[str]
    used: frozenset[str]
    """The names of the variables and sums in its constraints and its objective."""
    on_flows: bool
    objective: float | None
    """The plan's value by the script's objective. None if the objective is the study's."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    plan: Plan
    status: Status
    bound: float
    """On what is optimised: the mean net cost, the greatest regret, or a script's objective."""
    gap: float
    headroom: Floats  # future
    """The greatest multiple of the unscaled demand that the design serves in full, or NaN."""
    least_extra_cost: Floats  # site
    """No plan that opens the site beats this one's objective plus this. Infinite: none can."""
    own_designs: list[Design] = field(default_factory=list)
    """Each future's own best design; empty in a study without futures."""
    best_costs: Floats = field(default_factory=lambda: np.zeros(0))  # future
    best_bounds: Floats = field(default_factory=lambda: np.zeros(0))  # future
    front: list[FrontPoint] = field(default_factory=list)
    """From the cheapest to the cleanest."""
    alternatives: list[Plan] = field(default_factory=list)
    """Further plans near the best. The search itself warns where it has found too few."""
    script: Scripted | None = None

    @property
    def script_objective(self) -> float | None:
        return self.script.objective if self.script else None
