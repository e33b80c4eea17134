"""The models that a careful user would write in plain Pyomo, and solve with HiGHS's defaults."""

import itertools
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from benchmarks.instances import Instance
from geoplan.network.problem import Problem
from gisdata.geodesy import Floats


def solve(model: Any, start: float, limit_s: float, target: float = -np.inf) -> dict[str, Any]:
    """Stops at a gap of 0.1%, at the cost `target`, or after `limit_s` in HiGHS."""
    result = Highs().solve(
        model,
        time_limit=limit_s,
        rel_gap=0.001,
        solver_options={"objective_target": target},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    cost, bound = result.incumbent_objective or np.inf, max(result.objective_bound or 0, 0)
    return {"seconds": time.perf_counter() - start, "cost": cost, "gap": 1 - bound / cost}


def warehouses(instance: Instance, *, strong: bool) -> Any:
    """Capacitated facility location. The strong model ties every share to its warehouse."""
    customers, sites = map(range, instance.cost.shape)
    demand, cost = instance.demand.tolist(), instance.cost.tolist()
    m = pyo.ConcreteModel()
    m.open = pyo.Var(sites, domain=pyo.Binary)
    m.share = pyo.Var(customers, sites, bounds=(0, 1))
    m.served = pyo.Constraint(customers, rule=lambda m, i: sum(m.share[i, j] for j in sites) == 1)
    m.capacity = pyo.Constraint(
        sites,
        rule=lambda m, j: (
            sum(demand[i] * m.share[i, j] for i in customers) <= instance.capacity[j] * m.open[j]
        ),
    )
    if strong:
        m.tied = pyo.Constraint(customers, sites, rule=lambda m, i, j: m.share[i, j] <= m.open[j])
    m.cost = pyo.Objective(
        expr=sum(instance.fixed_cost[j] * m.open[j] for j in sites)
        + sum(cost[i][j] * m.share[i, j] for i in customers for j in sites)
    )
    return m


def p_median(cost: Floats, medians: int) -> Any:
    """ReVelle and Swain's model."""
    points, rates = range(len(cost)), cost.tolist()
    m = pyo.ConcreteModel()
    m.open = pyo.Var(points, domain=pyo.Binary)
    m.share = pyo.Var(points, points, bounds=(0, 1))
    m.served = pyo.Constraint(points, rule=lambda m, i: sum(m.share[i, j] for j in points) == 1)
    m.tied = pyo.Constraint(points, points, rule=lambda m, i, j: m.share[i, j] <= m.open[j])
    m.count = pyo.Constraint(expr=sum(m.open.values()) == medians)
    m.cost = pyo.Objective(expr=sum(rates[i][j] * m.share[i, j] for i in points for j in points))
    return m


def power_network(problem: Problem, *, compact: bool) -> Any:
    """The paper's model has a flow to each plant option; the compact one, only to the site."""
    plants, hours, supply, haul = (
        problem.plants,
        problem.hours,
        problem.supply,
        np.array([leg.rates[0][0].cost for leg in problem.legs_of("direct")]),
    )
    fuels, mills, sites = map(range, haul.shape)
    kinds, markets = range(len(plants.options)), range(len(problem.markets.ids))
    gates, least_mw = [0] if compact else kinds, problem.least[0, 0, 0]
    per_t = (haul + supply.price_per_t[0, 0]).tolist()
    arcs = [(f, i, j) for f, i, j in np.argwhere(np.isfinite(haul)).tolist()]
    heat = (problem.feedstocks.mwh_per_t / hours).tolist()
    m = pyo.ConcreteModel()
    m.build = pyo.Var(sites, kinds, domain=pyo.Binary)
    m.output = pyo.Var(sites, kinds, domain=pyo.NonNegativeReals)
    m.flow = pyo.Var(arcs, gates, domain=pyo.NonNegativeReals)
    m.send = pyo.Var(sites, markets, domain=pyo.NonNegativeReals)
    m.rules = pyo.ConstraintList()
    for f, i in itertools.product(fuels, mills):
        shipped = sum(m.flow[f, i, j, g] for j in sites if per_t[f][i][j] < np.inf for g in gates)
        m.rules.add(shipped <= supply.offered_t[0, 0, f, i])
    for j in sites:
        for g in gates:
            lots = [(f, i) for f in fuels for i in mills if per_t[f][i][j] < np.inf]
            burnt = sum(m.output[j, o] / plants.efficiency[o] for o in (kinds if compact else [g]))
            m.rules.add(sum(heat[f] * m.flow[f, i, j, g] for f, i in lots) == burnt)
        for o in kinds:
            m.rules.add(m.output[j, o] <= plants.capacity[o] * m.build[j, o])
        for _, sizes in itertools.groupby(kinds, plants.technology.__getitem__):
            m.rules.add(sum(m.build[j, o] for o in sizes) <= 1)
        m.rules.add(sum(m.output[j, o] for o in kinds) == sum(m.send[j, k] for k in markets))
    for k in markets:
        m.rules.add(sum(m.send[j, k] for j in sites) >= least_mw[k])
    if compact:
        m.number = pyo.Var(kinds, domain=pyo.NonNegativeIntegers)
        for o in kinds:
            m.rules.add(m.number[o] == sum(m.build[j, o] for j in sites))
        m.rules.add(sum(plants.capacity[o] * m.number[o] for o in kinds) >= least_mw.sum())
    yearly = plants.capital * problem.annuity + plants.operating_cost[0, 0]
    line = problem.legs_of("delivery")[0].rates[0][0].cost * hours
    m.cost = pyo.Objective(
        expr=sum(yearly[o] * m.build[j, o] for j in sites for o in kinds)
        + sum(per_t[f][i][j] * m.flow[f, i, j, g] for f, i, j in arcs for g in gates)
        + sum(line[j, k] * m.send[j, k] for j in sites for k in markets)
    )
    return m
