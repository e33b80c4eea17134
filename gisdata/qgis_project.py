"""A QGIS project (`.qgz`) over layers in GeoPackages beside it. Writing one needs no QGIS."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, fromstring, indent
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from pyproj import CRS, Transformer

from gisdata.geodesy import WGS84, Floats
from gisdata.geopackage import StoredLayer
from gisdata.qml import QGIS_VERSION, xml_text

_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_TILES_CREDIT = "Base map © OpenStreetMap contributors"
_WEB_MERCATOR, _PACIFIC_MERCATOR = "EPSG:3857", "EPSG:3832"
_MOST_LATITUDE, _HALF_WORLD_M = 85, 20_037_508.342789244
_MARGIN, _LEAST_SPAN_M = 0.12, 2000
_GEOMETRY_NAMES = {"Point": "Point", "LineString": "Line", "Polygon": "Polygon"}


@dataclass(frozen=True)
class _Entry:
    """A line of the layer panel."""

    layer: Element
    group: str = ""
    visible: bool = True


def write_project(path: Path, title: str, layers: Sequence[StoredLayer], points: Floats) -> None:
    """Write a project that opens on the `points`, with its layers from the top of the map down.

    OpenStreetMap lies beneath them. The same layers and points give the same bytes.
    """
    entries = [entry for layer in layers for entry in _entries(layer)] + [_Entry(_base_map())]
    for number, entry in enumerate(entries):
        SubElement(entry.layer, "id").text = f"geoplan_layer_{number:04}"
    crs, bounds = _view(points)
    root = Element("qgis", projectname=title, version=QGIS_VERSION)
    SubElement(root, "title").text = title
    SubElement(root, "projectCrs").append(_crs(crs))
    root.append(_layer_tree(entries))
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas", annotationsVisible="1")
    SubElement(canvas, "units").text = "meters"
    canvas.append(_extent(bounds))
    SubElement(canvas, "destinationsrs").append(_crs(crs))
    SubElement(root, "projectlayers").extend(entry.layer for entry in entries)
    root.append(_properties())
    view = SubElement(root, "ProjectViewSettings", UseProjectScales="0")
    for tag in ("DefaultViewExtent", "PresetFullExtent"):  # else Zoom Full shows the whole world
        SubElement(view, tag, _corners(bounds)).append(_crs(crs))
    indent(root)
    with ZipFile(path, "w") as archive:
        archive.writestr(ZipInfo(f"{path.stem}.qgs"), xml_text(root), ZIP_DEFLATED)


def _entries(stored: StoredLayer) -> list[_Entry]:
    """QGIS holds one kind of shape in a layer, so a mixed layer is listed once for each."""
    entries, is_mixed = [], stored.geometry_type == "Unknown"
    for kind in stored.kinds or [""]:
        styled = fromstring(stored.qml)
        name = _GEOMETRY_NAMES.get(kind, "No geometry")
        layer = Element("maplayer", type="vector", geometry=name)
        layer.set("labelsEnabled", styled.get("labelsEnabled", "0"))
        source, title = f"./{stored.file}|layername={stored.name}", stored.style.title
        if is_mixed:
            source, title = f"{source}|geometrytype={kind}", f"{title} ({name.lower()}s)"
        _add_texts(layer, datasource=source, layername=title, provider="ogr")
        if kind:
            SubElement(layer, "srs").append(_crs(WGS84))
        layer.extend(styled)
        entries.append(_Entry(layer, stored.style.group, stored.style.visible))
    return entries


def _base_map() -> Element:
    layer = Element("maplayer", type="raster")
    source = f"type=xyz&url={quote(_TILES, safe=':/')}&zmax=19&zmin=0"
    _add_texts(layer, datasource=source, layername="OpenStreetMap", provider="wms")
    layer.append(_extent(np.array([-1, -1, 1, 1]) * _HALF_WORLD_M))
    SubElement(layer, "srs").append(_crs(_WEB_MERCATOR))
    _add_texts(SubElement(layer, "resourceMetadata"), rights=_TILES_CREDIT)
    pipe = SubElement(layer, "pipe")
    # Paler, so that its roads are not taken for hauls.
    SubElement(pipe, "rasterrenderer", type="singlebandcolordata", band="1", opacity="0.7")
    SubElement(pipe, "huesaturation", saturation="-40", grayscaleMode="0", colorizeOn="0")
    SubElement(pipe, "rasterresampler", zoomedInResampler="bilinear")
    return layer


def _layer_tree(entries: Sequence[_Entry]) -> Element:
    root = Element("layer-tree-group")
    for name, neighbours in groupby(entries, lambda entry: entry.group):
        members, parent = list(neighbours), root
        if name:
            is_drawn = any(entry.layer.find("srs") is not None for entry in members)
            state = {"checked": "Qt::Checked", "expanded": str(int(is_drawn))}
            parent = SubElement(root, "layer-tree-group", state, name=name)
        for entry in members:
            tags = {"id": "id", "name": "layername", "source": "datasource"}
            SubElement(
                parent,
                "layer-tree-layer",
                {key: entry.layer.findtext(tag, "") for key, tag in tags.items()},
                providerKey=entry.layer.findtext("provider", ""),
                checked="Qt::Checked" if entry.visible else "Qt::Unchecked",
                # Legends of sizes are long, and would push the other layers out of the panel.
                expanded=str(int(entry is entries[0])),
            )
    return root


def _view(points: Floats) -> tuple[str, Floats]:
    """The tiles' own CRS and a box round the points, unless the 180th meridian would part them."""
    latitudes, boxes = points[:, 1].clip(-_MOST_LATITUDE, _MOST_LATITUDE), {}
    for crs in (_WEB_MERCATOR, _PACIFIC_MERCATOR):
        to_metres = Transformer.from_crs(WGS84, crs, always_xy=True)
        metres = np.column_stack(to_metres.transform(points[:, 0], latitudes))
        boxes[crs] = metres.min(axis=0), metres.max(axis=0)
    width, pacific_width = (high[0] - low[0] for low, high in boxes.values())
    crs = _PACIFIC_MERCATOR if pacific_width < min(width / 2, _HALF_WORLD_M) else _WEB_MERCATOR
    low, high = boxes[crs]
    half = (high - low) / 2 + _MARGIN * (high - low).max()
    half = np.maximum(half, _LEAST_SPAN_M / 2)
    return crs, np.concatenate([(low + high) / 2 - half, (low + high) / 2 + half])


def _properties() -> Element:
    properties = Element("properties")
    for scope, key, kind, value in [
        ("Paths", "Absolute", "bool", "false"),
        ("SpatialRefSys", "ProjectionsEnabled", "int", "1"),
        # Lengths and areas on the ellipsoid, and not in the map's Mercator.
        ("Measure", "Ellipsoid", "QString", "EPSG:7030"),
        ("Measurement", "DistanceUnits", "QString", "km"),
        ("PAL", "ShowingPartialsLabels", "bool", "false"),
        ("CopyrightLabel", "Enabled", "bool", "true"),
        ("CopyrightLabel", "Label", "QString", _TILES_CREDIT),
        ("CopyrightLabel", "Placement", "int", "3"),
    ]:
        if (parent := properties.find(scope)) is None:
            parent = SubElement(properties, scope)
        SubElement(parent, key, type=kind).text = value
    return properties


def _crs(code: str) -> Element:
    element, crs = Element("spatialrefsys"), CRS(code)
    _add_texts(element, wkt=crs.to_wkt(), authid=code, description=crs.name)
    return element


def _corners(bounds: Floats) -> dict[str, str]:
    return dict(zip(("xmin", "ymin", "xmax", "ymax"), map("{:.2f}".format, bounds), strict=True))


def _extent(bounds: Floats) -> Element:
    extent = Element("extent")
    _add_texts(extent, **_corners(bounds))
    return extent


def _add_texts(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = text
