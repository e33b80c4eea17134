"""The tracer of fronts, over lists of plans whose true front is plain to see."""

import numpy as np
import pytest

from geoplan.core.bounds import checked_lower_bound, checked_upper_bound
from geoplan.core.fronts import Point, even_caps, trace_front

PLANS = [(10, 100), (14, 60), (15, 70), (20, 20), (30, 0)]


def exact(plans, asked):
    def cheapest_under(cap):
        asked.append(cap)
        best = min((plan for plan in plans if plan[1] <= cap), default=None)
        return best and Point(best, *best, bound=best[0])

    return cheapest_under


def test_caps_are_even_and_a_single_one_is_the_tightest():
    assert even_caps(100, 0, 5) == [100, 75, 50, 25, 0]
    assert (even_caps(100, 0, 1), even_caps(7, 7, 4), even_caps(1, 0, 0)) == ([0], [7], [])


def test_no_cap_is_solved_whose_answer_is_known():
    asked, ends = [], [Point(plan, *plan) for plan in (PLANS[0], PLANS[-1])]
    front = trace_front(exact(PLANS, asked), [*even_caps(100, 0, 5), -5], known=ends)
    assert asked == [75, 50, -5]
    assert [point.plan for point in front.points] == [(10, 100), (14, 60), (20, 20), (30, 0)]
    assert [point and point.cost for point in front.by_cap.values()] == [10, 14, 20, 20, 30, None]
    assert front.complete


def test_a_stopped_front_keeps_its_ends():
    asked, cleanest = [], Point("cleanest", 30, 0)
    caps = even_caps(100, 0, 5)
    front = trace_front(exact(PLANS, asked), caps, known=[cleanest], stopped=lambda: len(asked) > 1)
    assert (list(front.by_cap), front.complete) == ([100, 75, 0], False)
    assert [(point.cost, point.bound) for point in front.points] == [(10, 10), (14, 14), (30, 14)]


@pytest.mark.parametrize("seed", range(30))
def test_solves_to_a_gap_leave_no_dominated_point_and_true_bounds(seed):
    rng = np.random.default_rng(seed)
    amounts = rng.integers(-20, 20, 40)
    plans = list(zip(rng.integers(0, 12, 40) - amounts // 2, amounts, strict=True))
    given = []

    def least(cap):
        return min(cost for cost, amount in plans if amount <= cap)

    def within_a_gap(cap):
        near = [plan for plan in plans if plan[1] <= cap and plan[0] <= least(cap) + 5]
        given.append(near[rng.integers(len(near))])
        return Point(given[-1], *given[-1], bound=least(cap) - rng.integers(3))

    front = trace_front(within_a_gap, even_caps(20, amounts.min(), 12))
    best = {a for a in given if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in given)}
    assert [point.plan for point in front.points] == sorted(best)
    assert all(point.bound <= least(point.amount) for point in front.points)
    assert all(point.amount <= cap for cap, point in front.by_cap.items())


def test_a_bound_above_a_later_plan_is_a_bug():
    answers = {9: Point("dear", 100, 9, bound=100), 5: Point("cheaper", 99.9, 5)}
    with pytest.raises(RuntimeError, match="bug"):
        trace_front(answers.get, answers)


def test_only_rounding_is_taken_off_a_bound():
    assert checked_lower_bound(100 + 1e-8, 100) == checked_upper_bound(100 - 1e-8, 100) == 100
    assert (checked_lower_bound(90, 100), checked_upper_bound(110, 100)) == (90, 110)
    assert checked_lower_bound(0.01, 0, scale=1e6) == 0
    for check, bound in ((checked_lower_bound, 100.01), (checked_upper_bound, 99.99)):
        with pytest.raises(RuntimeError, match="bug"):
            check(bound, 100)
