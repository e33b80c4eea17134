"""Charts and maps as plain data, from which the page's scripts build Bokeh plots.

Building them here with Bokeh's Python classes would add about two seconds to every run.

Bokeh reads markup in its tooltips, and TeX in its titles and legends. So legends and details
are the page's own HTML, and Bokeh gets users' text only where it draws it as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from geoplan.report.tables import Column
from gisdata.geodesy import Floats

INK = "#1c2733"
LABEL_SIDES = ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (1, 1), (-1, -1), (-1, 1))
"""Where a label may stand from its marker, as steps to the right and down. The best is first."""


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    colour: str
    shape: str = "area"
    """`area`, `line`, or a marker's name."""
    size_px: float = 0
    opacity: float = 1
    dashed: bool = False


@dataclass
class Layer:
    """Glyphs that are shown together, and what pointing at one of them tells."""

    title: str = ""
    columns: Sequence[Column] = ()
    glyphs: list[dict[str, Any]] = field(default_factory=list)
    labels: dict[str, Any] | None = None
    landmarks: dict[str, Any] | None = None
    """The places and sizes of large markers, which no label may cover."""
    nudges_px: Floats | None = None
    """How far east of its place each row's marker is drawn, so that none hides another."""
    visible: bool = True
    is_context: bool = False
    """It lies beneath the whole plan, and its labels are faint."""
    views: Sequence["Layer"] = ()
    """The layer as it is in each view of its map, if it differs between them."""

    def draw(self, method: str, rows: object = None, **properties: object) -> None:
        """Call a glyph method of a Bokeh figure. `rows` gives each mark's row of the columns."""
        self.glyphs.append({"method": method, "rows": rows, "properties": properties})


@dataclass(frozen=True, kw_only=True)
class Plot:
    title: str
    height_px: int
    frame: dict[str, Any]
    """What `chartFigure` in charts.js or `mapFigure` in map.js needs to set the plot up."""
    layers: Sequence[Layer]
    """From the bottom to the top."""

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()
