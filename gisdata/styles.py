"""How a layer is drawn, said once for every kind of map."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gisdata.classes import Class, equal_count_classes
from gisdata.geodesy import Floats
from gisdata.labels import words

if TYPE_CHECKING:
    import geopandas as gpd

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, GREY = "#56B4E9", "#CC79A7", "#F0E442", "#777777"
PALETTE = (VERMILION, BLUE, GREEN, ORANGE, PURPLE, SKY, YELLOW, GREY)
# Five even steps along viridis, from low to high. It suits colour blindness and grey print.
RAMP = ("#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725")
_RAMP_CLASSES = 9
LEAST_MARKER_SHARE, LEAST_WIDTH_SHARE = 0.3, 0.15
"""Of the greatest size, so that the least value can still be seen."""


class Threshold(NamedTuple):
    """Two named classes of a column: up to the limit, and above it or with no value."""

    column: str
    limit: float
    within: str
    beyond: str


@dataclass(frozen=True, kw_only=True)
class Style:
    """A layer's look. The `_by` fields name columns."""

    title: str
    colour: str = GREY
    colour_by: str | None = None
    """One colour of the palette for each value."""
    categories: Sequence[str] = ()
    """Values that take the first colours, present or not, so that several layers agree."""
    palette: Sequence[str] = PALETTE
    names: Mapping[str, str] = field(default_factory=dict)
    """What the legend calls those values, where their own words will not do."""
    threshold: Threshold | None = None
    """Features within it take the `colour`, and those beyond it are grey."""
    ramp_by: str | None = None
    """A continuous colour ramp over the values."""
    size_mm: float = 2.0
    """Diameter of a point, or width of a line or an outline; with `size_by`, the greatest."""
    size_by: str | None = None
    label_by: str | None = None
    """Where it names `id` or `site_id`, the column `label` or `site_label` is used if it exists."""
    labels_idle: bool = True
    """Whether a point with none of `size_by`, such as a depot that stays shut, is labelled."""
    named_above: Sequence[str] = ()
    """Labels that a layer above has at much the same place. QGIS repeats them only close up."""
    marker: str = "circle"
    """`circle`, `square`, `triangle` or `diamond`."""
    dashed: bool = False
    opacity: float = 1.0
    """Of a polygon's fill, or of the whole of a point or a line."""
    geometry: str = "Point"
    """`Point`, `LineString` or `Polygon`: the layer's type when it has no shape to tell it by."""
    group: str = ""
    """The heading that a QGIS project lists the layer under, with its neighbours of that group."""
    visible: bool = True
    """Whether the layer is ticked when a map opens."""

    def name_of(self, value: str) -> str:
        return self.names.get(value) or words(value, capital=True)

    def on_areas(self) -> "Style":
        """For polygons. A marker's look would hide the plan, so they become a faint wash."""
        if self.geometry != "Point" or self.ramp_by:
            return self
        return replace(self, size_by=None, size_mm=0.2, opacity=min(self.opacity, 0.2))


class StyledLayer(NamedTuple):
    features: "gpd.GeoDataFrame"
    style: Style


def category_colours(
    values: Iterable[object], first: Sequence[str] = (), palette: Sequence[str] = PALETTE
) -> dict[str, str]:
    """A colour for each distinct value, by its text. The order of the rows does not matter.

    The values in `first` take the first colours, present or not, so that several maps agree.
    """
    texts = sorted({str(value) for value in values})
    colours = dict(zip(dict.fromkeys([*first, *texts]), cycle(palette)))
    return {text: colours[text] for text in texts}


def ramp(values: Floats) -> tuple[list[Class], list[str]]:
    """The values' classes from low to high, and their colours. A lone class takes the highest."""
    classes = equal_count_classes(values, _RAMP_CLASSES)
    places, stops = np.linspace(1, 0, len(classes))[::-1], np.linspace(0, 1, len(RAMP))
    channels = [np.interp(places, stops, channel) for channel in zip(*map(rgb, RAMP), strict=True)]
    return classes, [f"#{bytes(map(round, mixed)).hex()}" for mixed in zip(*channels, strict=True)]


def rgb(colour: str) -> bytes:
    return bytes.fromhex(colour.removeprefix("#"))
