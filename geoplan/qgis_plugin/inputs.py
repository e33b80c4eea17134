"""Hands the dialogue's values to geoplan, which cannot see into QGIS."""

from __future__ import annotations

import re
from numbers import Real
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProperty,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from . import enums

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


class Inputs:
    """The values of one run. What the user left empty is None."""

    def __init__(
        self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> None:
        self._algorithm, self._parameters = algorithm, parameters
        self._context, self._feedback = context, feedback

    def has(self, name: str) -> bool:
        value: Any = self._parameters.get(name)
        is_null = hasattr(value, "isNull") and value.isNull()
        return not (value is None or is_null or (isinstance(value, str) and not value))

    def title(self, name: str) -> str:
        return str(self._algorithm.parameterDefinition(name).description())

    def default(self, name: str) -> Any:
        return self._algorithm.parameterDefinition(name).defaultValue()

    def fault(self, name: str, text: str) -> Exception:
        error: Exception = QgsProcessingException(f"{self.title(name)}: {text}")
        return error

    def _as(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._parameters, name, self._context)

    def text(self, name: str) -> str | None:
        return self._single(name) or None

    def number(self, name: str) -> float | None:
        if not self.has(name):
            default: float | None = self.default(name)
            return default
        return self.as_number(name, self._single(name), "it")

    def as_number(self, name: str, text: str, place: str) -> float:
        """QGIS would take what it cannot read as 0, and a comma may mark decimals or thousands."""
        if not _NUMBER.fullmatch(text.strip()):
            remedy = "Write it as 1234.5, with no commas, spaces or units."
            raise self.fault(name, f"{place} is '{text}'. {remedy}")
        number = float(text)
        return int(number) if number.is_integer() else number

    def _single(self, name: str) -> str:
        """Scripts, models and qgis_process may also give a list, a field or an expression."""
        value = self._parameters[name] if self.has(name) else ""
        if isinstance(value, QgsProperty):
            value, _ = value.value(self._context.expressionContext())
        if isinstance(value, list) and len(value) == 1:
            (value,) = value
        if not isinstance(value, (str, Real)):
            raise self.fault(name, "it has several values, or none. Give one value.")
        return str(value)

    def fields(self, name: str) -> list[str]:
        # parameterAsFields is deprecated from 3.32.
        kind = "Strings" if hasattr(self._algorithm, "parameterAsStrings") else "Fields"
        return list(self._as(kind, name))

    def rows(self, name: str) -> list[list[str]]:
        """A table's rows that are not blank, as text."""
        width = len(self._algorithm.parameterDefinition(name).headers())
        given = self._as("Matrix", name) if self.has(name) else []
        cells = [str(cell).strip() if cell or cell == 0 else "" for cell in given]
        if any(cells) and len(cells) % width:
            raise self.fault(name, f"there are {len(cells)} cells. Give {width} for each row.")
        rows = [cells[start : start + width] for start in range(0, len(cells), width)]
        return [row for row in rows if any(row)]

    def roads(self, folder: Path) -> Path | None:
        if self.has("ROADS") and self.has("ROADS_FILE"):
            raise self.fault("ROADS", "both a layer and a file are given. Keep one of them.")
        if self.has("ROADS_FILE"):
            return Path(self._as("File", "ROADS_FILE")).expanduser().absolute()
        return self.save("ROADS", folder) if self.has("ROADS") else None

    def save(self, name: str, folder: Path) -> Path:
        """Copy a layer as QGIS has it now: its selection, filter, joins and unsaved edits."""
        source, path = self._as("Source", name), folder / f"{name.lower()}.gpkg"
        if source is None:
            raise self.fault(name, "the layer cannot be opened. Choose another.")
        has_shapes = QgsWkbTypes.displayString(source.wkbType()) != "NoGeometry"
        if has_shapes and not source.sourceCrs().isValid():
            fault = f"{source.sourceName()} has no coordinate system"
            raise self.fault(name, f"{fault}. Set it in Layer Properties > Source.")
        folder.mkdir(parents=True, exist_ok=True)
        count = self._copy(name, source, path)
        if not count and not self._feedback.isCanceled():
            remedy = "Select some, or untick Selected features only"
            raise self.fault(name, f"no features of {source.sourceName()} are left. {remedy}.")
        self._feedback.pushInfo(f"{self.title(name)}: {count:,} from {source.sourceName()}")
        return path

    def _copy(self, name: str, source: Any, path: Path) -> int:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        # A merged layer's own `fid` repeats, so it cannot be the file's key.
        taken = {field.lower() for field in source.fields().names()}
        options.layerOptions = [
            f"FID={_unused('fid', taken)}",
            f"GEOMETRY_NAME={_unused('geom', taken)}",
        ]
        writer = QgsVectorFileWriter.create(
            str(path),
            source.fields(),
            source.wkbType(),
            source.sourceCrs(),
            self._context.transformContext(),
            options,
        )
        count = 0
        try:
            # geoplan mends invalid shapes. Processing would stop at them, or skip them.
            for feature in source.getFeatures(QgsFeatureRequest(), enums.UNCHECKED_SHAPES):
                if self._feedback.isCanceled():
                    break
                if writer.errorMessage() or not writer.addFeature(feature):
                    raise self.fault(name, f"{path} cannot be written. {writer.errorMessage()}")
                count += 1
        finally:
            del writer  # this closes the file
        return count


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
