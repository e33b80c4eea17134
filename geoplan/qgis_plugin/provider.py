"""The plugin, and its entry in the Processing Toolbox."""

from __future__ import annotations

from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithm import ICON
from .command import SETTING, default_command
from .distance_matrix import DistanceMatrix
from .plan_network import PlanNetwork
from .run_study import RunStudy


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geoplan"

    def name(self) -> str:
        return "geoplan"

    def icon(self) -> Any:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def load(self) -> bool:
        setting = Setting(
            self.name(),
            SETTING,
            "Path of the geoplan command",
            "",
            valuetype=Setting.FILE,
            placeholder=default_command() or "Not found",
        )
        ProcessingConfig.setGroupIcon(self.name(), self.icon())
        ProcessingConfig.addSetting(setting)
        setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        if SETTING in ProcessingConfig.settings:
            ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in (PlanNetwork, RunStudy, DistanceMatrix):
            self.addAlgorithm(algorithm())


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        """`qgis_process` calls this, and not `initGui`."""
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
