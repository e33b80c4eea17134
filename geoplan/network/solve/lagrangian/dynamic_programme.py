"""The knapsack's dynamic programme, compiled by Numba."""

import numpy as np

from geoplan.network.solve.lagrangian.arrays import Items
from geoplan.network.solve.lagrangian.compiling import entry, inner
from gisdata.geodesy import Flags, Floats, Ints


@entry
def fill(
    places: Ints, items: Items, lacking: Floats, table: Floats, work: Floats, choice: np.ndarray,
    limited: int, chosen: Flags,
) -> float:  # fmt: skip
    """The least of the chosen units' values plus `lacking` at their total size. Flags `chosen`.

    `table[n, u]` becomes the least value of a size of at least u from at most n places; if their
    number is not `limited` (0 or 1), its one row is for any. It starts as that of no places.
    `work` has one row more. `choice` has a table for each technology and for each place.
    """
    rows, width = table.shape
    step = 0
    for j in places:
        may_open, must_open, holds = True, items.place_forced[j], False
        for t in range(items.start[j], items.start[j + 1]):
            required, possible = -1, False
            for unit in range(items.technology_start[t], items.technology_start[t + 1]):
                possible = possible or items.value[unit] < np.inf
                required = unit if items.forced[unit] else required
            for n in range(limited, rows):
                if possible or required >= 0:
                    before = table[n - limited]
                    _add(
                        j,
                        t,
                        required,
                        may_open,
                        holds,
                        items,
                        before,
                        work[n],
                        work[rows],
                        choice[step, n],
                    )
                else:
                    for u in range(width):
                        choice[step, n, u] = 0
            holds, step = holds or possible or required >= 0, step + 1
            may_open, must_open = may_open and required < 0, must_open or required >= 0
        for n in range(rows):
            now, opened, best, usable = work[n], choice[step, n], table[n], holds and n >= limited
            for u in range(width):
                cost = now[u] if usable else np.inf
                better = must_open | (cost < best[u])
                opened[u] = better
                best[u] = cost if better else best[u]
        step += 1

    least, size, n = np.inf, 0, rows - 1
    for u in range(width):
        if table[n, u] + lacking[u] <= least:
            least, size = table[n, u] + lacking[u], u
    for number in range(len(places) - 1 if least < np.inf else -1, -1, -1):
        j, step = places[number], step - 1
        inside = is_open = choice[step, n, size] > 0
        for t in range(items.start[j + 1] - 1, items.start[j] - 1, -1):
            step -= 1
            code = choice[step, n, size]
            if inside and code:
                unit = items.technology_start[t] + code // 2 - 1
                chosen[unit], size, inside = True, max(size - items.size[unit], 0), code % 2 == 0
        n -= limited * is_open
    return least


@inner
def _add(
    j: int, t: int, required: int, may_open: bool, holds: bool, items: Items,
    shut: Floats, held: Floats, earlier: Floats, picked: np.ndarray,
) -> None:  # fmt: skip
    """Let one technology join the best choices in which the place is `shut`, or has `held` a unit.

    `picked` becomes 0 if it is skipped, else twice its unit's rank, plus 1 if that opens the place.
    """
    width, first = len(held), items.technology_start[t]
    for u in range(width):
        earlier[u] = held[u] if holds else np.inf
        held[u], picked[u] = earlier[u] if required < 0 else np.inf, 0
    for unit in range(first, items.technology_start[t + 1]):
        if items.value[unit] == np.inf or (required >= 0 and unit != required):
            continue
        size = min(items.size[unit], width - 1)
        for opens in range(0 if holds else 1, 2 if may_open else 1):
            before = shut if opens else earlier
            cost = items.value[unit] + opens * items.place_value[j]
            code = np.uint16(2 * (unit - first + 1) + opens)
            for u in range(size):
                if before[0] + cost < held[u]:
                    held[u], picked[u] = before[0] + cost, code
            best, marks = held[size:], picked[size:]
            for u in range(width - size):
                better = before[u] + cost < best[u]
                marks[u] = code if better else marks[u]
                best[u] = before[u] + cost if better else best[u]
