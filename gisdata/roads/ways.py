"""Tagged lines, the form that every source of roads is read into, and the values of their tags.

A value may be a list, a figure with a unit, a duration, a direction or a conditional restriction.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints, geodesic_km

Tags = tuple[tuple[str, str], ...]
"""Keys and their values, in lower case. Several values of one key are parted by semicolons."""

# F, T and B are Geofabrik's and HERE's; FT and TF Esri's; H the Dutch NWB's; the longest INSPIRE's.
_ALONG = ("yes", "true", "1", "y", "f", "ft", "h", "forward", "indirection", "in direction")
_AGAINST = ("-1", "reverse", "t", "tf", "backward", "inoppositedirection", "in opposite direction")
_BOTH = ("no", "false", "0", "n", "b", "both", "alternating", "bothdirections", "both directions")
DIRECTIONS = {
    **dict.fromkeys(_ALONG, (True, False)),
    **dict.fromkeys(_AGAINST, (False, True)),
    **dict.fromkeys(_BOTH, (True, True)),
    "reversible": (False, False),
}
"""Whether a value opens a way forward and backward."""

KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
TONNES = {
    **dict.fromkeys(("", "t", "to", "ton", "tons", "tonne", "tonnes"), 1.0),
    **{"kg": 0.001, "st": 0.90718474, "lt": 1.0160469, "lb": 0.00045359237, "lbs": 0.00045359237},
}
METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048}
NO_FIGURE = {
    *("none", "no", "default", "below_default", "no_sign", "unsigned", "unknown"),
    *("signals", "variable", "national", "-1"),
}
_WORD_KMH = {"walk": 7.0, "living_street": 10.0, "urban": 50.0}
_MEASURE = re.compile(r"(\d+(?:[.,]\d+)*)\s*([a-z/]*)")
_FEET_AND_INCHES = re.compile(r"""(\d+)\s*(?:'|ft)\s*(?:(\d+(?:\.\d+)?)\s*(?:"|''|in)?)?""")
_SPEED_ZONE = re.compile(r"[a-z]{2}(?:-\w+)?:(?:zone:?)?(.+)")
_DURATIONS = (
    re.compile(r"(?P<m>\d+(?:\.\d+)?)"),
    re.compile(r"(?P<h>\d+):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"),
    re.compile(
        r"p?(?:(?P<d>\d+)d)?t?(?:(?P<h>\d+(?:\.\d+)?) ?h)? ?"
        r"(?:(?P<m>\d+) ?m(?:in)?)?(?:(?P<s>\d+)s)?"
    ),
)
# A semicolon ends a condition only if another value with its @ follows.
_CLAUSE = re.compile(r"([^@;]+)@([^@]+?)(?:;(?=[^@;]*@)|$)")
_HOURS = {"d": 24.0, "h": 1.0, "m": 1 / 60, "s": 1 / 3600}


def tidy(pairs: Iterable[tuple[str, object]]) -> Tags:
    """Tags from values of any type, with OSMnx's lists, also those saved as text, spelt out."""
    texts = ((key, _text(value)) for key, value in pairs)
    return tuple((key, text) for key, text in texts if text not in ("", "nan", "<na>"))


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip().lower()
    if text.startswith("["):
        items = re.findall(r"""'((?:[^'\\]|\\.)*)'|"([^"]*)"|([^\s,\[\]]+)""", text)
        texts = ("".join(item).replace("\\", "") for item in items)
        return ";".join(part.removesuffix(".0") for part in texts if part != "nan")
    return text.removesuffix(".0")


def parts(value: str) -> list[str]:
    return [part.strip() for part in value.replace("|", ";").split(";") if part.strip()]


def clauses(value: str) -> list[tuple[str, str]]:
    """The values and their conditions in a tag such as `no @ (weight>7.5); yes @ delivery`."""
    return [(given.strip(), condition.strip()) for given, condition in _CLAUSE.findall(value)]


def figure(text: str, units: Mapping[str, float]) -> float | None:
    """A number in the first of these units, or None if the text is not one."""
    if units is METRES and (feet := _FEET_AND_INCHES.fullmatch(text)):
        return float(feet[1]) * 0.3048 + float(feet[2] or 0) * 0.0254
    if units is KMH:
        if zone := _SPEED_ZONE.fullmatch(text):
            # The legal speed of an open road, such as DE:rural, says little about a truck's.
            return figure(zone[1], units) or 0.0
        if text in _WORD_KMH:
            return _WORD_KMH[text]
    match = _MEASURE.fullmatch(text)
    if not match or match[2] not in units:
        return None
    number = re.sub(r",(?=\d{3}\b)", "", match[1]).replace(",", ".")
    return float(number) * units[match[2]] if number.count(".") < 2 else None


def duration_hours(text: str) -> float:
    """Of minutes, `hh:mm`, `hh:mm:ss` or ISO 8601. Zero if the text is none of these."""
    for pattern in _DURATIONS:
        if match := pattern.fullmatch(text):
            return sum(float(n) * _HOURS[unit] for unit, n in match.groupdict().items() if n)
    return 0.0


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
