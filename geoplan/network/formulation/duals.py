"""A linear programme's duals, by the name of their constraint."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation import Formulation
from geoplan.network.problem import POWER
from gisdata.geodesy import Floats

MARKET_LIMITS = [f"{of}_{side}" for of in ("market", "product") for side in ("minimum", "maximum")]


@dataclass(frozen=True)
class Duals:
    """Of a linear programme whose futures had these weights."""

    formulation: Formulation
    rows: Floats | None
    weights: Floats

    def of(self, axes: tuple[str, ...], *names: str) -> Floats:
        """The sum of these constraints' duals, in the money of each future and phase."""
        model = self.formulation.model
        weight = np.outer(self.weights, self.formulation.problem.periods.phase_weight)
        table = np.zeros([model.sizes[axis] for axis in axes])
        for family in model.constraints:
            if family.name in names:
                found = np.nan if self.rows is None else self.rows[family.numbers]
                at = {"product": POWER} | family.at
                table[tuple(at[axis] for axis in axes)] += found / weight[at["future"], at["phase"]]
        return table

    def rows_of(self, name: str) -> Floats:
        """Of one constraint, as the programme has them."""
        assert self.rows is not None
        return self.rows[
            next(f.numbers for f in self.formulation.model.constraints if f.name == name)
        ]
