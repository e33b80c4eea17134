"""How Numba compiles the two inner loops.

They allocate nothing, so they go without reference counts, which more than halves the time to
compile. Numba renews a cached function only when its own file changes, so a loop keeps its helpers
beside it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def entry(function: Function) -> Function:
    """A loop that Python calls. It lets other threads run."""
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache
        compiled = njit(nogil=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """A helper that only compiled code calls."""
    return register_jitable(**_OPTIONS)(function)
