"""How much there can be of each commodity. Rules use it where a limit stands for no limit."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from geoplan.network.problem import Problem
from gisdata.geodesy import Floats

SLACK = 1.01
"""A stand-in for no limit is this much too high. If it were binding, it would distort prices."""
MOST_CIRCUITS = 1_000
"""How often a product may go round a loop of plants or of links in a year."""


def most_available(problem: Problem) -> Floats:  # commodity
    """More tonnes, MWh or units than any plan needs to have, or to send on one link, in a year."""
    treatment = problem.treatment
    raw = problem.supply.offered_t.sum(axis=3).max(axis=(0, 1))
    # Where a depot's output is pooled with the raw feedstock, it counts by its heat.
    most = np.concatenate([raw * max(treatment.energy_share, 1), raw * treatment.mass_share])
    made = np.full(len(problem.products), np.inf)
    is_needed = problem.legs_of("transfer") or len(problem.connections.km)
    if is_needed or problem.uses.any() or problem.products.storage.allowed.any():
        made = _most_made(problem, most)
    for leg in problem.legs_of("transfer"):
        # Only to be rid of a product would a plan send it round and round a link that loses some.
        products = problem.products
        is_burden = (
            products.max_unsold_share[leg.good] < 1 or products.unsold_cost[..., leg.good].any()
        )
        if is_burden and leg.gain is not None:
            loss = 1 - leg.gain.max(where=leg.gain < 1, initial=0)
            made[leg.good] *= min(1 / loss, MOST_CIRCUITS)
    return np.asarray(SLACK * np.append(most, made))


def _most_made(problem: Problem, fuel_t: Floats) -> Floats:  # product
    """By a linear programme in which every plant stands, and distance plays no part."""
    plants, power = problem.plants, problem.commodities.power
    kind = np.where(plants.existing, len(plants.options) + plants.site, plants.option)
    _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
    capacity = (plants.capacity + plants.max_growth) * problem.load_per_capacity * plants.allowed
    unit, commodity = np.nonzero(plants.accepts[first])
    yields, steps = plants.yields[first[unit], commodity], np.arange(len(unit))
    taken = sparse.csr_array(
        (np.ones(len(unit)), (commodity, steps)), (plants.load.shape[1], len(unit))
    )
    made = sparse.vstack([sparse.csr_array((power, len(unit))), sparse.csr_array(yields.T)])
    loads = sparse.csr_array(
        (plants.load[first[unit], commodity], (unit, steps)), (len(first), len(unit))
    )
    limits: Floats = np.concatenate(
        [fuel_t, np.zeros(yields.shape[1]), np.bincount(kind, capacity)]
    )
    ever = MOST_CIRCUITS * fuel_t.sum() * max(yields.max(initial=0), 1) ** yields.shape[1]
    matrix, found = sparse.vstack([taken - made, loads], format="csc"), np.zeros(yields.shape[1])
    # SciPy has a HiGHS of its own. A first solve by highspy here would size its pool of threads,
    # and it would then refuse every solve that asks for `solver.threads`.
    for product in np.flatnonzero(yields.any(axis=0)).tolist():
        best = linprog(-yields[:, product], matrix, limits, bounds=(0, ever))
        if not best.success:
            raise RuntimeError(f"The most that plants can make was not found: {best.message}")
        found[product] = -best.fun
    return found
