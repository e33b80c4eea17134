"""A Style from the QML that `qml` wrote, and the layer panel of a project.

Older results hold their styles in no other form.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from gisdata.styles import Style, Threshold

_GEOMETRIES = {"marker": "Point", "line": "LineString", "fill": "Polygon"}
_THRESHOLD = re.compile(r'if\("(.*)" <= (\S+), 0, 1\)')
_SOURCE = re.compile(r"\./(.*?)\|layername=([^|]*)")


class PanelEntry(NamedTuple):
    group: str
    visible: bool


def read_style(text: str, title: str) -> Style | None:
    """The style that would draw the same map, or None if `qml` did not write this text."""
    try:
        root = fromstring(text)
        renderer, symbols = root.find("renderer-v2"), root.findall("renderer-v2/symbols/symbol")
        if renderer is None:
            return None
        style = _with_classes(_from_symbols(title, renderer, symbols), renderer, symbols)
        label = root.find("labeling/settings/text-style")
        shown = root.find("labeling//Option[@name='Show']/Option[@name='expression']")
        return replace(
            style,
            label_by=None if label is None else label.attrib["fieldName"],
            labels_idle=shown is None or '" > 0' not in shown.attrib["value"],
        )
    except (ParseError, LookupError, ValueError):
        return None


def read_panel(project: bytes) -> dict[tuple[str, str], PanelEntry]:
    """A project's layers from the top down, by their file and name. A damaged one has none."""
    try:
        with ZipFile(BytesIO(project)) as archive:
            (name,) = (name for name in archive.namelist() if name.endswith(".qgs"))
            root = fromstring(archive.read(name))
    except (BadZipFile, ParseError, ValueError):
        return {}
    groups = {child: group for group in root.iter("layer-tree-group") for child in group}
    return {
        (source[1], source[2]): PanelEntry(
            groups[layer].get("name", ""), layer.get("checked") != "Qt::Unchecked"
        )
        for layer in root.iter("layer-tree-layer")
        if (source := _SOURCE.match(layer.get("source", "")))
    }


def _from_symbols(title: str, renderer: Element, symbols: Sequence[Element]) -> Style:
    # The last of several widths is the greatest. Of a mixed layer's symbols, the first is its own.
    symbol = symbols[-1 if renderer.get("graduatedMethod") == "GraduatedSize" else 0]
    kind, paint = symbol.attrib["type"], _paint(symbol)
    size = paint.get("maxSize") or paint.get("size") or paint.get("line_width")
    alpha = int(paint["color"].split(",")[3]) / 255 if kind == "fill" else symbol.attrib["alpha"]
    sized = re.fullmatch(r'nullif\("(.*)", 0\)', _size_expression(symbol))
    return Style(
        title=title,
        colour=_colour(symbol),
        size_mm=float(size or paint["outline_width"]),
        size_by=sized[1].replace('""', '"') if sized else None,
        marker=paint["name"] if kind == "marker" else "circle",
        dashed="dash" in (paint.get("line_style"), paint.get("outline_style")),
        opacity=round(float(alpha), 2),
        geometry=_GEOMETRIES[kind],
    )


def _with_classes(style: Style, renderer: Element, symbols: Sequence[Element]) -> Style:
    column, method = renderer.get("attr", ""), renderer.get("graduatedMethod")
    if method:
        key = "size_by" if method == "GraduatedSize" else "ramp_by"
        changes: dict[str, Any] = {key: column}
        return replace(style, **changes)
    categories = [one.attrib for one in renderer.findall("categories/category")]
    if not categories:
        return style
    if test := _THRESHOLD.fullmatch(column):
        within, beyond = (one["label"] for one in categories)
        return replace(style, threshold=Threshold(test[1], float(test[2]), within, beyond))
    names = {one["value"]: one["label"] for one in categories}
    palette = list(map(_colour, symbols))
    return replace(style, colour_by=column, categories=list(names), names=names, palette=palette)


def _paint(symbol: Element) -> dict[str, str]:
    """A symbol's own options, and those of the scale of its sizes."""
    options = [
        *symbol.findall("layer/Option/Option"),
        *symbol.findall(".//Option[@name='transformer']/Option[@name='d']/Option"),
    ]
    return {option.attrib["name"]: option.attrib["value"] for option in options}


def _size_expression(symbol: Element) -> str:
    found = symbol.find(".//Option[@name='transformer']/../Option[@name='expression']")
    return "" if found is None else found.attrib["value"]


def _colour(symbol: Element) -> str:
    paint = _paint(symbol)
    channels = (paint.get("line_color") or paint["color"]).split(",")[:3]
    return f"#{bytes(map(int, channels)).hex().upper()}"
