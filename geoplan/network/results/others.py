"""Plans other than the best: those of the cost-carbon front, and the alternatives."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoplan.network.plan import Decision, Plan
from geoplan.network.results.accounts import Accounts, add_up
from geoplan.network.results.audit import audit
from geoplan.network.results.ledger import write_ledger
from geoplan.network.results.rows import YEAR, Tables, mean, yearly
from geoplan.network.results.run import Run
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
    accounts = add_up(run.study, run.problem.periods, ledger, priced=priced)
    audit(run.study, run.problem, ledger, accounts, run.plan.operation)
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
    return {"front": table, "front_plants": _numbered("plan", [*map(_built, plans)], best)}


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
    plants = _numbered("alternative", [*map(_built, plans)], best)
    if best.run.study.existing:
        plants = plants[~plants["existing"]].drop(columns="existing")
    return {"alternatives": pd.DataFrame(table), "alternative_plants": plants}


def _other(best: Audited, plan: Plan, *, priced: bool) -> Audited:
    return audited(replace(best.run, plan=plan), priced=priced)


def _built(plan: Audited) -> pd.DataFrame:
    """Its plants; or where sites only receive, a row for each that is open."""
    plants = plan.mean("plants")
    if plan.run.study.plant_sections:
        return plants
    sites = plan.mean("sites").query("open")[["site_id", "intake_t"]]
    return sites.join(plants[["technology", "size"]])[["site_id", "technology", "size", "intake_t"]]


def _numbered(name: str, tables: list[pd.DataFrame], best: Audited) -> pd.DataFrame:
    parts = dict(enumerate(tables or [_built(best).iloc[:0]], start=1))
    return pd.concat(parts, names=[name]).reset_index(level=0).reset_index(drop=True)
