"""What a planner must know about a plan before trusting it."""

import math
from collections.abc import Mapping
from typing import Any

from geoplan.core.monitor import Monitor
from geoplan.core.story import money
from geoplan.network.plan import Decision, Scripted
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.warnings.depots import depot_warnings
from geoplan.network.results.warnings.disposal import disposal_warnings
from geoplan.network.results.warnings.peaks import peak_warnings
from geoplan.network.schema.study import NetworkFinance

_CAUSES = {
    "time_limit": "The time limit ended the search",
    "interrupted": "The search was interrupted",
    "feasible": "The study is too large to search to the end",
}


def warn(
    run: Run, decision: Decision, tables: Tables, figures: Mapping[str, Any], monitor: Monitor
) -> None:
    study = run.study
    if decision.script:
        _warn_of_script(run, decision.script, monitor)
    if decision.status in _CAUSES:
        cause = _CAUSES[decision.status]
        if decision.status == "feasible" and (study.solver.name or study.solver.options):
            cause = "The solver ended its search early"
        gap = f"a proven gap of {decision.gap:.2%}" if decision.gap < math.inf else "no proven gap"
        monitor.warn(
            f"{cause}. This is the best plan so far, with {gap} where "
            f"solver.gap asks for {study.solver.gap:.2%}."
        )
    if decision.status in _CAUSES and study.futures:
        most = (run.plan.operation.net_cost - decision.best_bounds).max()
        monitor.warn(
            "Regret is measured from the best plan found for each future. Measured from their "
            f"bounds, the greatest regret is at most {money(most, study.currency)}."
        )
    for name, column in (("markets", "shortfall_mw"), ("product_markets", "shortfall")):
        if name in tables and tables[name]["shortfall_cost"].any():
            monitor.warn(
                f"The plan leaves demand unmet at its price. See {column} in {name}.", serious=True
            )
    _warn_of_idle_terms(study.finance, monitor)
    for warning in (*peak_warnings(run), *disposal_warnings(run), *depot_warnings(run, figures)):
        monitor.warn(warning, serious=True)


def _warn_of_idle_terms(terms: NetworkFinance | None, monitor: Monitor) -> None:
    """A share that is set to 0 switches its terms off on purpose."""
    shares = {"depreciation_years": "tax_rate", "interest_rate": "debt_share"}
    for key, share in (shares | {"debt_years": "debt_share"}).items() if terms else ():
        if terms and getattr(terms, key) is not None and share not in terms.model_fields_set:
            monitor.warn(f"finance.{key} has no effect alone. Add finance.{share}, or remove it.")


def _warn_of_script(run: Run, script: Scripted, monitor: Monitor) -> None:
    from geoplan.core.script import changed_rules_warning  # Pyomo is slow to load

    if script.changed_rules:
        monitor.warn(changed_rules_warning(script.changed_rules), serious=True)
    if script.objective is not None and run.study.futures and run.study.decision == "regret":
        monitor.warn(
            "customise changed the objective, so the plan is the best by that objective, and not "
            "the one with the least regret.",
            serious=True,
        )
