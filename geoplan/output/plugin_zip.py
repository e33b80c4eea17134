"""The QGIS plugin as a file that QGIS installs."""

import shutil
import sys
import sysconfig
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from geoplan import __version__
from geoplan.output.publish import publish_file
from gisdata.errors import InputError, Problem

# Not `geoplan`: QGIS imports a plugin by its folder's name, and might find this package instead.
_FOLDER = "geoplan_qgis"
_SOURCES = Path(__file__).parents[1] / "qgis_plugin"


def write_plugin(path: Path) -> None:
    """Write the plugin, with the path of this environment's `geoplan` command in it."""
    if path.suffix.lower() != ".zip":
        remedy = "Give a name that ends in .zip, such as geoplan-qgis.zip"
        raise InputError(Problem(str(path), "QGIS installs a plugin from a zip file", remedy))
    sources = [file for kind in ("*.py", "*.svg") for file in sorted(_SOURCES.glob(kind))]
    texts = {file.name: file.read_text(encoding="utf-8") for file in sources}
    metadata = (_SOURCES / "metadata.txt").read_text(encoding="utf-8")
    texts |= {"metadata.txt": f"{metadata}version={__version__}\n", "command.txt": _own_command()}

    def fill(new: Path) -> None:
        with ZipFile(new, "w", ZIP_DEFLATED) as archive:
            for name, text in texts.items():
                archive.writestr(f"{_FOLDER}/{name}", text)

    publish_file(path, fill)


def _own_command() -> str:
    started = Path(sys.argv[0]).absolute()
    folders = [started.parent] if started.stem == "geoplan" else []
    for folder in [*folders, Path(sysconfig.get_path("scripts"))]:
        if found := shutil.which(str(folder / f"geoplan{sysconfig.get_config_var('EXE')}")):
            return found
    return ""
