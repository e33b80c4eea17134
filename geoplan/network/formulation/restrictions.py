"""Changes from outside the study: a script's, or the constraints that ask for another plan.

They name each variable and constraint by its family and its position. So they apply to every model
of a problem, including one that leaves some sites out.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from geoplan.core.program import row_scales
from geoplan.network.formulation.algebra import (
    Family,
    Links,
    Model,
    Terms,
    find_keys,
    joined,
)
from geoplan.network.formulation.link_sums import on_totals
from geoplan.network.formulation.objective import level, total_cost
from geoplan.network.problem import Problem
from gisdata.geodesy import Floats, Ints

Name = tuple[str, tuple[str, ...]]
"""A family's name, and the axes of time by which Pyomo's blocks hold it."""

OWN: Name = ("script_variable", ())
ACCOUNTS: tuple[Name, ...] = (("total_cost", ()), ("revenue", ()), ("co2_t", ()))
"""Sums that a row may name as a whole. Their key is the future."""
OBJECTIVE = -1
"""The row of a script's objective."""
_OF_THE_DESIGN = {
    "build", "existing", "plant_count", "site_open", "site_count", "depot_open", "depot_count",
    "added_capacity", "existing_count", "connection", "site_connection", "contract",
    "depot_contract",
}  # fmt: skip


def name_of(problem: Problem, family: Family | Links) -> Name:
    periods = problem.periods
    times = {"future": periods.futures, "phase": periods.phases, "season": periods.seasons}
    return family.name, tuple(axis for axis in times if times[axis] and axis in family.axes)


@dataclass(frozen=True)
class Entries:
    """Coefficients on the variables of one name."""

    name: Name
    row: Ints
    key: Ints
    """From `Model.keys`, so it names the same variable in every model of the problem."""
    coefficient: Floats


@dataclass(frozen=True)
class Limits:
    """Other limits for some variables or constraints of one name."""

    name: Name
    key: Ints
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Restrictions:
    """Further rows, and changes to the study's own. A variable that a model lacks counts as 0."""

    entries: tuple[Entries, ...] = ()
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))
    own: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    """For each of a script's own variables: its two limits, and whether it is whole."""
    row_limits: tuple[Limits, ...] = ()
    wider_bounds: tuple[Limits, ...] = ()
    rewrites_rules: bool = False
    """Whether some of the further rows stand for rows of the study's own."""
    as_seen: Problem | None = None
    """The problem that the script saw. Its price of carbon is that in the script's `total_cost`."""

    def __bool__(self) -> bool:
        return bool(len(self.lower) or self.entries or self.changes_rules)

    @property
    def changes_rules(self) -> bool:
        return bool(self.row_limits or self.wider_bounds)

    @property
    def names(self) -> set[str]:
        """Those of the variables and sums that the rows and the objective use."""
        return {part.name[0] for part in self.entries}

    @property
    def on_flows(self) -> bool:
        return self.changes_rules or bool(self.names - _OF_THE_DESIGN - {OWN[0]})

    def with_row(self, weights: dict[Name, Floats], lower: float, upper: float) -> Self:
        """These, and one more. Each array has a coefficient for every position of its variable."""
        entries, row = list(self.entries), len(self.lower)
        for name, table in weights.items():
            keys = np.flatnonzero(table)
            entries.append(Entries(name, np.full(len(keys), row), keys, table.ravel()[keys]))
        return replace(
            self,
            entries=tuple(entries),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
        )


def add_restrictions(model: Model, problem: Problem, given: Restrictions) -> None:
    for limits, families, change in (
        (given.row_limits, model.constraints, model.set_limits),
        (given.wider_bounds, model.variables, model.widen),
    ):
        by_name = {name_of(problem, family): family for family in families}
        for part in (one for one in limits if one.name in by_name):
            there = (found := _numbers(model, by_name[part.name], part.key)) >= 0
            change(found[there], part.lower[there], part.upper[there])
            if part.name[0] == "existing":  # it needs no integrality while it is held at 1
                model.make_whole(found[there])

    lower, upper, whole = given.own
    model.sizes |= {"own": len(lower), "row": len(given.lower)}
    model.variable(OWN[0], ("own",), model.every("own"), lower=lower, upper=upper, integer=whole)
    terms = _terms(model, problem, given)
    model.objective = terms.only(terms["row"] == OBJECTIVE)
    terms = terms.only(terms["row"] != OBJECTIVE)
    scale = row_scales(terms["row"], terms.coefficient, len(given.lower))
    scaled = {"lower": given.lower * scale, "upper": given.upper * scale}
    model.constrain("restrictions", model.every("row"), terms.times(scale, "row"), **scaled)


def _numbers(model: Model, family: Family, keys: Ints) -> Ints:
    found = find_keys(keys, model.keys(family.at, family.axes))
    return np.where(found >= 0, family.first + found, -1)


def _terms(model: Model, problem: Problem, given: Restrictions) -> Terms:
    variables = {name_of(problem, family): family for family in model.variables}
    links = {name_of(problem, kind): number for number, kind in enumerate(model.links)}
    choosing = [part.row[given.own[2, part.key] > 0] for part in given.entries if part.name == OWN]
    none = np.zeros(0, np.intp)
    found = [Terms({"row": none}, none, np.zeros(0))]
    for part in given.entries:
        if part.name in links:
            kind = model.links[links[part.name]]
            shape = [model.sizes[axis] for axis in kind.axes]
            at = dict(zip(kind.axes, np.unravel_index(part.key, shape), strict=True))
            is_chosen = np.isin(part.row, np.concatenate([none, *choosing]))
            at["row"] = part.row
            found.append(on_totals(model, links[part.name], at, part.coefficient, is_chosen))
        elif part.name in variables:
            columns = _numbers(model, variables[part.name], part.key)
            found.append(Terms({"row": part.row}, columns, part.coefficient).only(columns >= 0))
        elif part.name in ACCOUNTS:
            table = accounts(model, given.as_seen or problem)[ACCOUNTS.index(part.name)]
            entry, columns = np.nonzero(table[part.key])
            weights = table[part.key[entry], columns] * part.coefficient[entry]
            found.append(Terms({"row": part.row[entry]}, columns, weights))
    return joined(*found)


def accounts(model: Model, problem: Problem) -> list[Floats]:  # account; future, column
    """Each column's part in each of `ACCOUNTS`."""
    others = level(model, problem, "revenue"), level(model, problem, "co2")
    return [total_cost(model, problem), *others]
