"""Seeded small superstructures, solved by trying every set of units.

Nothing here comes from geoplan: each set of running units is a linear programme in their flows,
written out from the study's keys.
"""

import math
from itertools import combinations, pairwise, permutations, product

import numpy as np
from scipy.optimize import linprog

HOURS, RATE, YEARS = 6000, 0.07, 15
ANNUITY = 1 / sum((1 + RATE) ** -year for year in range(1, YEARS + 1))


def random_study(seed, **keys):
    """Two fuels, two intermediates, and five or six units in series and in parallel."""
    rng = np.random.default_rng(seed)

    def unit(feed, made, low, high):
        most, conversion = rng.uniform(600, 1500), rng.uniform(low, high)
        least = most * rng.uniform(0.03, 0.25)
        keys = {
            "inputs": [feed],
            "outputs": {made: conversion},
            "part_load": {made: -conversion * least * rng.choice([0, 0.4, 0.8])},
            "min_flow": least,
            "max_flow": most,
            "capital_cost": rng.uniform(0, 200_000),
            "capital_cost_per_capacity": rng.uniform(20, 250),
            "operating_cost_per_year": rng.uniform(0, 9000),
            "operating_cost_per_capacity_year": rng.uniform(0, 8),
            "operating_cost_per_flow_hour": rng.uniform(0, 0.004),
            "reliability": rng.uniform(0.5, 0.98),
        }
        if made == "power":
            keys["tariff_per_kwh"] = rng.uniform(0.09, 0.2)
        return keys

    units = {
        "boiler": unit("wood", "steam", 0.7, 0.9),
        "gasifier": unit(str(rng.choice(["wood", "straw"])), "gas", 0.6, 0.8),
        "turbine": unit("steam", "power", 0.25, 0.35),
        "engine": unit("gas", "power", 0.3, 0.42),
        "package": unit("straw", "power", 0.15, 0.3),
    }
    if seed % 2:
        feed, made = [("gas", "steam"), ("steam", "power"), ("straw", "gas")][seed % 3]
        units["extra"] = unit(feed, made, 0.3, 0.45)
    units["package"]["outputs"]["heat"] = 0.5
    units["engine"]["outputs"]["heat"] = 0.4
    units["gasifier"]["uses"] = {"power": 0.01}
    return {
        "kind": "chp",
        "hours_per_year": HOURS,
        "finance": {"discount_rate": RATE, "lifetime_years": YEARS},
        "feedstocks": {
            name: {"flow_unit": "kW", "available": rng.uniform(900, 1600)}
            for name in ("wood", "straw")
        },
        "energies": {"power": {}, "heat": {"demand_kw": 15.0, "tariff_per_kwh": 0.03}},
        "units": units,
        **keys,
    }


def with_new_costs(study, seed):
    """The same with costs by output and by kW, and with every third seed a price for power."""
    rng, units = np.random.default_rng([seed, 1]), study["units"]
    units["boiler"]["capital_cost_per_output"] = {"steam": rng.uniform(20, 150)}
    units["package"]["capital_cost_per_output"] = {"heat": rng.uniform(20, 150)}
    for name in ("turbine", "engine"):
        units[name]["capital_cost_per_kw"] = rng.uniform(100, 900)
        units[name]["operating_cost_per_kw_year"] = rng.uniform(0, 30)
        units[name]["operating_cost_per_kwh"] = rng.uniform(0, 0.02)
    if seed % 3 == 0:
        price = rng.uniform(0.06, 0.16)
        study["energies"]["power"] = {"purchase_price_per_kwh": price, "tariff_per_kwh": 0.05}
    return study


def subsets(names):
    return [chosen for size in range(len(names) + 1) for chosen in combinations(names, size)]


class Programme:
    """A linear programme over named variables. A sum is a dict; the key 1 holds its constant."""

    def __init__(self):
        self.bounds, self.rows = {}, []

    def at_least(self, *terms):
        """The terms, each a weight and a sum, add up to zero or more."""
        self.rows.append(combine(*terms))

    def maximise(self, goal):
        """The greatest value of a sum, or minus infinity if the rules cannot be kept."""
        names = list(self.bounds)
        found = linprog(
            [-goal.get(name, 0) for name in names],
            [[-row.get(name, 0) for name in names] for row in self.rows],
            [row.get(1, 0) for row in self.rows],
            bounds=list(self.bounds.values()),
        )
        return -found.fun + goal.get(1, 0) if found.status == 0 else -math.inf


def combine(*terms):
    total = {}
    for weight, parts in terms:
        for name, value in parts.items():
            total[name] = total.get(name, 0) + weight * value
    return total


def operate(lp, study, running, demand_kw):
    """Add one way of running these units. Gives the revenue and the running cost."""
    units, case = study["units"], demand_kw
    net = {name: {} for name in ("wood", "straw", "steam", "gas", "power", "heat")}
    revenue, cost, sales = {("heat", case): HOURS * 0.03}, {}, {("power", case): -1}
    power, heat = study["energies"]["power"], study["energies"]["heat"]
    buys, fuzzy = "purchase_price_per_kwh" in power, study["method"] == "fuzzy"
    needs_heat = heat.get("required", True) and not fuzzy
    lp.bounds["power", case] = (demand_kw if buys and not fuzzy else 0, demand_kw)
    lp.bounds["heat", case] = (heat["demand_kw"] if needs_heat else 0, heat["demand_kw"])
    if buys:
        bought, resold = ("bought", case), ("resold", case)
        lp.bounds[bought] = lp.bounds[resold] = (0, None)
        net["power"], sales[resold] = {bought: 1}, 1
        cost[bought] = HOURS * power["purchase_price_per_kwh"]
        revenue[resold] = HOURS * power["tariff_per_kwh"]
        lp.at_least((1, {bought: 1, resold: -1}))
    for name in running:
        unit, flow = units[name], (name, case)
        lp.bounds[flow] = (unit["min_flow"], unit["max_flow"])
        cost[flow] = HOURS * unit["operating_cost_per_flow_hour"]
        for taken, share in {unit["inputs"][0]: 1, **unit.get("uses", {})}.items():
            net[taken] = combine((1, net[taken]), (-share, {flow: 1}))
        for made, conversion in unit["outputs"].items():
            output = {flow: conversion, 1: unit["part_load"].get(made, 0)}
            net[made] = combine((1, net[made]), (1, output))
            if made == "power":
                cost = combine((1, cost), (HOURS * unit.get("operating_cost_per_kwh", 0), output))
                sold = ("sold", name, case)
                lp.bounds[sold], sales[sold] = (0, None), 1
                revenue[sold] = HOURS * unit["tariff_per_kwh"]
                lp.at_least((1, output), (-1, {sold: 1}))
    for fuel, keys in study["feedstocks"].items():
        lp.at_least((1, net[fuel]), (keys["available"], {1: 1}))
    lp.at_least((1, net["heat"]), (-1, {("heat", case): 1}))
    for zero in (net["steam"], net["gas"], net["power"] | {("power", case): -1}, sales):
        lp.at_least((1, zero))
        lp.at_least((-1, zero))
    return revenue, cost


def own(lp, study, running_by_demand):
    """Add capacities that cover each way of running. Gives the yearly cost of owning them."""
    cost = {1: 0}
    for demand_kw, running in running_by_demand.items():
        for name in running:
            unit, size = study["units"][name], ("size", name)
            if size not in lp.bounds:
                lp.bounds[size] = (0, unit["max_flow"])
                cost[1] += ANNUITY * unit["capital_cost"] + unit["operating_cost_per_year"]
                cost[size] = ANNUITY * unit["capital_cost_per_capacity"]
                cost[size] += unit["operating_cost_per_capacity_year"]
                # With one feed, the greatest output is that at the greatest flow.
                for made, conversion in unit["outputs"].items():
                    each = ANNUITY * unit.get("capital_cost_per_output", {}).get(made, 0)
                    if made == "power":
                        each += ANNUITY * unit.get("capital_cost_per_kw", 0)
                        each += unit.get("operating_cost_per_kw_year", 0)
                    cost[size] += each * conversion
                    cost[1] += each * unit["part_load"].get(made, 0)
            lp.at_least((1, {size: 1, (name, demand_kw): -1}))
    return cost


def plant(study, running, demand_kw):
    """A programme for one set of units at one demand, with its revenue and its whole cost."""
    lp = Programme()
    revenue, cost = operate(lp, study, running, demand_kw)
    return lp, revenue, combine((1, cost), (1, own(lp, study, {demand_kw: running})))


def workable(study):
    """The sets in which every intermediate that is made is taken, and the other way round."""

    def closes(chosen):
        taken = {study["units"][name]["inputs"][0] for name in chosen}
        made = {output for name in chosen for output in study["units"][name]["outputs"]}
        return taken & {"steam", "gas"} == made & {"steam", "gas"}

    return [chosen for chosen in subsets(list(study["units"])) if closes(chosen)]


def best_profit(study, demand_kw):
    profits = []
    for running in workable(study):
        lp, revenue, cost = plant(study, running, demand_kw)
        profits.append(lp.maximise(combine((1, revenue), (-1, cost))))
    return max(profits)


def listed_profit(study, demands, demand_kw):
    """The best profit at exactly one demand, of a design that can also run at the least demand.

    What runs at the least demand can run in the same way at every greater one.
    """
    alone = {}
    for running in workable(study):
        lp, revenue, cost = plant(study, running, demand_kw)
        lp.bounds["power", demand_kw] = (demand_kw, demand_kw)
        alone[running] = lp.maximise(combine((1, revenue), (-1, cost)))
    if demand_kw == demands[0]:
        return max(alone.values())
    best = -math.inf
    for running in sorted(alone, key=alone.get, reverse=True):
        for at_least in (running, *workable(study)):
            if alone[running] <= best + 1e-6:
                return best
            lp = Programme()
            revenue, cost = operate(lp, study, running, demand_kw)
            operate(lp, study, at_least, demands[0])
            lp.bounds["power", demand_kw] = (demand_kw, demand_kw)
            owning = own(lp, study, {demand_kw: running, demands[0]: at_least})
            best = max(best, lp.maximise(combine((1, revenue), (-1, cost), (-1, owning))))
    return best


def dispatched_profit(study, sizes, demand_kw):
    margins = []
    for running in subsets(list(sizes)):
        lp = Programme()
        revenue, cost = operate(lp, study, running, demand_kw)
        for name in running:
            lp.bounds[name, demand_kw] = (study["units"][name]["min_flow"], sizes[name] + 1e-6)
        margins.append(lp.maximise(combine((1, revenue), (-1, cost))))
    owning = own(Programme(), study, {demand_kw: sizes})
    return max(margins) - owning[1] - sum(owning["size", n] * size for n, size in sizes.items())


def least_regret(study, best):
    """Try each set of running units at each demand. `best` is the best profit by demand."""
    alone = {}
    for demand_kw, running in product(best, workable(study)):
        lp, revenue, cost = plant(study, running, demand_kw)
        alone[demand_kw, running] = best[demand_kw] - lp.maximise(combine((1, revenue), (-1, cost)))
    least = math.inf
    for sets in product(workable(study), repeat=len(best)):
        pattern = dict(zip(best, sets, strict=True))
        if max(alone[pair] for pair in pattern.items()) >= least:
            continue  # owning more equipment can only add to the regret
        lp = Programme()
        lp.bounds["regret"], owning = (None, None), own(lp, study, pattern)
        for demand_kw, running in pattern.items():
            revenue, cost = operate(lp, study, running, demand_kw)
            lost = {"regret": 1, 1: -best[demand_kw]}
            lp.at_least((1, lost), (1, revenue), (-1, cost), (-1, owning))
        least = min(least, -lp.maximise({"regret": -1}))
    return least


def chains(study, chosen):
    """Every ordering of units that leads from a fuel to power."""
    units = study["units"]
    return [
        order
        for size in range(1, len(chosen) + 1)
        for order in permutations(chosen, size)
        if units[order[0]]["inputs"][0] in study["feedstocks"]
        and "power" in units[order[-1]]["outputs"]
        and all(units[b]["inputs"][0] in units[a]["outputs"] for a, b in pairwise(order))
    ]


def reliabilities(study, chosen):
    chance = {name: study["units"][name]["reliability"] for name in chosen}
    paths = chains(study, chosen)
    return {
        "linear": sum(chance.values()) / 0.9,
        "pathways": 1 - math.prod(1 - math.prod(chance[name] for name in path) for path in paths),
        "exact": sum(
            math.prod(chance[name] if name in up else 1 - chance[name] for name in chosen)
            for up in subsets(chosen)
            if any(set(path) <= set(up) for path in paths)
        ),
    }


class Fuzzy:
    """The three aims of one demand, over every set of units."""

    def __init__(self, study, demand_kw, model):
        self.study, self.demand_kw = study, demand_kw
        sets = [s for s in workable(study) if self.cheapest(s, 0) < math.inf]
        self.reliability = {s: reliabilities(study, s)[model] for s in sets}

    def programme(self, chosen, least_flexibility=0):
        lp, _, cost = plant(self.study, chosen, self.demand_kw)
        lp.bounds["index"] = (least_flexibility, 1)
        for energy, demand in (("power", self.demand_kw), ("heat", 15.0)):
            base = self.study["energies"][energy].get("base_kw", 0)
            output = {(energy, self.demand_kw): -1, 1: base, "index": demand - base}
            lp.at_least((1, output))
            lp.at_least((-1, output))
        return lp, cost

    def cheapest(self, chosen, least_flexibility):
        lp, cost = self.programme(chosen, max(least_flexibility - 1e-9, 0))
        return -lp.maximise(combine((-1, cost)))

    def limits(self):
        costs = {s: self.cheapest(s, 0) for s in self.reliability}
        cheap = min(costs, key=costs.get)
        lp, cost = self.programme(cheap)
        lp.at_least((costs[cheap] + 1e-6, {1: 1}), (-1, cost))
        reach = {s: self.programme(s)[0].maximise({"index": 1}) for s in self.reliability}
        most = max(reach.values())
        flexible = [s for s in reach if reach[s] >= most - 1e-9]
        top = max(self.reliability[s] for s in flexible)
        tied = [s for s in flexible if self.reliability[s] >= top - 1e-12]
        return {
            "cost": (costs[cheap], min(self.cheapest(s, most) for s in tied)),
            "flexibility": (lp.maximise({"index": 1}), most),
            "reliability": (self.reliability[cheap], max(self.reliability.values())),
        }

    def optimum(self, limits):
        """The greatest least satisfaction, and the greatest sum of satisfactions with it."""
        programmes = [self.satisfying(chosen, limits) for chosen in self.reliability]
        least = max(lp.maximise({"least": 1}) for lp in programmes)
        for lp in programmes:
            lp.bounds["least"] = (least - 1e-9, 1)
        return least, max(lp.maximise(dict.fromkeys(limits, 1)) for lp in programmes)

    def satisfying(self, chosen, limits):
        lp, cost = self.programme(chosen)
        lp.bounds["least"] = (0, 1)
        above_worst = {
            "cost": combine((limits["cost"][1], {1: 1}), (-1, cost)),
            "flexibility": {"index": 1, 1: -limits["flexibility"][0]},
            "reliability": {1: self.reliability[chosen] - limits["reliability"][0]},
        }
        for aim, (lower, upper) in limits.items():
            lp.bounds[aim] = (0, 1)
            lp.at_least((1, above_worst[aim]), (lower - upper, {aim: 1}))
            lp.at_least((1, {aim: 1, "least": -1}))
        return lp
