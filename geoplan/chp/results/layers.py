"""The recommended plant, at its place."""

import geopandas as gpd
import pandas as pd
import shapely

from geoplan.chp.inputs.read import Inputs
from geoplan.chp.results.summary import Row
from geoplan.chp.results.tables import Tables, cells
from gisdata.geodesy import WGS84


def build_layers(inputs: Inputs, summary: Row) -> Tables:
    """`plant`, where the fuel comes from a place: a point, if the place has coordinates."""
    origin, columns = inputs.origin, cells(summary["recommended"])
    if origin is None:
        return {}
    if (layer := origin.layer) is not None:
        whole = layer.to_frame({name: [value] * len(layer) for name, value in columns.items()})
        frame = pd.DataFrame(whole[whole["id"] == origin.id])
        frame = frame.drop(columns="geometry", errors="ignore")
    else:  # the network's own plant and costs would be taken for this one's
        label = {"label": origin.label} if origin.label else {}
        frame = pd.DataFrame([{"id": origin.id, **label, **columns}])
    if origin.point is None:
        return {"plant": frame}
    return {"plant": gpd.GeoDataFrame(frame, geometry=[shapely.Point(origin.point)], crs=WGS84)}
