"""Linear constraints from outside the study: a script's, or those that ask for another plan."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Family, Links, Model, Terms, find_keys
from gisdata.geodesy import Floats, Ints

Name = tuple[str, tuple[str, ...]]
"""A variable's name, and those of its axes of time that have more than one position."""

OWN: Name = ("script_variable", ())
_OF_THE_DESIGN = {
    "build", "existing", "plant_count", "site_open", "site_count", "depot_open", "depot_count",
    "added_capacity", "existing_count", "connection", "site_connection", "contract",
    "depot_contract",
}  # fmt: skip


def name_of(model: Model, family: Family | Links) -> Name:
    when = (axis for axis in family.axes if axis in SEASON and model.sizes[axis] > 1)
    return family.name, tuple(when)


@dataclass(frozen=True)
class Entries:
    """Coefficients on the variables of one name."""

    name: Name
    row: Ints
    key: Ints
    """From `Model.keys`, so it names the same variable in every model of the problem."""
    coefficient: Floats


@dataclass(frozen=True)
class Restrictions:
    """Rows that hold in every model of a problem. A variable that a model lacks counts as 0."""

    entries: tuple[Entries, ...] = ()
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))
    own: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    """For each of a script's own variables: its two limits, and whether it is whole."""

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def on_flows(self) -> bool:
        return any(part.name[0] not in _OF_THE_DESIGN and part.name != OWN for part in self.entries)

    def with_row(self, weights: dict[Name, Floats], lower: float, upper: float) -> Self:
        """These, and one more. Each array has a coefficient for every position of its variable."""
        entries = list(self.entries)
        for name, table in weights.items():
            keys = np.flatnonzero(table)
            entries.append(Entries(name, np.full(len(keys), len(self)), keys, table.ravel()[keys]))
        limits = np.append(self.lower, lower), np.append(self.upper, upper)
        return type(self)(tuple(entries), *limits, self.own)


def add_restrictions(model: Model, given: Restrictions) -> None:
    lower, upper, whole = given.own
    model.sizes |= {"own": len(lower), "row": len(given)}
    model.variable(OWN[0], ("own",), model.every("own"), lower=lower, upper=upper, integer=whole)
    named_parts: list[Family | Links] = [*model.variables, *model.links]
    families = {name_of(model, family): family for family in named_parts}
    terms = []
    for part in given.entries:
        family = families.get(part.name)
        if isinstance(family, Links):
            shape = [model.sizes[axis] for axis in family.axes]
            at = dict(zip(family.axes, np.unravel_index(part.key, shape), strict=True))
            links = model.each_link(family, at | {"entry": np.arange(len(part.key))})
            entry = links["entry"]
            terms.append(Terms({"row": part.row[entry]}, links.column, part.coefficient[entry]))
        elif family is not None:
            found = find_keys(part.key, model.keys(family.at, family.axes))
            named = Terms({"row": part.row}, family.first + found, part.coefficient)
            terms.append(named.only(found >= 0))
    # A solver's tolerances are absolute, so a row of tiny coefficients is scaled up.
    largest = np.zeros(len(given))
    for part in given.entries:
        np.maximum.at(largest, part.row, np.abs(part.coefficient))
    scale = 1 / np.where((largest > 0) & (largest < 1), largest, 1)
    limits = {"lower": given.lower * scale, "upper": given.upper * scale}
    model.constrain(
        "restrictions", model.every("row"), *(part.times(scale, "row") for part in terms), **limits
    )
