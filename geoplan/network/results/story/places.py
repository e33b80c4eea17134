"""Sites and depots by names that a reader knows."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from geoplan.core.story import count, joined
from geoplan.network.plan import Design
from geoplan.network.results.run import Run
from geoplan.study.maps import landmarks
from gisdata.geodesy import Floats, Ints
from gisdata.places import coordinates, describe_places, is_word

MOST_NAMES = 6
"""More places than this are left to the map and the tables."""


class Gazetteer:
    """Its methods take the name of a layer, `sites` or `depots`, and rows of that layer."""

    def __init__(self, run: Run, other_designs: Sequence[Design] = ()) -> None:
        self._layers, self._near = run.inputs.layers, dict[tuple[str, int], str]()
        sections = {"sites": run.study.sites or run.study.existing, "depots": run.study.depots}
        self._has_ids = {name for name, section in sections.items() if section and section.id}
        self._new_sites = np.flatnonzero(run.inputs.given.new_sites if run.inputs.given else [])
        every = reduce(or_, other_designs, run.design)
        unnamed = [
            (name, row)
            for name, opened in (("sites", every.sites), ("depots", every.depots))
            if name in self._layers and self._layers[name].points is not None
            for row in np.flatnonzero(opened.any(axis=0)).tolist()
            if not self._is_named(name, row)
        ]
        if unnamed:
            points = np.array([self._point(*place) for place in unnamed])
            near = describe_places(points, landmarks(run.study, self._layers.values()))
            self._near = dict(zip(unnamed, near, strict=True))

    def _is_named(self, layer: str, row: int) -> bool:
        id = self._layers[layer].ids[row]
        return self.name(layer, row) != id or is_word(id)

    def _point(self, layer: str, row: int) -> Floats | None:
        points = self._layers[layer].points
        return None if points is None or np.isnan(points[row]).any() else points[row]

    def name(self, layer: str, row: int) -> str:
        """As the tables have it: namesakes keep their ids."""
        ids, labels = self._layers[layer].ids, self._layers[layer].labels
        if labels and labels.count(labels[row]) > 1:
            return self._layers[layer].names[row]
        return (labels or ids)[row]

    def location(self, layer: str, row: int) -> str:
        """Its coordinates, after the nearest named feature if it has no name of its own."""
        if (point := self._point(layer, row)) is None:
            return ""
        near = self._near.get((layer, row))
        return f"{near} ({coordinates(point)})" if near else coordinates(point)

    def spoken(self, layer: str, row: int) -> str:
        """For a sentence. An id that geoplan made, such as that of a grid cell, tells nothing."""
        point = self._point(layer, row)
        is_new = layer == "sites" and row in self._new_sites
        if self._is_named(layer, row) or (layer in self._has_ids and not is_new) or point is None:
            return self.name(layer, row)
        return self._near.get((layer, row)) or coordinates(point).replace(",", "")

    def listed(self, layer: str, rows: Ints) -> str:
        """Such as `2 sites (Kluang, Labis)`."""
        names = ", ".join(self.spoken(layer, row) for row in rows.tolist()[:MOST_NAMES])
        number = count(len(rows), layer.removesuffix("s"))
        return f"{number} ({names})" if 0 < len(rows) <= MOST_NAMES else number

    def named(self, sites: Ints) -> str:
        """To follow `at`: such as `Kluang and Labis`, where all have names."""
        if all(self._is_named("sites", site) for site in sites.tolist()):
            return joined([self.name("sites", site) for site in sites.tolist()], MOST_NAMES)
        return self.listed("sites", sites)
