"""Says why a study has no plan: what falls short, by how much, and which limit is the cause.

A limit is the cause if lifting it, and nothing else, removes the shortage.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoplan.network.problem import Design, Network, Places, flagged
from geoplan.network.shortage import uncollected_t, unmet_mw
from geoplan.solver import Solver
from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats

_TRACE = 1e-6


def explain(network: Network, kept: Design | None, solver: Solver) -> str | None:
    """The reason in a planner's terms, or None if none is found."""

    def lacking_mw(changed: Network) -> float | None:
        short = unmet_mw(changed, kept, solver)
        return None if short is None else float(short.sum())

    def lacking_t(changed: Network) -> float | None:
        return uncollected_t(changed, kept, solver)

    if network.options:
        short = unmet_mw(network, kept, solver)
        if short is None:
            return _standing_plants(network, kept)
        if (total := float(short.sum())) > _TRACE:
            markets = [
                f"{network.market_ids[m]} is short by {short[m]:,.2f} MW"
                for m in np.argsort(-short)
                if short[m] > _TRACE / len(short)
            ]
            limits = _binding(network, total, lacking_mw, ["reach", "fuel", "capacity", "load"])
            return (
                f"At most {network.firm_mw - total:,.2f} of the {network.firm_mw:,.2f} MW demanded "
                f"can be delivered, which is {total:,.2f} MW short. In a plan that delivers that "
                f"much, market {listing(markets, 10)}.\n{_describe(network, kept, limits)}"
            )
    if network.collect_share and (left_t := lacking_t(network) or 0) > _TRACE:
        limits = _binding(network, left_t, lacking_t, ["reach", "capacity", "demand", "load"])
        return (
            f"supply.collect_share asks for {network.collect_t:,.0f} t a year, and at most "
            f"{network.collect_t - left_t:,.0f} t can be collected, which is {left_t:,.0f} t short."
            f"\n{_describe(network, kept, limits)}"
        )
    return None


def _standing_plants(network: Network, kept: Design | None) -> str | None:
    """Only a plant that must be built and cannot run leaves no plan even with demand unmet."""
    standing = kept.sites if kept else network.sites.forced
    if not (standing.any() and network.options.min_mw.any()):
        return None
    return (
        f"The sites {flagged(network.sites.ids, standing)} must hold plants, which cannot reach "
        f"their minimum load, of at least {network.options.min_mw.min():,.2f} MW each. "
        f"The fuel can make {_fuel_mw(network):,.2f} MW and the markets take "
        f"{_limit_text(network.max_mw.sum(), 'MW')}. Lower min_load, or force fewer sites open."
    )


def _binding(
    network: Network, total: float, lacking: Callable[[Network], float | None], limits: list[str]
) -> list[str]:
    gains = {}
    for limit in limits:
        lifted = _lift(network, limit)
        left = total if lifted is None else lacking(lifted)
        gains[limit] = 0.0 if left is None else total - left
        if limit == "reach" and gains[limit] >= total - _TRACE:
            return [limit]  # more fuel or more plants near by would help too, but only for this
    best = max(gains.values())
    if best >= total - _TRACE:
        return [limit for limit in limits if gains[limit] >= total - _TRACE]
    helping = [limit for limit in limits if gains[limit] > max(_TRACE, best / 10)]
    # Each of two limits may hide the other.
    return [limit for limit in limits if limit in helping or _is_evident(network, limit)] or [
        limit for limit in limits if _lift(network, limit) is not None
    ]


def _is_evident(network: Network, limit: str) -> bool:
    if limit == "fuel":
        return _fuel_mw(network) < network.firm_mw
    if limit == "capacity":
        return _capacity(network, None) < network.needed_capacity
    return limit == "reach" and not np.isfinite(network.line_per_mw).any(axis=0).all()


def _lift(network: Network, limit: str) -> Network | None:
    """The network without one limit, or None if it has no such limit."""
    options = network.options
    if limit == "fuel":
        plenty_t = (
            network.firm_mw * network.hours / network.mwh_per_t.min() / options.efficiency.min()
        )
        return replace(network, tonnes=network.tonnes + (network.tonnes > 0) * plenty_t * 10)
    if limit == "capacity":
        plenty_mw = options.capacity_mw + network.firm_mw + _fuel_mw(network)
        sites, depots = (
            replace(places, max_intake_t=np.full(len(places.ids), np.inf), max_open=None)
            for places in (network.sites, network.depots)
        )
        return replace(
            network, sites=sites, depots=depots, options=replace(options, capacity_mw=plenty_mw)
        )
    if limit == "demand" and np.isfinite(network.max_mw).any():
        return replace(network, max_mw=np.full_like(network.max_mw, np.inf))
    if limit == "load" and options.min_mw.any():
        return replace(network, options=replace(options, min_mw=np.zeros_like(options.min_mw)))
    legs = ["inbound_per_t", "onward_per_t", "line_per_mw"]
    legs += [] if network.depots_required else ["haul_per_t"]
    if limit == "reach" and not all(np.isfinite(getattr(network, leg)).all() for leg in legs):
        free = {leg: np.broadcast_to(0.0, getattr(network, leg).shape) for leg in legs}
        return replace(network, **free)  # type: ignore[arg-type]
    return None


def _describe(network: Network, kept: Design | None, limits: list[str]) -> str:
    said = {
        "fuel": lambda: (
            f"The limit is fuel: the {network.tonnes.sum():,.0f} t on offer make at most "
            f"{_fuel_mw(network, kept):,.2f} MW in the most efficient plants that accept them. "
            "Add supply, or lower the demand."
        ),
        "capacity": lambda: _capacity_text(network, kept),
        "reach": lambda: _reach_text(network, kept),
        "demand": lambda: (
            f"The limit is demand: the markets take {_limit_text(network.max_mw.sum(), 'MW')}. "
            "Raise markets.max_mw, or lower supply.collect_share."
        ),
        "load": lambda: (
            f"The limit is minimum load: the plants run at {network.options.min_mw.min():,.2f} to "
            f"{network.options.min_mw.max():,.2f} MW at least, which the fuel or max_mw does not "
            "allow. Lower min_load, or add a smaller size."
        ),
    }
    return "\n".join(said[limit]() for limit in limits)


def _fuel_mw(network: Network, kept: Design | None = None) -> float:
    options = network.options
    accepts = (
        options.accepts & kept.plants.T.any(axis=1, keepdims=True) if kept else options.accepts
    )
    efficiency = (accepts * options.efficiency[:, None]).max(axis=0, initial=0)
    heat_mwh = network.tonnes.sum(axis=1) * network.mwh_per_t * network.energy_shares[1]
    return float(heat_mwh @ efficiency) / network.hours


def _room(places: Places, opened: Flags | None) -> Floats:
    """The intake limits of the places that can be open together, largest first."""
    usable = places.allowed if opened is None else opened
    return np.sort(places.max_intake_t[usable])[::-1][: places.max_open]


def _capacity(network: Network, kept: Design | None) -> float:
    room = _room(network.sites, kept.sites if kept else None)
    if not network.options:
        return float(room.sum())
    if kept:
        return float((kept.plants * network.options.capacity_mw).sum())
    return len(room) * network.options.most_mw_at_a_site


def _capacity_text(network: Network, kept: Design | None) -> str:
    room = _room(network.sites, kept.sites if kept else None)
    facts = [f"take {_limit_text(room.sum(), 't a year')}"] if np.isfinite(room).any() else []
    if network.options:
        facts.insert(0, f"hold {_capacity(network, kept):,.2f} MW of plant")
    text = f"the {len(room):,} sites that can be open {' and '.join(facts) or 'take any amount'}"
    if network.depots.ids:
        room = _room(network.depots, kept.depots if kept else None)
        text += f"; the {len(room):,} depots take {_limit_text(room.sum(), 't a year')}"
    remedy = "Add places or larger plants, or raise max_open or max_intake_t"
    return f"The limit is capacity: {text}. {'Remove plan_from to plan anew' if kept else remedy}."


def _reach_text(network: Network, kept: Design | None) -> str:
    scope = kept or network.everything()
    outlets = scope.sites & (np.isfinite(network.line_per_mw).any(axis=1) | (not network.options))
    direct, inbound = np.isfinite(network.haul_per_t[0]), np.isfinite(network.inbound_per_t[0])
    onward = np.isfinite(network.onward_per_t[0]) & scope.depots[:, None]
    reaching = direct[:, outlets].any(axis=1) | inbound[:, onward[:, outlets].any(axis=1)].any(
        axis=1
    )
    fed = scope.sites & (direct.any(axis=0) | onward[inbound.any(axis=0)].any(axis=0))
    cut_off = ~np.isfinite(network.line_per_mw[fed]).any(axis=0) & (network.min_mw > 0)
    facts = []
    if not reaching.all():
        facts.append(
            f"{network.tonnes[:, ~reaching].sum():,.0f} t at "
            f"{flagged(network.supply_ids, ~reaching)} has no route to a usable site"
        )
    if cut_off.any():
        facts.append(f"no site with fuel has a line to {flagged(network.market_ids, cut_off)}")
    text = "; ".join(facts) or "there is enough in all, but not within reach of where it is needed"
    return f"The limit is reach: {text}. Raise max_km, add sites, or check the roads and matrices."


def _limit_text(amount: float, unit: str) -> str:
    digits = 2 if unit == "MW" else 0
    return f"at most {amount:,.{digits}f} {unit}" if np.isfinite(amount) else "any amount"
