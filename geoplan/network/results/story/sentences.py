"""What to do, in a few sentences."""

from collections.abc import Mapping
from typing import Any

from geoplan.core.story import count, headline, joined, words
from geoplan.network.problem import POWER
from geoplan.network.results.rows import YEAR, Tables, pick
from geoplan.network.results.run import Run
from geoplan.network.results.story.building import what_else_changes, what_to_build
from geoplan.network.results.story.choice import how_place_matters
from geoplan.network.results.story.nothing import why_nothing_is_built
from geoplan.network.results.story.phrases import a_year, as_a_mean, open_places


def decision(run: Run, figures: Mapping[str, Any], frames: Tables) -> list[str]:
    """Each sentence is empty where the plan gives it nothing to say."""
    is_idle = run.study.sites and run.study.plan_from is None and not figures["open_sites"]
    sentences = [
        what_to_build(run, frames),
        why_nothing_is_built(run, figures) if is_idle and not run.is_changed_by_script else "",
        what_else_changes(run),
        _what_moves(run, figures, frames),
        _what_is_passed_on(run),
        _what_goes_by_mode(run, figures),
        _what_is_unsold(run, figures),
        _what_it_costs(run, figures),
        _what_it_emits(run, figures),
        how_place_matters(run, figures, frames),
    ]
    return [sentence for sentence in sentences if sentence]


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
    if sources == points <= 2:
        some = "both supply points" if points == 2 else "the supply point"
    sentence = f"Haul {headline(figures['tonnes'], 't a year')} from {some}"
    if study.depots:
        sentence += f", with {open_places(frames['depots'], 'depot')}"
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


def _what_is_passed_on(run: Run) -> str:
    moved = run.shipped["transfer"]
    weighted = moved.sent * pick(run.problem.periods.weight, moved.at, *YEAR)
    sent = run.spread(moved.at, weighted, "product")[POWER + 1 :]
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
    sentence = f"It {'costs' if figures['total_cost'] >= 0 else 'gains'} {cost} a year"
    if revenue := figures["revenue"]:
        earned = headline(abs(revenue), study.currency)
        earned = f"earns {earned}" if revenue > 0 else f"pays its markets a net {earned}"
        sentence += (
            f" and {earned}, a "
            f"{'net cost' if net > 0 else 'profit'} of {headline(abs(net), study.currency)}"
        )
    sentence += as_a_mean(run)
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
    sentence += as_a_mean(run)
    if (price := figures.get("marginal_price_co2_per_t", 0.0)) > 1e-6:
        each = headline(price, run.study.currency)
        sentence += f"; with these plants, a tighter cap costs {each} a tonne"
    return f"{sentence}."
