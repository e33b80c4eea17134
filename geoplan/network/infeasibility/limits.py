"""The limits that can leave a study without a plan, and the problem without each of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoplan.network.infeasibility.reduction import limits_capital
from geoplan.network.infeasibility.routes import (
    has_gaps,
    missing_routes,
    unpriced,
    without_connections,
)
from geoplan.network.plan import Design, Part
from geoplan.network.problem import ENDS, POWER, Leg, Places, Problem
from gisdata.geodesy import Flags

Lift = Callable[[Problem], Problem | None]

_PLENTY = 100
MANY_LINK_CHOICES = 1_000
"""With more contracts and connections than this, a solver may need minutes to choose among them."""


@dataclass(frozen=True)
class LiftByPart:
    """Lifts a limit that each product has, or each kind of plant.

    The kinds of plant are the options, and then all existing plants together.
    """

    limited: Callable[[Problem], Flags]
    """The parts that have such a limit."""
    lift: Callable[[Problem, Flags], Problem]

    def __call__(self, problem: Problem) -> Problem | None:
        parts = self.limited(problem)
        return self.lift(problem, parts) if parts.any() else None


def _with(problem: Problem, table: str, **fields: Any) -> Problem:
    changes: Any = {table: replace(getattr(problem, table), **fields)}
    return replace(problem, **changes)


def _setting(table: str, field: str, value: object) -> Lift:
    """Lifts a limit by setting the whole of one array."""

    def lift(problem: Problem) -> Problem | None:
        if ((given := getattr(getattr(problem, table), field)) == value).all():
            return None
        return _with(problem, table, **{field: np.full_like(given, value)})

    return lift


def _more_fuel(problem: Problem) -> Problem:
    return _with(problem, "supply", tonnes=problem.supply.tonnes * _PLENTY)


def _more_capacity(problem: Problem) -> Problem:
    def unlimited(places: Places) -> Places:
        return replace(places, max_intake_t=np.full(len(places.ids), np.inf), max_open=None)

    plants = problem.plants
    return _with(
        replace(problem, sites=unlimited(problem.sites), depots=unlimited(problem.depots)),
        "plants",
        capacity=plants.capacity * _PLENTY,
        max_growth=plants.max_growth * _PLENTY,
        growth_capital=plants.growth_capital / _PLENTY,
        min_load=plants.min_load / _PLENTY,
    )


def _with_every_route(problem: Problem, leg: Leg) -> Leg:
    """A new route loses as much, and costs as much to build, as the worst that the leg has."""
    km, routed = np.broadcast_to(0.0, leg.km.shape), np.isfinite(leg.km)
    if leg.name == "transfer":
        km = np.where(np.eye(len(km), dtype=bool), np.inf, km)
    gain, capital = leg.gain, leg.capital
    return replace(
        leg,
        km=km,
        rates=unpriced(problem, km),
        gain=None if gain is None else np.where(routed, gain, gain.min()),
        capital=None if capital is None else np.where(routed, capital, capital.max()),
    )


def _all_in_reach(problem: Problem) -> Problem | None:
    if not has_gaps(problem):
        return None
    legs = [o if o.name == "transfer" else _with_every_route(problem, o) for o in problem.legs]
    return replace(problem, legs=legs)


def _more_demand(problem: Problem) -> Problem | None:
    most, power = problem.markets.most, problem.markets.product == POWER
    if np.isinf(most[..., power]).all():
        return None
    return _with(problem, "markets", most=np.where(power, np.inf, most))


def refused_feedstocks(problem: Problem) -> Flags:  # plant, commodity
    """What each plant refuses, if it takes some feedstock."""
    accepts, hauled = problem.plants.accepts, problem.commodities.feedstock >= 0
    return np.asarray(~accepts & hauled & (accepts & hauled).any(axis=1, keepdims=True))


def _all_accepted(problem: Problem) -> Problem | None:
    """A plant treats a new feedstock like its first. One that makes power goes by the heat."""
    plants, treatment = problem.plants, problem.treatment
    if not (refused := refused_feedstocks(problem)).any():
        return None
    heat, (plant, new) = problem.feedstocks.mwh_per_t, np.nonzero(refused)
    heat = np.append(heat, heat * treatment.energy_share / treatment.mass_share)
    like = plants.accepts.argmax(axis=1)[plant] + new - problem.commodities.feedstock[new]
    ratio = np.divide(heat[new], heat[like], np.ones(len(new)), where=plants.efficiency[plant] > 0)
    load, yields, needs = plants.load.copy(), plants.yields.copy(), plants.needs.copy()
    by_output = plants.rating[plant] >= problem.commodities.power
    load[plant, new] = load[plant, like] * np.where(by_output, ratio, 1)
    yields[plant, new], needs[plant, new] = yields[plant, like] * ratio[:, None], needs[plant, like]
    accepts = plants.accepts | refused
    return _with(problem, "plants", accepts=accepts, load=load, yields=yields, needs=needs)


def _free_storage(problem: Problem) -> Problem | None:
    if len(problem.periods.seasons) < 2:
        return None
    none = np.zeros(len(problem.supply.ids))
    storage = replace(problem.supply.storage, loss_per_month=none, most=none + np.inf)
    return _with(problem, "supply", storage=storage)


def _none_closes(problem: Problem) -> Problem | None:
    until = np.where(problem.sites.existing, len(problem.periods.phase_weight), -1)
    return _setting("sites", "stands_until", until)(problem)


def _any_buyers(problem: Problem) -> Problem | None:
    return _with(problem, "supply", max_buyers=None) if problem.supply.max_buyers else None


def _all_connected(problem: Problem) -> Problem | None:
    return without_connections(problem) if len(problem.connections.km) else None


def _kinds(problem: Problem, flags: Flags | np.bool_) -> Flags:
    """The kinds of plant to which the flagged plants belong."""
    kinds = np.zeros(len(problem.plants.options) + 1, bool)
    kinds[problem.plants.option[flags]] = True
    return kinds


def _blended(problem: Problem) -> Flags:
    limits = np.hstack([problem.plants.min_content, problem.plants.max_content])
    return _kinds(problem, np.isfinite(limits).any(axis=1))


def _any_blend(problem: Problem, kinds: Flags) -> Problem:
    plants, freed = problem.plants, kinds[problem.plants.option, None]
    least = np.where(freed, -np.inf, plants.min_content)
    most = np.where(freed, np.inf, plants.max_content)
    return _with(problem, "plants", min_content=least, max_content=most)


def _needing(problem: Problem) -> Flags:
    return _kinds(problem, problem.plants.needs.any(axis=(1, 2)))


def _no_needs(problem: Problem, kinds: Flags) -> Problem:
    plants = problem.plants
    return _with(problem, "plants", needs=plants.needs * ~kinds[plants.option, None, None])


def _filtered(problem: Problem) -> Flags:
    return _kinds(problem, ~problem.plants.allowed)


def _at_any_site(problem: Problem, kinds: Flags) -> Problem:
    plants, sites = problem.plants, problem.sites
    unfit = np.bincount(plants.site[plants.allowed], minlength=len(sites.ids)) == 0
    problem = _with(problem, "sites", allowed=sites.allowed | unfit)
    return _with(problem, "plants", allowed=plants.allowed | kinds[plants.option])


def _counted(problem: Problem) -> Flags:
    return np.append(np.isfinite(problem.plants.max_count), False)


def _any_count(problem: Problem, kinds: Flags) -> Problem:
    most = np.where(kinds[:-1], np.inf, problem.plants.max_count)
    return _with(problem, "plants", max_count=most)


def must_be_taken(problem: Problem) -> Flags:  # product
    """The products, other than power, of which only a share may go unsold."""
    return np.append(False, problem.products.max_unsold_share[POWER + 1 :] < 1)


def _any_unsold(problem: Problem, products: Flags) -> Problem:
    share = np.where(products, np.inf, problem.products.max_unsold_share)
    return _with(problem, "products", max_unsold_share=share)


def _held_back(problem: Problem) -> Flags:
    """The products that plants use, and that cannot move between every two sites."""
    held = np.asarray(problem.uses.any(axis=0) & (len(problem.sites.ids) > 1))
    for leg in problem.legs_of("transfer"):
        held[leg.good] &= missing_routes(leg) > 0
    return held


def _free_to_move(problem: Problem, products: Flags) -> Problem:
    legs = {(leg.name, leg.good): leg for leg in problem.legs}
    nowhere = np.full((len(problem.sites.ids),) * 2, np.inf)
    for good in np.flatnonzero(products).tolist():
        leg = legs.get(("transfer", good)) or Leg(name="transfer", good=good, km=nowhere, rates=[])
        legs["transfer", good] = _with_every_route(problem, leg)
    order = sorted(legs, key=lambda key: ([*ENDS].index(key[0]), key[1]))
    return replace(problem, legs=[legs[key] for key in order])


def _lossy(problem: Problem) -> Flags:
    goods = [leg.good for leg in problem.legs if leg.gain is not None and (leg.gain < 1).any()]
    return np.isin(np.arange(len(problem.products)), goods)


def _no_losses(problem: Problem, products: Flags) -> Problem:
    legs = [
        replace(leg, gain=None) if leg.gain is not None and products[leg.good] else leg
        for leg in problem.legs
    ]
    return replace(problem, legs=legs)


def _poorly_stored(problem: Problem) -> Flags:
    """A store is only proposed for a product that plants use, or that must find a taker."""
    storage = problem.products.storage
    wanted = storage.allowed.any(axis=0) | problem.uses.any(axis=0) | must_be_taken(problem)
    limited = (np.isfinite(storage.most) | (storage.loss_per_month > 0)).any(axis=0)
    return np.asarray(wanted & limited & (len(problem.periods.seasons) > 1))


def _free_product_storage(problem: Problem, products: Flags) -> Problem:
    storage = problem.products.storage
    most, loss = np.where(products, np.inf, storage.most), storage.loss_per_month * ~products
    return _with(problem, "products", storage=replace(storage, most=most, loss_per_month=loss))


LIFTS: dict[str, Lift] = {
    "fuel": _more_fuel,
    "capacity": _more_capacity,
    "reach": _all_in_reach,
    "demand": _more_demand,
    "acceptance": _all_accepted,
    "minimum load": _setting("plants", "min_load", 0),
    "storage": _free_storage,
    "capital": _setting("periods", "max_capital", np.inf),
    "closing plants": _none_closes,
    "opening dates": _setting("sites", "stands_from", 0),
    "depot capacity": _setting("depots", "capacity_t", np.inf),
    "contracts": _any_buyers,
    "connections": _all_connected,
    "blending": LiftByPart(_blended, _any_blend),
    "needed products": LiftByPart(_needing, _no_needs),
    "siting": LiftByPart(_filtered, _at_any_site),
    "plant count": LiftByPart(_counted, _any_count),
    "disposal": LiftByPart(must_be_taken, _any_unsold),
    "transport between sites": LiftByPart(_held_back, _free_to_move),
    "losses": LiftByPart(_lossy, _no_losses),
    "product storage": LiftByPart(_poorly_stored, _free_product_storage),
}
"""Each gives the problem without that limit, or None if it has no such limit."""


def lifted(problem: Problem, kept: Design | None) -> dict[str, Problem]:
    """By the name of each limit that the problem has, the problem without it."""
    found = {name: changed for name, lift in LIFTS.items() if (changed := lift(problem))}
    if kept is None and not limits_capital(problem):
        found.pop("connections", None)  # all of them can be built
    return found


def without(problem: Problem, limits: list[str]) -> Problem:
    for name in limits:
        problem = LIFTS[name](problem) or problem
    return problem


def hard_link_choices(problem: Problem, kept: Design | None) -> list[str]:
    """The limits that make the elastic model slow, by a yes or no on each of many links."""
    counts = {
        "contracts": len(problem.contracts.supply),
        "connections": len(problem.connections.km) * limits_capital(problem),
    }
    names = [name for name, count in counts.items() if count and (not kept or name in kept.free)]
    choices = sum(counts[name] for name in names) * len(problem.periods.phase_weight)
    return names if choices > MANY_LINK_CHOICES else []


def carried_over(kept: Design | None, problem: Problem, changed: Problem) -> Design | None:
    """A design of the problem as one of the changed problem, whose links may be others."""
    if kept is None or changed is problem:
        return kept

    def links(part: Part, is_open: Flags | bool, *axes: str) -> tuple[Flags, Flags]:
        """Those that may be, and those that are free. A new link is both where it `is_open`."""
        old, new = (
            list(zip(*(getattr(getattr(one, part), axis).tolist() for axis in axes), strict=True))
            for one in (problem, changed)
        )
        position = {link: number for number, link in enumerate(old)}
        found = np.array([position.get(link, -1) for link in new], np.intp)
        flags, free = (
            np.where(found >= 0, np.pad(one, ((0, 0), (0, 1)))[:, found], is_open)
            for one in (getattr(kept, part), kept.is_free(part))
        )
        return flags, free

    products = problem.connections.product
    decided = np.setdiff1d(products, products[kept.is_free("connections").any(axis=0)])
    is_open = ~np.isin(changed.connections.product, decided) & ("connections" in kept.free)
    connections = links("connections", is_open, "product", "site", "to_site", "market")
    contracts = links("contracts", "contracts" in kept.free, "supply", "site", "depot")
    plants, before, after = changed.plants, Design.everything(problem), Design.everything(changed)
    longer = after.sites & ~before.sites & problem.sites.existing
    design = replace(
        kept,
        sites=kept.sites | longer,
        plants=kept.plants | longer[:, plants.site],
        connections=connections[0],
        contracts=contracts[0],
        growth=kept.growth * plants.capacity / problem.plants.capacity.clip(1e-300),
        free={n: free for n, free in kept.free.items() if n not in ("connections", "contracts")},
    )
    if kept.chooses_sites(problem):  # it may also build what only the changed problem allows
        design = design.leaving("sites", after.sites & ~before.sites & ~longer)
        design = design.leaving("plants", after.plants & ~before.plants & ~plants.existing)
    return design.leaving("connections", connections[1]).leaving("contracts", contracts[1])
