"""Variables and constraints over named axes, held as arrays.

A rule is written once with these. The same model goes to the search as a matrix, and to a script as
Pyomo components. Arrays take a fiftieth of Pyomo's time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.program import Block, NetworkProgram
from gisdata.geodesy import Flags, Floats, Ints

Index = dict[str, Ints]
"""For each axis, the position of each member."""
Axes = tuple[str, ...]
Account = Literal["cost", "revenue", "co2"]

YEAR: Axes = ("future", "phase")
SEASON: Axes = (*YEAR, "season")


def on(index: Index, *axes: str) -> tuple[Ints, ...]:
    """What picks each member's entry from an array over these axes."""
    return tuple(index[axis] for axis in axes)


def select(index: Index, members: Flags | Ints) -> Index:
    return {axis: positions[members] for axis, positions in index.items()}


def length(index: Index) -> int:
    return len(next(iter(index.values()))) if index else 1


def where(flags: Flags | np.bool_, *axes: str) -> Index:
    """The positions at which an array over these axes is true."""
    return dict(zip(axes, np.nonzero(flags), strict=True))


def cross(outer: Index, inner: Index) -> Index:
    """Each member of the one with each member of the other."""
    repeated = {axis: np.repeat(positions, length(inner)) for axis, positions in outer.items()}
    return repeated | {axis: np.tile(positions, length(outer)) for axis, positions in inner.items()}


@dataclass(frozen=True)
class Terms:
    """Variables with their coefficients, each at a position on some axes."""

    at: Index
    column: Ints
    coefficient: Floats

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, axis: str) -> Ints:
        return self.at[axis]

    def __mul__(self, factor: Floats | float) -> "Terms":
        return Terms(self.at, self.column, self.coefficient * factor)

    def __neg__(self) -> "Terms":
        return self * -1.0

    def times(self, table: Floats | Flags, *axes: str) -> "Terms":
        """Each term multiplied by its entry in an array over these axes."""
        return self * np.asarray(table[on(self.at, *axes)], float)

    def only(self, members: Flags | Ints) -> "Terms":
        return Terms(select(self.at, members), self.column[members], self.coefficient[members])

    def placed(self, **positions: Ints) -> "Terms":
        """The same terms on a further axis, or at other positions."""
        return Terms(self.at | positions, self.column, self.coefficient)


def joined(*parts: Terms) -> Terms:
    """The terms of all the parts, on the axes that they share."""
    axes = [axis for axis in parts[0].at if all(axis in part.at for part in parts)]
    return Terms(
        {axis: np.concatenate([part[axis] for part in parts]) for axis in axes},
        np.concatenate([part.column for part in parts]),
        np.concatenate([part.coefficient for part in parts]),
    )


@dataclass(frozen=True)
class Family:
    """The variables or constraints of one name, numbered from `first`."""

    name: str
    axes: Axes
    """In the order of a Pyomo index. The future, phase and season become blocks."""
    at: Index
    first: int
    shared: bool = False
    """Whether its variables belong to no facility, though they have the axis `site` or `depot`."""

    @property
    def numbers(self) -> Ints:
        return np.arange(self.first, self.first + length(self.at))


@dataclass(frozen=True)
class Links:
    """A variable for each link of some kind. Rules use their totals, which are far fewer."""

    name: str
    axes: Axes
    sent: Terms
    """What leaves each origin. The axis `link` is its part of a link's number."""
    received: Terms
    """What reaches each destination, after any loss. It has the other part."""
    blocks: tuple[Block, ...]

    def at(self, tails: Ints, heads: Ints) -> Index:
        """The positions of the links between these columns of totals."""
        ends = (self.received, heads), (self.sent, tails)
        at = [select(end.at, np.searchsorted(end.column, columns)) for end, columns in ends]
        return {axis: positions for axis, positions in (at[0] | at[1]).items() if axis != "link"}


class Model:
    """A model while it is written. Costs, revenue and emissions are kept apart."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = dict(sizes)
        self.variables: list[Family] = []
        self.constraints: list[Family] = []
        self.expressions: list[tuple[str, Axes, Terms]] = []
        self.links: list[Links] = []
        self.totals: list[Family] = []
        """Columns that stand for sums of links, and are no variables of their own."""
        self.counts: list[tuple[Ints, Ints]] = []
        """Variables that only add up other whole numbers, and the rows that say so."""
        self.objective: Terms | None = None
        """A script's, where it has one."""
        self.accounts: dict[Account, list[Terms]] = {"cost": [], "revenue": [], "co2": []}
        self.columns = self.rows = 0
        self._column_parts: list[Floats] = [np.zeros((3, 0))]
        self._row_parts: list[Floats] = [np.zeros((2, 0))]
        self._other_limits = [(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))]
        self._wider_bounds, self._whole = list(self._other_limits), np.zeros(0, np.intp)
        self._named = [(np.zeros(0, np.intp), np.zeros(0, np.intp))]
        self._entries = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]

    def every(self, *axes: str) -> Index:
        return where(np.ones([self.sizes[axis] for axis in axes], bool), *axes)

    def keys(self, index: Index, axes: Sequence[str]) -> Ints:
        """One number for each member's position on the axes."""
        key = np.zeros(length(index), np.intp)
        for axis in axes:
            if self.sizes[axis] > 1:
                key = key * self.sizes[axis] + index[axis]
        return key

    def positions(self, axes: Axes, *terms: Terms) -> Index:
        """Each position on the axes at which there is a term, once and in order."""
        found = [self.keys(part.at, axes) for part in terms if len(part)]
        keys = np.sort(np.concatenate([np.zeros(0, np.intp), *found]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        shape = [max(self.sizes[axis], 1) for axis in axes]
        return dict(zip(axes, np.unravel_index(keys, shape), strict=True))

    def find(self, index: Index, among: Index, axes: Sequence[str]) -> Ints:
        """For each member of `index`, the one of `among` at its position on the axes, or -1."""
        return find_keys(self.keys(index, axes), self.keys(among, axes))

    def at_each(self, variables: Terms, rows: Index, *axes: str) -> Terms:
        """For each row, the variable that shares its position on the axes, if there is one."""
        found = self.find(rows, variables.at, axes)
        chosen = variables.only(found[found >= 0])
        return chosen.placed(**select(rows, found >= 0))

    def in_each(self, terms: Terms, *axes: str) -> Terms:
        """A copy of the terms at every position on some further axes."""
        at = cross({"term": np.arange(len(terms))}, self.every(*axes))
        return terms.only(at.pop("term")).placed(**at)

    def variable(
        self,
        name: str,
        axes: Axes,
        at: Index,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        shared: bool = False,
    ) -> Terms:
        """Add a variable at each position. `at` may hold further axes that follow from `axes`."""
        self.variables.append(Family(name, axes, at, self.columns, shared))
        return self._add_columns(at, lower, upper, integer)

    def total(self, at: Index) -> Terms:
        """Add a column at each position, for a block of links to add up in."""
        self.totals.append(Family("", (), at, self.columns))
        return self._add_columns(at, 0.0, np.inf, False)

    def _add_columns(self, at: Index, *limits: ArrayLike) -> Terms:
        self._column_parts.append(_stacked(length(at), *limits))
        self.columns += length(at)
        return Terms(at, np.arange(self.columns - length(at), self.columns), np.ones(length(at)))

    def link_numbers(self, links: Links, at: Index) -> tuple[Ints, Ints]:
        """The positions at which both ends of a link exist, and the numbers of those links."""
        ends = links.sent, links.received
        found = [self.find(at, end.at, [a for a in links.axes if a in end.at]) for end in ends]
        kept = np.flatnonzero((found[0] >= 0) & (found[1] >= 0))
        return kept, links.sent["link"][found[0][kept]] + links.received["link"][found[1][kept]]

    def each_link(self, links: Links, at: Index) -> Terms:
        """The links that exist at these positions, for a rule that tells one from the next."""
        kept, numbers = self.link_numbers(links, at)
        terms = self.total(select(at, kept))
        self._named.append((numbers, terms.column))
        return terms

    def constrain(
        self,
        name: str,
        rows: Index,
        *terms: Terms,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """At each position of `rows`, keep the sum of the terms there between the limits."""
        keys = self.keys(rows, list(rows))
        for part in filter(len, terms):
            row = find_keys(self.keys(part.at, list(rows)), keys)
            kept = (row >= 0) & (part.coefficient != 0)
            self._entries.append((row[kept] + self.rows, part.column[kept], part.coefficient[kept]))
        self.constraints.append(Family(name, tuple(rows), rows, self.rows))
        self._row_parts.append(_stacked(length(rows), lower, upper))
        self.rows += length(rows)

    def count(
        self, name: str, rule: str, axes: Axes, at: Index, terms: Terms, upper: float = np.inf
    ) -> Terms:
        """Add a whole-numbered variable that equals the sum of the terms at its position."""
        total = self.variable(name, axes, at, upper=upper, integer=True)
        self.constrain(rule, {axis: at[axis] for axis in axes}, total, -terms, lower=0, upper=0)
        self.counts.append((total.column, self.constraints[-1].numbers))
        return total

    def set_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Give some rows other limits. A row with no finite limit is removed."""
        self._other_limits.append((rows, lower, upper))

    def widen(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Let some variables reach these bounds."""
        self._wider_bounds.append((columns, lower, upper))

    def make_whole(self, columns: Ints) -> None:
        self._whole = np.append(self._whole, columns)

    def express(self, name: str, axes: Axes, terms: Terms) -> None:
        """Name the sums of some terms, for scripts."""
        self.expressions.append((name, axes, terms))

    def charge(self, account: Account, *terms: Terms) -> None:
        """Add to a year's figure. A term without a future counts in all of them."""
        self.accounts[account].extend(part for part in terms if part.coefficient.any())

    def to_program(self, cost: Floats) -> NetworkProgram:
        lower, upper, integer = np.hstack(self._column_parts)
        wider, low, high = map(np.concatenate, zip(*self._wider_bounds, strict=True))
        lower[wider], upper[wider] = np.minimum(lower[wider], low), np.maximum(upper[wider], high)
        integer[self._whole], limits = 1, np.hstack(self._row_parts)
        changed, *others = map(np.concatenate, zip(*self._other_limits, strict=True))
        limits[:, changed] = others
        removed = np.isinf(limits[0]) & np.isinf(limits[1])
        limits[:, removed] = 0
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        entries = value * ~removed[row], (row, column)
        matrix = sparse.csc_array(entries, shape=(self.rows, self.columns))
        matrix.eliminate_zeros()
        base = Program(cost, lower, upper, integer > 0, matrix, *limits)
        is_total, is_count = np.zeros((2, self.columns), bool)
        facility, future = np.full((2, self.columns), -1)
        for family in self.totals:
            is_total[family.numbers] = True
        for columns, rows in self.counts:
            is_count[columns] = ~np.isin(rows, changed)
        first_facility = {"site": 0, "to_site": 0, "depot": self.sizes["site"]}
        for family in (*self.variables, *self.totals):
            future[family.numbers] = family.at.get("future", -1)
            for axis in () if family.shared else family.at.keys() & first_facility:
                facility[family.numbers] = first_facility[axis] + family.at[axis]
        numbers, totals = map(np.concatenate, zip(*self._named, strict=True))
        facility[totals] = -1
        named, link = np.unique(numbers, return_inverse=True)
        shape = self.columns, len(named)
        named_totals = sparse.csc_array((np.ones(len(link)), (totals, link)), shape=shape)
        blocks = tuple(block for links in self.links for block in links.blocks)
        like = np.arange(self.columns)
        return NetworkProgram(
            base, is_total, is_count, facility, future, blocks, named, named_totals, like
        )


def find_keys(wanted: Ints, among: Ints) -> Ints:
    """Where each wanted key is, or -1."""
    if not (len(among) and len(wanted)):
        return np.full(len(wanted), -1, np.intp)
    if (size := int(max(among.max(), wanted.max())) + 1) <= 8 * len(wanted) + 4096:
        table = np.full(size, -1, np.intp)
        table[among] = np.arange(len(among))
        return table[wanted]
    order = np.argsort(among, kind="stable")
    found = order[np.minimum(np.searchsorted(among[order], wanted), len(among) - 1)]
    return np.where(among[found] == wanted, found, -1)


def _stacked(count: int, *rows: ArrayLike) -> Floats:
    table = np.empty((len(rows), count))
    for number, row in enumerate(rows):
        table[number] = row
    return table
