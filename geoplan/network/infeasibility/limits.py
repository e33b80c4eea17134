"""The limits that can leave a study without a plan: how each is lifted, and how it is told."""

from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.core.story import count
from geoplan.network.problem import Design, Network, Places, flagged
from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats

ANY_SHORTAGE = ["capacity", "reach", "acceptance", "minimum load"]
"""Beside these, `fuel` can limit what is delivered, and `demand` what is collected."""


def lift(network: Network, limit: str) -> Network | None:
    """The network without one limit, or None if it has no such limit."""
    options = network.options
    if limit == "fuel":
        poorest_mwh = network.mwh_per_t.min() * options.efficiency.min() * network.energy_shares[0]
        plenty_t = network.firm_mw * network.hours / poorest_mwh
        return replace(network, tonnes=network.tonnes + plenty_t * (network.tonnes > 0))
    if limit == "capacity":
        plenty = replace(options, capacity_mw=options.capacity_mw + fuel_mw(network))
        sites, depots = _unlimited(network.sites), _unlimited(network.depots)
        return replace(network, sites=sites, depots=depots, options=plenty)
    if limit == "demand" and np.isfinite(network.max_mw).any():
        return replace(network, max_mw=np.full_like(network.max_mw, np.inf))
    if limit == "minimum load" and options.min_mw.any():
        return replace(network, options=replace(options, min_mw=np.zeros_like(options.min_mw)))
    if limit == "acceptance" and not options.accepts.all():
        return replace(network, options=replace(options, accepts=np.ones_like(options.accepts)))
    legs = ["inbound_per_t", "onward_per_t", "line_per_mw"]
    legs += [] if network.depots_required else ["haul_per_t"]
    if limit == "reach" and not all(np.isfinite(getattr(network, leg)).all() for leg in legs):
        free: Any = {leg: np.broadcast_to(0.0, getattr(network, leg).shape) for leg in legs}
        return replace(network, **free)
    return None


def _unlimited(places: Places) -> Places:
    return replace(places, max_intake_t=np.full(len(places.ids), np.inf), max_open=None)


def evident(network: Network, kept: Design | None) -> list[str]:
    """The limits that sums alone show to be too tight."""
    scope = kept or network.everything()
    depots_t = _room(network.depots, scope.depots).sum() if network.depots_required else np.inf
    stranded, cut_off = _out_of_reach(network, scope)
    full = _capacity(network, kept) < network.needed_capacity or depots_t < network.needed_t
    unreached = cut_off.any() or network.tonnes[:, ~stranded].sum() < network.needed_t
    placed = scope.sites.any() and depots_t > 0
    some_far = lift(network, "reach") is not None and placed and not (full or unreached)
    if some_far and _most_in_reach_t(network, scope) < network.needed_t:
        return ["reach", "capacity"]
    too_tight = {
        "fuel": bool(network.options) and placed and fuel_mw(network, kept) < network.firm_mw,
        "capacity": full,
        "reach": unreached and placed and (stranded.any() or cut_off.any()),
    }
    return [limit for limit, binds in too_tight.items() if binds]


def _most_in_reach_t(network: Network, scope: Design) -> float:
    """What the open places could take, if each had all the supply in its reach to itself."""
    total_t = 0.0
    for places, usable, cost_per_t in (
        (network.sites, scope.sites, network.haul_per_t),
        (network.depots, scope.depots, network.inbound_per_t),
    ):
        in_reach_t = network.tonnes.sum(axis=0) @ np.isfinite(cost_per_t[0])
        nearby = replace(places, max_intake_t=np.minimum(places.max_intake_t, in_reach_t))
        total_t += _room(nearby, usable).sum()
    return total_t


def describe(network: Network, kept: Design | None, limits: list[str]) -> str:
    return "\n".join(f"The limit is {name}: {_facts(network, kept, name)}." for name in limits)


def _facts(network: Network, kept: Design | None, limit: str) -> str:
    options = network.options
    if limit == "fuel":
        return (
            f"the {network.tonnes.sum():,.0f} t on offer make at most {mw(fuel_mw(network, kept))} "
            "in the most efficient plants that accept them. Add supply, or lower the demand"
        )
    if limit == "demand":
        return (
            f"the markets take {at_most(network.max_mw.sum(), 'MW')}. "
            "Raise markets.max_mw, or lower supply.collect_share"
        )
    if limit == "minimum load":
        loads = listing(map(mw, np.unique(options.min_mw[options.min_mw > 0])))
        return (
            f"plants must make at least {loads}, which the fuel or max_mw does not allow. "
            "Lower min_load, or add a smaller size"
        )
    if limit == "acceptance":
        refused = np.asarray(~options.accepts.all(axis=0))
        return (
            f"not every plant accepts the {network.tonnes[refused].sum():,.0f} t of "
            f"{flagged(network.feedstocks, refused)}. Add it to a plant's feedstocks"
        )
    return _capacity_facts(network, kept) if limit == "capacity" else _reach_facts(network, kept)


def fuel_mw(network: Network, kept: Design | None = None) -> float:
    """The most power that all the supply can make."""
    options = network.options
    usable = options.efficiency * (kept.plants.any(axis=0) if kept else 1)
    efficiency = (options.accepts * usable[:, None]).max(axis=0, initial=0)
    heat_mwh = network.tonnes.sum(axis=1) * network.mwh_per_t * network.energy_shares[1]
    return float(heat_mwh @ efficiency) / network.hours


def _room(places: Places, usable: Flags) -> Floats:
    """The intake limits of the places that can be open together, largest first."""
    return np.sort(places.max_intake_t[usable])[::-1][: places.max_open]


def _capacity(network: Network, kept: Design | None) -> float:
    room = _room(network.sites, (kept or network.everything()).sites)
    if not network.options:
        return float(room.sum())
    if kept:
        return float((kept.plants * network.options.capacity_mw).sum())
    return len(room) * network.options.most_mw_at_a_site


def _capacity_facts(network: Network, kept: Design | None) -> str:
    scope, facts = kept or network.everything(), []
    for noun, places, usable in (
        ("site", network.sites, scope.sites),
        ("depot", network.depots, scope.depots),
    ):
        if places.ids:
            room = _room(places, usable)
            fact = f"{len(room):,} of {count(len(places.ids), noun)} can be open"
            if noun == "site" and network.options and len(room):
                fact += f", with at most {mw(_capacity(network, kept))} of plant"
            if np.isfinite(room).any():
                fact += f", taking {at_most(room.sum(), 't a year')}"
            facts.append(fact)
    remedy = "Add places or larger plants, or loosen max_open, max_intake_t, force_shut or exclude"
    return f"{'; '.join(facts)}. {'Remove plan_from to plan anew' if kept else remedy}"


def _out_of_reach(network: Network, scope: Design) -> tuple[Flags, Flags]:
    """Supply that reaches no site with a market, and firm demand that no site with fuel reaches."""
    lines = np.isfinite(network.line_per_mw)
    outlets = scope.sites & (lines.any(axis=1) | (not network.options))
    direct, inbound = np.isfinite(network.haul_per_t[0]), np.isfinite(network.inbound_per_t[0])
    onward = np.isfinite(network.onward_per_t[0]) & scope.depots[:, None]
    through = onward[:, outlets].any(axis=1)
    stranded = ~(direct[:, outlets].any(axis=1) | inbound[:, through].any(axis=1))
    fed = scope.sites & (direct.any(axis=0) | onward[inbound.any(axis=0)].any(axis=0))
    firm = (network.min_mw > 0) & np.isinf(network.shortfall_per_mw)
    return np.asarray(stranded), ~lines[fed].any(axis=0) & firm


def _reach_facts(network: Network, kept: Design | None) -> str:
    scope, facts = kept or network.everything(), []
    stranded, cut_off = _out_of_reach(network, scope)
    if stranded.any():
        facts.append(
            f"{network.tonnes[:, stranded].sum():,.0f} t at "
            f"{flagged(network.supply_ids, stranded)} has no route to a usable site"
        )
    if cut_off.any():
        facts.append(f"no site with fuel has a line to {flagged(network.market_ids, cut_off)}")
    if not facts and (most_t := _most_in_reach_t(network, scope)) < network.needed_t:
        facts.append(
            f"the places that can open have at most {most_t:,.0f} t in reach, "
            f"and at least {network.needed_t:,.0f} t are needed"
        )
    text = "; ".join(facts) or "there is enough in all, but too far from the places that can open"
    return f"{text}. Raise max_km, add sites, or check the roads and matrices"


def mw(amount: float) -> str:
    return f"{amount:.2g} MW" if 1e-6 < amount < 0.1 else f"{max(amount, 0):,.2f} MW"


def at_most(amount: float, unit: str) -> str:
    if np.isinf(amount):
        return "any amount"
    return f"at most {mw(amount) if unit == 'MW' else f'{amount:,.0f} {unit}'}"
