"""The tables of the first page: a line for each site, and one for each phase and future."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.story import count, headline, joined, words
from geoplan.network.problem import POWER
from geoplan.network.results.accounts import Accounts, phase_years
from geoplan.network.results.business_case import NEW
from geoplan.network.results.rows import YEAR, Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.building import capacity_unit, plant_kinds
from geoplan.network.results.story.phrases import percent, span
from geoplan.network.results.story.places import Gazetteer

Line = dict[str, str]

_MOST_LINES = 40
"""Further sites share one line, and are left to the table of business cases."""


def projects(run: Run, frames: Tables, places: Gazetteer) -> list[Line]:
    """The new sites, the existing plants that change, and the depots, each in order of time."""
    sites, depots = frames["sites"], frames.get("depots")
    cases = frames.get("business_cases", pd.DataFrame({"site_id": []}))
    cases = cases.dropna(subset="site_id").set_index("site_id").to_dict("index")
    is_old = run.problem.sites.existing
    values = np.nan_to_num([cases.get(id, {}).get("npv", 0) for id in run.problem.sites.ids])
    is_affected = np.abs(values) > 1e-3 * np.abs(values).sum()
    is_affected |= run.closed.any(axis=0) | (sites["investment"] > 0)
    changes = np.where(is_old, is_affected, sites["open"])
    order = np.lexsort([run.design.sites.argmax(axis=0), is_old])
    order = order[changes[order]]
    lines = []
    for site in order[:_MOST_LINES].tolist():
        line = _line(run, places, "sites", site, list(_steps(run, site)))
        line["Investment"] = _sum(run, sites["investment"].iloc[site])
        line["What is built"] = (
            line["What is built"] or "Nothing: the existing plant's cash changes"
        )
        lines.append(line | _returns(run, cases.get(run.problem.sites.ids[site], {})))
    if len(rest := order[_MOST_LINES:]):
        spent = _sum(run, sites["investment"].iloc[rest].sum())
        lines.append({"Site": count(len(rest), "more site"), "Investment": spent})
    if depots is not None:
        lines += _depots(run, depots, places, _MOST_LINES - len(lines))
    return _aligned(lines)


def _aligned(lines: list[Line]) -> list[Line]:
    """Every line with the same headings, less those under which no line has anything."""
    headings = dict.fromkeys(heading for line in lines for heading in line)
    used = [heading for heading in headings if any(line.get(heading) for line in lines)]
    return [{heading: line.get(heading) or "–" for heading in used} for line in lines]


def _sum(run: Run, amount: float) -> str:
    return headline(amount, run.study.currency) if amount else ""


def _line(run: Run, places: Gazetteer, layer: str, row: int, steps: list[tuple[int, str]]) -> Line:
    years = run.problem.periods.phases
    phases = sorted({phase for phase, _ in steps}) if years else []
    what = "; ".join(
        f"{text} in {years[phase]}" if len(phases) > 1 else text
        for phase, text in sorted(steps, key=lambda step: step[0])
    )
    return {
        "Site": places.name(layer, row),
        "Location": places.location(layer, row),
        "What is built": what[:1].upper() + what[1:],
        "When": joined([str(years[phase]) for phase in phases], len(phases)),
    }


def _steps(run: Run, site: int) -> Iterator[tuple[int, str]]:
    """What happens at the site, each with its phase."""
    plants, stands, lines = run.problem.plants, run.design.plants, run.problem.connections
    new = np.flatnonzero((plants.site == site) & stands.any(axis=0) & ~plants.existing)
    first = stands[:, new].argmax(axis=0)
    for phase in np.unique(first).tolist():
        for kind in plant_kinds(run, new[first == phase], len(new)):
            yield phase, kind
    for phase, plant in run.enlargements:
        if plants.site[plant] == site:
            size = headline(run.capacity[phase, plant], capacity_unit(run, plant))
            yield phase, f"enlargement to {size}"
    if not run.study.plants and not run.problem.sites.existing[site]:
        yield int(run.design.sites[:, site].argmax()), "a site that receives biomass"
    built = np.flatnonzero((lines.site == site) & run.design.connections.any(axis=0))
    first = run.design.connections[:, built].argmax(axis=0)
    for phase in np.unique(first).tolist():
        own = built[first == phase]
        km = lines.km[own].sum()
        yield phase, count(len(own), "connection") + (f" ({headline(km, 'km')})" if km else "")
    if run.closed[:, site].any():
        yield int(run.closed[:, site].argmax()), "nothing: the existing plant closes"


def _returns(run: Run, case: Mapping[Any, Any]) -> Line:
    if not run.sells or np.isnan(case.get("npv", np.nan)):
        return {}
    mean = ", for the mean over futures" * (len(run.study.futures) > 1)
    irr = "none" if np.isnan(case["irr"]) else f"{case['irr']:.1%}"
    is_invested = case["kind"] == NEW and case["investment"] and run.problem.annuity
    return {
        f"Net present value{mean}": headline(case["npv"], run.study.currency),
        f"Rate of return{mean}": irr if is_invested else "",
    }


def _depots(run: Run, depots: pd.DataFrame, places: Gazetteer, room: int) -> list[Line]:
    """The capital of a depot that serves some site is already in the lines of the sites."""
    stands, serves = run.design.depots, run.total("onward", "depot") > 0
    opened = np.flatnonzero(stands.any(axis=0))
    opened = opened[np.argsort(stands[:, opened].argmax(axis=0), kind="stable")]
    if len(opened) > max(room, 1):
        return [
            {"Site": count(len(opened), "depot"), "What is built": "See the map and the tables"}
        ]
    lines = []
    for depot in opened.tolist():
        what = "a depot" if serves[depot] else "a depot that serves no site"
        line = _line(run, places, "depots", depot, [(int(stands[:, depot].argmax()), what)])
        spent = _sum(run, depots["investment"].iloc[depot])
        is_shared = spent and serves[depot]
        lines.append(line | {"Investment": f"{spent}, counted above" if is_shared else spent})
    return lines


def periods(run: Run, accounts: Accounts, frames: Tables) -> list[Line]:
    """The figures of a year in each phase and future, none of which is a mean."""
    study, when, money = run.study, run.problem.periods, run.study.currency
    if when.weight.size == 1:
        return []
    sold, net = run.shipped["delivery"], accounts.net_cost
    received = run.spread(sold.at, sold.received, *YEAR, "product")
    yearly: dict[str, tuple[Any, str]] = {
        "Profit a year" if run.sells else "Cost a year": (-net if run.sells else net, money),
        "Of it, the penalty for unmet demand": (accounts.costs.get("shortfall", 0 * net), money),
        "Biomass a year": (run.hauled_t @ ~run.is_fossil, "t"),
        "Fossil fuel a year": (run.hauled_t @ run.is_fossil, "t"),
        "Power delivered": (received[..., POWER] / run.problem.hours, "MW"),
        **{
            f"{words(name, capital=True)} delivered a year": (received[..., number], product.unit)
            for number, (name, product) in enumerate(study.products.items(), start=POWER + 1)
        },
        "Net CO₂ a year": (accounts.co2_t, "t"),
    }
    lines = []
    for phase, future in np.ndindex(when.weight.shape[::-1]):
        line = {}
        if study.phases:
            line["Phase"] = span(when.phases[phase], phase_years(study)[phase])
        if study.futures:
            line["Future"] = words(when.futures[future], capital=True)
            line["Probability"] = percent(float(when.probability[future]))
        else:
            line["Investment, once"] = _sum(run, float(run.investments.total[phase]))
        for heading, (figures, unit) in yearly.items():
            if figures.any():
                line[heading] = headline(round(figures[future, phase], 6), unit)
        if "npv" in frames.get("futures", ()) and not study.phases and run.investments.total.any():
            line["Net present value"] = headline(frames["futures"]["npv"].iloc[future], money)
        lines.append(line)
    return _aligned(lines)
