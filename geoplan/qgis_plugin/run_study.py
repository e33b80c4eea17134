"""The algorithm that solves a study file of any kind."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingParameterFile

from .algorithm import Algorithm


class RunStudy(Algorithm):
    NAME, TITLE = "run_study", "Run a study"
    HELP = (
        "Solves a study file of any kind, and adds the plan to the project. The report is in the "
        "Results Viewer and in the results folder.\n"
        "Cancel stops the search and keeps the best plan so far.\n"
        "A new run into the same folder replaces the earlier results and their layers."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:
        kinds = "Studies (*.toml);;All files (*.*)"
        self.add(QgsProcessingParameterFile("STUDY", "Study file", fileFilter=kinds))
        self.add_results("Results folder")

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._folder = self.output(parameters, context)
        self.release(self._folder, context, feedback)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        study = Path(self.parameterAsFile(parameters, "STUDY", context)).expanduser().absolute()
        found = self.solve(study, self._folder, parameters, context, feedback)
        return {"OUTPUT": str(self._folder), **found}
