"""How each layer looks, in the report and in QGIS."""

from dataclasses import replace

import numpy as np

from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from gisdata.styles import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, Style

_LINE = Style(title="", geometry="LineString", group="Transport")
_PLANTS = Style(
    title="Plants", colour_by="technology", size_by="capacity_mw", size_mm=6, label_by="site_id",
    group="Plan",
)  # fmt: skip
_OTHER_PLANTS = replace(_PLANTS, label_by=None, opacity=0.5, visible=False, group="Other plans")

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
    "deliveries": replace(
        _LINE, title="Power lines", colour="#333333", size_by="mw", size_mm=0.6, dashed=True
    ),
    "product_flows": replace(
        _LINE, title="Products sent", colour_by="product", size_mm=0.5, dashed=True
    ),
    "flows": replace(_LINE, title="Hauls", colour=ORANGE, size_by="tonnes", size_mm=1.2),
    "depot_flows": replace(
        _LINE, title="Hauls from depots", colour=PURPLE, size_by="tonnes", size_mm=1.6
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
        group="Plan",
    ),
    "plants": _PLANTS,
}
RECEIVING = Style(
    title="Sites", colour=VERMILION, size_by="intake_t", size_mm=5.5, marker="square", group="Plan"
)


def styles(run: Run, frames: Tables) -> dict[str, Style]:
    chosen = {name: style for name, style in STYLES.items() if name in frames}
    for name in ("plants", "front_plants", "alternative_plants"):
        if name in chosen:
            chosen[name] = replace(chosen[name], size_by=plant_size(run))
    extra = frames["sites"]["least_extra_cost"]
    if not run.study.plant_sections:
        del chosen["sites"]
        chosen["sites"] = RECEIVING
        chosen["plants"] = replace(chosen["plants"], size_by="capacity_mw")
    elif run.study.futures:
        title = "Sites in the futures' own plans"
        chosen["sites"] = replace(chosen["sites"], title=title, colour_by="chosen_in", size_mm=2)
    elif (extra[np.isfinite(extra)] > 0).any():
        title = "Candidate sites, by their least extra cost"
        chosen["sites"] = replace(
            chosen["sites"], title=title, ramp_by="least_extra_cost", size_mm=2.4
        )
    return chosen


def plant_size(run: Run) -> str:
    """The column that compares the study's plants, some of which may make no power."""
    if not run.study.plant_sections:
        return "intake_t"
    return "used_t" if run.problem.plants.counts_tonnes.any() else "capacity_mw"
