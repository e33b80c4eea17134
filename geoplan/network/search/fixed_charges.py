"""Links that carry nothing until a binary variable is 1, such as a connection or a contract.

Such a *link choice* is found by its rows, `flows <= bound * choice`. There may be as many choices
as links, which is too many for the decomposition. So it works on a relaxation without them, and
HiGHS makes these choices for each design that it proposes.

In the relaxation a choice is replaced by `flows / bound`, the least that its rows allow (Balinski,
1961). A fixed charge then becomes a cost for each unit. That is as strong as the bound is tight, so
the bounds are first made as tight as the other rows prove.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from geoplan.network.presolve import never_pays
from geoplan.network.program import NetworkProgram, locate
from geoplan.network.search import parameters
from geoplan.network.search.transshipment import Tails
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class _ChoiceRows:
    """The rows of the link choices. Each *entry* is one link's total in one of them."""

    numbers: Ints  # row
    choice: Ints  # row
    bound: Floats  # row
    row: Ints  # entry, in the order of the links
    total: Ints  # entry
    weight: Floats  # entry
    link: Ints  # entry
    tail: Ints  # entry

    @classmethod
    def of(cls, program: NetworkProgram) -> Self:
        (numbers, choices), named = program.choice_rows, program.named_totals.tocoo()
        position = np.full(len(program.facility), -1)
        position[named.row] = named.col
        entries, bound = program.base.matrix[numbers].tocoo(), np.zeros(len(numbers))
        bound[entries.row[entries.data < 0]] = -entries.data[entries.data < 0]
        flows = np.flatnonzero(entries.data > 0)
        flows = flows[np.argsort(position[entries.col[flows]], kind="stable")]
        own, tails = position[entries.col[flows]], program.named_ends[0]
        at = entries.row[flows], entries.col[flows], entries.data[flows]
        return cls(numbers, choices, bound, *at, program.named_links[own], tails[own])

    def tightest(self, most: Floats) -> Floats:  # row
        """The bounds, given the most that each entry's link carries."""
        return np.minimum(self.bound, np.bincount(self.row, self.weight * most, len(self.bound)))


def with_tight_tails(program: NetworkProgram, tails: Tails) -> NetworkProgram:
    """The same solutions. A tail that receives nothing has no more than its own to send."""
    rows, upper = _ChoiceRows.of(program), program.base.upper.copy()
    alone = rows.tail[tails.arrivals[rows.tail] < 0]
    if (tails.own[alone] >= program.implied_upper[alone]).all():
        return program
    upper[alone] = tails.own[alone]
    return replace(program, base=replace(program.base, upper=upper))


def strengthened(program: NetworkProgram, tails: Tails) -> NetworkProgram:
    """The same solutions, in the same columns, with a stronger linear relaxation."""
    rows, base = _ChoiceRows.of(program), program.base
    most, amount = program.implied_upper[rows.total], _all_or_nothing(program, rows)
    bound, row_lower = np.where(amount > 0, amount, rows.tightest(most)), base.row_lower.copy()
    row_lower[rows.numbers[amount > 0]] = 0
    change = sparse.csc_array((rows.bound - bound, (rows.numbers, rows.choice)), base.matrix.shape)
    base = replace(base, matrix=sparse.csc_array(base.matrix + change), row_lower=row_lower)
    base.matrix.eliminate_zeros()

    # What a tail passes on must first arrive there, so only its own part needs the choice.
    own, arrivals = rows.tightest(np.minimum(most, tails.own[rows.tail])), tails.arrivals[rows.tail]
    passing, every = arrivals >= 0, np.arange(len(bound))
    values = np.concatenate([rows.weight, -rows.weight[passing], -own])
    at = (
        np.concatenate([rows.row, rows.row[passing], every]),
        np.concatenate([rows.total, arrivals[passing], rows.choice]),
    )
    useful = np.intersect1d(rows.row[passing], every[own < 0.9 * bound])
    cuts = sparse.csr_array((values, at), (len(bound), len(base.cost)))[useful]
    limits = np.full(len(useful), -np.inf), np.zeros(len(useful))
    return replace(program, base=base.with_rows(cuts, *limits))


def _all_or_nothing(program: NetworkProgram, rows: _ChoiceRows) -> Floats:  # row
    """The flow that each row has whenever its choice is 1, or 0 if that is not known.

    In single sourcing, some links must carry a fixed amount in all, and at most one of their
    choices may be 1. The link that is chosen then carries all of it.
    """
    base, matrix = program.presolved, program.presolved.matrix.tocsr()
    count, lengths, ones = matrix.shape[0], np.diff(matrix.indptr), sparse.csr_array(matrix == 1)

    def row_of(members: Ints, suits: Flags) -> Ints:  # column
        """A suitable row that is a plain sum of some of these columns, or -1."""
        among = np.bincount(members, minlength=matrix.shape[1]) > 0
        chosen, found = (
            np.flatnonzero(suits & (ones @ (1.0 * among) == lengths)),
            np.full(len(among), -1),
        )
        entries = matrix[chosen].tocoo()
        found[entries.col] = chosen[entries.row]
        return found

    sources = row_of(rows.tail, (base.row_lower == base.row_upper) & (base.row_lower > 0))
    source, choice = sources[rows.tail], rows.choice[rows.row]
    group = row_of(rows.choice, base.row_upper == 1)[choice]
    fits = (source >= 0) & (group >= 0) & (np.bincount(rows.row)[rows.row] == 1)

    # Each link from those tails must be such a link, with a choice of its own in that one group.
    leaving = np.zeros(len(sources) + 1)
    for block in program.blocks:
        leaving[block.tails] = (block.heads >= 0) @ block.routed.T.astype(np.float32)
    tails = np.flatnonzero(sources >= 0)
    links = np.bincount(sources[tails], leaving[tails], count)
    complete = np.bincount(sources[tails], minlength=count) == lengths
    for members, number in ((rows.link, links), (choice, links), (group, 1)):
        pairs = np.unique(np.stack([source[fits], members[fits]]), axis=1)
        complete &= np.bincount(pairs[0], minlength=count) == number
    fits &= (complete & (np.bincount(source[fits], minlength=count) == links))[source]
    amount, found = (rows.weight * base.row_lower[source])[fits], np.zeros(len(rows.bound))
    found[rows.row[fits]] = np.where(amount <= rows.bound[rows.row[fits]], amount, 0)
    return found


def without_surplus(program: NetworkProgram) -> NetworkProgram:
    """A relaxation in which a head that gains nothing beyond its demand gets no more than that.

    A link is then full at the demand, and pays for its whole choice. What a tail has left over, as
    at a minimum load, leaves by a further column for nothing.
    """
    base, (covering, demands), upper = program.base, program.demands, program.base.upper.copy()
    entries = base.matrix.tocoo()
    entries.data[entries.row == covering[entries.col]] = 0
    entries.eliminate_zeros()
    idle, dumping = (
        np.append(never_pays(replace(base, matrix=entries)), True),
        [np.zeros(0, np.intp)],
    )
    for block, part, *_ in locate(program.blocks, program.named_links):
        heads, sums = block.heads[block.heads >= 0], (totals for totals, _ in block.weighted)
        heads = heads[idle[heads] & (demands[heads] < program.implied_upper[heads])]
        signs = (
            all((table[block.routed] >= 0).all() for _, table in block.weighted)
            if len(heads)
            else False
        )
        if signs and idle[np.concatenate([program.named_totals[:, part].indices, *sums])].all():
            upper[heads] = demands[heads]
            dumping.append(block.tails[block.tails >= 0])
    if not len(like := np.concatenate(dumping)):
        return program
    capped = replace(program, base=replace(base, upper=upper))
    return capped.with_columns(like, base.cost[like], base.matrix[:, like], totals=False)


def without_free_choices(program: NetworkProgram) -> NetworkProgram:
    """Where some link choices have a cost, a relaxation without those that have none.

    Those, such as contracts, change the cost little, and are quick to make once the rest is known.
    """
    free = program.is_link_choice & (program.unit_costs == 0)
    if not (free.any() and (program.is_link_choice & ~free).any()):
        return program
    base = program.base.only_rows(~(program.base.matrix.astype(bool) @ free))
    upper = np.where(free, base.lower, base.upper)
    return _with_used_names(
        replace(program, base=replace(base, upper=upper, integer=base.integer & ~free))
    )


def _with_used_names(program: NetworkProgram) -> NetworkProgram:
    """The programme without the named links that no row names any more."""
    base = program.base
    in_use = (abs(base.matrix).sum(axis=0) > 0) | (base.cost != 0)
    totals = sparse.csc_array(sparse.diags_array(1.0 * in_use) @ program.named_totals)
    totals.eliminate_zeros()
    named = np.diff(totals.indptr) > 0
    return replace(program, named_links=program.named_links[named], named_totals=totals[:, named])


def without_link_choices(program: NetworkProgram) -> NetworkProgram:
    """A relaxation with the programme's columns and links, and then some totals of its own."""
    rows, base = _ChoiceRows.of(program), program.base
    free = program.is_link_choice & (base.lower < base.upper)
    dropped = base.matrix.astype(bool) @ free
    sums, kept = _sums_of_choices(program, free, dropped)
    dropped[kept], dropped[rows.numbers] = False, True
    # Whatever still weighs less than nothing is taken at its greatest.
    constant, sums, row_upper = (
        np.minimum(sums, 0).sum(axis=1),
        np.maximum(sums, 0),
        base.row_upper.copy(),
    )
    row_upper[kept] -= constant[1:]
    rest = replace(
        base,
        cost=base.cost * ~free,
        upper=np.where(free, 0, base.upper),
        integer=base.integer & ~free,
        matrix=sparse.csc_array(base.matrix @ sparse.diags_array(1.0 * ~free)),
        row_upper=row_upper,
        offset=base.offset + constant[0],
    )
    weights = sums[:, rows.choice[rows.row]] * _shares(program, rows)
    relaxed = _with_sums(replace(program, base=rest), rows.link, weights, kept)
    base = relaxed.base.only_rows(~dropped)
    base.matrix.eliminate_zeros()
    gone = np.pad(free, (0, len(base.cost) - len(free)))  # as totals of no links, they take no work
    return _with_used_names(replace(relaxed, base=base, is_total=relaxed.is_total | gone))


def _sums_of_choices(program: NetworkProgram, free: Flags, rows: Flags) -> tuple[Floats, Ints]:
    """The choices' weights in the objective, and then in a few of these rows, such as budgets.

    Also gives those rows. Where one choice is at most another, as in the next phase, a negative
    weight moves to that other. That can only lower the sum.
    """
    base, matrix = program.base, program.base.matrix.tocsr()
    lengths, pattern = np.diff(matrix.indptr), matrix.astype(bool)
    named = pattern @ (program.named_totals.sum(axis=1) > 0)
    mixed = pattern @ ~free | (lengths > 2) & (matrix @ (1.0 * free) != lengths)
    kept = np.flatnonzero(rows & np.isinf(base.row_lower) & mixed & ~named)
    kept = np.sort(kept[np.argsort(-lengths[kept], kind="stable")[: parameters.CHARGED_ROWS]])
    sums = np.vstack([base.cost, matrix[kept].toarray()]) * free

    first = matrix.indptr[np.flatnonzero((lengths == 2) & rows & ~mixed & (base.row_lower == 0))]
    first = first[matrix.data[first] == -matrix.data[first + 1]]
    second = (matrix.data[first] > 0).astype(np.intp)
    lesser, once = np.unique(matrix.indices[first + second], return_index=True)
    greater = matrix.indices[first + 1 - second][once]
    for _ in range(len(lesser) and parameters.LONGEST_CHAIN):
        if not (owed := np.minimum(sums[:, lesser], 0)).any():
            break
        sums[:, lesser] -= owed
        np.add.at(sums.T, greater, owed.T)
    return sums, kept


def _shares(program: NetworkProgram, rows: _ChoiceRows) -> Floats:  # entry
    """What a unit on each link takes of its choice.

    A choice has a row for each period, and is at least any mean of what they ask for. This mean
    is by the periods' weights in the objective.
    """
    bound, worth = rows.tightest(program.implied_upper[rows.total]), np.zeros(len(rows.link))
    for block, part, layer, _, _ in locate(program.blocks, rows.link):
        worth[part] = np.abs(program.unit_costs[block.weighted[0][0][layer]])
    by_row = np.bincount(rows.row, worth, len(bound)) * (bound > 0) + 1e-300
    share = by_row / np.bincount(rows.choice, by_row)[rows.choice]
    per_unit = np.divide(share, bound, out=0 * share, where=bound > 0)
    return np.asarray(per_unit[rows.row] * rows.weight)


def _with_sums(program: NetworkProgram, links: Ints, weights: Floats, rows: Ints) -> NetworkProgram:
    """For each block, a total of its links with each line of `weights`.

    The first line's totals count in the objective, and those of the others in these rows.
    """
    blocks, like, sums = {block.first: block for block in program.blocks}, list[int](), list[int]()
    for block, part, layer, origin, destination in locate(program.blocks, links):
        totals = list(block.weighted)
        for number in np.flatnonzero(weights[:, part].any(axis=1)).tolist():
            table = np.zeros(block.shape)
            np.add.at(table, (layer, origin, destination), weights[number, part])
            columns = len(program.facility) + len(like) + np.arange(len(table))
            totals.append((columns, table.min(axis=0)))
            like += block.weighted[0][0].tolist()
            sums += [number] * len(table)
        blocks[block.first] = replace(block, weighted=tuple(totals))
    line = np.array(sums, np.intp)
    at, shape = (
        (rows[line[line > 0] - 1], np.flatnonzero(line)),
        (len(program.base.row_lower), len(line)),
    )
    entries = sparse.csc_array((np.ones(len(at[0])), at), shape)
    relaxed = program.with_columns(np.array(like, np.intp), 1.0 * (line == 0), entries, totals=True)
    return replace(relaxed, blocks=tuple(blocks.values()))
