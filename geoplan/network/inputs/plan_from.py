"""What `plan_from` gives: the design of an earlier result, or the plants of a layer.

| Module | Job |
|---|---|
| `earlier_plan`, `earlier_design`, `plan_from_links` | The tables of a result, and its design |
| `plan_edits` | Whether a result's plants have been edited, so that they count as a layer |
| `given_plants`, `new_sites`, `plant_design` | A layer's features, their sites, and their design |
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.core.stored import GEOPACKAGE, Extract, StoredResult, holds_result, open_result
from geoplan.network.inputs.candidates import flagged
from geoplan.network.inputs.capital import investments
from geoplan.network.inputs.earlier_design import earlier_closures, earlier_design
from geoplan.network.inputs.earlier_plan import EarlierPlan
from geoplan.network.inputs.given_plants import KEY, GivenPlants, read_given_plants
from geoplan.network.inputs.new_sites import ASSUMED_LIKE, Locator, Siting
from geoplan.network.inputs.plan_edits import came_from, is_edited
from geoplan.network.inputs.plant_design import PlantDesign, sites_with
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plan_from import PlanLayer, ResultDesign
from geoplan.network.schema.years import Years
from geoplan.study.layers import layer_spec
from gisdata.errors import Problems, counted
from gisdata.geodesy import Flags, Floats
from gisdata.layers import Layer
from gisdata.reading.selection import LayerSpec
from gisdata.reading.table import table_from_frame


@dataclass(frozen=True, kw_only=True)
class GivenPlan:
    """What the results may say of a plan that `plan_from` gave."""

    fixes: Literal["design", "plants", "floor"]
    """`design`: that of an earlier result, with its depots, connections and contracts. `plants`:
    which plants there are, and the rest is chosen. `floor`: more plants may be built too."""
    plants: Flags  # plant
    """Those that were given, without the existing ones."""
    sites: Flags  # site
    """Those that it opens, without those of existing plants."""
    new_sites: Flags  # site
    """Those that are no candidates of the study."""
    assumptions: list[str]
    """Sentences on the figures that the new sites take from their nearest candidates."""


@dataclass
class PlanReader:
    """Its steps follow the reading of the study. Faults are added to `problems`."""

    study: NetworkStudy
    problems: Problems
    monitor: Monitor
    earlier: EarlierPlan | None = None
    is_whole: bool = False
    """Whether the plan is an earlier result as it was written."""
    given: GivenPlants | None = None
    """The layer. Of a result as it was written, it has only the plants at its new sites."""
    siting: Siting | None = None

    def open(self) -> None:
        source = self.study.plan_from
        with self.problems.gather():
            if isinstance(source, ResultDesign):
                summary = {"study": {"plants": source.result_plants}}
                name = Path("the Result")
                self._open_result(Extract(name, KEY, "network", summary, source.result_tables))
            elif isinstance(source, PlanLayer):
                self._open_layer(source)
            elif isinstance(source, Path) and not holds_result(source):
                self._open_layer(PlanLayer(path=source))
            elif source is not None:
                self._open_result(open_result(source, key=KEY, kind="network"))

    def _open_layer(self, section: PlanLayer) -> None:
        spec, path = layer_spec(KEY, section, self.monitor), section.path
        if isinstance(path, Path) and (path / GEOPACKAGE).is_file():
            path /= GEOPACKAGE
        if isinstance(path, Path) and path.suffix == ".gpkg" and holds_result(path):
            spec = replace(spec, source=path, layer=spec.layer or "plants")
        self.given = read_given_plants(spec, self.study, self.problems, self.monitor)

    def _open_result(self, stored: StoredResult) -> None:
        if not (stored.has("sites") and stored.has("plants")):
            raise stored.fault("holds no sites and plants")
        earlier = EarlierPlan(stored, [*map(int, self.study.phases)], self.problems, self.monitor)
        is_whole, rows = not is_edited(earlier), stored.layer("plants")
        if is_whole:
            rows = rows[rows[ASSUMED_LIKE].notna()] if ASSUMED_LIKE in rows else rows[:0]
        else:
            self.monitor.warn(
                f"{KEY}: the plants of {stored.path} have been edited, so they are the plan. Sites "
                "open and shut to suit, and any depots, connections and contracts are chosen anew."
            )
        spec = LayerSpec(pd.DataFrame(), KEY, self.monitor.warn)
        table = table_from_frame(rows, f"{stored.path}, layer 'plants'", spec.request)
        spec = replace(spec, source=replace(table, row_word="feature"))
        # The sizes and years of a whole design have rules of their own.
        logs = (Problems(), Monitor()) if is_whole else (self.problems, self.monitor)
        self.given = read_given_plants(spec, self.study, *logs)
        self.earlier, self.is_whole = earlier, is_whole

    @property
    def placed(self) -> dict[str, Layer]:
        """The features that have a place, as a layer by its key, if there are any."""
        if self.given is None or self.given.layer is None or self.given.layer.points is None:
            return {}
        return {KEY: self.given.layer.take(~np.isnan(self.given.layer.points[:, 0]))}

    @property
    def points(self) -> list[Floats]:
        return [layer.points for layer in self.placed.values() if layer.points is not None]

    def with_new_sites(self, sites: Layer, existing: Layer | None, years: Years) -> Layer:
        if self.given is None:
            return sites
        locator = Locator(self.given, sites, existing, years, self.problems, self.monitor)
        if self.earlier:
            locator.came_from = partial(came_from, self.earlier)
        self.siting = locator.siting()
        return self.siting.sites

    def design(
        self, problem: Problem, layers: dict[str, Layer]
    ) -> tuple[Design, GivenPlan] | tuple[None, None]:
        if self.given is None:
            return None, None
        sites, siting = layers["sites"], self.siting
        if self.earlier and self.is_whole:
            design = earlier_design(self.earlier, problem, layers)
            shut = earlier_closures(self.earlier, sites)
        else:
            logs = self.problems, self.monitor
            own = PlantDesign(self.given, siting, self.study, problem, sites, *logs)
            design, shut = own.design(), own.closures()
        given = GivenPlan(
            fixes="design" if self.is_whole else "plants",
            plants=design.plants[-1],
            sites=design.sites[-1] & ~problem.sites.existing,
            new_sites=np.isin(sites.ids, siting.new if siting else []),
            assumptions=siting.assumptions if siting else [],
        )
        kept = f"{counted(given.plants.sum(), 'plant')}, {counted(design.sites[-1].sum(), 'site')}"
        kept += f" and {counted(design.depots[-1].sum(), 'depot')}" * self.is_whole
        self.monitor.note(f"{KEY}: keeps {kept} of {self.given.source}")
        design = self._with_existing(design, shut, problem, sites)
        if self.study.plan_from_then == "extend":
            design, given = _extended(design, problem), replace(given, fixes="floor")
        self._check_places(design, problem)
        self._check_totals(design, problem)
        return design, given

    def _with_existing(
        self, design: Design, shut: Flags | None, problem: Problem, layer: Layer
    ) -> Design:
        """This study's existing plants, less those that are `shut` and may close."""
        sites, plants = problem.sites, problem.plants
        due = stands = Design.everything(problem).sites & sites.existing
        if shut is not None:
            if (forbidden := (shut & due).any(axis=0) & ~sites.may_close).any():
                self.monitor.warn(
                    f"plan_from closes {flagged(layer.names, forbidden)}, but existing.may_close "
                    "does not allow that in this study. Such plants stand, and pay their yearly "
                    "cost."
                )
            stands = due & ~(shut & sites.may_close)
        design = replace(
            design, sites=design.sites | stands, plants=design.plants | stands[:, plants.site]
        )
        if shut is not None or not sites.may_close.any():
            return design
        self.monitor.note(
            f"{KEY}: it does not say which existing plants close, so closures are chosen anew"
        )
        free = due & sites.may_close
        return design.leaving("sites", free).leaving("plants", free[:, plants.site])

    @property
    def _subject(self) -> str:
        return "the earlier plan" if self.is_whole else "the plan"

    def _check_places(self, design: Design, problem: Problem) -> None:
        """A plant that is at fault has been left out, and so its site may seem to have none."""
        is_complete, certain = not self.problems.found, design.certain
        for name in ("sites", "depots"):
            places = getattr(problem, name)
            opened = (getattr(certain, name)[-1] | places.forced) & ~places.existing
            if (ruled_out := opened & ~places.allowed).any():
                where = flagged(places.ids, ruled_out)
                fault = f"[{name}] rules out {where}, against {self._subject}"
                self.problems.add(KEY, fault, "Remove that rule, or plan_from")
            elif is_complete and (shut := places.forced & ~getattr(design, name)[0]).any():
                self._refuse_forced(name, flagged(places.ids, shut))
            elif places.max_open is not None and opened.sum() > places.max_open:
                fault = (
                    f"{self._subject} needs {opened.sum()} {name} open "
                    f"({flagged(places.ids, opened)}), and {name}.max_open is {places.max_open}"
                )
                self.problems.add(KEY, fault, f"Raise max_open, or use fewer {name}")
        bare = (certain.sites | problem.sites.forced) & ~sites_with(problem, design.plants)
        if problem.plants.options and bare.any() and not self.problems.found:
            where = flagged(problem.sites.ids, np.asarray(bare.any(axis=0)))
            fault = f"the sites {where} must be open while {self._subject} has no plant there"
            remedy = "Give each a plant from the phase in which it opens, or leave it shut"
            self.problems.add(KEY, f"{fault}, and an open site has a plant", remedy)

    def _refuse_forced(self, name: str, where: str) -> None:
        when = " from the first phase" * bool(self.study.phases)
        fault = f"{name}.force_open names {where}, which {self._subject} does not open{when}"
        remedy = "Remove that rule" + ", or put a plant there" * (name == "sites")
        self.problems.add(KEY, fault, f'{remedy}, or set plan_from_then = "extend"')

    def _check_totals(self, design: Design, problem: Problem) -> None:
        plants, periods = problem.plants, problem.periods
        built = plants.option[design.certain.plants[-1] & ~plants.existing]
        counts = np.bincount(built, minlength=len(plants.options))
        for number in np.flatnonzero(counts > plants.max_count).tolist():
            name, count = ".".join(plants.options[number]), counted(int(counts[number]), "plant")
            fault = (
                f"{self._subject} builds {count} of plants.{name}, and its max_count is "
                f"{plants.max_count[number]:g}"
            )
            self.problems.add(KEY, fault, "Raise max_count, or build fewer")
        spent = investments(problem, _dated(design)).total
        for phase in np.flatnonzero(spent > periods.max_capital * (1 + 1e-9)):
            key = f"phases.{periods.phases[phase]}.max_capital"
            fault = (
                f"{self._subject} spends {spent[phase]:,.0f} in {periods.phases[phase]}, and {key} "
                f"is {periods.max_capital[phase]:,.0f}"
            )
            self.problems.add(KEY, fault, "Raise max_capital, or build less in that phase")


def _dated(design: Design) -> Design:
    """What is certain to be built, and in which phase. The rest may be paid for in any phase."""
    parts: dict[str, Any] = {
        part: getattr(design, part) * ~free.any(axis=0) for part, free in design.free.items()
    }
    return replace(design, free={}, **parts)


def _extended(design: Design, problem: Problem) -> Design:
    """The design with leave to build more. Its own plants keep their years and capacities."""
    plants, whole, given = problem.plants, Design.everything(problem), design.plants[-1]
    # A site has at most one size of a technology.
    slot = plants.site * (len(plants.options) + 1) + plants.technology + 1
    more = whole.plants & ~plants.existing & ~np.isin(slot, slot[given])
    return (
        design.leaving("sites", whole.sites & ~design.sites & ~problem.sites.existing)
        .leaving("plants", more)
        .leaving("growth", more)
        .leaving("depots", whole.depots & ~design.depots)
        .leaving("connections", ~design.connections)
        .leaving("contracts")
    )
