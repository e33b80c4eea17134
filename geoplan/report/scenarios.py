"""The page that compares a study's scenarios, or some stored results."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import geopandas as gpd
import pandas as pd

from geoplan.core.comparison import ComparedPlan, Cross
from geoplan.core.designs import DesignHook, NetCost
from geoplan.core.kinds import model_for
from geoplan.core.result import Result, study_record
from geoplan.core.story import MapSeries, Panel, count, headline, joined
from geoplan.report.assumptions import result_credits
from geoplan.report.comparison import figure_columns, heading_of
from geoplan.report.key_text import Key, label, value_text
from geoplan.report.page import finding
from geoplan.report.rendering import render
from geoplan.report.scenario_sentences import Teller, has_other_years
from geoplan.report.series import SmallMaps, small_maps
from geoplan.report.tables import MISSING, Table, column, numbers, table
from geoplan.study.schema import Study
from geoplan.study.validation import validate
from gisdata.errors import InputError
from gisdata.styles import GREEN, ORANGE, Style

CHANGE_STYLE = Style(
    title="Changes",
    colour_by="change",
    categories=("added", "dropped", "resized", "same"),
    # The first technologies of a plan do not have these colours.
    palette=(GREEN, "#222222", ORANGE, "#B4B4B4"),
    size_mm=4,
    label_by="site_id",
)

# The number of threads is set for each run by the number of workers.
_NOT_INPUTS = (("name",), ("description",), ("assumptions",), ("solver", "threads"))
_MOST_MAPS = 24
_EDITED = (
    "Its layers were edited after the run. The maps and the changes show them as they are now, but "
    "every figure, and what is proven, is that of the plan before the edit."
)


@dataclass(frozen=True)
class Row:
    """A row of a table with a column for each plan."""

    heading: str
    texts: Sequence[str]
    key: str = ""


def scenarios_page(
    plans: Sequence[ComparedPlan], figures: pd.DataFrame, changes: pd.DataFrame, cross: Cross | None
) -> str:
    """A comparison as one self-contained HTML page. `figures` is what `compare.csv` holds."""
    first, keys = plans[0], plans[0].keys
    hook, currency = model_for(keys["kind"]).designs, keys.get("currency", "")
    costs = {plan.name: plan.own_cost(cross) for plan in plans}
    teller = Teller(first, costs, changes, cross, currency, hook.is_yearly)
    results = [plan.result for plan in plans if plan.result]
    serious = {plan.name: _serious_warnings(plan) for plan in plans if plan.result}
    shared = [
        one
        for one in next(iter(serious.values()), [])
        if all(one in own for own in serious.values())
    ]
    return render(
        "scenarios.html",
        [],
        title=keys.get("name", "Study"),
        plans=plans,
        links={plan.name: quote(plan.report.replace("\\", "/")) for plan in plans if plan.report},
        teller=teller,
        shared_warnings=shared,
        serious={name: [one for one in own if one not in shared] for name, own in serious.items()},
        meaning=hook.meaning,
        currency=currency,
        keys=_differing_keys(plans),
        key_figures=_key_figures(plans),
        figures=list(_all_figures(figures)),
        means=[plan for plan in plans if plan.design and plan.design.mean_over],
        cross=cross and list(_cross_rows(plans, cross)),
        cross_means=sorted({c.net_cost.mean_over for c in (cross or {}).values() if c.net_cost}),
        cross_notes=cross and _cross_notes(cross),
        changed=_changed(changes, first.name),
        plan_maps=_plan_maps(plans, hook, teller),
        change_maps=_change_maps(plans, hook, changes),
        has_more_maps=len(results) > _MOST_MAPS,
        credits=list(dict.fromkeys(one for result in results for one in result_credits(result))),
    )


def _serious_warnings(plan: ComparedPlan) -> list[str]:
    assert plan.result is not None
    study = _as_study(plan.keys)
    found = [finding(one, study) if study else one for one in plan.result.serious_warnings]
    return [_EDITED] * plan.is_edited + found


def _changed(changes: pd.DataFrame, first: str) -> Table:
    """The rows of `changes.csv` that tell of a change."""
    rows = [
        row for row in changes.to_dict("records") if row["change"] != "same" or has_other_years(row)
    ]
    shown = pd.DataFrame(rows, columns=changes.columns)
    shown = shown.drop(columns=["base_size", "size", "geometry"], errors="ignore")
    headings = {
        "scenario": "scenario_label",  # a label is shown as it was written
        "base_capacity": f"Capacity in “{first}”",
        "base_years": f"Years in “{first}”",
        "capacity_unit": "Unit",
    }
    return table(f"The changes against “{first}”", shown.rename(columns=headings), "changes.csv")


def _differing_keys(plans: Sequence[ComparedPlan]) -> list[Row]:
    """The keys that some study sets, and whose values are not the same in all."""
    studies = [_as_study(plan.keys) for plan in plans]
    values, given = [], dict[Key, Any]()
    for plan, study in zip(plans, studies, strict=True):
        # As a study, a record of an earlier release gains the defaults of the later keys.
        values.append(dict(_leaves(study_record(study) if study else plan.keys)))
        own = study.model_dump(mode="json", by_alias=True, exclude_defaults=True) if study else {}
        given |= dict.fromkeys((key for key, _ in _leaves(own)) if study else values[-1])
    rows = []
    for key in given:
        each = [one.get(key) for one in values]
        if any(key[: len(one)] == one for one in _NOT_INPUTS) or each.count(each[0]) == len(each):
            continue
        pairs = zip(studies, each, strict=True)
        texts = [value_text(study, key, one) if study else str(one) for study, one in pairs]
        if len(set(texts)) < len(set(map(str, each))):
            texts = _told_apart(each)
        known = next(
            (study for study, one in zip(studies, each, strict=True) if study and one), None
        )
        rows.append(Row(label(known, key, in_full=True) if known else "", texts, ".".join(key)))
    return rows


def _as_study(record: Mapping[str, Any]) -> Study | None:
    with suppress(InputError):
        return validate(model_for(record["kind"]).study, record, Path(), "study", files=False)
    return None


def _leaves(keys: Mapping[str, Any], within: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in keys.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*within, name))
        else:
            yield (*within, name), value


def _told_apart(values: Sequence[Any]) -> list[str]:
    """Values that would read alike, such as files of one name in different folders."""

    def text(value: Any, depth: int) -> str:
        if isinstance(value, list):
            return ", ".join(text(one, depth) for one in value)
        return "not set" if value is None else "/".join(PurePath(str(value)).parts[-depth:])

    depth = 1
    while depth < 9 and len({text(one, depth) for one in values}) < len(set(map(str, values))):
        depth += 1
    return [text(one, depth) for one in values]


def _key_figures(plans: Sequence[ComparedPlan]) -> list[Row]:
    """Those of each plan's own report. The earliest results do not keep them."""
    each = [plan.result.story.figures if plan.result else {} for plan in plans]
    labels = dict.fromkeys(name for figures in each for name in figures)
    return [Row(name, [figures.get(name, MISSING) for figures in each]) for name in labels]


def _all_figures(figures: pd.DataFrame) -> Iterator[Row]:
    for name, values in figure_columns(figures, ["scenario"]).items():
        yield Row(heading_of(name), column(values.rename(name.rpartition(".")[2])).texts)


def _cross_rows(
    plans: Sequence[ComparedPlan], cross: Cross
) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """For each design and each scenario, its net cost and how far that is above the plan's."""
    for design in (plan.name for plan in plans if plan.result):
        cells = []
        for plan in plans:
            cell, own = cross[design, plan.name], plan.own_cost(cross)
            if cell.net_cost is None:
                cells.append(("", "cannot be run" if cell.is_infeasible else "not known"))
                continue
            remark = "its own plan" if design == plan.name else ""
            if own and not remark:
                more = round(cell.net_cost.value - own.value)
                remark = f"{abs(more):,} {'more' if more > 0 else 'less'}" if more else "the same"
            remark += ", see below" * bool(cell.net_cost.caveats)
            cells.append((_amount(cell.net_cost), remark.removeprefix(", ")))
        yield design, cells


def _amount(cost: NetCost) -> str:
    return numbers(pd.Series([cost.value]).to_numpy())[0]


def _cross_notes(cross: Cross) -> list[tuple[str, str, str]]:
    """Each design, some scenarios, and what is to be said of it in all of those."""
    scenarios: dict[tuple[str, str], list[str]] = {}
    for (design, scenario), cell in cross.items():
        note = " ".join(cell.net_cost.caveats) if cell.net_cost else cell.reason
        if note and cell.has_design:
            scenarios.setdefault((design, note), []).append(f"“{scenario}”")
    return [
        (design, joined(names, len(names)), note) for (design, note), names in scenarios.items()
    ]


def _drawn(result: Result) -> dict[str, gpd.GeoDataFrame]:
    return {**result.mapped, **result.story.overlays}


def _plan_maps(plans: Sequence[ComparedPlan], hook: DesignHook, teller: Teller) -> SmallMaps | None:
    panels = []
    solved = [(plan, plan.result) for plan in plans if plan.result][:_MOST_MAPS]
    for plan, result in solved:
        note = ""
        if cost := teller.costs[plan.name]:
            what = f"{'mean ' * bool(cost.mean_over)}{teller.measure}".capitalize()
            note = f"{what} {headline(cost.value, teller.unit)}"
        if plan.design and any(one.years for one in plan.design.facilities):
            note += "\nAll phases are drawn together."
        panels.append(Panel(plan.name, _drawn(result), note))
    each = [result.story.styles for _, result in solved]
    styles = {
        name: _shared_style(found)
        for name in hook.map_layers
        if (found := [own[name] for own in each if name in own])
    }
    return _series(MapSeries("The plans side by side", panels, styles), plans, hook)


def _shared_style(styles: Sequence[Style]) -> Style:
    """The first, with those names for its legend that are true of every plan."""
    names = {value: name for style in styles for value, name in style.names.items()}
    agreed = {v: n for v, n in names.items() if all(s.names.get(v, n) == n for s in styles)}
    return replace(styles[0], names=agreed)


def _change_maps(
    plans: Sequence[ComparedPlan], hook: DesignHook, changes: pd.DataFrame
) -> SmallMaps | None:
    if not isinstance(changes, gpd.GeoDataFrame):
        return None
    panels = []
    for plan in [plan for plan in plans[1:] if plan.result][:_MOST_MAPS]:
        rows = changes[changes["scenario"] == plan.name]
        unplaced = int((rows["longitude"].isna() & (rows["change"] != "same")).sum())
        note = f"The map leaves out {count(unplaced, 'change')} with no place." if unplaced else ""
        panels.append(Panel(plan.name, {"changes": rows}, note))
    title = f"The changes against “{plans[0].name}”"
    return _series(MapSeries(title, panels, {"changes": CHANGE_STYLE}), plans, hook)


def _series(series: MapSeries, plans: Sequence[ComparedPlan], hook: DesignHook) -> SmallMaps | None:
    """Both series cover what is drawn of any plan, and have the background of the first."""
    if not (results := [plan.result for plan in plans if plan.result][:_MOST_MAPS]):
        return None
    # The first plan's layers keep their names, by which they set the order of the colours.
    extent = {
        f"{name}{number or ''}": layer
        for number, result in enumerate(results)
        for name, layer in _drawn(result).items()
        if name in hook.map_layers
    }
    return small_maps(series, replace(results[0].story, exhibits=()), extent)
