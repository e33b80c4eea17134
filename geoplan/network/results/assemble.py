"""Audits the plan, and draws up its result."""

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.network.inputs import Inputs
from geoplan.network.plan import Decision, Plan
from geoplan.network.results.audit import audit_layers
from geoplan.network.results.business_case import add_business_case
from geoplan.network.results.labels import with_labels
from geoplan.network.results.layers import own_ids, place
from geoplan.network.results.others import audited
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story import tell
from geoplan.network.results.summary import summarise
from geoplan.network.results.tables import tabulate
from geoplan.network.results.warnings import warn
from geoplan.network.schema import NetworkStudy


def make_result(
    study: NetworkStudy, inputs: Inputs, decision: Decision, baseline: Plan | None, monitor: Monitor
) -> Result:
    """`baseline` is how any existing plants would run without the investment, if that is known."""
    best = audited(Run(study, inputs, decision.plan, decision.script))
    tables = tabulate(best, decision)
    appraised = add_business_case(best, baseline, tables)
    figures = summarise(best.run, best.accounts, decision, tables, appraised)
    tables = {name: with_labels(table, inputs.layers) for name, table in tables.items()}
    frames: Tables = {**place(tables, inputs)}
    frames |= {name: table for name, table in tables.items() if name not in frames}
    if study.futures:
        frames["site_choices"] = own_ids(frames["site_choices"])
    audit_layers(tables, figures)
    warn(best.run, decision, tables, figures, monitor)
    story = tell(best, decision, figures, frames)
    model = decision.script.model if decision.script else None
    return Result(
        study, status=decision.status, figures=figures, frames=frames, story=story, model=model
    )
