"""What each unit is worth alone at given prices: a continuous knapsack, compiled by Numba.

A unit takes fuel in order of cost and sells in order of gain, for as long as the two together pay.
"""

from typing import cast

import numpy as np

from geoplan.network.solve.lagrangian.arrays import (
    Modes,
    Offers,
    Prices,
    Routes,
    Sales,
    Units,
    Usage,
)
from geoplan.network.solve.lagrangian.compiling import entry, inner
from gisdata.geodesy import Flags, Floats, Ints

# Typed, or Numba would compile each function again for a literal zero.
_TOP = cast(int, np.int64(0))


@entry
def appraise(
    places: Ints, active: Flags, arcs: Routes, lines: Routes, units: Units, modes: Modes,
    prices: Prices, value: Floats, usage: Usage, slack: float, useful: Flags,
    offers: Offers, sales: Sales,
) -> None:  # fmt: skip
    """Put the net cost of each `active` unit, run at its best, in `value`.

    Where `useful` is not empty, it flags the arcs within `slack` a tonne of being wanted.
    """
    record, mark = len(usage.co2) > 0, len(useful) > 0
    slack = slack if mark else 0.0
    for j in places:
        for p in range(len(prices.co2)):
            phase, has_outlets, has_fuel = p % len(active), False, False
            count = heap = _TOP
            dumped = 0.0
            for n in range(units.start[j], units.start[j + 1]):
                has_fuel = has_fuel and units.shares_curve[n] and not record
                if not active[phase, n]:
                    continue
                if not has_outlets:
                    _list_outlets(j, p, lines, prices, sales)
                if not has_fuel:
                    cutoff, largest, ordered = _needs(j, n, phase, active, units, sales, mark)
                    count, dumped, offered = _list_fuel(
                        j,
                        p,
                        n,
                        cutoff,
                        slack,
                        arcs,
                        units,
                        modes,
                        prices,
                        usage,
                        useful,
                        offers,
                        sales,
                    )
                    if mark:
                        _mark(count, _split(count, largest, offers), slack, offers, useful)
                    if not ordered and (mark or offered > largest):
                        count = _paying(count, cutoff, offers) if mark else count
                        _split(count, largest, offers)
                    heap = count if ordered else _TOP
                    _heapify(offers.price, offers.order, _TOP, heap)
                has_outlets = has_fuel = True
                cost, heap = _run(
                    j, p, n, count, heap, arcs, lines, units, modes, prices, usage, offers, sales
                )
                value[p, n] = cost + dumped


@inner
def _list_outlets(j: int, p: int, lines: Routes, prices: Prices, sales: Sales) -> None:
    products, filled = len(sales.base), 0
    for c in range(products):
        first = sales.base[c] = filled
        for line in range(lines.start[j * products + c], lines.start[j * products + c + 1]):
            if prices.outlet_room[p, lines.item[line]] > 0:
                price = lines.cost[0, line] + prices.outlet[p, lines.item[line]]
                if len(prices.line):
                    price += prices.line[p, line]
                if len(lines.co2):
                    price += prices.co2[p] * lines.co2[0, line]
                sales.price[filled], sales.line[filled] = price, line
                filled += 1
        if prices.unsold[p, c] < np.inf:
            sales.price[filled], sales.line[filled] = prices.unsold[p, c], -1
            filled += 1
        sales.number[c] = sales.unsorted[c] = filled - first
        _heapify(sales.price, sales.line, first, filled - first)
        sales.best_price[c] = sales.price[first] if filled > first else np.inf
        sales.best_line[c] = sales.line[first] if filled > first else -1


@inner
def _needs(
    j: int, n: int, phase: int, active: Flags, units: Units, sales: Sales, mark: bool
) -> tuple[float, float, bool]:
    """For the units that share a curve: the dearest fuel that can pay, the most that one takes,
    and whether the order of the offers matters even if there is room for them all."""
    cutoff, largest, ordered = -np.inf, 0.0, False
    for unit in range(n, units.start[j + 1]):
        if unit > n and not units.shares_curve[unit]:
            break
        if active[phase, unit]:
            pays, sells = -units.running[unit], False
            for c in range(len(sales.base)):
                if units.yields[unit, c] > 0:
                    pays, sells = pays - units.yields[unit, c] * sales.best_price[c], True
            any_price = units.least[unit] > 0 or (mark and sells)
            cutoff = max(cutoff, np.inf if any_price else pays)
            largest = max(largest, units.capacity[unit])
            ordered = ordered or sells or any_price or unit > n
    return cutoff, largest, ordered


@inner
def _list_fuel(
    j: int, p: int, n: int, cutoff: float, slack: float, arcs: Routes, units: Units, modes: Modes,
    prices: Prices, usage: Usage, useful: Flags, offers: Offers, sales: Sales,
) -> tuple[int, float, float]:  # fmt: skip
    """Each arc offers the lower convex hull of its modes, in at most two steps.

    Gives the number of offers, the gain from lots that are taken only to be lost, and the amount.
    """
    for f in range(len(offers.fuel_cost)):
        offers.fuel_cost[f] = prices.fuel[p, n, f]
        for c in range(len(sales.base)):
            if units.loose_yields[n, f, c] > 0:
                offers.fuel_cost[f] += units.loose_yields[n, f, c] * sales.best_price[c]
    count, dumped, offered = 0, 0.0, 0.0
    if modes.way.shape[1] == 1 and not modes.leaks[0]:  # the usual case, and several times quicker
        shared = prices.way[p, 0] + prices.intake[p, j] * modes.arriving[0]
        for a in range(arcs.start[j], arcs.start[j + 1]):
            k = arcs.item[a]
            g = modes.group[k]
            f, cost = modes.fuel[g, 0], arcs.cost[0, a] + prices.hauled[p, k] + shared
            if len(arcs.co2):
                cost += prices.co2[p] * arcs.co2[0, a]
            cost += (
                prices.lot[p, k] + modes.cost[p, g, 0] + modes.usable[g, 0] * offers.fuel_cost[f]
            )
            rate = modes.usable[g, 0] * units.use[n, f]
            if cost - cutoff * rate < slack and rate * prices.lot_t[p, k] > 0:
                offers.price[count], offers.order[count], offers.arc[count] = cost / rate, count, a
                offers.amount[count], offers.rate[count] = prices.lot_t[p, k] * rate, rate
                offers.mode[count], offered = 0, offered + offers.amount[count]
                count += 1
        return count, dumped, offered
    for a in range(arcs.start[j], arcs.start[j + 1]):
        k = arcs.item[a]
        g, tonnes, origin, lost = modes.group[k], prices.lot_t[p, k], 0.0, -1
        for way in range(len(arcs.cost)):
            haul = arcs.cost[way, a] + prices.hauled[p, k] + prices.way[p, way]
            haul += prices.intake[p, j] * modes.arriving[way]
            if len(arcs.co2):
                haul += prices.co2[p] * arcs.co2[way, a]
            if modes.leaks[way] and prices.lot[p, k] + haul < origin:
                origin, lost = prices.lot[p, k] + haul, way
            offers.haul[way] = haul
        if lost >= 0:
            dumped += origin * tonnes
            if len(useful):
                useful[a] = True
            if len(usage.co2):
                _take(j, p, a, lost, tonnes, 1.0, arcs, modes, usage)
        rate, paid, mode = 0.0, origin, -1
        for step in range(min(modes.number[g], 2) if tonnes > 0 else 0):
            before, paid_before, price = rate, paid, np.inf
            for r in range(modes.number[g]):
                f, haul = modes.fuel[g, r], offers.haul[modes.way[g, r]]
                more = modes.usable[g, r] * units.use[n, f] - before
                if more > 1e-12 * before and haul < np.inf:
                    cost = prices.lot[p, k] + modes.hauled[g, r] * haul + modes.cost[p, g, r]
                    cost += modes.usable[g, r] * offers.fuel_cost[f]
                    if cost - paid_before < price * more:
                        price, mode, paid = (cost - paid_before) / more, r, cost
                        rate = rate if step else more
                    if step:  # it reaches the fullest mode, at the least price of any
                        rate = max(rate, before + more)
            if rate == before or not (price - cutoff) * (rate - before) < slack:
                break
            offers.price[count], offers.order[count], offers.arc[count] = price, count, a
            offers.amount[count], offers.rate[count] = tonnes * (rate - before), rate - before
            offers.mode[count] = -1 - mode if step or lost >= 0 else mode
            count, offered = count + 1, offered + tonnes * (rate - before)
    return count, dumped, offered


@inner
def _split(count: int, wanted: float, offers: Offers) -> int:
    """Quickselect: put last the cheapest offers that make up an amount. Gives where they start."""
    price, order, low, high = offers.price, offers.order, 0, count - 1
    while low < high:
        pivot, dearer, at, cheaper = price[(low + high) // 2], low, low, high
        below = equal = 0.0
        while at <= cheaper:
            key, offer, other = price[at], order[at], at
            if key > pivot:
                other, dearer, at = dearer, dearer + 1, at + 1
                price[at - 1], order[at - 1] = price[other], order[other]
            elif key < pivot:
                other, cheaper, below = cheaper, cheaper - 1, below + offers.amount[offer]
                price[at], order[at] = price[other], order[other]
            else:
                at, equal = at + 1, equal + offers.amount[offer]
            price[other], order[other] = key, offer
        if below >= wanted and cheaper < high:
            low = cheaper + 1
        elif below + equal >= wanted or dearer == low:
            return dearer
        else:
            high, wanted = dearer - 1, wanted - below - equal
    return low


@inner
def _mark(count: int, last: int, slack: float, offers: Offers, useful: Flags) -> None:
    """Flag the arcs that fill the unit, and those nearly as cheap."""
    for at in range(count):
        offer = offers.order[at]
        if at >= last or (offers.price[at] - offers.price[last]) * offers.rate[offer] < slack:
            useful[offers.arc[offer]] = True


@inner
def _paying(count: int, cutoff: float, offers: Offers) -> int:
    """Keep the offers below the cutoff. Gives their number."""
    kept = 0
    for at in range(count):
        offers.price[kept], offers.order[kept] = offers.price[at], offers.order[at]
        kept += offers.price[at] < cutoff
    return kept


@inner
def _run(
    j: int, p: int, n: int, count: int, heap: int, arcs: Routes, lines: Routes, units: Units,
    modes: Modes, prices: Prices, usage: Usage, offers: Offers, sales: Sales,
) -> tuple[float, int]:  # fmt: skip
    """The unit's least net cost, or inf short of its least load; and the heap's size."""
    done, total, at, fuel_left, products = 0.0, 0.0, count, 0.0, len(sales.base)
    for c in range(products):
        sales.at[c], sales.left[c] = sales.number[c], 0.0
    while done < units.capacity[n] and (fuel_left > 0 or at > 0):
        if fuel_left <= 0:
            at -= 1
            heap = _sort_down_to(offers.price, offers.order, _TOP, heap, at)
            fuel_left = offers.amount[offers.order[at]]
        cost, step = offers.price[at] + units.running[n], min(fuel_left, units.capacity[n] - done)
        for c in range(products):
            if units.yields[n, c] > 0:
                if sales.left[c] <= 0 and sales.at[c] > 0:
                    sales.at[c] -= 1
                    sales.unsorted[c] = _sort_down_to(
                        sales.price, sales.line, sales.base[c], sales.unsorted[c], sales.at[c]
                    )
                    line = sales.line[sales.base[c] + sales.at[c]]
                    room = prices.outlet_room[p, lines.item[line]] if line >= 0 else np.inf
                    sales.left[c] = room / units.yields[n, c]
                step = min(step, sales.left[c])
                if step > 0:
                    cost += units.yields[n, c] * sales.price[sales.base[c] + sales.at[c]]
        if cost >= 0:
            step = min(step, units.least[n] - done)
        if step <= 0:
            break
        total, done, fuel_left = total + cost * step, done + step, fuel_left - step
        for c in range(products):
            sales.left[c] -= step
        if len(usage.co2):
            offer = offers.order[at]
            a, mode = offers.arc[offer], offers.mode[offer]
            g, r = modes.group[arcs.item[a]], max(mode, -1 - mode)
            f = modes.fuel[g, r]
            usage.used[p, n, f] += step / units.use[n, f]
            if mode >= 0:
                tonnes, share = step / offers.rate[offer], modes.hauled[g, r]
                _take(j, p, a, modes.way[g, r], tonnes, share, arcs, modes, usage)
            for c in range(products):
                made, line = step * units.yields[n, c], sales.best_line[c]
                if made > 0:
                    line = sales.line[sales.base[c] + sales.at[c]]
                made += step / units.use[n, f] * units.loose_yields[n, f, c]
                if made > 0 and line >= 0:
                    usage.sent[p, lines.item[line]] += made
                    usage.co2[p] += made * lines.co2[0, line] if len(lines.co2) else 0.0
    return total if done >= units.least[n] * (1 - 1e-9) else np.inf, heap


@inner
def _take(
    j: int, p: int, a: int, way: int, tonnes: float, hauled: float, arcs: Routes, modes: Modes,
    usage: Usage,
) -> None:  # fmt: skip
    usage.taken[p, arcs.item[a]] += tonnes
    usage.hauled[p, arcs.item[a]] += tonnes * hauled
    usage.by_way[p, way] += tonnes * hauled
    usage.intake[p, j] += tonnes * hauled * modes.arriving[way]
    usage.co2[p] += tonnes * hauled * arcs.co2[way, a] if len(arcs.co2) else 0.0
    if len(usage.on_arc):
        usage.on_arc[a] += tonnes


@inner
def _heapify(key: Floats, item: Ints, base: int, size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        _sink(key, item, base, at, size)


@inner
def _sort_down_to(key: Floats, item: Ints, base: int, size: int, wanted: int) -> int:
    """Heapsort only as far as is needed: the cheapest end up last. Gives the heap's new size."""
    while size > wanted:
        size -= 1
        key[base], key[base + size] = key[base + size], key[base]
        item[base], item[base + size] = item[base + size], item[base]
        _sink(key, item, base, _TOP, size)
    return size


@inner
def _sink(key: Floats, item: Ints, base: int, at: int, size: int) -> None:
    moving_key, moving_item = key[base + at], item[base + at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += key[base + child + 1] < key[base + child]
        if key[base + child] >= moving_key:
            break
        key[base + at], item[base + at] = key[base + child], item[base + child]
        at = child
    key[base + at], item[base + at] = moving_key, moving_item
