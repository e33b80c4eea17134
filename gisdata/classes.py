"""A column's values sorted into a few classes with round limits, as a legend shows them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gisdata.geodesy import Floats


class Class(NamedTuple):
    low: float
    high: float
    label: str


def equal_count_classes(values: Floats, most: int) -> list[Class]:
    """About as many values in each class, so that a few extreme ones do not flatten a ramp."""
    shares = np.linspace(0, 1, min(most, len(np.unique(values))) + 1)
    return _classes(np.quantile(values, shares))


def widening_classes(values: Floats, most: int) -> list[Class]:
    """Even steps in the square root, from zero, so that like amounts share a class."""
    low, high = min(values.min(), 0), values.max()
    limits = low + (high - low) * np.linspace(0, 1, most + 1) ** 2
    limits[-1] = high  # the sum may round to just below it
    return _classes(limits)


def _classes(limits: Floats) -> list[Class]:
    low, high = float(limits[0]), float(limits[-1])
    noise = 1e-10 * max(abs(low), abs(high), 1e-3)
    steps = np.diff(limits)
    if not (steps > noise).any():
        return [Class(low, high, f"{low:,.10g}")]
    decimals = -math.floor(math.log10(steps[steps > noise].min()))
    unit = 10.0**-decimals
    inner = np.unique(limits[1:-1].round(decimals))
    inner = inner[(low < inner) & (inner < high)].tolist()
    shown = [math.floor(low / unit + 1e-9) * unit, *inner, math.ceil(high / unit - 1e-9) * unit]
    texts = [f"{limit + 0.0:,.{max(decimals, 0)}f}" for limit in shown]
    exact = [min(low, shown[0]), *inner, max(high, shown[-1])]
    return [
        Class(*ends, " to ".join(words))
        for ends, words in zip(pairwise(exact), pairwise(texts), strict=True)
    ]
