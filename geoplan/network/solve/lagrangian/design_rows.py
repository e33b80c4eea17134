"""What a design costs, and the constraints on it that get multipliers, read from the formulation.

So a new rule in `formulation/design.py`, or a script's constraint on what is built, is priced with
no code here. Columns are each phase's sites, and then each phase's units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geoplan.network.formulation import new_model
from geoplan.network.formulation.design import add_design
from geoplan.network.formulation.objective import level
from geoplan.network.formulation.restrictions import Restrictions, add_restrictions
from geoplan.network.plan import Design
from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats

_KEPT_BY_THE_KNAPSACK = {
    "max_open_sites", "one_size_of_a_technology", "open_site_has_a_plant",
}  # fmt: skip


@dataclass(frozen=True)
class DesignRows:
    """`matrix @ design <= limit`, each row scaled to a greatest coefficient of 1."""

    cost: Floats
    matrix: Any
    limit: Floats

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T


def design_rows(sub: Subproblem, given: Restrictions) -> DesignRows:
    problem, model = sub.problem, new_model(sub.problem)
    choices = add_design(model, problem, Design.everything(problem))
    if given:
        add_restrictions(model, given, design_only=True)
    phases, sites, units = model.sizes["phase"], model.sizes["site"], len(sub.place)
    plants, position = choices.plants, np.full(model.columns, -1)
    position[plants.column] = phases * sites + plants["phase"] * units + plants["plant"]
    position[choices.sites.column] = choices.sites["phase"] * sites + choices.sites["site"]
    position[choices.depots.column] = last = phases * (sites + units)
    known = np.flatnonzero(position >= 0)
    shape = model.columns, last + 1
    spread = sparse.csr_array((np.ones(len(known)), (known, position[known])), shape=shape)
    cost = (level(model, problem, "cost")[0] @ spread)[:last]

    implied = {"sites_stay_open"} if problem.plants else set()
    rows = np.zeros(model.rows, bool)
    for family in model.constraints:
        rows[family.numbers] = family.name not in _KEPT_BY_THE_KNAPSACK | implied
    for total, summed in model.definitions:
        entries = summed.coefficient, (total.column[summed["row"]], summed.column)
        spread = spread + sparse.csr_array(entries, shape=(model.columns,) * 2) @ spread
    # Depots are bounded apart, so a row that names one is left out.
    rows &= abs(model.matrix()) @ abs(spread[:, [last]]).toarray()[:, 0] == 0
    spread = spread[:, :last]
    matrix, (lower, upper) = model.matrix().tocsr()[rows] @ spread, model.row_limits()
    matrix, limit = (
        sparse.vstack([matrix, -matrix], format="csr"),
        np.append(upper[rows], -lower[rows]),
    )
    matrix.eliminate_zeros()  # which empties the rows that only define a count
    kept = np.isfinite(limit) & (np.diff(matrix.indptr) > 0)
    matrix, limit = matrix[kept], limit[kept]
    size = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if len(limit) else limit
    return DesignRows(cost, sparse.csr_array(matrix / size[:, None]), limit / size)
