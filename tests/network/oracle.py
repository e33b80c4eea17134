"""The net cost of every design of a small study, by a method that shares no code with geoplan.

It reads the studies of `helpers`, and follows the manual: one linear programme for each year, in
tonnes and MWh, with what is open or built switched on through the variables' bounds.
"""

import itertools
import math
from collections import defaultdict
from functools import cache, cached_property
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd

DAYS = dict(enumerate([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 1))
INF = math.inf


class Stage(NamedTuple):
    """What stands in one phase. A plant is (site, technology, size)."""

    sites: frozenset
    plants: frozenset
    depots: frozenset


def records(table):
    return table["path"].to_dict("records") if table else []


def given(table, row, key, default=0.0):
    """A key that is a number or names a column."""
    value = table.get(key, default)
    return row[value] if isinstance(value, str) else value


def days(months):
    return sum(DAYS[month] for month in months)


class Year:
    """The linear programme of one phase of one future."""

    def __init__(self, study, future, phase):
        self.study, self.phase = study, phase
        self.scale = {
            name: future.get(key, study.get(key, 1)) * phase.get(key, 1)
            for name in ("demand", "supply", "price")
            for key in [f"{name}_scale"]
        }
        self.seasons = list(study.get("seasons", {"year": list(DAYS)}).values())
        self.rows, self.limits = defaultdict(lambda: defaultdict(float)), {}
        self.costs, self.uppers, self.needs, self.switches = [], [], [], {}
        self.price = study.get("carbon", {}).get("price_per_t", 0)
        self.limits["co2"] = -INF, phase.get("max_co2_t", study.get("carbon", {}).get("max_t", INF))
        self._hauls()
        self._plants()
        self._markets()
        self._load()

    def column(self, cost, entries, co2_kg=0.0, needs=(), upper=INF):
        """A variable, which is 0 unless all that it `needs` is open."""
        for row, weight in [*entries, ("co2", co2_kg / 1000)]:
            self.rows[row][len(self.costs)] += weight
        self.costs.append(cost + self.price * co2_kg / 1000)
        self.uppers.append(upper)
        self.needs.append(frozenset(needs))

    def _store(self, table, row, goods):
        """Closing stock leaves its season's balance, and what is left of it enters the next."""
        if (keys := table.get("storage")) is None:
            return
        place, seasons = row["id"], range(len(self.seasons))
        rent, most = given(keys, row, "capacity_cost_per_t_year"), given(keys, row, "max_t", INF)
        self.column(rent, [(("store", place, s), -1) for s in seasons], upper=most)
        for s, good in itertools.product(seasons, goods):
            following = (s + 1) % len(seasons)
            months = len(self.seasons[following])
            left = (1 - given(keys, row, "loss_per_month")) ** months
            entries = [((place, good, s), -1), ((place, good, following), left)]
            holding = months * given(keys, row, "cost_per_t_month")
            self.column(holding, [*entries, (("store", place, s), 1)])
            self.limits["store", place, s] = -INF, 0

    def _hauls(self):
        study, supply, depots = self.study, self.study["supply"], self.study.get("depots")
        first, feedstocks, total_t = study["transport"], study["feedstocks"], 0
        mass, rate = depots["mass_share"] if depots else 1, first.get("co2_kg_per_t_km", 0)
        for mill in records(supply):
            self._store(supply, mill, feedstocks)
            for (name, keys), (s, months) in itertools.product(
                feedstocks.items(), enumerate(self.seasons)
            ):
                harvest, tonnes = (
                    keys.get("harvest_months", DAYS),
                    mill[name] * self.scale["supply"],
                )
                tonnes *= days(set(months) & set(harvest)) / days(harvest)
                self.limits[mill["id"], name, s], total_t = (-tonnes, INF), total_t + tonnes
                taken = [((mill["id"], name, s), -1), ("collected", 1)]
                price = mill[f"{name}_price"] * self.scale["price"] + first["cost_per_t"]
                co2 = keys.get("co2_kg_per_t", 0)
                for site, km in [] if depots and depots["required"] else routes(first, mill["id"]):
                    entries = [*taken, ((site, (name, "raw"), s), 1), (("intake", site), 1)]
                    self.column(
                        price + first["cost_per_t_km"] * km, entries, co2 + rate * km, [site]
                    )
                for depot, km in routes(depots, mill["id"]) if depots else []:
                    entries = [*taken, ((depot, name, s), mass), (("intake", depot), 1)]
                    cost = price + first["cost_per_t_km"] * km + depots["cost_per_t"]
                    self.column(
                        cost, entries, co2 + rate * km + depots.get("co2_kg_per_t", 0), [depot]
                    )
        self.limits["collected"] = supply["collect_share"] * total_t * (1 - 1e-12), INF
        for depot in records(depots):
            self._store(depots, depot, feedstocks)
            onward = depots["transport"]
            for (site, km), name, s in itertools.product(
                routes(onward, depot["id"]), feedstocks, range(len(self.seasons))
            ):
                entries = [((depot["id"], name, s), -1), ((site, (name, "treated"), s), 1)]
                co2 = onward.get("co2_kg_per_t_km", rate) * km
                cost = onward["cost_per_t_km"] * km
                self.column(cost, [*entries, (("intake", site), 1)], co2, [site, depot["id"]])
        for table in (study["sites"], depots):
            for row in records(table):
                self.limits["intake", row["id"]] = 0, given(table, row, "max_intake_t", INF)

    def _plants(self):
        study, depots = self.study, self.study.get("depots")
        heat = {(f, "raw"): keys["lhv_mj_per_kg"] / 3.6 for f, keys in study["feedstocks"].items()}
        if depots:
            gain = depots["energy_share"] / depots["mass_share"]
            heat |= {(f, "treated"): mwh * gain for (f, _), mwh in heat.items()}
        for table in (study["sites"], study.get("existing")):
            for row in records(table):
                self._store(table, row, heat)
                self.limits.setdefault(("intake", row["id"]), (0, INF))
                for fuel, s in itertools.product(heat, range(len(self.seasons))):
                    self.limits[row["id"], fuel, s] = 0, 0 if "plants" in study else INF
        for (plant, keys), (s, months) in itertools.product(
            all_plants(study).items(), enumerate(self.seasons)
        ):
            most = keys.get("capacity_t") or keys["capacity_mw"] * study["hours_per_year"]
            most *= days(months) / 365
            self.switches[plant, s] = plant, (most * keys.get("min_load", 0), most)
            for (name, state), mwh in heat.items():
                if name not in keys.get("feedstocks", [name]):
                    continue
                power = mwh * keys.get("efficiency", 0)
                entries = [((plant[0], (name, state), s), -1), ((plant, s), power or 1)]
                entries.append(((plant[0], "power", s), power))
                for product, amount in keys.get("makes_per_mwh", {}).items():
                    entries.append(((plant[0], product, s), amount * mwh))
                for product, amount in keys.get("makes_per_t", {}).items():
                    amount = amount.get(name, 0) if isinstance(amount, dict) else amount
                    entries.append(((plant[0], product, s), amount))
                cost = power * keys.get("operating_cost_per_mwh", 0)
                cost += keys.get("operating_cost_per_t", 0)
                self.column(cost, entries, keys.get("co2_kg_per_t", 0))
            for product in study.get("products", {}):
                self.limits[plant[0], product, s] = 0, INF

    def _markets(self):
        study = self.study
        tables = {
            name: (p["markets"], p["transport"]) for name, p in study.get("products", {}).items()
        }
        tables |= {"power": (study["markets"], study["transmission"])} if "markets" in study else {}
        for product, (table, way) in tables.items():
            power = product == "power"
            unit, rate = ("mwh", "mw") if power else ("unit", "per_year")
            profile = dict(enumerate(table.get("profile", [1] * 12), 1))
            shares = np.array([sum(profile[m] * DAYS[m] for m in ms) for ms in self.seasons])
            shares = shares / shares.sum() * self.scale["demand"]
            shares *= study["hours_per_year"] if power else 1
            for row, (s, share) in itertools.product(records(table), enumerate(shares)):
                least, most = ("least", row["id"], s), ("most", row["id"], s)
                self.limits[least] = given(table, row, f"min_{rate}") * share, INF
                limit = given(table, row, f"max_{rate}", INF)
                self.limits[most] = 0, limit if limit == INF else limit * share
                if (penalty := table.get(f"shortfall_cost_per_{unit}")) is not None:
                    self.column(penalty, [(least, 1)])
                for site, km in routes(way, row["id"], "destination", "origin"):
                    cost = way[f"cost_per_{unit}_km"] * km + way.get("cost_per_unit", 0)
                    cost -= given(table, row, f"price_per_{unit}")
                    co2 = way.get("co2_kg_per_unit_km", 0) * km
                    co2 -= table.get(f"avoided_co2_kg_per_{unit}", 0)
                    self.column(cost, [((site, product, s), -1), (least, 1), (most, 1)], co2)

    def _load(self):
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        count, self._number = len(self.costs), {}
        self._all = np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.array(self.uppers, float))
        highs.changeColsCost(count, self._all, np.array(self.costs, float))
        for number, name in enumerate(dict.fromkeys([*self.rows, *self.limits, *self.switches])):
            entries, self._number[name] = self.rows[name], number
            columns, weights = np.array([*entries], np.int32), np.array([*entries.values()], float)
            highs.addRow(*self.limits.get(name, (0, 0)), len(entries), columns, weights)

    def cost(self, standing):
        """Of running these sites, depots and plants; infinite if they cannot keep the rules."""
        highs = self.highs
        uppers = np.where([needs <= standing for needs in self.needs], self.uppers, 0.0)
        highs.changeColsBounds(len(uppers), self._all, np.zeros(len(uppers)), uppers)
        for row, (plant, limits) in self.switches.items():
            highs.changeRowBounds(self._number[row], *(limits if plant in standing else (0, 0)))
        highs.run()
        if highs.getModelStatus().name not in ("kOptimal", "kInfeasible"):
            highs.clearSolver()
            highs.run()
        status = highs.getModelStatus().name
        assert status in ("kOptimal", "kInfeasible"), status
        return highs.getObjectiveValue() if status == "kOptimal" else INF


def routes(leg, place, end="origin", other="destination"):
    matrix = leg["matrix"]
    rows = zip(matrix[end].tolist(), matrix[other].tolist(), matrix["km"].tolist(), strict=True)
    return [(far, km) for near, far, km in rows if near == place and not pd.isna(km)]


def all_plants(study):
    plants = {
        (site["id"], technology, size): keys
        for site in records(study["sites"])
        for technology, sizes in study.get("plants", {}).items()
        for size, keys in sizes.items()
    }
    return plants | {
        (row["id"], "old", "old"): study["existing"] for row in records(study.get("existing"))
    }


def _subsets(table):
    ids, table = [row["id"] for row in records(table)], table or {}
    return [
        chosen
        for count in range(min(len(ids), table.get("max_open", INF)) + 1)
        for chosen in map(frozenset, itertools.combinations(ids, count))
        if chosen >= set(table.get("force_open", []))
        and chosen.isdisjoint(table.get("force_shut", []))
    ]


class Oracle:
    """A design is a `Stage` for each phase. `costs` is by design and future."""

    def __init__(self, study):
        self.study, self.plants = study, all_plants(study)
        self.phases = study.get("phases", {"0": {"years": 1}})
        futures = list(study.get("futures", {"": {}}).values())
        chances = np.array([future.get("probability", 1) for future in futures])
        self.probability = chances / chances.sum()
        starts, rate = [*map(int, self.phases)], study["finance"]["discount_rate"]
        ends = [*starts[1:], starts[-1] + self.phases[str(starts[-1])]["years"]]
        spans = map(range, starts, ends)
        weights = np.array([sum((1 + rate) ** (starts[0] - year) for year in s) for s in spans])
        self.starts, self.weights = starts, weights / weights.sum()
        self.annuity = rate / (1 - (1 + rate) ** -study["finance"]["lifetime_years"])
        self.years = [[Year(study, f, phase) for f in futures] for phase in self.phases.values()]
        places = records(study["sites"]) + records(study.get("depots"))
        self.fixed = {row["id"]: row["cost"] for row in places}
        self.running = cache(self._running)

    def _running(self, phase, stage):
        old = self.study.get("existing", {})
        stands = self.starts[phase] < old.get("closes", INF)
        plants = stage.plants | {plant for plant in self.plants if plant[1] == "old" and stands}
        fixed = sum(self.fixed[place] for place in stage.sites | stage.depots)
        fixed += sum(self.plants[plant].get("operating_cost_per_year", 0) for plant in plants)
        standing = stage.sites | stage.depots | plants | {plant[0] for plant in plants}
        return np.array([fixed + year.cost(standing) for year in self.years[phase]])

    def cost(self, design):
        """The level yearly net cost in each future."""
        total, owed, before = np.zeros(len(self.probability)), 0.0, frozenset()
        for number, (stage, phase) in enumerate(zip(design, self.phases.values(), strict=True)):
            spent = sum(self.plants[plant]["capital_cost"] for plant in stage.plants - before)
            spent *= phase.get("capital_scale", 1)
            if spent > phase.get("max_capital", INF):
                return total + INF
            owed, before = owed + spent * self.annuity, stage.plants
            total += self.weights[number] * (owed + self.running(number, stage))
        return total

    @cached_property
    def designs(self):
        study, stages = self.study, []
        sizes = [[None, *((t, s) for s in of)] for t, of in study.get("plants", {}).items()]
        bundles = [[p for p in bundle if p] for bundle in itertools.product(*sizes) if any(bundle)]
        for sites, depots in itertools.product(
            _subsets(study["sites"]), _subsets(study.get("depots"))
        ):
            for at_sites in itertools.product(bundles or [[]], repeat=len(sites)):
                plants = [
                    (j, *p) for j, own in zip(sorted(sites), at_sites, strict=True) for p in own
                ]
                stages.append(Stage(sites, frozenset(plants), depots))
        designs, whole = [(stage,) for stage in stages], {s: frozenset().union(*s) for s in stages}
        for _ in self.starts[1:]:
            designs = [(*d, s) for d in designs for s in stages if whole[d[-1]] <= whole[s]]
        return designs

    @cached_property
    def costs(self):
        return np.array([self.cost(design) for design in self.designs])

    def values(self, allowed=lambda design: True):
        """Each design's mean cost or greatest regret; infinite unless it is allowed and works."""
        costs = np.where([[allowed(design)] for design in self.designs], self.costs, INF)
        if self.study.get("decision") != "regret" or np.isinf(costs.min(axis=0)).any():
            works = np.isfinite(costs).all(axis=1)
            return np.where(works, np.nan_to_num(costs, posinf=0) @ self.probability, INF)
        return (costs - costs.min(axis=0)).max(axis=1)

    def least_where(self, values, holds):
        return min((v for v, d in zip(values, self.designs, strict=True) if holds(d)), default=INF)
