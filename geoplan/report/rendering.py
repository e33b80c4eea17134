"""From a template and its plots to one self-contained page."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from bokeh.util.paths import bokehjs_path
from jinja2 import Environment, PackageLoader, StrictUndefined

from geoplan import __version__
from geoplan.report.filenames import without_folders
from geoplan.report.plotting import Layer, Plot
from geoplan.report.tables import Column

_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")
_LEAST_POOLED = 4


def render(template: str, parts: Iterable[object], **context: object) -> str:
    """The page. It carries Bokeh only if some of its `parts` are plots, which it shows in order."""
    pool: dict[tuple[object, ...], int] = {}
    plots = [
        {
            "kind": part.kind,
            "frame": part.frame,
            "layers": [vars(one) | {"views": _pooled(one.views, pool)} for one in part.layers],
        }
        for part in parts
        if isinstance(part, Plot)
    ]
    scripts = [(bokehjs_path() / "js" / name).read_text("utf-8") for name in _BOKEH_SCRIPTS]
    page = _TEMPLATES.get_template(template).render(
        context, plots=plots, pool=list(pool), scripts=scripts, version=__version__
    )
    # A file's name may hold half a character, which UTF-8 cannot.
    return page.encode(errors="replace").decode()


def _pooled(value: Any, pool: dict[tuple[object, ...], int]) -> Any:
    """With each long list as its place in the pool, since views share most routes and names."""
    if isinstance(value, np.ndarray | Layer | Column):
        value = _plain(value)
    if isinstance(value, dict):
        return {key: _pooled(inner, pool) for key, inner in value.items()}
    if not isinstance(value, list) or not value:
        return value
    if isinstance(value[0], list | dict | Layer | Column):
        return [_pooled(inner, pool) for inner in value]
    is_long = len(value) >= _LEAST_POOLED
    return {"pooled": pool.setdefault(tuple(value), len(pool))} if is_long else value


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
