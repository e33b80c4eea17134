"""Improves a plan by moving each site and depot to where its present flows would cost least."""

from collections.abc import Callable, Sequence

import numpy as np

from geoplan.network.problem import Design, Flows, Network, Operation, Places
from gisdata.geodesy import Flags, Floats, Ints


def relocate(futures: Sequence[Network], design: Design, operations: Sequence[Operation]) -> Design:
    """The design after the moves. Flows can then adapt, which lowers the cost again."""
    network, runs = futures[0], list(zip(futures, operations, strict=True))
    sites, depots = len(design.sites), len(design.depots)

    def depot_cost(d: int) -> list[Floats]:
        return [
            _arriving(run.inbound, d, future.inbound_per_t)
            + _leaving(run.onward, d, future.onward_per_t)
            + run.inbound.intake(depots)[d] * future.treatment_per_t
            for future, run in runs
        ]

    intakes = [run.inbound.intake(depots) for run in operations]
    depot_at = _moves(network.depots, design.depots, depot_cost, np.max(intakes, axis=0))

    def site_cost(j: int) -> list[Floats]:
        return [
            _arriving(run.direct, j, future.haul_per_t)
            + _arriving(run.onward, j, future.onward_per_t, depot_at)
            + _sending(run.delivery_mw[j], future.line_per_mw)
            for future, run in runs
        ]

    intakes = [run.direct.intake(sites) + run.onward.intake(sites) for run in operations]
    site_at = _moves(network.sites, design.sites, site_cost, np.max(intakes, axis=0))

    moved = Design(*(np.zeros_like(part) for part in (design.sites, design.plants, design.depots)))
    moved.sites[site_at[design.sites]] = True
    moved.plants[site_at[design.sites]] = design.plants[design.sites]
    moved.depots[depot_at[design.depots]] = True
    return moved


def _arriving(flows: Flows, place: int, cost: Floats, origin_at: Ints | None = None) -> Floats:
    """The cost of this place's inflows, were it at each of the candidates."""
    own = flows.destination == place
    origin = flows.origin[own] if origin_at is None else origin_at[flows.origin[own]]
    return np.asarray(flows.tonnes[own] @ cost[flows.feedstock[own], origin])


def _leaving(flows: Flows, place: int, cost: Floats) -> Floats:
    own = flows.origin == place
    return np.asarray(flows.tonnes[own] @ cost[flows.feedstock[own], :, flows.destination[own]])


def _sending(mw: Floats, line_per_mw: Floats) -> Floats:
    return np.asarray(line_per_mw[:, mw > 0] @ mw[mw > 0])


def _moves(
    places: Places, opened: Flags, costs: Callable[[int], list[Floats]], intake_t: Floats
) -> Ints:
    """Where each place ends up. `costs` gives, by future, those of its flows at each candidate."""
    at, free = np.arange(len(opened)), places.allowed & ~opened
    for place in np.flatnonzero(opened).tolist():
        cost = np.mean(costs(place), axis=0) + places.fixed_cost
        offers = np.where(free & (places.max_intake_t >= intake_t[place] - 1e-7), cost, np.inf)
        target = int(offers.argmin())
        if not places.forced[place] and offers[target] < cost[place] * (1 - 1e-9):
            at[place], free[target], free[place] = target, False, True
    return at
