"""The study's `[map.layers]`: what maps show beneath the plan, such as districts."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle

import geopandas as gpd
import numpy as np
import shapely

from geoplan.study.layers import Log, open_layer
from geoplan.study.schema import MapLayer, Study
from gisdata.errors import InputError, Problem, Problems
from gisdata.labels import words
from gisdata.layers import Layer
from gisdata.places import coordinates, describe_places, named_features
from gisdata.styles import Style, StyledLayer

_MUTED_COLOURS = ("#A99BBC", "#6F9FB8", "#8AA574", "#BC9470", "#80878F")
_LOOKS = (("Point", 1.4, 1.0), ("LineString", 0.35, 1.0), ("Polygon", 0.2, 0.04))
"""The geometry, size and opacity for shapes of each dimension."""


def read_map_layers(study: Study, monitor: Log) -> Mapping[str, StyledLayer]:
    """The layers from the bottom up. Raises InputError with the faults of them all."""
    sections = study.map.layers if study.map else {}
    layers, problems = {}, Problems()
    for (name, section), colour in zip(sections.items(), cycle(_MUTED_COLOURS)):
        with problems.gather():
            features = _features(f"map.layers.{name}", section, monitor)
            geometry, size_mm, opacity = _LOOKS[shapely.get_dimensions(features.geometry).min()]
            style = Style(
                title=section.title or words(name, capital=True),
                colour=section.colour or colour,
                size_mm=size_mm,
                opacity=opacity,
                geometry=geometry,
                label_by="label" if section.label else None,
            )
            layers[name] = StyledLayer(features, style)
    problems.raise_any()
    return layers


def landmarks(study: Study, layers: Iterable[Layer]) -> list[gpd.GeoSeries]:
    """The named features of these layers and of the map's own, for `describe_places`."""
    beneath = [layer.features for layer in read_map_layers(study, _Unheard()).values()]
    labelled = [one.dropna().set_index("label").geometry for one in beneath if "label" in one]
    return [*map(named_features, layers), *labelled]


def where(point: Sequence[float], named: Iterable[gpd.GeoSeries]) -> str:
    """A longitude and latitude for a reader: `3 km north of Kulai (1.690° N, 103.603° E)`."""
    (near,), exact = describe_places(np.array([point]), named), coordinates(np.array(point))
    return f"{near[0].upper()}{near[1:]} ({exact})" if near else exact


class _Unheard:
    """The map's layers have been read once, and what was to be said of them has been said."""

    def warn(self, message: str, *, serious: bool = False) -> None: ...

    def note(self, message: str) -> None: ...

    def record(self, key: str, value: float | str, cells: object) -> None: ...


def _features(key: str, section: MapLayer, monitor: Log) -> gpd.GeoDataFrame:
    """Only shapes and names: results are passed on, and the other columns were not asked for."""
    layer = open_layer(key, section, monitor, zones=True)
    if layer.geometry is None:
        remedy = f"Use a GIS layer, or name its coordinates with {key}.x and {key}.y"
        raise InputError(Problem(layer.source, f"has no geometry for {key} to draw", remedy))
    columns = {}
    if section.label:
        columns["label"] = [text or None for text in layer.texts(section.label, key=f"{key}.label")]
    return gpd.GeoDataFrame(columns, geometry=layer.geometry.reset_index(drop=True))
