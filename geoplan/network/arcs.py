"""Which arcs a model holds, and which of them are tied to their destination being open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoplan.network.problem import Design, Network
from gisdata.geodesy import Flags, Floats, Ints

MOST_ARCS = 1_000_000
"""A larger model would take several GB, and HiGHS would not finish it."""


@dataclass(frozen=True)
class Arcs:
    """Flags over the arcs of each leg. The D and J axes hold only the places in scope."""

    direct: Flags  # F, I, J
    inbound: Flags  # F, I, D
    onward: Flags  # F, D, J
    lines: Flags  # J, M

    def __len__(self) -> int:
        return sum(int(leg.sum()) for leg in (self.direct, self.inbound, self.onward, self.lines))


def count_arcs(futures: Sequence[Network], scope: Design) -> int:
    """The number of arcs in scope, about. It builds nothing as large as they are."""
    network = futures[0]

    def routes(cost: Floats, ends: Flags) -> Ints:
        return np.asarray(np.isfinite(cost)[:, ends].sum(axis=1))

    from_supply = routes(network.haul_per_t[0], scope.sites) + routes(
        network.inbound_per_t[0], scope.depots
    )
    onward = routes(network.onward_per_t[0], scope.sites)[scope.depots].sum() * len(
        network.feedstocks
    )
    lines = routes(network.line_per_mw.T, scope.sites).sum()
    return len(futures) * int((network.tonnes > 0).sum(axis=0) @ from_supply + onward + lines)


def all_arcs(network: Network, scope: Design) -> Arcs:
    on_offer = (network.tonnes > 0)[:, :, None]
    return Arcs(
        np.isfinite(network.haul_per_t[:, :, scope.sites]) & on_offer,
        np.isfinite(network.inbound_per_t[:, :, scope.depots]) & on_offer,
        np.isfinite(network.onward_per_t[:, scope.depots][:, :, scope.sites]),
        np.isfinite(network.line_per_mw[scope.sites]),
    )


def near_arcs(network: Network, scope: Design, typical: Design, depth: float) -> Arcs:
    """The arcs that a plan with about as many open places as `typical` is likely to use.

    A place keeps its cheapest supply up to `depth` times its fair share, and supply that must be
    collected keeps enough places that `depth` of them will be open.
    """
    arcs = all_arcs(network, scope)
    direct = _near_supply(
        network, network.haul_per_t[:, :, scope.sites], int(typical.sites.sum()), depth
    )
    inbound = _near_supply(
        network, network.inbound_per_t[:, :, scope.depots], int(typical.depots.sum()), depth
    )
    return replace(arcs, direct=arcs.direct & direct, inbound=arcs.inbound & inbound)


def near_lines(network: Network, scope: Design, typical: Design, depth: float) -> Flags:
    """For each market, the lines from enough sites that `depth` of them will be open."""
    cost = network.line_per_mw[scope.sites].T
    return _cheapest(cost, depth * cost.shape[1] / max(int(typical.sites.sum()), 1)).T


def _near_supply(network: Network, haul: Floats, opened: int, depth: float) -> Flags:
    feedstocks, points, places = haul.shape
    cost = (haul + network.price_per_t[:, :, None]).reshape(feedstocks * points, places)
    near = np.zeros(cost.shape, bool)
    if network.collect_share:
        near = _cheapest(cost, depth * places / max(opened, 1))
    if network.options and places:
        heat = np.repeat(network.mwh_per_t, points)
        order = np.argsort(cost / heat[:, None], axis=0)
        offered = (network.tonnes.ravel() * heat)[order]
        wanted = network.min_mw.sum() * network.hours / network.options.efficiency.max()
        filling = np.zeros(cost.shape, bool)
        before = offered.cumsum(axis=0) - offered
        np.put_along_axis(filling, order, before <= depth * wanted / max(opened, 1), axis=0)
        near |= filling
    return near.reshape(haul.shape)


def _cheapest(cost: Floats, count: float) -> Flags:
    """In each row, the `count` least."""
    keep = math.ceil(count)
    if keep >= cost.shape[1]:
        return np.ones(cost.shape, bool)
    near = np.zeros(cost.shape, bool)
    np.put_along_axis(near, np.argpartition(cost, keep, axis=1)[:, :keep], True, axis=1)
    return near
