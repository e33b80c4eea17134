"""From a template and its plots to one self-contained page."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from bokeh.util.paths import bokehjs_path
from jinja2 import Environment, PackageLoader, StrictUndefined

from geoplan import __version__
from geoplan.report.filenames import without_folders
from geoplan.report.plotting import Plot

_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")


def render(template: str, parts: Iterable[object], **context: object) -> str:
    """The page. It carries Bokeh only if some of its `parts` are plots, which it shows in order."""
    plots = [
        {"kind": part.kind, "frame": part.frame, "layers": part.layers}
        for part in parts
        if isinstance(part, Plot)
    ]
    scripts = [(bokehjs_path() / "js" / name).read_text("utf-8") for name in _BOKEH_SCRIPTS]
    page = _TEMPLATES.get_template(template).render(
        context, plots=plots, scripts=scripts, version=__version__
    )
    # A file's name may hold half a character, which UTF-8 cannot.
    return page.encode(errors="replace").decode()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


_TEMPLATES = Environment(
    loader=PackageLoader("geoplan.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "default": _plain}
_TEMPLATES.filters["without_folders"] = without_folders
