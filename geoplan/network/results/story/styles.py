"""How each layer looks, in the report and in QGIS."""

from dataclasses import replace

import pandas as pd
import shapely

from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from gisdata.labels import label_column
from gisdata.styles import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, Style, Threshold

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
        label_by="id",
        labels_idle=False,
        group="Plan",
    ),
    "plants": _PLANTS,
}
RECEIVING = replace(STYLES["depots"], title="Sites", colour=VERMILION, size_mm=5.5, marker="square")


def styles(run: Run, frames: Tables, in_play: Threshold | None) -> dict[str, Style]:
    chosen = {name: style for name, style in STYLES.items() if name in frames}
    for name in ("plants", "front_plants", "alternative_plants"):
        if name in chosen:
            chosen[name] = replace(chosen[name], size_by=plant_size(run))
    for name in chosen.keys() & {"markets", "product_markets"}:
        chosen[name] = replace(chosen[name], named_above=_namesakes(frames[name], frames["plants"]))
    if not run.study.plant_sections:
        del chosen["sites"]
        chosen["sites"] = RECEIVING
        chosen["plants"] = replace(chosen["plants"], size_by="capacity_mw")
    elif run.study.futures:
        title = "Sites in the futures' own plans"
        chosen["sites"] = replace(chosen["sites"], title=title, colour_by="chosen_in", size_mm=2)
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


def _namesakes(markets: pd.DataFrame, plants: pd.DataFrame) -> list[str]:
    """The markets with a plant of their own name within about 5 km."""
    sites = dict(zip(plants[label_column("site_id", plants)], plants["geometry"], strict=True))
    places = zip(markets[label_column("id", markets)], markets["geometry"], strict=True)
    return [str(name) for name, at in places if shapely.distance(at, sites.get(name)) < 0.05]


def plant_size(run: Run) -> str:
    """The column that compares the study's plants, some of which may make no power."""
    if not run.study.plant_sections:
        return "intake_t"
    return "used_t" if run.problem.plants.counts_tonnes.any() else "capacity_mw"
