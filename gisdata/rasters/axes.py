"""The axes of a NetCDF grid, as the CF conventions declare them.

GDAL takes a variable's last two dimensions for y and x whatever they are, and spreads uneven
coordinates evenly. So its placement is compared with the coordinate variables themselves.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats
from gisdata.rasters.formats import raster_call

# The attribute, and its values for x and for y. The first that fits decides.
_SIGNS = (
    ("units", "degrees?_?e(ast)?", "degrees?_?n(orth)?"),
    ("standard_name", "(grid_)?longitude|projection_x.*", "(grid_)?latitude|projection_y.*"),
    ("name", "lon|long|longitude", "lat|latitude"),
    ("long_name", "longitude", "latitude"),
    ("axis", "x", "y"),
    ("name", "x|easting", "y|northing"),
)
_REORDER = "Save it with y and x as its last two dimensions, as xarray's transpose does"


@dataclass(frozen=True)
class Axis:
    """A coordinate variable. Its values are the centres of cells."""

    name: str
    attributes: Mapping[str, str]
    values: Floats

    @property
    def is_rotated(self) -> bool:
        return self.attributes.get("standard_name", "").startswith("grid_")

    @property
    def is_in_degrees(self) -> bool:
        """Whether it is a true longitude or latitude."""
        said = " ".join(self.attributes.get(key, "") for key in ("units", "standard_name", "name"))
        return not self.is_rotated and bool(re.search(r"degree|\bl(on|at)", said))

    def lies_along(self, start: float, step: float, count: int) -> bool:
        """Whether `count` cells from the edge `start` have this axis's first and last centres."""
        ends = np.sort(start + step * np.array([0.5, count - 0.5]))
        apart = ends - np.sort(self.values[[0, -1]])
        if self.is_in_degrees:
            apart = (apart + 180) % 360 - 180
        return count == len(self.values) and bool((abs(apart) < abs(step) / 100).all())


@dataclass(frozen=True)
class Axes:
    x: Axis
    y: Axis
    is_transposed: bool
    """Whether x runs down the rows."""

    def describe(self) -> str:
        across, down = (self.y, self.x) if self.is_transposed else (self.x, self.y)
        return f"'{across.name}' along the columns and '{down.name}' along the rows"

    def corrected(self, transform: Any, crs: CRS) -> Any:
        """GDAL's transformation with x first, and in the unit of the CRS."""
        a, b, c, d, e, f = tuple(transform)[:6]
        terms = np.array([d, e, f, a, b, c] if self.is_transposed else [a, b, c, d, e, f])
        is_in_km = re.fullmatch("km|kilomet(er|re)s?", self.x.attributes.get("units", ""))
        # GDAL converts kilometres only where the file names its own CRS.
        is_as_stored = self.x.lies_along(terms[2], terms[0] + terms[1], len(self.x.values))
        if is_in_km and is_as_stored and crs.is_projected:
            terms *= 1000 / crs.axis_info[0].unit_conversion_factor
        return type(transform)(*terms.tolist())


def attributes_by_variable(tags: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """GDAL gives those of a grid and of its coordinate variables as `variable#attribute`."""
    found: dict[str, dict[str, str]] = {}
    for key, value in tags.items():
        variable, _, attribute = key.rpartition("#")
        if variable and not variable.endswith("NC_GLOBAL"):
            found.setdefault(variable, {})[attribute] = value.strip()
    return found


def read_axes(dataset: Any, path: Path, source: str) -> Axes | None:
    """None for other formats, and for a file that does not declare both axes."""
    if dataset.driver != "netCDF":
        return None
    tags, variable = dataset.tags(), dataset.tags(1).get("NETCDF_VARNAME", "")
    found: dict[int, Axis] = {}
    for name, given in attributes_by_variable(tags).items():
        short = name.rpartition("/")[2]
        attributes = {key: value.lower() for key, value in (given | {"name": short}).items()}
        if short == variable or (direction := _direction(attributes)) is None:
            continue
        if short in tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(","):
            fault = f"'{short}' is not one of the last two dimensions of '{variable}'"
            raise InputError(Problem(source, fault, _REORDER))
        if (values := _coordinates(path, name, source)) is not None:
            axis = Axis(name, attributes, values)
            is_longitude = axis.is_in_degrees and not direction
            found[direction] = (
                Axis(name, attributes, np.unwrap(values, period=360)) if is_longitude else axis
            )
    if len(found) < 2:
        return None
    for axis in found.values():
        _check_spacing(axis, source)
    return Axes(found[0], found[1], _is_transposed(dataset, path, found[0], found[1], source))


def _direction(attributes: Mapping[str, str]) -> int | None:
    for attribute, *patterns in _SIGNS:
        for direction, pattern in enumerate(patterns):
            if re.fullmatch(pattern, attributes.get(attribute, "")):
                return direction
    return None


def _coordinates(path: Path, name: str, source: str) -> Floats | None:
    import rasterio

    with (
        suppress(InputError),
        raster_call(source),
        rasterio.open(f'NETCDF:"{path.resolve()}":{name}', HONOUR_VALID_RANGE="NO") as variable,
    ):
        if variable.height == 1 < variable.width:
            stored = variable.read(1)[0].astype(float)
            return np.asarray(stored * variable.scales[0] + variable.offsets[0])
    return None


def _check_spacing(axis: Axis, source: str) -> None:
    """Rounded coordinates and Gaussian latitudes pass: each centre stays well within its cell."""
    even, step = np.linspace(axis.values[0], axis.values[-1], len(axis.values), retstep=True)
    if not (abs(axis.values - even) <= abs(step) / 4).all():
        steps = abs(np.diff(axis.values))
        fault = (
            f"the steps of '{axis.name}' vary from {steps.min():g} to {steps.max():g}, and a "
            "raster's cells are all of one size"
        )
        remedy = "Resample it to a regular grid, or export its cells as a table of points"
        raise InputError(Problem(source, fault, remedy))


def _is_transposed(dataset: Any, path: Path, x: Axis, y: Axis, source: str) -> bool:
    if len(x.values) != len(y.values):
        return bool(dataset.width == len(y.values))
    across = dataset.transform.c, dataset.transform.a, dataset.width
    if x.lies_along(*across) != y.lies_along(*across):
        return y.lies_along(*across)
    return _is_last_dimension(y.name, dataset.tags(1)["NETCDF_VARNAME"], path, source)


def _is_last_dimension(name: str, variable: str, path: Path, source: str) -> bool:
    """From the file's own header, since GDAL's NetCDF driver does not name the dimensions."""
    import rasterio
    from scipy.io import netcdf_file

    with suppress(TypeError, ValueError, KeyError), netcdf_file(path) as classic:
        return bool(classic.variables[variable].dimensions[-1] == name)
    group, _, short = name.rpartition("/")
    with (
        suppress(InputError, KeyError),
        raster_call(source),
        rasterio.open(f'HDF5:"{path.resolve()}":/{group}/{variable}') as grid,
        rasterio.open(f'HDF5:"{path.resolve()}":/{group}/{short}') as axis,
    ):
        last = grid.tags(1)["_Netcdf4Coordinates"].split()[-1]
        return bool(last == axis.tags(1)["_Netcdf4Dimid"].strip())
    return False
