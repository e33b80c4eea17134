"""Says why a study has no plan: what falls short, by how much, and which limit is the cause.

A limit is a cause if lifting it, and nothing else, makes the shortage smaller.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from geoplan.network import limits
from geoplan.network.limits import mw
from geoplan.network.problem import Design, Network, flagged
from geoplan.network.shortage import Shortage, UndecidedError
from gisdata.errors import listing

_TRACE = 1e-6


def explain(network: Network, shortage: Shortage) -> str | None:
    """The reason in a planner's terms, or None if the study's rules can be kept."""
    kept = shortage.kept
    if network.options:
        short = shortage.unmet_mw(network)
        if short is None:
            return _standing_plants(network, kept)
        if (total := float(short.sum())) > _TRACE:

            def lacking_mw(lifted: Network) -> float | None:
                still = shortage.unmet_mw(lifted)
                return None if still is None else float(still.sum())

            markets = [
                f"{network.market_ids[m]} is short by {mw(short[m])}"
                for m in np.argsort(-short)
                if short[m] > _TRACE / len(short)
            ]
            return (
                f"At most {mw(network.firm_mw - total)} of the {mw(network.firm_mw)} demanded can "
                f"be delivered, which is {mw(total)} short. In a plan that delivers that much, "
                f"market {listing(markets, 10)}.\n"
                + _causes(network, kept, total, lacking_mw, "fuel")
            )
    if network.collect_share and (left_t := shortage.uncollected_t(network) or 0) > _TRACE:
        return (
            f"supply.collect_share asks for {network.collect_t:,.0f} t a year, and at most "
            f"{network.collect_t - left_t:,.0f} t can be collected, which is "
            f"{np.ceil(left_t - _TRACE):,.0f} t short.\n"
            + _causes(network, kept, left_t, shortage.uncollected_t, "demand")
        )
    return None


def explain_by_totals(network: Network, kept: Design | None) -> str | None:
    """What sums alone can show, for a study that is too large or too hard for `explain`."""
    return limits.describe(network, kept, limits.evident(network, kept)) or None


def _causes(
    network: Network,
    kept: Design | None,
    total: float,
    lacking: Callable[[Network], float | None],
    own_limit: str,
) -> str:
    lifted = {name: limits.lift(network, name) for name in [own_limit, *limits.ANY_SHORTAGE]}
    gains = dict.fromkeys((name for name in lifted if lifted[name] is not None), 0.0)
    with suppress(UndecidedError):
        for name, changed in lifted.items():
            if changed is not None and (left := lacking(changed)) is not None:
                gains[name] = total - left
    evident = limits.evident(network, kept)
    # More fuel near by would make up for fuel that is out of reach or refused, and is no cause.
    if "fuel" in gains and "fuel" not in evident:
        gains["fuel"] *= max(gains.get("reach", 0), gains.get("acceptance", 0)) < total - _TRACE
    least = max(_TRACE, max(gains.values()) / 10)
    helping = [name for name, gain in gains.items() if gain > least]
    if max(gains.values()) < total - _TRACE:  # each of two limits may hide the other
        helping += [name for name in evident if name not in helping]
    return limits.describe(network, kept, helping or [name for name in gains if name != "fuel"])


def _standing_plants(network: Network, kept: Design | None) -> str:
    """Only a plant that must be built and cannot run leaves no plan even with demand unmet."""
    standing, min_mw = kept.sites if kept else network.sites.forced, network.options.min_mw
    least = (kept.plants * min_mw).sum() if kept else standing.sum() * min_mw.min()
    remedy = "remove plan_from" if kept else "force fewer sites open"
    return (
        f"The plants that must stand at {flagged(network.sites.ids, standing)} have a minimum load "
        f"of {mw(least)} in all, which the fuel and the markets within their reach do not allow. "
        f"All the fuel can make {mw(limits.fuel_mw(network, kept))}, and all the markets take "
        f"{limits.at_most(network.max_mw.sum(), 'MW')}. Lower min_load, raise max_km or max_mw, "
        f"or {remedy}."
    )
