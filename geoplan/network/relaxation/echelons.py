"""One-step location problems whose optima together never exceed the network's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoplan.network.problem import Network, Places
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Echelon:
    """Places that draw on K lots: a lot is one feedstock at one supply point."""

    places: Places
    cost_per_t: Floats  # J, K
    tonnes: Floats  # K
    collect_t: float
    needed: float
    """Capacity that the open places have in all: MW where they make power, else tonnes."""
    power: Network | None = None
    """The plants and the markets, where the places make power."""


def site_echelon(network: Network, needed: float, stop: Callable[[], object]) -> Echelon | None:
    """Supply to sites, each tonne by its cheapest way. None if stopped."""
    depots, cost = network.depots, network.haul_per_t
    if depots.ids:
        usable, kept_share = depots.allowed, 1 - _depots_share(network)
        handling = network.treatment_per_t
        if not network.depots_required:  # no echelon of their own pays for them
            room = np.minimum(depots.max_intake_t, network.tonnes.sum())
            handling = handling + depots.fixed_cost / np.maximum(room, 1e-9)
        ways: list[Floats] = []
        for f, (inbound, onward) in enumerate(
            zip(network.inbound_per_t, network.onward_per_t, strict=True)
        ):
            if f and network.inbound_per_t.strides[0] == network.onward_per_t.strides[0] == 0:
                ways.append(ways[0])  # one tariff serves all feedstocks
                continue
            first = _scale(inbound[:, usable], kept_share) + handling[usable]
            way = _cheapest_via(first, network.mass_share * onward[usable], stop)
            if way is None:
                return None
            ways.append(way)
        cost = np.minimum(cost, ways)
    places = replace(network.sites, max_intake_t=network.sites.max_intake_t / network.mass_share)
    return Echelon(
        places,
        _by_place(cost + network.price_per_t[:, :, None]),
        network.tonnes.ravel(),
        network.collect_t,
        needed if network.options else needed / network.mass_share,
        network if network.options else None,
    )


def depot_echelon(network: Network, needed_t: float) -> Echelon:
    """Supply to required depots, at the share of that haul which `site_echelon` leaves out."""
    cost = _scale(network.inbound_per_t, _depots_share(network))
    return Echelon(
        network.depots, _by_place(cost), network.tonnes.ravel(), network.needed_t, needed_t
    )


def depot_choice(network: Network, sites: Flags, taken_t: Floats, needed_t: float) -> Echelon:
    """The choice of depots, given the sites and the tonnes taken from each lot. Not a bound.

    One more place, the last, stands for going direct.
    """
    depots = network.depots
    onward = network.onward_per_t[:, :, sites].min(axis=2, initial=np.inf) * network.mass_share
    via = network.inbound_per_t + (network.treatment_per_t + onward)[:, None, :]
    direct = network.haul_per_t[:, :, sites].min(axis=2, keepdims=True, initial=np.inf)
    cost = _by_place(np.concatenate([via, direct], axis=2))
    places = Places(
        [*depots.ids, "direct"],
        np.append(depots.fixed_cost, 0),
        np.append(depots.max_intake_t, 0 if network.depots_required else np.inf),
        np.append(depots.forced, True),
        np.append(depots.allowed, True),
        None if depots.max_open is None else depots.max_open + 1,
    )
    tonnes = np.where(np.isfinite(cost).any(axis=0), np.minimum(taken_t, network.tonnes.ravel()), 0)
    total = float(tonnes.sum())
    return Echelon(places, cost, tonnes, total, max(total, needed_t))


def _depots_share(network: Network) -> float:
    """The share of the inbound haul's cost that is charged to the choice of depots.

    Any share gives a true bound. This one leaves the sites a single tariff from end to end, so
    that a depot at every supply point gains them nothing.
    """
    if not network.depots_required:
        return 0.0
    inbound, onward = _spread(network.inbound_per_t[0]), _spread(network.onward_per_t[0])
    share = 1 - network.mass_share * onward / inbound if inbound else 0.0
    return share if share > 0.01 else 0.0


def _spread(cost: Floats) -> float:
    finite = cost[np.isfinite(cost)]
    return float(finite.mean() - finite.min()) if finite.size else 0.0


def _scale(cost: Floats, factor: float) -> Floats:
    return np.multiply(cost, factor, out=np.array(cost), where=np.isfinite(cost))


def _by_place(cost: Floats) -> Floats:
    feedstocks, points, places = cost.shape
    return np.ascontiguousarray(cost.reshape(feedstocks * points, places).T)


def _cheapest_via(first: Floats, second: Floats, stop: Callable[[], object]) -> Floats | None:
    """For each row of `first` and column of `second`, the least sum over the middle axis.

    That is billions of sums for a few thousand places. They are made in 16 bits, rounded down,
    on blocks that stay in the processor's cache.
    """
    base = np.nan_to_num(first.min(axis=1, keepdims=True, initial=np.inf), posinf=0)
    legs, no_route = (first - base, second), 2**15 - 1
    step = sum(leg.max(where=np.isfinite(leg), initial=0) for leg in legs) / (no_route - 2) or 1.0
    near, far = (np.minimum(leg / step, no_route).astype(np.uint16, order="C") for leg in legs)
    best = np.full((len(near), far.shape[1]), no_route, np.uint16)
    rows = max(1, 150_000 // max(far.shape[1], 1))
    for top in range(0, len(near), rows):
        if stop():
            return None
        block, starts = best[top : top + rows], near[top : top + rows]
        total = np.empty_like(block)
        for middle in np.flatnonzero((starts < no_route).any(axis=0)):
            np.minimum(block, np.add(starts[:, middle, None], far[middle], out=total), out=block)
    return np.where(best < no_route, base + best * step, np.inf)
