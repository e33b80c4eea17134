"""Splits a programme by facility, as in Dantzig and Wolfe (1960).

A row whose columns all belong to one facility is *internal*. Every other row is *linking*, and gets
a multiplier. A facility's *configurations* are the values of its design variables that its internal
rows allow. Once one is chosen, what is left falls into independent *subproblems*, usually one for
each year. Configurations that differ only in other years share a subproblem.

Optimising over the convex hull of each facility's configurations (Balas, 1979) is what makes the
bound strong: two plants on a site must share its supply, its intake and its links. Nothing here
depends on what a row means, so a new rule is part of the bound as soon as it is in the matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.core.program import Program
from geoplan.network.indexing import group_starts, ragged, ranks, row_groups
from geoplan.network.presolve import dominating_bounds, never_pays, propagate_bounds
from geoplan.network.program import Block, NetworkProgram
from geoplan.network.search import parameters
from geoplan.network.search.configurations import enumerate_configurations
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Bundle:
    """A block of links, as seen from the facilities that own them."""

    block: Block
    at_heads: bool
    """Whether the owners are the block's destinations."""
    own: Ints  # layer, owner: the column of its total, or -1
    far: Ints  # layer, node at the other end
    limit: Floats  # layer, far node: the most that one link carries
    weighted: tuple[tuple[Ints, Floats], ...]  # layer; and owner, far node
    """The first table is infinite where there is no link."""

    @property
    def gain(self) -> Floats | None:  # owner, far node
        """A link's part in its far total. `limit` is on that part. Such links are their tails'."""
        return self.block.gain

    @property
    def rank(self) -> tuple[bool, int]:
        """The bundles of the highest rank set the unit in which all rows are measured."""
        return self.at_heads, self.block.routed.size

    def links(self, layer: Ints, owner: Ints, far: Ints) -> Ints:
        origin, destination = (far, owner) if self.at_heads else (owner, far)
        _, height, width = self.block.shape
        return np.asarray(self.block.first + (layer * height + origin) * width + destination)


@dataclass(frozen=True)
class Subproblems:
    """Small programmes side by side. Each row is an equation, or has only an upper limit."""

    row_start: Ints  # subproblem
    limit: Floats  # row
    slack_box: Floats  # row: more than its slack can be; 0 for an equation
    matrix: Any
    source: Ints  # column: that of the whole programme
    upper: Floats  # column
    box: Floats  # column: `upper`, or a large number where that is infinite
    size: Floats  # column: about how large it gets
    infeasible: Flags  # subproblem
    design: Any  # subproblem, column of the whole: sparse
    slot_start: Ints  # subproblem
    slot_column: Ints  # slot: a column, once for each bundle that it is a total of
    slot_bundle: Ints  # slot: the number of bundles for a column that is no total
    slot_layer: Ints
    slot_owner: Ints
    slot_width: Ints  # slot: the number of layers, from the first of an owner's on
    slot_first: Ints  # slot: the first of those layers' slots

    def __len__(self) -> int:
        return len(self.infeasible)


@dataclass(frozen=True)
class Decomposition:
    """Its programme has the columns of the whole, and then some of its own. Rows are scaled."""

    whole: NetworkProgram
    linking: Program
    """The linking rows. Its bounds are as tight as is known."""
    linking_rows: Ints
    """Their numbers in the whole programme. Those past its last row join two facilities."""
    value: Floats  # column: the size of a unit's effect on the scaled rows
    shared: Ints
    """The variables of no facility."""
    facility: Ints  # column
    scenario: Ints  # column
    outflow: Ints  # column: for a total of links that another facility owns, its own twin; or -1
    bundles: list[Bundle]
    owner: Ints  # configuration: its facility, ascending
    design: Any  # configuration, column: sparse
    enumerated: Flags  # column
    parts: Any  # configuration, subproblem: sparse
    subproblems: Subproblems

    @cached_property
    def facilities(self) -> int:
        return int(self.facility.max(initial=-1)) + 1

    @cached_property
    def is_null(self) -> Flags:  # configuration
        """Whether it has nothing in it, as that of a shut site."""
        slots = self.parts @ np.diff(self.subproblems.slot_start)
        return np.asarray(self.design.sum(axis=1) + slots == 0)

    def may_shut(self, allowed: Flags) -> Flags:  # facility
        return np.bincount(self.owner[allowed & self.is_null], minlength=self.facilities) > 0

    def least(self, values: Floats) -> Floats:  # facility
        """Of each facility's configurations."""
        least = np.full(self.facilities, np.inf)
        np.minimum.at(least, self.owner, values)
        return least

    @cached_property
    def kinds(self) -> Any:  # kind, column: sparse
        """The sets of design variables that the programme counts, such as one size's plants."""
        return self._counts[0]

    @property
    def most_of_kind(self) -> Floats:  # kind
        return self._counts[1]

    @cached_property
    def _counts(self) -> tuple[Any, Floats]:
        whole, (rows, counts) = self.whole, self.whole.count_rows
        summed = sparse.diags_array(-1.0 * self.enumerated[: len(whole.facility)])
        kinds = sparse.csr_array(whole.base.matrix[rows] @ summed)
        kinds.eliminate_zeros()
        kinds.resize((len(rows), len(self.facility)))
        used = np.diff(kinds.indptr) > 0
        return kinds[used], whole.implied_upper[counts[used]] + 1e-6

    @cached_property
    def kinds_in(self) -> Any:  # kind, configuration: sparse
        return sparse.csc_array(self.kinds @ self.design.T)

    @cached_property
    def cost(self) -> Floats:  # column
        """The objective, or the mean of the sums that it bounds."""
        return np.asarray(self.linking.cost - self.linking.matrix.T @ self.first_duals)

    @cached_property
    def worst_case(self) -> tuple[Ints, Floats]:
        """Where the objective is the greatest of a sum for each scenario, as under regret: their
        linking rows, and the multiplier that would give each all the weight."""
        linking, costly = self.linking, np.flatnonzero(self.linking.cost)
        if len(costly) == 1 and costly[0] in self.shared and linking.cost[costly[0]] > 0:
            column, count = linking.matrix[:, costly].sorted_indices(), self.scenario.max() + 1
            if (
                column.nnz == count
                and (column.data < 0).all()
                and np.isinf(linking.row_lower[column.indices]).all()
            ):
                return column.indices, linking.cost[costly] / column.data
        return np.zeros(0, np.intp), np.zeros(0)

    @cached_property
    def first_duals(self) -> Floats:
        (rows, whole), duals = self.worst_case, np.zeros(len(self.linking_rows))
        duals[rows] = whole / max(len(rows), 1)
        return duals

    @cached_property
    def subproblem_scenario(self) -> Ints:
        small, scenario = self.subproblems, np.full(len(self.subproblems), -1)
        slot, whose = ragged(small.slot_start, np.arange(len(small)))
        scenario[whose] = self.scenario[small.source[small.slot_column[slot]]]
        return scenario

    @cached_property
    def price_unit(self) -> float:
        """About how much a multiplier varies: what a short link costs beyond the shortest."""
        largest, costs = max((bundle.rank for bundle in self.bundles), default=None), []
        for bundle in (one for one in self.bundles if one.rank == largest):
            if (sample := self._extra_costs(bundle)).size:
                costs.append(np.quantile(sample, 0.1))
        if not costs:
            return parameters.FREE_LINK_UNIT * self._cost_of_a_unit
        return max(float(np.mean(costs)), parameters.LEAST_UNIT * self._cost_of_a_unit)

    def _extra_costs(self, bundle: Bundle) -> Floats:
        """For a sample of links, what each costs beyond the cheapest, by its first costly sum."""
        for totals, table in bundle.weighted:
            if cost := self.cost[totals[0]]:
                sample = table[:: len(table) // 20 + 1]
                sample = np.abs(cost * sample[np.isfinite(sample)])
                sample -= sample.min(initial=np.inf)
                if sample.any():
                    return np.asarray(sample[sample > 0])
        return np.zeros(0)

    @property
    def _cost_of_a_unit(self) -> float:
        """About what a unit of flow costs in all, with its share of a facility."""
        small, (rows, counts) = self.subproblems, self.whole.count_rows
        by_counts = self.whole.base.cost[counts] @ abs(self.whole.base.matrix[rows])
        cost = np.abs(self.cost) + np.pad(np.abs(by_counts), (0, len(self.cost) - len(by_counts)))
        source, integer = small.source[small.slot_column], self.linking.integer
        sizes = (small.size[small.slot_column] * self.value[source])[
            small.slot_bundle < len(self.bundles)
        ]
        of_design, of_flows = (self.design @ cost)[~self.is_null], (cost / self.value)[~integer]
        found = [np.median(of_flows[of_flows > 0])] if of_flows.any() else []
        if of_design.any() and sizes.any():
            found.append(np.median(of_design[of_design > 0]) / np.median(sizes))
        return float(max(found, default=1.0))

    @cached_property
    def nearest(self) -> dict[int, Ints]:  # owner, some far nodes
        """By their number, the bundles whose links all cost the same; and each owner's nearest.

        Prices alone would send every facility to the same few nodes, so masters keep these too.
        """
        found = {}
        for number, bundle in enumerate(self.bundles):
            table, count = (
                bundle.weighted[0][1],
                parameters.NEAREST + 2 * self.links_to_fill[number],
            )
            # The links of the path inequality get their cost from its multipliers.
            is_free = not (bundle.block.proven or self._extra_costs(bundle).size)
            if is_free and table.shape[1] > count:
                jitter = np.random.default_rng(number).random(table.shape) * 1e-9
                far = np.argpartition(table + jitter, count, axis=1)[:, :count]
                found[number] = np.where(np.isfinite(np.take_along_axis(table, far, 1)), far, -1)
        return found

    @cached_property
    def links_to_fill(self) -> Ints:  # bundle
        """About how many links a facility uses when it is full, if it can be filled."""
        small, counts = self.subproblems, np.zeros(len(self.bundles), np.intp)
        for number, slots in self.by_bundle(np.arange(len(small.slot_column))):
            limit = self.bundles[number].limit
            sizes = small.size[small.slot_column[slots]] * small.slot_width[slots]
            if (limit > 0).any():
                links = np.median(sizes) / limit[limit > 0].mean()
                counts[number] = links if links < limit.shape[1] / 4 else limit.shape[1] / 30
        return counts

    def link_costs(self, bundle: int) -> Floats:  # owner, far node
        """What tells near links from far ones: their cost, in the unit of their first sum."""
        (first, table), *others = self.bundles[bundle].weighted
        for totals, weights in others if self.cost[first[0]] > 0 else ():
            if self.cost[totals[0]] > 0:
                table = table + self.cost[totals[0]] / self.cost[first[0]] * weights
        return table

    def by_bundle(self, slots: Ints) -> Iterator[tuple[int, Ints]]:
        """Each bundle that some of these slots belong to, and the positions of those."""
        numbers = self.subproblems.slot_bundle[slots].astype(np.min_scalar_type(len(self.bundles)))
        order = np.argsort(numbers, kind="stable")
        edges = np.searchsorted(numbers[order], np.arange(len(self.bundles) + 1))
        for number in np.flatnonzero(np.diff(edges)).tolist():
            yield number, order[edges[number] : edges[number + 1]]

    def suppliers(self, slot: Ints, node: Ints) -> Ints:
        """The facility at the far end of each link, or -1. Nodes count from 1, and 0 is none."""
        starts, facilities = self._far_facilities
        return np.asarray(facilities[starts[self.subproblems.slot_bundle[slot]] + node])

    @cached_property
    def _far_facilities(self) -> tuple[Ints, Ints]:
        facility = np.append(np.where(self.outflow >= 0, self.facility[self.outflow], -1), -1)
        found = [np.append(-1, facility[bundle.far].max(axis=0)) for bundle in self.bundles]
        return np.cumsum([0, *map(len, found)]), np.concatenate([*found, [-1]])


def decompose(whole: NetworkProgram) -> Decomposition:
    program, source, facility, is_total, outflow, bundles = _assign_links(whole)
    scenario = whole.scenario[source]
    facility[~program.integer & (program.lower != 0)] = -1
    scale, value = _equilibrate(program, bundles)
    program = replace(
        program,
        matrix=sparse.csc_array(sparse.diags_array(scale) @ program.matrix),
        row_lower=program.row_lower * scale,
        row_upper=program.row_upper * scale,
    )
    binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    facility[program.integer & ~binary] = -1
    row_facility = row_groups(program.matrix, facility)
    program = replace(program, upper=np.where(is_total, program.upper, dominating_bounds(program)))
    internal, linking = program.only_rows(row_facility >= 0), program.only_rows(row_facility < 0)
    for most in parameters.MOST_CONFIGURATIONS:
        owner, design, enumerated = enumerate_configurations(internal, facility, binary, most)
        operating = (facility >= 0) & ~enumerated
        part, part_designs, parts = _independent_parts(
            internal, operating, bundles, owner, design, facility
        )
        if len(part_designs[0]) <= parameters.MOST_SUBPROBLEMS:
            break
    return Decomposition(
        whole=whole,
        linking=linking,
        linking_rows=np.flatnonzero(row_facility < 0),
        value=value,
        shared=np.flatnonzero((facility < 0) & ~is_total),
        facility=facility,
        scenario=scenario,
        outflow=outflow,
        bundles=bundles,
        owner=owner,
        design=design,
        enumerated=enumerated,
        parts=parts,
        subproblems=_subproblems(
            internal, part, *part_designs, bundles, never_pays(linking) & ~is_total
        ),
    )


def _assign_links(whole: NetworkProgram) -> tuple[Program, Ints, Ints, Flags, Ints, list[Bundle]]:
    """Give each link to the facility at its head. With none, or with a loss, it is its tail's.

    Two kinds of column are added. Where the far end is a facility too, it gets a variable for its
    outflow, which a linking row equates with the links' total. Where the far end has a demand,
    each link is split into a part up to that demand and a surplus, which does not count towards
    it. That forbids no solution, since one link at the demand meets it alone.
    """
    program, upper, count = whole.presolved, whole.implied_upper, len(whole.facility)
    (demand_rows, demands), facility = whole.demands, np.append(whole.facility, -1)
    bundles, tables = list[Bundle](), dict[int, Floats]()
    relayed, split = np.zeros(count, bool), np.zeros(count, bool)
    for block in whole.blocks:
        at_heads = bool((facility[block.heads] >= 0).any()) and block.gain is None
        own, far = (block.heads, block.tails) if at_heads else (block.tails, block.heads)
        for number, (_, table) in enumerate(block.weighted):
            if id(table) not in tables:
                kept = np.where(block.routed, table, 0) if number else table
                tables[id(table)] = np.ascontiguousarray(kept.T if at_heads else kept)
        weighted = tuple((totals, tables[id(table)]) for totals, table in block.weighted)
        limit = np.append(upper, 0)[far] if block.limit is None else whole.limits[block.first]
        bundles.append(Bundle(block, at_heads, own, far, np.where(far >= 0, limit, 0), weighted))
        ends = far[far >= 0]
        relayed[ends] = facility[ends] >= 0
        split[ends] = (demands[ends] < upper[ends]) & ~relayed[ends] & (block.limit is None)

    twins = np.flatnonzero(relayed | split)
    twin = np.full(count + 1, -1)
    twin[twins] = count + np.arange(len(twins))
    for number, bundle in enumerate(list(bundles)):
        if (capped := np.append(split, False)[bundle.far]).any():
            demand = np.where(capped, demands[bundle.far], 0)
            bundles[number] = replace(bundle, limit=np.where(capped, demand, bundle.limit))
            surplus = np.where(capped, bundle.limit - demand, 0)
            bundles.append(
                replace(bundle, far=np.where(capped, twin[bundle.far], -1), limit=surplus)
            )

    copies = program.matrix[:, twins].tocoo()
    copies.data[split[twins][copies.col] & (copies.row == demand_rows[twins][copies.col])] = 0
    ends, joins = np.flatnonzero(relayed), int(relayed.sum())
    at = np.tile(np.arange(joins), 2), np.append(ends, twin[ends])
    joining = sparse.coo_array((np.repeat([-1.0, 1.0], joins), at), (joins, count + len(twins)))
    matrix = sparse.hstack([program.matrix @ sparse.diags_array(1.0 * ~relayed), copies])
    matrix = sparse.vstack([matrix, joining], format="csc")
    matrix.eliminate_zeros()
    program = Program(
        np.append(program.cost * ~relayed, program.cost[twins]),
        np.append(program.lower, np.zeros(len(twins))),
        np.append(upper, upper[twins]),
        np.append(program.integer, np.zeros(len(twins), bool)),
        matrix,
        np.append(program.row_lower, np.zeros(joins)),
        np.append(program.row_upper, np.zeros(joins)),
        program.offset,
    )
    facility = np.append(np.where(relayed, -1, whole.facility), whole.facility[twins])
    outflow = np.append(np.where(relayed, twin[:-1], -1), np.full(len(twins), -1))
    return (
        program,
        np.append(np.arange(count), twins),
        facility,
        np.append(whole.is_total, split[twins]),
        outflow,
        bundles,
    )


def _equilibrate(program: Program, bundles: list[Bundle]) -> tuple[Floats, Floats]:
    """A scale for each row, so that every column has entries of about one size; and that size.

    It converts all rows to the unit of the largest bundles, such as tonnes. A first-order method
    needs that, and any scales would keep the bound true.
    """
    entries, count = program.matrix.tocoo(), len(program.cost)
    size, same = np.log(np.abs(entries.data)), np.arange(count)
    value, scale = np.full(count, np.nan), np.full(len(program.row_lower), np.nan)
    largest = max((bundle.rank for bundle in bundles), default=None)
    for bundle in bundles:
        ends = np.append(bundle.own[bundle.own >= 0], bundle.far[bundle.far >= 0])
        same[ends] = same[ends].min(initial=count)
        value[same[ends]] = 0 if bundle.rank == largest else value[same[ends]]
    column = same[entries.col]

    def filled(table: Floats, at: Ints, guesses: Floats, usable: Flags) -> Floats:
        usable = usable & ~np.isnan(guesses)
        counts = np.bincount(at[usable], minlength=len(table))
        means = np.bincount(at[usable], guesses[usable], len(table)) / np.maximum(counts, 1)
        return np.where(np.isnan(table) & (counts > 0), means, table)

    continuous = ~program.integer[entries.col]
    # Short rows go first, since a long one, such as a cap on emissions, may mix units.
    short = np.bincount(entries.row)[entries.row] <= parameters.SHORT_ROW
    for usable in (continuous & short, continuous):
        unknown = -1
        while unknown != (unknown := int(np.isnan(scale).sum() + np.isnan(value).sum())):
            scale = filled(scale, entries.row, value[column] - size, usable)
            value = filled(value, column, scale[entries.row] + size, usable)
    scale = filled(scale, entries.row, -size, np.ones(len(size), bool))
    return np.exp(np.nan_to_num(scale)), np.exp(np.nan_to_num(value[same]))


def _independent_parts(
    internal: Program,
    operating: Flags,
    bundles: list[Bundle],
    owner: Ints,
    design: Any,
    facility: Ints,
) -> tuple[Ints, tuple[Ints, Any], Any]:
    """Each column's part; each subproblem's part and design; each configuration's subproblems."""
    pattern = abs(internal.matrix)
    joins = [pattern @ sparse.diags_array(1.0 * operating)]
    for bundle in (bundle for bundle in bundles if len(bundle.own) > 1):
        layer, own = np.nonzero(bundle.own >= 0)
        at, shape = (own, bundle.own[layer, own]), (bundle.own.shape[1], len(operating))
        joins.append(sparse.coo_array((np.ones(len(own)), at), shape=shape))
    joining = sparse.vstack(joins, format="csr")
    joining.eliminate_zeros()
    graph = sparse.block_array([[None, joining.T], [joining, None]], format="csr")
    columns, part = np.flatnonzero(operating), np.full(len(operating), -1)
    labels = connected_components(graph, directed=False)[1]
    _, first, part[columns] = np.unique(labels[columns], return_index=True, return_inverse=True)
    member = sparse.csr_array(
        (np.ones(len(columns)), (part[columns], columns)), shape=(len(first), len(operating))
    )
    depends = ((member @ pattern.T) @ pattern).astype(bool)

    # Every part under every configuration of its facility, less the repeats.
    starts = group_starts(owner, facility.max(initial=-1) + 1)
    configuration, of_part = ragged(starts, facility[columns[first]])
    designs = sparse.csr_array(design[configuration].multiply(depends[of_part]))
    ones = np.unique(design.indices)
    word, bit = np.divmod(ranks(facility[ones], ones), 50)
    bits = sparse.csr_array((2.0**bit, (ones, word)), (len(operating), word.max(initial=0) + 1))
    keys = np.column_stack([of_part, (designs @ bits).toarray()])
    order = np.lexsort(keys.T[::-1])
    new = np.diff(keys[order], axis=0, prepend=-1).any(axis=1)
    at, shape = (configuration[order], new.cumsum() - 1), (len(owner), int(new.sum()))
    parts = sparse.csr_array((np.ones(len(order)), at), shape=shape)
    return part, (of_part[order[new]], designs[order[new]]), parts


def _subproblems(
    internal: Program, part: Ints, of_part: Ints, designs: Any, bundles: list[Bundle], spare: Flags
) -> Subproblems:
    """Each subproblem's copy of its part's rows and columns, less what its design rules out."""
    equation = internal.row_lower == internal.row_upper
    upper, lower = np.isfinite(internal.row_upper), np.isfinite(internal.row_lower) & ~equation
    matrix = sparse.vstack([internal.matrix[upper], -internal.matrix[lower]], format="csr")
    limit = np.append(internal.row_upper[upper], -internal.row_lower[lower])
    equation = np.append(equation[upper], np.zeros(lower.sum(), bool))

    columns = np.argsort(part, kind="stable")[np.count_nonzero(part < 0) :]
    row_part = row_groups(matrix[:, columns], part[columns])
    rows = np.argsort(row_part, kind="stable")[np.count_nonzero(row_part < 0) :]
    count = part.max(initial=-1) + 1
    row_starts, matrix = group_starts(row_part[rows], count), matrix[rows]
    row, row_of = ragged(row_starts, of_part)
    column, column_of = ragged(group_starts(part[columns], count), of_part)
    copies = matrix[:, columns].tocsc()[:, column]
    shift = group_starts(row_of, len(of_part))[:-1] - row_starts[of_part]
    indices = copies.indices + np.repeat(shift[column_of], np.diff(copies.indptr))
    copies = sparse.csc_array((copies.data, indices, copies.indptr), shape=(len(row), len(column)))
    given = np.asarray(matrix[row].multiply(designs[row_of]).sum(axis=1))
    limit, equation, source = limit[rows][row] - given, equation[rows][row], columns[column]

    zeros, least = np.zeros(len(source)), np.where(equation, limit, -np.inf)
    most = propagate_bounds(
        Program(zeros, zeros, internal.upper[source], zeros > 0, copies, least, limit)
    )
    # A variable that only makes room for others, such as a store's size, is needed only with them.
    live = most > 0
    needed = (
        np.bincount(
            copies.indices, (copies.data > 0) & np.repeat(live, np.diff(copies.indptr)), len(row)
        )
        > 0
    )
    live &= (
        ~spare[source]
        | (abs(copies).T @ (1.0 * (needed | equation | (limit < 0))) > 0)
        | (copies.maximum(0).sum(axis=0) > 0)
    )
    copies = copies[:, live]
    kept = np.bincount(copies.indices, minlength=len(row)) > 0
    broken = ~kept & (np.maximum(least, -limit) > 1e-7 * (1 + np.abs(given)))
    infeasible = np.bincount(row_of[broken], minlength=len(of_part)) > 0
    copies, limit, equation, row_of = copies[kept], limit[kept], equation[kept], row_of[kept]
    source, most, column_of = source[live], most[live], column_of[live]

    # A subproblem's size is the least of its positive limits. Far greater bounds are big Ms, which
    # would spoil the arithmetic. So are the rows that they leave redundant.
    scale = np.full(len(of_part), np.inf)
    np.minimum.at(scale, row_of[limit > 0], limit[limit > 0])
    entry = np.ones(len(source))
    entry[np.repeat(np.arange(len(source)), np.diff(copies.indptr))] = np.abs(copies.data)
    size = np.minimum(most, scale[column_of] / entry)
    size[np.isinf(size)] = 1
    box = np.minimum(most, parameters.ARTIFICIAL_BOX * size)
    kept = equation | (limit < 0.1 * parameters.ARTIFICIAL_BOX * scale[row_of])
    copies, limit, equation, row_of = copies[kept], limit[kept], equation[kept], row_of[kept]
    slack_box = np.where(equation, 0, np.abs(limit) + abs(copies) @ box)
    return Subproblems(
        group_starts(row_of, len(of_part)), limit, slack_box, copies, source, most, box, size,
        infeasible, designs, *_slots(source, column_of, len(of_part), len(part), bundles),
    )  # fmt: skip


def _slots(
    source: Ints, column_of: Ints, count: int, columns: int, bundles: list[Bundle]
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, Ints]:
    is_total, found = np.zeros(columns, bool), []
    for number, bundle in enumerate(bundles):
        layer, owner = np.nonzero(bundle.own >= 0)
        is_total[bundle.own[layer, owner]] = True
        found.append([bundle.own[layer, owner], np.full(len(layer), number), layer, owner])
    others = np.flatnonzero(~is_total)
    found.append([others, np.full(len(others), len(bundles)), 0 * others, others])
    table = np.hstack(found)
    table = table[:, np.argsort(table[0], kind="stable")]
    entry, column = ragged(group_starts(table[0], columns), source)
    _, bundle, layer, owner = table[:, entry]
    order = np.lexsort((layer, owner, bundle, column_of[column]))
    column, bundle, layer, owner = column[order], bundle[order], layer[order], owner[order]
    keys = np.stack([column_of[column], bundle, owner])
    run = np.diff(keys, prepend=-1).any(axis=0).cumsum() - 1
    owner = np.where(bundle < len(bundles), owner, 0)
    return (
        group_starts(keys[0], count),
        column,
        bundle,
        layer,
        owner,
        np.bincount(run)[run],
        np.searchsorted(run, run),
    )
