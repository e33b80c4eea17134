"""Each limit in a planner's words: its figures, and the keys of this study that would ease it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from geoplan.core.story import count
from geoplan.domain.haulage import separate_networks
from geoplan.network.infeasibility.sums import Year, room
from geoplan.network.inputs import Inputs
from geoplan.network.problem import POWER, Problem
from geoplan.network.schema import NetworkStudy
from gisdata.errors import either, listing
from gisdata.geodesy import Flags


def mw(amount: float) -> str:
    return f"{amount:.2g} MW" if 1e-6 < amount < 0.1 else f"{max(amount, 0):,.2f} MW"


def whole(amount: float) -> str:
    return f"{amount:.2g}" if 1e-6 < amount < 10 else f"{max(amount, 0):,.0f}"


@dataclass(frozen=True)
class Facts:
    """Of the year, and of the product, that falls most short."""

    study: NetworkStudy
    inputs: Inputs
    year: Year
    product: int = POWER

    @property
    def problem(self) -> Problem:
        return self.year.problem

    def describe(self, limits: list[str]) -> str:
        texts = (getattr(self, "_" + name.replace(" ", "_"))() for name in limits)
        return "\n".join(f"The limit is {n}: {t}." for n, t in zip(limits, texts, strict=True))

    def names(self, layer: str) -> list[str]:
        layers = list(self.study.market_sections) if layer == "markets" else [layer]
        return [name for one in layers for name in self.inputs.layers[one].names]

    def named(self, layer: str, flags: Flags) -> str:
        return listing(name for name, flag in zip(self.names(layer), flags, strict=True) if flag)

    def rate(self, amount: float, *, named: bool = True) -> str:
        if self.product == POWER:
            return mw(amount)
        name = self.problem.products[self.product]
        return f"{whole(amount)} {self.study.products[name].unit}" + f" a year of {name}" * named

    def _fuel(self) -> str:
        year = self.year
        return (
            f"the {year.tonnes.sum():,.0f} t on offer make at most "
            f"{self.rate(year.from_fuel[self.product])} in the most efficient plants that accept "
            f"them. Add supply, or lower {'the demand' if year.demanded.any() else 'min_load'}"
        )

    def _demand(self) -> str:
        power = self.problem.markets.product == POWER
        most = self.problem.most[self.year.future, self.year.phase][:, power].sum(axis=1).min()
        taken = f"the markets take at most {mw(most)}" if most < np.inf else "some markets are full"
        duty = self.problem.collect_share and "lower supply.collect_share"
        return f"{taken}, and all power must be sent. {either(['raise markets.max_mw', duty])}"

    def _minimum_load(self) -> str:
        plants = self.problem.plants
        least, by_tonnes = plants.capacity * plants.min_load, plants.counts_tonnes
        loads = [mw(one) for one in np.unique(least[~by_tonnes & (least > 0)])]
        loads += [f"{one:,.0f} t a year" for one in np.unique(least[by_tonnes & (least > 0)])]
        smaller = self.study.plants and not self.year.kept and "add a smaller size"
        return (
            f"plants must run at {listing(loads)} or more, which the fuel or the markets do not "
            f"allow. {either(['lower min_load', smaller])}"
        )

    def _acceptance(self) -> str:
        refused = ~self.problem.plants.accepts.all(axis=0) & self.year.tonnes.any(axis=1)
        names = listing(np.array(self.problem.feedstocks.names)[refused])
        return (
            f"not every plant accepts the {self.year.tonnes[refused].sum():,.0f} t of {names}. "
            "Add it to a plant's feedstocks"
        )

    def _storage(self) -> str:
        problem, sections = self.problem, self.study.storage_sections
        harvest_t = self.year.tonnes.sum(axis=1) @ problem.feedstocks.harvest
        seasons = zip(problem.periods.seasons, harvest_t, strict=True)
        text = (
            f"the harvest is {listing((f'{t:,.0f} t in {name}' for name, t in seasons if t), 12)}"
        )
        tables = "supply", "sites" if self.study.sites else "existing"
        remedies = [f"add [{name}.storage]" for name in tables if name not in sections]
        if not sections:
            return f"{text}, and no place may store it. {either(remedies)}"
        stores = [places.storage for places in (problem.supply, problem.depots, problem.sites)]
        room_t = sum(one.max_t.sum() for one in stores)
        loss = max(one.loss_per_month[one.allowed].max(initial=0) for one in stores)
        text += f", and the stores hold {f'{room_t:,.0f} t in all' if room_t < np.inf else 'it'}"
        text += f" and lose up to {100 * loss:.3g}% a month" if loss else ""
        for name, section in sections.items():
            remedies.insert(
                0, f"lower {name}.storage.loss_per_month" * bool(section.loss_per_month)
            )
            remedies.insert(0, f"raise {name}.storage.max_t" * (section.max_t is not None))
        return f"{text}. {either(remedies if any(remedies) else ['open more places that store'])}"

    def _capital(self) -> str:
        periods, plants = self.problem.periods, self.problem.plants
        limits = list(zip(periods.phases, periods.max_capital, strict=True))
        limits = [one for one in limits[: self.year.phase + 1] if one[1] < np.inf] or limits
        spent = listing(f"{most:,.0f} in {year}" for year, most in limits if most < np.inf)
        cheapest = plants.capital[~plants.existing].min() * periods.capital_scale[self.year.phase]
        keys = (f"raise phases.{year}.max_capital" for year, most in limits if most < np.inf)
        text = f"at most {spent} may be spent, and a plant costs {cheapest:,.0f} or more"
        return f"{text}. {either(keys)}"

    def _closing_plants(self) -> str:
        problem, sites = self.problem, self.problem.sites
        gone = sites.existing & (sites.stands_until <= self.year.phase)
        lost_mw = problem.plants.capacity_mw[gone[problem.plants.site]].sum()
        size = f", with {mw(lost_mw)}," if lost_mw else ""
        remedy = "Put off existing.closes, or add sites and plants to replace them"
        return (
            f"{self.named('sites', gone)}{size} will have closed by "
            f"{problem.periods.phases[self.year.phase]}. {remedy}"
        )

    def _capacity(self) -> str:
        problem, year = self.problem, self.year
        facts, keys, more = list[str](), list[str](), list[str]()
        for noun, places, usable, section in (
            ("site", problem.sites, year.scope.sites, self.study.sites),
            ("depot", problem.depots, year.scope.depots, self.study.depots),
        ):
            if not places.ids:
                continue
            room_t = room(places, usable, places.max_intake_t)
            fact = f"{len(room_t):,} of {count(len(places.ids), noun)} can be open"
            if noun == "site" and problem.plants and len(room_t):
                fact += f", with plants for at most {self.rate(year.from_plants[self.product])}"
            if len(room_t) and np.isfinite(room_t).all():
                fact += f", taking at most {room_t.sum():,.0f} t a year"
            facts.append(fact)
            limits = ["max_open"] * bool(len(room_t) < usable.sum())
            limits += ["max_intake_t", "force_shut", "exclude", "max_road_km"]
            keys += [
                f"{noun}s.{key}" for key in limits if section and key in section.changed_keys()
            ]
            more += [f"{noun}s"] if len(room_t) >= usable.sum() else []
        more += ["larger plants"] if self.study.plants else []
        remedies = keys and f"loosen {' or '.join(keys)}", more and f"add {' or '.join(more)}"
        remedy = "Remove plan_from to plan anew" if year.kept else either(remedies)
        return f"{'; '.join(facts)}. {remedy}"

    def _reach(self) -> str:
        year, facts, inputs = self.year, [], self.inputs
        stranded, cut_off = year.out_of_reach
        if stranded.any():
            facts.append(
                f"{year.tonnes[:, stranded].sum():,.0f} t at {self.named('supply', stranded)} "
                "has no route to a usable site"
            )
        if cut_off.any():
            way = "line" if (self.problem.markets.product[cut_off] == POWER).all() else "route"
            facts.append(f"no site with fuel has a {way} to {self.named('markets', cut_off)}")
        if not facts and year.in_reach_t < year.needed_t:
            facts.append(
                f"the places that can open have at most {year.in_reach_t:,.0f} t in reach, "
                f"and at least {year.needed_t:,.0f} t are needed"
            )
        text = "; ".join(facts) or "there is enough in all, but too far from the places that open"
        hauled = {name: layer for name, layer in inputs.layers.items() if name != "markets"}
        split = separate_networks(inputs.roads, hauled)
        more = "remove plan_from" if year.kept else "add sites"
        return f"{text}. {either([*self._ways_to_reach(), more])}. {split}".rstrip(". ")

    def _ways_to_reach(self) -> Iterable[str]:
        """The keys that cut routes from the legs which lack some."""
        study, depots = self.study, self.study.depots
        tables = {
            "direct": ("transport", study.transport),
            "markets": ("transmission", study.transmission),
        }
        for name, product in study.products.items():
            tables[f"products.{name}.markets"] = f"products.{name}.transport", product.transport
        if depots:
            tables |= {
                "inbound": ("depots", depots),
                "onward": ("depots.transport", depots.transport),
            }
        for leg, trips in self.inputs.legs.items():
            key, table = tables[leg]
            if np.isfinite(trips.km).all():
                continue
            if getattr(table, "max_km", None):
                yield f"raise {key}.max_km"
            elif leg in ("inbound", "onward") and study.transport.max_km:
                yield "raise transport.max_km"
            if table.matrix is not None:
                yield f"add the missing pairs to {key}.matrix"
            elif trips.roads is not None and trips.roads is self.inputs.onward_roads:
                yield f"raise {key}.max_access_km"
            elif trips.roads is not None:
                yield "check the roads"
