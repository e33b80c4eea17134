"""The rows that have multipliers: the programme's linking rows, and then cuts and branches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from geoplan.network.search.decomposition import Decomposition
from gisdata.geodesy import Flags, Floats, Ints


@dataclass
class Rows:
    """A link's entry is that of its totals, plus the product of its two ends' entries in `ends`.

    So a row can count the links from one set of nodes to another without naming each. It counts
    them as they arrive.
    """

    matrix: Any  # row, column
    lower: Floats
    upper: Floats
    ends: tuple[Any, Any]  # row, column: for the owner's end, and for the far end
    on_design: Flags
    """Whether a row has no part in any subproblem or link."""
    scenario: Ints
    """That of a row's columns, or -1 for a row on the design."""

    @classmethod
    def of(cls, parts: Decomposition, matrix: Any, lower: Floats, upper: Floats) -> Self:
        nothing = sparse.csr_array(matrix.shape)
        operating = ~parts.enumerated
        operating[parts.shared] = False
        on_design = (abs(matrix) @ (1.0 * operating) == 0) & (
            abs(matrix) @ (1.0 * parts.linking.integer) > 0
        )
        entries, scenario = matrix.tocoo(), np.full(len(lower), -1)
        np.maximum.at(scenario, entries.row, parts.scenario[entries.col])
        return cls(
            sparse.csr_array(matrix),
            lower,
            upper,
            (nothing, nothing),
            on_design,
            np.where(on_design, -1, scenario),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: Self) -> Self:
        own, far = (sparse.vstack(pair, "csr") for pair in zip(self.ends, other.ends, strict=True))
        matrix = sparse.vstack([self.matrix, other.matrix], "csr")
        limits = np.append(self.lower, other.lower), np.append(self.upper, other.upper)
        return type(self)(
            matrix,
            *limits,
            (own, far),
            np.append(self.on_design, other.on_design),
            np.append(self.scenario, other.scenario),
        )

    def only(self, kept: Flags | Ints) -> Self:
        ends = self.ends[0][kept], self.ends[1][kept]
        return type(self)(
            self.matrix[kept],
            self.lower[kept],
            self.upper[kept],
            ends,
            self.on_design[kept],
            self.scenario[kept],
        )

    @property
    def is_cut(self) -> Flags:
        return np.asarray(np.diff(self.ends[1].indptr) > 0)

    def priced_limits(self, duals: Floats) -> Floats:
        """The limit that each multiplier prices."""
        return np.where(duals > 0, self.lower, np.where(duals < 0, self.upper, 0))

    def with_right_signs(self, duals: Floats) -> Floats:
        """The multipliers, with 0 for rows that are new or that lack the limit which one prices."""
        duals = np.append(duals, np.zeros(len(self) - len(duals)))
        return np.where(np.isinf(np.where(duals > 0, self.lower, self.upper)), 0, duals)

    @cached_property
    def by_column(self) -> tuple[Any, Any, Any]:
        return self.matrix.tocsc(), self.ends[0].tocsc(), self.ends[1].tocsc()

    def of_links(self, incidence: Any, own: Ints, far: Ints, gain: Floats) -> Any:
        matrix, by_own, by_far = self.by_column
        entries = matrix @ incidence
        if not by_own.nnz:
            return entries
        return entries + by_own[:, own].multiply(by_far[:, far]) @ sparse.diags_array(gain)
