"""Column generation (Gilmore and Gomory, 1961) at one node of the tree.

The master proposes multipliers. Pricing proves a bound at them, and finds the next columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoplan.network.search import parameters
from geoplan.network.search.columns import Columns, next_columns
from geoplan.network.search.decomposition import Decomposition
from geoplan.network.search.master import Iterate, Master, key_shape
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.rows import Rows
from geoplan.network.search.selection import Selection, select, with_worst_case
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Node:
    """A part of the search space, with what is known of its relaxation."""

    allowed: Flags  # configuration
    rows: Rows
    columns: Columns
    iterate: Iterate
    bound: float
    bound_with: Floats  # configuration
    """A bound on the node's solutions that have this configuration."""
    values: Floats  # configuration: at the iterate's duals
    exact: Flags  # configuration: whether that is more than a bound
    subproblem_values: Floats
    """Kept only where the worst scenario counts."""
    latest_bound: float = -np.inf
    """That at the iterate's duals, which may be below an earlier one."""
    path: tuple[int, ...] = ()
    """Which half it is at each split from the root."""
    visits: int = 0
    """How often it has been solved again without a split."""
    cut_gain: float = np.nan
    """The share of its gap that its last round of cuts closed, if it had one."""

    def may_reweigh(self, tolerance: float) -> bool:
        """Whether scenarios have weights, and the prices that would move them have settled."""
        lag = self.iterate.estimate - self.latest_bound
        return len(self.subproblem_values) > 0 and max(lag, self.iterate.error) < tolerance

    def design(self, parts: Decomposition) -> Floats:  # column
        """The design variables' values in the relaxation."""
        return np.asarray(parts.design[self.iterate.configurations].T @ self.iterate.weights)


def root_node(pricer: Pricer, covers: Rows | None = None) -> Node:
    """Its rows are the linking rows, one without limits for each kind's total, and the covers."""
    parts, linking, none, nothing = (
        pricer.parts,
        pricer.parts.linking,
        np.zeros(0, np.intp),
        np.zeros(0),
    )
    unlimited, unknown = np.full(parts.kinds.shape[0], np.inf), np.full(len(parts.owner), -np.inf)
    rows = Rows.of(parts, linking.matrix, linking.row_lower, linking.row_upper)
    rows += Rows.of(parts, parts.kinds, -unlimited, unlimited)
    iterate = Iterate(
        configurations=none, weights=nothing, keys=none, amounts=nothing,
        shared=np.clip(0, linking.lower[parts.shared], linking.upper[parts.shared]),
        row_keys=none, inner_duals=nothing, inner_scenario=none,
        duals=parts.first_duals, primal_weight=parts.price_unit,
    )  # fmt: skip
    return Node(
        allowed=pricer.possible,
        rows=rows + covers if covers else rows,
        columns=Columns(none, none, none),
        iterate=iterate,
        bound=-np.inf,
        bound_with=unknown,
        values=unknown,
        exact=np.zeros(len(unknown), bool),
        subproblem_values=nothing,
    )


def master_of(pricer: Pricer, node: Node) -> Master:
    columns, (_, slots, nodes) = node.columns, key_shape(pricer.parts)
    allowed = node.allowed & pricer.possible
    keys = columns.keys[allowed[columns.keys // (slots * nodes)]]
    return Master(pricer, node.rows, columns.configurations[allowed[columns.configurations]], keys)


def selection_at(parts: Decomposition, node: Node, held: Floats | None = None) -> Selection:
    duals = np.pad(node.iterate.duals, (0, len(node.rows) - len(node.iterate.duals)))
    found = select(
        parts, node.rows, duals, np.where(node.exact & node.allowed, node.values, np.inf)
    )
    if not (count := len(parts.worst_case[0])):
        return found
    held = np.zeros(count) if held is None else held
    return with_worst_case(parts, found, node.rows, duals, node.subproblem_values, held)


def rebalanced(pricer: Pricer, node: Node, *, changed: bool = True) -> Node:
    """With the best multipliers on the design, and with weight moved to the worst scenarios.

    `changed` says that the node's limits on the design have just changed.
    """
    parts, (worst, whole) = pricer.parts, pricer.parts.worst_case
    iterate = node.iterate.after_a_change(parts) if changed else node.iterate
    duals, inner = (
        np.pad(iterate.duals, (0, len(node.rows) - len(iterate.duals))),
        iterate.inner_duals,
    )
    weights = np.maximum(duals[worst] / whole, parameters.VANISHING_WEIGHT)
    duals[worst] = weights * whole
    held = np.clip(parameters.LEAST_WEIGHT / weights, parameters.HELD_WEIGHT, 1)
    selection = selection_at(parts, node, held)
    if (
        len(selection.configurations)
        and (found := selection.duals(pricer.solver, duals)) is not None
    ):
        if len(worst):
            factor = np.append(held - found[-len(worst) :] / weights, 1)
            duals, inner = (
                duals * factor[node.rows.scenario],
                inner * factor[iterate.inner_scenario],
            )
            rows = np.diff(parts.subproblems.row_start)
            pricer.inner_duals *= np.repeat(factor[parts.subproblem_scenario], rows)
        duals[selection.rows] = found[: len(selection.rows)] * selection.unit
    duals = node.rows.with_right_signs(duals)
    return replace(node, iterate=replace(iterate, duals=duals, inner_duals=inner))


def solved(pricer: Pricer, node: Node, steps: int, master: Master | None = None) -> Node:
    """The node after so many more steps of its master."""
    master = master or master_of(pricer, node)
    return replace(node, iterate=master.solve(node.iterate, node.rows, node.allowed, steps))


def priced(
    pricer: Pricer,
    node: Node,
    most: float = np.inf,
    among: Flags | None = None,
    margin: float = 0,
    *,
    rebalance: bool = True,
) -> Node:
    """The node with the bound at its duals, and with columns for its next master.

    Pricing only some configurations `among` those allowed is quicker, but gives no bound.
    """
    iterate, usable = node.iterate, node.allowed if among is None else among & node.allowed
    prices = pricer.price(
        node.rows,
        node.rows.with_right_signs(iterate.duals),
        usable,
        active=iterate.active,
        held=node.columns.configurations,
        most=most,
        margin=margin,
        rebalance=rebalance,
    )
    node = replace(
        node,
        columns=next_columns(pricer, prices, node.allowed, iterate, node.columns),
        iterate=replace(iterate, duals=prices.duals),
        values=prices.values,
        exact=prices.solved,
        subproblem_values=prices.subproblem_values[
            : None if len(pricer.parts.worst_case[0]) else 0
        ],
    )
    if among is not None:
        return node
    bound_with = np.maximum(node.bound_with, prices.bound_with)
    bound = max(node.bound, prices.bound)
    return replace(node, bound=bound, latest_bound=prices.bound, bound_with=bound_with)


def relax(
    pricer: Pricer,
    node: Node,
    target: float,
    size: float,
    gap: float,
    rounds: int,
    stop: Callable[[], object],
) -> Node:
    """Raise the node's bound until it passes `target`, or is near the master's own estimate.

    Near is within `gap` of `size`, which is about how large the costs are.
    """
    for number in range(rounds):
        if stop():
            break
        if number and node.may_reweigh(parameters.TRUSTED * size):
            node = rebalanced(pricer, node, changed=False)
        node = priced(pricer, solved(pricer, node, parameters.ROUND_STEPS))
        estimate, error = node.iterate.estimate, node.iterate.error
        enough = max(
            gap * size, parameters.LOOSE_SHARE * np.nan_to_num(target - estimate, posinf=0)
        )
        near = abs(estimate - node.bound) <= enough and error < parameters.ERROR_RATIO * enough
        if node.bound >= target or near:
            break
    return node
