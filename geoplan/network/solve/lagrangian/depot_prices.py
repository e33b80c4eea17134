"""Lifts the price of each depot's output to where the depot would just pay.

That costs the bound nothing, and makes the sites' fuel dearer. Left to the subgradient, hundreds of
unused depots would each have to be found too cheap, one after another.
"""

import numpy as np

from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats

_FEWEST, _MOST = 12, 200


class DepotPrices:
    """It looks only at each depot's nearest lots of each feedstock, since any price is valid."""

    def __init__(self, sub: Subproblem) -> None:
        problem, lots, self._sub = sub.problem, sub.lots, sub
        treated = slice(lots.supplied, None)
        depots, self._depot = np.unique(lots.origin[treated], return_inverse=True)
        self._fixed = problem.depots.fixed_cost[depots]
        self._shape = len(depots), len(feedstocks := np.unique(lots.feedstock[treated]))
        own = [np.flatnonzero(lots.feedstock[: lots.supplied] == f) for f in feedstocks]
        typical_t = lots.tonnes[:, : lots.supplied].mean() * len(own)
        most = int(np.clip(2 * self._fixed.mean() / max(typical_t, 1e-9), _FEWEST, _MOST))
        self._lot = np.zeros((*self._shape, most), np.intp)
        self._cost = np.full(self._lot.shape, np.inf)
        for number, (f, some) in enumerate(zip(feedstocks, own, strict=True)):
            cost = problem.inbound.cost_per_t[f][np.ix_(lots.origin[some], depots)].T
            near = np.argsort(cost, axis=1)[:, :most]
            self._lot[:, number, : near.shape[1]] = some[near]
            self._cost[:, number, : near.shape[1]] = np.take_along_axis(cost, near, axis=1)
        self._cost += problem.depots.cost_per_t[depots, None, None]

    def lift(self, price: Floats, hauled: Floats) -> None:
        """Raise the depots' part of the lots' multipliers. `hauled` is the price of a hauled tonne."""
        lots, mass = self._sub.lots, self._sub.problem.treatment.mass_share
        for period, own in enumerate(price):
            cost = self._cost + (own + hauled[period])[self._lot]
            cheapest = np.nan_to_num(cost.min(axis=2), posinf=-np.inf)
            worth = np.maximum(own[lots.supplied :].reshape(self._shape) * mass, cheapest)
            margin = (cost - worth[:, :, None]).reshape(len(worth), -1)
            order = margin.argsort(axis=1)
            margin = np.take_along_axis(margin, order, axis=1)
            tonnes = np.take_along_axis(lots.tonnes[period, self._lot].reshape(order.shape), order, 1)
            tonnes = np.maximum(tonnes, 1e-9)
            paying = (self._fixed[:, None] + (margin * tonnes).cumsum(axis=1)) / tonnes.cumsum(axis=1)
            rise = np.maximum(np.nan_to_num(paying.min(axis=1), posinf=0) * (1 - 1e-9), 0)
            own[lots.supplied :] = (worth + rise[:, None]).ravel() / mass
