"""A Style in QML, the XML in which QGIS keeps a layer's look."""

from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd

from gisdata.labels import readable
from gisdata.styles import Style


def qml(style: Style, attributes: pd.DataFrame, geometry_type: str | None) -> str:
    """The style for a layer with these plain attributes."""
    root = Element("qgis", version="3.22.0", styleCategories="Fields")
    aliases = SubElement(root, "aliases")
    for column in attributes.columns:
        SubElement(aliases, "alias", field=column, name=readable(column))
    return tostring(root, encoding="unicode")
