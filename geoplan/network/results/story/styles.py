"""How each layer looks, in the report and in QGIS."""

from dataclasses import replace
from itertools import compress, cycle, islice

import numpy as np
import pandas as pd
import shapely

from geoplan.network.problem import POWER
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.overlays import are_lines
from gisdata.labels import label_column
from gisdata.styles import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    Style,
    Threshold,
)

_LINE = Style(title="", geometry="LineString", group="Transport")
_PLANTS = Style(
    title="Plants", colour_by="technology", size_by="capacity_mw", size_mm=6, label_by="site_id",
    group="Plan",
    # Green comes last, since a small green plant would pass for a supply point.
    palette=(VERMILION, BLUE, PURPLE, ORANGE, SKY, YELLOW, GREY, GREEN),
)  # fmt: skip
# What belongs to other plans shares no colour with a technology or a product, and no shape with
# a plant, so that it cannot be taken for this plan.
_OTHER_COLOURS = (
    "#5B2A86", "#7A4B12", "#000000", "#6B7A00", "#9C1150", "#00494F", "#9D8DF1", "#B99B6B",
)  # fmt: skip
_OTHER_PLANTS = replace(
    _PLANTS, palette=_OTHER_COLOURS, marker="square", size_mm=4.5, label_by=None, opacity=0.6,
    visible=False, group="Other plans",
)  # fmt: skip
_OTHER_CONNECTIONS = replace(
    _LINE, palette=_OTHER_COLOURS, size_mm=0.6, opacity=0.5, visible=False, group="Other plans"
)
_INK = "#333333"
_MODE_COLOURS = ("#222222", "#1B4F72", "#6B3E26", "#4A235A")
_MODE_TINTS = ("#B4B4B4", "#A3C2DA", "#D2B9A8", "#C5B0D0")
"""The same, but pale, so that the lines of the trips show on top of them."""

# From the bottom of the map to the top.
STYLES = {
    "catchments": Style(
        title="Catchments",
        colour=GREEN,
        size_mm=0.2,
        opacity=0.12,
        geometry="Polygon",
        group="Transport",
    ),
    "road_loads": replace(_LINE, title="Road loads", size_by="tonnes", size_mm=2.6, opacity=0.5),
    "market_lines": replace(
        _LINE, title="Markets that are lines", colour_by="product", size_mm=1.1, opacity=0.6
    ),
    "mode_links": replace(
        _LINE,
        title="By rail or water",
        colour_by="mode",
        palette=_MODE_TINTS,
        size_by="tonnes",
        size_mm=2.4,
    ),
    "deliveries": replace(
        _LINE, title="Power lines", colour=_INK, size_by="mw", size_mm=0.6, dashed=True
    ),
    "product_flows": replace(
        _LINE, title="Products sent", colour_by="product", size_mm=0.5, dashed=True
    ),
    "flows": replace(_LINE, title="Hauls", colour=ORANGE, size_by="tonnes", size_mm=1.2),
    "depot_flows": replace(
        _LINE, title="Hauls from depots", colour=PURPLE, size_by="tonnes", size_mm=1.6
    ),
    "connections": replace(
        _LINE, title="Connections", colour_by="product", size_mm=1.2, opacity=0.85
    ),
    "sites": Style(
        title="Candidate sites", colour=GREY, size_mm=1.2, marker="square", group="Places"
    ),
    "supply": Style(
        title="Supply", colour=GREEN, size_by="available_t", size_mm=3, opacity=0.8, group="Places"
    ),
    "markets": Style(
        title="Markets",
        colour=SKY,
        size_by="received_mw",
        size_mm=5,
        marker="diamond",
        label_by="id",
        group="Places",
    ),
    "product_markets": Style(
        title="Markets for products",
        colour=BLUE,
        colour_by="product",
        size_mm=3.2,
        marker="diamond",
        label_by="id",
        group="Places",
    ),
    "terminals": Style(
        title="Terminals",
        colour_by="mode",
        palette=_MODE_COLOURS,
        size_by="tonnes",
        size_mm=3,
        marker="square",
        label_by="id",
        labels_idle=False,
        group="Places",
    ),
    "front_connections": replace(
        _OTHER_CONNECTIONS, title="Connections of the cost-carbon front", colour_by="plan"
    ),
    "alternative_connections": replace(
        _OTHER_CONNECTIONS, title="Connections of the alternatives", colour_by="alternative"
    ),
    "front_plants": replace(
        _OTHER_PLANTS, title="Plants of the cost-carbon front", colour_by="plan"
    ),
    "alternative_plants": replace(
        _OTHER_PLANTS, title="Plants of the alternatives", colour_by="alternative"
    ),
    "depots": Style(
        title="Depots",
        colour=PURPLE,
        size_by="intake_t",
        size_mm=4.5,
        marker="triangle",
        label_by="id",
        labels_idle=False,
        group="Plan",
    ),
    "closed_plants": Style(
        title="Plants to close",
        colour=_INK,
        size_mm=3.2,
        marker="triangle",
        label_by="site_id",
        group="Plan",
    ),
    "plants": _PLANTS,
}
RECEIVING = replace(STYLES["depots"], title="Sites", colour=VERMILION, size_mm=5.5, marker="square")


def styles(run: Run, frames: Tables, in_play: Threshold | None) -> dict[str, Style]:
    chosen = {name: style_of(run, name) for name in STYLES if name in frames}
    for name in chosen.keys() & {"markets", "product_markets", "terminals"}:
        chosen[name] = replace(chosen[name], named_above=_namesakes(frames[name], frames["plants"]))
        if are_lines(frames[name]):
            chosen[name] = replace(chosen[name], geometry="LineString", size_by=None, size_mm=1.1)
    for name, style in chosen.items():
        if style.group == "Other plans" and len(run.study.phases) > 1:
            chosen[name] = replace(style, title=f"{style.title}, all phases together")
    if not run.study.plant_sections:
        del chosen["sites"]
        chosen["sites"] = RECEIVING
        chosen["plants"] = replace(chosen["plants"], size_by="capacity_mw")
    elif run.study.futures:
        title = "Sites in the futures' own plans"
        chosen["sites"] = replace(
            chosen["sites"], title=title, colour_by="chosen_in", size_mm=2,
            categories=("all", "some", "none"), palette=("#000000", "#9D8DF1", "#B4B4B4"),
            names={"all": "Every future", "some": "Some futures", "none": "No future"},
        )  # fmt: skip
    elif run.study.sites is None:
        chosen["sites"] = replace(chosen["sites"], title="Sites", visible=False)
    elif in_play:
        size_mm = 2 if len(frames["sites"]) <= 100 else 1.2
        chosen["sites"] = replace(chosen["sites"], colour=BLUE, threshold=in_play, size_mm=size_mm)
        if (frames["sites"][in_play.column] > in_play.limit).any():
            # Sites are often mills, whose marks would hide which of them are ruled out.
            names = [name for name in chosen if name != "sites"]
            names.insert(names.index("supply") + 1, "sites")
            chosen = {name: chosen[name] for name in names}
    return chosen


def style_of(run: Run, name: str) -> Style:
    """The layer's look in this study. A product or a mode has one colour in all layers."""
    style = STYLES[name]
    if style.colour_by == "product":
        products = [*sorted(run.study.products), run.problem.products.names[POWER]]
        palette = [*islice(cycle(PALETTE), len(products) - 1), _INK]
        return replace(style, categories=products, palette=palette)
    if style.colour_by == "mode":
        return replace(style, categories=sorted(run.study.modes))
    if style.size_by == "capacity_mw":
        size_by = _plant_size(run)
        return replace(style, size_by=size_by, size_mm=style.size_mm if size_by else 4.5)
    return style


def _namesakes(markets: pd.DataFrame, plants: pd.DataFrame) -> list[str]:
    """The markets or terminals with a plant of their own name within about 5 km."""
    sites = dict(zip(plants[label_column("site_id", plants)], plants["geometry"], strict=True))
    places = zip(markets[label_column("id", markets)], markets["geometry"], strict=True)
    return [str(name) for name, at in places if shapely.distance(at, sites.get(name)) < 0.05]


def _plant_size(run: Run) -> str | None:
    """The column that compares the study's plants, some of which may make no power.

    There is none where a plant takes what is not in tonnes: it would be drawn as if it were idle.
    """
    plants, power = run.problem.plants, run.problem.commodities.power
    if not run.study.plant_sections:
        return "intake_t"
    if (plants.rating == power).all():
        return "capacity_mw"
    taken = np.any(plants.accepts[:, power + 1 :], axis=0).ravel()
    units = {one.unit for one in compress(run.study.products.values(), taken)}
    return "used_t" if units <= {"t"} else None
