"""The algorithm that finds the kilometres and hours by road between two layers."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFileDestination,
    QgsProviderRegistry,
)

from .algorithm import Algorithm
from .command import run_command
from .inputs import Inputs
from .loading import Entry

_ROUTES = ["shortest", "fastest"]


class DistanceMatrix(Algorithm):
    NAME, TITLE = "distance_matrix", "Distances by road"
    HELP = (
        "Finds the kilometres and hours that a truck drives from each origin to each destination. "
        "Both are empty where there is no route.\n"
        "Give the roads as a line layer or as an OpenStreetMap file.\n"
        "Without a field of names, features are numbered from 1."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:
        for name in ("ORIGINS", "DESTINATIONS"):
            self.add_layer(name, name.capitalize())
            self.add_field(f"{name}_ID", f"{name.capitalize()}: unique names")
        self.add_roads(advanced_file=False)
        self.add(QgsProcessingParameterEnum("ROUTE", "Route", _ROUTES, defaultValue=0))
        hint = "Multiplies the straight leg between a point and the road. If not set, 1.414."
        self.add_number("TORTUOSITY", "Tortuosity off the road", least=1, advanced=True, hint=hint)
        self.add(QgsProcessingParameterBoolean("LOAD", "Add the table to the project", True))
        self.add(QgsProcessingParameterFileDestination("OUTPUT", "Distances", "CSV files (*.csv)"))

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._table = self.output(parameters, context)
        self.release(self._table, context, feedback)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        inputs, table = Inputs(self, parameters, context, feedback), self._table
        self._refuse_input_as_output(inputs, parameters, context)
        with TemporaryDirectory(prefix="geoplan-") as scratch:
            roads = inputs.roads(Path(scratch))
            if roads is None:
                raise inputs.fault("ROADS", "none are given. Choose a line layer or a file.")
            ends = [str(inputs.save(name, Path(scratch))) for name in ("ORIGINS", "DESTINATIONS")]
            options = {
                "roads": roads,
                "out": table,
                "origin-id": inputs.text("ORIGINS_ID"),
                "destination-id": inputs.text("DESTINATIONS_ID"),
                "route": _ROUTES[self.parameterAsEnum(parameters, "ROUTE", context)],
                "tortuosity": inputs.number("TORTUOSITY"),
            }
            flags = [f"--{flag}={value}" for flag, value in options.items() if value is not None]
            if feedback.isCanceled() or not run_command(["matrix", *ends, *flags], feedback):
                return {}
        # The columns' types, without which QGIS would take the figures as text.
        table.with_suffix(".csvt").write_text("String,String,Real,Real\n")
        if self.parameterAsBoolean(parameters, "LOAD", context):
            name = self.TITLE if table.stem == "OUTPUT" else table.stem  # as temporary files are
            self.load(table, [Entry(str(table), name)], context, feedback)
        return {"OUTPUT": str(table)}

    def _refuse_input_as_output(
        self, inputs: Inputs, parameters: dict[str, Any], context: Any
    ) -> None:
        """The command gets copies of the layers, and so cannot tell."""
        for name in filter(inputs.has, ("ORIGINS", "DESTINATIONS", "ROADS")):
            value = getattr(parameters[name], "source", None)
            given = value if hasattr(value, "staticValue") else parameters[name]
            layer = self.parameterAsVectorLayer({name: given}, name, context)
            if layer is not None and _file_of(layer) == self._table:
                raise inputs.fault("OUTPUT", f"{self._table} is an input. Name another file.")


def _file_of(layer: Any) -> Path | None:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return Path(parts["path"]).resolve() if parts.get("path") else None
