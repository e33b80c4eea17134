"""Seeded small studies that mix the features of chains of several stages with the older ones."""

import numpy as np
import pandas as pd

from tests.network.helpers import FEATURES, LHV, chain_study

# In the order in which they are added, since the later ones adapt to the earlier.
STAGE_FEATURES = (
    "stages", "ratings", "needs", "leftovers", "product storage", "blends", "ranges",
    "plant limits", "closures", "connections", "losses", "depot capital", "contracts", "grant",
    "site scales", "feedstock transport", "hours", "monthly prices", "price steps", "price basis",
    "modes", "set",
)  # fmt: skip

PREREQUISITES = {
    "product storage": {"stages", "seasons"},
    "plant limits": {"selling"},
    "closures": {"existing"},
    "depot capital": {"depots"},
    "monthly prices": {"selling", "seasons"},
}


def stage_features(seed, features=None):
    """These features, old or new, or a random mix of both; and all that they rest on."""
    rng = np.random.default_rng([seed, 2])
    mix = [name for name in FEATURES if rng.random() < 0.25]
    mix += [name for name in STAGE_FEATURES if rng.random() < (0.4 if name == "stages" else 0.22)]
    chosen = set(mix if features is None else features)
    assert chosen <= {*FEATURES, *STAGE_FEATURES}, chosen
    for name, needed in PREREQUISITES.items():
        chosen |= needed if name in chosen else set()
    if "set" in chosen and not chosen & {"phases", "futures"}:
        chosen.add(str(rng.choice(["phases", "futures"])))
    if "modes" in chosen:
        # Modes need coordinates, and hours need tables of distances.
        chosen.discard("hours")
    return chosen


def stage_study(seed, features=None, *, supply=4, sites=3):
    """`chain_study` with the features that `stage_features` gives."""
    features = stage_features(seed, features)
    study = chain_study(seed, features & set(FEATURES), supply=supply, sites=sites)
    for number, name in enumerate(STAGE_FEATURES):
        if name in features:
            maker = _Stages(study, np.random.default_rng([seed, 3, number]))
            getattr(maker, name.replace(" ", "_"))()
    # Each feature makes a study tighter, and one with no plan tests little.
    markets = study["markets"]
    if "min_mw" in markets and np.random.default_rng([seed, 4]).random() < 0.05 * len(features):
        markets.setdefault("shortfall_cost_per_mwh", 220.0)
    return study


class _Stages:
    """Each method adds one feature to a study, in one of its forms at random."""

    def __init__(self, study, rng):
        self.study, self.rng, self.uniform = study, rng, rng.uniform
        self.mills, self.sites = study["supply"]["path"], study["sites"]["path"]
        self.plants, self.products = study["plants"], study.get("products", {})
        self.boilers = list(self.plants["boiler"].values())
        self.site_ids = [*self.sites["id"], *(["e0"] if "existing" in study else [])]
        # About what the supply points offer in all.
        self.total_t = 40_000 * self.mills["id"].nunique()

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def some(self, **keys):
        return {key: value for key, value in keys.items() if self.maybe()}

    def one_or_more(self, **keys):
        return self.some(**keys) or keys

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def figure(self, frame, name, low, high):
        """A number, or the name of a new column of them."""
        if self.maybe(0.3):
            return self.uniform(low, high)
        frame[name] = self.uniform(low, high, len(frame))
        return name

    def new_plants(self):
        return [plant for sizes in self.plants.values() for plant in sizes.values()]

    def trips(self, origins, destinations):
        rows = [(a, b, self.uniform(5, 90)) for a in origins for b in destinations if a != b]
        rows = [(a, b, np.nan if self.maybe(0.05) else km) for a, b, km in rows]
        return pd.DataFrame(rows, columns=["origin", "destination", "km"])

    def product(self, name, unit, *, price=None, size=None, per_km=None):
        """Adds a product. With a price it has two markets, and with a tariff it travels."""
        product, ends = {"unit": unit}, self.site_ids
        if price is not None:
            buyers = pd.DataFrame({"id": [f"{name}0", f"{name}1"]})
            buyers["most"] = self.uniform(0.3, 1, 2) * size
            buyers["price"] = self.uniform(0.7, 1.3, 2) * price
            keys = {"max_per_year": "most", "price_per_unit": "price"}
            product["markets"] = {"path": buyers, "id": "id"} | keys
            ends = [*ends, *buyers["id"]]
        if per_km is not None:
            way = {"matrix": self.trips(self.site_ids, ends), "cost_per_unit_km": per_km}
            product["transport"] = way | self.some(cost_per_unit=per_km * 5)
            if "carbon" in self.study:
                product["transport"] |= self.some(co2_kg_per_unit_km=per_km)
        self.study.setdefault("products", self.products)[name] = product
        return product

    def kinds_of_site(self):
        if "kind" not in self.sites:
            self.sites["kind"] = np.resize(["field", "field", "port"], len(self.sites))

    def stages(self):
        """Oil from a retort is refined into fuel, often elsewhere, or burnt in an engine."""
        uniform, total_t = self.uniform, self.total_t
        unit = self.pick("t", "t", "t", "MWh")
        oil = self.product("oil", unit, per_km=uniform(0.03, 0.15) if self.maybe(0.9) else None)
        oil |= {"mwh_per_unit": uniform(4, 5)} if unit == "t" else {}
        per_t = 1 if unit == "t" else 4.5
        fuel = self.product("fuel", "t", price=520, size=0.035 * total_t, per_km=0.2)
        if self.maybe(0.3):
            fuel["markets"] |= {"min_per_year": 0.003 * total_t, "shortfall_cost_per_unit": 900}
        retort = {"capacity_t": total_t * uniform(0.08, 0.2), "capital_cost": uniform(5e5, 2e6)}
        retort["makes_per_t"] = {"oil": {"straw": 0.55 * per_t, "chips": 0.35 * per_t}}
        retort |= self.some(operating_cost_per_t=uniform(2, 8), min_load=0.3)
        refinery = {"feedstocks": ["oil"], "capital_cost": uniform(2e6, 5e6)}
        if unit == "t":
            refinery |= {"makes_per_t": {"fuel": 0.4}} | self.some(operating_cost_per_t=12.0)
        else:
            refinery["makes_per_mwh"] = {"fuel": 0.09}
        rated = self.pick("fuel", "oil", *(["tonnes"] if unit == "t" else []))
        amount = total_t * uniform(0.08, 0.16)
        if rated == "tonnes":
            refinery["capacity_t"] = amount
        else:
            amount *= 0.4 if rated == "fuel" else per_t
            refinery |= {"capacity_of": rated, "capacity_per_year": amount}
            refinery |= self.some(operating_cost_per_unit=uniform(2, 8))
        refinery |= {"min_load": 0.5} if self.maybe(0.25) else {}
        if self.maybe(0.6):
            self.kinds_of_site()
            refinery["sites"] = {"kind": "port"} if len(self.sites) > 2 else {"kind": "field"}
            # Kept apart, the two stages can only meet by a link between sites.
            retort |= {"sites": {"kind": "field"}} if self.maybe(0.7) else {}
            self.sites["cost"] *= 0.5
        if unit == "t" and self.maybe(0.25):
            # A loop that loses mass is allowed.
            self.product("tar", "t", per_km=0.05)
            refinery["makes_per_t"]["tar"] = 0.3
            retort["feedstocks"] = [*LHV, "tar"]
            retort["makes_per_t"]["oil"]["tar"] = 0.6
        self.plants |= {"retort": {"one": retort}, "refinery": {"one": refinery}}
        self.plants.pop("gasifier", None)
        if self.maybe(0.4):
            engine = {"feedstocks": ["oil"], "capacity_mw": uniform(1, 3), "efficiency": 0.45}
            self.plants["engine"] = {"one": engine | {"capital_cost": uniform(3e5, 1.5e6)}}
        if "existing" in self.study and self.maybe(0.6):
            old = self.study["existing"]
            old["feedstocks"] = self.pick(["oil"], ["chips", "oil"])
            for key in ["min_load", *(["co2_kg_per_t"] if unit != "t" else [])]:
                old.pop(key, None)

    def ratings(self):
        """A plant is rated by its steam or by its straw, and makes power too."""
        uniform = self.uniform
        self.product("steam", "MWh", price=25, size=0.2 * self.total_t, per_km=0.1)
        plant = {"efficiency": uniform(0.15, 0.25), "makes_per_mwh": {"steam": 0.45}}
        if self.maybe():
            plant |= {"capacity_of": "steam", "capacity_per_year": self.total_t * uniform(0.1, 0.3)}
        else:
            # Chips add nothing to the rated amount, so they are made a poor fuel by a cost.
            plant |= {
                "capacity_of": "straw",
                "capacity_per_year": self.total_t * uniform(0.04, 0.1),
            }
            plant["operating_cost_per_t"] = uniform(5, 20)
        plant |= {"capital_cost": uniform(3e6, 6e6)}
        plant |= self.some(operating_cost_per_unit=uniform(1, 5), min_load=0.6)
        self.plants["cogenerator"] = {"one": plant}

    def needs(self):
        """The boilers need warmth to dry their fuel, from a stove or from themselves."""
        uniform = self.uniform
        self.product("warmth", "MWh", per_km=0.03 if self.maybe(0.7) else None)
        stove = {
            "capacity_t": self.total_t * uniform(0.03, 0.08),
            "capital_cost": uniform(3e5, 1e6),
        }
        self.plants["stove"] = {"one": stove | {"makes_per_mwh": {"warmth": 0.85}}}
        if "transport" in self.products["warmth"] and self.maybe(0.6):
            # The stove stands apart from the boilers, so its warmth has to travel.
            apart = self.sites["id"].iloc[-1]
            self.sites.loc[self.sites["id"] == apart, "cost"] *= 0.1
            self.plants["stove"]["one"]["sites"] = {"id": apart}
            for plant in self.boilers:
                plant["sites"] = {"id": {"not": apart}}
        for plant in self.boilers + list(self.plants.get("retort", {}).values()):
            plant["needs_per_t"] = {"warmth": uniform(0.05, 0.25)}
        if self.maybe(0.3):
            self.boilers[0].setdefault("makes_per_mwh", {})["warmth"] = 0.06
        if "existing" in self.study and self.maybe(0.3):
            old = self.study["existing"]
            if "oil" not in old.get("feedstocks", []) and "min_load" not in old:
                old["needs_per_t"] = {"warmth": 0.1}

    def leftovers(self):
        """Ash goes to takers who are paid, or is dumped at a fee or up to a share."""
        uniform = self.uniform
        ash = self.product("ash", "t", price=-8, size=0.03 * self.total_t, per_km=0.15)
        share, fee = self.pick(0, 0.2, 0.5), uniform(8, 30)
        ash |= self.one_or_more(max_unsold_share=share, unsold_cost_per_unit=fee)
        for plant in self.new_plants():
            if "oil" not in plant.get("feedstocks", []):
                shares = {"straw": 0.07} | ({} if "feedstocks" in plant else {"chips": 0.03})
                plant.setdefault("makes_per_t", {})["ash"] = shares
        if "seasons" in self.study and self.maybe(0.6):
            ash["markets"]["profile"] = [0.1] * 5 + [2] * 3 + [0.5] * 4
            ash["storage"] = {"loss_per_month": 0.03, "capacity_cost_per_unit_year": uniform(1, 8)}
        if "heat" in self.products and self.maybe():
            self.products["heat"]["unsold_cost_per_unit"] = uniform(0.5, 4)

    def product_storage(self):
        uniform = self.uniform
        # Fuel is wanted least at the harvest, so that stock pays.
        rates = uniform(0.8, 1.2, 12) * np.repeat([2, 0.3, 2], [5, 5, 2])
        self.products["fuel"]["markets"] |= {"profile": rates.tolist()} if self.maybe(0.7) else {}
        for name in ("oil", "fuel", "pellets"):
            if name in self.products and (name == "oil" or self.maybe(0.7)):
                self.products[name]["storage"] = self.some(
                    cost_per_unit_month=uniform(0.2, 1.5),
                    loss_per_month=uniform(0.002, 0.02),
                    capacity_cost_per_unit_year=uniform(1, 8),
                    max_units=self.total_t * uniform(0.002, 0.015),
                )
                self.products[name] |= {"unsold_cost_per_unit": 6.0} if self.maybe(0.3) else {}

    def blends(self):
        study, uniform = self.study, self.uniform
        study["feedstocks"]["straw"] |= {"moisture": 0.15, "properties": {"silica": 0.06}}
        study["feedstocks"]["chips"] |= {"moisture": 0.45, "properties": {"silica": 0.01}}
        if "depots" in study:
            changed = self.one_or_more(moisture=0.35, silica=0.02)
            study["depots"]["properties"] = changed
        share = uniform(0.3, 0.6)
        blends = [
            {"straw": {"max": share}},
            {"chips": {"min": 1 - share}},
            {"silica": {"max": uniform(0.025, 0.04)}},
            {"moisture": {"min": uniform(0.25, 0.33), "max": 0.4}},
            {"chips": {"max": 0.8}, "silica": {"max": 0.04}},
        ]
        if "seasons" not in study:
            blends.append({"straw": {"min": share, "max": share}})
        for plant in self.boilers:
            plant["blend"] = self.pick(*blends)
        if "existing" in study and "feedstocks" not in study["existing"] and self.maybe(0.4):
            study["existing"]["blend"] = self.pick(*blends)
        if self.products.get("oil", {}).get("unit") == "t":
            self.products["oil"]["properties"] = {"silica": 0.0}
            refinery = self.plants["refinery"]["one"]
            refinery["feedstocks"] = ["oil", "straw"]
            refinery["blend"] = self.pick({"oil": {"min": 0.8}}, {"silica": {"max": 0.01}})

    def ranges(self):
        uniform, sizes = self.uniform, self.plants["boiler"]
        small, large = sizes["small"], sizes["large"]
        small |= {"grows_to": "large", "efficiency": large["efficiency"] * uniform(0.95, 1.05)}
        small |= self.some(min_load=uniform(0.4, 0.8))
        if self.maybe(0.4):
            large["grows_to"] = "huge"
            sizes["huge"] = {key: value for key, value in large.items() if key != "grows_to"}
            sizes["huge"] |= {"capacity_mw": large["capacity_mw"] * 1.6}
            sizes["huge"] |= {"capital_cost": large["capital_cost"] * uniform(1.3, 1.5)}
        for name in ("retort", "refinery", "cogenerator", "mill"):
            if name in self.plants and self.maybe():
                one = self.plants[name]["one"]
                key = "capacity_t" if "capacity_t" in one else "capacity_per_year"
                two = {key: one[key] * 1.5, "capital_cost": one["capital_cost"] * 1.4}
                self.plants[name]["two"] = one | two | {"operating_cost_per_year": 4e4}
                one |= {key: one[key] * 0.5, "capital_cost": one["capital_cost"] * 0.6}
                one["grows_to"] = "two"

    def plant_limits(self):
        self.kinds_of_site()
        self.sites["acres"] = self.rng.permutation(len(self.sites)) + 1
        # With cheap sites and a large, dear market, more plants are wanted than are allowed.
        self.sites["cost"] *= 0.3
        self.study["markets"]["path"]["price"] += 25
        self.study["markets"]["path"]["most"] *= 2
        filters = [{"kind": "field"}, {"kind": {"not": "port"}}, {"acres": {"min": 2}}]
        filters += [{"kind": ["field", "port"], "acres": {"max": 2}}]
        for plant in self.new_plants():
            limits = self.pick(
                {}, {"max_count": 1}, {"max_count": 1}, {"sites": self.pick(*filters)}
            )
            plant |= {key: value for key, value in limits.items() if key not in plant}

    def closures(self):
        study, old = self.study, self.study["existing"]
        if self.maybe(0.75):
            old["path"]["free"] = self.pick("yes", "yes", "yes", "no")
            old["may_close"] = self.pick(True, "free")
            old["operating_cost_per_year"] = old["capacity_mw"] * self.uniform(0.5e5, 4e5)
        if "phases" in study and self.maybe(0.6):
            old["opens"] = self.pick(2030, 2031, 2031, 2036, 2036)
            if old.get("closes", 2037) < 2037:
                del old["closes"]
        if "feedstocks" not in old and self.maybe(0.6):
            old["path"]["model"] = self.pick("boiler.small", "boiler.large")
            old["like"] = "model"
            for key in self.one_or_more(efficiency=None, capacity_mw=None):
                del old[key]

    def links(self):
        """The tables of power's and the products' transport, with about what a unit is worth."""
        worth = {"fuel": 500, "pellets": 100, "oil": 100, "ash": 10}
        ways = [
            (product["transport"], worth.get(name, 20))
            for name, product in self.products.items()
            if "transport" in product and self.maybe(0.9 if name == "oil" else 0.6)
        ]
        return ways + ([(self.study["transmission"], 100)] if self.maybe(0.8) or not ways else [])

    def connections(self):
        for way, worth in self.links():
            scale = min(worth, 100) * self.uniform(0.3, 1.5)
            way |= self.one_or_more(capital_cost=4000 * scale, capital_cost_per_km=100 * scale)

    def losses(self):
        for way, _ in self.links():
            # At the greater loss, nothing would arrive by the longest links.
            way["loss_per_km"] = self.uniform(0.0005, 0.003) if self.maybe(0.85) else 0.012

    def depot_capital(self):
        depots = self.study["depots"]
        depots["path"]["cost"] *= 0.3
        depots["required"] = depots["required"] or self.maybe()
        depots |= self.one_or_more(
            capital_cost=self.figure(depots["path"], "capital", 2e5, 1.5e6),
            capacity_t=self.figure(depots["path"], "rate", 0.2 * self.total_t, 0.45 * self.total_t),
        )

    def contracts(self):
        self.study["supply"]["max_buyers"] = 1 if self.maybe(0.85) else 2
        # With cheap sites several open, and they compete for the supply.
        self.sites["cost"] *= 0.2
        self.study["transmission"]["cost_per_mwh_km"] = 0.35
        self.study["markets"]["path"][["least", "most"]] *= 1.3

    def grant(self):
        self.study["finance"]["grant_share"] = self.uniform(0.1, 0.7)

    def site_scales(self):
        self.study["sites"] |= self.one_or_more(
            capital_scale=self.figure(self.sites, "building", 0.6, 1.4),
            operating_scale=self.figure(self.sites, "wages", 0.3, 3),
        )

    def feedstock_transport(self):
        study, uniform = self.study, self.uniform
        study["transport"] |= {"max_km": uniform(70, 110)} if self.maybe(0.3) else {}
        for keys in study["feedstocks"].values():
            keys["transport"] = self.one_or_more(
                cost_per_t_km=uniform(0.1, 0.5), cost_per_t=uniform(0, 6), max_km=uniform(45, 90)
            )
        if self.maybe(0.3):
            del study["feedstocks"][self.pick(*LHV)]["transport"]
        if "depots" in study and self.maybe():
            del study["depots"]["transport"]["cost_per_t_km"]

    def hours(self):
        for way in (self.study["transport"], self.study.get("depots")):
            if way:
                trips = way["matrix"]
                trips["hours"] = trips["km"] / self.uniform(25, 70, len(trips))
        self.study["transport"]["max_hours"] = self.uniform(1, 1.8)

    def monthly_prices(self):
        self.study["markets"]["price_per_mwh"] = self.uniform(20, 130, 12).tolist()
        for product in self.products.values():
            if "price_per_unit" in product.get("markets", {}) and self.maybe():
                markets = product["markets"]
                usual = markets["path"]["price"].mean()
                markets["price_per_unit"] = (usual * self.uniform(0.5, 1.5, 12)).tolist()

    def price_steps(self):
        way, rows = self.pick("cumulative", "separate"), []
        for mill in self.mills.to_dict("records"):
            wide = {key: mill.pop(key) for name in LHV for key in (name, f"{name}_price")}
            for name in LHV:
                count = int(self.rng.integers(1, 4))
                tonnes = wide[name] * self.rng.dirichlet([3] * count)
                prices = wide[f"{name}_price"] - 8 + np.cumsum(self.uniform(3, 10, count))
                tonnes = np.cumsum(tonnes) if way == "cumulative" else tonnes
                steps = zip(tonnes, prices, strict=True)
                rows += [mill | {"crop": name, "amount": t, "price": p} for t, p in steps]
        # Nothing says that a table lists the cheapest step first.
        table = pd.DataFrame([rows[n] for n in self.rng.permutation(len(rows))])
        self.study["supply"] |= {"path": table, "feedstock": "crop", "price_steps": way}
        self.study["supply"] |= {"tonnes": "amount", "price_per_t": "price"}

    def price_basis(self):
        supply = self.study["supply"]
        supply |= self.one_or_more(unit="short_ton", dry=True) | {"price_basis": "as_amounts"}
        self.study["feedstocks"]["straw"]["moisture"] = 0.15
        self.study["feedstocks"]["chips"]["moisture"] = 0.45

    def _coordinates(self, frame):
        ids = frame["id"].unique()
        for column, low, high in (("longitude", 20, 21.2), ("latitude", 45, 45.8)):
            spots = dict(zip(ids, self.uniform(low, high, len(ids)), strict=True))
            frame[column] = frame["id"].map(spots)
        return frame

    def modes(self):
        """Every place gets coordinates in place of the tables, and there are terminals."""
        study, uniform = self.study, self.uniform
        tables = [study.get(name) for name in ("supply", "sites", "existing", "depots", "markets")]
        for table in tables + [product.get("markets") for product in self.products.values()]:
            if table:
                self._coordinates(table["path"])
        depots = study.get("depots", {})
        for way in (study["transport"], study["transmission"], depots, depots.get("transport", {})):
            way.pop("matrix", None)
        loads = list(LHV)
        for name, product in self.products.items():
            way = product.get("transport", {})
            way.pop("matrix", None)
            if way.keys() & {"capital_cost", "capital_cost_per_km", "loss_per_km"}:
                way["by"] = "line"
            elif way and product.get("unit") == "t":
                loads.append(name)
        study["transport"] |= self.some(tortuosity=1.25)
        study["transport"] |= {"max_km": uniform(45, 80)} if self.maybe(0.3) else {}
        study["modes"] = {}
        for name in ["rail", "barge"][: self.pick(1, 1, 2)]:
            # Terminals lie near the places, or they would seldom be worth the detour.
            near = pd.concat([self.mills.drop_duplicates("id"), self.sites])
            near = near[["longitude", "latitude"]].sample(frac=0.7, random_state=self.rng)
            stops = (near + uniform(-0.05, 0.05, near.shape)).reset_index(drop=True)
            stops["id"] = [f"{name}{n}" for n in range(len(stops))]
            mode = {"terminals": {"path": stops, "id": "id"}, "cost_per_t_km": uniform(0.01, 0.05)}
            mode |= {"transfer_cost_per_t": uniform(0.2, 1.5)} | self.some(co2_kg_per_t_km=0.03)
            mode |= self.pick({}, {"tortuosity": 1.1}, {"matrix": self.trips(*[stops["id"]] * 2)})
            if self.maybe(0.35):
                mode["carries"] = [load for load in loads if self.maybe()] or ["straw"]
            study["modes"][name] = mode

    def _changes(self):
        """The figures of operation that this study has, each with another value."""
        study, uniform, supply = self.study, self.uniform, self.study["supply"]
        changes = {
            "supply.collect_share": self.pick(0, 0.4),
            "feedstocks.straw.co2_kg_per_t": uniform(0, 100),
            "transport.cost_per_t_km": uniform(0.05, 0.6),
            "transport.cost_per_t": uniform(0, 5),
            "transport.co2_kg_per_t_km": uniform(0, 0.3),
            "transmission.cost_per_mwh_km": uniform(0, 0.3),
            "markets.shortfall_cost_per_mwh": uniform(40, 150),
            "markets.avoided_co2_kg_per_mwh": uniform(50, 150),
            "sites.fixed_cost_per_year": uniform(0, 4e5),
            "plants.boiler.small.operating_cost_per_mwh": uniform(0, 12),
            "plants.boiler.large.operating_cost_per_year": uniform(0, 4e5),
            "plants.boiler.large.co2_kg_per_t": uniform(-20, 20),
        }
        if "feedstock" in supply:
            self.mills["other_amount"] = self.mills["amount"] * 0.8
            self.mills["other_price"] = self.mills["price"] * 1.5 + 2
            changes |= {"supply.tonnes": "other_amount", "supply.price_per_t": "other_price"}
        else:
            self.mills["other_straw"] = self.mills["straw"] * uniform(0.4, 1.4, len(self.mills))
            self.mills["other_price"] = uniform(0, 30, len(self.mills))
            changes["supply.tonnes.straw"] = "other_straw"
            changes["supply.price_per_t.chips"] = "other_price"
        towns = study["markets"]["path"]
        towns["other_least"] = towns["least"] * [0.4, 1, 0.7]
        changes["markets.min_mw"] = "other_least"
        if "price_per_mwh" in study["markets"]:
            changes["markets.price_per_mwh"] = uniform(40, 130)
        if "seasons" in study:
            changes["markets.profile"] = uniform(0.7, 1.3, 12).tolist()
        if "carbon" in study:
            changes["carbon.price_per_t"] = uniform(0, 200)
        if "existing" in study:
            changes["existing.operating_cost_per_mwh"] = uniform(0, 30)
        if "depots" in study:
            changes |= {"depots.cost_per_t": uniform(0, 5), "depots.fixed_cost_per_year": 3e4}
            if "cost_per_t_km" in study["depots"]["transport"]:
                changes["depots.transport.cost_per_t_km"] = uniform(0.02, 0.3)
        for name in ("supply", "sites", "depots"):
            if "storage" in study.get(name, {}):
                changes[f"{name}.storage.capacity_cost_per_t_year"] = uniform(0, 8)
        for name, keys in study["feedstocks"].items():
            if "cost_per_t_km" in keys.get("transport", {}):
                changes[f"feedstocks.{name}.transport.cost_per_t_km"] = uniform(0.1, 0.5)
        for name in study.get("modes", {}):
            changes[f"modes.{name}.cost_per_t_km"] = uniform(0.05, 0.4)
        for name, product in self.products.items():
            if "price_per_unit" in product.get("markets", {}):
                usual = product["markets"]["path"]["price"].mean()
                changes[f"products.{name}.markets.price_per_unit"] = usual * uniform(0.6, 1.4)
            if "transport" in product:
                changes[f"products.{name}.transport.cost_per_unit_km"] = uniform(0.05, 0.3)
            if "unsold_cost_per_unit" in product:
                changes[f"products.{name}.unsold_cost_per_unit"] = uniform(0, 20)
            if "storage" in product:
                changes[f"products.{name}.storage.cost_per_unit_month"] = uniform(0, 2)
        return changes

    def set(self):
        tables = [*self.study.get("futures", {}).values(), *self.study.get("phases", {}).values()]
        for table in tables:
            if table is tables[-1] or self.maybe(0.6):
                changes = self._changes()
                table["set"] = {key: value for key, value in changes.items() if self.maybe(0.25)}
