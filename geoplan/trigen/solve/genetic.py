"""The genetic algorithm, which finds the region of the best design."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from deap import algorithms, base, tools
from scipy.spatial import KDTree

from geoplan.trigen.schema.study import Search
from geoplan.trigen.solve.objective import Locations, Objective, Scored

_ELITE = 2
_CROSSOVER, _MUTATION, _GENE_MUTATION = 0.8, 0.5, 0.3
_SPREAD = 6.0  # DEAP's eta: lower takes children farther from their parents
_RANDOM_IN_USE = threading.Lock()


# Plain classes, since those of `deap.creator` are global.
class _Fitness(base.Fitness):  # type: ignore[misc]
    weights = (1.0,)


class _Individual(list[float]):
    """East and north across the search box, then the design's genes; each from 0 to 1."""

    def __init__(self, genes: list[float]) -> None:
        super().__init__(genes)
        self.fitness = _Fitness()


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """DEAP draws from Python's one generator. Lend it, then give it back as it was."""
    with _RANDOM_IN_USE:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


def _toolbox() -> Any:
    toolbox = base.Toolbox()
    bounds = {"eta": _SPREAD, "low": 0.0, "up": 1.0}
    toolbox.register("clone", _Individual)
    toolbox.register("mate", tools.cxSimulatedBinaryBounded, **bounds)
    toolbox.register("mutate", tools.mutPolynomialBounded, indpb=_GENE_MUTATION, **bounds)
    return toolbox


def evolve(
    objective: Objective,
    candidates: Locations,
    settings: Search,
    should_continue: Callable[[Scored], bool],
) -> Scored:
    """The last generation. Each individual stands at the candidate place nearest to its genes.

    `should_continue` sees each generation, and says whether to breed another.
    """
    nearest, toolbox = KDTree(candidates.places), _toolbox()
    reach_km = objective.land.site.search_km

    def assess(population: list[_Individual]) -> Scored:
        rows = np.array(population)
        locations = candidates[nearest.query((2 * rows[:, :2] - 1) * reach_km)[1]]
        scored = objective.score(locations, rows[:, 2:])
        for individual, score in zip(population, scored.scores.tolist(), strict=True):
            individual.fitness.values = (score,)
        return scored

    length = 3 + len(objective.case.mwh_per_t)
    with _seeded(settings.seed):
        population = [
            _Individual([random.random() for _ in range(length)])
            for _ in range(settings.population)
        ]
        scored = assess(population)
        for _ in range(settings.generations):
            if not should_continue(scored):
                break
            parents = tools.selTournament(population, len(population) - _ELITE, tournsize=2)
            children = algorithms.varAnd(parents, toolbox, _CROSSOVER, _MUTATION)
            population = tools.selBest(population, _ELITE) + children
            scored = assess(population)
    return scored
