"""Alternative sites: how much the choice of sites matters, and which are in play."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.story import Exhibit, Listing, MapSeries, Panel, count, headline, joined
from geoplan.network.results.layers import at_sites
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.phrases import a_year, as_a_mean, balance, percent
from geoplan.network.results.story.styles import STYLES, style_of
from geoplan.network.schema.study import Alternatives
from gisdata.geodesy import Flags
from gisdata.styles import BLUE, VERMILION, Style, Threshold

MOST_PANELS, _MOST_LISTED = 12, 30


def in_play(run: Run, figures: Mapping[str, Any]) -> Threshold | None:
    """What parts the sites in play from those ruled out. None if the plan chose among none."""
    candidates = (~run.problem.sites.existing).sum()
    given = run.inputs.given
    is_chosen_by_cost = (given is None or given.fixes == "floor") and not run.has_script_objective
    if not (is_chosen_by_cost and 0 < figures["open_sites"] < candidates):
        return None
    within = (run.study.alternatives or Alternatives(count=1)).within
    limit = within * max(abs(figures["total_cost"]), figures["revenue"], 1)
    return Threshold("least_extra_cost", limit, "In play", "Ruled out")


def _ruled_out(threshold: Threshold, frames: Tables) -> Flags:
    return np.asarray(frames["sites"][threshold.column] > threshold.limit)


def how_place_matters(run: Run, figures: Mapping[str, Any], frames: Tables) -> str:
    costs = figures["costs"]
    gross = sum(cost for name, cost in costs.items() if cost > 0 and name != "shortfall")
    if not (gross and figures["tonnes"]):
        return ""
    parts, amount = ["haulage"], costs["transport"] + costs["transmission"]
    parts += ["lines"] if costs["transmission"] else []
    if "connections" in frames and (connections := frames["connections"]["capital_cost"].sum()):
        parts, amount = [*parts, "connections"], amount + connections
    rents = run.problem.sites.fixed_cost[..., ~run.problem.sites.existing]
    if (rents != rents[..., :1]).any():
        parts, amount = [*parts, "site costs"], amount + costs["site"]
    verb = "depend on place, are" if len(parts) > 1 else "depends on place, is"
    sentence = f"{joined(parts).capitalize()}, which {verb} {percent(amount / gross)} of the "
    sentence += "mean yearly cost" if as_a_mean(run) else "yearly cost"
    if any(cost < 0 or (cost and name == "shortfall") for name, cost in costs.items()):
        sentence += " before any credits and penalties"
    if len(others := frames.get("alternatives", pd.DataFrame())):
        extra, unit = others["extra_cost"].max(), f"{run.study.currency} a year".strip()
        more = f"at most {headline(extra, unit, rounding='up')} more" if extra > 0 else "no more"
        plans = count(len(others), "plan")
        return f"{sentence}, and {plans} at other sites would cost {more}{as_a_mean(run)}."
    if not (threshold := in_play(run, figures)):
        return f"{sentence}."
    shut = ~frames["sites"]["open"].to_numpy() & ~run.problem.sites.existing
    out = (shut & _ruled_out(threshold, frames)).sum()
    among = " while the given plan stands" * (run.inputs.given is not None)
    if out in (0, shut.sum()):
        return f"{sentence}, and {'every' if out else 'no'} other site is ruled out{among}."
    are = "is" if out == 1 else "are"
    return f"{sentence}, and {out:,} of the {shut.sum():,} other sites {are} ruled out{among}."


def choice_exhibits(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[Exhibit]:
    shown: list[Exhibit] = []
    if threshold := in_play(run, figures):
        shown += [_sites_in_play(run, threshold, frames), *_other_sites(run, threshold, frames)]
    if len(frames.get("alternatives", ())):
        title = f"Alternatives, with their costs a year{as_a_mean(run)}"
        shown += [_alternatives(run, figures, frames), Listing(title, "alternatives")]
    return shown


def _sites_in_play(run: Run, threshold: Threshold, frames: Tables) -> MapSeries:
    sites, out, new = (
        _sites(run, frames),
        _ruled_out(threshold, frames),
        ~run.problem.sites.existing,
    )
    chosen = sites["open"].to_numpy()
    layers = {
        "out": sites[out & new],
        "play": sites[~out & ~chosen & new],
        "chosen": sites[chosen & new],
    }
    notes = [
        f"{len(layers['chosen']):,} chosen, {len(layers['play']):,} in play, "
        f"{len(layers['out']):,} ruled out.",
        "A site is ruled out if it cannot open, or if every plan with it is proven to be worse by "
        f"over {headline(threshold.limit, run.study.currency, rounding='down')} a year.",
        "The other sites are in play: they are not ruled out, but they may still cost more.",
        *["Only plans that keep the given plan are compared."] * (run.inputs.given is not None),
    ]
    square = Style(title=threshold.beyond, marker="square", size_mm=2, label_by="site_id")
    styles = {
        "out": square,
        "play": replace(square, title=threshold.within, colour=BLUE, size_mm=2.4),
        "chosen": Style(title="Chosen", colour=VERMILION, size_mm=4, label_by="site_id"),
    }
    panel = Panel("Candidate sites", layers, "\n".join(notes))
    return MapSeries("Alternative sites", [panel], styles)


def _other_sites(run: Run, threshold: Threshold, frames: Tables) -> list[Exhibit]:
    """By name, for readers on paper and for studies with no map."""
    sites = frames["sites"]
    rows = sites[["id", *(["label"] if run.inputs.layers["sites"].labels else [])]].assign(
        verdict=np.where(_ruled_out(threshold, frames), threshold.beyond, threshold.within),
        least_extra_cost=sites[threshold.column],
    )
    rows = rows[~sites["open"] & ~run.problem.sites.existing]
    rows = rows.sort_values("least_extra_cost", kind="stable")
    if len(rows) > _MOST_LISTED or not rows["least_extra_cost"].any():
        return []
    texts = [_extra_cost(run, least) for least in rows.pop("least_extra_cost")]
    title = f"Sites not chosen, and what a plan with each would cost more{as_a_mean(run)}"
    if run.study.futures and run.study.decision == "regret":
        title = "Sites not chosen, and how much each would add to the greatest regret"
    return [Listing(title, "sites", rows=rows.assign(extra_cost=texts))]


def _extra_cost(run: Run, least: float) -> str:
    if not np.isfinite(least):
        return "This site cannot open"
    amount = headline(least, f"{run.study.currency} a year".strip(), rounding="down")
    return f"At least {amount}" if least >= 0.005 else "Not known"


def choice_hints(run: Run, figures: Mapping[str, Any]) -> list[str]:
    if not in_play(run, figures):
        return []
    hint = "To find what a site that was not chosen would cost, add it to sites.force_open."
    more = " To find plans at other sites, add [alternatives] to the study."
    return [hint + more * (not run.study.alternatives)]


def _sites(run: Run, frames: Tables) -> pd.DataFrame:
    columns = ["id", "open", "intake_t", *(["label"] if run.inputs.layers["sites"].labels else [])]
    table = pd.DataFrame(frames["sites"][columns])
    return at_sites(table.rename(columns={"id": "site_id", "label": "site_label"}), run.inputs)


def design_styles(run: Run) -> dict[str, Style]:
    """For small maps that compare designs."""
    plants = style_of(run, "plants")
    if not run.study.plant_sections:
        plants = replace(plants, title="Sites", colour=VERMILION, colour_by=None)
    return {"connections": style_of(run, "connections"), "plants": plants}


def design_of(frames: Tables, kind: str, column: str, number: int) -> Tables:
    """The plants and connections of one alternative, or of one plan of the front."""
    layers = {name: frames.get(f"{kind}_{name}") for name in ("connections", "plants")}
    return {name: rows[rows[column] == number] for name, rows in layers.items() if rows is not None}


def _alternatives(run: Run, figures: Mapping[str, Any], frames: Tables) -> MapSeries:
    sites = _sites(run, frames)
    best = frames["plants"] if run.study.plant_sections else sites[sites["open"]]
    best = best[~best["existing"]] if run.study.existing else best
    note = balance(run, figures["net_cost"])
    lines = {"connections": frames["connections"]} if "connections" in frames else {}
    panels = [Panel("This plan", {"sites": sites, "plants": best} | lines, note)]
    for row in frames["alternatives"].head(MOST_PANELS - 1).to_dict("records"):
        own = design_of(frames, "alternative", "alternative", row["alternative"])
        extra, shared = row["extra_cost"], row["shared_sites"]
        note = f"Costs {a_year(run, abs(extra))} {'less' if extra < 0 else 'more'}"
        note += f"\n{count(shared, 'site') if shared else 'No site'} in common with this plan"
        panels.append(Panel(f"Alternative {row['alternative']}", {"sites": sites} | own, note))
    mean = as_a_mean(run).replace("as a mean", "each with its cost as a mean")
    styles = {"sites": STYLES["sites"]} | design_styles(run)
    return MapSeries(f"The alternatives side by side{mean}", panels, styles)
