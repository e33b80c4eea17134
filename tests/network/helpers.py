"""Seeded random studies, and their optimum by a method that shares nothing with geoplan."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import geoplan

HOURS = 7000
LHV = {"straw": 14.0, "chips": 9.0}


def solve(study, **overrides):
    return geoplan.run(geoplan.load(study, {k.replace("__", "."): v for k, v in overrides.items()}))


def random_study(seed, *, power=True, depots=0, futures=False, supply=5, sites=3):
    """A study of frames and matrices that switches each optional rule on at random."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.35):
        return rng.random() < chance

    def places(prefix, count, room, cost):
        frame = pd.DataFrame({"id": [f"{prefix}{n}" for n in range(count)]})
        frame["cost"] = rng.uniform(0, cost, count) * maybe(0.8)
        frame["room"] = rng.uniform(0.7, 2.5, count) * room
        section = {"path": frame, "id": "id", "fixed_cost_per_year": "cost"}
        section |= {"max_intake_t": "room"} if maybe(0.5) else {}
        section |= (
            {"max_open": int(rng.integers(math.ceil(count / 3), count + 1))} if maybe() else {}
        )
        section |= {"force_open": [f"{prefix}0"]} if maybe(0.2) else {}
        section |= {"force_shut": [f"{prefix}1"]} if maybe(0.15) else {}
        spots[prefix] = rng.uniform(0, 100, (count, 2))
        return section

    def matrix(start, end):
        km = np.linalg.norm(spots[start][:, None] - spots[end], axis=2)
        km = km * rng.uniform(1, 1.4, km.shape)
        km[rng.random(km.shape) < 0.08] = np.nan
        pairs = itertools.product(range(len(km)), range(km.shape[1]))
        rows = [(f"{start}{a}", f"{end}{b}", km[a, b]) for a, b in pairs]
        return pd.DataFrame(rows, columns=["origin", "destination", "km"])

    spots = {"s": rng.uniform(0, 100, (supply, 2)), "m": rng.uniform(0, 100, (3, 2))}
    mills = pd.DataFrame({"id": [f"s{n}" for n in range(supply)]})
    for name in LHV:
        mills[name] = rng.uniform(5e3, 4e4, supply) * (rng.random(supply) < 0.9)
        mills[f"{name}_price"] = rng.uniform(5, 25, supply)
    total_t = mills[list(LHV)].to_numpy().sum()
    study = {
        "kind": "network",
        "hours_per_year": HOURS,
        "finance": {"discount_rate": 0.08, "lifetime_years": 20},
        "feedstocks": {name: {"lhv_mj_per_kg": lhv} for name, lhv in LHV.items()},
        "supply": {
            "path": mills,
            "id": "id",
            "tonnes": {name: name for name in LHV},
            "price_per_t": {name: f"{name}_price" for name in LHV},
            "collect_share": float(rng.choice([0, 0, 0.5] if power else [0.6, 0.85, 1])),
        },
        "sites": places("j", sites, total_t / max(2, sites / 2.5), 8e5),
        "transport": {"cost_per_t_km": 0.3, "cost_per_t": 1.0, "matrix": matrix("s", "j")},
        "solver": {"gap": 0},
    }
    if power:
        size_mw = supply * 5 / max(2.5, sites / 2)
        towns = pd.DataFrame({"id": ["m0", "m1", "m2"], "least": rng.uniform(0.3, 1, 3) * supply})
        towns["most"] = towns["least"] * rng.uniform(1, 2.5, 3)
        study["markets"] = {"path": towns, "id": "id", "min_mw": "least"}
        study["markets"] |= {"max_mw": "most"} if maybe(0.5) else {}
        study["markets"] |= {"shortfall_cost_per_mwh": rng.uniform(50, 150)} if maybe(0.2) else {}
        study["transmission"] = {"cost_per_mwh_km": 0.1, "matrix": matrix("j", "m")}

        def plant(share, efficiency):
            capacity = round(size_mw * share * rng.uniform(0.8, 1.2), 1)
            return {
                "capacity_mw": capacity,
                "efficiency": efficiency,
                "capital_cost": 2e6 * capacity**0.85 * rng.uniform(0.8, 1.2),
                "operating_cost_per_year": rng.uniform(0, 1e5),
                "operating_cost_per_mwh": rng.uniform(0, 5) * maybe(),
                "min_load": 0.6 * maybe(0.25),
            }

        gasifier = plant(0.6, 0.38) | ({"feedstocks": ["straw"]} if maybe(0.5) else {})
        study["plants"] = {
            "boiler": {"small": plant(0.4, 0.25), "large": plant(1.0, 0.3)},
            "gasifier": {"one": gasifier},
        }
    if depots:
        study["depots"] = places("d", depots, total_t / max(1.5, depots / 2.5), 2e5) | {
            "required": maybe(0.5),
            "cost_per_t": rng.uniform(0, 3),
            "mass_share": float(rng.choice([1, 0.6])),
            "energy_share": float(rng.choice([1, 0.9, 1.05])),
            "matrix": matrix("s", "d"),
            "transport": {
                "cost_per_t_km": float(rng.choice([0.05, 0.3])),
                "matrix": matrix("d", "j"),
            },
        }
    if futures:
        study["decision"] = futures
        study["futures"] = {
            "slack": {"demand_scale": 0.6, "supply_scale": 0.8, "probability": 0.3},
            "dear": {"price_scale": 2.0, "probability": 0.5},
            "boom": {"demand_scale": 1.3, "supply_scale": 1.2, "probability": 0.2},
        }
    return study


def _subsets(section):
    if section is None:
        return [()]
    ids, most = list(section["path"]["id"]), section.get("max_open", math.inf)
    return [
        chosen
        for count in range(len(ids) + 1)
        for chosen in itertools.combinations(ids, count)
        if count <= most
        and set(section.get("force_open", [])) <= set(chosen)
        and not set(section.get("force_shut", [])) & set(chosen)
    ]


def designs(study):
    """Every choice of open sites, of plants as (site, technology, size), and of open depots."""
    sizes = [[None, *((t, s) for s in of)] for t, of in study.get("plants", {}).items()]
    bundles = [[p for p in bundle if p] for bundle in itertools.product(*sizes) if any(bundle)]
    for sites, depots in itertools.product(_subsets(study["sites"]), _subsets(study.get("depots"))):
        for at_sites in itertools.product(bundles or [[]], repeat=len(sites)):
            plants = [(j, *p) for j, bundle in zip(sites, at_sites, strict=True) for p in bundle]
            yield sites, plants, depots


class Costing:
    """The cost of any design, from a linear programme with one variable for each whole path."""

    def __init__(self, study):
        self.study, self.depots = study, study.get("depots")
        legs = [study["transport"], study.get("transmission"), self.depots]
        legs.append(self.depots and self.depots["transport"])
        rows = pd.concat(leg["matrix"] for leg in legs if leg).dropna()
        self.km = {(a, b): km for a, b, km in rows.itertuples(index=False)}
        self.row = {
            row["id"]: row
            for name in ("supply", "sites", "depots", "markets")
            if name in study
            for row in study[name]["path"].to_dict("records")
        }

    def ways(self, mill, site, depots):
        """Each way's depot, cost of a tonne, and shares of mass and heat that arrive."""
        km, first, d = self.km, self.study["transport"], self.depots

        def haul(end):
            return first["cost_per_t"] + first["cost_per_t_km"] * km[mill, end]

        if (mill, site) in km and not (d and d["required"]):
            yield None, haul(site), 1, 1
        for via in depots:
            if (mill, via) in km and (via, site) in km:
                onward = d["mass_share"] * d["transport"]["cost_per_t_km"] * km[via, site]
                yield via, haul(via) + d["cost_per_t"] + onward, d["mass_share"], d["energy_share"]

    def __call__(self, design, demand_scale=1, supply_scale=1, price_scale=1, probability=None):
        study, row, (sites, plants, depots) = self.study, self.row, design
        fixed = sum(row[name]["cost"] for name in (*sites, *depots))
        mills, markets = study["supply"]["path"], study.get("markets", {})
        limits = {(s, f): (0, row[s][f] * supply_scale) for s in mills["id"] for f in LHV}
        total_t = sum(high for _, high in limits.values())
        limits["collected"] = study["supply"]["collect_share"] * total_t * (1 - 1e-12), 1e12
        for section, names in ((study["sites"], sites), (self.depots, depots)):
            limits |= {n: (0, row[n]["room"] if "max_intake_t" in section else 1e12) for n in names}
        columns = []
        for site, technology, size in plants or [(site, None, None) for site in sites]:
            plant = study["plants"][technology][size] if technology else {}
            if plant:
                fixed += plant["capital_cost"] * 0.08 / (1 - 1.08**-20)
                fixed += plant["operating_cost_per_year"]
                limits[site, technology] = (
                    plant["min_load"] * plant["capacity_mw"],
                    plant["capacity_mw"],
                )
                limits[site, "power"] = 0, 0
            for mill, fuel in itertools.product(mills["id"], plant.get("feedstocks", LHV)):
                for via, cost, mass, heat in self.ways(mill, site, depots):
                    mwh = LHV[fuel] / 3.6 * heat * plant.get("efficiency", 0)
                    cost += row[mill][f"{fuel}_price"] * price_scale
                    cost += mwh * plant.get("operating_cost_per_mwh", 0)
                    uses = {(mill, fuel): 1, "collected": 1, site: mass, via: 1}
                    uses |= {(site, technology): mwh / HOURS, (site, "power"): mwh / HOURS}
                    columns.append((cost, uses))
        for town in markets["path"]["id"] if markets else []:
            most = row[town]["most"] * demand_scale if "max_mw" in markets else 1e12
            limits[town] = row[town]["least"] * demand_scale, most
            rate = study["transmission"]["cost_per_mwh_km"] * HOURS
            for site in (site for site in sites if (site, town) in self.km):
                columns.append((rate * self.km[site, town], {(site, "power"): -1, town: 1}))
            if "shortfall_cost_per_mwh" in markets:
                columns.append((markets["shortfall_cost_per_mwh"] * HOURS, {town: 1}))
        columns.append((0, {}))
        rules = np.array([[uses.get(key, 0) for _, uses in columns] for key in limits], dtype=float)
        low, high = np.array(list(limits.values())).T
        best = linprog(
            [cost for cost, _ in columns], np.vstack([rules, -rules]), np.append(high, -low)
        )
        return fixed + best.fun if best.status == 0 else math.inf


def enumerate_costs(study):
    """A row for each design, a column for each future."""
    costing, futures = Costing(study), study.get("futures", {"": {}}).values()
    return np.array(
        [[costing(design, **future) for future in futures] for design in designs(study)]
    )


KM_PER_DEGREE = 111.31949


def equator_study():
    """Two mills half a degree apart, a site at each, and a town a tenth of a degree to the west."""
    mills = pd.DataFrame({"id": ["A", "B"], "owner": ["North", "South"], "lon": [10, 10.5]})
    sites = pd.DataFrame({"id": ["west", "east"], "owned": ["no", "yes"], "lon": [10, 10.5]})
    towns = pd.DataFrame({"id": ["town"], "lon": [9.9]})
    plant = {"capacity_mw": 12, "efficiency": 0.25, "capital_cost": 3e6}
    return {
        "kind": "network",
        "hours_per_year": 1000,
        "finance": {"discount_rate": 0, "lifetime_years": 10},
        "feedstocks": {"straw": {"lhv_mj_per_kg": 18, "price_per_t": 10}},
        "supply": {"path": mills.assign(lat=0.0), "id": "id", "tonnes": 6000},
        "sites": {"path": sites.assign(lat=0.0), "id": "id"},
        "markets": {"path": towns.assign(lat=0.0), "id": "id", "min_mw": 10},
        "plants": {"boiler": {"one": plant | {"operating_cost_per_year": 5000}}},
        "transport": {"cost_per_t_km": 1, "tortuosity": 1},
        "transmission": {"cost_per_mwh_km": 0.01},
    }
