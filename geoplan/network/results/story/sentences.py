"""What to do, in five sentences at most."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import count, headline, joined, words
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.choice import how_place_matters
from geoplan.network.results.story.nothing import why_nothing_is_built
from gisdata.labels import label_column

_MOST_NAMES = 6
"""More places than this are left to the map and the tables."""


def decision(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[str]:
    sentences = [_what_to_build(run, frames)]
    if run.study.sites and run.study.plan_from is None and not figures["open_sites"]:
        sentences.append(why_nothing_is_built(run, figures))
    sentences += [_what_moves(run, figures, frames), _what_it_costs(run, figures)]
    sentences += [_what_it_emits(run, figures), how_place_matters(run, figures, frames)]
    return [sentence for sentence in sentences if sentence][:5]


def _what_to_build(run: Run, frames: Tables) -> str:
    study, plants, sites = run.study, frames["plants"], frames["sites"]
    old = plants[plants["existing"]] if study.existing else plants.iloc[:0]
    new = plants.drop(old.index)
    where = _open_places(sites[~run.problem.sites.existing], "site")
    standing = "the existing plant" if len(old) == 1 else f"the {len(old):,} existing plants"
    if study.sites is None:
        running = (old["output_mw"] + old.get("used_t", 0) > 0).sum()
        if running in (0, len(old)):
            return f"Run {standing}." if running else f"Leave {standing} idle."
        return f"Run {running:,} of {standing}."
    beside = f", beside {standing}" if len(old) else ""
    if study.plan_from is not None:
        return f"Keep the earlier plan's {count(len(new), 'plant')} at {where}{beside}."
    if not study.plants and sites["open"].any():
        return f"Open {where}."
    if new.empty:
        return f"Build nothing{beside}."
    kinds = _kinds(run, new)
    if len(study.phases) < 2:
        return f"Build {joined(kinds)} at {where}{beside}."
    years = dict(list(new.groupby("built_in")))
    if len(kinds) == 1 and len(years) > 1:
        steps = [f"{len(rows):,} in {year}" for year, rows in years.items()]
        return f"Build {kinds[0]} ({joined(steps)}) at {where}{beside}."
    steps = [f"{joined(_kinds(run, rows), 3)} in {year}" for year, rows in years.items()]
    return f"Build {', then '.join(steps)}, at {where}{beside}."


def _kinds(run: Run, plants: pd.DataFrame) -> list[str]:
    kinds = plants.groupby(["technology", "size"], sort=False).size()
    phrases = []
    for (technology, size), number in kinds.sort_values(ascending=False, kind="stable").items():
        sizes = run.study.plants[technology]
        plant, name = sizes[size], words(technology)
        name = f"{words(size)} {name}" if len(sizes) > 1 else name
        takes = (
            f"{plant.capacity_mw:g} MW"
            if plant.capacity_mw
            else f"{plant.capacity_t:,.0f} t a year"
        )
        phrases.append(
            f"{count(number, name if name.endswith('plant') else f'{name} plant')} of {takes}"
        )
    return phrases


def _open_places(layer: pd.DataFrame, noun: str) -> str:
    names = layer.loc[layer["open"], str(label_column("id", layer))]
    is_short = 0 < len(names) <= _MOST_NAMES
    return count(len(names), noun) + (f" ({', '.join(map(str, names))})" if is_short else "")


def _what_moves(run: Run, figures: Mapping[str, Any], frames: Tables) -> str:
    if not figures["tonnes"]:
        return ""
    study, sources = run.study, frames["flows"]["supply_id"].nunique()
    points = len(frames["supply"])
    some = (
        f"all {points:,} supply points"
        if sources == points > 2
        else f"{sources:,} of the {count(points, 'supply point')}"
    )
    some = "both supply points" if sources == points == 2 else some
    sentence = f"Haul {headline(figures['tonnes'], 't a year')} from {some}"
    if study.depots:
        sentence += f", with {_open_places(frames['depots'], 'depot')}"
    if study.seasons and (stock_t := frames["seasons"]["closing_t"].max()):
        sentence += f", store up to {headline(stock_t, 't')}"
    sent = [
        f"{headline(sums['sold'], study.products[name].unit)} of {words(name)}"
        for name, sums in figures.get("products", {}).items()
        if sums["sold"]
    ]
    power, served = (
        headline(figures["output_mw"], "MW"),
        frames["deliveries"]["market_id"].nunique(),
    )
    if sent:
        sentence += f", and supply {joined([f'{power} of power'] * (served > 0) + sent)}"
    elif served:
        sentence += f", and send {power} to {count(served, 'market')}"
    unmet = _unmet(run, figures, frames)
    return f"{sentence}, leaving demand for {joined(unmet)} unmet." if unmet else f"{sentence}."


def _unmet(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[str]:
    short = [(frames["markets"]["shortfall_mw"].sum(), "MW", "power")] if run.study.markets else []
    for name, sums in figures.get("products", {}).items():
        short.append((sums["shortfall"], run.study.products[name].unit, words(name)))
    return [f"{headline(amount, unit)} of {what}" for amount, unit, what in short if amount > 1e-6]


def _what_it_costs(run: Run, figures: Mapping[str, Any]) -> str:
    study, net = run.study, figures["net_cost"]
    if not (figures["tonnes"] or net or study.futures):
        return ""
    cost = headline(abs(figures["total_cost"]), study.currency)
    sentence = f"It {'costs' if figures['total_cost'] >= 0 else 'gains'} {cost} a year"
    if figures["revenue"]:
        sentence += (
            f" and earns {headline(figures['revenue'], study.currency)}, a "
            f"{'net cost' if net > 0 else 'profit'} of {headline(abs(net), study.currency)}"
        )
    if over := [f"the {name}" for name in ("futures", "phases") if getattr(study, name)]:
        sentence += f", as a mean over {joined(over)}"
    if study.futures and figures["max_regret"] < 0.005:
        sentence += ". No plan was found that does better in any future"
    elif study.futures:
        regret = headline(figures["max_regret"], study.currency, rounding="up")
        sentence += (
            f". In no future does it cost over {regret} more than the best plan found for it"
        )
    return f"{sentence}."


def _what_it_emits(run: Run, figures: Mapping[str, Any]) -> str:
    if not figures.get("emissions"):
        return ""
    gross, net = figures["gross_co2_t"], figures["co2_t"]
    sentence = f"It emits {headline(gross, 't')} of CO₂ a year"
    if net < gross:
        balance = "a net saving of" if net < 0 else "a net"
        sentence += f" and avoids {headline(gross - net, 't')}, {balance} {headline(abs(net), 't')}"
    if (price := figures.get("marginal_price_co2_per_t", 0.0)) > 1e-6:
        each = headline(price, run.study.currency)
        sentence += f"; with these plants, a tighter cap costs {each} a tonne"
    return f"{sentence}."
