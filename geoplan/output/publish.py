"""Putting results in place: whole or not at all, and never over a file of the user's."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from geoplan.output.moves import JOURNAL, NEW, replace_files, retried
from geoplan.output.record import RECORD, fingerprint, obstacle, read_record, write_record
from geoplan.output.shadow import SHADOW, shadowed
from geoplan.output.workspace import KEEP, clear_others, workspace
from gisdata.errors import InputError, Problem

Fill = Callable[[Path], None]

# What Excel, LibreOffice and SQLite (and so QGIS) put beside a file while they have it open.
_SIGNS_OF_USE = ("~${}", ".~lock.{}#", "{}-wal", "{}-shm", "{}-journal")
_CLOSE_IT = "Close it in QGIS, Excel or whichever program has it, and run again"


def publish(folder: Path, fill: Fill) -> dict[str, str]:
    """Have `fill` write into an empty folder, then make its files those of `folder`.

    They replace all that an earlier call wrote there, and nothing else. If they cannot,
    `folder` stays as it was, and the InputError says where they were kept.
    Gives the files that the user had changed, and the names under which those are kept.
    """
    with _explained(folder), workspace(real := _real_folder(folder)) as work:
        fill(work / NEW)
        names = _files_in(work / NEW)
        for name in names:
            _flush(work / NEW / name)
        with _kept_on_failure(work / NEW, work, real, names):
            names = retried(write_record, work / NEW)
            _flush(work / NEW / RECORD)
            clear_others(real, work, wait=True)
            if real.exists():
                return _update(real, work, names)
            real.parent.mkdir(parents=True, exist_ok=True)
            retried((work / NEW).rename, real)
            return {}


def publish_file(path: Path, fill: Fill) -> None:
    """Have `fill` write a file at the path it is given, then put that file at `path`."""
    with _explained(path):
        if path.is_dir():
            raise InputError(Problem(str(path), "is a folder", "Give the name of a file"))
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            fill(path)
            return
        with workspace(real := _resolved(path)) as work:
            fill(new := work / NEW / real.name)
            _flush(new)
            with _kept_on_failure(new, work, real, [real.name]):
                _refuse(_in_use(real))
                real.parent.mkdir(parents=True, exist_ok=True)
                retried(new.replace, real)


def check_folder(folder: Path, names: Iterable[str] = ()) -> None:
    """Raise if `publish` could not write there, or would meet the user's files at these names."""
    with _explained(folder), workspace(real := _real_folder(folder)) as work:
        (work / NEW / RECORD).write_bytes(b"{}")
        if real.exists():
            if not os.access(real, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            _refuse(_in_the_way(real, names, read_record(real)))


def free_name(folder: Path, name: str) -> str:
    """The name, or `plan-2.qgz` and so on if the user has a file of their own by that name."""
    record, path = read_record(real := _resolved(folder)), Path(name)
    names = (f"{path.stem}-{n}{path.suffix}" if n > 1 else name for n in count(1))
    return next(one for one in names if not obstacle(real, one, record))


def _update(folder: Path, work: Path, incoming: list[str]) -> dict[str, str]:
    record = read_record(folder)
    outgoing = [*record, RECORD] if (folder / RECORD).is_file() else []
    touched = dict.fromkeys([*outgoing, *incoming])
    _refuse(
        _in_the_way(folder, incoming, record)
        + [problem for name in touched for problem in _in_use(folder / name)]
    )
    copies = dict(_copy_edited(folder, work / NEW, record))
    incoming = sorted([*incoming, *copies.values()], key=_turn)
    with shadowed(folder, work) as hidden:
        replace_files(hidden, work, sorted(outgoing, key=_turn, reverse=True), incoming)
    return copies


def _copy_edited(folder: Path, new: Path, record: dict[str, str]) -> Iterator[tuple[str, str]]:
    """A result that the user has changed holds their work, and stays under another name."""
    for name, mark in record.items():
        if retried(fingerprint, folder / name) != mark:
            copy = unused_path(folder / name, "edited").relative_to(folder)
            (new / copy).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / name, new / copy)
            yield name, copy.as_posix()


def _turn(name: str) -> tuple[bool, bool, str]:
    """The record comes first and a summary last, so that a summary means a whole folder."""
    return name != RECORD, "/" not in name, name


def _in_the_way(folder: Path, names: Iterable[str], record: dict[str, str]) -> list[Problem]:
    return [
        Problem(
            str(folder / found),
            "is where a result must go, but geoplan has no record of writing it",
            "Move or delete it, or choose another folder for the results",
        )
        for name in names
        if (found := obstacle(folder, name, record))
    ]


def _in_use(path: Path) -> list[Problem]:
    names = (form.format(path.name) for form in _SIGNS_OF_USE)
    signs = [name for name in names if os.path.lexists(path.with_name(name))]
    remedy = f"{_CLOSE_IT}; if none has, delete {' and '.join(signs)} beside it"
    return [Problem(str(path), "is open in another program", remedy)] if signs else []


def _refuse(problems: list[Problem]) -> None:
    if problems:
        raise InputError(*problems)


@contextmanager
def _kept_on_failure(new: Path, work: Path, target: Path, names: list[str]) -> Iterator[None]:
    """A solve may have taken hours: if its results cannot go in place, keep them nearby."""
    try:
        yield
    except (InputError, OSError) as error:
        if not names:
            raise
        problems = error.problems if isinstance(error, InputError) else [_problem(error, target)]
        is_undone = not (work / JOURNAL).exists()
        state = "was left as it was" if is_undone else "is put back as it was by the next run"
        kept = _keep(new, work, target, names)
        told = Problem(str(target), state, f"The new results are kept in {kept}")
        raise InputError(*problems, told) from error


def _keep(new: Path, work: Path, target: Path, names: list[str]) -> Path:
    """Move the results aside, or else copy them, or else leave them. Gives where they are."""
    beside = unused_path(work.with_name(target.name), "new", is_folder=new.is_dir())
    # An unfinished undoing needs `new` where it is, and has some of its files elsewhere.
    if not (work / JOURNAL).exists():
        with suppress(OSError):
            return new.rename(beside)
    # A program that holds a file often forbids moving it, and still allows reading it.
    homes = [new, work / SHADOW, target] if (work / JOURNAL).exists() else [new]
    with suppress(OSError):
        return _copy(homes, names, beside)
    with suppress(OSError):
        return _copy(homes, names, Path(tempfile.mkdtemp(prefix="geoplan-"), target.name))
    (work / KEEP).touch()
    return new


def _copy(homes: list[Path], names: list[str], kept: Path) -> Path:
    """Copy one file, or each named file from the first folder that has it, whole or not at all."""
    try:
        if homes[0].is_file():
            return shutil.copyfile(homes[0], kept)
        for name in (*names, RECORD):
            source = next((home / name for home in homes if (home / name).exists()), None)
            if source or name != RECORD:
                (kept / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source or homes[0] / name, kept / name)
    except OSError:
        shutil.rmtree(kept, ignore_errors=True)
        kept.unlink(missing_ok=True)
        raise
    return kept


def _files_in(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(_problem(error, target)) from error


def _problem(error: OSError, target: Path) -> Problem:
    fault = f"cannot be written ({error.strerror or error})"
    if isinstance(error, TimeoutError):
        return Problem(str(target), "is being written by another run", "Let it end, or stop it")
    if isinstance(error, PermissionError) and error.filename2:
        # Windows refuses to move a file that is open.
        name = Path(error.filename).name
        return Problem(str(target), f"{name} is open in another program, or protected", _CLOSE_IT)
    if error.errno in (None, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        return Problem(str(target), fault, "Free some space on the disk, or write to another")
    return Problem(str(target), fault, "Choose a place where you may write")


def _real_folder(folder: Path) -> Path:
    real = _resolved(folder)
    if real.exists() and not real.is_dir():
        raise InputError(Problem(str(folder), "is a file", "Give a folder for the results"))
    return real


def _resolved(path: Path) -> Path:
    """Unlike `Path.resolve`, this leaves a loop of links to fail later, as an OSError."""
    return Path(os.path.realpath(path.expanduser()))


def unused_path(path: Path, tag: str, *, is_folder: bool = False) -> Path:
    """`plants-new.csv` for `plants.csv`, or else `plants-new-2.csv` and so on."""
    stem, suffix = (path.name, "") if is_folder else (path.stem, path.suffix)
    names = (f"{stem}-{tag}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(free for name in names if not os.path.lexists(free := path.with_name(name)))


def _flush(path: Path) -> None:
    """Some disks own up to being full only now; and a power cut must not leave empty files."""
    # A file that a scanner holds may not be opened for writing, and is whole all the same.
    with suppress(PermissionError), path.open("r+b") as file:
        os.fsync(file.fileno())
