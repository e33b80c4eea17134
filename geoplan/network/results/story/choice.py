"""Where else would do: how much the choice of sites matters, and which are in play."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.story import Exhibit, Listing, MapSeries, Panel, count, headline
from geoplan.network.results.layers import at_sites
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.phrases import a_year, balance, joined, percent
from geoplan.network.results.story.styles import STYLES, plant_size
from geoplan.network.schema.study import Alternatives
from gisdata.geodesy import Flags
from gisdata.styles import BLUE, GREY, VERMILION, Style

MOST_PANELS = 12


def _within(run: Run) -> float:
    return (run.study.alternatives or Alternatives(count=1)).within


def _size(figures: Mapping[str, Any]) -> float:
    return float(max(abs(figures["total_cost"]), figures["revenue"], 1))


def _has_a_choice(run: Run, figures: Mapping[str, Any]) -> bool:
    candidates = (~run.problem.sites.existing).sum()
    return run.study.plan_from is None and bool(0 < figures["open_sites"] < candidates)


def _ruled_out(run: Run, figures: Mapping[str, Any], frames: Tables) -> Flags:
    extra = frames["sites"]["least_extra_cost"].to_numpy()
    return np.asarray((extra > _within(run) * _size(figures)) | ~run.problem.sites.allowed)


def how_place_matters(run: Run, figures: Mapping[str, Any], frames: Tables) -> str:
    costs = figures["costs"]
    if not (gross := sum(cost for cost in costs.values() if cost > 0)) or not figures["tonnes"]:
        return ""
    parts, amount = ["haulage"], costs["transport"] + costs["transmission"]
    parts += ["lines"] if costs["transmission"] else []
    if np.unique(run.problem.sites.fixed_cost[~run.problem.sites.existing]).size > 1:
        parts, amount = [*parts, "site costs"], amount + costs["site"]
    verb = "depend on place, are" if len(parts) > 1 else "depends on place, is"
    sentence = f"{joined(parts).capitalize()}, which {verb} {percent(amount / gross)} of the cost"
    if len(others := frames.get("alternatives", pd.DataFrame())):
        extra, unit = others["extra_cost"].max(), f"{run.study.currency} a year".strip()
        more = f"at most {headline(extra, unit, rounding='up')} more" if extra > 0 else "no more"
        return f"{sentence}, and {count(len(others), 'plan')} at other sites would cost {more}."
    if not _has_a_choice(run, figures):
        return f"{sentence}."
    shut = ~frames["sites"]["open"].to_numpy() & ~run.problem.sites.existing
    out = (shut & _ruled_out(run, figures, frames)).sum()
    if out in (0, shut.sum()):
        return f"{sentence}, and {'every' if out else 'no'} other site is ruled out."
    are = "is" if out == 1 else "are"
    return f"{sentence}, and {out:,} of the {shut.sum():,} other sites {are} ruled out."


def choice_exhibits(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    shown: list[Exhibit] = (
        [_sites_in_play(run, figures, frames)] if _has_a_choice(run, figures) else []
    )
    if len(frames.get("alternatives", ())):
        shown += [_alternatives(run, figures, frames), Listing("Alternatives", "alternatives")]
    return shown


def _sites_in_play(run: Run, figures: Mapping[str, Any], frames: Tables) -> MapSeries:
    sites = _sites(run, frames)
    chosen, out = sites["open"].to_numpy(), _ruled_out(run, figures, frames)
    new, within = ~run.problem.sites.existing, percent(_within(run))
    layers = {
        "out": sites[out & new],
        "play": sites[~out & ~chosen & new],
        "chosen": sites[chosen & new],
    }
    note = ", ".join(
        f"{len(layers[name]):,} {word}"
        for name, word in (("chosen", "chosen"), ("play", "in play"), ("out", "ruled out"))
    )
    note += "." if run.study.alternatives else ". [alternatives] looks for plans at other sites."
    out_title = f"Ruled out: cannot open, or proven to add over {within} to the cost"
    square = Style(title=out_title, marker="square", colour=GREY, size_mm=1.6)
    styles = {
        "out": square,
        "play": replace(
            square, title="In play: not ruled out", colour=BLUE, size_mm=2.4, label_by="site_id"
        ),
        "chosen": Style(title="Chosen", colour=VERMILION, size_mm=4, label_by="site_id"),
    }
    return MapSeries("Where else would do", [Panel("Candidate sites", layers, note)], styles)


def _sites(run: Run, frames: Tables) -> pd.DataFrame:
    columns = ["id", "open", "intake_t", *(["label"] if run.inputs.layers["sites"].labels else [])]
    table = pd.DataFrame(frames["sites"][columns])
    return at_sites(table.rename(columns={"id": "site_id", "label": "site_label"}), run.inputs)


def plant_style(run: Run) -> Style:
    style = replace(STYLES["plants"], size_by=plant_size(run))
    if run.study.plant_sections:
        return style
    return replace(style, title="Sites", colour=VERMILION, colour_by=None)


def _alternatives(run: Run, figures: Mapping[str, Any], frames: Tables) -> MapSeries:
    sites, plants = _sites(run, frames), frames["alternative_plants"]
    best = frames["plants"] if run.study.plant_sections else sites[sites["open"]]
    best = best[~best["existing"]] if run.study.existing else best
    note = balance(run, figures["net_cost"])
    panels = [Panel("This plan", {"sites": sites, "plants": best}, note)]
    for row in frames["alternatives"].head(MOST_PANELS - 1).to_dict("records"):
        own = plants[plants["alternative"] == row["alternative"]]
        extra, shared = row["extra_cost"], row["shared_sites"]
        note = f"Costs {a_year(run, abs(extra))} {'less' if extra < 0 else 'more'}"
        note += f"; {count(shared, 'site') if shared else 'no site'} in common"
        panels.append(
            Panel(f"Alternative {row['alternative']}", {"sites": sites, "plants": own}, note)
        )
    styles = {"sites": STYLES["sites"], "plants": plant_style(run)}
    return MapSeries("The alternatives side by side", panels, styles)
