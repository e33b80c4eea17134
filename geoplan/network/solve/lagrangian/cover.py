"""The capacity that the sites need in all, or that would pay: what the knapsack has to cover.

The rule follows from the others. Kept in the relaxation, it makes the bound count whole plants.
"""

import numpy as np

from geoplan.network.formulation.cuts import most_site_mw, needed_capacity
from geoplan.network.plan import Design
from geoplan.network.problem import POWER
from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats


class Cover:
    """In MW, or with no plants in tonnes of intake. Existing plants are taken off the need."""

    def __init__(self, sub: Subproblem, duty_t: Floats) -> None:
        problem, outlets, plants = sub.problem, sub.outlets, sub.problem.plants
        self._phases, shares = duty_t.shape[1], problem.periods.season_share
        if plants:
            self.capacity = np.minimum(plants.capacity_mw, most_site_mw(problem)[plants.site])
            needed = needed_capacity(problem)
        else:  # what is collected arrives, unless a depot loses it in store
            self.capacity, stores = sub.units.capacity, problem.depots.storage.allowed.any()
            needed = duty_t.max(axis=0) * problem.treatment.mass_share * (not stores)
        self._power = power = np.flatnonzero(problem.markets.product[outlets.market] == POWER)
        self._season = np.tile(outlets.season[power], 2)
        self._hours = problem.hours * shares[self._season]
        least, useful = outlets.least[:, power], outlets.useful[:, power]
        sold = (problem.markets.price[outlets.market[power]] > 0) & np.isfinite(useful)
        penalty = outlets.shortfall_cost[power]
        # Power need not be delivered where it is only sold, or where shortfall has a price.
        optional = np.where(sold, useful - least, 0), least * np.isfinite(penalty)
        self._optional_mw = np.hstack(optional) / self._hours
        self._penalty = np.append(np.zeros(len(power)), np.nan_to_num(penalty, posinf=0))
        by_season = np.eye(len(shares))[outlets.season[power]] / (problem.hours * shares)
        standing = Design.given(problem).plants @ self.capacity[: len(plants)]
        wanted = (np.where(sold, useful, least) @ by_season).reshape(-1, self._phases, len(shares))
        self._wanted = wanted - standing[:, None]  # future, phase, season
        self._needed = needed - standing
        self.most = np.maximum(self._wanted.max(axis=(0, 2)), self._needed)
        """By phase, the most that counts."""

    def lacking(
        self, phase: int, capacity: Floats, price: Floats, weight: Floats, spare: float
    ) -> Floats:
        """For each capacity, the cost of the power that it cannot deliver, at these prices."""
        needed = self._needed[phase]
        needed = min(needed * (1 + spare), max(capacity[-1], needed)) if needed > 0 else needed
        rounding = 1e-7 * (capacity[1] if len(capacity) > 1 else 1)
        lacking = np.where(capacity >= needed - rounding, 0.0, np.inf)
        if len(capacity) == 1 or not self._optional_mw.any():
            return lacking
        for future, by_season in enumerate(self._wanted[:, phase].tolist()):
            period = future * self._phases + phase
            cost = (
                np.maximum(self._penalty - np.tile(price[period, self._power], 2), 0) * self._hours
            )
            order = np.argsort(cost)
            for season, wanted in enumerate(by_season):
                cut = order[self._season[order] == season]
                cut_mw = np.append(0, self._optional_mw[period, cut])
                total = (cut_mw * np.append(0, cost[cut])).cumsum()
                lacking += weight[period] * np.interp(wanted - capacity, cut_mw.cumsum(), total)
        return lacking
