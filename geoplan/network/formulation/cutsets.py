"""Cut-set inequalities: markets are served by whole plants among them, or by lines from beyond.

Markets that need 45 MW take one and a half plants of 30 MW in the linear relaxation. In any plan
they have two, or one and 15 MW from outside, or none and 45 MW. So 15 MW for each plant, with what
comes in or falls short, is at least 30 MW. That is mixed-integer rounding (Nemhauser and Wolsey,
1990), and it holds for any set of markets, any set of sites and any divisor.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import YEAR
from geoplan.network.problem import Problem
from gisdata.geodesy import Flags, Floats, Ints

_CELLS_AT_ONCE = 20_000_000


def rounded(mw: Floats, demand: Floats, divisor: Floats | float) -> Floats:
    """What a capacity, or the demand itself, counts for. No sum counts for more than its parts."""
    remainder = demand % divisor
    whole, part = np.divmod(mw, divisor)
    return np.asarray(whole * remainder + np.minimum(part, remainder))


@dataclass(frozen=True)
class CutSets:
    """For a study without seasons."""

    period: Ints  # cut: its position among the phases of all futures
    markets: Flags  # cut, market: of power
    sites: Flags  # cut, site: those that count by their plants, and not by their lines
    demand: Floats  # cut: MW
    divisor: Floats  # cut: MW

    @classmethod
    def none(cls, problem: Problem) -> Self:
        flags = (np.zeros((0, len(of.ids)), bool) for of in (problem.markets, problem.sites))
        return cls(np.zeros(0, np.intp), next(flags), next(flags), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.period)

    def __add__(self, other: Self) -> Self:
        names = (field.name for field in fields(self))
        return type(self)(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def only(self, members: Flags | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[members] for field in fields(self)))

    @property
    def least(self) -> Floats:  # cut
        return rounded(self.demand, self.demand, self.divisor)

    def of_plants(self, problem: Problem, plants: Ints) -> Floats:  # cut, plant
        """What each of these plants counts for, in the cut's phase."""
        sizes, size = np.unique(problem.plants.capacity_mw[plants], return_inverse=True)
        counts = rounded(sizes, self.demand[:, None], self.divisor[:, None])
        return np.asarray(counts[:, size] * self.sites[:, problem.plants.site[plants]])

    def rows(self, formulation: Formulation, columns: int) -> Any:
        """Their left sides, in compressed rows."""
        model, flows, plants = formulation.model, formulation.flows, formulation.choices.plants
        if len(self) > 1 and len(self) * len(flows.delivered) > _CELLS_AT_ONCE:
            halves = np.array_split(np.arange(len(self)), 2)
            return sparse.vstack(
                [self.only(half).rows(formulation, columns) for half in halves], "csr"
            )
        phase = self.period % model.sizes["phase"]
        stands = plants["phase"] == phase[:, None]
        parts = [(plants, stands * self.of_plants(formulation.problem, plants["plant"]))]
        for terms in (flows.delivered, flows.shortfall):
            counted = self.markets[:, terms["market"]]
            counted &= model.keys(terms.at, YEAR) == self.period[:, None]
            if "site" in terms.at:
                counted &= ~self.sites[:, terms["site"]]
            parts.append((terms, counted))
        table = sparse.hstack([sparse.coo_array(part, dtype=float) for _, part in parts], "coo")
        column = np.concatenate([terms.column for terms, _ in parts])[table.col]
        return sparse.csr_array((table.data, (table.row, column)), shape=(len(self), columns))

    def added_to(self, program: Program, formulation: Formulation) -> Program:
        """The programme with a last row for each."""
        if not len(self):
            return program
        rows = self.rows(formulation, len(program.cost))
        return replace(
            program,
            matrix=sparse.vstack([program.matrix, rows], format="csc"),
            row_lower=np.append(program.row_lower, self.least),
            row_upper=np.append(program.row_upper, np.full(len(self), np.inf)),
        )
