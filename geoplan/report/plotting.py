"""What the charts and the map share.

Bokeh reads markup in its tooltips, and TeX in its titles and legends. So legends and hover details
are the page's own HTML, and any text that Bokeh does draw is a `PlainText` or a text glyph.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bokeh.models import CustomJS, HoverTool
from bokeh.plotting import figure

from geoplan.report.tables import Column

FONT = "Helvetica, Arial, sans-serif"
INK, MUTED, RULE = "#1c2733", "#566270", "#e2e6ea"
_LONGEST_DETAIL = 120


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


@dataclass(kw_only=True)
class Chart:
    title: str
    plot: Any
    height_px: int = 300
    keys: list[Key] = field(default_factory=list)
    details: list[dict[str, object]] = field(default_factory=list)
    """What `showDetails` in page.js tells of each renderer, from the bottom to the top."""

    def explain(self, renderers: Sequence[Any], title: str, columns: Sequence[Column]) -> None:
        """Show a row of these columns on hover. The renderers' data give the `row`."""
        self.plot.select_one(HoverTool).renderers += renderers
        self.details.append(
            {
                "renderers": [renderer.id for renderer in renderers],
                "title": title,
                "columns": [[one.heading, _clipped(one.texts)] for one in columns],
            }
        )


def blank_plot(**options: Any) -> Any:
    """A plot that fills its place on the page. Bokeh's types do not cover its properties."""
    hover = HoverTool(tooltips=None, renderers=[], visible=False)
    hover.callback = CustomJS(code="showDetails(cb_obj.document)")
    return figure(sizing_mode="stretch_both", tools=[hover], outline_line_color=None, **options)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _clipped(texts: Sequence[str]) -> list[str]:
    return [shortened(text, _LONGEST_DETAIL) for text in texts]
