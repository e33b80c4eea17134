"""Each plan's design, run in each scenario."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from geoplan import __version__
from geoplan.core.comparison import ComparedPlan, Cross, CrossCell
from geoplan.core.designs import NetCost
from geoplan.core.stored import GEOPACKAGE
from geoplan.core.story import count
from geoplan.output.publish import publish_file
from geoplan.sweeps.folder import read_json
from geoplan.sweeps.job import INTERRUPTED, Outcome
from geoplan.sweeps.runs import Run
from geoplan.sweeps.sources import Source, survey
from geoplan.sweeps.sweeping import Runner, exit_code
from gisdata.errors import InputError

_KEPT = ".geoplan-cross.json"
"""The cells that are known, by a digest of the design and the scenario, for a later comparison."""
_NOT_RUN = Outcome("interrupted", INTERRUPTED, "The comparison was stopped before this was run.")
_ADVICE = re.compile(
    r"(No plan is feasible( with the given design)?\.|(Add|Give|Lower|Raise|Remove|Widen) )"
)

_Pair = tuple[str, str]


def run_designs(
    runs: Sequence[Run], plans: Sequence[ComparedPlan], runner: Runner
) -> tuple[Cross, int]:
    """The cells, and the exit code of their runs. `runs` and `plans` are in the same order."""
    scenarios = {plan.name: run for plan, run in zip(plans, runs, strict=True)}
    files = {
        plan.name: survey(_plan_file(runner.out, scenarios[plan.name]), lambda _: False)
        for plan in plans
        if plan.result
    }
    settled = {(plan.name, plan.name): cell for plan in plans if (cell := _own_cell(plan))}
    keys = {
        (design, name): hashlib.sha256(
            f"{__version__} {file.digest} {run.key}".encode()
        ).hexdigest()
        for design, file in files.items()
        for name, run in scenarios.items()
        if (design, name) not in settled
    }
    kept = read_json(runner.out / _KEPT)
    outcomes = {pair: found for pair, key in keys.items() if (found := _recalled(kept.get(key)))}
    if all(run.outcome for run in runs):  # or else the user has stopped the comparison
        with runner.monitor.stage("solving"), suppress(KeyboardInterrupt):
            _run_the_rest(scenarios, files, keys, outcomes, runner)
    outcomes = dict.fromkeys(keys, _NOT_RUN) | outcomes
    for (design, name), outcome in outcomes.items():
        if outcome.exit_code not in (0, INTERRUPTED):
            runner.monitor.warn(f"The design of {design}, run in {name}: {outcome.message}")
    cells = settled | {pair: _cell(one) for pair, one in outcomes.items()}
    absent = CrossCell(
        None, "There is no such design, since its scenario has no plan.", has_design=False
    )
    whole = {(a, b): cells.get((a, b), absent) for a in scenarios for b in scenarios}
    return whole, exit_code(outcomes.values())


def _cell(outcome: Outcome) -> CrossCell:
    if outcome.status != "infeasible":
        return CrossCell(outcome.net_cost, outcome.message)
    # The message was written for a run. Its advice is on a study that the user has not written.
    sentences = re.split(r"(?<=\.)\s+", outcome.message)
    reason = " ".join(one for one in sentences if not _ADVICE.match(one))
    return CrossCell(None, reason or outcome.message, is_infeasible=True)


def _plan_file(out: Path, run: Run) -> Path:
    return (out / run.combination.folder_name / GEOPACKAGE).absolute()


def _own_cell(plan: ComparedPlan) -> CrossCell | None:
    """A design in its own scenario, where its result tells."""
    if plan.result and plan.status == "infeasible":
        return CrossCell(None, "The design breaks a constraint. Its report says which.", True)
    return CrossCell(plan.design.net_cost) if plan.design and plan.design.net_cost else None


def _run_the_rest(
    scenarios: dict[str, Run],
    files: dict[str, Source],
    keys: dict[_Pair, str],
    outcomes: dict[_Pair, Outcome],
    runner: Runner,
) -> None:
    """Fill `outcomes`. One job takes all the designs of a scenario, and so reads it only once."""
    waiting: dict[str, list[str]] = {}
    for design, name in (pair for pair in keys if pair not in outcomes):
        waiting.setdefault(name, []).append(design)
    batches = [
        replace(
            scenarios[name],
            designs=tuple(files[design].path for design in designs),
            sources=[*scenarios[name].sources, *(files[design] for design in designs)],
        )
        for name, designs in waiting.items()
    ]
    if not batches:
        return
    with closing(runner.start(batches)) as ended:
        for number, (i, outcome) in enumerate(ended, 1):
            name = list(waiting)[i]
            each = outcome.designs or [outcome] * len(waiting[name])
            outcomes |= {(d, name): one for d, one in zip(waiting[name], each, strict=True)}
            if any(source.has_changed for source in batches[i].sources):
                keys = {pair: key for pair, key in keys.items() if pair[1] != name}
            _keep(
                {key: outcomes[pair] for pair, key in keys.items() if pair in outcomes}, runner.out
            )
            total = count(len(batches), "scenario")
            runner.monitor.progress(f"the designs have been run in {number:,} of {total}")


def _keep(outcomes: dict[str, Outcome], out: Path) -> None:
    records = {
        key: {"message": one.message, "net_cost": one.net_cost and asdict(one.net_cost)}
        for key, one in outcomes.items()
        if not one.exit_code
    }
    text = json.dumps(records)

    def fill(path: Path) -> None:
        path.write_text(text, encoding="utf-8")

    with suppress(InputError):  # it only saves time in a later comparison
        publish_file(out / _KEPT, fill)


def _recalled(record: object) -> Outcome | None:
    if isinstance(record, dict):
        with suppress(KeyError, TypeError):
            if record["net_cost"] is None:
                return Outcome("infeasible", message=record["message"])
            return Outcome("feasible", net_cost=NetCost(**record["net_cost"]))
    return None


def cross_table(cross: Cross) -> pd.DataFrame:
    """What `cross.csv` holds."""
    rows = [
        (design, scenario, cell.net_cost.value, " ".join(cell.net_cost.caveats) or None)
        if cell.net_cost
        else (design, scenario, None, " ".join(cell.reason.splitlines()))
        for (design, scenario), cell in cross.items()
    ]
    table = pd.DataFrame(rows, columns=["design", "scenario", "net_cost", "message"])
    return table.astype({"net_cost": float})
