"""From a template and its plots to one self-contained page."""

from collections.abc import Iterable
from typing import Any

from bokeh.embed import json_item
from bokeh.resources import Resources
from jinja2 import Environment, PackageLoader, StrictUndefined

from geoplan import __version__
from geoplan.report.filenames import without_folders
from geoplan.report.plotting import Chart

_TEMPLATES = Environment(
    loader=PackageLoader("geoplan.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_TEMPLATES.filters["without_folders"] = without_folders
_TEMPLATES.filters["kind"] = lambda part: type(part).__name__


def render(template: str, parts: Iterable[object], **context: object) -> str:
    """The page. It carries Bokeh only if some of its `parts` are charts."""
    plots = [_embedded(part) for part in parts if isinstance(part, Chart)]
    scripts = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    page = _TEMPLATES.get_template(template).render(
        context, plots=plots, scripts=scripts if plots else [], version=__version__
    )
    # A file's name may hold half a character, which UTF-8 cannot.
    return page.encode(errors="replace").decode()


def _embedded(chart: Chart) -> dict[str, Any]:
    return {"item": json_item(chart.plot, chart.plot.id), "details": chart.details}
