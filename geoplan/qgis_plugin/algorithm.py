"""What the algorithms share: declaring parameters, running a study, and loading results."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingUtils,
)
from qgis.PyQt.QtGui import QIcon

from . import enums
from .command import find_command, run_command
from .loading import Entry, Loader, list_results, unload

ICON = str(Path(__file__).with_name("icon.svg"))


class Algorithm(QgsProcessingAlgorithm):
    NAME = TITLE = HELP = ""

    def __init__(self) -> None:
        super().__init__()
        self._loader: Loader | None = None

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return self.HELP

    def icon(self) -> Any:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def createInstance(self) -> Algorithm:
        return type(self)()

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> Any:
        try:
            find_command()
        except QgsProcessingException as error:
            return False, str(error)
        return super().checkParameterValues(parameters, context)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        if self._loader:
            self._loader.on_completion(context)
        return {}

    def add(self, parameter: Any, *, advanced: bool = False, hint: str = "") -> None:
        if advanced:
            parameter.setFlags(parameter.flags() | enums.ADVANCED)
        parameter.setHelp(hint)
        self.addParameter(parameter)

    def add_layer(self, name: str, title: str, *, optional: bool = False, hint: str = "") -> None:
        """Tables count too: geoplan finds their columns of coordinates."""
        kinds = [enums.ANY_VECTOR]
        self.add(QgsProcessingParameterFeatureSource(name, title, kinds, None, optional), hint=hint)

    def add_field(self, name: str, title: str, **options: Any) -> None:
        """An optional field of the layer that the name starts with. Numbers may be held as text."""
        layer = name.partition("_")[0]
        field = QgsProcessingParameterField(name, title, None, layer, optional=True)
        self.add(field, **options)

    def add_number(
        self, name: str, title: str, default: float | None = None, **options: Any
    ) -> None:
        kind, least = options.pop("kind", enums.DOUBLE), options.pop("least", 0)
        number = QgsProcessingParameterNumber(name, title, kind, default, default is None, least)
        self.add(number, **options)

    def add_roads(self, *, advanced_file: bool) -> None:
        self.add(QgsProcessingParameterFeatureSource("ROADS", "Roads", [enums.LINES], None, True))
        kinds = "OpenStreetMap (*.pbf *.osm *.gz *.bz2 *.graphml);;All files (*.*)"
        title = "Or roads from an OpenStreetMap file"
        file = QgsProcessingParameterFile("ROADS_FILE", title, optional=True, fileFilter=kinds)
        self.add(file, advanced=advanced_file)

    def add_results(self, title: str) -> None:
        self.add(QgsProcessingParameterBoolean("LOAD", "Add the plan to the project", True))
        self.add(QgsProcessingParameterFolderDestination("OUTPUT", title))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputString("STATUS", "Status"))

    def output(self, parameters: dict[str, Any], context: Any) -> Path:
        """A temporary output gets a new name at each call."""
        given = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        return Path(given).expanduser().resolve()

    def release(self, origin: Path, context: Any, feedback: Any) -> None:
        if context.project() and unload(context.project(), origin):
            feedback.pushInfo("The layers of the earlier run are taken out of the project.")

    def solve(
        self, study: Path, folder: Path, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        if not run_command(["run", str(study), "--out", str(folder)], feedback):
            return {}
        summary = json.loads((folder / "summary.json").read_bytes())
        if self.parameterAsBoolean(parameters, "LOAD", context):
            self.load(folder, list_results(folder, summary["name"]), context, feedback)
        if feedback.isCanceled():
            feedback.pushWarning(
                f"The best plan so far is kept in {folder}, "
                "although QGIS calls a cancelled run a failure."
            )
        if Path(QgsProcessingUtils.tempFolder()).resolve() in folder.parents:
            feedback.pushWarning(
                "This folder is temporary, and QGIS deletes it on closing. "
                "To keep the plan, copy the folder, or choose one of your own and run again."
            )
        return {"REPORT": str(folder / "report.html"), "STATUS": summary["status"]}

    def load(self, origin: Path, entries: list[Entry], context: Any, feedback: Any) -> None:
        if context.project():
            loader = Loader(context.project(), origin, entries)
            if feedback.isCanceled():
                loader.after_cancel()
            else:
                self._loader = loader
