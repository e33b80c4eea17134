"""To WGS 84, refusing coordinates that cannot be in the CRS they claim."""

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from gisdata.errors import InputError, Problem, Serious
from gisdata.geodesy import WGS84, Flags, Floats
from gisdata.reading.numbers import Cells
from gisdata.reading.table import Table

# Degrees beyond a CRS's area of use. A UTM zone is often stretched over its neighbours.
_STRETCHED_DEGREES = 6
_ABSURD_DEGREES = 20


def parse_crs(given: object, place: str) -> CRS:
    try:
        crs = CRS.from_user_input(given.strip() if isinstance(given, str) else given)
    except CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        fault = f"'{given}' is not a known CRS for maps"
        raise InputError(Problem(place, fault, "Give its code, such as EPSG:4326 or EPSG:2100"))
    return crs


def crs_label(crs: CRS) -> str:
    authority = crs.to_authority()
    return f"{':'.join(authority)} ({crs.name})" if authority else crs.name


def choose_crs(table: Table, given: CRS | None) -> CRS | None:
    """The user's CRS wins over the file's, since that is how a wrong label is put right."""
    own = table.crs
    if given and own and crs_label(given) != crs_label(own):
        table.request.warn(
            f"{table.source} says it is in {crs_label(own)}, but was read as "
            f"{crs_label(given)} because of {table.request.key('crs')}."
        )
    return given or table.crs


def to_wgs84(table: Table, shapes: Cells, crs: CRS | None) -> Cells:
    """The shapes in longitude and latitude. With no CRS, they must be in those already."""
    xy, owners = shapely.get_coordinates(shapes, return_index=True)

    def rows(vertices: Flags) -> Flags:
        return np.bincount(owners[vertices], minlength=len(shapes)) > 0

    table.refuse(rows(~np.isfinite(xy).all(axis=1)), None, "a coordinate is no number", "Redraw it")
    if crs is None or crs.is_geographic:
        _check_degrees(table, xy, crs, rows(~_fit_degrees(xy)))
    elif (_fit_degrees(xy) | _fit_degrees(xy[:, ::-1])).all():
        key = table.request.key
        raise InputError(
            Problem(
                table.source,
                f"{_pair(xy[0])} looks like degrees, but {crs_label(crs)} is a projected CRS",
                f'Set {key("crs")} = "EPSG:4326", or name the projected columns in {key("x")} '
                f"and {key('y')}",
            )
        )
    lonlat = xy
    if crs is not None and not crs.equals(WGS84, ignore_axis_order=True):
        lonlat = _transform(table, xy, crs)
        beyond = _degrees_beyond_area(lonlat, crs)
        _check_area(table, xy, crs, beyond, rows(beyond > _ABSURD_DEGREES))
    if lonlat is xy and (abs(xy[:, 0]) <= 180).all():
        return shapes
    # Data from the Pacific often counts longitude on past 180.
    lonlat[:, 0] -= 360 * np.sign(lonlat[:, 0]) * (abs(lonlat[:, 0]) > 180)
    return np.asarray(shapely.set_coordinates(shapes.copy(), lonlat))


def swap_remedy(table: Table) -> str:
    key = table.request.key
    return f"Exchange the two coordinates in the file, or the columns in {key('x')} and {key('y')}"


def _pair(point: Floats) -> str:
    return f"x {point[0]:.10g}, y {point[1]:.10g}"


def _fit_degrees(xy: Floats) -> Flags:
    return np.asarray((abs(xy[:, 0]) <= 360) & (abs(xy[:, 1]) <= 90))


def _check_degrees(table: Table, xy: Floats, crs: CRS | None, bad_rows: Flags) -> None:
    bad = xy[~_fit_degrees(xy)]
    if not len(bad):
        return
    is_swapped = ((abs(bad[:, 0]) <= 90) & (abs(bad[:, 1]) <= 180)).all()
    if is_swapped:
        fault = f"latitude {bad[0, 1]:.10g} is beyond 90°, so longitude and latitude look swapped"
        remedy = swap_remedy(table)
    elif bad_rows.mean() > 0.5:
        claim = f"the CRS is {crs_label(crs)}" if crs else "the file names no CRS"
        fault = f"{_pair(bad[0])} cannot be degrees, and {claim}"
        remedy = f"Set {table.request.key('crs')} to the CRS they are in, such as EPSG:2100"
    else:
        fault = f"{_pair(bad[0])} is not a longitude and a latitude"
        remedy = "Correct the coordinates, which may have lost a decimal mark"
    raise InputError(Problem(_rows_place(table, bad_rows), fault, remedy))


def _rows_place(table: Table, which: Flags) -> str:
    if which.sum() == 1:
        return table.place(int(which.argmax()))
    return f"{table.source}, {table.name_rows(which)}"


def _transform(table: Table, xy: Floats, crs: CRS) -> Floats:
    try:
        transformer = Transformer.from_crs(crs, WGS84, always_xy=True)
    except ProjError as error:
        fault = f"{crs_label(crs)} cannot be converted to longitude and latitude"
        remedy = f"Set {table.request.key('crs')} to the right CRS"
        raise InputError(Problem(table.source, fault, remedy)) from error
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def _degrees_beyond_area(lonlat: Floats, crs: CRS) -> Floats:
    """How far each point lies outside the area that the CRS was made for."""
    # A .prj file leaves the area out, but its EPSG twin has it.
    area = crs.area_of_use or (CRS(code).area_of_use if (code := crs.to_epsg()) else None)
    west, south, east, north = area.bounds if area else (-180, -90, 180, 90)
    is_real = np.asarray(np.isfinite(lonlat).all(axis=1))
    longitude, latitude = np.where(is_real[:, None], lonlat, 0).T
    width = east - west if east > west else east - west + 360
    eastward = (longitude - west) % 360
    sideways = np.minimum(eastward - width, 360 - eastward)
    beyond = np.max([sideways, south - latitude, latitude - north], axis=0)
    return np.where(is_real, np.maximum(beyond, 0), np.inf)


def _check_area(table: Table, xy: Floats, crs: CRS, beyond: Floats, absurd_rows: Flags) -> None:
    worst = int(beyond.argmax())
    if beyond[worst] <= _STRETCHED_DEGREES:
        return
    fault = f"{_pair(xy[worst])} lies far outside the area that {crs_label(crs)} is made for"
    swapped = _transform(table, xy[beyond > _STRETCHED_DEGREES][:1000, ::-1], crs)
    place = _rows_place(table, absurd_rows) if absurd_rows.any() else table.source
    if not _degrees_beyond_area(swapped, crs).any():
        raise InputError(Problem(place, f"{fault}, and looks swapped", swap_remedy(table)))
    remedy = f"Check the coordinates, and set {table.request.key('crs')} to the CRS they are in"
    if absurd_rows.any():
        raise InputError(Problem(place, fault, remedy))
    table.request.warn(Serious(Problem(place, fault, remedy)))
