"""A mixed-integer programme whose millions of link variables are never written out.

A link's column is the sum of a few *totals*: what leaves its tail, what reaches its head, and sums
such as tonne-kilometres. The matrix holds a column for each total, and none for a link. So a link
costs no more memory than its entry in a table of distances, until a solver asks for it.

This is all that the search knows of a study. The formulation also says which *facility*, such as a
site, each column belongs to. That is only a hint: any grouping gives true bounds. Whatever else the
search relies on is derived here from the rows themselves, so a new rule cannot make it false.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.indexing import find_sorted, ranks, row_groups
from geoplan.network.presolve import propagate_bounds
from gisdata.geodesy import Flags, Floats, Ints

_MOST_STAGES = 6
"""A bound is passed along a chain of so many kinds of link."""


@dataclass(frozen=True)
class Block:
    """The links of one commodity from some origins to some destinations.

    They are numbered from `first`, by layer, origin and destination. There is one layer, unless
    the links of several seasons share a `limit`.
    """

    first: int
    tails: Ints  # layer, origin: the column of what leaves, or -1
    heads: Ints  # layer, destination: the column of what arrives, or -1
    routed: Flags  # origin, destination
    weighted: tuple[tuple[Ints, Floats], ...]
    """Further totals: their column in each layer, and each link's weight in them."""
    limit: Floats | None = None  # layer, origin
    """A claim that an origin's totals, each over its limit, add up to at most 1. It is checked."""
    proven: bool = False
    """Whether that claim needs no check."""
    gain: Floats | None = None  # origin, destination
    """Where links lose some of what is sent, the share that counts in the head's total."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.tails), self.tails.shape[1], self.heads.shape[1]


@dataclass(frozen=True)
class Point:
    """A solution."""

    values: Floats  # column, with the totals
    links: Ints
    """Those that carry something, in ascending order."""
    flows: Floats
    duals: Floats | None = None  # row


@dataclass(frozen=True)
class NetworkProgram:
    base: Program
    is_total: Flags  # column
    is_count: Flags  # column: an integer that only adds up other integers
    facility: Ints  # column; -1 for none
    scenario: Ints  # column; -1 for none
    blocks: tuple[Block, ...]
    named_links: Ints
    """Links that some row names one by one, in ascending order."""
    named_totals: Any  # column, named link: sparse
    like: Ints  # column
    """The column itself, or for one that the search has added, that on which it is modelled."""

    @cached_property
    def is_design(self) -> Flags:
        return np.asarray(self.base.integer & (self.facility >= 0))

    @cached_property
    def choices(self) -> Flags:
        """The integer variables that are neither fixed nor mere counts."""
        return np.asarray(self.base.integer & ~self.is_count & (self.base.lower < self.base.upper))

    @cached_property
    def count_rows(self) -> tuple[Ints, Ints]:
        """For each count of no facility, a row that makes it a plain sum of design variables.

        Gives those rows in ascending order, and their counts.
        """
        base, entries = self.base, self.base.matrix.tocoo()
        is_count = (self.is_count & (self.facility < 0))[entries.col] & (entries.data == 1)
        is_term = (self.is_design & (base.lower >= 0))[entries.col] & (entries.data == -1)
        plain = (base.row_lower == 0) & (base.row_upper == 0)
        plain &= np.bincount(entries.row[is_count], minlength=len(plain)) == 1
        plain[entries.row[~is_count & ~is_term]] = False
        found = np.flatnonzero(is_count & plain[entries.row])
        found = found[np.argsort(entries.row[found])]
        found = found[np.sort(np.unique(entries.col[found], return_index=True)[1])]
        return entries.row[found], entries.col[found]

    @cached_property
    def choice_rows(self) -> tuple[Ints, Ints]:
        """The rows that keep some named links at 0 unless a binary variable of no facility is 1.

        Gives those rows in ascending order, and their variables.
        """
        base, entries = self.base, self.base.matrix.tocoo()
        binary = (
            base.integer
            & ~self.is_count
            & (self.facility < 0)
            & (base.lower >= 0)
            & (base.upper <= 1)
        )
        is_choice = binary[entries.col] & (entries.data < 0)
        is_flow = (self.named_totals.sum(axis=1) > 0)[entries.col] & (entries.data > 0)
        plain = (base.row_upper == 0) & (
            np.bincount(entries.row[is_flow], minlength=entries.shape[0]) > 0
        )
        plain &= np.bincount(entries.row[is_choice], minlength=len(plain)) == 1
        plain[entries.row[~is_choice & ~is_flow]] = False
        found = np.flatnonzero(is_choice & plain[entries.row])
        found = found[np.argsort(entries.row[found])]
        return entries.row[found], entries.col[found]

    @cached_property
    def is_link_choice(self) -> Flags:  # column
        return np.bincount(self.choice_rows[1], minlength=len(self.facility)) > 0

    @cached_property
    def named_ends(self) -> tuple[Ints, Ints]:
        """The tail and the head of each named link."""
        return ends_of(self.blocks, self.named_links)[1:]

    @cached_property
    def link_choices(self) -> Any:  # column, named link: sparse
        """For each of those variables, the links that need it."""
        rows, choices = self.choice_rows
        shape = len(self.facility), len(rows)
        own = sparse.csr_array((np.ones(len(rows)), (choices, np.arange(len(rows)))), shape=shape)
        return sparse.csc_array(own @ self.base.matrix[rows].maximum(0) @ self.named_totals)

    @cached_property
    def choice_of_link(self) -> Ints:  # named link
        """One of the link choices that it needs, or -1."""
        pairs, found = self.link_choices.tocoo(), np.full(len(self.named_links), -1)
        found[pairs.col] = pairs.row
        return found

    @cached_property
    def unit_costs(self) -> Floats:  # column
        """The objective. Where that is one variable, the mean of the sums that it bounds."""
        base, costly = self.base, np.flatnonzero(self.base.cost)
        if len(costly) != 1 or not (column := base.matrix[:, costly]).nnz:
            return base.cost
        weights = -base.cost[costly] / column.data / column.nnz
        return np.asarray(base.matrix[column.indices].T @ weights)

    @cached_property
    def presolved(self) -> Program:
        """The programme with its fixed continuous columns moved to the rows' limits."""
        base = self.base
        fixed = (base.lower == base.upper) & ~base.integer
        used = base.matrix @ np.where(fixed, base.lower, 0)
        matrix = sparse.csc_array(base.matrix @ sparse.diags_array(1.0 * ~fixed))
        matrix.eliminate_zeros()
        return replace(
            base, matrix=matrix, row_lower=base.row_lower - used, row_upper=base.row_upper - used
        )

    @cached_property
    def implied_upper(self) -> Floats:  # column
        upper = propagate_bounds(self.presolved)
        if len(self.named_links):  # a link carries no more than either of its ends
            (tails, heads), gain = self.named_ends, gains(self.blocks, self.named_links)
            most = self.named_totals @ np.minimum(upper[tails], upper[heads] / gain)
            named = self.named_totals.indices
            upper[named] = np.minimum(upper[named], most[named])
        return upper

    @cached_property
    def demands(self) -> tuple[Ints, Floats]:  # column
        """For each total, a covering row that it helps to meet, and the flow that meets it alone.

        A covering row has only a lower limit, and no term that can be negative. Where there is
        none, the row is -1 and the flow is infinite.
        """
        program, entries = self.presolved, self.presolved.matrix.tocoo()
        covering = (program.row_lower > 0) & np.isinf(program.row_upper)
        covering[entries.row[(entries.data < 0) | (program.lower[entries.col] < 0)]] = False
        kept = covering[entries.row] & self.is_total[entries.col]
        row, column = entries.row[kept], entries.col[kept]
        flow = program.row_lower[row] / entries.data[kept]
        order = np.argsort(-flow)  # the least is written last
        rows, flows = np.full(len(program.cost), -1), np.full(len(program.cost), np.inf)
        rows[column[order]], flows[column[order]] = row[order], flow[order]
        return rows, flows

    @cached_property
    def row_facility(self) -> Ints:  # row
        """The facility to which all of a row's columns belong, or -1."""
        return row_groups(self.presolved.matrix, self.facility)

    @cached_property
    def gate(self) -> Ints:  # column
        """The design variable without which each column is 0, or -1.

        It is found by probing (Savelsbergh, 1994): one variable of every facility is set to 0 at a
        time, and the facilities' own rows show what follows. Of several gates, the one that closes
        the fewest columns is the strongest.
        """
        program = self.presolved.only_rows(self.row_facility >= 0)
        design = np.flatnonzero(self.is_design & (program.upper <= 1) & (program.lower >= 0))
        turn, count = ranks(self.facility[design], design), self.facility.max(initial=0) + 2
        gate, closed = np.full(len(program.cost), -1), np.full(len(program.cost), np.inf)
        positive = (propagate_bounds(program) > 0) & (program.lower == 0) & ~program.integer
        for number in range(turn.max(initial=-1) + 1):
            probed, upper = design[turn == number], program.upper.copy()
            upper[probed[program.lower[probed] == 0]] = 0
            shut = np.flatnonzero(positive & (propagate_bounds(replace(program, upper=upper)) == 0))
            by_facility = np.full(count, -1)
            by_facility[self.facility[probed]] = probed
            size = np.bincount(self.facility[shut], minlength=count)[self.facility[shut]]
            shut, size = shut[size < closed[shut]], size[size < closed[shut]]
            gate[shut], closed[shut] = by_facility[self.facility[shut]], size
        return gate

    @cached_property
    def limits(self) -> dict[int, Floats]:
        """By a block's `first`, its `limit` as far as the rows prove it.

        The proof adds up each origin's balances, each over its limit. If a term that is left could
        be negative, the limit grows by the most that this can be.
        """
        program = self.presolved
        proven = {
            one.first: one.limit for one in self.blocks if one.proven and one.limit is not None
        }
        claims = [one for one in self.blocks if one.limit is not None and not one.proven]
        if not claims:
            return proven
        entries, rows = program.matrix.tocoo(), program.matrix.tocsr()
        order = np.flatnonzero((entries.data > 0) & np.isfinite(program.row_upper)[entries.row])
        order = order[np.argsort(-np.diff(rows.indptr)[entries.row[order]], kind="stable")]
        balance, weight = np.zeros(len(program.cost), np.intp), np.zeros(len(program.cost))
        balance[entries.col[order]] = entries.row[order]  # the shortest row is written last
        weight[entries.col[order]] = 1 / entries.data[order]
        for block in claims:
            assert block.limit is not None
            layer, origin = np.nonzero(block.tails >= 0)
            tails, shape = block.tails[layer, origin], (block.shape[1], rows.shape[0])
            weights = weight[tails] / block.limit[layer, origin]
            summing = sparse.csr_array((weights, (origin, balance[tails])), shape=shape)
            left = (summing @ rows).tocoo()
            most = summing @ np.nan_to_num(program.row_upper, posinf=0)
            size = (summing @ abs(rows)).tocsr()[left.row, left.col] if left.nnz else left.data
            term = np.abs(left.data) > 1e-12 * size
            least = np.where(left.data < 0, self.implied_upper[left.col], program.lower[left.col])
            most -= np.bincount(left.row[term], left.data[term] * least[term], len(most))
            most[origin[weights == 0]] = np.inf
            # Where the claim fails, each of the layers' own bounds still holds.
            apart = len(block.tails) * np.append(self.implied_upper, 0)[block.tails]
            proven[block.first] = np.where(most < 2, block.limit * np.minimum(most, 2), apart)
        return proven

    def design_in(self, values: Floats) -> Floats:
        """A solution's integer variables but for the counts. All others are NaN."""
        return np.where(self.base.integer & ~self.is_count, values.round(), np.nan)

    def with_columns(
        self, like: Ints, cost: Floats, entries: Any, *, totals: bool
    ) -> "NetworkProgram":
        """The programme with more columns, each of the facility and scenario of one that it has."""
        base, named = self.base.with_columns(cost, entries), self.named_totals.copy()
        named.resize((len(base.cost), named.shape[1]))
        return replace(
            self,
            base=base,
            is_total=np.append(self.is_total, np.full(len(like), totals)),
            is_count=np.append(self.is_count, np.zeros(len(like), bool)),
            facility=np.append(self.facility, np.append(self.facility, -1)[like]),
            scenario=np.append(self.scenario, np.append(self.scenario, -1)[like]),
            named_totals=named,
            like=np.append(self.like, like),
        )

    def with_values(self, values: Floats) -> "NetworkProgram":
        """The programme with its first columns held at these values, but where they are NaN."""
        base = self.base
        values = np.pad(values, (0, len(base.cost) - len(values)), constant_values=np.nan)
        lower, upper = np.fmax(base.lower, values), np.fmin(base.upper, values)
        return replace(self, base=replace(base, lower=lower, upper=upper))

    def with_bounded_ends(self) -> "NetworkProgram":
        """The programme in which an end of links with no bound has the sum of its other ends'.

        The rows alone cannot show that. It matters where a script has removed a capacity.
        """
        program = self
        for _ in range(_MOST_STAGES):
            most, upper = np.append(program.implied_upper, 0), np.append(program.base.upper, 0)
            for block in program.blocks:
                sent = block.routed / (1 if block.gain is None else np.maximum(block.gain, 1e-9))
                for own, far, table in (
                    (block.heads, block.tails, block.routed),
                    (block.tails, block.heads, sent.T),
                ):
                    if (endless := np.isinf(most[own])).any():
                        sums = np.nan_to_num(most[far], posinf=0) @ table
                        sums[np.isinf(most[far]) @ (table > 0)] = np.inf
                        upper[own[endless]] = sums[endless]
            if (upper[:-1] == program.base.upper).all():
                break
            program = replace(program, base=replace(program.base, upper=upper[:-1]))
        return program

    def usable(self, upper: Floats) -> Flags:
        """The columns that may be positive under these upper bounds."""
        return np.asarray((upper > 0) & np.append(upper > 0, True)[self.gate])

    def count_links(self, usable: Flags) -> int:
        usable, count = np.append(usable, False), 0
        for block in self.blocks:
            tails, heads = usable[block.tails], usable[block.heads]
            routed = block.routed if heads.any(0).all() else block.routed[:, heads.any(0)]
            count += int(tails.sum(axis=0) @ np.count_nonzero(routed, axis=1))
        return count

    def links(self, usable: Flags) -> Ints:
        """Every link between usable totals, in ascending order."""
        usable, found = np.append(usable, False), [np.zeros(0, np.intp)]
        for block in self.blocks:
            for layer, ends in enumerate(zip(block.tails, block.heads, strict=True)):
                origins, destinations = (np.flatnonzero(usable[end]) for end in ends)
                origin, destination = np.nonzero(block.routed[np.ix_(origins, destinations)])
                _, height, width = block.shape
                start = block.first + (layer * height + origins) * width
                found.append(start[origin] + destinations[destination])
        return np.concatenate(found)

    def existing(self, links: Ints) -> Ints:
        """Those of the links, in ascending order, that this programme has."""
        kept = np.zeros(len(links), bool)
        for block, part, _, origin, destination in locate(self.blocks, links):
            kept[part] = block.routed[origin, destination]
        return links[kept]

    def incidence(self, links: Ints) -> tuple[Any, Ints, Ints]:
        """Each link's part in each total, as a sparse column; and its tail and its head."""
        width = 2 + max((len(block.weighted) for block in self.blocks), default=0)
        columns, weights = np.zeros((len(links), width), np.int32), np.zeros((len(links), width))
        weights[:, :2] = 1
        for block, part, layer, origin, destination in locate(self.blocks, links):
            columns[part, 0] = block.tails[layer, origin]
            columns[part, 1] = block.heads[layer, destination]
            weights[part, 1] = 1 if block.gain is None else block.gain[origin, destination]
            for number, (totals, table) in enumerate(block.weighted, 2):
                columns[part, number] = totals[layer]
                weights[part, number] = table[origin, destination]
        starts, shape = np.arange(len(links) + 1) * width, (len(self.base.cost), len(links))
        matrix = sparse.csc_array((weights.ravel(), columns.ravel(), starts), shape=shape)
        tails, heads = columns[:, 0].astype(np.intp), columns[:, 1].astype(np.intp)
        return self.with_named_totals(matrix, links), tails, heads

    def with_named_totals(self, incidence: Any, links: Ints) -> Any:
        if not len(self.named_links):
            return incidence
        found = find_sorted(links, self.named_links)
        named = np.flatnonzero(found >= 0)
        shape = len(self.named_links), len(links)
        chosen = sparse.csc_array((np.ones(len(named)), (found[named], named)), shape=shape)
        totals = self.named_totals @ chosen
        totals.resize(incidence.shape)
        return incidence + totals


def locate(blocks: Sequence[Block], links: Ints) -> Iterator[tuple[Block, slice, Ints, Ints, Ints]]:
    """For links in ascending order: each block, its part of them, and their positions in it."""
    for block in blocks:
        start, end = np.searchsorted(links, (block.first, block.first + math.prod(block.shape)))
        if end > start:
            layer, origin, destination = np.unravel_index(
                links[start:end] - block.first, block.shape
            )
            yield block, slice(start, end), layer, origin, destination


def gains(blocks: Sequence[Block], links: Ints) -> Floats:
    """For links in ascending order, the share of what is sent that arrives."""
    gain = np.ones(len(links))
    for block, part, _, origin, destination in locate(blocks, links):
        gain[part] = 1 if block.gain is None else block.gain[origin, destination]
    return gain


def next_link(blocks: Sequence[Block]) -> int:
    """The number at which a further block may start."""
    return max((block.first + math.prod(block.shape) for block in blocks), default=0)


def flow_balances(blocks: Sequence[Block], width: int) -> Any:  # row, column: sparse
    """For each layer of each block, what leaves its origins less what reaches its destinations.

    That is 0, or where the block has a `gain`, its loss.
    """
    layers = [ends for block in blocks for ends in zip(block.tails, block.heads, strict=True)]
    columns = [ends[ends >= 0] for layer in layers for ends in layer]
    side = np.repeat(np.arange(len(columns)), list(map(len, columns)))
    entries = 1.0 - 2 * (side % 2), (side // 2, np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(layers), width))


def ends_of(blocks: Sequence[Block], links: Ints) -> tuple[Flags, Ints, Ints]:
    """Which of the links are in these blocks, and the columns of their tails and their heads."""
    tails, heads = np.full((2, len(links)), -1)
    for block, part, layer, origin, destination in locate(blocks, links):
        tails[part], heads[part] = block.tails[layer, origin], block.heads[layer, destination]
    return tails >= 0, tails[tails >= 0], heads[tails >= 0]
