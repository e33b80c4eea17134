"""A network study as arrays, and the shapes of its answer.

Axes are named F for feedstocks, I for supply points, D for depots, J for sites, O for plant
options and M for markets. Any of D, O and M may be empty. Costs are a year, and an infinite cost
means that there is no route.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats, Ints


def flagged(ids: list[str], flags: Flags) -> str:
    """The first few ids whose flag is set, for a message."""
    return listing(ids[i] for i in np.flatnonzero(flags))


@dataclass(frozen=True)
class Places:
    """Sites or depots."""

    ids: list[str]
    fixed_cost: Floats
    max_intake_t: Floats
    forced: Flags
    allowed: Flags
    max_open: int | None


@dataclass(frozen=True)
class Options:
    """The plants that may be built: each is one size of one technology."""

    names: list[tuple[str, str]]
    technology: Ints
    capacity_mw: Floats
    min_mw: Floats
    efficiency: Floats
    capital_cost: Floats
    operating_cost: Floats
    cost_per_mwh: Floats
    accepts: Flags  # O, F

    def __len__(self) -> int:
        return len(self.names)

    def by_technology(self) -> list[Ints]:
        return [np.flatnonzero(self.technology == one) for one in np.unique(self.technology)]

    @property
    def most_mw_at_a_site(self) -> float:
        return float(sum(self.capacity_mw[sizes].max() for sizes in self.by_technology()))


@dataclass(frozen=True)
class Design:
    """What is open and built; or, as a scope for the search, what may be."""

    sites: Flags  # J
    plants: Flags  # J, O
    depots: Flags  # D

    def __or__(self, other: Self) -> "Design":
        return Design(
            self.sites | other.sites, self.plants | other.plants, self.depots | other.depots
        )

    def __and__(self, other: Self) -> "Design":
        return Design(
            self.sites & other.sites, self.plants & other.plants, self.depots & other.depots
        )

    @property
    def key(self) -> bytes:
        return self.sites.tobytes() + self.plants.tobytes() + self.depots.tobytes()


@dataclass(frozen=True)
class Network:
    """Everything that a plan's cost depends on, in one future."""

    feedstocks: list[str]
    mwh_per_t: Floats  # F
    supply_ids: list[str]
    tonnes: Floats  # F, I
    price_per_t: Floats  # F, I
    collect_share: float

    sites: Places
    haul_per_t: Floats  # F, I, J
    options: Options
    hours: float

    market_ids: list[str]
    min_mw: Floats
    max_mw: Floats
    shortfall_per_mw: Floats  # infinite where demand must be met
    line_per_mw: Floats  # J, M

    depots: Places
    inbound_per_t: Floats  # F, I, D
    treatment_per_t: Floats  # D
    onward_per_t: Floats  # F, D, J; for a tonne that leaves
    mass_share: float = 1.0
    energy_share: float = 1.0
    depots_required: bool = False

    future: str | None = None

    @property
    def collect_t(self) -> float:
        return self.collect_share * float(self.tonnes.sum())

    @property
    def firm_mw(self) -> float:
        """The demand that must be met."""
        return float(self.min_mw[np.isinf(self.shortfall_per_mw)].sum())

    @property
    def useful_mw(self) -> Floats:
        """The most that each market gets in some least-cost plan.

        Nothing pays for power, so only a minimum load or a duty to collect leads to a surplus.
        """
        return self.max_mw if self.collect_share or self.options.min_mw.any() else self.min_mw

    @property
    def energy_shares(self) -> tuple[float, float]:
        """The least and the greatest share of a supply's heat that can arrive at a site."""
        shares = [self.energy_share] if self.depots_required else [1.0, self.energy_share]
        return min(shares), max(shares)

    @property
    def needed_capacity(self) -> float:
        """What the open sites must have in all: MW of plant, or with no plants, t of intake."""
        if not self.options:
            return self.collect_t * self.mass_share
        poorest = self.mwh_per_t.min() * self.energy_shares[0] * self.options.efficiency.min()
        return max(self.firm_mw, self.collect_t * float(poorest) / self.hours)

    @property
    def needed_t(self) -> float:
        """The least that any plan collects."""
        if not self.options:
            return self.collect_t
        richest = self.mwh_per_t.max() * self.energy_shares[1] * self.options.efficiency.max()
        return max(self.collect_t, self.firm_mw * self.hours / float(richest))

    @property
    def most_site_mw(self) -> Floats:
        """The most that each site can make, by its plants and its limit on intake."""
        richest = self.mwh_per_t.max() * max(self.energy_share / self.mass_share, 1)
        from_intake = self.sites.max_intake_t * richest * self.options.efficiency.max() / self.hours
        return np.asarray(np.minimum(from_intake, self.options.most_mw_at_a_site))

    def dearest_cost(self) -> float:
        """No plan costs more, so a bound above this proves that there is none."""

        def most(costs: Floats) -> float:
            return float(costs.max(where=np.isfinite(costs), initial=0))

        options = self.options
        legs = self.haul_per_t, self.inbound_per_t, self.treatment_per_t, self.onward_per_t
        per_mw = most(self.line_per_mw) + most(options.cost_per_mwh) * self.hours
        per_site = (
            options.capital_cost + options.operating_cost + options.capacity_mw * per_mw
        ).sum()
        return float(
            self.tonnes.sum() * (most(self.price_per_t) + sum(map(most, legs)))
            + (self.sites.fixed_cost + per_site).sum()
            + self.depots.fixed_cost.sum()
            + self.min_mw.sum() * most(self.shortfall_per_mw)
        )

    def everything(self) -> Design:
        """The scope that leaves out nothing that the study allows."""
        sites = self.sites.allowed
        return Design(sites, np.outer(sites, np.ones(len(self.options), bool)), self.depots.allowed)

    def scaled(
        self, future: str | None, demand_scale: float, supply_scale: float, price_scale: float
    ) -> Self:
        max_mw = np.multiply(
            self.max_mw, demand_scale, out=self.max_mw.copy(), where=np.isfinite(self.max_mw)
        )
        return replace(
            self,
            min_mw=self.min_mw * demand_scale,
            max_mw=max_mw,
            tonnes=self.tonnes * supply_scale,
            price_per_t=self.price_per_t * price_scale,
            future=future,
        )


@dataclass(frozen=True)
class Flows:
    """Tonnes on the arcs of one leg."""

    feedstock: Ints
    origin: Ints
    destination: Ints
    tonnes: Floats

    def intake(self, places: int) -> Floats:
        return np.bincount(self.destination, self.tonnes, places).astype(float)


@dataclass(frozen=True)
class Prices:
    """Marginal costs with the design held fixed."""

    supply_per_t: Floats  # F, I: of one more tonne on offer
    collect_per_t: float  # of one more tonne that must be collected
    fuel_per_t: Floats  # F, J: of one more tonne burnt
    intake_per_t: Floats  # J: of one more tonne of intake capacity
    depot_stock_per_t: Floats  # F, D: of one more tonne that leaves
    depot_intake_per_t: Floats  # D
    site_per_mw: Floats  # J
    market_per_mw: Floats  # M


@dataclass(frozen=True)
class Operation:
    """How a design runs in one future."""

    cost: float
    direct: Flows
    inbound: Flows
    onward: Flows
    fuel_mw: Floats  # J, O, F
    output_mw: Floats  # J, O
    delivery_mw: Floats  # J, M
    shortfall_mw: Floats  # M
    prices: Prices


@dataclass(frozen=True)
class Goal:
    """What is minimised: the mean cost over the futures, or their greatest regret."""

    weights: Floats
    best_costs: Floats | None = None

    def of(self, costs: Floats) -> Floats:
        """The goal's value. The first axis of `costs` is the future; bounds serve as well."""
        by_future = np.moveaxis(np.asarray(costs), 0, -1)
        if self.best_costs is not None:
            return np.asarray((by_future - self.best_costs).max(axis=-1))
        counted = self.weights > 0
        return np.asarray(by_future[..., counted] @ self.weights[counted])


ONE_FUTURE = Goal(np.ones(1))
