"""Shares as messages and reports write them."""

import math


def round_down_percent(share: float) -> str:
    """A limit as a percentage that can itself be reached."""
    return f"{math.floor(round(share * 1e4, 6)) / 100:.2f}%"


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"
