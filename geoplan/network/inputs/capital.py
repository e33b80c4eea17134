"""The capital that a design spends in each phase."""

from typing import NamedTuple

import numpy as np

from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from gisdata.geodesy import Floats


class Investments(NamedTuple):
    """At the prices of the phase that spends them, and before any grant."""

    plants: Floats  # phase, plant
    depots: Floats  # phase, depot
    connections: Floats  # phase, connection

    @property
    def total(self) -> Floats:  # phase
        return np.asarray(sum(part.sum(axis=1) for part in self))


def investments(problem: Problem, design: Design) -> Investments:
    def added(worth: Floats) -> Floats:
        return np.asarray(
            np.diff(worth, axis=0, prepend=0) * problem.periods.capital_scale[:, None]
        )

    plants = problem.plants
    return Investments(
        added(design.plants * plants.capital + design.growth * plants.growth_capital),
        added(design.depots * problem.depots.capital),
        added(design.connections * problem.connections.capital),
    )
