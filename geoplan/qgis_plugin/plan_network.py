"""The algorithm that makes a network study of the project's layers, and solves it."""

from __future__ import annotations

import shutil
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingParameterField,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterString,
)

from . import enums
from .algorithm import Algorithm
from .inputs import Inputs
from .study import FEEDSTOCK_COLUMNS, PLANT_COLUMNS, as_toml, network_study


class PlanNetwork(Algorithm):
    NAME, TITLE = "plan_network", "Plan a supply network"
    HELP = (
        "Finds which plants to build where, and what to haul to them, at the least yearly cost.\n"
        "<b>For power</b>, give the markets and their demand, a heating value, and a row in the "
        "table of plants for each size on offer, such as: combustion, small, 12, 0.27, 27000000, "
        "1300000.\n"
        "<b>For collection points</b>, leave out markets and plants. All supply is then hauled to "
        "sites; give them a yearly cost, or a most that may open.\n"
        "One heating value and one price hold for all feedstocks, unless you give each its own in "
        "Advanced Parameters.\n"
        "Without roads, hauls are straight lines times 1.414. Give all money in one currency.\n"
        "The folder gets <i>study.toml</i>, copies of the layers, and the results. Edit the study "
        "to go further, and solve it with <i>Run a study</i>.\n"
        "Cancel stops the search and keeps the best plan so far."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:
        self._add_places()
        self._add_costs()
        self._add_advanced()
        self.add_results("Folder for the study and its results")
        self.addOutput(QgsProcessingOutputFile("STUDY", "Study file"))

    def _add_places(self) -> None:
        self.add_layer("SUPPLY", "Supply", hint="Mills, farms or districts that have biomass.")
        title = "Supply: wet tonnes a year, a field for each feedstock"
        self.add(
            QgsProcessingParameterField("SUPPLY_TONNES", title, None, "SUPPLY", allowMultiple=True)
        )
        self.add_field("SUPPLY_LABEL", "Supply: names")
        hint = "Where something may be built. Without a layer, give a grid's spacing in Advanced."
        self.add_layer("SITES", "Candidate sites", optional=True, hint=hint)
        self.add_field("SITES_LABEL", "Sites: names")
        self.add_layer("MARKETS", "Markets", optional=True, hint="Where power is wanted.")
        self.add_field("MARKETS_MW", "Markets: demand (MW)")
        self.add_field("MARKETS_LABEL", "Markets: names")
        self.add_roads(advanced_file=True)

    def _add_costs(self) -> None:
        self.add(_table("PLANTS", "Plants that may be built", PLANT_COLUMNS))
        self.add_number("LHV", "Heating value as received (MJ/kg)")
        self.add_number("PRICE", "Price of a tonne", least=-1e9, hint="A gate fee is negative.")
        self.add_number("COST_PER_T_KM", "Cost of hauling a tonne one km")
        self.add_number("COST_PER_MWH_KM", "Cost of carrying a MWh one km")
        self.add_number("SITE_COST", "Yearly cost of an open site")
        self.add_number("DISCOUNT_RATE", "Discount rate (0.08 is 8%)", 0.08)
        self.add_number("LIFETIME", "Lifetime of plants (years)", 20, kind=enums.INTEGER)
        self.add_number("HOURS", "Hours of running a year", 8000, kind=enums.INTEGER)
        self.add(QgsProcessingParameterString("CURRENCY", "Currency, such as EUR", optional=True))

    def _add_advanced(self) -> None:
        self.add(QgsProcessingParameterString("TITLE", "Title", optional=True), advanced=True)
        title = "Feedstocks with a heating value or price of their own"
        self.add(_table("FEEDSTOCKS", title, FEEDSTOCK_COLUMNS), advanced=True)
        self.add_field("SITES_COST", "Sites: yearly cost of each", advanced=True)
        self.add_number("GRID_KM", "Sites on a grid instead: spacing (km)", advanced=True)
        self.add_number("MAX_OPEN", "Most sites that may open", kind=enums.INTEGER, advanced=True)
        for name, title in (
            ("MAX_INTAKE", "Most that a site takes (t a year)"),
            ("COLLECT_SHARE", "Least share of the supply to collect (1 is all)"),
            ("COST_PER_T", "Cost of loading a tonne"),
            ("MAX_KM", "Longest haul (km)"),
            ("GAP", "Stop this near the optimum (0.01 is 1%)"),
            ("TIME_LIMIT", "Time limit (seconds)"),
        ):
            self.add_number(name, title, advanced=True)
        for name in ("SUPPLY", "SITES", "MARKETS"):
            hint = "Without it, features are numbered from 1."
            self.add_field(f"{name}_ID", f"{name.capitalize()}: ids", advanced=True, hint=hint)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        inputs = Inputs(self, parameters, context, feedback)
        folder = self.output(parameters, context)
        study, layers, results = _unused_names(folder)
        try:
            text = as_toml(network_study(inputs, layers))
            if feedback.isCanceled():
                return {}
            study.write_text(text, encoding="utf-8")
        except OSError as error:
            fault = f"{folder} cannot be written ({error.strerror}). Choose another folder."
            raise inputs.fault("OUTPUT", fault) from None
        finally:
            if not study.exists():
                shutil.rmtree(layers, ignore_errors=True)
        feedback.pushInfo(f"The study is saved as {study}")
        found = self.solve(study, results, parameters, context, feedback)
        return {"OUTPUT": str(folder), "STUDY": str(study), **found}


def _table(name: str, title: str, columns: dict[str, str]) -> Any:
    headers = list(columns.values())
    return QgsProcessingParameterMatrix(name, title, 1, False, headers, optional=True)


def _unused_names(folder: Path) -> list[Path]:
    """`study.toml`, or else `study-2.toml` and so on: the user may have worked on the first."""
    ends = (f"-{number}" if number > 1 else "" for number in count(1))
    sets = ([f"study{end}.toml", f"layers{end}", f"results{end}"] for end in ends)
    free = next(names for names in sets if not any((folder / one).exists() for one in names))
    return [folder / name for name in free]
