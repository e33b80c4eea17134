"""Seeded random studies, and ways to solve them."""

import itertools
import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.inputs import read_inputs
from geoplan.network.search import parameters
from geoplan.network.solve import NoPlanError, Request, decide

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


FEATURES = (
    "selling", "products", "gate fees", "existing", "seasons", "phases", "carbon price",
    "carbon cap", "depots", "futures",
)  # fmt: skip


def chain_study(seed, features=None, *, power=True, supply=4, sites=2, depots=2):
    """`random_study` with these features of whole chains, or with a random mix of them."""
    rng = np.random.default_rng([seed, 1])
    mix = [name for name in FEATURES if rng.random() < 0.4]
    features = set(mix if features is None else features)
    if not power:
        features -= {"selling", "products", "existing"}
    study = random_study(
        seed,
        power=power,
        supply=supply,
        sites=sites,
        depots=depots * ("depots" in features),
        futures="futures" in features and str(rng.choice(["regret", "expected"])),
    )
    if "futures" in features and "phases" in features:
        study["futures"] = {"slack": {"demand_scale": 0.6}, "dear": {"price_scale": 2.0}}
    maker = _Chain(study, rng)
    for name in FEATURES:
        if name in features and name not in ("depots", "futures"):
            getattr(maker, name.replace(" ", "_"))()
    return study


class _Chain:
    """Each method adds one feature to a study, in one of its forms at random."""

    def __init__(self, study, rng):
        self.study, self.rng = study, rng
        self.mills = study["supply"]["path"]
        self.total_t = self.mills[list(LHV)].to_numpy().sum()

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def some(self, **keys):
        return {key: value for key, value in keys.items() if self.maybe()}

    def plants(self):
        sections = [p for sizes in self.study.get("plants", {}).values() for p in sizes.values()]
        return sections + ([self.study["existing"]] if "existing" in self.study else [])

    def market_tables(self):
        tables = [product["markets"] for product in self.study.get("products", {}).values()]
        return tables + ([self.study["markets"]] if "markets" in self.study else [])

    def trips(self, origins, destinations):
        rows = [(a, b, self.rng.uniform(5, 90)) for a in origins for b in destinations]
        rows = [(a, b, np.nan if self.maybe(0.05) else km) for a, b, km in rows]
        return pd.DataFrame(rows, columns=["origin", "destination", "km"])

    def selling(self):
        markets = self.study["markets"]
        markets["path"]["price"] = self.rng.uniform(30, 110, 3)
        markets |= {"price_per_mwh": "price"} | ({"max_mw": "most"} if self.maybe(0.7) else {})
        if self.maybe():
            del markets["min_mw"]

    def products(self):
        study, uniform = self.study, self.rng.uniform
        mill = {"capacity_t": self.total_t * uniform(0.1, 0.3), "capital_cost": uniform(2e6, 9e6)}
        mill["makes_per_t"] = {"pellets": {"straw": 0.8, "chips": 0.45} if self.maybe(0.7) else 0.6}
        mill |= self.some(operating_cost_per_t=uniform(2, 15), min_load=0.3)
        study["plants"]["mill"] = {"one": mill}
        if self.maybe(0.7):
            del study["plants"]["gasifier"]
        for plant in study["plants"]["boiler"].values():
            plant["makes_per_mwh"] = {"heat": uniform(0.2, 0.5)}
            plant |= self.some(operating_cost_per_t=uniform(0, 4))
        if self.maybe(0.3):
            study["plants"]["boiler"]["large"]["makes_per_t"] = {"pellets": {"chips": 0.05}}
        study["products"] = {}
        for name, size, price in (("heat", 0.3, 25), ("pellets", 0.1, 110)):
            buyers = pd.DataFrame({"id": [f"{name}0", f"{name}1"]})
            buyers["most"] = uniform(0.3, 1.2, 2) * size * self.total_t
            buyers["least"], buyers["price"] = 0.15 * buyers["most"], uniform(0.3, 1.2, 2) * price
            markets = {"path": buyers, "id": "id"}
            markets |= {"price_per_unit": "price"} if self.maybe(0.8) else {}
            markets |= {"max_per_year": "most"} if self.maybe(0.8) else {}
            if self.maybe(0.4):
                markets |= {"min_per_year": "least"} | self.some(
                    shortfall_cost_per_unit=price * 1.0
                )
            way = {"matrix": self.trips(study["sites"]["path"]["id"], buyers["id"])}
            way |= {"cost_per_unit_km": uniform(0.05, 0.3)} | self.some(cost_per_unit=1.5)
            study["products"][name] = {"markets": markets, "transport": way}

    def gate_fees(self):
        self.mills["chips_price"] -= self.rng.uniform(15, 90)

    def existing(self):
        study, uniform = self.study, self.rng.uniform
        old = {"path": pd.DataFrame({"id": ["e0"]}), "id": "id", "efficiency": uniform(0.18, 0.3)}
        old["capacity_mw"] = len(self.mills) * uniform(0.3, 1.2)
        old |= self.some(operating_cost_per_year=2e5, operating_cost_per_mwh=6.0, min_load=0.2)
        old |= self.some(makes_per_mwh={"heat": 0.3}) if "products" in study else {}
        study["existing"] = old
        legs = [(study["transport"], self.mills["id"], ["e0"])]
        if "depots" in study:
            legs.append((study["depots"]["transport"], study["depots"]["path"]["id"], ["e0"]))
        legs.append((study["transmission"], ["e0"], study["markets"]["path"]["id"]))
        for product in study.get("products", {}).values():
            legs.append((product["transport"], ["e0"], product["markets"]["path"]["id"]))
        for leg, origins, destinations in legs:
            trips = [leg["matrix"], self.trips(origins, destinations)]
            leg["matrix"] = pd.concat(trips, ignore_index=True)

    def seasons(self):
        study, uniform = self.study, self.rng.uniform
        two = {"cold": [10, 11, 12, 1, 2], "warm": [3, 4, 5, 6, 7, 8, 9]}
        three = {"spring": [1, 2, 3, 4, 5], "summer": [6, 7, 8], "autumn": [9, 10, 11, 12]}
        study["seasons"] = two if self.maybe() else three
        study["feedstocks"]["straw"]["harvest_months"] = [7, 8] if self.maybe() else [8, 9, 10]
        study["feedstocks"]["chips"] |= self.some(harvest_months=[11, 12, 1, 2, 3, 4, 5, 6])
        for markets in self.market_tables():
            markets |= self.some(profile=uniform(0.5, 1.5, 12).tolist())
        tables = ["supply", "depots", *(["sites", "existing"] if "plants" in study else [])]
        for table in (study[name] for name in tables if name in study and self.maybe(0.55)):
            count = len(table["path"])
            table["path"]["loss"] = uniform(0.005, 0.06, count)
            table["path"]["holding"] = uniform(0.1, 1.2, count)
            table["storage"] = self.some(
                cost_per_t_month="holding",
                loss_per_month="loss" if self.maybe() else 0.02,
                capacity_cost_per_t_year=uniform(0.5, 6),
                max_t=self.total_t / count * uniform(0.05, 0.4),
            )

    def phases(self):
        study, uniform = self.study, self.rng.uniform
        first = {"demand_scale": uniform(0.3, 1)} | self.some(supply_scale=uniform(0.7, 1))
        last = {"years": 12} | self.some(capital_scale=uniform(0.5, 1.3), price_scale=1.4)
        if "plants" in study and self.maybe(0.4):
            dearest = study["plants"]["boiler"]["large"]["capital_cost"]
            plenty = dearest * max(len(study["sites"]["path"]) / 4, 1)
            (first if self.maybe() else last)["max_capital"] = plenty * uniform(0.5, 1.3)
        study["phases"] = {"2030": first, "2036": last}
        if "existing" in study:
            study["existing"] |= self.some(closes=int(self.rng.choice([2033, 2036, 2037])))

    def _emissions(self):
        """Adds the factors, and gives about what a plan that ignores them emits."""
        study, uniform = self.study, self.rng.uniform
        study["feedstocks"]["straw"]["co2_kg_per_t"] = uniform(60, 120)
        study["feedstocks"]["chips"]["co2_kg_per_t"] = uniform(-60, 20)
        study["transport"] |= self.some(co2_kg_per_t_km=0.4)
        if "depots" in study:
            study["depots"] |= self.some(co2_kg_per_t=uniform(-10, 15))
            study["depots"]["transport"] |= self.some(co2_kg_per_t_km=0.1)
        for plant in self.plants():
            plant |= {"co2_kg_per_t": uniform(-40, 20)} if self.maybe(0.3) else {}
        for product in study.get("products", {}).values():
            product["markets"] |= self.some(avoided_co2_kg_per_unit=uniform(20, 100))
            product["transport"] |= self.some(co2_kg_per_unit_km=0.2)
        if "markets" not in study:
            return 0.06 * self.total_t * study["supply"]["collect_share"]
        study["markets"] |= self.some(avoided_co2_kg_per_mwh=uniform(20, 150))
        mwh = study["markets"]["path"]["least"].sum() * HOURS
        return (70 - study["markets"].get("avoided_co2_kg_per_mwh", 0)) * mwh / 1000

    def carbon_price(self):
        self._emissions()
        self.study["carbon"] = {"price_per_t": float(self.rng.choice([-150, -40, 60, 400]))}

    def carbon_cap(self):
        usual_t = self._emissions()
        cap_t = usual_t - abs(usual_t) * self.rng.uniform(-0.2, 0.6)
        if "phases" in self.study and self.maybe():
            self.study["phases"]["2036"]["max_co2_t"] = cap_t
        else:
            self.study.setdefault("carbon", {})["max_t"] = cap_t


def in_regions(study, count):
    """Cuts every route between places whose numbers differ modulo `count`, and shared limits."""
    legs = [study["transport"], study.get("transmission"), study.get("depots")]
    legs += [study.get("depots", {}).get("transport")]
    legs += [product["transport"] for product in study.get("products", {}).values()]
    for matrix in (leg["matrix"] for leg in legs if leg):
        a, b = (matrix[end].str.extract(r"(\d+)")[0].astype(int) for end in matrix.columns[:2])
        matrix.loc[(a - b) % count != 0, "km"] = np.nan
    for table in ("sites", "depots"):
        study.get(table, {}).pop("max_open", None)
    for phase in study.get("phases", {}).values():
        phase.pop("max_capital", None)
    study["supply"]["collect_share"] = 0 if "plants" in study else 1
    return study


@contextmanager
def searching(way):
    """`plain` is HiGHS alone on every arc. `forced` takes the decomposition at any size."""
    small = {"plain": math.inf, "forced": 0}[way]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameters, "SMALL_LINKS", small)
        patch.setattr(parameters, "SPARE_DEPOTS", 0)
        yield


def outcome(study, customise=None, **overrides):
    """The result, or None where no plan exists."""
    loaded = geoplan.load(study, {k.replace("__", "."): v for k, v in overrides.items()})
    try:
        return geoplan.run(loaded, customise=customise)
    except geoplan.InfeasibleError:
        return None


def decided(study):
    """The mean net cost and its bound, without the audit, which knows only the manual's rules."""
    loaded = geoplan.load(study)
    problem = read_inputs(loaded, Monitor()).problem
    try:
        decision = decide(problem, Request(regret=False), Solver(loaded.solver, Monitor()))
    except NoPlanError:
        return math.inf, math.inf
    return decision.plan.operation.net_cost @ problem.periods.probability, decision.bound


def objective(study, result):
    """What the search minimised, and the size that a gap is a share of."""
    summary = result.summary
    value = summary.get("net_cost", summary["total_cost"])
    if study.get("decision") == "regret":
        value = summary["max_regret"]
    return value, max(abs(summary["total_cost"]), summary.get("revenue", 0), 1)


def seeds(quick, slow=()):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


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
