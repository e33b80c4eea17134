"""A geospatial planner for biomass energy supply chains.

The names in `__all__` are the public interface. They load on first use, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from geoplan.errors import InfeasibleError, InputError, TimeLimitError

__version__ = "0.2.0"
__all__ = [
    "Comparison",
    "InfeasibleError",
    "InputError",
    "Result",
    "Sweep",
    "TimeLimitError",
    "build",
    "check",
    "compare",
    "load",
    "matrix",
    "read",
    "run",
    "sweep",
]

# No module of this package may have a public name: importing it would replace that attribute.
_MODULES = {
    "Comparison": "geoplan.sweeps.scripting",
    "Result": "geoplan.core.result",
    "Sweep": "geoplan.sweeps.scripting",
    "build": "geoplan.api",
    "check": "geoplan.api",
    "compare": "geoplan.sweeps.scripting",
    "load": "geoplan.api",
    "matrix": "geoplan.output.distance_table",
    "read": "geoplan.output.reading",
    "run": "geoplan.api",
    "sweep": "geoplan.sweeps.scripting",
}

if TYPE_CHECKING:
    from geoplan.api import build, check, load, run
    from geoplan.core.result import Result
    from geoplan.output.distance_table import matrix
    from geoplan.output.reading import read
    from geoplan.sweeps.scripting import Comparison, Sweep, compare, sweep
else:
    # A type checker that saw this function would accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return getattr(import_module(_MODULES[name]), name)
        raise AttributeError(f"module 'geoplan' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
