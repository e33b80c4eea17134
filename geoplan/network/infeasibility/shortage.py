"""How much of its demand, or of its duty to collect, a study must leave undone."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from geoplan.core.solver import Solver
from geoplan.network.arcs import MOST_ARCS, all_arcs, count_arcs
from geoplan.network.flows import Layout, weighted_sum
from geoplan.network.limits import evident
from geoplan.network.model import build_model
from geoplan.network.problem import Design, Network, Places
from gisdata.geodesy import Flags, Floats


class UndecidedError(Exception):
    """The question is too large, or its time ran out."""


class Shortage:
    """Asks HiGHS, within one short allowance of time. Each answer is None if there is no plan."""

    def __init__(self, kept: Design | None, solver: Solver, most_s: float = 45) -> None:
        self.kept, self._solver = kept, solver
        now = time.monotonic()
        self._deadline = now + min(max(solver.deadline - now, 5), most_s)

    def unmet_mw(self, network: Network) -> Floats | None:
        """Each market's shortfall in a plan that delivers all it can."""
        firm_mw = np.where(np.isinf(network.shortfall_per_mw), network.min_mw, 0)
        prices = np.ones_like(firm_mw)
        loose = replace(network, collect_share=0, min_mw=firm_mw, shortfall_per_mw=prices)
        model, layout = _model(loose, self.kept)
        # Among equal totals, the markets that are dearest to reach go short.
        nearness = 1 / (1 + np.argsort(np.argsort(network.line_per_mw.min(axis=0))))
        unmet = weighted_sum(1 + 1e-4 * nearness, layout.shortfall.members)
        model.objective = pyo.Objective(expr=unmet)
        return None if self._optimum(model) is None else layout.shortfall.values()

    def uncollected_t(self, network: Network) -> float | None:
        """How far the most that can be collected falls below the duty."""
        model, layout = _model(replace(network, collect_share=0), self.kept)
        collected = sum(layout.direct.members + layout.inbound.members)
        model.objective = pyo.Objective(expr=collected, sense=pyo.maximize)
        most = self._optimum(model)
        return None if most is None else max(network.collect_t - most, 0)

    def is_plain(self, network: Network) -> bool:
        """Whether the study falls short by more than these answers can be wrong."""
        network = replace(network, future=None)
        eased = replace(
            network, min_mw=0.999 * network.min_mw, collect_share=0.999 * network.collect_share
        )
        if evident(eased, self.kept):
            return True
        with suppress(UndecidedError):
            unmet = self.unmet_mw(network) if network.firm_mw else None
            if unmet is not None and unmet.sum() > 1e-3 * network.firm_mw:
                return True
            left_t = self.uncollected_t(network) if network.collect_share else None
            return left_t is not None and left_t > 1e-3 * network.collect_t
        return False

    def _optimum(self, model: Any) -> float | None:
        if (left_s := self._deadline - time.monotonic()) <= 0 or self._solver.monitor.interrupted:
            raise UndecidedError
        outcome = self._solver.solve(model, gap=1e-5, finish=True, options={"time_limit": left_s})
        if outcome.status == "time_limit":
            raise UndecidedError
        return outcome.objective


def _model(network: Network, kept: Design | None) -> tuple[Any, Layout]:
    """The model without costs, in which only reach matters and so most places are alike."""
    routes = np.isfinite(np.concatenate([network.haul_per_t, network.inbound_per_t], axis=2)[0])
    groups = _groups(routes)
    first = [group[0] for group in groups]
    network = replace(
        network,
        supply_ids=[network.supply_ids[i] for i in first],
        tonnes=np.column_stack([network.tonnes[:, group].sum(axis=1) for group in groups]),
        price_per_t=network.price_per_t[:, first],
        haul_per_t=network.haul_per_t[:, first],
        inbound_per_t=network.inbound_per_t[:, first],
    )
    scope = kept or _enough_places(network)
    if count_arcs([network], scope) > MOST_ARCS / 4:
        raise UndecidedError
    model, (layout,) = build_model([network], scope, [all_arcs(network, scope)], fixed=kept)
    return model, layout


def _groups(rows: Flags) -> list[list[int]]:
    """The numbers of the rows that are equal."""
    groups: dict[bytes, list[int]] = {}
    for number, row in enumerate(rows):
        groups.setdefault(row.tobytes(), []).append(number)
    return list(groups.values())


def _enough_places(network: Network) -> Design:
    haul, inbound, onward = network.haul_per_t[0], network.inbound_per_t[0], network.onward_per_t[0]
    total_t = float(network.tonnes.sum())
    site_reach = np.isfinite(np.hstack([haul.T, onward.T, network.line_per_mw]))
    sites = _largest(network.sites, site_reach, np.inf if network.options else total_t)
    depots = _largest(network.depots, np.isfinite(np.hstack([inbound.T, onward])), total_t)
    return Design(sites, network.everything().plants & sites[:, None], depots)


def _largest(places: Places, reach: Flags, total_t: float) -> Flags:
    """Of places with the same routes, the largest that could all be of use."""
    kept = places.forced.copy()
    for group in _groups(reach):
        usable = np.array(group)[places.allowed[group]]
        usable = usable[np.argsort(-places.max_intake_t[usable], kind="stable")]
        useful = int((places.max_intake_t[usable].cumsum() < total_t).sum()) + 1
        kept[usable[: None if np.isinf(total_t) else useful][: places.max_open]] = True
    return kept
