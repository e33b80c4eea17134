"""Tagged lines: the form that every source of roads is read into."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints, geodesic_km
from gisdata.roads.values import Tags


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
    ids: Ints
    """The number by which the user finds each way."""
    word: str = "way"
    """What the source calls a way."""
    node_tags: Sequence[tuple[int, Tags]] = ()
    """Vertices that may stop a truck."""
    dams: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    """Both ends of each straight stretch of the dams and weirs that are drawn as lines."""
    stated_km: Floats | None = None
    """For each way, the length that the source gives it, if it gives one."""
    is_layer: bool = False
    """A layer only implies its junctions; the other sources state them."""
    steps: Sequence[str] = ()
    """What was read and kept, in phrases with counts."""

    def name(self, way: int) -> str:
        return f"{self.word} {self.ids[way]}"

    def contents(self) -> list[object]:
        """All that it holds, for a digest."""
        values = vars(self).values()
        return [each if isinstance(each, np.ndarray) else json.dumps(each) for each in values]

    def select(self, kept: Flags) -> Self:
        used, kind = np.unique(self.kind[kept], return_inverse=True)
        return replace(
            self,
            vertex=self.vertex[kept[self.way]],
            way=(np.cumsum(kept) - 1)[self.way[kept[self.way]]],
            kind=kind,
            tags=[self.tags[i] for i in used],
            ids=self.ids[kept],
            stated_km=None if self.stated_km is None else self.stated_km[kept],
        )

    def stretches(self) -> tuple[Ints, Ints, Floats]:
        """The way, the two vertices and the kilometres of each straight stretch."""
        located = np.isfinite(self.points[self.vertex, 0])
        start = np.flatnonzero((self.way[1:] == self.way[:-1]) & located[1:] & located[:-1])
        way = self.way[start]
        ends = np.column_stack([self.vertex[start], self.vertex[start + 1]])
        km = geodesic_km(self.points[ends[:, 0]], self.points[ends[:, 1]])
        if self.stated_km is not None:
            stated, drawn = self.stated_km[way], np.bincount(way, km)[way]
            share = np.divide(km, drawn, out=1 / np.bincount(way)[way], where=drawn > 0)
            km = np.where(stated > 0, stated * share, km)
        return way, ends, km


def number_tags(tags: Iterable[Tags]) -> tuple[Ints, list[Tags]]:
    """`kind` and `tags` for `Ways`. Most ways share their tags, which then need one reading."""
    numbers: dict[Tags, int] = {}
    kind = [numbers.setdefault(each, len(numbers)) for each in tags]
    return np.array(kind, dtype=np.intp), list(numbers)


def spot(point: Floats) -> str:
    """A place to within a metre, as a web map's search box takes it."""
    longitude, latitude = point.tolist()
    return f"{abs(latitude):.5f}°{'NS'[latitude < 0]} {abs(longitude):.5f}°{'EW'[longitude < 0]}"
