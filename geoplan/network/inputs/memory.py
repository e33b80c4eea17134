"""Refuses a study that would not fit in memory, before its distances are found."""

import math
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from geoplan.domain.periods import named_seasons
from geoplan.network.inputs import modes, tariffs
from geoplan.network.problem import LegName
from geoplan.network.schema import NetworkStudy
from gisdata.errors import InputError, Problem
from gisdata.layers import Layer
from gisdata.limits import check_matrix_size
from gisdata.roads.snapping import in_space

_BYTES_A_PAIR = 40
_BYTES_A_TARIFF = 8
"""For each pair, and each further tariff or limit between the same places."""
_BYTES_WITH_MODES = 30
"""For each pair: its terminals, and its own tables of kilometres, hours and emissions."""
_BYTES_AN_ARC = 30
"""For each pair that has a route, and each good."""
_BYTES_A_CHOICE = 2_000
"""The same in each period, where a link needs a contract or a connection."""
_ALWAYS_FITS = 100e6
_SAMPLE = 500


def check_memory(study: NetworkStudy, layers: dict[str, Layer]) -> None:
    needs: dict[tuple[str, str], float] = {}
    tables = set()
    for leg, good in tariffs.study_legs(study):
        start, end = ends = tariffs.end_layers(study, leg, good)
        origins, destinations = layers[start], layers[end]
        check_matrix_size(len(origins), len(destinations), f"{start} to {end}")
        max_km, by_modes = _max_km(study, leg, good), modes.usable_modes(study, leg, good)
        price = tariffs.unit_price(study, leg, good)
        each = 0.0 if ends in needs else _BYTES_A_PAIR
        if (ends, max_km, price, by_modes) not in tables:
            each += _BYTES_A_TARIFF * (ends in needs) + _BYTES_WITH_MODES * bool(by_modes)
            tables.add((ends, max_km, price, by_modes))
        # A table or a network of the leg's own may give few of its pairs a route.
        by_choice = _BYTES_A_CHOICE * _periods(study) * _needs_a_choice(study, leg, good)
        if (by_choice or leg != "delivery") and not modes.own_distances(study, leg, good):
            terminals = [layers[f"modes.{[*study.modes][mode]}.terminals"] for mode in by_modes]
            routed = _routed_share(study, origins, destinations, terminals, max_km)
            each += (_BYTES_AN_ARC + by_choice) * routed
        needs[ends] = needs.get(ends, 0) + len(origins) * len(destinations) * each
    needed = sum(needs.values())
    if needed <= _ALWAYS_FITS or needed <= (allowed := allowed_bytes()):
        return
    start, end = max(needs, key=needs.__getitem__)
    fault = (
        f"the study needs about {needed / 1e9:,.1f} GB of memory, and this process may have "
        f"{max(allowed, 0) / 1e9:,.1f} GB. Most is for the pairs of {len(layers[start]):,} by "
        f"{len(layers[end]):,} places"
    )
    remedy = (
        "Merge supply points with supply.cell_km, use fewer candidates (a filter, or a wider "
        "grid_km), shorten transport.max_km, or split the study by region"
    )
    raise InputError(Problem(f"{start} to {end}", fault, remedy))


def _periods(study: NetworkStudy) -> int:
    return math.prod(
        len(axis) or 1 for axis in (study.futures, study.phases, named_seasons(study.seasons))
    )


def _needs_a_choice(study: NetworkStudy, leg: LegName, good: int) -> bool:
    if leg in ("transfer", "delivery"):
        ways = [study.transmission, *(product.transport for product in study.products.values())]
        return ways[good].needs_connections
    return leg != "onward" and study.supply.max_buyers is not None


def allowed_bytes() -> float:
    """The least of the machine's memory, its container's, and what `ulimit -v` leaves."""
    import psutil

    limits = [float(psutil.virtual_memory().total + psutil.swap_memory().total)]
    with suppress(OSError, ValueError):  # no container, or "max"
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    if sys.platform == "linux":
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(most - process.memory_info().vms)
    return min(limits)


def _max_km(study: NetworkStudy, leg: LegName, good: int) -> float | None:
    if leg in tariffs.FEEDSTOCK_LEGS:
        return tariffs.feedstock_transport(study, leg, good).max_km
    return tariffs.product_transport(study, good).max_km


def _routed_share(
    study: NetworkStudy, origins: Layer, destinations: Layer, terminals: list[Layer],
    max_km: float | None,
) -> float:  # fmt: skip
    """The share of pairs within reach, from a sample. Roads wind about as much as is assumed."""
    if max_km is None or origins.points is None or destinations.points is None:
        return 1.0
    reach_km = max_km / study.transport.tortuosity
    starts, ends = (
        in_space(p[:: math.ceil(len(p) / _SAMPLE)]) for p in (origins.points, destinations.points)
    )
    routed = cdist(starts, ends) <= reach_km
    for points in (layer.points for layer in terminals if layer.points is not None):
        near = (
            cdist(places, in_space(points)).min(axis=1) <= reach_km for places in (starts, ends)
        )
        routed |= np.outer(*near)
    return float(routed.mean())
