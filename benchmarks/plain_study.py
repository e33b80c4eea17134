"""The places, trips, lots and plants of a network study, read with none of geoplan's code.

A study is the dictionary of a `study.toml`. Its layers are frames or CSV files of points, and its
distances are long tables or geodesics. `plain_model` builds its programme from what is here.
"""

import copy
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import Geod

Table = dict[str, Any]
Rows = list[Table]

INF = math.inf
DAYS = dict(enumerate([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 1))
TONNES = {"t": 1, "kg": 0.001, "kt": 1000, "short_ton": 0.90718474}
# Power is sold like a product, under a name that no product can have.
POWER = ""
# Ignoring one of these would give the optimum of another study.
UNREAD = {
    "area", "area_share", "classes", "dry_hhv_mj_per_kg", "dry_lhv_mj_per_kg", "exclude",
    "grid_km", "hectares", "join", "matrix_columns", "matrix_unit", "plan_from", "roads", "truck",
}  # fmt: skip


def refuse_unread(table: Table) -> None:
    for key, value in table.items():
        if key in UNREAD:
            raise NotImplementedError(f"The plain model does not read `{key}`.")
        if isinstance(value, dict) and key != "filter":
            refuse_unread(value)


def days(months: Any) -> int:
    return sum(DAYS[month] for month in months)


def given(table: Table, row: Table, key: str, default: Any = 0.0) -> Any:
    """A key that is a figure or names a column. An empty cell gives the default."""
    value = table.get(key, default)
    if isinstance(value, str):
        return default if pd.isna(row[value]) else row[value]
    return value


def is_yes(table: Table, row: Table, key: str) -> bool:
    """A key that is true or false, a list of ids, or a column of yes and no."""
    value = given(table, row, key, False)
    if isinstance(value, list):
        return row["id"] in map(str, value)
    return str(value).lower() in ("true", "yes", "1", "1.0")


def matches(row: Table, conditions: Table) -> bool:
    """Whether a row passes a `filter`."""

    def among(cell: Any, values: Any) -> bool:
        return cell in (values if isinstance(values, list) else [values])

    def holds(cell: Any, rule: Any) -> bool:
        if not isinstance(rule, dict):
            return among(cell, rule)
        return (
            not among(cell, rule.get("not", []))
            and ("min" not in rule or cell >= rule["min"])
            and ("max" not in rule or cell <= rule["max"])
            and ("empty" not in rule or pd.isna(cell) == rule["empty"])
        )

    return all(holds(row[column], rule) for column, rule in conditions.items())


def with_set(study: Table, *changes: Table) -> Table:
    """A copy of the study with dotted keys replaced. It shares the study's frames."""
    study = copy.copy(study)
    for dotted, value in itertools.chain.from_iterable(change.items() for change in changes):
        *names, last = dotted.split(".")
        table = study
        for name in names:
            table[name] = dict(table.get(name, {}))
            table = table[name]
        table[last] = value
    return study


class Tariff(NamedTuple):
    """What it takes to move one unit on a leg."""

    per_km: float
    per_unit: float
    co2_kg_per_km: float
    max_km: float


def haul_tariff(study: Table, feedstock: str, *, onward: bool = False) -> Tariff:
    keys = study.get("transport", {}) | study["feedstocks"][feedstock].get("transport", {})
    if onward:
        own = study["depots"].get("transport", {})
        # A leg with either price of its own inherits neither.
        if own.keys() & {"cost_per_t_km", "cost_per_t"}:
            keys |= {"cost_per_t_km": 0, "cost_per_t": 0}
        keys |= own
    prices = (keys.get(key, 0) for key in ("cost_per_t_km", "cost_per_t", "co2_kg_per_t_km"))
    return Tariff(*prices, keys.get("max_km", INF))


def way_of(study: Table, good: str) -> Table:
    """The table that says how power or a product travels."""
    if good == POWER:
        return study.get("transmission", {})
    return study["products"][good].get("transport", {})


def markets_of(study: Table, good: str) -> Table:
    return (study if good == POWER else study["products"][good]).get("markets", {})


def delivery_tariff(study: Table, good: str) -> Tariff:
    way = way_of(study, good)
    per_km = way.get("cost_per_mwh_km" if good == POWER else "cost_per_unit_km", 0)
    co2_kg = way.get("co2_kg_per_unit_km", 0)
    return Tariff(per_km, way.get("cost_per_unit", 0), co2_kg, way.get("max_km", INF))


class Trip(NamedTuple):
    """A route between two places, by their numbers. `km` leaves out the part by the mode."""

    start: int
    end: int
    km: float
    mode: str
    mode_km: float

    def priced(self, tariff: Tariff, study: Table) -> tuple[float, float]:
        """The cost and the kilograms of CO2 of one unit."""
        cost, co2_kg = tariff.per_unit + tariff.per_km * self.km, tariff.co2_kg_per_km * self.km
        if self.mode:
            mode = study["modes"][self.mode]
            cost += mode.get("cost_per_t_km", 0) * self.mode_km
            cost += 2 * mode.get("transfer_cost_per_t", 0)
            co2_kg += mode.get("co2_kg_per_t_km", 0) * self.mode_km
        return cost, co2_kg


class Lot(NamedTuple):
    """The wet tonnes of a feedstock that a supply point offers at one price."""

    feedstock: str
    tonnes: float
    price: float


class Good(NamedTuple):
    """Something that a plant can take: a `raw` or `treated` feedstock, or a `product`."""

    name: str
    state: str


@dataclass
class Input:
    """What one unit of a good does in a plant. `makes` includes power."""

    good: Good
    tonnes: float
    rated: float
    makes: dict[str, float]
    cost: float
    properties: Table


def capacity(study: Table, plant: Table) -> float:
    """A plant's rated amount in a year."""
    if "capacity_mw" in plant:
        return plant["capacity_mw"] * study.get("hours_per_year", 8000)
    return plant["capacity_per_year" if "capacity_of" in plant else "capacity_t"]


def _accepted(study: Table, plant: Table) -> list[tuple[Good, float, float, Table]]:
    """Each good that a plant takes, with the tonnes, MWh and properties of one unit."""
    goods = []
    for name in plant.get("feedstocks", study["feedstocks"]):
        if name not in study["feedstocks"]:
            keys = study["products"][name]
            mwh = keys.get("mwh_per_unit", float(keys.get("unit") == "MWh"))
            tonnes = float(keys.get("unit") == "t")
            goods.append((Good(name, "product"), tonnes, mwh, keys.get("properties", {})))
            continue
        keys = study["feedstocks"][name]
        mwh = keys.get("lhv_mj_per_kg", 0) / 3.6
        properties = {"moisture": keys.get("moisture")} | keys.get("properties", {})
        goods.append((Good(name, "raw"), 1.0, mwh, properties))
        if depots := study.get("depots"):
            mwh *= depots.get("energy_share", 1) / depots.get("mass_share", 1)
            goods.append(
                (Good(name, "treated"), 1.0, mwh, properties | depots.get("properties", {}))
            )
    return goods


def inputs_of(study: Table, plant: Table) -> list[Input]:
    inputs = []
    for good, tonnes, mwh, properties in _accepted(study, plant):
        makes: dict[str, float] = defaultdict(float, {POWER: mwh * plant.get("efficiency", 0)})
        for product, amount in plant.get("makes_per_mwh", {}).items():
            makes[product] += mwh * amount
        for product, amount in plant.get("makes_per_t", {}).items():
            makes[product] += tonnes * (
                amount.get(good.name, 0) if isinstance(amount, dict) else amount
            )
        if "capacity_of" in plant:
            thing = plant["capacity_of"]
            rated = makes[thing] if thing in makes else float(thing == good.name)
        else:
            rated = makes[POWER] if "capacity_mw" in plant else tonnes
        cost = makes[POWER] * plant.get("operating_cost_per_mwh", 0)
        cost += tonnes * plant.get("operating_cost_per_t", 0)
        cost += rated * plant.get("operating_cost_per_unit", 0)
        made = {product: amount for product, amount in makes.items() if amount}
        inputs.append(Input(good, tonnes, rated, made, cost, properties))
    return inputs


def existing_plant(study: Table, row: Table) -> Table:
    """The keys of an existing plant, as figures."""
    table, plant = study["existing"], {}
    if like := given(table, row, "like", None):
        technology, size = like.split(".")
        plant = dict(study["plants"][technology][size])
        plant.pop("grows_to", None)
    for key in table.keys() - {"path", "id", "label", "like"}:
        value = table[key] if key == "capacity_of" else given(table, row, key, None)
        if value is not None:
            plant[key] = value
    return plant


class Geography:
    """The places of a study, and the trips between them. Sites are candidates, then existing."""

    def __init__(self, study: Table, folder: Path) -> None:
        self.study, self.folder = study, folder
        self.tortuosity = study.get("transport", {}).get("tortuosity", math.sqrt(2))
        self.offers: dict[str, Rows] = defaultdict(list)
        for row in self.rows(study["supply"]):
            self.offers[row["id"]].append(row)
        self.supply = [rows[0] for rows in self.offers.values()]
        self.candidates, self.existing, self.depots = (
            self.rows(study.get(name)) for name in ("sites", "existing", "depots")
        )
        self.sites = self.candidates + self.existing
        goods = [POWER, *study.get("products", {})]
        self.markets = {good: self.rows(markets_of(study, good)) for good in goods}
        self.direct, self.to_depots, self.onward = {}, {}, {}
        depots = study.get("depots", {})
        for name in study["feedstocks"]:
            way, tariff = study.get("transport", {}), haul_tariff(study, name)
            ends = [] if depots.get("required") else self.sites
            self.direct[name] = self._by_road(self.supply, ends, way, tariff, name)
            way = {"matrix": depots["matrix"]} if "matrix" in depots else {}
            self.to_depots[name] = self._by_road(self.supply, self.depots, way, tariff, name)
            way, tariff = depots.get("transport", {}), haul_tariff(study, name, onward=bool(depots))
            self.onward[name] = self._by_road(self.depots, self.sites, way, tariff, name)
        self.to_markets = {good: self._deliveries(good, self.markets[good]) for good in goods}
        self.to_sites = {
            name: [trip for trip in self._deliveries(name, self.sites) if trip.start != trip.end]
            for name, product in study.get("products", {}).items()
            if "transport" in product
        }

    def frame(self, path: Any) -> pd.DataFrame:
        return path if isinstance(path, pd.DataFrame) else pd.read_csv(self.folder / path)

    def rows(self, table: Table | None) -> Rows:
        if not table:
            return []
        rows = self.frame(table["path"]).to_dict("records")
        return [
            row | {"id": str(row[table["id"]] if "id" in table else number)}
            for number, row in enumerate(rows, 1)
            if matches(row, table.get("filter", {}))
        ]

    def lots(self, study: Table) -> list[list[Lot]]:
        """What each supply point offers under the figures of this study, before the scales."""
        table, points = study["supply"], []

        def by_feedstock(key: str, row: Table, name: str) -> Any:
            if isinstance(table.get(key), dict):
                return given(table[key], row, name, None)
            return given(table, row, key, None)

        for rows in self.offers.values():
            lots = []
            for name, keys in study["feedstocks"].items():
                wet_t = TONNES[table.get("unit", "t")]
                wet_t /= 1 - keys["moisture"] if table.get("dry") else 1
                steps = []
                for row in rows:
                    if "feedstock" in table and row[table["feedstock"]] != name:
                        continue
                    price = by_feedstock("price_per_t", row, name)
                    if price is None:
                        price = keys.get("price_per_t", 0)
                    elif table.get("price_basis") == "as_amounts":
                        price /= wet_t
                    steps.append((price, (by_feedstock("tonnes", row, name) or 0) * wet_t))
                cheaper_t = 0.0
                for price, tonnes in sorted(steps):
                    if tonnes > cheaper_t:
                        lots.append(Lot(name, tonnes - cheaper_t, price))
                    if table.get("price_steps") == "cumulative":
                        cheaper_t = tonnes
            points.append(lots)
        return points

    def _km(self, starts: Rows, ends: Rows, way: Table, stretch: float, hours: float = INF) -> Any:
        """The distance of each pair, which is NaN where there is no route."""
        shape = len(starts), len(ends)
        if not (starts and ends):
            return np.zeros(shape)
        if "length_km" in way:
            return np.full(shape, float(way["length_km"]))
        if "matrix" in way:
            known = {
                (str(row["origin"]), str(row["destination"])): row["km"]
                for row in self.frame(way["matrix"]).to_dict("records")
                if not row.get("hours", 0) > hours
            }
            return np.array(
                [[known.get((a["id"], b["id"]), np.nan) for b in ends] for a in starts], float
            )
        a, b = (np.array([(p["longitude"], p["latitude"]) for p in ps]) for ps in (starts, ends))
        a, b = np.repeat(a, shape[1], axis=0), np.tile(b, (shape[0], 1))
        return Geod(ellps="WGS84").inv(*a.T, *b.T)[2].reshape(shape) / 1000 * stretch

    def _deliveries(self, good: str, ends: Rows) -> list[Trip]:
        way, tariff = way_of(self.study, good), delivery_tariff(self.study, good)
        by_road = good != POWER and way.get("by", "road") == "road"
        km = self._km(self.sites, ends, way, self.tortuosity if by_road else 1)
        in_tonnes = by_road and self.study["products"][good].get("unit") == "t"
        return self._cheapest(self.sites, ends, km, way, tariff, good if in_tonnes else None)

    def _by_road(
        self, starts: Rows, ends: Rows, way: Table, tariff: Tariff, name: str
    ) -> list[Trip]:
        hours = self.study.get("transport", {}).get("max_hours", INF)
        km = self._km(starts, ends, way, self.tortuosity, hours)
        return self._cheapest(starts, ends, km, way, tariff, name)

    def _cheapest(
        self, starts: Rows, ends: Rows, km: Any, way: Table, tariff: Tariff, load: str | None
    ) -> list[Trip]:
        """Each pair's cheapest route: the direct one, or one by a mode that carries the load."""

        def within_reach(km: Any) -> Any:
            return np.where(km <= tariff.max_km, km, np.nan)

        km = within_reach(km)
        least = np.where(np.isnan(km), INF, km * tariff.per_km)
        modes, mode_km = np.full(km.shape, "", object), np.zeros(km.shape)
        for name, mode in self.study.get("modes", {}).items():
            if not km.size or load is None or load not in mode.get("carries", [load]):
                continue
            if way.keys() & {"matrix", "loss_per_km", "capital_cost", "capital_cost_per_km"}:
                raise NotImplementedError("The plain model has modes only beside plain roads.")
            stops = self.rows(mode["terminals"])
            line = self._km(stops, stops, mode, mode.get("tortuosity", self.tortuosity))
            first = within_reach(self._km(starts, stops, {}, self.tortuosity))
            last = within_reach(self._km(stops, ends, {}, self.tortuosity))
            for a, b in itertools.permutations(range(len(stops)), 2):
                road_km = first[:, [a]] + last[[b]]
                cost = road_km * tariff.per_km + line[a, b] * mode.get("cost_per_t_km", 0)
                cost += 2 * mode.get("transfer_cost_per_t", 0)
                better = cost < least
                least[better], km[better] = cost[better], road_km[better]
                modes[better], mode_km[better] = name, line[a, b]
        return [
            Trip(a, b, float(km[a, b]), modes[a, b], float(mode_km[a, b]))
            for a, b in np.argwhere(np.isfinite(least)).tolist()
        ]
