"""The plan as an investment: each site's cash flows and returns, and its break-even prices.

All money is real. Capital is spent at the start of a year, and other cash comes at its end.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan.domain import finance
from geoplan.network.plan import Plan
from geoplan.network.results.accounts import phase_years
from geoplan.network.results.allocation import carbon_intensity_table
from geoplan.network.results.ledger import write_ledger
from geoplan.network.results.names import product_names
from geoplan.network.results.others import Audited
from geoplan.network.results.rows import Tables, text
from geoplan.network.results.run import Run
from geoplan.network.results.site_accounts import SiteAccounts, site_accounts
from geoplan.network.schema.study import NetworkFinance
from gisdata.geodesy import Floats, Ints

Figures = dict[str, float | None]
Cash = Mapping[str, Floats]
"""The columns of the table `cash_flows`. The last axis of each is the years from 0."""

NEW, EXISTING, UNUSED, SHORTFALL = "new_site", "existing_plant", "unused_depots", "shortfall"
"""What a row of `business_cases` stands for. The last two belong to no site."""

_RETURNS = ("npv", "irr", "payback_years")
_EQUITY = ("equity_npv", "equity_irr", "min_debt_cover")


def add_business_case(best: Audited, baseline: Plan | None, tables: Tables) -> Figures:
    """Adds its tables, and its columns to the others. Gives its figures for the summary."""
    run, totals = best.run, best.accounts
    figures: Figures = {"investment": float(run.investments.total.sum())}
    if run.counts_carbon and run.study.plant_sections:
        tables["carbon_intensity"] = carbon_intensity_table(run)
    if not (run.study.finance or run.trades):
        return figures
    accounts, before = site_accounts(run, best.ledger), None
    if baseline is not None:
        without = replace(run, plan=baseline)
        before = site_accounts(without, write_ledger(without))
    if run.problem.legs_of("transfer"):
        tables["products"]["transfer_price_per_unit"] = accounts.transfer_prices[1:]
    penalty = totals.mean(totals.costs.get("shortfall", np.zeros(1)))
    cases = _yearly_figures(run, accounts, penalty, before)
    if terms := run.study.finance:
        # A penalty is no cash. Of an existing plant, only the change in its cash is a return.
        appraised = [NEW, UNUSED, *([EXISTING] if before else [])]
        rows = cases.index[cases["kind"].isin(appraised)].to_numpy()
        by_future = _cash_flows(run, terms, accounts, rows)
        if before:
            by_future = _less(by_future, _cash_flows(run, terms, before, rows))
        probability = run.problem.periods.probability
        cash = {name: np.tensordot(probability, sums, 1) for name, sums in by_future.items()}
        cases = cases.join(_returns_table(cash, terms).set_axis(rows))
        tables["cash_flows"] = _cash_flow_table(cases["site_id"][rows], cash)
        shown = [*_RETURNS * run.sells, *_EQUITY * bool(terms.tax_rate or terms.debt_share)]
        whole = _returns(_of_all_sites(cash), terms)
        figures |= {name: whole[name] for name in shown}
        if run.study.futures:
            futures = _returns_table(_of_all_sites(by_future), terms)
            tables["futures"] = tables["futures"].join(futures[shown])
    tables["business_cases"] = cases.reset_index(drop=True)
    tables["break_even"] = _break_even(run, accounts)
    return figures


def _yearly_figures(
    run: Run, accounts: SiteAccounts, penalty: float, before: SiteAccounts | None
) -> pd.DataFrame:
    """Indexed by the columns of the accounts, after which comes the shortfall."""
    sites = run.problem.sites

    def mean(sums: Floats, of_shortfall: float = 0.0) -> Floats:
        return np.append(np.tensordot(run.problem.periods.weight, sums, 2), of_shortfall)

    kinds = [*(EXISTING if is_old else NEW for is_old in sites.existing), UNUSED, SHORTFALL]
    transfers = {"transfer_revenue": mean(accounts.transfers)}
    columns = {
        "investment": np.append(accounts.invested.sum(axis=0), 0.0),
        "revenue": mean(accounts.sales + accounts.transfers),
        **(transfers if run.problem.legs_of("transfer") else {}),
        "cost": mean(accounts.cost, penalty),
        "carbon_cost": mean(accounts.carbon_cost),
        "profit": mean(accounts.profit, -penalty),
    }
    # A script may let a site work that is not open, and the plan may close one that earned cash.
    is_shown = np.any([*columns.values(), mean((before or accounts).profit)], axis=0)
    is_shown[:-2] |= run.design.sites.any(axis=0)
    names = {"site_id": text([*sites.ids, None, None]), "kind": text(kinds)}
    return pd.DataFrame(names | columns)[is_shown]


def _less(cash: Cash, before: Cash) -> Cash:
    """Two solves give the same sum only to within their tolerances, and that is no change."""
    return {
        name: np.where(np.isclose(sums, before[name], rtol=1e-9), 0.0, sums - before[name])
        for name, sums in cash.items()
    }


def _of_all_sites(cash: Cash) -> Cash:
    return {name: sums.sum(axis=-2) for name, sums in cash.items()}


def _returns_table(cash: Cash, terms: NetworkFinance) -> pd.DataFrame:
    """A row for each position on the first axis."""
    rows = (dict(zip(cash, row, strict=True)) for row in zip(*cash.values(), strict=True))
    returns = [_returns(row, terms) for row in rows]
    return pd.DataFrame(returns, columns=[*_RETURNS, *_EQUITY], dtype=float)


def horizon_years(run: Run, terms: NetworkFinance) -> list[int]:  # phase
    return phase_years(run.study) if run.study.phases else [terms.whole_life]


def _cash_flows(run: Run, terms: NetworkFinance, accounts: SiteAccounts, rows: Ints) -> Cash:
    """By future, site and year. Each site is taxed and financed on its own."""
    years, life = horizon_years(run, terms), terms.lifetime_years
    earnings = np.moveaxis(accounts.earnings[..., rows], 1, 2).repeat(years, axis=2)
    earnings = np.insert(earnings, 0, 0.0, axis=2)
    capital, residual = np.zeros(earnings.shape), np.zeros(earnings.shape)
    for start, spent in zip(np.cumsum([0, *years[:-1]]), accounts.invested[:, rows], strict=True):
        outlays, left = finance.capital_outlays(start, sum(years), terms.discount_rate, life)
        capital += np.outer(spent, outlays)
        residual[..., -1] += spent * left
    own = capital * (1 - terms.grant_share)
    borrowed, term = own * terms.debt_share, terms.debt_years or terms.whole_life
    loan = finance.level_loan(borrowed, terms.interest_rate or 0, term)
    written_off = terms.depreciation_years or terms.whole_life
    shares = np.full(min(written_off, sum(years)), 1 / written_off)
    taxable = earnings - loan.interest - finance.spread_over(own, shares)
    tax = finance.income_tax(taxable, terms.tax_rate)
    # The horizon ends as if the plant were sold at its residual value, and its debt paid off.
    capital -= residual
    borrowed[..., -1] -= loan.balance[..., -1]
    project_cash = earnings - capital * (1 - terms.grant_share)
    return {
        "capital": capital,
        "grant": capital * terms.grant_share,
        "earnings": earnings,
        "tax": tax,
        "loan": borrowed,
        "debt_service": loan.service,
        "project_cash": project_cash,
        "equity_cash": project_cash - tax + borrowed - loan.service,
    }


def _returns(cash: Cash, terms: NetworkFinance) -> Figures:
    """The figures of one site's cash flows, or of the plan's."""
    project, equity, rate = cash["project_cash"], cash["equity_cash"], terms.discount_rate
    spending = np.flatnonzero(cash["capital"] > cash["grant"])
    is_due = cash["debt_service"] > 0
    cover = (cash["earnings"] - cash["tax"])[is_due] / cash["debt_service"][is_due]

    def rate_of_return(flows: Floats) -> float | None:
        is_repaid = len(spending) and (flows.cumsum()[spending[0] :] >= 0).any()
        return finance.internal_rate_of_return(flows) if is_repaid else None

    return {
        "npv": float(finance.net_present_value(project, rate)) + 0.0,  # never -0
        "irr": rate_of_return(project),
        "payback_years": _payback_years(project, spending),
        "equity_npv": float(finance.net_present_value(equity, rate)) + 0.0,
        "equity_irr": rate_of_return(equity),
        "min_debt_cover": float(cover.min()) if len(cover) else None,
    }


def _payback_years(project_cash: Floats, spending: Ints) -> float | None:
    """From the first year in which capital is spent. Cash from before then is not its return."""
    if not len(spending) or (np.trim_zeros(project_cash)[:1] > 0).any():
        return None
    years = finance.payback_years(project_cash)
    return None if years is None else max(years - int(spending[0]), 0.0)


def _cash_flow_table(sites: pd.Series, cash: Cash) -> pd.DataFrame:
    years = cash["capital"].shape[-1]
    keys = {"site_id": sites.array.repeat(years), "year": np.tile(np.arange(years), len(sites))}
    return pd.DataFrame(keys | {name: sums.ravel() + 0.0 for name, sums in cash.items()})


def _break_even(run: Run, accounts: SiteAccounts) -> pd.DataFrame:
    """One price for all of a product that arrives from a site, in every year and at every taker.

    The mean over phases is weighted by their discounted years. So the net present value is a
    multiple of the mean profit, and is 0 where that is.
    """
    problem, sold, moved = run.problem, run.shipped["delivery"], run.shipped["transfer"]
    axes = "site", "product"
    to_sites = run.mean(moved.at, moved.received, *axes)
    amount = run.mean(sold.at, sold.received, *axes) + to_sites
    earned = run.mean(sold.at, sold.revenue(problem), *axes)
    earned += np.where(to_sites > 0, to_sites * accounts.transfer_prices, 0)
    site, product = at = np.nonzero(amount > 0)
    profit = np.tensordot(problem.periods.weight, accounts.profit, 2)
    return pd.DataFrame(
        {
            "site_id": text(problem.sites.ids, site),
            **product_names(run, product),
            "price": (earned[at] - profit[site]) / amount[at],
            "mean_price": earned[at] / amount[at],
            "amount": amount[at],
        }
    )
