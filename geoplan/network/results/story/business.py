"""The business case in the report: its sentences, its exhibits and what it assumes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geoplan.core.story import (
    Curves,
    Exhibit,
    Listing,
    count,
    headline,
    joined,
    terms_in_words,
    words,
)
from geoplan.network.results.business_case import EXISTING, NEW, SHORTFALL, UNUSED, horizon_years
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.phrases import as_a_mean, exact_percent

_NO_SITE = {UNUSED: "Depots and stores that serve no site", SHORTFALL: "Penalty for unmet demand"}
_FROM_SITES = "Of it, from other sites less what is paid to them"


def what_is_invested(run: Run, figures: Mapping[str, Any]) -> str:
    terms, money = run.study.finance, run.study.currency
    if not (terms and figures["investment"]):
        return ""
    sentence = f"The plan needs an investment of {headline(figures['investment'], money)}"
    sentence += " over all its phases" * (len(run.study.phases) > 1)
    annuity = f"as an annuity {terms_in_words(terms.discount_rate, terms.lifetime_years)}"
    if not terms.grant_share:
        return f"{sentence}, which the yearly costs include {annuity}."
    grant = headline(figures["investment"] * terms.grant_share, money)
    return f"{sentence}; a grant pays {grant}, and the yearly costs include the rest {annuity}."


def what_does_not_pay(run: Run, frames: Tables) -> str:
    """A plan that pays as a whole may hold a site that does not."""
    if "cash_flows" not in frames or not run.sells:
        return ""
    cases = frames["business_cases"]
    new, sentences = cases[cases["kind"] == NEW], []
    faults = {
        "a negative net present value": new["npv"] < -1e-6 * new["cost"].abs(),
        "a year whose earnings after tax do not cover the debt service": new["min_debt_cover"] < 1,
    }
    for fault, has_it in faults.items():
        verb = "has" if has_it.sum() == 1 else "have"
        some = f"Of the {len(new):,} new sites, {has_it.sum():,} {verb}"
        if has_it.all():
            some = "Every new site has" if len(new) > 1 else "The new site has"
        sentences += [f"{some} {fault}{_of_the_mean(run)}."] * bool(has_it.any())
    return " ".join(sentences)


def what_returns_rest_on(run: Run, frames: Tables) -> Iterator[str]:
    """What a reader must know before quoting a return."""
    if not _has_returns(run, frames):
        return
    cases, money = frames["business_cases"], run.study.currency
    old = cases[cases["kind"] == EXISTING]
    if old["npv"].isna().any():
        yield (
            "The returns are those of the new sites alone, and leave out any sales or fuel that "
            "the existing plants lose to them."
        )
    elif abs(change := old["npv"].sum()) > 1e-3 * cases["npv"].abs().sum():
        yield (
            f"The plan {'raises' if change > 0 else 'lowers'} the present value of the existing "
            f"plants' cash by {headline(abs(change), money)}{_of_the_mean(run)}, and its own net "
            "present value allows for that."
        )
    if spent := old["investment"].sum():
        part = "it" if old["npv"].isna().any() else "what they would need without the new sites"
        yield (
            f"Of the investment, {headline(spent, money)} serves existing plants, and the returns "
            f"leave out {part}."
        )
    assumed = [words(name) for name, _, is_assumed in _transfer_prices(run, frames) if is_assumed]
    if assumed:
        yield (
            f"The return of each site rests on an assumed price for the {joined(assumed)} that "
            "one site sends to another."
        )


def _transfer_prices(run: Run, frames: Tables) -> Iterator[tuple[str, float, bool]]:
    """Each product that goes between sites, its price, and whether that is assumed."""
    prices = frames.get("products", {}).get("transfer_price_per_unit", ())
    for (name, product), price in zip(run.study.products.items(), prices, strict=False):
        if not np.isnan(price):
            yield name, price, product.transfer_price_per_unit is None


def _of_the_mean(run: Run) -> str:
    """Returns are worked out from the mean cash flows, and are not means themselves."""
    return ", for the mean over futures" * (len(run.study.futures) > 1)


def _has_returns(run: Run, frames: Tables) -> bool:
    return bool(run.sells and "cash_flows" in frames and frames["cash_flows"]["capital"].any())


def return_figures(run: Run, figures: Mapping[str, Any], frames: Tables) -> dict[str, str]:
    """The key figures of the investment. The first two are single sums."""
    terms, money, shown = run.study.finance, run.study.currency, {}
    if not (terms and figures["investment"]):
        return {}
    before = ", before the grant" if terms.grant_share else ""
    shown["Investment"] = f"{headline(figures['investment'], money)}{before}"
    if not _has_returns(run, frames):
        return shown
    old = frames["business_cases"].query(f"kind == '{EXISTING}'")["npv"]
    scope = " of what the plan adds" * bool(len(old))
    scope = " of the new sites alone" if old.isna().any() else scope
    scope += _of_the_mean(run)
    years = count(sum(horizon_years(run, terms)), "year")
    basis = f"at {exact_percent(terms.discount_rate)} over {years}"
    shown[f"Net present value{scope}"] = f"{headline(figures['npv'], money)}, {basis}"
    if figures["irr"] is not None:
        shown[f"Rate of return{scope}"] = f"{figures['irr']:.1%}, before tax and debt"
    if figures["payback_years"] is not None:
        shown[f"Payback{scope}"] = f"{figures['payback_years']:.1f} years"
    if figures.get("equity_irr") is not None:
        shown[f"Return on equity{scope}"] = f"{figures['equity_irr']:.1%}, after tax and debt"
    if figures.get("min_debt_cover") is not None:
        cover = headline(figures["min_debt_cover"], rounding="down")
        shown[f"Lowest debt cover{scope}"] = f"{cover} times"
    return shown


def appraisal_exhibits(run: Run, frames: Tables) -> list[Exhibit]:
    shown: list[Exhibit] = []
    if len(frames.get("business_cases", ())):
        shown += _business_cases(run, frames)
    if len(prices := frames.get("break_even", ())):
        title = "Break-even prices, each with the site's other prices held"
        prices = frames["break_even"].rename(columns={"price": "break_even_price"})
        prices = prices.rename(columns={"amount": "amount_per_year"})
        if not run.sells and prices["site_id"].is_unique:
            title = "Levelised cost of what each site delivers"
            prices = prices.rename(columns={"break_even_price": "levelised_cost"})
            prices = prices.drop(columns="mean_price")
        shown.append(Listing(title + as_a_mean(run), "break_even", rows=prices))
    if len(intensity := frames.get("carbon_intensity", ())) and np.any(intensity["co2_t"]):
        title = f"Emissions of what is sold in a year, without what it displaces{as_a_mean(run)}"
        shown.append(Listing(title, "carbon_intensity"))
    return shown


def _business_cases(run: Run, frames: Tables) -> Iterator[Exhibit]:
    cases, terms = frames["business_cases"].copy(), run.study.finance
    for name in cases.columns.intersection(["site_id", "site_label"]):
        cases[name] = cases[name].fillna(cases["kind"].map(_NO_SITE))
    names = [*cases.columns.intersection(["site_id", "site_label"])]
    yearly = ["revenue", "transfer_revenue"] * run.sells + ["cost", "carbon_cost"]
    yearly = [name for name in yearly + ["profit"] * run.sells if np.any(cases.get(name, 0))]
    kind = ["kind"] * bool((cases["kind"] == EXISTING).any())
    title = f"What each site {'earns and ' * run.sells}costs a year, with its capital annuity"
    rows = cases[[*names, *kind, *yearly]].rename(columns={"transfer_revenue": _FROM_SITES})
    yield Listing(title + as_a_mean(run), "business_cases", rows=rows)
    if not (terms and _has_returns(run, frames)):
        return
    mean = _of_the_mean(run)
    returns = ["investment", "npv", "irr", "payback_years"]
    is_financed = bool(terms.tax_rate or terms.debt_share)
    returns += ["equity_npv", "equity_irr", "min_debt_cover"] * is_financed
    rows = cases.dropna(subset="npv")[[*names, *returns]]
    title = "The return on each site's investment"
    if (cases["kind"][rows.index] == EXISTING).any():
        title += "; for an existing plant, the change that the plan makes to its cash"
    yield Listing(title + mean, "business_cases", rows=rows)
    cash = frames["cash_flows"].groupby("year")[["project_cash", "equity_cash"]].sum().cumsum()
    series = {"Before tax and debt": list(cash["project_cash"])}
    series |= (
        {"To the owners, after tax and debt": list(cash["equity_cash"])} if is_financed else {}
    )
    start = f" from the start of {run.problem.periods.phases[0]}" if run.study.phases else ""
    yield Curves(
        f"Cumulative cash flow that the investment adds, not discounted{mean}",
        list(cash.index),
        series,
        f"Years{start}",
        run.study.currency or "Cash",
    )


def appraisal_assumptions(run: Run, frames: Tables) -> Iterator[str]:
    study, terms = run.study, run.study.finance
    if terms and terms.grant_share:
        yield (
            f"A grant pays {exact_percent(terms.grant_share)} of all capital. Yearly costs and "
            "returns count only the rest, while investments are shown before the grant."
        )
    if _has_returns(run, frames):
        yield from _of_cash_flows(run, frames)
    for name, price, is_assumed in _transfer_prices(run, frames):
        how = "This price is assumed: it is the cost plus any margin of the linked sites. "
        yield (
            f"A site pays another {headline(price, study.currency)} for each "
            f"{study.products[name].unit} of {words(name)}. {how * is_assumed}"
            "The price moves profit between sites, and does not change the plan's."
        )
    if np.any(frames.get("carbon_intensity", {}).get("co2_t", 0)) and study.products:
        lacking = [words(name) for name, one in study.products.items() if not one.energy_mwh]
        yield "A plant's emissions are shared by energy among its outputs that are sold or used."
        if lacking:
            yield (
                f"The study gives no energy for {joined(lacking, len(lacking))}. Such a product "
                "bears no emissions, unless all its plant's outputs lack it and share by amount."
            )


def _of_cash_flows(run: Run, frames: Tables) -> Iterator[str]:
    terms, cases = run.study.finance, frames["business_cases"]
    assert terms is not None
    yield (
        "Capital is spent at the start of a year, and other cash comes at its end. There is no "
        "inflation. Profit, net present value, rate of return and payback are before tax and debt."
    )
    if run.study.existing and cases["npv"][cases["kind"] == EXISTING].notna().all():
        yield (
            "Returns count only the cash that the investment adds to that of the best plan with "
            "no new site. So they allow for any sales or fuel that the existing plants lose."
        )
    elif run.study.existing:
        yield (
            "Returns count only the cash of the new sites, since no plan without those sites is "
            "known. They leave out any change in the existing plants' cash."
        )
    if (cases["kind"] == SHORTFALL).any():
        yield "Returns leave out the penalty for unmet demand, which is not cash."
    if run.study.phases or terms.lifetime_years % 1:
        yield (
            "The last year's cash includes the residual value of what has life left. It is not "
            "taxed, and any debt that remains is repaid from it."
        )
    if terms.tax_rate:
        yield (
            "Each site is taxed on its own, after interest and straight-line depreciation. It "
            "carries its losses forward."
        )
    if terms.debt_share:
        yield (
            "Debt is repaid in level yearly sums. Debt cover is a year's earnings less tax, over "
            "that sum. The owners' cash is discounted at the same rate as the project's."
        )
