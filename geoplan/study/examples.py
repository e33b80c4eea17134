"""The example studies that ship with geoplan."""

import shutil
import tomllib
from pathlib import Path

from gisdata.errors import InputError, Problem, listing, suggest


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
        target.mkdir(parents=True, exist_ok=True)
        for file, copy in copies.items():
            if not copy.exists():
                shutil.copyfile(file, copy)
    except OSError as error:
        fault = f"the example cannot be written: {error.strerror}"
        raise InputError(Problem(str(target), fault, "Choose another folder")) from None
