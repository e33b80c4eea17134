"""What the parcels offer a plant at any place, nearest first, and at what cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from geoplan.domain.haulage import haul_cost_per_t
from geoplan.trigen.schema.study import RingTransport, TrigenStudy
from gisdata.geodesy import Floats, Ints

RoadTable = Callable[[Floats], tuple[Floats, Floats]]
"""From places to the kilometres and hours by road: a row for each place, a column each parcel."""

# Pairs of place and parcel worked at once. Few for rings, to stay in the processor's cache;
# many for roads, where each search has a set-up cost.
_RING_PAIRS, _ROAD_PAIRS = 100_000, 4_000_000
# Steps in a curve by road: fewest when many places are compared, most for the last few.
_FEWEST_STEPS, _MOST_STEPS, _STEPS_IN_ALL = 24, 400, 20_000


@dataclass(frozen=True)
class Curves:
    """Supply curves, indexed by place, feedstock and step. A step is a ring, or some parcels."""

    start_t: Floats
    """The tonnes in all nearer steps."""
    tonnes: Floats
    cost_per_t: Floats
    """Purchase and haulage."""

    def __getitem__(self, places: Ints) -> "Curves":
        return Curves(self.start_t[places], self.tonnes[places], self.cost_per_t[places])

    @property
    def available_t(self) -> Floats:
        return self.start_t[..., -1] + self.tonnes[..., -1]

    def cost(self, tonnes: Floats) -> Floats:
        """What each place pays for each feedstock of its row of tonnes."""
        taken = tonnes[..., None] - self.start_t
        np.minimum(np.maximum(taken, 0, out=taken), self.tonnes, out=taken)
        return np.asarray(np.einsum("pfs,pfs->pf", taken, self.cost_per_t))


@dataclass(frozen=True)
class Hauls:
    """The trip from each parcel to one place. It is infinite where the parcel is out of reach."""

    straight_km: Floats
    ring: Ints
    """From 0; one past the last ring for a parcel beyond them all."""
    km: Floats
    hours: Floats | None


def ring_edges_km(transport: RingTransport) -> Floats:
    return np.append(np.arange(transport.rings) * transport.ring_km, transport.radius_km)


def ring_hauls_km(transport: RingTransport) -> Floats:
    """The circle that halves each ring's area, lengthened for bends; then infinity, for beyond."""
    squares = ring_edges_km(transport) ** 2
    return np.append(np.sqrt((squares[:-1] + squares[1:]) / 2) * transport.tortuosity, np.inf)


def haul_costs(study: TrigenStudy, km: Floats, hours: Floats | None) -> Floats:
    """The cost of a tonne on each trip (9, 10), with a column for each feedstock."""
    densities = [crop.density_t_per_m3 for crop in study.feedstocks.values()]
    return np.column_stack([haul_cost_per_t(study.transport, km, hours, d) for d in densities])


@dataclass(frozen=True)
class Catchment:
    """The parcels that a plant might reach. Arrays have a row for each."""

    study: TrigenStudy
    points: Floats
    tonnes: Floats
    price_per_t: Floats
    by_road: RoadTable | None

    @cached_property
    def _growers(self) -> list[Ints]:
        """The parcels that have each feedstock."""
        return [np.flatnonzero(column) for column in self.tonnes.T]

    @cached_property
    def _has_one_price(self) -> list[bool]:
        return [len(set(self.price_per_t[own, i])) == 1 for i, own in enumerate(self._growers)]

    def _ring(self, straight_km: Floats) -> Ints:
        transport = self.study.transport
        ring = np.minimum((straight_km / transport.ring_km).astype(np.intp), transport.rings - 1)
        ring += straight_km > transport.radius_km
        return ring

    def curves(self, places: Floats, most_t: Floats) -> Curves:
        """`most_t` is all that a plant could burn of each feedstock. Curves are true up to it."""
        pairs = _ROAD_PAIRS if self.by_road else _RING_PAIRS
        block = max(1, pairs // max(1, len(self.points)))
        steps = int(np.clip(_STEPS_IN_ALL // len(places), _FEWEST_STEPS, _MOST_STEPS))
        parts = [
            self._road_steps(some, most_t, steps) if self.by_road else self._ring_steps(some)
            for some in np.split(places, range(block, len(places), block))
        ]
        tonnes, cost = (np.concatenate(part) for part in zip(*parts, strict=True))
        cost_per_t = np.divide(cost, tonnes, out=np.zeros_like(cost), where=tonnes > 0)
        return Curves(np.cumsum(tonnes, axis=2) - tonnes, tonnes, cost_per_t)

    def _ring_steps(self, places: Floats) -> tuple[Floats, Floats]:
        """The tonnes in each ring, and what they cost in all."""
        haul = self._ring_costs
        shape = len(places), len(haul)
        tonnes, cost = np.zeros((2, len(places), len(self._growers), len(haul)))
        first = np.arange(len(places))[:, None] * len(haul)
        for i, own in enumerate(self._growers):
            cell = (self._ring(cdist(places, self.points[own])) + first).ravel()
            weights = np.tile(self.tonnes[own, i], len(places))
            tonnes[:, i] = np.bincount(cell, weights, np.prod(shape)).reshape(shape)
            if self._has_one_price[i]:
                cost[:, i] = tonnes[:, i] * self.price_per_t[own[0], i]
            else:
                weights *= np.tile(self.price_per_t[own, i], len(places))
                cost[:, i] = np.bincount(cell, weights, np.prod(shape)).reshape(shape)
        tonnes *= np.isfinite(haul.T)
        cost += tonnes * np.where(np.isfinite(haul), haul, 0).T
        return tonnes[..., :-1], cost[..., :-1]

    @cached_property
    def _ring_costs(self) -> Floats:
        return haul_costs(self.study, ring_hauls_km(self.study.transport), None)

    def _road_steps(self, places: Floats, most_t: Floats, steps: int) -> tuple[Floats, Floats]:
        """A step for each parcel; where very many are needed, for each run of them."""
        all_km, all_hours = self._road_trips(places)
        tonnes, cost = np.zeros((2, len(places), len(self._growers), steps))
        for i, crop in enumerate(self.study.feedstocks.values()):
            if not len(own := self._growers[i]):
                continue
            parcel = own[np.argsort(all_km[:, own], axis=1, kind="stable")]
            km, hours = (np.take_along_axis(trips, parcel, 1) for trips in (all_km, all_hours))
            haul = haul_cost_per_t(self.study.transport, km, hours, crop.density_t_per_m3)
            offered = np.where(np.isfinite(haul), self.tonnes[parcel, i], 0)
            paid = offered * (np.where(offered > 0, haul, 0) + self.price_per_t[parcel, i])
            needed = 1 + (offered.cumsum(axis=1)[:, :-1] < most_t[i]).sum(axis=1, keepdims=True)
            last = (needed * np.arange(1, steps + 1) - 1) // steps
            for curve, amounts in ((tonnes, offered), (cost, paid)):
                curve[:, i] = np.diff(
                    np.take_along_axis(amounts.cumsum(axis=1), last, 1), prepend=0
                )
        return tonnes, cost

    def _road_trips(self, places: Floats) -> tuple[Floats, Floats]:
        assert self.by_road is not None
        km, hours = self.by_road(places)
        beyond = cdist(places, self.points) > self.study.transport.radius_km
        return np.where(beyond, np.inf, km), hours

    def hauls(self, place: Floats) -> Hauls:
        straight_km = cdist(place[None], self.points)[0]
        ring = self._ring(straight_km)
        if self.by_road is None:
            return Hauls(straight_km, ring, ring_hauls_km(self.study.transport)[ring], None)
        km, hours = self._road_trips(place[None])
        return Hauls(straight_km, ring, km[0], hours[0])

    def in_reach_t(self, hauls: Hauls) -> Floats:
        return np.where(np.isfinite(haul_costs(self.study, hauls.km, hauls.hours)), self.tonnes, 0)

    def collect(self, hauls: Hauls, wanted_t: Floats) -> Floats:
        """The tonnes taken from each parcel, nearest first.

        Where prices differ, each parcel of the last ring gives the same share, which keeps the
        ring's mean price that the search worked with.
        """
        offered = self.in_reach_t(hauls)
        taken = np.zeros_like(offered)
        for i, wanted in enumerate(wanted_t):
            by_haul = self.by_road or not self._has_one_price[i]
            _, rank = np.unique(hauls.km if by_haul else hauls.straight_km, return_inverse=True)
            each = np.bincount(rank, offered[:, i])
            gives = np.clip(wanted - (each.cumsum() - each), 0, each)
            share = np.divide(gives, each, out=np.zeros(len(each)), where=each > 0)
            taken[:, i] = offered[:, i] * share[rank]
        return taken
