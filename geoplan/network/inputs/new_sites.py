"""Where each plant of a layer stands: at a candidate site, or at a new site where it lies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count

import numpy as np
import shapely

from geoplan.core.monitor import Monitor
from geoplan.network.inputs import tariffs
from geoplan.network.inputs.given_plants import KEY, GivenPlant, GivenPlants, column_of
from geoplan.network.schema.years import Years
from gisdata.coast import in_water
from gisdata.errors import Problems, listing, suggest
from gisdata.geodesy import Floats, geodesic_km
from gisdata.layers import Layer
from gisdata.reading.names import as_text, fold, quoted
from gisdata.reading.placement import position

SAME_PLACE_KM = 0.1
"""Another CRS, or degrees with three decimals, shifts a point by less than this."""
ASSUMED_LIKE = "assumed_like"
"""The attribute of a new site that names the nearest candidate."""
_NAMES = ("site_id", "technology", "size")


@dataclass(frozen=True)
class Siting:
    sites: Layer
    """The candidates, and then the new sites."""
    site_of: dict[int, int] = field(default_factory=dict)
    """By the row of each plant to be built whose place is not at fault, its position there."""
    new: list[str] = field(default_factory=list)
    """The ids of the new sites."""
    assumptions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _NewSite:
    id: str
    point: Floats
    nearest: int
    cells: dict[str, object]
    assumed: list[str]
    """The columns whose cells are those of the nearest candidate."""


def site_columns(years: Years) -> dict[str, bool]:
    """The columns of the sites that the study reads, and whether each holds numbers."""
    columns: dict[str, bool] = {}
    for study in years.variants.values():
        for plant in (plant for sizes in study.plants.values() for plant in sizes.values()):
            columns = dict.fromkeys(plant.sites, False) | columns
        assert study.sites is not None
        keys = ("fixed_cost_per_year", "max_intake_t", "capital_scale", "operating_scale")
        stores = [study.sites.storage, *(product.storage for product in study.products.values())]
        values = [getattr(study.sites, key) for key in keys]
        values += [value for store in stores if store for _, value in store]
        columns |= {value: True for value in values if isinstance(value, str)}
    return columns


@dataclass
class Locator:
    """Faults in single features are added to `problems`."""

    given: GivenPlants
    sites: Layer
    existing: Layer | None
    years: Years
    problems: Problems
    monitor: Monitor
    came_from: Callable[[GivenPlant, str], bool] = lambda plant, site_id: False
    """Whether an earlier result shows that this feature was its plant at that other site."""
    _new: list[_NewSite] = field(default_factory=list)
    _any_moved: bool = False

    def siting(self) -> Siting:
        found = {one.row: self._site(one) for one in self.given.plants if not one.is_existing}
        site_of = {row: site for row, site in found.items() if site is not None}
        for doubt in () if self._any_moved else self.given.doubts:
            self.monitor.warn(doubt)
        if not (new := self._new):
            return Siting(self.sites, site_of)
        ids, points = [site.id for site in new], np.array([site.point for site in new])
        like = np.array([site.nearest for site in new])
        cells = [site.cells | {ASSUMED_LIKE: self.sites.ids[site.nearest]} for site in new]
        sites = self.sites.with_points(ids, points, like, cells)
        if wet := [id for id, is_wet in zip(ids, in_water(points), strict=True) if is_wet]:
            self.monitor.warn(f"{KEY} has new sites that lie in the sea or a lake: {listing(wet)}.")
        assumptions = [self._assumption(site) for site in new if site.assumed]
        return Siting(sites, site_of, ids, assumptions)

    def _site(self, plant: GivenPlant) -> int | None:
        sites = self.sites
        named = None if plant.site_id is None else sites.index(plant.site_id)
        if plant.point is None or sites.points is None:
            if named is None:
                self._refuse_unplaced(plant)
            return named
        km = geodesic_km(plant.point, sites.points)
        if named is not None and km[named] <= SAME_PLACE_KM:
            return named
        if km.min() <= SAME_PLACE_KM:
            return self._on_other_candidate(plant, named, int(km.argmin()))
        if named is not None and self._origin(plant) is not None:  # it was at a new site
            return self._renamed(plant, named, "an earlier new site")
        if named is not None and self._covers(plant.point)[named]:
            self._tell(
                f"{self._name(plant)} lies within the site {sites.names[named]}, so it stands at "
                f"that site's own point, {km[named]:,.1f} km away. To cost it where it lies, empty "
                "its site_id."
            )
            return named
        return self._at_new_site(plant, named, km)

    def _covers(self, point: Floats) -> np.ndarray:  # candidate
        assert self.sites.geometry is not None
        return np.asarray(shapely.intersects_xy(self.sites.geometry.to_numpy(), *point))

    def _is_existing(self, site_id: str | None) -> bool:
        if site_id is None or self.existing is None:
            return False
        return self.existing.index(site_id.removeprefix("existing-")) is not None

    def _refuse_unplaced(self, plant: GivenPlant) -> None:
        place = "give the plant a place" if self.sites.points is not None else ""
        if plant.site_id is None:
            fault = "it has no site_id, and no place"
            if plant.point is not None:
                fault = f"it has no site_id, and {self.sites.source} has no coordinates"
            remedy = f"Give it a site_id, such as {quoted(self.sites.ids[0])}"
        elif self._is_existing(plant.site_id):
            fault = f"{quoted(plant.site_id)} is an existing plant, whose site takes no new one"
            remedy = "Name a candidate in site_id"
        else:
            fault = f"{self.sites.source} has no site {quoted(plant.site_id)}"
            remedy = suggest(plant.site_id, self.sites.ids)
        self.problems.add(plant.place, fault, ", or ".join(filter(None, [remedy, place])))

    def _on_other_candidate(self, plant: GivenPlant, named: int | None, under: int) -> int | None:
        """Its `site_id` does not name the candidate that it lies on. Either may be the edit."""
        names, name = self.sites.names, self._name(plant)
        if named is None and plant.site_id and not self._is_existing(plant.site_id):
            if self._origin(plant) is not None:  # that is the id of an earlier new site
                return self._on_candidate(plant, under)
            fault = f"{self.sites.source} has no site {quoted(plant.site_id)}"
            remedy = suggest(plant.site_id, self.sites.ids)
            remedy += f", or empty site_id for {names[under]}, where it lies"
            self.problems.add(plant.place, fault, remedy)
            return None
        if named is None:
            return self._on_candidate(plant, under)
        self._any_moved = True
        likeness = self._likeness(plant, under) - self._likeness(plant, named)
        if likeness > 0 or (likeness == 0 and self.came_from(plant, self.sites.ids[under])):
            return self._renamed(plant, named, names[under])
        self._tell(
            f"{name} has been moved onto the candidate {names[under]}, so it stands there and "
            f"needs no new site. If you meant {names[named]}, move its point there."
        )
        return under

    def _renamed(self, plant: GivenPlant, named: int, former: str) -> int:
        self._tell(
            f"{self._name(plant)} has had its site_id changed, and its point is still at {former}. "
            f"It stands at {self.sites.names[named]}."
        )
        return named

    def _on_candidate(self, plant: GivenPlant, under: int) -> int:
        self.monitor.note(
            f"{KEY}: {self._name(plant)} lies on the candidate {self.sites.names[under]}, so it "
            "stands there and needs no new site"
        )
        return under

    def _likeness(self, plant: GivenPlant, site: int) -> int:
        """How many of the site's attributes the feature has. A result's plants carry them all."""
        cells = {str(name): values.iloc[site] for name, values in self.sites.attributes.items()}
        cells = {name: cell for name, cell in cells.items() if fold(name) not in _NAMES}
        cells |= {"site_label": self.sites.labels[site]} if self.sites.labels else {}
        return sum(_same(self._text(plant, name), cell) for name, cell in cells.items())

    def _text(self, plant: GivenPlant, name: str) -> str:
        layer = self.given.layer
        assert layer is not None
        column = self._column(name)
        return layer.texts(column, key=KEY)[plant.row] if column else ""

    def _column(self, name: str) -> str | None:
        """A result gives a site's attribute another name where it has a column of that name."""
        layer = self.given.layer
        assert layer is not None
        return f"input_{name}" if layer.has(f"input_{name}") else column_of(layer, name)

    def _origin(self, plant: GivenPlant) -> int | None:
        """The candidate whose cells the feature took, when it was at a new site of a result."""
        return self.sites.index(self._text(plant, ASSUMED_LIKE))

    def _at_new_site(self, plant: GivenPlant, named: int | None, km: Floats) -> int | None:
        assert plant.point is not None
        moved = "" if named is None else f"{km[named]:,.1f} km from {self.sites.names[named]}"
        if self._matrices:
            fault = f"it lies {moved or 'at no candidate site'}, so it needs a new site, and "
            fault += f"{listing(self._matrices)} gives no distances for one"
            remedy = "Put it on a candidate, or add its site to [sites] and to that table"
            self.problems.add(plant.place, fault, remedy)
            return None
        self._any_moved = True
        near = (geodesic_km(plant.point, site.point) <= SAME_PLACE_KM for site in self._new)
        number = next((n for n, is_near in enumerate(near) if is_near), len(self._new))
        if number == len(self._new):
            nearest = int(np.where(self._covers(plant.point), 0, km).argmin())
            origin = self._origin(plant) if named is None else named
            cells, assumed = self._cells(plant, nearest, origin)
            self._new.append(_NewSite(self._new_id(plant), plant.point, nearest, cells, assumed))
        site = self._new[number]
        why = f"has been moved {moved}" if moved else "lies at no candidate site"
        where = f"{position(site.point)}, {km[site.nearest]:,.1f} km from"
        self._tell(
            f"{self._name(plant)} {why}, so it stands at a new site, {site.id} ({where} "
            f"{self.sites.names[site.nearest]}). {self._assumption(site)}".strip()
        )
        return len(self.sites) + number

    @cached_property
    def _matrices(self) -> list[str]:
        """The tables that give the distances to or from the sites."""
        study = self.years.variants[""]
        legs = [
            one for one in tariffs.study_legs(study) if "sites" in tariffs.end_layers(study, *one)
        ]
        sections = dict(tariffs.distance_section(study, *leg) for leg in legs)
        return [f"{key}.matrix" for key, section in sections.items() if section.matrix is not None]

    def _new_id(self, plant: GivenPlant) -> str:
        """Its `site_id` or its label, if that names nothing else, or else the next `new-N`."""
        assert self.given.layer is not None
        labels, taken = self.given.layer.labels, {fold(site.id) for site in self._new}
        label = labels[plant.row] if labels else None
        label = None if label == self.given.layer.ids[plant.row] else label  # its cell is empty
        others = {fold(one.site_id) for one in self.given.plants} - {fold(plant.site_id)}
        numbered = (f"new-{number}" for number in count(1))
        return next(
            name
            for name in chain(filter(None, [plant.site_id, label]), numbered)
            if self.sites.index(name) is None
            and not self._is_existing(name)
            and fold(name) not in taken | others
        )

    def _cells(
        self, plant: GivenPlant, nearest: int, origin: int | None
    ) -> tuple[dict[str, object], list[str]]:
        """The feature's own cells, unless it only carries them from its `origin`."""
        assert self.given.layer is not None
        feature, cells, assumed = self.given.layer.take(np.array([plant.row])), {}, list[str]()
        for name, is_number in site_columns(self.years).items():
            if not self.sites.has(name):  # such as `geometry`, in a filter
                continue
            theirs, column, own = _cells_of(self.sites, name, is_number), self._column(name), None
            if column:
                with self.problems.gather():
                    (own,) = _cells_of(feature, column, is_number)
            if not as_text(own) or (origin is not None and _same(own, theirs[origin])):
                own, assumed = theirs[nearest], [*assumed, name]
            cells[name] = own
        return cells, assumed

    def _assumption(self, site: _NewSite) -> str:
        if not site.assumed:
            return ""
        cells = listing((f"{name} ({_shown(site.cells[name])})" for name in site.assumed), 20)
        return (
            f"The new site {site.id} is assumed to have the {cells} of the nearest candidate, "
            f"{self.sites.names[site.nearest]}."
        )

    def _name(self, plant: GivenPlant) -> str:
        kind = " ".join(plant.option[::-1]) + " " if plant.option else ""
        where = f"with the site_id {plant.site_id}" if plant.site_id else f"number {plant.row + 1}"
        return f"the {kind}plant {where}"

    def _tell(self, message: str) -> None:
        """Whoever reads the results must see it too, and they show only the warnings."""
        self.monitor.note(f"{KEY}: {message.removesuffix('.')}")
        self.monitor.warn(f"{KEY}: {message}")


def _cells_of(layer: Layer, column: str, is_number: bool) -> list[object]:
    if is_number:
        return list(layer.numbers(column, key=KEY, minimum=0, empty=np.nan).tolist())
    return list(layer.texts(column, key=KEY))


def _same(first: object, second: object) -> bool:
    """Whether two cells have the same value. An export may round a number."""
    try:
        return bool(np.isclose(float(as_text(first)), float(as_text(second)), 1e-9, 1e-9))
    except ValueError:
        return bool(fold(first)) and fold(first) == fold(second)


def _shown(cell: object) -> str:
    return f"{cell:,.8g}" if isinstance(cell, float) and as_text(cell) else as_text(cell) or "empty"
