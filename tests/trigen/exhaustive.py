"""A second way to the same answers, which shares no code with geoplan.

`Reference.value` works out one design in plain loops, from the study's keys. `optimum` tries a
grid of places and sizes, and at each lets a linear programme choose the fuel.
"""

import math
from dataclasses import dataclass

import numpy as np
from pyproj import Geod, Transformer
from scipy.optimize import brentq, linprog

from tests.trigen.hour_by_hour import DAYS, MONTH, NAMES, run_year

GEOD = Geod(ellps="WGS84")


@dataclass
class Site:
    km: float
    longitude: float
    latitude: float
    ring_t: np.ndarray  # feedstock, ring


class Reference:
    """`keys` is shaped like the example. `tonnes` has a row for each of the `points`.

    The loads are those of 8,760 hours. Without peaks in `keys`, each covers 99% of them.
    """

    def __init__(self, keys, points, tonnes, heat_kw, cooling_kw):
        self.keys, self.points, self.tonnes = keys, points, tonnes
        self.heat, self.cooling = (np.bincount(MONTH, kw) / 1000 for kw in (heat_kw, cooling_kw))
        self.peak_heat = keys["demand"].get("peak_heat_kw", np.percentile(heat_kw, 99))
        self.peak_cooling = keys["demand"].get("peak_cooling_kw", np.percentile(cooling_kw, 99))
        self.load_kw = heat_kw + cooling_kw / keys["chillers"]["cop"]
        self.loss = keys["warehouse"].get("loss_share_per_month", 0.0)
        self._runs = {}
        town = keys["customers"]
        to_degrees = Transformer.from_crs(town["crs"], 4326, always_xy=True)
        self.town = to_degrees.transform(town["x"], town["y"])
        crops, transport = list(keys["feedstocks"].values()), keys["transport"]
        self.mwh = np.array([_mwh_per_t(crop) for crop in crops])
        self.m3 = np.array([1 / crop["density_t_per_m3"] for crop in crops])
        self.price = np.array([crop["price_per_t"] for crop in crops])
        days = np.array([np.isin(NAMES, crop["harvest_months"]) * DAYS for crop in crops])
        self.arrives = days / days.sum(axis=1, keepdims=True)
        self.edges = np.arange(0, transport["radius_km"] + 0.001, transport["ring_km"])
        hauls = np.sqrt(self.edges[1:] ** 2 + self.edges[:-1] ** 2)  # the √2 cancels
        truck = transport["truck"]
        hours = hauls / truck["loaded_kmh"] + hauls / truck["empty_kmh"] + truck["standing_hours"]
        trip = 2 * hauls * truck["cost_per_km"] + hours * truck["cost_per_hour"]
        self.haul = trip / np.minimum(truck["payload_t"], truck["volume_m3"] / self.m3)[:, None]
        finance = keys["finance"]
        self.rise, self.interest = 1 + finance["inflation_rate"], 1 + finance["discount_rate"]
        years = range(1, finance["lifetime_years"] + 1)
        self.factor = sum(self.rise ** (year - 1) / self.interest**year for year in years)

    def site(self, east_km, north_km):
        km, azimuth = math.hypot(east_km, north_km), math.degrees(math.atan2(east_km, north_km))
        longitude, latitude, _ = GEOD.fwd(*self.town, azimuth, km * 1000)
        here = np.broadcast_to([longitude, latitude], self.points.shape)
        away_km = GEOD.inv(*here.T, *self.points.T)[2] / 1000
        rings = [np.histogram(away_km, self.edges, weights=t)[0] for t in self.tonnes.T]
        return Site(km, longitude, latitude, np.array(rings))

    def reaches(self, site):
        pipes = self.keys["pipeline"]
        return (1 - pipes["distribution_loss_share"]) * (1 - pipes["loss_share_per_km"]) ** site.km

    def peak_kw(self, site):
        chillers_kw = self.peak_cooling / self.keys["chillers"]["cop"]
        return max(self.peak_heat, chillers_kw) / self.reaches(site)

    def boiler_kw(self, site, chp_kw):
        chp, peak = self.keys["chp"], self.peak_kw(site)
        duties = [peak - chp_kw, self.keys["boiler"].get("standby_share", 0) * peak]
        duties.append(chp.get("min_load_share", 0) * chp_kw)
        if chp.get("outage_hours_per_year"):
            is_out = np.isin(NAMES, chp.get("outage_months", NAMES))[MONTH]
            duties.append(self.load_kw[is_out].max() / self.reaches(site))
        return min(max(duties), peak)

    def run(self, site, chp_kw):
        """Each month's CHP heat and fuel, and the safety stock."""
        keys, boiler = self.keys, self.keys["boiler"]["efficiency"]
        thermal = keys["chp"]["total_efficiency"] - keys["chp"]["electrical_efficiency"]
        if (case := (round(site.km, 9), round(chp_kw, 6))) not in self._runs:
            self._runs[case] = run_year(keys, self.load_kw / self.reaches(site), chp_kw)
        chp_heat, boiler_heat, _ = self._runs[case]
        full_kw = chp_kw / thermal + self.boiler_kw(site, chp_kw) / boiler
        safety = full_kw * 0.024 * keys["warehouse"]["safety_days"]
        return chp_heat, chp_heat / thermal + boiler_heat / boiler, safety

    def pile(self, tonnes, opening_mwh, fuel, per_t=None):
        """The m³ in stock and the m³ burnt in each month, once the years have come to repeat.

        With `per_t`, it counts that in place of m³.
        """
        mwh_in = (tonnes * self.mwh @ self.arrives).tolist()
        m3_in = (tonnes * (self.m3 if per_t is None else per_t) @ self.arrives).tolist()
        m3_per_mwh, kept, fuel = sum(m3_in) / sum(mwh_in), 1 - self.loss, fuel.tolist()
        for _ in range(200):
            mwh, m3, before = opening_mwh, opening_mwh * m3_per_mwh, m3_per_mwh
            stock, burnt = [], []
            for month in range(12):
                mwh, m3 = mwh * kept + mwh_in[month], m3 * kept + m3_in[month]
                m3_per_mwh = m3 / mwh
                burnt.append(fuel[month] * m3_per_mwh)
                mwh, m3 = mwh - fuel[month], m3 - burnt[-1]
                stock.append(m3)
            if abs(m3_per_mwh - before) < 1e-10:
                break
        return np.array(stock), np.array(burnt)

    def least_opening(self, tonnes, fuel, safety):
        """Found backwards from December: what each month must open with."""
        needed = safety
        for gain in (tonnes * self.mwh @ self.arrives - fuel)[::-1]:
            needed = max(safety, (needed - gain) / (1 - self.loss))
        return needed

    def enough(self, mix, fuel, safety):
        """The tonnes, in the shares `mix`, with which the year ends as it opened."""

        def gained(scale):
            stock = opening = self.least_opening(scale * mix, fuel, safety)
            for gain in scale * mix * self.mwh @ self.arrives - fuel:
                stock = stock * (1 - self.loss) + gain
            return stock - opening

        burnt = sum(fuel) / (mix @ self.mwh)
        return mix * (brentq(gained, burnt, 20 * burnt) if self.loss else burnt)

    def _stock_value(self, site, tonnes, opening_mwh, fuel):
        """What the pile of 1 January cost, less what comes back at the end."""
        if self.keys["warehouse"].get("opening_stock") == "free":
            return 0.0
        hauled = (self._taken(site, tonnes) * self.haul).sum(axis=1)
        per_t = self.price + hauled / np.maximum(tonnes, 1e-12)
        paid = self.pile(tonnes, opening_mwh, fuel, per_t)[0][-1]
        return paid * (1 - (self.rise / self.interest) ** self.keys["finance"]["lifetime_years"])

    def _taken(self, site, tonnes):
        nearer = site.ring_t.cumsum(axis=1) - site.ring_t
        return np.clip(tonnes[:, None] - nearer, 0, site.ring_t)

    def value(self, site, chp_kw, tonnes):
        """The present revenues and costs, by line."""
        keys, factor, reaches = self.keys, self.factor, self.reaches(site)
        prices, chp, boiler, grid = keys["prices"], keys["chp"], keys["boiler"], keys["grid"]
        chp_heat, fuel, safety = self.run(site, chp_kw)
        ratio = chp["electrical_efficiency"] / (
            chp["total_efficiency"] - chp["electrical_efficiency"]
        )
        drawn = sum(self.cooling) / reaches * keys["chillers"]["electricity_share"]
        net = (sum(chp_heat) * ratio - drawn) * 1000 * prices["electricity_per_kwh"]
        revenues = {
            "electricity": max(net, 0) * (1 - grid["loss_share"]),
            "capacity": 12 * 0.9 * prices["capacity_per_kw_month"] * chp_kw * ratio,
            "heat": sum(self.heat) * 1000 * prices["heat_per_kwh"],
            "cooling": sum(self.cooling) * 1000 * prices["cooling_per_kwh"],
        }
        units = [(chp, chp_kw * ratio), (boiler, self.boiler_kw(site, chp_kw))]
        bought = [
            (u, u["reference_kw"] ** 0.3 * u["capital_cost_per_kw"] * kw**0.7) for u, kw in units
        ]
        line = site.km * grid["capital_cost_per_km"] + grid["connection_capital_cost"]
        costs = {
            "purchase": factor * tonnes @ self.price,
            "transport": factor * (self._taken(site, tonnes) * self.haul).sum(),
            "plant_investment": sum(p * (1 - u["subsidy_share"]) for u, p in bought),
            "plant_upkeep": factor * sum(p * u["upkeep_share_per_year"] for u, p in bought),
            "power_line": line * self._lifetime_share(grid),
            "heat_network": self._network(site),
            "cooling": self._chillers(site) + factor * max(-net, 0),
            **self._store(tonnes, fuel, safety),
        }
        if stock := self._stock_value(site, tonnes, self.least_opening(tonnes, fuel, safety), fuel):
            costs["opening_stock"] = stock
        if tank := keys.get("heat_store"):
            price = chp_kw * tank["capacity_hours"] * tank["capital_cost_per_kwh"]
            costs["heat_store"] = price * self._lifetime_share(tank)
        return {name: factor * amount for name, amount in revenues.items()}, costs

    def npv(self, site, chp_kw, tonnes):
        revenues, costs = self.value(site, chp_kw, tonnes)
        return sum(revenues.values()) - sum(costs.values())

    def _lifetime_share(self, table):
        return 1 - table.get("subsidy_share", 0) + self.factor * table["upkeep_share_per_year"]

    def _chillers(self, site):
        chillers = self.keys["chillers"]
        kw = self.peak_cooling / self.reaches(site)
        each = (
            chillers["unit_kw"] * chillers["capital_cost_per_kw"] + chillers["tower_capital_cost"]
        )
        return math.ceil(kw / chillers["unit_kw"]) * each * self._lifetime_share(chillers)

    def _network(self, site):
        keys, pipes = self.keys, self.keys["pipeline"]
        hot = 4186 * pipes["hot_difference_k"] * self.reaches(site)  # kJ delivered by a m³
        cold = 4186 * pipes["cold_difference_k"] * self.reaches(site)
        flow = max(self.peak_heat / hot, self.peak_cooling / cold)
        bore_mm = 1000 * math.sqrt(4 * flow / pipes["velocity_m_per_s"] / math.pi)
        main = pipes["capital_cost_per_m"] + pipes["capital_cost_per_m_per_mm"] * bore_mm
        branch = pipes["distribution_m_per_customer"] * pipes["distribution_capital_cost_per_m"]
        town = keys["customers"]["count"] * (pipes["connection_capital_cost"] + branch)
        water_m3 = 3.6e6 * (sum(self.heat) / hot + sum(self.cooling) / cold)
        work_kwh = water_m3 * 2 * site.km * pipes["pressure_drop_kpa_per_km"] / 3600
        pumping = work_kwh / pipes["pump_efficiency"] * keys["prices"]["electricity_per_kwh"]
        return (main * site.km * 1000 + town) * (1 - pipes["subsidy_share"]) + self.factor * pumping

    def _cost_of_a_m3(self):
        store = self.keys["warehouse"]
        return store["capital_cost_per_m2"] / store["stack_height_m"] * self._lifetime_share(store)

    def _owned_hours(self, burnt_m3):
        loaders = self.keys["loaders"]
        shift = loaders["hours_per_day"] * np.array(DAYS)
        number = math.ceil((burnt_m3 / loaders["m3_per_hour"] / shift).max())
        return number, number * shift

    def _store(self, tonnes, fuel, safety):
        loaders, lifetime = self.keys["loaders"], self.keys["finance"]["lifetime_years"]
        stock, burnt = self.pile(tonnes, self.least_opening(tonnes, fuel, safety), fuel)
        number, owned_hours = self._owned_hours(burnt)
        hours = (tonnes * self.m3 @ self.arrives + burnt) / loaders["m3_per_hour"]
        yearly = hours.sum() * (loaders["driver_cost_per_hour"] + loaders["fuel_cost_per_hour"])
        yearly += np.maximum(hours - owned_hours, 0).sum() * loaders["hire_cost_per_hour"]
        fleet = number * loaders["capital_cost"] * (1 + loaders["attachments_share"])
        times = sum((self.rise / self.interest) ** y for y in range(lifetime) if y % 7 == 0)
        return {
            "warehousing": stock.max() * self._cost_of_a_m3()
            + self.keys["warehouse"]["equipment_capital_cost"],
            "handling": fleet * times
            + self.factor * (yearly + fleet * loaders["upkeep_share_per_year"]),
        }

    def cheapest_fuel(self, site, chp_kw, mix):
        """The tonnes that a linear programme buys, or None if there are too few.

        Its variables are the tonnes in each ring, the opening stock, the warehouse, and each
        month's hired hours. The pile's volume and value are tangent planes, at the shares `mix`.
        """
        loaders, (crops, rings) = self.keys["loaders"], site.ring_t.shape
        _, fuel, safety = self.run(site, chp_kw)
        guess = self.enough(mix, fuel, safety)
        at = np.append(guess, self.least_opening(guess, fuel, safety))
        stock, burnt = self.pile(at[:-1], at[-1], fuel)
        nudged = at + 0.1 * np.eye(len(at))
        slopes = np.array([(self.pile(row[:-1], row[-1], fuel)[0] - stock) / 0.1 for row in nudged])
        values = [self._stock_value(site, row[:-1], row[-1], fuel) for row in (at, *nudged)]
        value_slopes = (np.array(values[1:]) - values[0]) / 0.1
        # What is left at each month's end (columns) of each month's gain, and of the opening stock.
        left = np.triu((1 - self.loss) ** (np.arange(12) - np.arange(12)[:, None]))
        left_of_opening = (1 - self.loss) ** np.arange(1, 13)
        bought_mwh = self.mwh[:, None] * self.arrives @ left

        def rows(per_t, opening=0.0, warehouse=0.0, hired=0.0):
            others = np.broadcast_to(opening, 12), np.full(12, warehouse), hired * np.eye(12)
            return np.column_stack([np.repeat(per_t.T, rings, axis=1), *others])

        hours_per_t = self.m3 / loaders["m3_per_hour"]
        wages = 2 * hours_per_t * (loaders["driver_cost_per_hour"] + loaders["fuel_cost_per_hour"])
        costs = self.factor * (self.haul + (self.price + wages)[:, None]).ravel()
        costs += np.repeat(value_slopes[:-1], rings)
        hire = [self.factor * loaders["hire_cost_per_hour"]] * 12
        answer = linprog(
            [*costs, value_slopes[-1], self._cost_of_a_m3(), *hire],
            A_ub=np.vstack(
                [
                    rows(-bought_mwh, opening=-left_of_opening),
                    rows(slopes[:-1], opening=slopes[-1], warehouse=-1),
                    rows(hours_per_t[:, None] * self.arrives, hired=-1),
                ]
            ),
            b_ub=[
                *(-safety - fuel @ left),
                *(at @ slopes - stock),
                *(self._owned_hours(burnt)[1] - burnt / loaders["m3_per_hour"]),
            ],
            A_eq=[[*np.repeat(bought_mwh[:, -1], rings), left_of_opening[-1] - 1, *[0] * 13]],
            b_eq=[fuel @ left[:, -1]],
            bounds=[(0, most) for most in site.ring_t.ravel()] + [(0, None)] * 14,
        )
        return (
            answer.x[: crops * rings].reshape(crops, rings).sum(axis=1) if answer.success else None
        )

    def best_at(self, site, share, mix):
        """The NPV and tonnes with this share of the peak in the CHP unit, from a first `mix`."""
        chp_kw, npv = share * self.peak_kw(site), -math.inf
        while (tonnes := self.cheapest_fuel(site, chp_kw, mix)) is not None:
            if (better := self.npv(site, chp_kw, tonnes)) <= npv:
                break
            is_settled = np.abs(tonnes / tonnes.sum() - mix / mix.sum()).max() < 0.02
            npv, mix = better, tonnes
            if is_settled:
                break
        return npv, mix

    def optimum(self, *, across, bearings, sizes, finer):
        """The best NPV on a grid of places times sizes.

        The best place then tries `finer` times as many sizes, and the best size `finer` times as
        many places.
        """
        self._best, self._mix = (-math.inf, None, None), np.ones(len(self.mwh))
        self._try(self._sites(across, bearings), np.linspace(0, 1, sizes))
        self._try([self._best[1]], np.linspace(0, 1, (sizes - 1) * finer + 1))
        self._try(self._sites(round(across * finer**0.5), bearings * finer), [self._best[2]])
        step = 1 / (sizes - 1) / finer
        self._try([self._best[1]], np.clip(self._best[2] + np.linspace(-step, step, 21), 0, 1))
        return self._best[0]

    def _sites(self, across, bearings):
        reach, safety = self.keys["site"]["search_km"], self.keys["site"]["safety_km"]
        steps = np.linspace(-reach, reach, across)
        places = [(east, north) for east in steps for north in steps]
        places = [place for place in places if math.hypot(*place) >= safety]
        for angle in np.linspace(0, 2 * math.pi, bearings, endpoint=False):
            places.append((safety * math.sin(angle), safety * math.cos(angle)))
        return [self.site(*place) for place in places]

    def _try(self, sites, shares):
        for share in shares:
            for site in sites:
                npv, self._mix = self.best_at(site, share, self._mix)
                if npv > self._best[0]:
                    self._best = npv, site, share


def _mwh_per_t(crop):
    water_kg = crop["moisture"] + (1 - crop["moisture"]) * 0.06 * 8.94
    return (crop["dry_hhv_mj_per_kg"] * (1 - crop["moisture"]) - 2.443 * water_kg) / 3.6
