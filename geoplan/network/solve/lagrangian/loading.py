"""Loads the compiled loops from Numba's cache, or compiles them into it."""

import numpy as np

from geoplan.network.solve.lagrangian.appraisal import appraise
from geoplan.network.solve.lagrangian.arrays import (
    Items,
    Modes,
    Prices,
    Routes,
    Units,
    Usage,
    scratch,
)
from geoplan.network.solve.lagrangian.dynamic_programme import fill


def load() -> None:
    """Calls each with nothing to do, on arrays of the types that the search gives it."""
    ints, flags, floats = np.zeros(0, np.intp), np.zeros(0, bool), np.zeros(0)
    table, cube = np.zeros((1, 1)), np.zeros((0, 0, 0))
    whole = table.astype(np.intp)
    routes = Routes(ints, ints.astype(np.int32), table, table)
    units = Units(ints, floats, floats, floats, table, table, cube, flags)
    modes = Modes(ints, ints, flags, whole, whole, table, table, floats, cube)
    prices = Prices(table, table, table, table, table, table, table, table, cube, table, floats)
    usage = Usage(table, table, table, cube, table, table, floats, floats)
    given = ints, table > 0, routes, routes, units, modes, prices
    appraise(*given, table, usage, 0.0, flags, *scratch(0, 0, 0, 0))
    items = Items(floats, flags, ints, ints, floats, ints, flags)
    fill(ints, items, np.zeros(1), table, table, cube.astype(np.uint16), 0, flags)
