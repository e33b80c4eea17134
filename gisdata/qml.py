"""A Style in QML, the XML in which QGIS keeps a layer's look."""

import re
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from gisdata.classes import Class, widening_classes
from gisdata.labels import label_column, readable
from gisdata.styles import (
    GREY,
    LEAST_MARKER_SHARE,
    LEAST_WIDTH_SHARE,
    Style,
    Threshold,
    category_colours,
    ramp,
    rgb,
)

QGIS_VERSION = "3.22.0"

_SYMBOL_KINDS = {"Point": "marker", "LineString": "line", "Polygon": "fill"}
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTH_CLASSES = 5
_IDLE_MARKER_MM = 0.6
"""A point with none of the amount, such as a shut site, must not pass for a small one."""

_CLOSE_UP_SCALE = 200_000
_MULTIPLY = "6"
_AROUND_POINT, _ALONG_LINE = "0", "2"


def qml(style: Style, attributes: pd.DataFrame, geometry_type: str | None) -> str:
    """The style for a layer with these plain attributes. A table gets only readable names."""
    root = Element("qgis", version=QGIS_VERSION)
    if geometry_type:
        kind = _SYMBOL_KINDS.get(geometry_type.removeprefix("Multi"))
        style = _drawable(style.on_areas() if kind == "fill" else style, attributes)
        root.append(_renderer(style, attributes, kind) if kind else _by_geometry(style, attributes))
        if kind == "fill":
            # A file cannot tell QGIS how to stack its layers, so an area must never hide anything.
            SubElement(root, "blendMode").text = _MULTIPLY
        if column := label_column(style.label_by, attributes):
            root.set("labelsEnabled", "1")
            root.append(_labelling(column, style, attributes, kind))
    aliases = SubElement(root, "aliases")
    for column in attributes.columns:
        SubElement(aliases, "alias", field=column, name=readable(column))
    return xml_text(root)


def xml_text(root: Element) -> str:
    """The element as text, without the characters that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", tostring(root, encoding="unicode"))


def _drawable(style: Style, attributes: pd.DataFrame) -> Style:
    """The style without those of its columns that have nothing to show."""
    filled = attributes.dropna(axis="columns", how="all")
    numbers = filled.select_dtypes("number")
    if style.size_by and not (style.size_by in numbers and numbers[style.size_by].max() > 0):
        style = replace(style, size_by=None, size_mm=style.size_mm / 2)
    return replace(
        style,
        colour_by=style.colour_by if style.colour_by in filled else None,
        ramp_by=style.ramp_by if style.ramp_by in numbers else None,
    )


def _site_mates(style: Style, attributes: pd.DataFrame) -> str:
    """An expression for the features on this one's site, if any site has several."""
    site = style.label_by or ""
    if site.endswith("_id") and site in attributes and attributes[site].duplicated().any():
        return f"array_sort(array_agg($id, group_by:={_quoted(site)}))"
    return ""


def _pitch_mm(style: Style) -> float:
    """The distance between markers in a row. With `size_by`, most are below the greatest size."""
    return style.size_mm * (0.5 if style.size_by else 0.75)


def _renderer(style: Style, attributes: pd.DataFrame, kind: str) -> Element:
    if style.ramp_by:
        renderer, styles = _by_ramp(style, attributes[style.ramp_by])
    elif style.threshold:
        renderer, styles = _by_threshold(style, style.threshold)
    elif style.colour_by:
        renderer, styles = _by_category(style, attributes[style.colour_by])
    elif style.size_by and kind == "line":
        renderer, styles = _by_width(style, attributes[style.size_by])
    else:
        renderer, styles = Element("renderer-v2", type="singleSymbol"), [style]
    symbols = SubElement(renderer, "symbols")
    symbols.extend(_symbol(number, each, attributes, kind) for number, each in enumerate(styles))
    if style.size_by and kind == "marker":
        # Beside a legend of colours, QGIS draws the legend of sizes from the source symbol.
        SubElement(renderer, "source-symbol").append(_symbol(0, style, attributes, kind))
        title = readable(style.size_by)
        SubElement(renderer, "data-defined-size-legend", type="separated", title=title)
    if style.size_by:
        # Small markers go on top of large ones, and heavy lines on top of light ones.
        renderer.set("enableorderby", "1")
        order = SubElement(SubElement(renderer, "orderby"), "orderByClause")
        order.text, order.attrib = _quoted(style.size_by), {"asc": str(int(kind == "line"))}
    return renderer


def _by_category(style: Style, values: pd.Series) -> tuple[Element, list[Style]]:
    renderer = Element("renderer-v2", type="categorizedSymbol", attr=str(values.name))
    categories = SubElement(renderer, "categories")
    colours = category_colours(values.dropna(), style.categories, style.palette)
    if values.isna().any():
        colours.setdefault("", GREY)  # to QGIS, an empty value stands for all others
    for number, text in enumerate(colours):
        # A legend runs whatever stands between [% and %].
        label = style.name_of(text).replace("[%", "[ %") or "Other"
        value = text.lower() if values.dtype == "boolean" else text
        SubElement(categories, "category", value=value, label=label, symbol=str(number))
    return renderer, [replace(style, colour=colour) for colour in colours.values()]


def _by_threshold(style: Style, threshold: Threshold) -> tuple[Element, list[Style]]:
    test = f"if({_quoted(threshold.column)} <= {float(threshold.limit)}, 0, 1)"
    renderer = Element("renderer-v2", type="categorizedSymbol", attr=test)
    categories = SubElement(renderer, "categories")
    for number, label in enumerate((threshold.within, threshold.beyond)):
        SubElement(categories, "category", value=str(number), label=label, symbol=str(number))
    return renderer, [style, replace(style, colour=GREY)]


def _by_ramp(style: Style, values: pd.Series) -> tuple[Element, list[Style]]:
    classes, colours = ramp(values.dropna().to_numpy(float))
    styles = [replace(style, colour=colour) for colour in colours]
    return _graduated(str(values.name), classes, "GraduatedColor"), styles


def _by_width(style: Style, values: pd.Series) -> tuple[Element, list[Style]]:
    """In classes, since QGIS gives no legend for widths that vary freely."""
    classes = widening_classes(values.dropna().to_numpy(float), _WIDTH_CLASSES)
    shares = np.linspace(LEAST_WIDTH_SHARE, 1, len(classes))
    styles = [replace(style, size_by=None, size_mm=style.size_mm * share) for share in shares]
    return _graduated(str(values.name), classes, "GraduatedSize"), styles


def _graduated(column: str, classes: list[Class], method: str) -> Element:
    renderer = Element("renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod=method)
    ranges = SubElement(renderer, "ranges")
    for number, (low, high, limits) in enumerate(classes):
        label = f"{readable(column)} {limits}"
        SubElement(
            ranges, "range", lower=str(low), upper=str(high), label=label, symbol=str(number)
        )
    return renderer


def _by_geometry(style: Style, attributes: pd.DataFrame) -> Element:
    """For points and polygons in one layer, which QGIS opens as two with the same style."""
    renderer = Element("renderer-v2", type="RuleRenderer")
    rules, symbols = SubElement(renderer, "rules"), SubElement(renderer, "symbols")
    thin = replace(style, size_by=None, size_mm=0.4)
    for number, (name, kind, each) in enumerate(
        [
            ("Point", "marker", style),
            ("Line", "line", thin),
            ("Polygon", "fill", replace(thin, opacity=min(style.opacity, 0.4))),
        ]
    ):
        test = f"geometry_type($geometry) = '{name}'"
        SubElement(rules, "rule", filter=test, label=f"{name}s", symbol=str(number))
        symbols.append(_symbol(number, each, attributes, kind))
    return renderer


def _symbol(number: int, style: Style, attributes: pd.DataFrame, kind: str) -> Element:
    alpha = 1 if kind == "fill" else style.opacity
    symbol = Element("symbol", name=str(number), type=kind, alpha=str(alpha), clip_to_extent="1")
    layer = SubElement(symbol, "layer", {"class": f"Simple{kind.title()}", "enabled": "1"})
    layer.append(_options(_paint(style, kind)))
    properties: dict[str, object] = {}
    if kind == "marker" and (mates := _site_mates(style, attributes)):
        # They stand in a row, so that none hides another.
        place = f"array_find({mates}, $id) - (array_length({mates}) - 1) / 2"
        properties["offset"] = _expression(f"array(({place}) * {_pitch_mm(style)}, 0)")
    if style.size_by:
        least = LEAST_MARKER_SHARE if kind == "marker" else LEAST_WIDTH_SHARE
        scale = {
            "minValue": 0,
            "maxValue": float(attributes[style.size_by].max()),
            "minSize": style.size_mm * least,
            "maxSize": style.size_mm,
            "nullSize": _IDLE_MARKER_MM if kind == "marker" else style.size_mm * least,
            "scaleType": 1,  # by area
            "exponent": 0.5,
        }
        size = _expression(f"nullif({_quoted(style.size_by)}, 0)")
        size["transformer"] = {"t": 1, "d": scale}  # the one that QGIS's size assistant edits
        properties["size" if kind == "marker" else "outlineWidth"] = size
    _define(layer, "data_defined_properties", properties)
    return symbol


def _expression(text: str) -> dict[str, object]:
    return {"active": True, "type": 3, "expression": text}


def _define(parent: Element, tag: str, properties: Mapping[str, object]) -> None:
    """Add the properties that QGIS works out for each feature."""
    if properties:
        SubElement(parent, tag).append(_options({"type": "collection", "properties": properties}))


def _paint(style: Style, kind: str) -> dict[str, object]:
    colour, stroke = _rgba(style.colour), "dash" if style.dashed else "solid"
    if kind == "marker":
        return {
            "name": style.marker,
            "color": colour,
            # With `size_by` this sizes only the legend, which clips a large marker.
            "size": min(style.size_mm, 4) if style.size_by else style.size_mm,
            "scale_method": "diameter",
            "outline_color": _rgba("#FFFFFF"),
            "outline_width": 0.2,
        }
    if kind == "line":
        return {
            "line_color": colour,
            "line_width": style.size_mm,
            "line_style": stroke,
            "capstyle": "flat" if style.dashed else "round",
            "joinstyle": "round",
        }
    return {
        "color": _rgba(style.colour, style.opacity),
        "outline_color": colour,
        "outline_width": style.size_mm,
        # The cells of a surface read as one only without outlines.
        "outline_style": "no" if style.ramp_by or not style.size_mm else stroke,
        "joinstyle": "round",
    }


def _labelling(column: str, style: Style, attributes: pd.DataFrame, kind: str | None) -> Element:
    labelling = Element("labeling", type="simple")
    settings = SubElement(labelling, "settings")
    text = SubElement(
        settings,
        "text-style",
        fieldName=column,
        isExpression="0",
        allowHtml="0",
        fontSize="9",
        fontWeight="50",
        fontSizeUnit="Point",
        # The name of an area must not pass for that of a place.
        textColor=_rgba("#566270" if kind == "fill" else "#222222"),
        fontItalic=str(int(kind == "fill")),
        textOpacity="1",
    )
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor=_rgba("#FFFFFF"))
    SubElement(
        settings,
        "placement",
        placement=_ALONG_LINE if kind == "line" else _AROUND_POINT,
        placementFlags="10",  # above a line, the right way up
        dist=str(0.5 + style.size_mm / 2),
        distUnits="MM",
        # Where labels compete for room, that of the larger symbol wins.
        priority=str(min(10, round(style.size_mm))),
    )
    SubElement(settings, "rendering", drawLabels="1", obstacle="1", obstacleFactor="1")
    properties, conditions = {}, []
    if mates := _site_mates(style, attributes):
        conditions.append(f"$id = array_first({mates})")
        half = _pitch_mm(style) / 2
        reach = f"{0.5 + style.size_mm / 2 - half} + array_length({mates}) * {half}"
        properties["LabelDistance"] = _expression(reach)
    if style.size_by and not style.labels_idle:
        conditions.append(f"{_quoted(style.size_by)} > 0")
    if style.named_above:
        names = ", ".join(map(_literal, style.named_above))
        is_own = f"to_string({_quoted(column)}) NOT IN ({names})"
        conditions.append(f"if(@map_scale < {_CLOSE_UP_SCALE}, true, {is_own})")
    if conditions:
        properties["Show"] = _expression(" AND ".join(conditions))
    _define(settings, "dd_properties", properties)
    return labelling


def _options(value: object) -> Element:
    """A value as QGIS's nested `Option` elements."""
    if not isinstance(value, Mapping):
        return Element("Option", type="QString", value=str(value))
    option = Element("Option", type="Map")
    for name, inner in value.items():
        option.append(child := _options(inner))
        child.set("name", name)
    return option


def _quoted(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def _literal(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def _rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, [*rgb(colour), round(255 * opacity)]))
