"""The runs of a sweep: each one's study, what its results depend on, and what runs share."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from geoplan.api import StudySource, load
from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.study.schema import Study
from geoplan.sweeps.combinations import Combination
from geoplan.sweeps.digests import digest, format1_digest
from geoplan.sweeps.frames import IN_MEMORY, content_digest
from geoplan.sweeps.job import Job, Origin, Outcome
from geoplan.sweeps.sources import Source, paths_in, replaced, survey
from gisdata.errors import InputError

_MOST_PROBLEMS = 20


@dataclass(eq=False)
class Run:
    combination: Combination
    study: Study | None = None
    sources: list[Source] = field(default_factory=list)
    key: str = ""
    """A digest of the study and its files."""
    format1_key: str | None = None
    """The same, as the first release stored it."""
    geography: str = ""
    """The same for runs that are likely to need the same distances."""
    fault: InputError | None = None
    outcome: Outcome | None = None
    designs: tuple[Path, ...] = ()
    """As for a Job. They are among the `sources`."""

    @property
    def threads(self) -> int | None:
        """The solver's threads, if the study sets them."""
        return getattr(getattr(self.study, "solver", None), "threads", None)

    def job(self, threads: int) -> Job:
        """`threads` is for a study that leaves them to the solver, which would take every core."""
        study = replaced(self.study, Path, Origin)
        if hasattr(getattr(study, "solver", None), "threads") and not self.threads:
            solver = study.solver.model_copy(update={"threads": threads})
            study = study.model_copy(update={"solver": solver})
        return Job(study, designs=tuple(map(Origin, self.designs)))


def plan_runs(
    study: StudySource,
    settings: Mapping[str, object],
    combinations: Sequence[Combination],
    is_output: Callable[[Path], bool],
) -> list[Run]:
    runs = [Run(combination) for combination in combinations]
    for run in runs:
        try:
            run.study = load(study, {**settings, **run.combination.overrides})
        except InputError as error:
            if _is_misspelt(error, run.combination):
                raise  # spares reading the layers again for each run, only to say the same
            run.fault = error
    identify(runs, is_output)
    return runs


def identify(runs: Sequence[Run], is_output: Callable[[Path], bool]) -> None:
    """Give each run that has a study its sources and its digests."""
    surveyed = cache(lambda source: survey(source, is_output))
    # By identity, since the runs share their frames. They also keep them alive.
    digests: dict[int, str] = {}

    def as_path(source: object) -> Path:
        if id(source) not in digests:
            digests[id(source)] = content_digest(source)
        return Path(digests[id(source)])

    for run in runs:
        if run.study is None:
            continue
        # The scenarios play no part in a run, so their files and frames are not among its own.
        run.study = run.study.model_copy(update={"scenarios": {}})
        try:
            run.sources = [surveyed(source) for source in paths_in(run.study)]
        except InputError as error:
            run.fault = error
            continue
        by_content = replaced(run.study, Path, lambda source: surveyed(source).digest)
        by_content = replaced(by_content, IN_MEMORY, as_path)
        run.geography = _geography(replaced(run.study, IN_MEMORY, as_path))
        run.key, run.format1_key = digest(by_content), format1_digest(by_content)


def _is_misspelt(error: InputError, combination: Combination) -> bool:
    """An unknown key is in every run, unless the values themselves decide which keys there are."""
    values = combination.values
    shapes_keys = "kind" in values or any(isinstance(one, dict | list) for one in values.values())
    return not shapes_keys and any(one.fault == "unknown key" for one in error.problems)


def read_ahead(runs: Sequence[Run], monitor: Monitor) -> None:
    """Read one waiting run of each geography, which leaves its distances in the cache for all.

    Raises if the input of every run is at fault.
    """
    read: set[str] = set()
    for run in runs:
        if run.outcome or run.fault or not run.study or run.geography in read:
            continue
        monitor.progress(run.combination.label)
        try:
            model_for(run.study.kind).read(run.study, Monitor())
        except InputError as error:
            run.fault = error
            continue
        except Exception:  # the run itself meets it again, and reports it in its row
            pass
        read.add(run.geography)
    faults = [run.fault.problems for run in runs if run.fault]
    if len(faults) == len(runs):
        shared = [one for one in faults[0] if all(one in others for others in faults)]
        each = list(dict.fromkeys(one for problems in faults for one in problems))
        raise InputError(*(shared or each[:_MOST_PROBLEMS]))


def _geography(study: Study) -> str:
    """The tables of a study that name a file or the roads, without their prices.

    A wrong guess costs only time, because the cache goes by the content of what it is asked.
    """
    names = {name for name, table in study if name == "transport" or paths_in(table)}
    return json.dumps(_without_prices(study.model_dump(mode="json", include=names)))


def _without_prices(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    return {
        key: _without_prices(inner)
        for key, inner in keys.items()
        if "cost" not in key and "price" not in key
    }
