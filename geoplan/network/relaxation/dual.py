"""The relaxed problem at given prices: its cost, its design, and which rules that breaks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoplan.network.relaxation.appraise import Plants, intake
from geoplan.network.relaxation.echelons import Echelon
from geoplan.network.relaxation.selection import Selection, combine, in_units, select
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Point:
    """The answer at some prices. Places that only receive have one option, being open."""

    bound: float
    slope: Floats
    """For each price, how far its rule is broken."""
    chosen: Flags  # J, O
    taken_t: Floats  # K
    bound_with: Floats  # J, O
    """A bound on the plans that build this option here."""
    bound_without: Callable[[int], float]
    """Gives a bound on the plans that leave a place shut."""


class Dual:
    """The relaxation of an echelon in which only the `allowed` options may be built.

    The prices are one vector: for each lot's limit, for the share to collect, for each market's
    demand, and for each site's intake where plants also limit it. `wanted` is how much each
    option is expected to be used at each place, and only guides the rounding of capacities.
    """

    def __init__(self, echelon: Echelon, allowed: Flags, forced: Flags, wanted: Floats) -> None:
        self.echelon, self.allowed, self.forced = echelon, allowed, forced
        in_use = allowed.any(axis=1)
        # With nothing allowed, one place that may not open keeps the arrays in shape.
        self._rows = rows = np.flatnonzero(in_use) if in_use.any() else np.zeros(1, np.intp)
        places, power = echelon.places, echelon.power
        counts = 1 + min(len(rows), places.max_open or 0)
        most_units = 400 if power else int(np.clip(4e6 / (1 + len(rows)) / counts, 50, 5000))
        capacity = places.max_intake_t[rows]
        sizes = counted = np.zeros(0)
        if power:
            # A site's limit on intake may hold a plant below its size.
            usable_mw = np.minimum(power.options.capacity_mw, power.most_site_mw[rows, None])
            sizes, size_of = np.unique(usable_mw, return_inverse=True)
            counted = np.bincount(size_of.ravel(), (wanted * allowed)[rows].ravel()).astype(float)
            capacity = np.append(power.most_site_mw[rows], power.options.capacity_mw)
        units, self._need = in_units(capacity, sizes, counted, echelon.needed, most_units)
        self._place_units, self._option_units = units[: len(rows), None], units[len(rows) :]
        self._room = np.where(np.isfinite(places.max_intake_t), places.max_intake_t, 0)

    def split(self, prices: Floats) -> tuple[Floats, float, Floats, Floats]:
        lots, sites = len(self.echelon.tonnes), len(self.allowed)
        return prices[:lots], float(prices[lots]), prices[lots + 1 : -sites], prices[-sites:]

    def at(self, prices: Floats) -> Point:
        echelon, rows = self.echelon, self._rows
        lot_price, reward, market_price, intake_price = self.split(prices)
        margin = echelon.cost_per_t[rows]
        margin += lot_price - reward
        chosen, bound_with = np.zeros_like(self.allowed), np.full(self.allowed.shape, np.inf)
        market_slope, intake_slope = np.zeros_like(market_price), np.zeros_like(intake_price)
        constant = reward * echelon.collect_t - float(lot_price @ echelon.tonnes)
        if power := echelon.power:
            if intake_price.any():
                margin += intake_price[rows, None]
            options = np.flatnonzero(self.allowed.any(axis=0) | (not self.allowed.any()))
            plants = Plants(power, margin, power.line_per_mw[rows] - market_price, options)
            fixed = (echelon.places.fixed_cost - intake_price * self._room)[rows]
            selection, chosen[rows], bound_with[rows] = self._choose_plants(plants, fixed)
            taken_t, sent_mw, intake_slope[rows] = self._run_plants(plants, chosen[rows])
            intake_slope -= self._room * chosen.any(axis=1)
            wanted_mw = np.where(market_price < 0, power.useful_mw, power.min_mw)
            constant += float(market_price @ wanted_mw)
            market_slope = wanted_mw - sent_mw
        else:
            selection, taken_t, bound_with[rows] = self._choose_receivers(margin)
            chosen[rows[selection.places]] = True
        short_t = echelon.collect_t - taken_t.sum()
        slope = np.concatenate([taken_t - echelon.tonnes, [short_t], market_slope, intake_slope])
        bound = constant + selection.cost
        bound_with = np.maximum(bound_with + constant, bound)
        bound_with[self.forced[:, None] & self.allowed] = bound

        def bound_without(place: int) -> float:
            value = np.where((rows == place)[:, None], np.inf, selection.value)
            return constant + self._select(value, selection.units).cost

        return Point(bound, slope, chosen, taken_t, bound_with, bound_without)

    def _select(self, value: Floats, units: Ints) -> Selection:
        return select(
            value, units, self._need, self.forced[self._rows], self.echelon.places.max_open
        )

    def _choose_receivers(self, margin: Floats) -> tuple[Selection, Floats, Floats]:
        places, tonnes, rows = self.echelon.places, self.echelon.tonnes, self._rows
        place, lot, taken = intake(margin, tonnes, places.max_intake_t[rows])
        gain = np.bincount(place, margin[place, lot] * taken, len(rows))
        value = np.where(self.allowed[rows], (places.fixed_cost[rows] + gain)[:, None], np.inf)
        selection = self._select(value, self._place_units)
        opened = np.zeros(len(rows))
        opened[selection.places] = 1
        taken_t = np.bincount(lot, taken * opened[place], len(tonnes)).astype(float)
        return selection, taken_t, selection.cost_with(value, self._place_units)

    def _choose_plants(self, plants: Plants, fixed: Floats) -> tuple[Selection, Flags, Floats]:
        value = np.where(self.allowed[self._rows], plants.value, np.inf)
        levels = combine(value, self._option_units, plants.network.options.by_technology())
        selection = self._select(
            levels.value + fixed[:, None], np.minimum(levels.units, self._place_units)
        )
        built = np.zeros(value.shape, bool)
        built[selection.places] = levels.plants[selection.places, selection.levels]
        # Beside the option stands any level, or none. A technology counted twice only lowers this.
        beside = np.column_stack([np.zeros(len(value)), levels.value])[:, None, :]
        units = self._option_units[:, None] + np.append(0, levels.units)
        with_option = selection.cost_with((value + fixed[:, None])[:, :, None] + beside, units)
        return selection, built, with_option.min(axis=2)

    def _run_plants(self, plants: Plants, built: Flags) -> tuple[Floats, Floats, Floats]:
        taken_t, sent_mw = np.zeros_like(self.echelon.tonnes), np.zeros_like(plants.network.min_mw)
        intake_t = np.zeros(len(built))
        for option in np.flatnonzero(built.any(axis=0)).tolist():
            sites = np.flatnonzero(built[:, option])
            lots, tonnes, markets, mw = plants.flows(sites, option)
            np.add.at(taken_t, lots, tonnes)
            np.add.at(sent_mw, markets, mw)
            intake_t[sites] += tonnes.sum(axis=1)
        return taken_t, sent_mw, intake_t
