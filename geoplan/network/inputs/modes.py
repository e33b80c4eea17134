"""Trips that go by road to a terminal, by rail or water to another, and by road to their end."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.distances import open_matrix
from geoplan.network.inputs.tariffs import FEEDSTOCK_LEGS, UnitPrice, distance_section, good_name
from geoplan.network.inputs.trips import NO_MODE, ModeChoice, ModeTrips, Trips
from geoplan.network.problem import POWER, LegName
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.modes import Mode
from geoplan.network.schema.places import Onward
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Floats, Ints
from gisdata.layers import Layer
from gisdata.roads import find_routes

# Without a filter, a mode with one of these names takes this kind of line from OpenStreetMap.
_KIND_OF_NAME = {
    **dict.fromkeys(("rail", "railway", "train"), "railway"),
    **dict.fromkeys(("water", "waterway", "barge", "river", "canal"), "waterway"),
}
# Tables are worked through in blocks of about this many pairs, which fit the processor's cache.
_BLOCK = 100_000
# A mode must be cheaper by more than rounding, so that a tie goes to the road.
_CHEAPER = 1 - 1e-12
_MOST_TERMINALS = np.iinfo(np.int16).max

PartFigures = tuple[Floats, Floats, Floats]
"""A figure, such as the cost, for each of the three tables of a `ModeTrips`."""


class ModePrice(NamedTuple):
    per_t_km: float
    per_terminal: float


def mode_prices(study: NetworkStudy) -> tuple[ModePrice, ...]:
    return tuple(ModePrice(m.cost_per_t_km, m.transfer_cost_per_t) for m in study.modes.values())


def carries(study: NetworkStudy, mode: Mode, leg: LegName, good: int) -> bool:
    """Whether the mode takes this good, wherever its distances come from."""
    name = good_name(study, leg, good)
    if leg not in FEEDSTOCK_LEGS:
        product = None if good == POWER else study.products[name]
        if product is None or product.unit != "t" or product.transport.by != "road":
            return False
    return mode.carries is None or name in mode.carries


def own_distances(study: NetworkStudy, leg: LegName, good: int) -> str | None:
    """The key of the leg's own table or network, if it has one. Neither leads to a terminal."""
    key, section = distance_section(study, leg, good)
    if section.matrix is not None:
        return f"{key}.matrix"
    return f"{key}.roads" if isinstance(section, Onward) and section.roads is not None else None


def usable_modes(study: NetworkStudy, leg: LegName, good: int) -> tuple[int, ...]:
    """The positions of the modes that this good may take on this leg."""
    if own_distances(study, leg, good):
        return ()
    return tuple(i for i, m in enumerate(study.modes.values()) if carries(study, m, leg, good))


def between_terminals(study: NetworkStudy, name: str, terminals: Layer, monitor: Monitor) -> Trips:
    """The trips of one mode. No terminal has a route to itself."""
    mode, key = study.modes[name], f"modes.{name}"
    points = _terminal_points(key, terminals)
    if mode.matrix is not None:
        text = study.transport
        if mode.encoding:
            text = text.model_copy(update={"encoding": mode.encoding})
        km, _ = open_matrix(mode, text, terminals, terminals, f"{key}.matrix", monitor, "distinct")
        trips = Trips(terminals, terminals, km)
    else:
        kind = _KIND_OF_NAME.get(name.casefold(), "")
        lines = haulage.open_roads(study.transport, points, monitor, mode, key, mode=kind)
        tortuosity = mode.tortuosity or study.transport.tortuosity
        routes = find_routes(lines, points, points, tortuosity=tortuosity)
        _check_access(key, mode, terminals, routes.origin_offset_km)
        trips = Trips(terminals, terminals, routes.km, routes=routes, roads=lines)
    trips = trips.without(np.eye(len(terminals), dtype=bool))
    _check_joined(key, mode, trips, monitor)
    return trips


def _terminal_points(key: str, terminals: Layer) -> Floats:
    if len(terminals) < 2:
        fault = "a mode runs between two different terminals, and there is only one"
        remedy = f"Add a terminal to {terminals.source}, or check {key}.terminals.filter"
    elif len(terminals) > _MOST_TERMINALS:
        fault = (
            f"there are {len(terminals):,} terminals, and at most {_MOST_TERMINALS:,} can be used"
        )
        remedy = f"Choose those that handle freight with {key}.terminals.filter"
    elif terminals.points is None:
        fault = f"{terminals.source} has no coordinates, which the trips by road to a terminal need"
        remedy = (
            "Add latitude and longitude columns, or name them with "
            f"{key}.terminals.x and {key}.terminals.y"
        )
    else:
        return terminals.points
    raise InputError(Problem(f"{key}.terminals", fault, remedy))


def _check_access(key: str, mode: Mode, terminals: Layer, offset_km: Floats) -> None:
    if far := [i for i in np.argsort(-offset_km) if offset_km[i] > mode.max_access_km]:
        names = listing(f"{terminals.names[i]} ({offset_km[i]:,.1f} km)" for i in far)
        fault = f"these lie over {mode.max_access_km:g} km from the lines of {key}.roads: {names}"
        remedy = (
            f"Check their coordinates, leave them out with {key}.terminals.filter, or raise "
            f"{key}.max_access_km. For a short, separate line, lower {key}.min_network_km"
        )
        raise InputError(Problem(f"{key}.terminals", fault, remedy))


def _check_joined(key: str, mode: Mode, trips: Trips, monitor: Monitor) -> None:
    routed = np.isfinite(trips.km)
    source, remedy = f"{key}.matrix", "Add their distances to the table"
    if mode.matrix is None:
        source = f"{key}.roads"
        remedy = f"Check that the lines meet, or set {key}.join_within_m or {key}.join_crossings"
    if not routed.any():
        raise InputError(Problem(source, "no two terminals have a route between them", remedy))
    if alone := [trips.origins.names[i] for i in np.flatnonzero(~(routed | routed.T).any(axis=1))]:
        monitor.warn(f"{source} joins these terminals to no other: {listing(alone)}. {remedy}.")
    elif (
        mode.matrix is None
        and (apart := np.argwhere(~routed & ~np.eye(len(routed), dtype=bool))).size
    ):
        start, end = (trips.origins.names[i] for i in apart[0])
        monitor.warn(
            f"{source} has no route for {len(apart):,} pairs of terminals, such as {start} to "
            f"{end}. {remedy}."
        )


def part_costs(by: ModeTrips, road: UnitPrice, mode: ModePrice) -> PartFigures:
    """The cost of a tonne on each part. The road's cost for each tonne is paid on the first."""
    main = UnitPrice(2 * mode.per_terminal, mode.per_t_km)
    return road.cost(by.first), main.cost(by.main), road.cost(by.last, with_fixed_part=False)


def with_modes(
    by_road: Trips, modes: Mapping[int, ModeTrips], road: UnitPrice, prices: Sequence[ModePrice]
) -> Trips:
    """Each pair's cheapest trip: by road alone, or by one mode between two of its terminals.

    The cheapest trip by a mode is the min-plus product of the costs of its three parts. Taking the
    first two parts together first needs origins × terminals × (terminals + destinations) steps,
    instead of one step for each pair of places and each pair of terminals.
    """
    best = road.cost(by_road)
    mode, first, last = (np.full(best.shape, NO_MODE, np.int16) for _ in range(3))
    for number, by in modes.items():
        to_first, main, from_last = part_costs(by, road, prices[number])
        for rows in _blocks(len(best), max(best.shape[1], len(main))):
            to_last, entered_at = _min_plus(to_first[rows], main)
            cost, left_at = _min_plus(to_last, from_last)
            cheaper = cost < best[rows] * _CHEAPER
            np.copyto(best[rows], cost, where=cheaper)
            np.copyto(mode[rows], number, where=cheaper)
            np.copyto(first[rows], np.take_along_axis(entered_at, left_at, axis=1), where=cheaper)
            np.copyto(last[rows], left_at, where=cheaper)
    used = {number: by for number, by in modes.items() if (mode == number).any()}
    if not used:
        return by_road
    assert by_road.hours is not None
    choice = ModeChoice(used, mode, first, last)
    km = sum_of_parts(
        choice, by_road.km.copy(), lambda _, by: (by.first.km, by.main.km, by.last.km)
    )
    hours = sum_of_parts(choice, by_road.hours.copy(), _road_hours)
    return replace(by_road, km=km, hours=hours, choice=choice)


def sum_of_parts(
    choice: ModeChoice, table: Floats, figures: Callable[[int, ModeTrips], PartFigures]
) -> Floats:
    """Write into `table`, for each trip by a mode, the sum of a figure over its three parts."""
    for number, by in choice.modes.items():
        to_first, main, from_last = figures(number, by)
        for rows in _blocks(*table.shape):
            start, end = np.nonzero(choice.mode[rows] == number)
            start += rows.start
            first, last = choice.first_terminal[start, end], choice.last_terminal[start, end]
            table[start, end] = to_first[start, first] + main[first, last] + from_last[last, end]
    return table


def _road_hours(_: int, by: ModeTrips) -> PartFigures:
    assert by.first.hours is not None and by.last.hours is not None
    return by.first.hours, np.zeros_like(by.main.km), by.last.hours


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    step = max(1, _BLOCK // max(1, columns))
    return (slice(first, first + step) for first in range(0, rows, step))


def _min_plus(left: Floats, right: Floats) -> tuple[Floats, Ints]:
    """For each i and j, the least of `left[i, k] + right[k, j]`, and the first k that gives it."""
    least = np.full((len(left), right.shape[1]), np.inf)
    through, total = np.zeros(least.shape, np.intp), np.empty_like(least)
    for k in np.flatnonzero(np.isfinite(left).any(axis=0) & np.isfinite(right).any(axis=1)):
        np.add(left[:, k, None], right[k], out=total)
        np.copyto(through, k, where=total < least)
        np.minimum(least, total, out=least)
    return least, through
