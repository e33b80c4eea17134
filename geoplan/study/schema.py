"""The parts of a study that all models share.

A key is declared once, with its default and a docstring that gives its meaning and unit.
A validator raises `ValueError("what is wrong. What to do")`.
"""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    Tag,
    ValidationInfo,
    field_validator,
)

from geoplan.study.ranges import COUNT, GAP, SECONDS, Range
from gisdata.errors import InputError, suggest
from gisdata.reading.conditions import parse_condition
from gisdata.reading.files import find_file

FORMAT = 1
BASE = "base"
"""What a comparison calls the study itself, beside its scenarios."""

# In TOML, "data\towns.csv" arrives with a tab in it.
_WINDOWS_SEPARATORS = str.maketrans(
    {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"}
)


class Section(BaseModel):
    """A table of a study: frozen, and strict about keys and types."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def changed_keys(self) -> set[str]:
        """Keys that differ from their defaults.

        A result's study has every default written out, and must mean the same when run again.
        """
        fields = type(self).model_fields
        return {key for key, value in self if _differs(value, fields[key].default)}

    def idle_keys(self) -> set[str]:
        """Keys whose defaults play no part, given the others. The report leaves them out.

        A key may be dotted, with `*` for any text. A default of nothing or of no change, such as
        no cost or a scale of 1, is left out anyway.
        """
        return set()


def _differs(value: object, default: object) -> bool:
    if isinstance(value, Section) and isinstance(default, Section):
        return any(_differs(own, getattr(default, key, None)) for key, own in value)
    return hasattr(value, "columns") or (value == default) is not True  # frames compare by cell


def resolve_source(value: object, info: ValidationInfo) -> object:
    """A path becomes absolute and must exist. A frame or a graph from a script stays as it is."""
    if hasattr(value, "columns") or hasattr(value, "edges"):
        return value
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError(f"{value!r} is not a file name. Give a path in quotes")
    text = str(value).strip().translate(_WINDOWS_SEPARATORS)
    folder = (info.context or {}).get("folder", Path())
    path = Path(os.path.abspath(folder / os.path.expanduser(text)))  # noqa: PTH100, PTH111
    if not (info.context or {}).get("files", True):
        return path
    if os.path.exists(path):  # noqa: PTH110 (false, not an error, for a name that is too long)
        return path
    with suppress(InputError):
        return find_file(path)  # in another letter case
    if PureWindowsPath(text).drive or not os.path.isdir(path.parent):  # noqa: PTH112
        raise ValueError(f"{text} does not exist. Give the path from the study file's folder")
    nearby = sorted(other.name for other in path.parent.iterdir())
    raise ValueError(f"there is no file {path.name} in {path.parent}. {suggest(path.name, nearby)}")


def _resolve_sources(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, list):
        return resolve_source(value, info)
    if not value:
        raise ValueError("the list is empty. Give at least one path")
    sources = [resolve_source(one, info) for one in value]
    paths = [source for source in sources if isinstance(source, Path)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise ValueError(f"{repeated[0].name} is listed twice. List each file once")
    return sources if len(sources) > 1 else sources[0]


def _source_names(value: object) -> str | list[str]:
    return list(map(source_name, value)) if isinstance(value, list) else source_name(value)


def source_name(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(source_name, value))
    return str(value) if isinstance(value, str | Path) else f"<{type(value).__name__}>"


def check_signed_quantity(value: object) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(
            f"{value!r} is not a quantity. Give a number, or a column's name in quotes"
        )
    return float(value)


def check_quantity(value: object) -> float | str:
    quantity = check_signed_quantity(value)
    if isinstance(quantity, float) and quantity < 0:
        raise ValueError(f"{quantity:g} is negative. Give zero or more")
    return quantity


def _share(value: object) -> object:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"{value:g} is above 1. Write {value / 100:g} for {value:g}%")
    return value


def _filter(value: object) -> object:
    condition = parse_condition(value)
    wanted = condition.among or condition.not_among or []
    if not all(isinstance(one, str | int | float) for one in wanted):
        raise ValueError(f"{value!r} cannot be matched. Give a value, or a list of values")
    return value


def _id_columns(value: object) -> str | list[str]:
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"{value!r} names no column. Give a column's name in quotes, or a list of such names"
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{value!r} names a column twice. Name each once")
    return list(map(str, names)) if len(names) > 1 else str(names[0])


def _option(value: object) -> object:
    if not isinstance(value, bool | int | float | str):
        raise ValueError(
            f"{value!r} is not the value of an option. Give a number, a word, true or false"
        )
    return value


def _colour(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch("#[0-9a-fA-F]{6}", value):
        raise ValueError(f'{value!r} is not a colour. Give one such as "#0072B2", in quotes')
    return value


Source = Annotated[Any, PlainValidator(resolve_source), PlainSerializer(source_name)]
"""A file, or from a script a frame or a graph."""
Sources = Annotated[Any, PlainValidator(_resolve_sources), PlainSerializer(_source_names)]
"""A source, or a list of several that make one layer."""
Quantity = Annotated[float | str, PlainValidator(check_quantity)]
"""One number for all features, or the name of a column."""
SignedQuantity = Annotated[float | str, PlainValidator(check_signed_quantity)]
"""A quantity that may be negative, as the price of a waste is."""
Filter = dict[str, Annotated[Any, PlainValidator(_filter)]]
"""A condition for each of some columns."""
IdColumns = Annotated[str | list[str], PlainValidator(_id_columns)]
"""A column, or several that make an id together."""
_Value = TypeVar("_Value")
OneOrEach = Annotated[
    Annotated[dict[str, _Value], Tag("<each>")] | Annotated[_Value, Tag("<one>")],
    Discriminator(lambda value: "<each>" if isinstance(value, dict) else "<one>"),
]
"""One value for all, or a table of them by name."""

Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_share)]
Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(_share)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class FileSection(Section):
    """Where features are, and how to read them."""

    path: Sources
    """A GIS file, a raster or a table; or a list of files with the same columns."""
    layer: str | None = None
    """The layer or sheet, in a file that holds several."""
    filter: Filter = {}
    """Keeps the features that match: `{ column = value or [values] }`. A condition may also be
    `{ not = value or [values] }`, `{ min = 5, max = 50 }` (inclusive) or `{ empty = false }`.
    Beside `min` or `max`, `empty = true` also keeps the empty cells."""
    x: str | None = None
    """Column of longitudes or eastings, where its name does not tell."""
    y: str | None = None
    """Column of latitudes or northings, where its name does not tell."""
    crs: str | int | None = None
    """Coordinate system, such as `"EPSG:2100"`, where the file does not tell."""
    encoding: str | None = None
    """Text encoding, such as `"cp1253"`, where the file does not tell."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark, where the file does not tell."""


class LayerSection(FileSection):
    """Features with names, and a table to join to them."""

    id: IdColumns | None = None
    """Column of unique names, or a list of columns that are unique together, such as state and
    county. Without it, a feature's name is its number in the file."""
    label: str | None = None
    """Column that people read, such as a mill's name. Maps, reports and messages show it."""
    join: "Join | None" = None
    """A table whose columns become this layer's."""


class Join(LayerSection):
    """A table whose columns become the layer's, row by id."""

    id: IdColumns
    """Column that holds the layer's ids, or a list of columns that make them up."""


LayerSection.model_rebuild()


class MapLayer(FileSection):
    """A layer that maps show beneath the plan, such as districts. It plays no part in the plan."""

    label: str | None = None
    """Column of names to write on the map."""
    title: str | None = None
    """The layer's name in legends. Without it, NAME as words."""
    colour: Annotated[str, PlainValidator(_colour)] | None = None
    """Colour as `"#RRGGBB"`. Without it, a muted one."""


class MapSection(Section):
    """What maps show besides the plan."""

    layers: dict[str, MapLayer] = {}
    """Layers that show where the plan is, from the bottom up."""


class SolverSection(Section):
    """Which solver runs, and when it stops."""

    gap: Annotated[Share, GAP] = 0.000001
    """Stop once the plan is proven this close to the optimum, as a fraction."""
    time_limit_s: Annotated[Positive | None, SECONDS] = None
    """Seconds for all the solving of one run. Without it there is no limit."""
    threads: Annotated[int | None, Field(ge=1), COUNT] = None
    """Threads for the solver. Without it the solver chooses."""
    name: str | None = None
    """A mixed-integer solver that Pyomo can call, such as `"gurobi"`, `"scip"` or `"cbc"`. It is
    given the whole model. Without it, geoplan uses its own search with HiGHS."""
    options: dict[str, Annotated[Any, PlainValidator(_option)]] = {}
    """Options for that solver, or else for HiGHS, under the solver's own names."""

    @field_validator("name")
    @classmethod
    def _in_lower_case(cls, value: str | None) -> str | None:
        return value and value.strip().lower()

    @property
    def uses_pyomo(self) -> bool:
        """Whether the solver is one that is called through Pyomo."""
        return self.name not in (None, "highs")


class Scenario(Section):
    """A variant of the study, with a plan of its own. `geoplan compare` plans each of them."""

    set: dict[str, Any] = {}
    """Values by dotted key, such as `{ "finance.discount_rate" = 0.1 }`, as for `--set`."""
    description: str = ""
    """A sentence on what the scenario is."""


class Override(NamedTuple):
    """A key that was set from outside the study's file. None stands for a key that is not there."""

    key: str
    value: object
    before: object
    """What the file has."""


class Study(Section):
    """The keys at the top of every study."""

    kind: str
    """The model: `network`, `trigen`, `chp` or `mix`."""
    format: Annotated[int, COUNT] = FORMAT
    """Version of the study format."""
    name: str = "Study"
    """Title of the results."""
    description: str = ""
    """A sentence on what the study is."""
    currency: str = ""
    """Label for sums of money. Nothing is converted."""
    assumptions: dict[str, str] = {}
    """Figures that are assumed: a key or a topic, and the reason. The report lists them."""
    accept_warnings: list[str] = []
    """Warnings that you have checked and that are not shown again. Give the key or the words that
    each starts with; `*` stands for any text."""
    map: MapSection | None = None
    """Context for the maps of the report and the QGIS project."""
    # A result's record of its study, and a sweep's digest, must not change with the scenarios.
    scenarios: dict[str, Scenario] = Field({}, exclude=True)
    """Named variants of the study. They play no part in a run, unless it names one of them."""

    TOTALS: ClassVar[Mapping[str, tuple[Range, ...]]] = {}
    """The plausible ranges of the sums that `Model.totals` gives. `*` stands for a NAME."""

    _origin: str = "study"
    """The study's file, for messages."""
    _folder: Path = Path()
    """Where the paths that its scenarios set start from."""
    _doubts: list[str] = PrivateAttr(default_factory=list)
    """Warnings about the study's own file, such as a guessed encoding."""
    _points: dict[str, float] = PrivateAttr(default_factory=dict)
    """Numbers that were written like `25.000`, where the point may separate thousands."""
    _overrides: tuple[Override, ...] = ()
    """Every key that `--set`, a script, a sweep or a scenario has set. The report states them."""
    _scenario: tuple[str, str] | None = None
    """The name and the description of the scenario that has been applied, if any."""

    @field_validator("scenarios")
    @classmethod
    def _have_names(cls, scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
        for name in scenarios:
            if name.strip().casefold() == BASE:
                raise ValueError(
                    f"'{name}' is what a comparison calls the study itself. Rename this scenario"
                )
            if not name.strip() or not name.isprintable():
                raise ValueError(f"{name!r} cannot be a scenario's name. Give a word or a few")
        return scenarios

    def unit_of(self, name: str) -> str:
        """The unit in which the study measures a fuel or a product, if it has one of that name."""
        return ""

    @field_validator("format")
    @classmethod
    def _is_known(cls, value: int) -> int:
        if value != FORMAT:
            raise ValueError(f"this geoplan reads format {FORMAT}, not {value}. Upgrade geoplan")
        return value
