"""Puts results in the open project, in the order and groups that the results folder states."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from qgis.core import (
    QgsLayerTree,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

_ORIGIN, _RANK = "geoplan/origin", "geoplan/rank"


@dataclass(frozen=True)
class Entry:
    """A line of the layer panel."""

    source: str
    name: str
    groups: tuple[tuple[str, bool], ...] = ()
    """From the outermost in: each group's name, and whether it is expanded."""
    visible: bool = True
    expanded: bool = False


def list_results(folder: Path, title: str) -> list[Entry]:
    """The layers of a results folder, top first. With no geography there is no project."""
    written = json.loads((folder / ".geoplan-files.json").read_bytes())
    groups = ((title, True),)
    for name in written:
        if name.endswith(".qgz"):
            with ZipFile(folder / name) as archive:
                inner = next(one for one in archive.namelist() if one.endswith(".qgs"))
                project = ElementTree.fromstring(archive.read(inner))
            return list(_listed(project.findall("layer-tree-group/*"), folder, groups))
    tables = QgsProviderRegistry.instance().querySublayers(str(folder / "plan.gpkg"))
    return [Entry(one.uri(), one.name(), groups) for one in tables if one.name() != "layer_styles"]


def _listed(
    nodes: list[ElementTree.Element], folder: Path, groups: tuple[tuple[str, bool], ...]
) -> Iterator[Entry]:
    for node in nodes:
        name, expanded = node.get("name", ""), node.get("expanded") == "1"
        if node.tag == "layer-tree-group":
            yield from _listed(list(node), folder, (*groups, (name, expanded)))
        elif node.get("providerKey") == "ogr":  # not the base map: the project has its own
            file, bar, options = node.get("source", "").partition("|")
            visible = node.get("checked") != "Qt::Unchecked"
            yield Entry(f"{folder / file}{bar}{options}", name, groups, visible, expanded)


class Loader:
    """Loads the results of one run, which are the file or folder at `origin`."""

    def __init__(self, project: Any, origin: Path, entries: list[Entry]) -> None:
        self._project, self._origin, self._entries = project, str(origin), entries
        self._groups: dict[tuple[tuple[str, bool], ...], Any] = {}

    def on_completion(self, context: Any) -> None:
        """Leave it to Processing, which loads for a dialogue and not for `processing.run`."""
        for rank, layer in self._layers():
            details = QgsProcessingContext.LayerDetails(layer.name(), self._project)
            details.forceName = True
            details.setPostProcessor(_Placer(self, rank))
            context.temporaryLayerStore().addMapLayer(layer)
            context.addLayerToLoadOnCompletion(layer.id(), details)

    def after_cancel(self) -> None:
        """Processing loads nothing after Cancel. This may be called from any thread."""
        _MAIN_THREAD.asked.emit(self._load)

    def _load(self) -> None:
        for rank, layer in self._layers():
            self._project.addMapLayer(layer, False)
            self.place(layer, rank)

    def _layers(self) -> Iterator[tuple[int, Any]]:
        for rank, entry in enumerate(self._entries):
            layer = QgsVectorLayer(entry.source, entry.name, "ogr")  # its file holds its style
            layer.setCustomProperty(_ORIGIN, self._origin)
            yield rank, layer

    def place(self, layer: Any, rank: int) -> None:
        """Move a layer to its line of the panel. Layers may come in any order."""
        entry, parent = self._entries[rank], self._project.layerTreeRoot()
        earlier = parent.findLayer(layer.id())
        for depth, (name, _) in enumerate(entry.groups, 1):
            path = entry.groups[:depth]
            if path not in self._groups:
                group = parent.insertGroup(_position(parent, rank) if depth > 1 else 0, name)
                group.setCustomProperty(_RANK, rank)
                group.setCustomProperty(_ORIGIN, self._origin)
                self._groups[path] = group
            parent = self._groups[path]
        node = parent.insertLayer(_position(parent, rank) if entry.groups else 0, layer)
        node.setCustomProperty(_RANK, rank)
        node.setItemVisibilityChecked(entry.visible)
        node.setExpanded(entry.expanded)
        if earlier is not None:
            earlier.parent().removeChildNode(earlier)
        for path, group in self._groups.items():
            # The desktop's panel may show a new group folded, until it is told of a change.
            group.setExpanded(False)
            group.setExpanded(path[-1][1])


def _position(group: Any, rank: int) -> int:
    return sum(child.customProperty(_RANK, 0) < rank for child in group.children())


class _Placer(QgsProcessingLayerPostProcessorInterface):
    alive: list[_Placer] = []
    """QGIS does not keep the Python half of a post-processor."""

    def __init__(self, loader: Loader, rank: int) -> None:
        super().__init__()
        self._loader, self._rank = loader, rank
        self.alive.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._loader.place(layer, self._rank)


class _MainThread(QObject):
    """Calls functions in the thread that imported the plugin: only it may change the project."""

    asked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.asked.connect(self._call)

    @pyqtSlot(object)  # type: ignore[untyped-decorator]
    def _call(self, function: Any) -> None:
        function()


_MAIN_THREAD = _MainThread()


def unload(project: Any, origin: Path) -> bool:
    """Take out what an earlier run loaded from there: open files cannot be replaced."""
    layers = [one for one in project.mapLayers().values() if _is_from(one, origin)]
    for layer in layers:
        if layer.isEditable():
            raise QgsProcessingException(
                f"The layer {layer.name()} of the earlier results is being edited. "
                "Stop editing it, or choose another place for the results."
            )
    project.removeMapLayers([layer.id() for layer in layers])
    _remove_empty_groups(project.layerTreeRoot(), origin)
    return bool(layers)


def _remove_empty_groups(parent: Any, origin: Path) -> None:
    for group in filter(QgsLayerTree.isGroup, parent.children()):
        _remove_empty_groups(group, origin)
        if _is_from(group, origin) and not group.children():
            parent.removeChildNode(group)


def _is_from(layer_or_group: Any, origin: Path) -> bool:
    return bool(layer_or_group.customProperty(_ORIGIN) == str(origin))
