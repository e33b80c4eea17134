"""What to do, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan.core.story import count, headline, joined, words
from geoplan.network.problem import POWER
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.building import (
    what_else_changes,
    what_is_no_candidate,
    what_to_build,
)
from geoplan.network.results.story.business import (
    what_does_not_pay,
    what_is_invested,
    what_returns_rest_on,
)
from geoplan.network.results.story.choice import how_place_matters
from geoplan.network.results.story.nothing import builds_nothing, why_nothing_is_built
from geoplan.network.results.story.phrases import a_year, as_a_mean, fossil_fuel, has_regret
from geoplan.network.results.story.places import Gazetteer


def decision(run: Run, figures: Mapping[str, Any], frames: Tables, places: Gazetteer) -> list[str]:
    """Each sentence is empty where the plan gives it nothing to say."""
    sentences = [
        what_to_build(run, places),
        what_is_no_candidate(run, places),
        why_nothing_is_built(run, figures) if builds_nothing(run, figures) else "",
        what_else_changes(run, places),
        _what_moves(run, figures, frames, places),
        _what_is_passed_on(run),
        _what_goes_by_mode(run, figures),
        _what_is_unsold(run, figures),
        what_is_invested(run, figures),
        _what_it_costs(run, figures),
        what_does_not_pay(run, frames),
        *what_returns_rest_on(run, frames),
        _what_stands_idle(run),
        _what_it_emits(run, figures),
        how_place_matters(run, figures, frames),
    ]
    return [sentence for sentence in sentences if sentence]


def _what_moves(run: Run, figures: Mapping[str, Any], frames: Tables, places: Gazetteer) -> str:
    if not figures["tonnes"]:
        return ""
    study, sources = run.study, frames["flows"]["supply_id"].nunique()
    points = len(frames["supply"])
    some = (
        f"all {points:,} supply points"
        if sources == points > 2
        else f"{sources:,} of the {count(points, 'supply point')}"
    )
    if sources == points <= 2:
        some = "both supply points" if points == 2 else "the supply point"
    hauled = headline(figures["tonnes"], "t a year")
    if fossil_t := figures.get("fossil_t"):
        biomass = headline(run.biomass_t, "t of biomass")
        hauled = f"{biomass} and " * bool(run.biomass_t)
        hauled += f"{headline(fossil_t, 't')} of {fossil_fuel(run)} a year"
    sentence = f"Haul {hauled} from {some}"
    if study.depots:
        sentence += f", with {places.listed('depots', np.flatnonzero(frames['depots']['open']))}"
    if study.seasons and (stock_t := frames["seasons"]["closing_t"].max()):
        sentence += f", store up to {headline(stock_t, 't')}{' of it' * run.stores_products}"
    sent = [
        f"{headline(sums['sold'], study.products[name].unit)} of {words(name)}"
        for name, sums in figures.get("products", {}).items()
        if sums["sold"]
    ]
    power, served = (
        headline(figures.get("received_mw", figures["output_mw"]), "MW"),
        frames["deliveries"]["market_id"].nunique(),
    )
    if sent:
        sentence += f", and supply {joined([f'{power} of power'] * (served > 0) + sent)}"
    elif served:
        sentence += (
            f", and {'deliver' if run.loses_power else 'send'} {power} to {count(served, 'market')}"
        )
    unmet = _unmet(run, figures, frames)
    if unmet:
        sentence += f", leaving demand for {joined(unmet)} unmet"
    return f"{sentence}{as_a_mean(run)}."


def _what_stands_idle(run: Run) -> str:
    """A plant that is given or forced may be of no use."""
    is_new = run.design.plants.any(axis=0) & ~run.problem.plants.existing
    if not (idle := len(np.setdiff1d(np.flatnonzero(is_new), run.taken[0]["plant"]))):
        return ""
    if is_new.sum() == 1:
        return "The new plant stands idle, and makes nothing."
    verbs = "stands idle, and makes" if idle == 1 else "stand idle, and make"
    return f"Of the {is_new.sum():,} new plants, {idle:,} {verbs} nothing."


def _what_is_passed_on(run: Run) -> str:
    moved = run.shipped["transfer"]
    sent = run.mean(moved.at, moved.sent, "product")[POWER + 1 :]
    amounts = [
        f"{headline(amount, product.unit)} of {words(name)}"
        for (name, product), amount in zip(run.study.products.items(), sent, strict=True)
        if amount
    ]
    return f"Send {joined(amounts)} a year between sites{as_a_mean(run)}." if amounts else ""


def _what_goes_by_mode(run: Run, figures: Mapping[str, Any]) -> str:
    carried = [
        f"{headline(sums['tonnes'], 't a year')} by {words(mode)}"
        for mode, sums in figures.get("modes", {}).items()
        if sums["tonnes"]
    ]
    return f"In all, carry {joined(carried)}{as_a_mean(run)}." if carried else ""


def _what_is_unsold(run: Run, figures: Mapping[str, Any]) -> str:
    unsold = [
        f"{headline(sums['unsold'], run.study.products[name].unit)} of {words(name)}"
        for name, sums in figures.get("products", {}).items()
        if sums["unsold"] > 1e-4 * sums["made"]
    ]
    if not unsold:
        return ""
    sentence = f"The plan leaves {joined(unsold)} unsold each year"
    if fee := figures["costs"].get("disposal"):
        sentence += f", and pays {a_year(run, fee)} for disposal"
    return f"{sentence}{as_a_mean(run)}."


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
    sentence = f"The plan {'costs' if figures['total_cost'] >= 0 else 'gains'} {cost} a year"
    if penalty := figures["costs"].get("shortfall"):
        sentence += (
            f" (including a penalty of {headline(penalty, study.currency)} for unmet demand)"
        )
    if revenue := figures["revenue"]:
        earned = headline(abs(revenue), study.currency)
        earned = f"earns {earned}" if revenue > 0 else f"pays its markets a net {earned}"
        sentence += (
            f" and {earned}, a "
            f"{'net cost' if net > 0 else 'profit'} of {headline(abs(net), study.currency)}"
        )
    sentence += as_a_mean(run)
    if study.futures and not has_regret(figures):
        sentence += ". No plan was found that does better in any future"
    elif study.futures:
        regret = headline(figures["max_regret"], study.currency, rounding="up")
        sentence += (
            f". In no future does the plan cost over {regret} a year more than the best plan found "
            f"for that future{', as a mean over the phases' * (len(study.phases) > 1)}"
        )
    return f"{sentence}."


def _what_it_emits(run: Run, figures: Mapping[str, Any]) -> str:
    if not figures.get("emissions"):
        return ""
    gross, net = figures["gross_co2_t"], figures["co2_t"]
    sentence = f"The plan emits {headline(gross, 't')} of CO₂ a year"
    if net < gross:
        balance = "a net saving of" if net < 0 else "a net"
        sentence += f" and avoids {headline(gross - net, 't')}, {balance} {headline(abs(net), 't')}"
    if (price := figures.get("marginal_price_co2_per_t", 0.0)) > 1e-6:
        each = headline(price, run.study.currency)
        sentence += as_a_mean(run)
        sentence += f". With these plants, a slightly tighter cap on CO₂ costs {each} a tonne"
    return f"{sentence}{as_a_mean(run)}."
