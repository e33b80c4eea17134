"""The check that a bound does not pass a plan that is known."""

_ROUNDING = 1e-6


def checked_lower_bound(bound: float, objective: float, scale: float = 1.0) -> float:
    """The bound on a least value, less what rounding put above a known plan's `objective`.

    `scale` is the size of the terms, where they may cancel. More than rounding raises.
    """
    if bound - objective > _ROUNDING * max(abs(objective), scale):
        raise RuntimeError(
            f"A bound passes a known plan by {bound - objective:.6g}, at {abs(objective):.10g}. "
            "This is a bug in geoplan."
        )
    return min(bound, objective)


def checked_upper_bound(bound: float, objective: float, scale: float = 1.0) -> float:
    """The same for a greatest value."""
    return -checked_lower_bound(-bound, -objective, scale)
