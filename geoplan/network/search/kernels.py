"""The loops that Numba compiles. They take only arrays, and call nothing in another file.

So Numba's cache, which watches this file alone, cannot outlive a change to what they read.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

_PIVOT, _FEASIBLE, _DUAL_FEASIBLE = 1e-8, 1e-10, 1e-9
_NAP = 6
"""An empty cone takes part in one step of so many."""
_TYPES = {"n": "i8", "I": "i8[::1]", "i": "i4[::1]", "F": "f8[::1]", "T": "u2[:, ::1]"}


def _compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, and without a cache if that cannot be read or written."""
    types = ",".join(_TYPES[letter] for letter in signature)
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
    }

    def compile_now(function: Callable[..., Any]) -> Any:
        # A damaged file can raise any error that unpickling can. `recompile` empties the cache.
        for damaged in (False, True):
            with suppress(Exception):
                loop = numba.njit(cache=True, **options)(function)
                if damaged:
                    loop.recompile()
                loop.compile(f"({types},)")
                loop.disable_compile()
                return loop
        return numba.njit(f"({types},)", **options)(function)

    return compile_now


@_compiled("nIIFFIIIIIiiFFFFFFFFF")
def solve_subproblems(
    effort: int, chosen: Any, row_start: Any, limit: Any, slack_box: Any,
    slot_start: Any, slot_column: Any, slot_width: Any, slot_offset: Any, slot_count: Any,
    indptr: Any, indices: Any, data: Any, price: Any, box: Any, upper: Any,
    link_price: Any, link_limit: Any, values: Any, duals: Any, flows: Any,
) -> None:  # fmt: skip
    """Solve many small linear programmes by the dual simplex method, with long steps.

    Each has rows `A x <= limit`, or equations where `slack_box` is 0. Its variables come in groups
    of *options*, such as a link at its limit in one of the seasons. A group takes a convex
    combination of its options, of which the first is to take nothing. One option of each group is
    its *key*, and is left out of the basis (Dantzig and Van Slyke, 1967). The ratio test changes
    keys for as long as the dual objective rises (Fourer, 1994), so it takes hundreds of links in
    one pivot.

    A slot is a column with its candidate links, and then one more option that stands for all its
    other links. The value that is written is the Lagrangian at the final duals. By weak duality it
    is a lower bound on the programme, even if the pivots went wrong.
    """
    most_rows, most_options, most_slots = 1, 1, 1
    for problem in chosen:
        rows, options = row_start[problem + 1] - row_start[problem], 0
        for slot in range(slot_start[problem], slot_start[problem + 1]):
            options += 2 * slot_count[slot] + 2
        most_rows, most_options = max(most_rows, rows), max(most_options, options + 2 * rows + 1)
        most_slots = max(most_slots, slot_start[problem + 1] - slot_start[problem] + rows + 1)
    inverse = np.zeros(most_rows * most_rows)
    dual, basic_value, entering = np.zeros(most_rows), np.zeros(most_rows), np.zeros(most_rows)
    residual, ray = np.zeros(most_rows), np.zeros(most_rows)
    basic, basic_group = np.zeros(most_rows, np.int64), np.zeros(most_rows, np.int64)
    slot_of, start = np.zeros(most_options, np.int64), np.zeros(most_options, np.int64)
    key, in_basis = np.zeros(most_options, np.int64), np.zeros(most_options, np.int64)
    amount, cost, used = np.zeros(most_options), np.zeros(most_options), np.zeros(most_options)
    heap_step, heap_group = np.zeros(most_options), np.zeros(most_options, np.int64)
    following = np.zeros(most_options, np.int64)
    group_start, group_end = np.zeros(most_slots, np.int64), np.zeros(most_slots, np.int64)
    worth, slope, flow = np.zeros(most_slots), np.zeros(most_slots), np.zeros(most_slots)

    for problem in chosen:
        first_row, first_slot = row_start[problem], slot_start[problem]
        m, slots = row_start[problem + 1] - first_row, slot_start[problem + 1] - first_slot
        for slot in range(slots):
            column, worth[slot] = slot_column[first_slot + slot], 0.0
            for entry in range(indptr[column], indptr[column + 1]):
                worth[slot] += data[entry] * duals[indices[entry]]
        nothing, groups, count, slot = slots + m, 0, 0, 0
        while slot < slots:
            width = slot_width[first_slot + slot]
            links, first_group = slot_count[first_slot + slot], groups
            for rank in range(links + width):
                start[groups], key[groups] = count, count
                slot_of[count], amount[count], cost[count] = nothing, 0.0, 0.0
                count, best = count + 1, 0.0
                for own in range(slot, slot + width):
                    column, at = slot_column[first_slot + own], slot_offset[first_slot + own]
                    size, unit = 0.0, price[column] + link_price[at + min(rank, links)]
                    if rank < links:
                        size = link_limit[at + rank]
                        size = box[column] if size == np.inf else size
                    elif rank - links == own - slot:
                        size = box[column]
                    if size > 0 and unit < np.inf:
                        slot_of[count], amount[count], cost[count] = own, size, unit
                        if size * (unit - worth[own] + 1e-11 * abs(unit)) < best:
                            key[groups], best = count, size * (unit - worth[own])
                        count += 1
                if count == start[groups] + 1:
                    count -= 1
                else:
                    in_basis[groups], used[groups] = 0, 0.0
                    groups += 1
            for own in range(slot, slot + width):
                group_start[own], group_end[own] = first_group, groups
            slot += width
        for row in range(m * m if effort else 0):
            inverse[row] = 0.0
        for row in range(m):
            basic[row], basic_group[row], inverse[row * m + row] = -1, -1, 1.0
            dual[row] = duals[first_row + row]
            group_start[slots + row] = groups
            group_end[slots + row] = groups + (slack_box[first_row + row] > 0)
            if slack_box[first_row + row] > 0:
                start[groups], key[groups], in_basis[groups] = count, count, dual[row] == 0
                slot_of[count], amount[count], cost[count] = nothing, 0.0, 0.0
                slot_of[count + 1], cost[count + 1] = slots + row, 0.0
                amount[count + 1] = slack_box[first_row + row]
                if dual[row] == 0:
                    basic[row], basic_group[row] = count + 1, groups
                    inverse[row * m + row] = 1 / amount[count + 1]
                groups, count = groups + 1, count + 2
        start[groups] = count
        worth[nothing], slope[nothing], infeasible = 0.0, 0.0, False
        for slot in range(nothing + 1):
            flow[slot] = 0.0
        for group in range(groups):
            flow[slot_of[key[group]]] += amount[key[group]]

        for _ in range(effort * (2 + m)):
            # The basic solution, and the variable that is farthest outside its limits.
            size = 0.0
            for row in range(m):
                residual[row] = limit[first_row + row] - flow[slots + row]
                size += abs(limit[first_row + row])
            for slot in range(slots):
                column, worth[slot] = slot_column[first_slot + slot], 0.0
                for entry in range(indptr[column], indptr[column + 1]):
                    residual[indices[entry] - first_row] -= data[entry] * flow[slot]
                    worth[slot] += data[entry] * dual[indices[entry] - first_row]
            for row in range(m):
                total, norm, line = 0.0, 0.0, inverse[row * m : row * m + m]
                for other in range(m):
                    total += line[other] * residual[other]
                    norm += line[other] * line[other]
                basic_value[row], entering[row], worth[slots + row] = total, norm, dual[row]
                size += 1e-4 * abs(residual[row])
                if basic[row] >= 0:
                    used[basic_group[row]] = 0.0
            for row in range(m):
                if basic[row] >= 0:
                    used[basic_group[row]] += basic_value[row]
            tolerance = _FEASIBLE * size
            leaving, worst, is_key = -1, tolerance**2, False
            for row in range(m):
                short = abs(basic_value[row]) if basic[row] < 0 else -basic_value[row]
                over = used[basic_group[row]] - 1 if basic[row] >= 0 else 0.0
                if max(short, over) > 0 and max(short, over) ** 2 > worst * entering[row]:
                    leaving, is_key = row, over > short
                    worst = max(short, over) ** 2 / entering[row]
            if leaving < 0:
                break
            if is_key:  # the key's weight is negative, so it changes places with a basic option
                group = basic_group[leaving]
                for other in range(m):
                    total = 0.0
                    for row in range(m):
                        total += inverse[row * m + other] if basic_group[row] == group else 0.0
                    inverse[leaving * m + other] = -total
                old, new = key[group], basic[leaving]
                basic[leaving], key[group] = old, new
                flow[slot_of[old]] -= amount[old]
                flow[slot_of[new]] += amount[new]
                basic_value[leaving] = 1 - used[group]

            sign, gain = (1.0 if basic_value[leaving] > 0 else -1.0), abs(basic_value[leaving])
            longest = 0.0
            for row in range(m):
                ray[row] = slope[slots + row] = sign * inverse[leaving * m + row]
                longest = max(longest, abs(ray[row]))
            for row in range(m):
                if abs(ray[row]) < 1e-10 * longest:
                    ray[row] = slope[slots + row] = 0.0
            for slot in range(slots):
                column, total, norm = slot_column[first_slot + slot], 0.0, 0.0
                for entry in range(indptr[column], indptr[column + 1]):
                    total += data[entry] * ray[indices[entry] - first_row]
                    norm += abs(data[entry])
                slope[slot] = total if abs(total) > _PIVOT * norm * longest else 0.0

            # Each group's next change of key goes on a heap, by the step at which it pays.
            waiting, group, slot, scanned, last, step, found = 0, 0, 0, 0, 0, 0.0, -1
            while True:
                while scanned >= last and slot < nothing:
                    if slope[slot] != 0:
                        scanned, last = max(scanned, group_start[slot]), group_end[slot]
                    slot += 1
                if scanned < last:
                    group, scanned = scanned, scanned + 1
                elif waiting == 0:
                    break
                else:
                    step, group, waiting = heap_step[0], heap_group[0], waiting - 1
                    place = 0
                    while 2 * place + 1 < waiting:
                        child = 2 * place + 1
                        if child + 1 < waiting and heap_step[child + 1] < heap_step[child]:
                            child += 1
                        if heap_step[child] >= heap_step[waiting]:
                            break
                        heap_step[place], heap_group[place] = heap_step[child], heap_group[child]
                        place = child
                    heap_step[place], heap_group[place] = heap_step[waiting], heap_group[waiting]
                    old, new = key[group], following[group]
                    gain -= amount[new] * slope[slot_of[new]] - amount[old] * slope[slot_of[old]]
                    if (
                        gain <= 1e-9 * abs(basic_value[leaving]) + 10 * tolerance * longest
                        or in_basis[group]
                    ):
                        found = new
                        break
                    key[group] = new
                    flow[slot_of[old]] -= amount[old]
                    flow[slot_of[new]] += amount[new]
                old, best = key[group], np.inf
                old_slope = amount[old] * slope[slot_of[old]]
                for new in range(start[group], start[group + 1]):
                    rate = amount[new] * slope[slot_of[new]] - old_slope
                    if rate > _PIVOT * abs(old_slope):
                        dearer = amount[new] * (cost[new] - worth[slot_of[new]])
                        dearer -= amount[old] * (cost[old] - worth[slot_of[old]])
                        if max(dearer, 0.0) < best * rate:
                            outside = True
                            for row in range(m if in_basis[group] else 0):
                                outside = outside and basic[row] != new
                            if outside:
                                best, following[group] = max(dearer, 0.0) / rate, new
                if best < np.inf:
                    place, waiting = waiting, waiting + 1
                    while place and heap_step[(place - 1) // 2] > best:
                        parent = (place - 1) // 2
                        heap_step[place], heap_group[place] = heap_step[parent], heap_group[parent]
                        place = parent
                    heap_step[place], heap_group[place] = best, group
            infeasible = found < 0 and gain > 1e3 * tolerance * longest
            for row in range(m):
                dual[row] = ray[row] / longest if infeasible else dual[row] + step * ray[row]
            if found < 0:
                break

            for row in range(m):
                residual[row] = 0.0
            for option, factor in ((found, amount[found]), (key[group], -amount[key[group]])):
                if slot_of[option] < slots:
                    column = slot_column[first_slot + slot_of[option]]
                    for entry in range(indptr[column], indptr[column + 1]):
                        residual[indices[entry] - first_row] += factor * data[entry]
                elif slot_of[option] < nothing:
                    residual[slot_of[option] - slots] += factor
            for row in range(m):
                total, line = 0.0, inverse[row * m : row * m + m]
                for other in range(m):
                    total += line[other] * residual[other]
                entering[row] = total
            if entering[leaving] == 0:
                break
            for other in range(m):
                ray[other] = inverse[leaving * m + other] / entering[leaving]
            entering[leaving] -= 1
            for row in range(m):
                factor = entering[row]
                if factor != 0:
                    line = inverse[row * m : row * m + m]
                    for other in range(m):
                        line[other] -= factor * ray[other]
            if basic[leaving] >= 0:
                in_basis[basic_group[leaving]] -= 1
            basic[leaving], basic_group[leaving] = found, group
            in_basis[group] += 1

        for row in range(m):
            if basic[row] >= 0:
                old, new = key[basic_group[row]], basic[row]
                flow[slot_of[old]] -= basic_value[row] * amount[old]
                flow[slot_of[new]] += basic_value[row] * amount[new]
        value, longest = 0.0, 0.0
        for row in range(m):
            longest = max(longest, abs(dual[row]))
        for row in range(m):
            if slack_box[first_row + row] > 0 and dual[row] > -1e-12 * longest:
                dual[row] = 0.0
            duals[first_row + row], worth[slots + row] = dual[row], dual[row]
            value += dual[row] * limit[first_row + row]
        for slot in range(slots):
            column, worth[slot], slope[slot] = slot_column[first_slot + slot], 0.0, 0.0
            flows[first_slot + slot] = flow[slot]
            for entry in range(indptr[column], indptr[column + 1]):
                worth[slot] += data[entry] * dual[indices[entry] - first_row]
                slope[slot] += abs(data[entry]) * longest
        for group in range(groups):
            best = 0.0
            for new in range(start[group] + 1, start[group + 1]):
                slot = slot_of[new]
                unit, size = (0.0 if infeasible else cost[new]) - worth[slot], amount[new]
                if slot < slots and unit < 0:
                    column = slot_column[first_slot + slot]
                    if size == box[column] and unit < -_DUAL_FEASIBLE * slope[slot]:
                        size = upper[column]  # the box may be artificial
                    best = min(best, size * unit)
            value += best
        if infeasible:  # with no costs, a positive Lagrangian proves it (Farkas)
            value = np.inf if value > 0 else -np.inf
        values[problem] = value
        for row in range(0 if abs(value) < np.inf else m):
            duals[first_row + row] = 0.0


@_compiled("nIiiFFFFFFFFFFFFF")
def primal_dual_steps(
    most: int, cone_start: Any, indptr: Any, indices: Any, data: Any, cost: Any,
    lower: Any, upper: Any, row_lower: Any, row_upper: Any, dual_lower: Any, dual_upper: Any,
    primal_step: Any, dual_step: Any, primal: Any, dual: Any, activity: Any,
) -> int:  # fmt: skip
    """One epoch of the restarted, reflected Halpern iteration of PDHG (Lu and Yang, 2024).

    The first columns are in cones: each lies between 0 and its cone's weight. The weights follow,
    and then the other columns. Projecting onto the cones keeps the variable upper bounds without a
    row for any. `primal` and `dual` are updated in place, and `activity` gets the rows' values.
    """
    cones, columns, rows = len(cone_start) - 1, len(cost), len(row_lower)
    inner = cone_start[cones]
    x, anchor, y, dual_anchor = primal.copy(), primal.copy(), dual.copy(), dual.copy()
    weight, first, steps = 1 / primal_step, 0.0, 0
    for steps in range(1, most + 1):
        share, moved = steps / (steps + 1), 0.0
        for row in range(rows):
            activity[row] = 0.0
        for cone in range(cones + 1):  # the last turn is for the columns of no cone
            own, begin, end = inner + cone, inner + cones, columns
            if cone < cones:
                begin, end = cone_start[cone], cone_start[cone + 1]
                # Most cones stay empty, and are looked at only now and then.
                if x[own] == 0 and anchor[own] == 0 and (upper[own] == 0 or (steps + cone) % _NAP):
                    continue
            level = 0.0
            for turn in range(2 if cone < cones else 1):
                for column in range(
                    np.uint64(own if turn else begin), np.uint64(own + 1 if turn else end)
                ):
                    gain = -cost[column]
                    for entry in range(np.uint32(indptr[column]), np.uint32(indptr[column + 1])):
                        gain += data[entry] * y[np.uint32(indices[entry])]
                    primal[column] = x[column] + primal_step[column] * gain
            if cone < cones:
                level, before = min(max(x[own], lower[own]), upper[own]), -1.0
                for _ in range(20 if lower[own] < upper[own] else 0):  # Newton's method
                    pull, total = primal[own] * weight[own], weight[own]
                    for column in range(np.uint64(begin), np.uint64(end)):
                        above = weight[column] * (primal[column] > level)
                        pull, total = pull + above * primal[column], total + above
                    newer = min(max(pull / total, lower[own]), upper[own])
                    level, settled = newer, abs(newer - level) <= 1e-12 or total == before
                    if settled:
                        break
                    before = total
                primal[own] = level
            for turn in range(2 if cone < cones else 1):
                for column in range(
                    np.uint64(own if turn else begin), np.uint64(own + 1 if turn else end)
                ):
                    now = min(
                        max(primal[column], lower[column]), level if cone < cones else upper[column]
                    )
                    primal[column], reflected = now, 2 * now - x[column]
                    moved += (now - x[column]) ** 2 * weight[column]
                    x[column] = share * reflected + (1 - share) * anchor[column]
                    if reflected != 0:
                        for entry in range(
                            np.uint32(indptr[column]), np.uint32(indptr[column + 1])
                        ):
                            activity[np.uint32(indices[entry])] += data[entry] * reflected
        for row in range(rows):
            free = y[row] - dual_step[row] * activity[row]
            price = max(free + dual_step[row] * row_lower[row], 0.0)
            price += min(free + dual_step[row] * row_upper[row], 0.0)
            dual[row] = min(max(price, dual_lower[row]), dual_upper[row])
            moved += (dual[row] - y[row]) ** 2 / dual_step[row]
            y[row] = share * (2 * dual[row] - y[row]) + (1 - share) * dual_anchor[row]
        first = moved if steps == 1 else first
        if steps >= 10 and moved <= 0.01 * first:
            break
    for row in range(rows):
        activity[row] = 0.0
    for column in range(columns):
        for entry in range(indptr[column], indptr[column + 1]):
            activity[indices[entry]] += data[entry] * primal[column]
    return steps


@_compiled("TTT")
def min_plus_product(first: Any, second: Any, least: Any) -> None:
    """Lower each `least[i, j]` to `first[i, k] + second[k, j]`, for every k."""
    for row in range(len(first)):
        for via in range(len(second)):
            length = first[row, via]
            for column in range(np.uint64(second.shape[1])):
                way = np.uint16(length + second[via, column])
                least[row, column] = min(least[row, column], way)
