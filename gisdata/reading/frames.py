"""Frames, whether from a script or from GDAL."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from gisdata import limits
from gisdata.reading.names import fold
from gisdata.reading.table import Request, Table, new_table


def table_from_frame(frame: pd.DataFrame, source: str, request: Request) -> Table:
    """The frame itself is left as it is. A named index counts as a column."""
    limits.check_feature_count(len(frame), source)
    facts = [type(frame).__name__]
    cells, shapes, crs = pd.DataFrame(frame), None, None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        cells = cells.drop(columns=frame.active_geometry_name)
        if not frame.geometry.isna().all():
            shapes, crs = np.array(frame.geometry, dtype=object), frame.crs
    # A GeoPackage saved without a CRS declares a placeholder.
    if crs is not None and (crs.is_engineering or crs.name.startswith("Undefined")):
        crs = None
    taken = set(map(fold, cells.columns))
    levels = [name for name in cells.index.names if name is not None and fold(name) not in taken]
    table = new_table(cells.reset_index(levels) if levels else cells, source, request, facts=facts)
    return replace(table, shapes=shapes, crs=crs)
