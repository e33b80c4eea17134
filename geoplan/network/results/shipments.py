"""What a plan sends on the links of one leg, with each link's length, cost and emissions."""

from dataclasses import dataclass, fields

import numpy as np

from geoplan.network.formulation.algebra import Index, select
from geoplan.network.inputs import Inputs
from geoplan.network.plan import Values
from geoplan.network.problem import ENDS, LegName, Problem
from geoplan.network.results.rows import WHEN, listed, pick
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Shipments:
    """Amounts are the tonnes, MWh or units within a season."""

    at: Index
    """Also with `mode`, `first_terminal` and `last_terminal`, which are -1 without a mode."""
    rate: Floats
    """As the operation has it: tonnes of a feedstock, or the mean rate of a product."""
    sent: Floats
    gain: Floats
    """The share that arrives."""
    km: Floats
    mode_km: Floats
    hours: Floats
    cost: Floats
    co2_t: Floats

    @property
    def received(self) -> Floats:
        return self.sent * self.gain

    def revenue(self, problem: Problem) -> Floats:
        """Of deliveries to markets."""
        return np.asarray(self.received * pick(problem.markets.price, self.at, *WHEN, "market"))

    def only(self, rows: Flags) -> "Shipments":
        figures = (getattr(self, field.name)[rows] for field in fields(self)[1:])
        return Shipments(select(self.at, rows), *figures)


def shipments(inputs: Inputs, name: LegName, amounts: Values) -> Shipments:
    problem, (origin, destination) = inputs.problem, ENDS[name]
    good = "product" if origin == "site" else "feedstock"
    at, rate = listed(amounts, origin, destination, good)
    sent = rate
    if good == "product":
        sent = rate * (
            problem.periods.season_share[at["season"]] * problem.units_per_rate[at[good]]
        )
    gain, km, mode_km, hours, cost, co2_t = np.full((6, len(rate)), np.nan)
    by_mode = {axis: np.full(len(rate), -1) for axis in ("mode", "first_terminal", "last_terminal")}
    for leg in problem.legs_of(name):
        rows, trips = np.flatnonzero(at[good] == leg.good), inputs.trips[name, leg.good]
        first = problem.markets.first_of(leg.good) if destination == "market" else 0
        start, end = at[origin][rows], at[destination][rows] - first
        parts = trips.parts(start, end)
        km[rows], mode_km[rows] = leg.km[start, end], parts.mode_km
        hours[rows] = parts.first_hours + parts.last_hours
        gain[rows] = 1 if leg.gain is None else leg.gain[start, end]
        for axis, positions in by_mode.items():
            positions[rows] = getattr(parts, axis)
        for future, phase in np.ndindex(problem.periods.weight.shape):
            then = (at["future"][rows] == future) & (at["phase"][rows] == phase)
            rates, pairs = leg.rates[future][phase], (start[then], end[then])
            cost[rows[then]] = rates.cost[pairs]
            co2_t[rows[then]] = rates.co2_table[pairs] * rates.co2_factor
    return Shipments(at | by_mode, rate, sent, gain, km, mode_km, hours, sent * cost, sent * co2_t)
