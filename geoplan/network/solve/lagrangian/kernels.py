"""The relaxation's two inner loops, compiled by Numba: appraising units, and the knapsack.

They share a file, since Numba's cache of a function is renewed only when its own file changes.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from gisdata.geodesy import Flags, Floats, Ints


# Typed, or Numba would compile each function again for a literal zero.
_TOP = np.int64(0)


class Routes(NamedTuple):
    """Arcs by place, in compressed rows: to lots, or by product to outlets."""

    start: Ints
    item: Ints
    cost: Floats
    co2: Floats
    """Empty where no multiplier prices emissions."""


class Units(NamedTuple):
    """What may stand at the places: plants, or a place's own room where it only receives."""

    start: Ints  # place
    first_group: Ints  # place: where its own groups of modes begin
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
    fuel: Ints  # group
    count: Ints  # group
    hauled: Floats  # group, mode: tonnes
    arriving: Floats  # group, mode: tonnes that count as intake
    usable: Floats  # group, mode: tonnes of fuel; 0 if all is lost in store
    cost: Floats  # period, group, mode


class Prices(NamedTuple):
    lot: Floats  # period, lot: its multiplier
    lot_t: Floats  # period, lot: on offer
    hauled: Floats  # period, lot: of each tonne hauled
    outlet: Floats  # period, outlet: added to the cost of a unit sent there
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
    co2: Floats  # period: on the arcs


@njit(cache=True, nogil=True)
def _sink(key: Floats, item: Ints, base: int, at: int, size: int) -> None:
    """Restore a binary heap below one position."""
    moving_key, moving_item = key[base + at], item[base + at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and key[base + child + 1] < key[base + child]:
            child += 1
        if key[base + child] >= moving_key:
            break
        key[base + at], item[base + at] = key[base + child], item[base + child]
        at = child
    key[base + at], item[base + at] = moving_key, moving_item


@njit(cache=True, nogil=True)
def _sort_down_to(key: Floats, item: Ints, base: int, size: int, wanted: int) -> int:
    """Heapsort only as far as needed: the cheapest end up last. Gives the heap's new size."""
    while size > wanted:
        size -= 1
        key[base], key[base + size] = key[base + size], key[base]
        item[base], item[base + size] = item[base + size], item[base]
        _sink(key, item, base, _TOP, size)
    return size


@njit(cache=True, nogil=True, error_model="numpy")
def appraise(
    places: Ints,
    active: Flags,
    arcs: Routes,
    lines: Routes,
    units: Units,
    modes: Modes,
    prices: Prices,
    value: Floats,
    usage: Usage,
    slack: float,
    useful: Flags,
) -> None:
    """Run each `active` unit at its best, as if it stood alone, and put its net cost in `value`.

    It takes fuel in order of cost and sells in order of gain, for as long as the two pay. Where
    `useful` is not empty, it flags the arcs within `slack` a tonne of being wanted.
    """
    products, fuels = units.yields.shape[1], units.use.shape[1]
    record, mark, carbon = len(usage.co2) > 0, len(useful) > 0, len(arcs.co2) > 0
    most_arcs = most_lines = 0
    for j in places:
        most_arcs = max(most_arcs, arcs.start[j + 1] - arcs.start[j])
        most_lines = max(most_lines, lines.start[(j + 1) * products] - lines.start[j * products])
    # An offer is an arc's first step, or the further fuel that its dearer modes would bring.
    key, order = np.empty(2 * most_arcs), np.empty(2 * most_arcs, np.int64)
    amount, offer_arc = np.empty(2 * most_arcs), np.empty(2 * most_arcs, np.int64)
    offer_mode, offer_rate = np.empty(2 * most_arcs, np.int64), np.empty(2 * most_arcs)
    sale_key = np.empty(most_lines + products)
    sale_line = np.empty(most_lines + products, np.int64)
    base, count = np.empty(products, np.int64), np.empty(products, np.int64)
    unsorted, sale_at = np.empty(products, np.int64), np.empty(products, np.int64)
    best_sale, sale_left, fuel_cost = np.empty(products), np.empty(products), np.empty(fuels)
    best_line = np.empty(products, np.int64)

    for j in places:
        for p in range(len(prices.co2)):
            phase, any_active = p % len(active), False
            for n in range(units.start[j], units.start[j + 1]):
                any_active |= active[phase, n]
            if not any_active:
                continue
            filled = 0
            for c in range(products):
                base[c] = filled
                for line in range(lines.start[j * products + c], lines.start[j * products + c + 1]):
                    outlet = lines.item[line]
                    if prices.outlet_room[p, outlet] > 0:
                        sale_key[filled] = lines.cost[line] + prices.outlet[p, outlet]
                        if len(lines.co2):
                            sale_key[filled] += prices.co2[p] * lines.co2[line]
                        sale_line[filled] = line
                        filled += 1
                if prices.unsold[p, c] < np.inf:
                    sale_key[filled], sale_line[filled] = prices.unsold[p, c], -1
                    filled += 1
                count[c] = unsorted[c] = filled - base[c]
                for at in range(count[c] // 2 - 1, -1, -1):
                    _sink(sale_key, sale_line, base[c], at, count[c])
                best_sale[c] = sale_key[base[c]] if count[c] else np.inf
                best_line[c] = sale_line[base[c]] if count[c] else -1

            ranked, offers, heap, dumped = False, 0, 0, 0.0
            for n in range(units.start[j], units.start[j + 1]):
                ranked &= units.shares_curve[n] and not record
                if not active[phase, n]:
                    continue
                if not ranked:
                    ranked, offers, dumped, on_offer = True, 0, 0.0, 0.0
                    # No fuel dearer than `cutoff` pays in any unit that shares this curve.
                    cutoff, largest, sells, other = -np.inf, 0.0, False, n
                    while other < units.start[j + 1] and (other == n or units.shares_curve[other]):
                        if active[phase, other]:
                            pays = -units.running[other]
                            for c in range(products):
                                if units.yields[other, c] > 0:
                                    pays -= units.yields[other, c] * best_sale[c]
                                    sells = True
                            cutoff = max(cutoff, np.inf if units.least[other] > 0 else pays)
                            largest = max(largest, units.capacity[other])
                        other += 1
                    if mark and sells:
                        cutoff = np.inf
                    for f in range(fuels):
                        fuel_cost[f] = prices.fuel[p, n, f]
                        for c in range(products):
                            if units.loose_yields[n, f, c] > 0:
                                fuel_cost[f] += units.loose_yields[n, f, c] * best_sale[c]
                    margin = slack if mark else 0.0
                    for a in range(arcs.start[j], arcs.start[j + 1]):
                        k = arcs.item[a]
                        g = modes.group[k] + units.first_group[j]
                        f, haul = modes.fuel[g], arcs.cost[a] + prices.hauled[p, k]
                        if carbon:
                            haul += prices.co2[p] * arcs.co2[a]
                        # The lower convex hull of the modes, in at most two steps.
                        origin, lost, first, first_cost, ratio = 0.0, -1, -1, 0.0, np.inf
                        for r in range(modes.count[g]):
                            cost = (
                                prices.lot[p, k] + modes.hauled[g, r] * haul + modes.cost[p, g, r]
                            )
                            cost += modes.arriving[g, r] * prices.intake[p, j]
                            if modes.usable[g, r] == 0:  # these modes come first
                                if cost < origin:
                                    origin, lost = cost, r
                            elif units.use[n, f] > 0:
                                cost += modes.usable[g, r] * fuel_cost[f]
                                rate = modes.usable[g, r] * units.use[n, f]
                                if cost - origin < ratio * rate:
                                    first, first_cost, ratio = r, cost, (cost - origin) / rate
                        tonnes = prices.lot_t[p, k]
                        if lost >= 0:
                            dumped += origin * tonnes
                            if mark:
                                useful[a] = True
                            if record:
                                usage.taken[p, k] += tonnes
                                usage.hauled[p, k] += tonnes * modes.hauled[g, lost]
                                usage.intake[p, j] += tonnes * modes.arriving[g, lost]
                        if first < 0 or tonnes <= 0:
                            continue
                        rate = modes.usable[g, first] * units.use[n, f]
                        if not (ratio - cutoff) * rate < margin:
                            continue
                        key[offers], order[offers], amount[offers] = ratio, offers, tonnes * rate
                        offer_arc[offers], offer_rate[offers] = a, rate
                        offer_mode[offers] = first if lost < 0 else -1
                        on_offer += tonnes * rate
                        offers += 1
                        further, ratio = 0.0, np.inf
                        for r in range(modes.count[g] if modes.count[g] > 1 else 0):
                            more = modes.usable[g, r] * units.use[n, f] - rate
                            if more > 1e-12 * rate:
                                cost = prices.lot[p, k] + modes.hauled[g, r] * haul
                                cost += modes.cost[p, g, r] + modes.usable[g, r] * fuel_cost[f]
                                cost += modes.arriving[g, r] * prices.intake[p, j]
                                further = max(further, more)
                                ratio = min(ratio, (cost - first_cost) / more)
                        if ratio < cutoff:
                            key[offers], order[offers] = ratio, offers
                            amount[offers], offer_arc[offers] = tonnes * further, a
                            offer_mode[offers], offer_rate[offers] = -1, further
                            on_offer += tonnes * further
                            offers += 1
                    # A place with room for all that pays needs no order.
                    plain = other == n + 1 and cutoff <= 0 and on_offer <= largest
                    heap = 0 if plain and not (sells or mark) else offers
                    for at in range(heap // 2 - 1, -1, -1):
                        _sink(key, order, _TOP, at, heap)
                    if mark:
                        at, reached = offers, 0.0
                        while at > 0 and reached < largest:
                            at -= 1
                            heap = _sort_down_to(key, order, _TOP, heap, at)
                            reached += amount[order[at]]
                        for other in range(offers):
                            if (
                                other >= at
                                or (key[other] - key[at]) * offer_rate[order[other]] < slack
                            ):
                                useful[offer_arc[order[other]]] = True

                done, total, at, fuel_left = 0.0, dumped, offers, 0.0
                for c in range(products):
                    sale_at[c], sale_left[c] = count[c], 0.0
                while done < units.capacity[n]:
                    if fuel_left <= 0:
                        if at == 0:
                            break
                        at -= 1
                        heap = _sort_down_to(key, order, _TOP, heap, at)
                        fuel_left = amount[order[at]]
                    gain, step = (
                        key[at] + units.running[n],
                        min(fuel_left, units.capacity[n] - done),
                    )
                    for c in range(products):
                        if units.yields[n, c] > 0:
                            if sale_left[c] <= 0:
                                if sale_at[c] == 0:
                                    step = 0.0
                                    break
                                sale_at[c] -= 1
                                unsorted[c] = _sort_down_to(
                                    sale_key, sale_line, base[c], unsorted[c], sale_at[c]
                                )
                                line = sale_line[base[c] + sale_at[c]]
                                room = (
                                    prices.outlet_room[p, lines.item[line]] if line >= 0 else np.inf
                                )
                                sale_left[c] = room / units.yields[n, c]
                            gain += units.yields[n, c] * sale_key[base[c] + sale_at[c]]
                            step = min(step, sale_left[c])
                    if gain >= 0:
                        step = min(step, units.least[n] - done)
                    if step <= 0:
                        break
                    total, fuel_left = total + gain * step, fuel_left - step
                    done = max(done + step, np.nextafter(done, np.inf))
                    for c in range(products):
                        if units.yields[n, c] > 0:
                            sale_left[c] -= step
                    if not record:
                        continue
                    a, r = offer_arc[order[at]], offer_mode[order[at]]
                    k = arcs.item[a]
                    g = modes.group[k] + units.first_group[j]
                    f, tonnes = modes.fuel[g], step / offer_rate[order[at]]
                    usage.used[p, n, f] += step / units.use[n, f]
                    if r >= 0:
                        usage.taken[p, k] += tonnes
                        usage.hauled[p, k] += tonnes * modes.hauled[g, r]
                        usage.intake[p, j] += tonnes * modes.arriving[g, r]
                        if carbon:
                            usage.co2[p] += tonnes * modes.hauled[g, r] * arcs.co2[a]
                    for c in range(products):
                        made, line = step * units.yields[n, c], best_line[c]
                        if made > 0:
                            line = sale_line[base[c] + sale_at[c]]
                        made += step / units.use[n, f] * units.loose_yields[n, f, c]
                        if made > 0 and line >= 0:
                            usage.sent[p, lines.item[line]] += made
                            if len(lines.co2):
                                usage.co2[p] += made * lines.co2[line]
                value[p, n] = total if done >= units.least[n] * (1 - 1e-9) else np.inf


class Items(NamedTuple):
    """A knapsack's places. Each holds at most one unit of each of its technologies."""

    place_value: Floats
    place_forced: Flags
    start: Ints  # place: its technologies
    technology_start: Ints  # technology: its units
    value: Floats  # unit: infinite where it is not allowed
    size: Ints  # unit
    forced: Flags  # unit


@njit(cache=True, nogil=True)
def knapsack(
    places: Ints, items: Items, lacking: Floats, most_open: int, table: Floats, chosen: Flags
) -> float:
    """The least of the chosen units' values plus `lacking` at their total size. Flags `chosen`.

    `table[n, u]` becomes the least value of a size of at least u from at most n places. With a
    negative `most_open` it has one row, for any number.
    """
    rows, width = table.shape
    shift = 1 if most_open >= 0 else 0
    steps = 0
    for j in places:
        steps += 1 + items.start[j + 1] - items.start[j]
    # For a technology: 0 if skipped, else twice its unit's rank, plus 1 if that opens the place.
    choice = np.empty((steps, rows, width), np.uint16)
    holding, earlier = np.empty((rows, width)), np.empty(width)
    for n in range(rows):
        for u in range(width):
            table[n, u] = np.inf if u else 0.0
    step = 0
    for j in places:
        may_start, must_open, started = True, items.place_forced[j], False
        for t in range(items.start[j], items.start[j + 1]):
            first, last, required, possible = (
                items.technology_start[t],
                items.technology_start[t + 1],
                -1,
                False,
            )
            for unit in range(first, last):
                possible |= items.value[unit] < np.inf
                if items.forced[unit]:
                    required = unit
            if possible or required >= 0:
                for n in range(shift, rows):
                    now, picked, source = holding[n], choice[step, n], table[n - shift]
                    for u in range(width):
                        earlier[u] = now[u] if started else np.inf
                        now[u], picked[u] = earlier[u] if required < 0 else np.inf, 0
                    for unit in range(first, last):
                        if items.value[unit] == np.inf or (required >= 0 and unit != required):
                            continue
                        size = min(items.size[unit], width - 1)
                        for opens in range(0 if started else 1, 2 if may_start else 1):
                            before = source if opens else earlier
                            cost = items.value[unit] + (items.place_value[j] if opens else 0.0)
                            code = np.uint16(2 * (unit - first + 1) + opens)
                            _relax(now[:size], picked[:size], before[:1], cost, code)
                            _relax(now[size:], picked[size:], before, cost, code)
                started = True
                may_start, must_open = may_start and required < 0, must_open or required >= 0
            else:
                choice[step] = 0
            step += 1
        for n in range(rows):
            now, picked, best = holding[n], choice[step, n], table[n]
            usable = started and n >= shift
            for u in range(width):
                cost = now[u] if usable else np.inf
                better = must_open or cost < best[u]
                best[u], picked[u] = cost if better else best[u], better
        step += 1

    least, size = np.inf, 0
    for u in range(width):
        if table[rows - 1, u] + lacking[u] <= least:
            least, size = table[rows - 1, u] + lacking[u], u
    if least == np.inf:
        return least
    n = rows - 1
    for j in places[::-1]:
        step -= 1
        inside = choice[step, n, size] > 0
        opened = inside
        for t in range(items.start[j + 1] - 1, items.start[j] - 1, -1):
            step -= 1
            code = choice[step, n, size]
            if inside and code:
                unit = items.technology_start[t] + code // 2 - 1
                chosen[unit], size, inside = True, max(size - items.size[unit], 0), code % 2 == 0
        n -= shift * opened
    return least


@njit(cache=True, nogil=True, inline="always")
def _relax(best: Floats, picked: np.ndarray, before: Floats, cost: float, code: int) -> None:
    """Where `before` plus the cost is less, it replaces the best. A lone value serves for all."""
    if len(before) < len(best):
        for u in range(len(best)):
            better = before[0] + cost < best[u]
            best[u], picked[u] = (before[0] + cost, code) if better else (best[u], picked[u])
    else:
        for u in range(len(best)):
            offer = before[u] + cost
            better = offer < best[u]
            picked[u] = code if better else picked[u]
            best[u] = offer if better else best[u]


def load() -> None:
    """Read the two loops from Numba's cache, or compile them into it."""
    ints, flags, floats = np.zeros(1, np.intp), np.zeros(0, bool), np.zeros(0)
    table, cube = np.zeros((0, 0)), np.zeros((0, 0, 0))
    routes = Routes(ints, ints.astype(np.int32), floats, floats)
    appraise(
        ints[:0],
        np.zeros((0, 0), bool),
        routes,
        routes,
        Units(ints, ints, floats, floats, floats, table, table, cube, flags),
        Modes(ints, ints, ints, table, table, table, cube),
        Prices(table, table, table, table, table, table, cube, table, floats),
        table,
        Usage(table, table, table, cube, table, floats),
        0.0,
        flags,
    )
    items = Items(floats, flags, ints, ints, floats, ints, flags)
    knapsack(ints[:0], items, np.zeros(1), -1, np.zeros((1, 1)), flags)
