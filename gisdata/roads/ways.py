"""Tagged lines: the form that every source of roads is read into."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gisdata.errors import Warn, listing
from gisdata.geodesy import Floats, Ints, geodesic_km
from gisdata.roads.cache import Arrays
from gisdata.roads.rules import RoadRules
from gisdata.roads.segments import Segments
from gisdata.roads.tags import Driver, Tags


@dataclass(frozen=True, kw_only=True, eq=False)
class Ways:
    points: Floats
    """Where each vertex is; not a number where an extract lacks it."""
    vertex: Ints
    """The vertices of all the ways, one way after another."""
    way: Ints
    """The way of each entry of `vertex`."""
    kind: Ints
    """For each way, its entry in `tags`."""
    tags: Sequence[Tags]
    node_tags: Sequence[tuple[int, Tags]] = ()
    """Vertices that may stop a truck."""
    stated_km: Floats | None = None
    """For each way, the length that the source gives it, if it gives one."""
    is_layer: bool = False
    """A layer only implies its junctions; the other sources state them."""

    def to_arrays(self) -> Arrays:
        arrays = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return {**arrays, "rest": np.array(json.dumps([self.tags, self.node_tags, self.is_layer]))}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        tags, node_tags, is_layer = json.loads(arrays["rest"].item())
        columns = {name: value for name, value in arrays.items() if name != "rest"}
        return cls(**columns, tags=tags, node_tags=node_tags, is_layer=is_layer)


def number_tags(tags: Iterable[Tags]) -> tuple[Ints, list[Tags]]:
    """`kind` and `tags` for `Ways`. Most ways share their tags, which then need one reading."""
    numbers: dict[Tags, int] = {}
    kind = [numbers.setdefault(each, len(numbers)) for each in tags]
    return np.array(kind, dtype=np.intp), list(numbers)


def apply_tags(ways: Ways, rules: RoadRules, place: str, warn: Warn) -> tuple[Segments, Ints]:
    """The segments with the truck's speed on each, and the vertices that it cannot pass."""
    driver = Driver(rules)
    kmh = np.array([driver.speeds_kmh(tags) for tags in ways.tags]).reshape(-1, 2)[ways.kind]
    barred = [vertex for vertex, tags in ways.node_tags if not driver.passes(tags)]
    for key, values in sorted(driver.unread.items()):
        effect = "got the default speed" if key == "highway" else "were read without it"
        names = listing(f"'{value}'" for value in sorted(values))
        warn(
            f"{place}: {key} holds values that are not understood ({names}). Those roads {effect}."
        )

    located = np.isfinite(ways.points[ways.vertex, 0])
    start = np.flatnonzero((ways.way[1:] == ways.way[:-1]) & located[1:] & located[:-1])
    way = ways.way[start]
    ends = np.column_stack([ways.vertex[start], ways.vertex[start + 1]])
    km = geodesic_km(ways.points[ends[:, 0]], ways.points[ends[:, 1]])
    if ways.stated_km is not None:
        stated, drawn = ways.stated_km[way], np.bincount(way, km)[way]
        evenly = 1 / np.bincount(way)[way]
        km = np.where(stated > 0, stated * np.divide(km, drawn, out=evenly, where=drawn > 0), km)
    segments = Segments(ways.points, ends, km, kmh[way]).without_repeats()
    return segments, np.array(barred, dtype=np.intp)
