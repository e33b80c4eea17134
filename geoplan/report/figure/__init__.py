"""The plan's map as a Matplotlib figure. This module itself loads without Matplotlib."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from geoplan.core.result import Result
from geoplan.core.story import Views
from geoplan.report.assumptions import result_credits
from geoplan.report.maps import Map, plan_maps
from gisdata.errors import InputError, Problem, Problems, listing, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_result(
    result: Result,
    ax: "Axes | None",
    layers: Iterable[str] | None,
    *,
    labels: bool,
    legend: bool,
    **keys: object,
) -> "Axes":
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "Result.plot needs Matplotlib, which is not installed. Run `pip install matplotlib`, "
            "or install geoplan with its extra `plot`.",
            name="matplotlib",
        ) from error
    from geoplan.report.figure.drawing import draw_map

    drawn = printed_map(result, layers, **keys)
    if ax is not None:
        return draw_map(drawn, ax, labels=labels, legend=legend)
    from matplotlib import pyplot

    own = pyplot.figure(layout="constrained").add_subplot()
    return draw_map(drawn, own, labels=labels, legend=legend, sizes_figure=True)


def printed_map(result: Result, names: Iterable[str] | None = None, **keys: object) -> Map:
    """The report's map with only these layers, or those that it shows at first, and its credits.

    `keys` choose the view, such as `phase=2035`.
    """
    story = result.story
    position = _view_position(story.views, {k: v for k, v in keys.items() if v is not None})
    placed = {**result.mapped, **story.overlays}
    if names is None:
        chosen = [name for name in placed if name not in story.styles or story.styles[name].visible]
    else:
        chosen = [names] if isinstance(names, str) else list(names)
        _check_names(chosen, placed, result)
    styles = {name: replace(style, visible=True) for name, style in story.styles.items()}
    layers = {name: placed[name] for name in chosen}
    # On paper, nobody can turn to QGIS for the features that a page leaves out.
    maps = plan_maps(layers, replace(story, styles=styles), most_features=None)
    if maps:
        return replace(maps[0].in_view(position), notes=[*maps[0].notes, *result_credits(result)])
    if names is not None:
        fault = f"there is nothing to draw in {listing(chosen) or 'an empty list'}"
        raise InputError(Problem("layers", fault, "Name a layer that has features"))
    raise InputError(
        Problem(
            result.summary["name"],
            "this study has no coordinates, so its plan has no map",
            "Give its places a longitude and a latitude, or draw a chart from `Result.tables`",
        )
    )


def _view_position(views: Views, keys: Mapping[str, object]) -> int:
    problems = Problems()
    for key, value in keys.items():
        known = list(dict.fromkeys(view.keys[key] for view in views.listed if key in view.keys))
        if not known:
            fault = f"this result has no map of each {key}"
            problems.add(key, fault, f"Leave it out, or run a study with [{key}s] again")
        elif str(value) not in known:
            problems.add(key, f"there is no {key} {value!r}", f"Give one of {listing(known, 12)}")
    problems.raise_any()
    return (views.position(**keys) or 0) if views.listed else 0


def _check_names(names: list[str], placed: Iterable[str], result: Result) -> None:
    problems, known = Problems(), list(placed)
    for name in names:
        if name not in known:
            has_rows = name in result.layers or name in result.tables
            fault = f"{name!r} has no coordinates" if has_rows else f"there is no layer {name!r}"
            problems.add("layers", fault, "Leave it out" if has_rows else suggest(str(name), known))
    problems.raise_any()
