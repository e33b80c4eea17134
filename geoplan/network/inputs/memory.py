"""Refuses a study that would not fit in memory, before its distances are found."""

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scipy.spatial.distance import cdist

from geoplan.network.schema import NetworkStudy
from gisdata.errors import InputError, Problem
from gisdata.layers import Layer
from gisdata.limits import check_matrix_size
from gisdata.roads.space import in_space

_BYTES_A_PAIR = 40
_BYTES_AN_ARC = 30
"""For each pair that has a route, and each feedstock."""
_ALWAYS_FITS = 100e6
_SAMPLE = 500


class _Pairs(NamedTuple):
    start: str
    end: str
    max_km: float | None
    measured: bool
    """Whether it is a haul that geoplan measures. A table may give few of its pairs a route."""


def check_memory(study: NetworkStudy, layers: dict[str, Layer]) -> None:
    needs = {}
    for leg in _legs(study):
        origins, destinations = layers[leg.start], layers[leg.end]
        check_matrix_size(len(origins), len(destinations), f"{leg.start} to {leg.end}")
        routed = _routed_share(study, origins, destinations, leg.max_km) if leg.measured else 0
        each = _BYTES_A_PAIR + _BYTES_AN_ARC * routed * len(study.feedstocks)
        needs[leg] = len(origins) * len(destinations) * each
    needed = sum(needs.values())
    if needed <= _ALWAYS_FITS or needed <= (allowed := allowed_bytes()):
        return
    start, end, *_ = max(needs, key=needs.__getitem__)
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


def _legs(study: NetworkStudy) -> list[_Pairs]:
    transport, depots = study.transport, study.depots
    legs = [_Pairs("sites", name, None, False) for name in study.market_sections]
    if depots is None or not depots.required:
        legs.append(_Pairs("supply", "sites", transport.max_km, transport.matrix is None))
    if depots is not None:
        own = depots.transport
        legs.append(_Pairs("supply", "depots", transport.max_km, depots.matrix is None))
        by_road = own.matrix is None and own.roads is None
        legs.append(_Pairs("depots", "sites", own.max_km or transport.max_km, by_road))
    return legs


def _routed_share(
    study: NetworkStudy, origins: Layer, destinations: Layer, max_km: float | None
) -> float:
    """The share of pairs within reach, from a sample. Roads wind about as much as is assumed."""
    if max_km is None or origins.points is None or destinations.points is None:
        return 1.0
    ends = (p[:: math.ceil(len(p) / _SAMPLE)] for p in (origins.points, destinations.points))
    return float((cdist(*map(in_space, ends)) * study.transport.tortuosity <= max_km).mean())
