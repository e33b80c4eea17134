"""A second way to the same answers, which shares no code with geoplan.

`Reference.value` works out one design in plain loops, from the study's keys. `optimum` tries a
grid of places and sizes, and at each lets a linear programme choose the fuel.
"""

import math
from dataclasses import dataclass

import numpy as np
from pyproj import Geod, Transformer
from scipy.optimize import linprog

GEOD = Geod(ellps="WGS84")
DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@dataclass
class Site:
    km: float
    longitude: float
    latitude: float
    ring_t: np.ndarray  # feedstock, ring


class Reference:
    """`keys` is shaped like the example. `tonnes` has a row for each of the `points`."""

    def __init__(self, keys, points, tonnes, heat_mwh, cooling_mwh):
        self.keys, self.points, self.tonnes = keys, points, tonnes
        self.heat, self.cooling = list(heat_mwh), list(cooling_mwh)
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
        demand = self.keys["demand"]
        chillers_kw = demand["peak_cooling_kw"] / self.keys["chillers"]["cop"]
        return max(demand["peak_heat_kw"], chillers_kw) / self.reaches(site)

    def run(self, site, chp_kw):
        """Each month's CHP heat and fuel, and the safety stock."""
        keys = self.keys
        thermal = keys["chp"]["total_efficiency"] - keys["chp"]["electrical_efficiency"]
        boiler, chp_heat, fuel = keys["boiler"]["efficiency"], [], []
        for heat, cooling, days in zip(self.heat, self.cooling, DAYS, strict=True):
            load = (heat + cooling / keys["chillers"]["cop"]) / self.reaches(site)
            chp_heat.append(min(load, chp_kw * days * 0.024))
            fuel.append(chp_heat[-1] / thermal + (load - chp_heat[-1]) / boiler)
        full_kw = chp_kw / thermal + (self.peak_kw(site) - chp_kw) / boiler
        return chp_heat, fuel, full_kw * 0.024 * keys["warehouse"]["safety_days"]

    def pile(self, tonnes, opening_mwh, fuel):
        """The m³ in stock and the m³ burnt in each month, once the years have come to repeat."""
        mwh_in = (tonnes * self.mwh @ self.arrives).tolist()
        m3_in = (tonnes * self.m3 @ self.arrives).tolist()
        m3_per_mwh = sum(m3_in) / sum(mwh_in)
        for _ in range(200):
            mwh, m3, stock, burnt, before = (
                opening_mwh,
                opening_mwh * m3_per_mwh,
                [],
                [],
                m3_per_mwh,
            )
            for month in range(12):
                mwh, m3 = mwh + mwh_in[month], m3 + m3_in[month]
                m3_per_mwh = m3 / mwh
                burnt.append(fuel[month] * m3_per_mwh)
                mwh, m3 = mwh - fuel[month], m3 - burnt[-1]
                stock.append(m3)
            if abs(m3_per_mwh - before) < 1e-10:
                break
        return np.array(stock), np.array(burnt)

    def least_opening(self, tonnes, fuel, safety):
        return safety - min(0, np.cumsum(tonnes * self.mwh @ self.arrives - fuel).min())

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
        units = [(chp, chp_kw * ratio), (boiler, max(self.peak_kw(site) - chp_kw, 0))]
        bought = [
            (u, u["reference_kw"] ** 0.3 * u["capital_cost_per_kw"] * kw**0.7) for u, kw in units
        ]
        nearer = site.ring_t.cumsum(axis=1) - site.ring_t
        taken = np.clip(tonnes[:, None] - nearer, 0, site.ring_t)
        line = site.km * grid["capital_cost_per_km"] + grid["connection_capital_cost"]
        costs = {
            "purchase": factor * tonnes @ self.price,
            "transport": factor * (taken * self.haul).sum(),
            "plant_investment": sum(p * (1 - u["subsidy_share"]) for u, p in bought),
            "plant_upkeep": factor * sum(p * u["upkeep_share_per_year"] for u, p in bought),
            "power_line": line * self._lifetime_share(grid),
            "heat_network": self._network(site),
            "cooling": self._chillers(site) + factor * max(-net, 0),
            **self._store(tonnes, fuel, safety),
        }
        return {name: factor * amount for name, amount in revenues.items()}, costs

    def npv(self, site, chp_kw, tonnes):
        revenues, costs = self.value(site, chp_kw, tonnes)
        return sum(revenues.values()) - sum(costs.values())

    def _lifetime_share(self, table):
        return 1 - table.get("subsidy_share", 0) + self.factor * table["upkeep_share_per_year"]

    def _chillers(self, site):
        chillers = self.keys["chillers"]
        kw = self.keys["demand"]["peak_cooling_kw"] / self.reaches(site)
        each = (
            chillers["unit_kw"] * chillers["capital_cost_per_kw"] + chillers["tower_capital_cost"]
        )
        return math.ceil(kw / chillers["unit_kw"]) * each * self._lifetime_share(chillers)

    def _network(self, site):
        keys, pipes = self.keys, self.keys["pipeline"]
        hot = 4186 * pipes["hot_difference_k"] * self.reaches(site)  # kJ delivered by a m³
        cold = 4186 * pipes["cold_difference_k"] * self.reaches(site)
        flow = max(keys["demand"]["peak_heat_kw"] / hot, keys["demand"]["peak_cooling_kw"] / cold)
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
        month's hired hours. The pile's volume is a tangent plane, taken at the shares `mix`.
        """
        loaders, (crops, rings) = self.keys["loaders"], site.ring_t.shape
        _, fuel, safety = self.run(site, chp_kw)
        guess = mix * sum(fuel) / (mix @ self.mwh)
        at = np.append(guess, self.least_opening(guess, fuel, safety))
        stock, burnt = self.pile(at[:-1], at[-1], fuel)
        nudged = at + 0.1 * np.eye(len(at))
        slopes = np.array([(self.pile(row[:-1], row[-1], fuel)[0] - stock) / 0.1 for row in nudged])

        def rows(per_t, opening=0.0, warehouse=0.0, hired=0.0):
            others = np.broadcast_to(opening, 12), np.full(12, warehouse), hired * np.eye(12)
            return np.column_stack([np.repeat(per_t.T, rings, axis=1), *others])

        hours_per_t = self.m3 / loaders["m3_per_hour"]
        wages = 2 * hours_per_t * (loaders["driver_cost_per_hour"] + loaders["fuel_cost_per_hour"])
        costs = self.factor * (self.haul + (self.price + wages)[:, None]).ravel()
        hire = [self.factor * loaders["hire_cost_per_hour"]] * 12
        answer = linprog(
            [*costs, 0, self._cost_of_a_m3(), *hire],
            A_ub=np.vstack(
                [
                    rows(-self.mwh[:, None] * self.arrives.cumsum(axis=1), opening=-1),
                    rows(slopes[:-1], opening=slopes[-1], warehouse=-1),
                    rows(hours_per_t[:, None] * self.arrives, hired=-1),
                ]
            ),
            b_ub=[
                *(-safety - np.cumsum(fuel)),
                *(at @ slopes - stock),
                *(self._owned_hours(burnt)[1] - burnt / loaders["m3_per_hour"]),
            ],
            A_eq=[[*np.repeat(self.mwh, rings), *[0] * 14]],
            b_eq=[sum(fuel)],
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
