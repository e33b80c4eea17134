"""A sweep's folder: a results folder for each run, the table and the page.

A run's folder holds a mark with the digest of its inputs. The two are put in place together,
so that a folder with the right mark is whole and current, wherever the sweep was killed.
A comparison of scenarios keeps its folder in the same way, and the two may share one.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from geoplan import __version__
from geoplan.core.monitor import Monitor
from geoplan.core.stored import GEOPACKAGE, SUMMARY
from geoplan.core.story import count
from geoplan.output.moves import retried
from geoplan.output.publish import publish, publish_file, unused_path
from geoplan.output.record import RECORD, fingerprint, read_record, write_files
from geoplan.sweeps.job import Outcome
from geoplan.sweeps.runs import Run
from gisdata.errors import InputError, Problem, listing

_MARK = ".geoplan-run.json"
_LEDGER = ".geoplan-sweep.json"
"""The fingerprints of the table and the page."""


@dataclass(frozen=True)
class Layout:
    """What one command writes in its folder."""

    overview: tuple[str, ...]
    """The files beside the runs' folders, with the table first."""
    of_scenarios: bool

    def is_output(self, out: Path, path: Path) -> bool:
        """Whether the command wrote this file or folder in `out`."""
        is_within = path.parent.resolve() == out.resolve()
        return is_within and (path.name in self.overview or self.is_run(path))

    def is_run(self, folder: Path) -> bool:
        """A run's folder that the user has copied or renamed is theirs."""
        if folder.name.startswith(f"{SCENARIO}=") != self.of_scenarios or folder.is_symlink():
            return False
        return bool(read_json(folder / _MARK).get("folder") == folder.name)


SCENARIO = "scenario"
"""What a comparison varies. No study has a key of this name."""
TABLE, PAGE = "sweep.csv", "sweep.html"
SWEEP = Layout((TABLE, PAGE), of_scenarios=False)
COMPARISON = Layout(
    ("compare.csv", "changes.csv", "cross.csv", "compare.gpkg", "compare.html"), of_scenarios=True
)


def is_output(out: Path, path: Path) -> bool:
    """Whether a sweep or a comparison wrote this file or folder in `out`."""
    return any(layout.is_output(out, path) for layout in (SWEEP, COMPARISON))


def refuse_own_output(out: Path, runs: Sequence[Run], layout: Layout) -> None:
    for path in {source.path for run in runs for source in run.sources}:
        if any(layout.is_output(out, part) for part in (path, *path.parents)):
            fault = "this input is among the results that the sweep would replace"
            raise InputError(Problem(str(path), fault, "Choose another folder with --out"))


@contextmanager
def claimed(out: Path) -> Iterator[None]:
    """Hold the folder, since two sweeps in it would clear each other's runs."""
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(out / ".geoplan-sweep.lock", timeout=0))
        except Timeout:
            remedy = "Wait for it to end, or choose another folder with --out"
            raise InputError(Problem(str(out), "another sweep is writing here", remedy)) from None
        except (OSError, NotImplementedError):  # a network disk with no locks
            pass
        yield


def recall(out: Path, run: Run, layout: Layout) -> Outcome | None:
    """The outcome of a run that an earlier sweep finished on the same inputs."""
    folder = (out / run.combination.folder_name).resolve()
    mark = read_json(folder / _MARK)
    if not mark.get("key") or mark["key"] not in (run.key, run.format1_key):
        return None
    record = read_record(folder)
    if not {_MARK, *mark.get("files", ())} <= record.keys():
        return None
    # A comparison reads each design from its GeoPackage, so an edited one is no longer the run's.
    used = {_MARK, SUMMARY, *([GEOPACKAGE] if layout.of_scenarios else [])}
    if any(fingerprint(folder / name) != record[name] for name in used & set(record)):
        return None
    return Outcome(mark["status"], message=mark["message"], summary=read_json(folder / SUMMARY))


def warn_of_other_versions(out: Path, runs: Sequence[Run], monitor: Monitor) -> None:
    """A later release may correct a result, and the table would then mix the two."""
    kept = [run.combination.folder_name for run in runs if run.outcome]
    if older := [
        name for name in kept if read_json(out / name / _MARK).get("version") != __version__
    ]:
        monitor.warn(
            f"Another release of geoplan made {count(len(older), 'kept run')}: {listing(older)}. "
            "This release may give corrected figures. To solve a run again, delete its folder."
        )


def store(out: Path, run: Run, outcome: Outcome, *, reusable: bool) -> None:
    mark = {
        "folder": run.combination.folder_name,
        "key": run.key if reusable else None,
        "version": __version__,
        "status": outcome.status,
        "message": outcome.message,
        "files": list(outcome.files),
    }
    files = {**outcome.files, _MARK: json.dumps(mark, indent=2).encode()}
    publish(out / run.combination.folder_name, lambda staging: write_files(files, staging))


def clear_overview(out: Path, layout: Layout, monitor: Monitor) -> None:
    """Remove the earlier table and page, unless the user has worked on them."""
    ledger = read_json(out / _LEDGER)
    for path in filter(Path.is_file, (out / name for name in layout.overview)):
        try:
            if fingerprint(path) == ledger.get(path.name):
                retried(path.unlink)
            else:
                kept = retried(path.rename, unused_path(path, "edited"))
                monitor.warn(f"{path} is not as a sweep wrote it, so it is kept as {kept.name}.")
        except OSError as error:
            fault = f"cannot be replaced ({error.strerror})"
            raise InputError(Problem(str(path), fault, "Close it, and run again")) from None


def clear_stale(out: Path, current: set[str], layout: Layout) -> None:
    """Remove the earlier runs, except the `current` ones and the user's work."""
    for folder in sorted(out.iterdir()):
        if folder.name not in current and layout.is_run(folder):
            publish(folder, lambda _: None)
            retried((folder / RECORD).unlink)
            with suppress(OSError):  # the user's own files are in it
                folder.rmdir()


def write_overview(out: Path, name: str, write: Callable[[Path], object]) -> None:
    """Put the table or the page in place, and note that it is the sweep's own."""

    def fill(path: Path) -> None:
        write(path)
        ledger = {**read_json(out / _LEDGER), name: fingerprint(path)}
        (out / _LEDGER).write_text(json.dumps(ledger), encoding="utf-8")

    publish_file(out / name, fill)


def read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}
