"""Improves a plan by moving each site and depot to where its present flows would cost least."""

from collections.abc import Sequence

import numpy as np

from geoplan.network.problem import Design, Flows, Network, Operation, Places
from gisdata.geodesy import Flags, Floats, Ints


def relocate(futures: Sequence[Network], design: Design, operations: Sequence[Operation]) -> Design:
    """The design after the moves. Flows can then adapt, which lowers the cost again."""
    network, runs = futures[0], list(zip(futures, operations, strict=True))
    sites, depots = len(design.sites), len(design.depots)

    depot_cost = {}
    for d in np.flatnonzero(design.depots).tolist():
        depot_cost[d] = sum(
            _arriving(run.inbound, d, future.inbound_per_t)
            + _leaving(run.onward, d, future.onward_per_t)
            + run.inbound.intake(depots)[d] * future.treatment_per_t
            for future, run in runs
        ) / len(runs)
    intake_t = np.max([run.inbound.intake(depots) for run in operations], axis=0)
    depot_at = _moves(network.depots, design.depots, depot_cost, intake_t)

    site_cost = {}
    for j in np.flatnonzero(design.sites).tolist():
        site_cost[j] = sum(
            _arriving(run.direct, j, future.haul_per_t)
            + _arriving(run.onward, j, future.onward_per_t, depot_at)
            + future.line_per_mw[:, run.delivery_mw[j] > 0]
            @ run.delivery_mw[j, run.delivery_mw[j] > 0]
            for future, run in runs
        ) / len(runs)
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
    return flows.tonnes[own] @ cost[flows.feedstock[own], origin]


def _leaving(flows: Flows, place: int, cost: Floats) -> Floats:
    own = flows.origin == place
    return flows.tonnes[own] @ cost[flows.feedstock[own], :, flows.destination[own]]


def _moves(places: Places, opened: Flags, costs: dict[int, Floats], intake_t: Floats) -> Ints:
    """Where each place ends up."""
    at, free = np.arange(len(opened)), places.allowed & ~opened
    for place, running in costs.items():
        cost = running + places.fixed_cost
        offers = np.where(free & (places.max_intake_t >= intake_t[place] - 1e-7), cost, np.inf)
        target = int(offers.argmin())
        if not places.forced[place] and offers[target] < cost[place] * (1 - 1e-9):
            at[place], free[target], free[place] = target, False, True
    return at
