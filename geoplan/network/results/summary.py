"""The figures of `summary.json`, and the tables that compare futures, phases and seasons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.bounds import checked_lower_bound
from geoplan.domain.periods import DAYS, named_seasons
from geoplan.network.inputs.periods import discounted_years
from geoplan.network.plan import Decision
from geoplan.network.results.accounts import Accounts, phase_years
from geoplan.network.results.rows import YEAR, Tables, by_year, pick
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats


def summarise(
    run: Run, accounts: Accounts, decision: Decision, tables: Tables, appraised: Mapping[str, Any]
) -> dict[str, Any]:
    """`tables` are the means of the ledger, and the comparisons of this module. `appraised` has
    the figures of the business case."""
    study, costs = run.study, {name: accounts.mean(cost) for name, cost in accounts.costs.items()}
    total, revenue = sum(costs.values()), accounts.mean(accounts.revenue)
    output_mw, opened = float(tables["deliveries"]["mw"].sum()), run.design.sites.any(axis=0)
    # The total cost includes that of the lines, so it is divided by the power that arrives.
    received_mw = float(tables["deliveries"]["received_mw" if run.loses_power else "mw"].sum())
    paid = total - costs.get("shortfall", 0.0)  # a penalty is no cost of what is supplied
    trade = {"revenue": revenue, "net_cost": total - revenue}
    objective, headroom = trade["net_cost"], decision.headroom[~np.isnan(decision.headroom)]
    if run.script and run.script.changed_rules:  # the model may then count other costs
        objective = float(run.problem.periods.probability @ run.plan.operation.net_cost)
    if study.futures and study.decision == "regret":
        objective = float(tables["futures"]["regret"].max())
    if decision.script_objective is None:
        bound = checked_lower_bound(decision.bound, objective, size(accounts))
    else:
        objective, bound = decision.script_objective, decision.bound
    figures: dict[str, Any] = {
        "total_cost": total,
        **(trade if run.trades else {}),
        "objective": objective,
        "bound": bound,
        "gap": decision.gap,
        "costs": costs,
        "cost_per_mwh": paid / received_mw / study.hours_per_year if received_mw else None,
        "tonnes": float(tables["flows"]["tonnes"].sum()),
        "capacity_mw": float(tables["plants"]["capacity_mw"].sum()),
        "output_mw": output_mw,
        **({"received_mw": received_mw} if run.loses_power else {}),
        "open_sites": int((opened & ~run.problem.sites.existing).sum()),
        **design_figures(run),
        "demand_headroom": float(headroom.min()) if len(headroom) else None,
        **trade,
    }
    figures |= appraised
    if run.is_fossil.any():
        figures["fossil_t"] = accounts.mean(run.hauled_t @ run.is_fossil)
    if study.products:
        sums = tables["products"].drop(columns="unit").set_index("product")
        figures["products"] = sums.to_dict("index")
    if study.modes:
        figures["modes"] = _modes(run)
    if run.counts_carbon:
        figures |= _carbon(run, accounts)
    if study.phases:
        figures["present_cost"] = trade["net_cost"] * float(discounted_years(study).sum())
        figures["phases"] = tables["phases"].set_index("phase").to_dict("index")
    if study.futures:
        figures["decision"] = "script" if run.has_script_objective else study.decision
        figures["max_regret"] = float(tables["futures"]["regret"].max())
        figures["futures"] = tables["futures"].set_index("future").to_dict("index")
    return figures


def design_figures(run: Run) -> dict[str, float]:
    """Counts of the choices other than plants and places, where the study has such choices."""
    figures: dict[str, float] = {}
    if run.needs_connections:
        built = run.design.connections.any(axis=0)
        figures["connections"] = int(built.sum())
        figures["connection_km"] = float(run.problem.connections.km[built].sum())
    if run.problem.sites.may_close.any():
        figures["closed_plants"] = int(run.closed.any(axis=0).sum())
    return figures


def _modes(run: Run) -> dict[str, dict[str, float]]:
    figures = {name: {"tonnes": 0.0, "t_km": 0.0} for name in run.study.modes}
    for shipped in run.shipped.values():
        tonnes = shipped.sent * pick(run.problem.periods.weight, shipped.at, *YEAR)
        for mode, own in enumerate(figures.values()):
            carried = tonnes * (shipped.at["mode"] == mode)
            own["tonnes"] += float(carried.sum())
            own["t_km"] += float(carried @ shipped.mode_km)
    return figures


def size(accounts: Accounts) -> float:
    """The size of the sums that make a net cost, which may itself be near zero."""
    gross = sum(map(np.abs, accounts.costs.values()))
    return max(float(np.max(gross)), float(np.abs(accounts.revenue).max()), 1.0)


def _carbon(run: Run, accounts: Accounts) -> dict[str, Any]:
    emissions = {source: accounts.mean(co2_t) for source, co2_t in accounts.emissions.items()}
    figures = {
        "co2_t": sum(emissions.values(), 0.0),
        "gross_co2_t": sum((co2_t for co2_t in emissions.values() if co2_t > 0), 0.0),
        "emissions": emissions,
    }
    if np.isfinite(run.problem.carbon.max_t).any():
        figures["marginal_price_co2_per_t"] = accounts.mean(run.price("carbon", *YEAR))
    return figures


def futures_table(run: Run, accounts: Accounts, decision: Decision, years: Tables) -> pd.DataFrame:
    """`cost` and `best_cost` are net of revenue."""
    periods, operation = run.problem.periods, run.plan.operation
    costs, best = operation.net_cost, decision.best_costs
    bounds = zip(decision.best_bounds.tolist(), best.tolist(), strict=True)
    table = {
        "future": periods.futures,
        "probability": periods.probability,
        "cost": costs,
        "best_cost": best,
        "best_bound": [checked_lower_bound(*pair, size(accounts)) for pair in bounds],
        "regret": costs - best,
        "shortfall_mw": by_year(years["markets"], "shortfall_mw", periods) @ periods.phase_weight,
        "demand_headroom": decision.headroom,
    }
    if run.trades:
        table |= {"total_cost": operation.total_cost, "revenue": operation.revenue}
    if run.counts_carbon:
        table["co2_t"] = accounts.co2_t @ periods.phase_weight
    return pd.DataFrame(table)


def phases_table(run: Run, accounts: Accounts, years: Tables) -> pd.DataFrame:
    problem, periods = run.problem, run.problem.periods

    def mean(figures: Floats) -> Floats:
        return periods.probability @ figures

    table = {
        "phase": periods.phases,
        "years": phase_years(run.study),
        "weight": periods.phase_weight,
        "total_cost": mean(accounts.total_cost),
        "revenue": mean(accounts.revenue),
        "net_cost": mean(accounts.net_cost),
        "capital_spent": run.investments.total,
        "plants": run.design.plants.sum(axis=1),
        "capacity_mw": run.capacity_mw.sum(axis=1),
        "output_mw": mean(by_year(years["deliveries"], "mw", periods)),
        "tonnes": mean(by_year(years["flows"], "tonnes", periods)),
    }
    if run.loses_power:
        table["received_mw"] = mean(by_year(years["deliveries"], "received_mw", periods))
    if run.counts_carbon:
        table["co2_t"] = mean(accounts.co2_t)
    if (capped := np.isfinite(problem.carbon.max_t)).any():
        table["max_co2_t"] = np.where(capped, problem.carbon.max_t, np.nan)
        price = mean(run.price("carbon", *YEAR))
        table["marginal_price_co2_per_t"] = np.where(capped, price, np.nan)
    return pd.DataFrame(table)


def seasons_table(run: Run, ledger: Tables) -> pd.DataFrame:
    """The mean over futures and phases."""
    problem, periods = run.problem, run.problem.periods
    seasons = named_seasons(run.study.seasons)

    def mean(name: str, column: str) -> Floats:
        rows = ledger[name]
        weighted = rows[column].to_numpy() * periods.weight[rows["future"], rows["phase"]]
        return np.bincount(rows["season"], weighted, len(seasons)).astype(float)

    offered_t = np.einsum("fp,fpks->k", periods.weight, problem.supply.offered_t)
    available_t, hauled_t = offered_t @ problem.feedstocks.harvest, mean("flows", "tonnes")
    ledger = ledger | {"fields": ledger["stock"].query("kind == 'supply'")}
    stored_t = mean("fields", "closing_t") + mean("fields", "lost_t") - mean("fields", "opening_t")
    inbound = run.shipped["inbound"]
    removed_t = run.mean(inbound.at, inbound.sent, "season") * (1 - problem.treatment.mass_share)
    is_all_taken = np.isclose(available_t, hauled_t + stored_t, rtol=1e-7, atol=1e-6)
    table = {
        "season": periods.seasons,
        "days": [int(DAYS[np.array(months) - 1].sum()) for months in seasons.values()],
        "opening_t": mean("stock", "opening_t"),
        "available_t": available_t,
        "uncollected_t": np.where(is_all_taken, 0.0, available_t - hauled_t - stored_t),
        "hauled_t": hauled_t,
        **({"removed_at_depots_t": removed_t} if run.study.depots else {}),
        "used_t": mean("plant_fuel", "tonnes"),
        "lost_t": mean("stock", "lost_t"),
        "closing_t": mean("stock", "closing_t"),
        "demand_mw": mean("markets", "demand_mw"),
        "output_mw": mean("deliveries", "mw"),
    }
    if run.loses_power:
        table["received_mw"] = mean("deliveries", "received_mw")
    return pd.DataFrame(table)


def products_table(run: Run, means: Tables) -> pd.DataFrame:
    """Here `sold` is what the markets receive, and `lost` includes what is lost on the way."""
    names, at_sites = list(run.study.products), means["site_products"]

    def total(table: str, column: str) -> Floats:
        sums = means[table].groupby("product")[column].sum()
        return np.asarray(sums.reindex(names, fill_value=0.0), float)

    summed = "made", "sold", "used", "lost", "unsold", "peak_stock", "storage_cost", "disposal_cost"
    figures = {column: total("site_products", column) for column in summed if column in at_sites}
    if run.loses_products:
        on_links = total("product_flows", "amount") - total("product_flows", "received")
        figures["sold"] = total("product_markets", "received")
        figures["lost"] = figures["lost"] + on_links
        figures["lost_on_links"] = on_links
    figures |= {column: total("product_markets", column) for column in ("shortfall", "revenue")}
    units = [product.unit for product in run.study.products.values()]
    return pd.DataFrame({"product": names, "unit": units, **figures})
