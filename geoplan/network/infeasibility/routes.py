"""A problem's legs as routes that exist or do not, whatever they cost."""

from dataclasses import replace

import numpy as np

from geoplan.network.problem import Leg, LegName, Problem, Rates
from gisdata.geodesy import Flags, Floats


def distinct_routes(problem: Problem, *names: LegName) -> list[Flags]:
    """The pairs with a route on each of these legs. Goods that share their distances count once."""
    tables = {(leg.name, id(leg.km)): leg.km for leg in problem.legs_of(*names)}
    return [np.isfinite(km) for km in tables.values()]


def missing_routes(leg: Leg) -> int:
    """How many pairs have no route. A site needs none to itself."""
    return int(np.isinf(leg.km).sum()) - (len(leg.km) if leg.name == "transfer" else 0)


def has_gaps(problem: Problem) -> bool:
    """Whether some route is missing on the way from the supply to the sites, or to a market."""
    routes = distinct_routes(problem, "direct", "inbound", "onward", "delivery")
    return not all(one.all() for one in routes)


def unpriced(problem: Problem, km: Floats) -> list[list[Rates]]:
    """The rates of a leg on which nothing is paid or emitted."""
    futures, phases = problem.periods.weight.shape
    return [[Rates(np.where(np.isfinite(km), 0.0, np.inf), km, 0.0)] * phases] * futures


def without_connections(problem: Problem) -> Problem:
    """The problem in which every link can be used without being built."""
    if all(leg.capital is None for leg in problem.legs):
        return problem
    return replace(problem, legs=[replace(leg, capital=None) for leg in problem.legs])
