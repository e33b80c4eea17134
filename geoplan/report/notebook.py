"""A result as a notebook shows it: the decision, the key figures and the map.

The page has no script and loads nothing, so it also shows in a notebook that is not trusted.
"""

import warnings
from base64 import b64encode
from contextlib import suppress
from io import BytesIO

from geoplan.core.result import Result
from geoplan.core.story import MapSeries, Panel
from geoplan.report.assumptions import result_credits
from geoplan.report.figure import printed_map
from geoplan.report.maps import drawing_order
from geoplan.report.page import exact_figures
from geoplan.report.rendering import render
from geoplan.report.series import SmallMaps, small_maps
from gisdata.errors import InputError

_DPI, _CSS_DPI = 170, 110


def result_html(result: Result) -> str:
    story, summary = result.story, result.summary
    figures = story.figures or {one.heading: one.texts[0] for one in exact_figures(summary)}
    picture = _picture(result)
    return render(
        "notebook.html",
        [],
        summary=summary,
        status=result.status_in_words,
        scenario=summary.get("scenario"),
        decision=story.decision,
        serious=result.serious_warnings,
        projects=story.projects,
        periods=story.periods,
        figures=figures,
        picture=picture,
        outline=None if picture else _outline(result),
        view=story.views.listed[story.views.opening] if story.views.listed else None,
        credits=result_credits(result),
    )


def _picture(result: Result) -> dict[str, object] | None:
    """The map of `Result.plot`. It bypasses pyplot, or the notebook would show it twice."""
    with suppress(ImportError, InputError):
        from matplotlib.figure import Figure

        from geoplan.report.figure.drawing import draw_map

        figure, file = Figure(layout="constrained"), BytesIO()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ax = figure.add_subplot()
            draw_map(printed_map(result), ax, labels=True, legend=True, sizes_figure=True)
            figure.savefig(file, format="png", dpi=_DPI, facecolor="white")
        # The browser has fonts for scripts that Matplotlib's lacks.
        if not any("Glyph" in str(warning.message) for warning in caught):
            width = round(figure.get_figwidth() * _CSS_DPI)
            return {"png": b64encode(file.getvalue()).decode(), "width": width}
    return None


def _outline(result: Result) -> SmallMaps | None:
    """The plan as one of the report's small maps, which need no library."""
    views = result.story.views
    layers = {**result.mapped, **result.story.overlays, **views.layers_of(views.opening)}
    styles = {name: one for name, one in drawing_order(layers, result.story).items() if one.visible}
    series = MapSeries("Map", [Panel("Map of the plan", layers)], styles)
    return small_maps(series, result.story, {name: layers[name] for name in styles})
