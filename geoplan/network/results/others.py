"""Plans other than the best: those of the cost-carbon front, and the alternatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.plan import Decision, Plan
from geoplan.network.results.accounts import Accounts, add_up
from geoplan.network.results.audit import audit
from geoplan.network.results.audit.scripts import skipped_rules
from geoplan.network.results.ledger import write_ledger
from geoplan.network.results.rows import YEAR, Tables, mean, yearly
from geoplan.network.results.run import Run
from geoplan.network.results.summary import design_figures
from gisdata.geodesy import Flags


@dataclass(frozen=True)
class Audited:
    """A plan whose ledger has passed the audit."""

    run: Run
    ledger: Tables
    accounts: Accounts

    @property
    def net_cost(self) -> float:
        return self.accounts.mean(self.accounts.net_cost)

    @property
    def new_sites(self) -> Flags:
        return np.asarray(self.run.design.sites[-1] & ~self.run.problem.sites.existing)

    def mean(self, name: str) -> pd.DataFrame:
        periods = self.run.problem.periods
        return mean(yearly(self.ledger[name], periods), periods, *YEAR)


def audited(run: Run, *, priced: bool = True) -> Audited:
    """Unless it is `priced`, the plan's costs are without the price of carbon."""
    ledger = write_ledger(run)
    accounts = add_up(run.inputs.years, run.problem.periods, ledger, priced=priced)
    audit(run.inputs, ledger, accounts, run.plan.operation, skipped=skipped_rules(run.script))
    return Audited(run, ledger, accounts)


def front_tables(best: Audited, decision: Decision) -> Tables:
    plans = [_other(best, point.plan, priced=False) for point in decision.front]
    table = pd.DataFrame(
        {
            "plan": np.arange(1, len(plans) + 1),
            "co2_t": np.array([one.accounts.mean(one.accounts.co2_t) for one in plans]),
            "net_cost": np.array([one.net_cost for one in plans]),
            "gap": np.array([point.gap for point in decision.front]),
        }
    )
    table["abatement_cost_per_t"] = table["net_cost"].diff() / -table["co2_t"].diff()
    table["open_sites"] = np.array([one.new_sites.sum() for one in plans], int)
    tables = {"front": table.assign(**_designs(plans, best))}
    tables["front_plants"] = _numbered("plan", _built, plans, best)
    if best.run.needs_connections:
        tables["front_connections"] = _numbered("plan", _connections, plans, best)
    return tables


def alternative_tables(best: Audited, decision: Decision) -> Tables:
    plans = [_other(best, plan, priced=True) for plan in decision.alternatives]
    costs = np.array([one.net_cost for one in plans])
    table = {
        "alternative": np.arange(1, len(plans) + 1),
        "net_cost": costs,
        "extra_cost": costs - best.net_cost,
        "shared_sites": np.array([(one.new_sites & best.new_sites).sum() for one in plans], int),
        "open_sites": np.array([one.new_sites.sum() for one in plans], int),
    }
    if best.run.study.futures:
        regrets = [plan.operation.net_cost - decision.best_costs for plan in decision.alternatives]
        table["max_regret"] = np.array([regret.max() for regret in regrets])
    plants = _numbered("alternative", _built, plans, best)
    if best.run.study.existing:
        plants = plants[~plants["existing"]].drop(
            columns=["existing", "closed_in"], errors="ignore"
        )
    tables = {"alternatives": pd.DataFrame(table | _designs(plans, best))}
    tables["alternative_plants"] = plants
    if best.run.needs_connections:
        tables["alternative_connections"] = _numbered("alternative", _connections, plans, best)
    return tables


def _other(best: Audited, plan: Plan, *, priced: bool) -> Audited:
    return audited(replace(best.run, plan=plan), priced=priced)


def _built(plan: Audited) -> pd.DataFrame:
    """Its plants; or where sites only receive, a row for each that is open."""
    plants = plan.mean("plants")
    if plan.run.study.plant_sections:
        return plants
    sites = plan.mean("sites").query("open")[["site_id", "intake_t"]]
    return sites.join(plants[["technology", "size"]])[["site_id", "technology", "size", "intake_t"]]


def _connections(plan: Audited) -> pd.DataFrame:
    return plan.mean("connections")


def _designs(plans: list[Audited], best: Audited) -> dict[str, Any]:
    figures = [design_figures(plan.run) for plan in plans]
    return {
        name: np.array([own[name] for own in figures], type(value))
        for name, value in design_figures(best.run).items()
    }


def _numbered(
    name: str, rows: Callable[[Audited], pd.DataFrame], plans: list[Audited], best: Audited
) -> pd.DataFrame:
    parts = dict(enumerate([*map(rows, plans)] or [rows(best).iloc[:0]], start=1))
    return pd.concat(parts, names=[name]).reset_index(level=0).reset_index(drop=True)
