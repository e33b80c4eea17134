"""Linear constraints from outside the study: a script's, or those that ask for another plan."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from geoplan.network.formulation.algebra import SEASON, Family, Model, Terms, find_keys
from gisdata.geodesy import Floats, Ints

Name = tuple[str, tuple[str, ...]]
"""A variable's name, and those of its axes of time that have more than one position."""

OWN: Name = ("script_variable", ())
_OF_THE_DESIGN = {
    "build", "existing", "plant_count", "site_open", "site_count", "depot_open", "depot_count",
}  # fmt: skip


def name_of(model: Model, family: Family) -> Name:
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

    def with_site_row(self, coefficient: Floats, lower: float, upper: float) -> Self:
        """These, and a limit on a weighted sum of the sites that are ever open."""
        sites = np.flatnonzero(coefficient)
        row = Entries(("site_open", ()), np.full(len(sites), len(self)), sites, coefficient[sites])
        limits = np.append(self.lower, lower), np.append(self.upper, upper)
        return type(self)((*self.entries, row), *limits, self.own)


def add_restrictions(model: Model, given: Restrictions, *, design_only: bool = False) -> None:
    """With `design_only`, the model has no flows, and the rows that name any are left out."""
    lower, upper, whole = given.own
    model.sizes |= {"own": len(lower), "row": len(given)}
    kept = np.ones(len(given), bool)
    if not design_only:
        own = model.every("own")
        model.variable(OWN[0], ("own",), own, lower=lower, upper=upper, integer=whole)
    families, terms = {name_of(model, family): family for family in model.variables}, []
    for part in given.entries:
        if (family := families.get(part.name)) is None:
            kept[part.row] &= not design_only
            continue
        found = find_keys(part.key, model.keys(family.at, family.axes))
        terms.append(
            Terms({"row": part.row}, family.first + found, part.coefficient).only(found >= 0)
        )
    rows = {"row": np.flatnonzero(kept)}
    model.constrain("restrictions", rows, *terms, lower=given.lower[kept], upper=given.upper[kept])
