"""Which units every design has, which some have, and which none has."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import groupby

from geoplan.chp.solve.design import Design

CLASSES = ("must_have", "optional", "must_avoid")


def classify(units: Iterable[str], designs: Sequence[Design]) -> dict[str, list[str]]:
    uses = {name: sum(name in design.capacity for design in designs) for name in units}
    return {
        "must_have": [name for name, times in uses.items() if times == len(designs)],
        "optional": [name for name, times in uses.items() if 0 < times < len(designs)],
        "must_avoid": [name for name, times in uses.items() if times == 0],
    }


def bands(designs: Sequence[Design], ends_kw: Sequence[float] | None) -> list[list[Design]]:
    """Designs in rising order of demand, split after each end; without any, into two halves."""
    ends = [designs[math.ceil(len(designs) / 2) - 1].demand_kw] if ends_kw is None else ends_kw
    grouped = groupby(designs, key=lambda design: bisect_left(ends, design.demand_kw))
    return [list(band) for _, band in grouped]
