"""The large libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from gisdata.errors import InputError, Problem


def require(package: str, source: str, kind: str) -> ModuleType:
    """The package, or an error that says how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        fault = f"reading {kind} needs {package}, which is not installed"
        remedy = (
            'In a copy of geoplan, run `uv tool install --reinstall ".[data]"` '
            'or `pip install ".[data]"`, as you first installed it'
        )
        raise InputError(Problem(source, fault, remedy)) from error
