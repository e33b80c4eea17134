"""The example studies that ship with geoplan."""

import errno
import shutil
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

from gisdata.errors import InputError, Problem, listing, suggest

_NO_ROOM = {errno.ENOSPC, errno.EFBIG}


def examples() -> dict[str, Path]:
    """Each example's folder, by name."""
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package; a checkout, beside it.
    root = (
        package / "_examples" if (package / "_examples").is_dir() else package.parent / "examples"
    )
    return {study.parent.name: study.parent for study in sorted(root.glob("*/study.toml"))}


def describe(folder: Path) -> tuple[str, str]:
    """An example's kind and description."""
    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    return study["kind"], study["description"]


def copy_example(name: str, target: Path) -> None:
    """Copy a study with its layers. It never overwrites a file that has been changed."""
    known = examples()
    if name not in known:
        raise InputError(Problem(name, "there is no such example", suggest(name, known)))
    copies = {file: target / file.name for file in sorted(known[name].iterdir()) if file.is_file()}
    try:
        if changed := [
            copy.name
            for file, copy in copies.items()
            if copy.exists() and copy.read_bytes() != file.read_bytes()
        ]:
            fault = f"the example would overwrite {listing(changed)}"
            raise InputError(Problem(str(target), fault, "Choose another folder"))
        _copy_all({file: copy for file, copy in copies.items() if not copy.exists()}, target)
    except OSError as error:
        fault = f"the example cannot be written: {error.strerror}"
        remedy = "Make room, and try again" if error.errno in _NO_ROOM else "Choose another folder"
        raise InputError(Problem(str(target), fault, remedy)) from None


def _copy_all(copies: dict[Path, Path], target: Path) -> None:
    """All or none. A half-written file would pass for the user's own, and bar a second try."""
    with ExitStack() as undo:
        for folder in reversed([one for one in (target, *target.parents) if not one.exists()]):
            folder.mkdir(exist_ok=True)
            undo.callback(_remove, folder)
        for file, copy in copies.items():
            draft = copy.with_name(f".geoplan-{copy.name}")
            undo.callback(_remove, draft)
            shutil.copyfile(file, draft)
            undo.callback(_remove, draft.replace(copy))
        undo.pop_all()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
