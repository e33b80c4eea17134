"""Each limit in a planner's words: its figures, and the keys of this study that would ease it."""

from collections.abc import Iterable

import numpy as np

from geoplan.core.story import count
from geoplan.domain.haulage import separate_networks
from geoplan.network.formulation import covers
from geoplan.network.infeasibility.chain_facts import ChainFacts
from geoplan.network.infeasibility.limits import must_be_taken, refused_feedstocks
from geoplan.network.infeasibility.reduction import limits_capital
from geoplan.network.infeasibility.routes import missing_routes
from geoplan.network.infeasibility.sums import room
from geoplan.network.infeasibility.wording import mw
from geoplan.network.inputs.tariffs import distance_section, feedstock_transport, product_transport
from geoplan.network.problem import POWER, Leg
from gisdata.errors import either, listing
from gisdata.geodesy import Flags


class Facts(ChainFacts):
    """Each limit has a method of its own name."""

    def describe(self, limits: list[str]) -> str:
        texts = (getattr(self, "_" + name.replace(" ", "_"))() for name in limits)
        return "\n".join(f"The limit is {n}: {t}." for n, t in zip(limits, texts, strict=True))

    def _tells(self, most: float) -> bool:
        """An upper limit on a product says nothing where none of it is made or demanded."""
        return bool(most < np.inf and (most or self.year.demanded[:, self.product].any()))

    def _fuel(self) -> str:
        year, most = self.year, self.year.from_fuel[self.product]
        text = f"only {year.tonnes.sum():,.0f} t are on offer"
        if self._tells(most):
            plants = "chains of plants" if self.problem.uses.any() else "plants"
            text = (
                f"the {year.tonnes.sum():,.0f} t on offer make at most {self.rate(most)} in the "
                f"most efficient {plants} that accept them"
            )
            if self.problem.plants.needs.any():
                text += ", before any of it goes to the plants' own needs_per_t"
        return f"{text}. Add supply, or lower {'the demand' if year.demanded.any() else 'min_load'}"

    def _demand(self) -> str:
        power = self.problem.markets.product == POWER
        most = self.problem.most[self.year.future, self.year.phase][:, power].sum(axis=1).min()
        taken = f"the markets take at most {mw(most)}" if most < np.inf else "some markets are full"
        duty = self.year.collect_share and "lower supply.collect_share"
        return f"{taken}, and all power must be sent. {either(['raise markets.max_mw', duty])}"

    def _minimum_load(self) -> str:
        plants = self.problem.plants
        least = self.year.capacities[0] * plants.min_load
        order = np.lexsort((least, plants.rating != self.problem.commodities.power))
        loads = dict.fromkeys(self.load(plant, least[plant]) for plant in order if least[plant])
        smaller = self.study.plants and not self.year.kept and "add a smaller size"
        fewer = self.year.kept and "give plan_from fewer or smaller plants"
        return (
            f"plants must run at {listing(loads)} or more, which the fuel or the markets do not "
            f"allow. {either(['lower min_load', smaller, fewer])}"
        )

    def _acceptance(self) -> str:
        tonnes = self.year.tonnes
        refused = refused_feedstocks(self.problem)[:, : len(tonnes)].any(axis=0) & tonnes.any(
            axis=1
        )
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
        room_t = sum(one.most.sum() for one in stores)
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
        capital = {
            "plant": plants.capital[~plants.existing & plants.allowed],
            "depot": self.problem.depots.capital,
            "connection": self.problem.connections.capital,
        }
        scale = periods.capital_scale[self.year.phase]
        costs = [
            f"a {noun} costs {scale * own.min():,.0f} or more"
            for noun, own in capital.items()
            if own.any()
        ]
        keys = (f"raise phases.{year}.max_capital" for year, most in limits if most < np.inf)
        return f"{', and '.join([f'at most {spent} may be spent', *costs])}. {either(keys)}"

    def _connections(self) -> str:
        lines, text = self.problem.connections, "nothing flows on a link until it is built"
        kept = self.year.kept
        if kept and self.keeps_plants and not (is_open := kept.is_free("connections")[-1]).all():
            built = count(int(kept.connections[self.year.phase, ~is_open].sum()), "connection")
            budget = ", or raise max_capital" * bool(is_open.any() and limits_capital(self.problem))
            return f"{text}, and plan_from has {built}. Remove plan_from to plan anew{budget}"
        scale = self.problem.periods.capital_scale[self.year.phase]
        ends = (f"{scale * cost:,.0f}" for cost in (lines.capital.min(), lines.capital.max()))
        keys = [
            f"lower {self.transport_key(product)}.{key}"
            for product in np.unique(lines.product).tolist()
            for key in ("capital_cost", "capital_cost_per_km")
            if getattr(product_transport(self.study, product), key)
        ]
        return (
            f"{text}, and a connection takes {' to '.join(dict.fromkeys(ends))} of a phase's "
            f"max_capital. {either(['raise max_capital', *keys])}"
        )

    def _contracts(self) -> str:
        supply, kept = self.problem.supply, self.year.kept
        buyers, most_t = count(supply.max_buyers or 0, "buyer"), self.year.tonnes.sum(axis=0).max()
        text = (
            f"supply.max_buyers lets each supply point serve {buyers}, and the largest point "
            f"offers {most_t:,.0f} t a year"
        )
        if kept and "contracts" not in kept.free:
            return f"plan_from keeps its contracts; {text}. Remove plan_from to plan anew"
        return f"{text}. Raise supply.max_buyers, or split the large supply points"

    def _depot_capacity(self) -> str:
        depots, usable = self.problem.depots, self.year.scope.depots
        total_t = room(depots, usable, depots.capacity_t).sum()
        text = f"the depots that can be open take at most {total_t:,.0f} t a year"
        if np.isinf(total_t):
            text = f"some depots take as little as {depots.capacity_t.min():,.0f} t a year"
        text += ", and in each season only its share of that" * bool(self.problem.periods.seasons)
        more = (not self.year.kept or "depots" in self.year.kept.free) and "add depots"
        return f"{text}. {either(['raise depots.capacity_t', more])}"

    def _opening_dates(self) -> str:
        problem, sites = self.problem, self.problem.sites
        phase = min(self.year.phase, sites.stands_from.max() - 1)
        late = self._existing(sites.stands_from > phase)
        return (
            f"{late} will not have opened by {problem.periods.phases[phase]}. Bring existing.opens "
            "forward, or add sites and plants for the years before"
        )

    def _existing(self, sites: Flags) -> str:
        """The existing plants at these sites, with their power."""
        total_mw = covers.most_mw(self.problem)[sites[self.problem.plants.site]].sum()
        return self.named("sites", sites) + (
            f", with {mw(total_mw)}," * bool(0 < total_mw < np.inf)
        )

    def _closing_plants(self) -> str:
        problem, sites = self.problem, self.problem.sites
        phase = max(self.year.phase, sites.stands_until[sites.existing].min())
        gone = self._existing(sites.existing & (sites.stands_until <= phase))
        remedy = "Put off existing.closes, or add sites and plants to replace them"
        return f"{gone} will have closed by {problem.periods.phases[phase]}. {remedy}"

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
            if noun == "site" and self.keeps_plants:
                fact = f"the design has {count(len(room_t), noun)}"
            most = year.from_plants[self.product]
            if noun == "site" and problem.plants and len(room_t) and self._tells(most):
                fact += f", with plants for at most {self.rate(most)}"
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
        if self.keeps_plants:
            rooms = [f"raise {key}" for key in keys if key.endswith("max_intake_t")]
            remedy = either([*self._ways_to_build_more(), *rooms])
            return f"{'; '.join(facts)}. {remedy}"
        return f"{'; '.join(facts)}. {either(remedies)}"

    def _ways_to_build_more(self) -> list[str]:
        """For a design whose plants are all given."""
        if not self.study.sites:
            return ["remove plan_from"]
        extend = 'set plan_from_then = "extend" so that more may be built'
        return [
            "remove plan_from to plan anew",
            "give it more plants" * bool(self.study.plants),
            extend,
        ]

    def _reach(self) -> str:
        year, facts, inputs = self.year, [], self.inputs
        stranded, cut_off = year.stranded, year.cut_off
        if stranded.any():
            what, points = "", np.asarray(stranded.any(axis=0))
            if (year.tonnes[:, points] > 0).sum() > stranded.sum():
                what = (
                    f" of {listing(np.array(self.problem.feedstocks.names)[stranded.any(axis=1)])}"
                )
            facts.append(
                f"{year.tonnes[stranded].sum():,.0f} t{what} at "
                f"{self.named('supply', points)} has no route to a usable site"
            )
        if cut_off.any():
            way = "line" if (self.problem.markets.product[cut_off] == POWER).all() else "route"
            facts.append(f"no site with fuel has a {way} to {self.named('markets', cut_off)}")
        if not facts and year.in_reach_t < year.needed_t:
            facts.append(
                f"the places that can open have at most {year.in_reach_t:,.0f} t in reach, "
                f"and at least {year.needed_t:,.0f} t are needed"
            )
        for leg in self.problem.legs_of("delivery"):
            lacking = np.isinf(leg.km).all(axis=1) & year.scope.sites
            if must_be_taken(self.problem)[leg.good] and lacking.any():
                name = self.problem.products.names[leg.good]
                facts.append(f"{name} has no route to a market from {self.named('sites', lacking)}")
        text = "; ".join(facts) or "there is enough in all, but too far from the places that open"
        hauled = {name: layer for name, layer in inputs.layers.items() if name != "markets"}
        split = separate_networks(inputs.roads, hauled)
        more = self._ways_to_build_more() if self.keeps_plants else ["add sites"]
        return f"{text}. {either([*self._ways_to_reach(), *more])}. {split}".rstrip(". ")

    def _ways_to_reach(self) -> Iterable[str]:
        """The keys that cut routes from the legs which lack some."""
        for leg in self.problem.legs:
            if leg.name == "transfer" or not missing_routes(leg):
                continue
            key, table = distance_section(self.study, leg.name, leg.good)
            if leg.name == "delivery":
                yield from self.ways_to_send(leg.good)
            else:
                yield from self._ways_to_haul(leg)
            roads = self.inputs.trips[leg.name, leg.good].roads
            if table.matrix is not None:
                yield f"add the missing pairs to {key}.matrix"
            elif roads is not None and roads is self.inputs.onward_roads:
                yield f"raise {key}.max_access_km"
            elif roads is not None:
                yield "check the roads"

    def _ways_to_haul(self, leg: Leg) -> Iterable[str]:
        study, name = self.study, self.problem.feedstocks.names[leg.good]
        own = study.feedstocks[name].transport
        if leg.name == "onward" and study.depots and study.depots.transport.max_km:
            yield "raise depots.transport.max_km"
        elif own and own.max_km:
            yield f"raise feedstocks.{name}.transport.max_km"
        elif study.transport.max_km:
            yield "raise transport.max_km"
        if feedstock_transport(study, leg.name, leg.good).max_hours:
            yield "raise transport.max_hours"
