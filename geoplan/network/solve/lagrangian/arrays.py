"""The arrays that the compiled loops take."""

from typing import NamedTuple

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints


class Routes(NamedTuple):
    """Arcs by place, in compressed rows: to lots, or by product to outlets."""

    start: Ints
    item: Ints
    cost: Floats  # way, arc: direct, and then through a depot
    co2: Floats  # way, arc
    """Empty where no multiplier prices emissions."""


class Units(NamedTuple):
    """What may stand at the places: plants, or a place's own room where it only receives."""

    start: Ints  # place
    capacity: Floats  # unit: throughput in a year
    least: Floats  # unit
    running: Floats  # unit: cost of one throughput
    use: Floats  # unit, fuel: throughput from a tonne; 0 if it is refused
    yields: Floats  # unit, product: from one throughput
    loose_yields: Floats  # unit, fuel, product: from a tonne, where not in step with throughput
    shares_curve: Flags  # unit: it ranks fuel as the unit before it does


class Modes(NamedTuple):
    """The ways in which a tonne of a lot can reach a unit. With seasons there are several."""

    group: Ints  # lot
    number: Ints  # group
    leaks: Flags  # way: a tonne may also be hauled only to be lost in store
    way: Ints  # group, mode
    fuel: Ints  # group, mode
    hauled: Floats  # group, mode: tonnes
    usable: Floats  # group, mode: tonnes of fuel
    arriving: Floats  # way: the share of a tonne that counts as intake
    cost: Floats  # period, group, mode


class Prices(NamedTuple):
    lot: Floats  # period, lot: its multiplier
    lot_t: Floats  # period, lot: on offer
    hauled: Floats  # period, lot: of each tonne hauled
    way: Floats  # period, way: likewise
    outlet: Floats  # period, outlet: added to the cost of a unit sent there
    line: Floats  # period, line: likewise, on one line; may be empty
    outlet_room: Floats  # period, outlet
    unsold: Floats  # period, product: infinite where all must be sent
    fuel: Floats  # period, unit, fuel: of using a tonne
    intake: Floats  # period, place
    co2: Floats  # period


class Usage(NamedTuple):
    """What the appraised units do. With no periods, it is not recorded."""

    taken: Floats  # period, lot
    hauled: Floats  # period, lot
    sent: Floats  # period, outlet
    used: Floats  # period, unit, fuel
    intake: Floats  # period, place
    by_way: Floats  # period, way: tonnes hauled
    co2: Floats  # period: on the arcs
    on_arc: Floats  # arc; may be empty


class Offers(NamedTuple):
    """Room for one place's fuel: each arc's first step, and what its dearer modes would add."""

    price: Floats  # heap: of one throughput
    order: Ints  # heap: the offer
    amount: Floats  # offer: throughput
    rate: Floats  # offer: throughput from a tonne of the lot
    arc: Ints  # offer
    mode: Ints  # offer: less than 0 if it takes no more of the lot, as -1 less the mode
    fuel_cost: Floats  # fuel
    haul: Floats  # way


class Sales(NamedTuple):
    """Room for one place's outlets, with a heap for each product."""

    price: Floats  # heap: the cost of sending a unit, less what it earns
    line: Ints  # heap: -1 for leaving it unsold
    base: Ints  # product: where its heap starts
    number: Ints  # product
    unsorted: Ints  # product
    at: Ints  # product: the outlet that is being filled
    left: Floats  # product: the throughput that it can still take
    best_price: Floats  # product
    best_line: Ints  # product


def scratch(arcs: int, lines: int, fuels: int, products: int) -> tuple[Offers, Sales]:
    def room(*sizes: int, whole: tuple[int, ...]) -> list[np.ndarray]:
        return [np.empty(size, np.intp if n in whole else float) for n, size in enumerate(sizes)]

    offers = Offers(*room(*[2 * arcs] * 6, fuels, 2, whole=(1, 4, 5)))
    return offers, Sales(*room(*[lines + products] * 2, *[products] * 7, whole=(1, 2, 3, 4, 5, 8)))


class Items(NamedTuple):
    """A knapsack's places. Each holds at most one unit of each of its technologies."""

    place_value: Floats
    place_forced: Flags
    start: Ints  # place: its technologies
    technology_start: Ints  # technology: its units
    value: Floats  # unit: infinite where it is not allowed
    size: Ints  # unit
    forced: Flags  # unit
