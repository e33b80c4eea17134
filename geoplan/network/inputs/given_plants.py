"""A layer of plants: the technology, size, capacity and year that each of its features gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Plant
from gisdata.errors import Problems, counted, listing, suggest
from gisdata.geodesy import Floats
from gisdata.layers import Layer, read_spec
from gisdata.reading.names import fold, nearest, quoted, words
from gisdata.reading.selection import LayerSpec
from gisdata.reading.sources import open_table

KEY = "plan_from"
CAPACITY_KEYS = ("capacity_mw", "capacity_t", "capacity_per_year")
TOLERANCE = 1e-6
"""A solver keeps a capacity within its range only to about this share."""
_SHAPEFILE_LETTERS = 10
_OTHER_COLUMNS = ("technology", "size", "capacity", "closed_in")
_UNITS = {"capacity_mw": "MW", "capacity_t": "t a year"}


@dataclass(frozen=True, kw_only=True)
class GivenPlant:
    """One feature. What it leaves empty is None."""

    row: int
    place: str
    """Where the user finds it."""
    site_id: str | None
    point: Floats | None
    is_existing: bool
    option: tuple[str, str] | None
    """Its technology and size. None for an existing plant, and where they are at fault."""
    growth: float | None = None
    """Its capacity beyond that of its size."""
    first_phase: int | None = None
    closed_in: float | None = None


@dataclass(frozen=True)
class GivenPlants:
    source: str
    layer: Layer | None = None
    """None if it has no features."""
    plants: list[GivenPlant] = field(default_factory=list)
    is_from_result: bool = False
    """Whether it has the columns of a result's layer `plants`."""
    lists_existing: bool = False
    """Whether it has a row for each existing plant that stands."""
    doubts: list[str] = field(default_factory=list)
    """Warnings that its columns of coordinates disagree with its shapes. A move explains that."""


def column_of(layer: Layer, name: str) -> str | None:
    """The layer's spelling of a column. A Shapefile cuts names short, and people put in spaces."""
    spellings = {"_".join(words(column)): str(column) for column in layer.attributes}
    short = "_".join(words(name[:_SHAPEFILE_LETTERS]))
    return name if layer.has(name) else spellings.get("_".join(words(name))) or spellings.get(short)


def read_given_plants(
    spec: LayerSpec, study: NetworkStudy, problems: Problems, monitor: Monitor
) -> GivenPlants:
    """Faults in single features are added to `problems`, so that all are reported together."""
    doubts: list[str] = []

    def warn(message: str) -> None:
        (doubts.append if "which disagree with" in message else monitor.warn)(message)

    names = ("technology", "size", "site_id")
    spec = replace(spec, warn=warn, keeps_unplaced=True)
    if len(spec.sources) == 1:
        request = replace(spec.request, columns=[*names, *spec.request.columns])
        table = open_table(spec.sources[0], request)
        if not len(table) and table.has("technology"):
            return GivenPlants(table.source, lists_existing=table.has("existing"))
        spec = replace(spec, source=replace(table, request=request).with_names_in(*names))
    layer = read_spec(spec)
    reader = _Reader(layer, study, problems, monitor)
    plants = reader.plants()
    listed = any(plant.is_existing for plant in plants)
    listed |= reader.is_from_result and layer.has("existing")
    monitor.note(f"{KEY}: {counted(len(plants), 'plant')} in {layer.source}")
    return GivenPlants(layer.source, layer, plants, reader.is_from_result, listed, doubts)


def capacity_key(plant: Plant) -> str:
    return next(key for key in CAPACITY_KEYS if getattr(plant, key) is not None)


@dataclass(frozen=True)
class _Reader:
    layer: Layer
    study: NetworkStudy
    problems: Problems
    monitor: Monitor

    @property
    def is_from_result(self) -> bool:
        return all(column_of(self.layer, name) for name in ("output_mw", "operating_cost"))

    def plants(self) -> list[GivenPlant]:
        layer, lacking = self.layer, Problems()
        for name in ("technology", "size"):
            if column_of(layer, name) is None:
                has = listing(map(quoted, layer.attributes), 12) or "none"
                remedy = f"Add it, with each plant's {name} as [plants] names it"
                lacking.add(layer.source, f"has no column '{name}'. Its columns are {has}", remedy)
        lacking.raise_any()
        self._warn_of_misspelt_columns()
        if not self.study.phases and any(self._texts("built_in")):
            self.monitor.warn(
                f"{KEY} has the column built_in and this study has no phases, so all its plants "
                "stand from the start."
            )
        cells = zip(*map(self._texts, ("site_id", "technology", "size")), strict=True)
        return [self._plant(row, *own) for row, own in enumerate(cells)]

    def _warn_of_misspelt_columns(self) -> None:
        """An optional column under another name would be passed over without a word."""
        layer, names = self.layer, ["site_id", *["built_in"] * bool(self.study.phases)]
        sizes = [plant for sizes in self.study.plants.values() for plant in sizes.values()]
        names += dict.fromkeys(map(capacity_key, sizes))
        read = {fold(column_of(layer, name)) for name in (*names, *CAPACITY_KEYS, *_OTHER_COLUMNS)}
        unread = [str(column) for column in layer.attributes if fold(column) not in read]
        for name in () if self.is_from_result else names:
            meant = nearest(name, unread, 0.7) or (name == "built_in" and nearest("year", unread))
            if meant and column_of(layer, name) is None:
                self.monitor.warn(
                    f"{layer.source} has no column '{name}', and {KEY} does not read "
                    f"{quoted(meant)}. Rename that column if it means the same."
                )

    def _texts(self, name: str) -> list[str]:
        column = column_of(self.layer, name)
        return self.layer.texts(column, key=KEY) if column else [""] * len(self.layer)

    def _number(self, row: int, name: str) -> float | None:
        if column := column_of(self.layer, name):
            with self.problems.gather():
                (value,) = self.layer.take(np.array([row])).numbers(column, key=KEY, empty=np.nan)
                return None if np.isnan(value) else float(value)
        return None

    def _plant(self, row: int, site_id: str, technology: str, size: str) -> GivenPlant:
        points = self.layer.points
        about = " ".join(filter(None, [technology, size, site_id and f"at {site_id}"]))
        plant = GivenPlant(
            row=row,
            place=self.layer.place(row) + f" ({about})" * bool(about),
            site_id=site_id or None,
            point=None if points is None or np.isnan(points[row, 0]) else points[row],
            is_existing=fold(technology) == "existing" and not size,
            option=None,
        )
        if plant.is_existing:
            closed_in = self._number(row, "closed_in") if self.study.phases else None
            return replace(plant, closed_in=closed_in)
        option = self._option(plant.place, technology, size)
        growth = self._growth(plant, *option) if option else None
        return replace(plant, option=option, growth=growth, first_phase=self._first_phase(plant))

    def _option(self, place: str, technology: str, size: str) -> tuple[str, str] | None:
        plants = self.study.plants
        if not plants:
            self.problems.add(place, "the study has no [plants]", "Add this plant's size to it")
            return None
        if (known := self._known(place, "technology", technology, plants, "[plants]")) is None:
            return None
        if not size and len(plants[known]) == 1:
            return known, next(iter(plants[known]))
        own = self._known(place, "size", size, plants[known], f"[plants.{known}]")
        return None if own is None else (known, own)

    def _known(
        self, place: str, column: str, name: str, names: Iterable[str], table: str
    ) -> str | None:
        found = [one for one in names if one == name] or [n for n in names if fold(n) == fold(name)]
        if found:
            return found[0]
        fault = f"{table} has no {column} {quoted(name)}" if name else f"its {column} is empty"
        self.problems.add(place, fault, suggest(name, names))
        return None

    def _growth(self, plant: GivenPlant, technology: str, size: str) -> float | None:
        sizes, name = self.study.plants[technology], f"plants.{technology}.{size}"
        least, key = sizes[size].capacity, capacity_key(sizes[size])
        most = sizes[sizes[size].grows_to or size].capacity
        unit = _UNITS.get(key, f"a year of {sizes[size].capacity_of}")
        column = key if column_of(self.layer, key) else "capacity"
        if (capacity := self._number(plant.row, column)) is None:
            self._check_other_capacities(plant, key, name)
            return None if most > least else 0.0
        within = min(max(capacity, least), most)
        if abs(capacity - within) <= TOLERANCE * within:
            return within - least
        if most == least and self.is_from_result and self._is_of_a_size(capacity):
            self.monitor.warn(
                f"{plant.place}: {column} is {capacity:,g}, which is that of another size. The "
                f"plant is taken to have the {least:,g} {unit} of {name}."
            )
            return 0.0
        allowed = f"from {least:,g} to {most:,g}" if most > least else f"only {least:,g}"
        fault = f"{column} is {capacity:,.10g}, and {name} allows {allowed} {unit}"
        remedy = f"Correct the capacity or the size, empty the cell, or change {name}.grows_to"
        self.problems.add(plant.place, fault, remedy)
        return None

    def _is_of_a_size(self, capacity: float) -> bool:
        """Someone who changes a result's `size` seldom changes the capacity beside it."""
        sizes = (plant for sizes in self.study.plants.values() for plant in sizes.values())
        return any(abs(plant.capacity - capacity) <= TOLERANCE * capacity for plant in sizes)

    def _check_other_capacities(self, plant: GivenPlant, key: str, name: str) -> None:
        """A result gives the megawatts of any plant, but a person means them as its capacity."""
        for other in () if self.is_from_result else CAPACITY_KEYS:
            if other != key and self._number(plant.row, other):
                fault = f"it gives {other}, and the capacity of {name} is in {key}"
                self.problems.add(plant.place, fault, f"Give {key}, or empty the cell")

    def _first_phase(self, plant: GivenPlant) -> int | None:
        if not (years := [*map(int, self.study.phases)]):
            return 0
        if (year := self._number(plant.row, "built_in")) is None:
            return None
        if year in years:
            return years.index(int(year))
        fault = f"built_in is {year:g}, and no phase starts in that year"
        remedy = f"Write one of {listing(years)}, or empty the cell to have the year chosen"
        self.problems.add(plant.place, fault, remedy)
        return None
