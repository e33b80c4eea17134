"""Three measures of how reliable a set of running units is."""

import math
from collections.abc import Collection, Iterable, Iterator
from functools import cache

from geoplan.chp.inputs.catalogue import Catalogue, makes
from geoplan.chp.schema import POWER

MAX_PATHWAYS = 20_000

Pathway = tuple[str, ...]
"""Units in series, from one that takes a fuel to one that makes power."""


def pathways(catalogue: Catalogue, units: Collection[str]) -> Iterator[Pathway]:
    """Every pathway among these units. Fuels that pass through the same units share one."""

    def extend(chain: Pathway, offered: set[str]) -> Iterator[Pathway]:
        for name in units:
            unit = catalogue.units[name]
            made = {c for feed in unit.inputs if feed in offered for c in makes(unit, feed)}
            if made and name not in chain:
                if POWER in made:
                    yield (*chain, name)
                yield from extend((*chain, name), made - {POWER})

    return extend((), {name for name, fuel in catalogue.fuels.items() if fuel.available > 0})


def in_series(catalogue: Catalogue, units: Iterable[str]) -> float:
    """The probability that all these units work."""
    return math.prod(catalogue.units[name].reliability or 0.0 for name in units)


def relative_reliability(catalogue: Catalogue, units: Iterable[str], min_system: float) -> float:
    return sum(in_series(catalogue, [name]) for name in units) / min_system


def pathway_reliability(catalogue: Catalogue, units: Collection[str]) -> float:
    """The probability that some pathway works, if pathways failed independently."""
    return 1.0 - math.prod(1 - in_series(catalogue, path) for path in pathways(catalogue, units))


def system_reliability(catalogue: Catalogue, units: Collection[str]) -> float:
    """The exact probability that some pathway works, when units fail independently."""

    @cache
    def some_works(paths: frozenset[Pathway]) -> float:
        if not paths or () in paths:
            return float(bool(paths))
        # Deciding units from the fuel end makes most branches meet again in the cache.
        pivot = max(paths, key=lambda path: (len(path), path))[0]
        if_up = frozenset(tuple(name for name in path if name != pivot) for path in paths)
        if_down = frozenset(path for path in paths if pivot not in path)
        up = in_series(catalogue, [pivot])
        return up * some_works(if_up) + (1 - up) * some_works(if_down)

    return some_works(frozenset(pathways(catalogue, units)))
