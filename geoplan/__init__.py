"""A geospatial planner for biomass energy supply chains.

The names in `__all__` are the public interface. They load on first use, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from geoplan.errors import InfeasibleError, InputError, TimeLimitError

if TYPE_CHECKING:
    from geoplan.api import build, check, load, run
    from geoplan.core.result import Result

__version__ = "0.2.0"
__all__ = [
    "InfeasibleError",
    "InputError",
    "Result",
    "TimeLimitError",
    "build",
    "check",
    "load",
    "run",
]


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(import_module("geoplan.api"), name)
    raise AttributeError(f"module 'geoplan' has no attribute '{name}'")
