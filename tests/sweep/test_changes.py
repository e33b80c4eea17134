"""The changes between made-up plans, and what the page concludes from their net costs."""

from unittest.mock import Mock

import pytest

from geoplan.core.comparison import ComparedPlan, CrossCell
from geoplan.core.designs import ChosenDesign, Facility, Gap, NetCost, proven_gap
from geoplan.report.scenario_sentences import Teller
from geoplan.sweeps.changes import changes_table


def plant(site, capacity=10, technology="boiler", **more):
    given = {"capacity_unit": "MW", "place": (10, 0)} | more
    return Facility(site_id=site, technology=technology, capacity=capacity, **given)


def plan(name, facilities, cost=None, **more):
    design = ChosenDesign(
        facilities=facilities, net_cost=cost or NetCost(1000), **{"gap": Gap()} | more
    )
    return ComparedPlan(name=name, keys={}, status="optimal", result=Mock(), design=design)


def teller(first, other, held=None):
    costs = {one.name: one.design.net_cost for one in (first, other)}
    cross = {(first.name, other.name): CrossCell(held)}
    return Teller(first, costs, changes_table([first, other]), cross, "EUR", is_yearly=True)


def test_each_kind_of_change():
    first = plan(
        "a",
        [
            plant("kept"),
            plant("grown", 4),
            plant("gone"),
            plant("cell", 3),
            plant("late", years="from 2030"),
        ],
    )
    other = plan(
        "b",
        [
            plant("kept", 10.00001),
            plant("grown", 4),
            plant("grown", 2),
            plant("kept", 5, "digester"),
            plant("cell", 3, place=(10.1, 0)),
            plant("late", years="from 2035"),
        ],
    )
    rows = changes_table([first, other])[["site_id", "change", "base_capacity", "capacity"]]
    assert rows.to_numpy().tolist() == [
        ["kept", "same", 10, 10.00001],
        ["grown", "resized", 4, 6],
        ["gone", "dropped", 10, 0],
        ["cell", "dropped", 3, 0],
        ["cell", "added", 0, 3],
        ["late", "same", 10, 10],
        ["kept", "added", 0, 5],
    ]
    assert teller(first, other).findings(other)[1] == (
        "Against “a”, “b” adds digester at kept (5 MW); and it drops boiler at gone (10 MW); "
        "and it resizes boiler at grown (from 4 to 6 MW); and it moves boiler at cell by 11.1 km; "
        "and it changes the years of boiler at late (from 2035, instead of from 2030)."
    )


@pytest.mark.parametrize(
    ("held", "gap", "is_needless"),
    [
        (NetCost(1009), Gap(0.01, 10), True),
        (NetCost(1011), Gap(0.01, 10), False),
        (NetCost(990), Gap(), True),
        (NetCost(1001), Gap(), False),
        (NetCost(990), None, False),
        (NetCost(1000, caveats=["Its plant has another capacity."]), Gap(0.01, 10), False),
        (None, Gap(0.01, 10), False),
    ],
)
def test_a_change_is_not_needed_only_within_the_gap(held, gap, is_needless):
    first, other = plan("a", [plant("west")]), plan("b", [plant("east")], gap=gap)
    assert ("the change is not needed" in teller(first, other, held).verdict(other)) is is_needless


@pytest.mark.parametrize(("dry", "is_needless"), [(1155, True), (1180, False)])
def test_a_plan_of_least_regret_is_judged_by_its_regret(dry, is_needless):
    # The plan's greatest regret is 50. The other design is cheaper in the mean, whatever `dry` is.
    own = NetCost(1000, "the futures", {"wet": 850, "dry": 1150})
    best = {"wet": 800, "dry": 1100}
    other = plan("b", [plant("east")], own, gap=Gap(0.01, 10), best_by_case=best)
    held = NetCost((800 + dry) / 2, "the futures", {"wet": 800, "dry": dry})
    said = teller(plan("a", [plant("west")]), other, held).verdict(other)
    assert ("not needed" in said) is is_needless
    assert f"greatest regret would be {dry - 1150} EUR a year greater" in said


def test_the_gap_is_the_one_asked_for_or_a_wider_one_that_is_left():
    summary = {"study": {"solver": {"gap": 0.01}}, "objective": 1000}
    assert proven_gap(summary | {"bound": 1000, "gap": 0}, 1000) == Gap(0.01, 10)
    assert proven_gap(summary | {"bound": 800, "gap": 0.2}, 1000) == Gap(0.2, 200)
    assert proven_gap(summary | {"bound": None, "gap": None}, -1000) == Gap(0.01, 10)
