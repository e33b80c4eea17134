"""What the search hands to the results: a design, how it runs, and what is proven of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from geoplan.core.result import Status
from geoplan.network.problem import Places, Problem
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Design:
    """What is open or stands in each phase, existing plants and their sites among them.

    As the scope of a search, it is what may be.
    """

    sites: Flags  # phase, site
    plants: Flags  # phase, plant
    depots: Flags  # phase, depot

    @classmethod
    def everything(cls, problem: Problem) -> Self:
        """The scope that leaves out nothing that the study allows."""
        sites = _by_phase(problem, problem.sites, problem.sites.allowed)
        depots = _by_phase(problem, problem.depots, problem.depots.allowed)
        return cls(sites, sites[:, problem.plants.site], depots)

    @classmethod
    def given(cls, problem: Problem) -> Self:
        """What every design has: the existing plants, and the places that are forced open."""
        sites = _by_phase(problem, problem.sites, problem.sites.forced)
        depots = _by_phase(problem, problem.depots, problem.depots.forced)
        return cls(sites, sites[:, problem.plants.site] & problem.plants.existing, depots)

    def __or__(self, other: "Design") -> "Design":
        return Design(*(a | b for a, b in zip(self.parts, other.parts, strict=True)))

    def __and__(self, other: "Design") -> "Design":
        return Design(*(a & b for a, b in zip(self.parts, other.parts, strict=True)))

    @property
    def parts(self) -> tuple[Flags, Flags, Flags]:
        return self.sites, self.plants, self.depots

    @cached_property
    def key(self) -> bytes:
        return b"".join(np.packbits(part).tobytes() for part in self.parts)


def _by_phase(problem: Problem, places: Places, candidates: Flags) -> Flags:
    phase = np.arange(len(problem.periods.phase_weight))[:, None]
    return np.where(places.existing, phase < places.stands_until, candidates)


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
    - `burnt` (`plant`, `fuel`): tonnes of `Problem.fuels` used within the season;
    - `delivered` (`site`, `market`) and `shortfall` (`market`): the season's mean rate;
    - `supply_stock` (`supply`, `feedstock`), `depot_stock` (`depot`, `feedstock`) and `site_stock`
      (`site`, `fuel`): tonnes at the season's close.

    `prices` are marginal, with the design fixed, in the money of their own future and phase. They
    are NaN where a script's integer variables leave none. They have the same three axes, and:

    - `supply` (`supply`, `feedstock`): the saving from one more tonne on offer in that season,
      beyond its purchase price, with what it adds to the duty to collect;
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
class Decision:
    plan: Plan
    status: Status
    bound: float
    """On the mean net cost, or on the greatest regret where that is the goal."""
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
