"""A table's column of units, such as the `unit` of Eurostat or FAOSTAT, held against the study.

No figure is converted by it: "tons" and "dt" each stand for two different masses.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gisdata.errors import Serious, listing
from gisdata.reading.names import fold, quoted, words
from gisdata.reading.table import Table
from gisdata.units import parse_unit, says_nothing

_THOUSAND, _MILLION = "(?:1 ?000|ths|thousands?|000)", "(?:mio|millions?)"
_TONNE = "(?:t|tonnes?|tonnen|toneladas?|metric tons?|mg|mt)"
_HECTARE, _ACRE = "(?:ha|hectares?)", "(?:ac|acres?)"
_KILOGRAM = "(?:kgs?|kilograms?)"
# By dimension, each unit as a study writes it, with its spellings as `_plain` leaves them.
_SPELLINGS = {
    "mass": {
        "t": f"{_TONNE}|tons?|dt",
        "short_ton": "(?:short |us )?tons?|dt",
        "kg": _KILOGRAM,
        "kt": f"kt|gg|kilotonnes?|{_THOUSAND} (?:{_TONNE}|tons?)",
        "Mt": f"{_MILLION} (?:{_TONNE}|tons?)",
        "lb": "lbs?|pounds?",
        "100 kg": "100 kg|quintals?",
        "t_per_day": f"(?:{_TONNE}|tons?) (?:d|day)|tpd",
        "t_per_month": f"(?:{_TONNE}|tons?) month",
        "t_per_ha": f"(?:{_TONNE}|tons?) {_HECTARE}",
        "kg_per_ha": f"{_KILOGRAM} {_HECTARE}",
        "100 g_per_ha": f"(?:hg|100 g) {_HECTARE}",
        "t_per_acre": f"(?:{_TONNE}|tons?) {_ACRE}",
    },
    "area": {
        "ha": _HECTARE,
        "kha": f"kha|{_THOUSAND} {_HECTARE}",
        "acre": _ACRE,
        "km2": "km2|sq km|square kilomet(?:er|re)s?",
        "m2": "m2|sq m|square met(?:er|re)s?",
    },
    "volume": {"m3": "m3|cubic met(?:er|re)s?", "1000 m3": f"{_THOUSAND} m3", "bu": "bu|bushels?"},
    "power": {unit: f"{unit} ?(?:e|el|th)?" for unit in ("kw", "mw", "gw")},
    "energy": {u: u for u in ("kwh", "mwh", "gwh", "twh", "mj", "gj", "tj", "pj", "toe", "ktoe")},
    "length": {"km": "km|kilomet(?:er|re)s?", "m": "m|met(?:er|re)s?", "mi": "mi|miles?"},
}
_DIMENSIONS = {unit: name for name, units in _SPELLINGS.items() for unit in units}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unidad", "unidade", "unite", "unita", "μοναδα"}
_FILLER = {"of", "measure", "measurement", "desc", "name", "label"}
_DRY, _WET = {"dry", "dm", "tm", "atro", "od", "odt", "bdt"}, {"wet", "fresh", "green", "fm"}
_QUALIFIERS = {"per", "a", "y", "yr", "year", "annum", "matter", *_DRY, *_WET} - {"odt", "bdt"}
_MAIN_FIGURE = re.compile(r"(?:obs )?value|amount|quantity|production|(?:19|20)\d\d")


class ReadAs(NamedTuple):
    """The unit in which a study reads a column."""

    unit: str
    key: str | None = None
    """The key that sets it, where the user has a choice."""
    is_dry: bool | None = None
    """For a mass of biomass, whether the study takes it as dry matter."""


def unit_of_key(key: str) -> ReadAs | None:
    """From a name such as `capacity_mw`. A price or a rate, with "per" in its name, has none."""
    *first, last = key.rpartition(".")[2].split("_")
    return ReadAs(last) if first and last in _DIMENSIONS and "per" not in first else None


def describe_units(tables: Iterable[Table]) -> Iterator[str]:
    """A line for each column of units, of the rows in use."""
    for table in tables:
        for column in table.cells:
            if _subject(column) is not None:
                stated = _stated(table, column)
                if any(map(_meanings, stated[:100])):
                    yield f"units in '{column}': {listing(stated)}"


def check_units(columns: Sequence[tuple[Table, str]], key: str, expected: ReadAs | None) -> None:
    """Warn if the figures that `key` reads are in several units, or not in the one expected."""
    for table, column in columns:
        if expected or _MAIN_FIGURE.fullmatch(" ".join(words(column))):
            _check_multiplier(table, column, key)
        declared = table.units.get(column) or _in_header(column, expected)
        if expected and _meanings(declared) and expected.unit not in _meanings(declared):
            fault = f"{column} is in {quoted(declared)}, but {key} reads it in {expected.unit}"
            table.request.warn(Serious(f"{table.source}: {fault}. Convert it, and its unit."))
    found = [(t, c, units) for t, c in columns if (units := _unit_column(t, c, expected))]
    stated = list(dict.fromkeys(text for t, _, units in found for text in _stated(t, units)))
    stated = [text for text in stated if not says_nothing(text)]
    meanings = [_meanings(text) or {_plain(text)} for text in stated[:100]]
    if not meanings:
        return
    table, column, units = found[0]
    start = f"{table.source}: column '{units}' gives the figures in '{column}'"
    if not set.intersection(*meanings):
        table.request.warn(
            Serious(
                f"{start} in several units, {listing(map(quoted, stated))}, but {key} reads them "
                f"all alike. Keep one unit with {table.request.key('filter')}, or convert the "
                "figures to one."
            )
        )
    elif expected and expected.unit not in meanings[0] and _meanings(stated[0]):
        remedy = "Convert the figures"
        if expected.key:
            remedy = f"Set {expected.key} to the table's unit, or convert the figures"
        table.request.warn(
            Serious(
                f"{start} in {quoted(stated[0])}, but {key} reads them in {expected.unit}. "
                f"{remedy} and that column."
            )
        )
    elif expected and expected.is_dry is not None:
        opposite = _WET if expected.is_dry else _DRY
        if found_as := [text for text in stated if opposite.intersection(words(text))]:
            basis, flag = ("dry matter", "false") if expected.is_dry else ("wet mass", "true")
            table.request.warn(
                Serious(
                    f"{start} in {quoted(found_as[0])}, but {key} reads them as {basis}. "
                    f"Set {key.partition('.')[0]}.dry = {flag}."
                )
            )


def _in_header(column: str, expected: ReadAs | None) -> str:
    """A unit in a name such as "straw (kg)" or "straw_kt", if it measures what is expected.

    A study that names a unit of its own for the column has already decided what it holds.
    """
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$|_(kg|kt|kw|gw|kwh|gwh)$", column)
    if not (found and expected) or (expected.key and expected.unit not in ("t", "ha")):
        return ""
    text = found[1] or found[2]
    dimensions = {_DIMENSIONS.get(unit) for unit in _meanings(text)}
    return text if _DIMENSIONS[expected.unit] in dimensions else ""


def _check_multiplier(table: Table, column: str, key: str) -> None:
    """SDMX gives a power of ten in `UNIT_MULT`, and Statistics Canada a word in `SCALAR_FACTOR`."""
    for name in table.cells:
        if " ".join(words(name)) in ("unit mult", "unit multiplier", "scalar factor"):
            stated = [one for one in _stated(table, name) if fold(one) not in ("0", "0.0", "units")]
            if stated:
                table.request.warn(
                    Serious(
                        f"{table.source}: column '{name}' gives the figures in '{column}' the "
                        f"multiplier {listing(map(quoted, stated))}, which {key} does not apply. "
                        "Multiply the figures, and remove that column."
                    )
                )


def _subject(column: str) -> list[str] | None:
    """Of a column of units, the words for what it measures: none in "unit". Otherwise None."""
    name = words(column)
    if _UNIT_WORDS.isdisjoint(name):
        return None
    return [word for word in name if word not in _UNIT_WORDS | _FILLER]


def _unit_column(table: Table, column: str, expected: ReadAs | None) -> str | None:
    """The column that gives the units of `column`. That of a power station numbers its units."""
    names, own = list[str](table.cells), words(column)
    subjects = {name: _subject(name) for name in names if name != column}
    named = [name for name, subject in subjects.items() if subject and set(subject) <= set(own)]
    for name in named + [name for name, subject in subjects.items() if subject == []]:
        stated = _stated(table, name)[:100]
        units = set().union(*map(_meanings, stated))
        # Among the letters of blocks or the codes of states, an M or an MT is no unit.
        codes = [text for text in stated if re.fullmatch("[A-Z]{1,2}", text)]
        if len(codes) == len(stated) and not all(map(_meanings, codes)):
            continue
        # "Unit price" holds no units, and "price unit" holds such as "EUR/t".
        is_rate = any(_meanings(re.split("/| per ", text)[-1]) for text in stated)
        is_main = bool(_MAIN_FIGURE.fullmatch(" ".join(own)))
        if (name in named or is_main) and (units or is_rate):
            return name
        if expected and units:
            dimensions = {_DIMENSIONS.get(unit, "mass") for unit in units}
            follows = names.index(name) == names.index(column) + 1
            # In a wide table, "t" is no unit of the capacity beside the tonnes.
            clues = _DIMENSIONS.get(expected.unit) in dimensions, follows, not _meanings(column)
            if sum(clues) >= 2:
                return name
    return None


def _stated(table: Table, column: str) -> list[str]:
    return list(filter(None, dict.fromkeys(table.texts(column))))


def _plain(text: str) -> str:
    """Without punctuation, and without "a year" or "dry", which change no unit."""
    label = fold(text).partition(":")[0]  # Eurostat may write "THS_T:Thousand tonnes".
    return " ".join(word for word in words(label) if word not in _QUALIFIERS) or label


def _meanings(text: str) -> set[str]:
    """The units that a cell may stand for."""
    if re.match(r"Mt\b", text):  # Only its case tells it from MT, a metric ton.
        return {"Mt"}
    plain = _plain(text)
    spelt = {
        unit
        for units in _SPELLINGS.values()
        for unit, spelling in units.items()
        if re.fullmatch(spelling, plain)
    }
    if spelt or not (parsed := parse_unit(text)) or parsed.powers.get("mass") != 1:
        return spelt
    sizes = {"t": 1, "kg": 1e-3, "kt": 1e3}
    return {unit for unit, size in sizes.items() if parsed.is_like(size, mass=1)} or {plain}
