import pytest

from gisdata.errors import InputError
from gisdata.roads import RoadRules
from gisdata.roads.tags import Driver, tidy


def speeds(tags, **rules):
    return Driver(RoadRules(**rules)).speeds_kmh(tidy({"highway": "primary", **tags}.items()))


@pytest.mark.parametrize(
    ("tags", "forward", "backward"),
    [
        ({}, True, True),
        *(({"oneway": value}, True, False) for value in ("yes", True, 1, 1.0, "F", "FT")),
        *(({"oneway": value}, False, True) for value in ("-1", -1, "reverse", "T", "TF")),
        *(({"oneway": value}, True, True) for value in ("no", False, 0, "B", None, float("nan"))),
        ({"oneway": "reversible"}, False, False),
        ({"oneway": "no", "oneway:hgv": "yes"}, True, False),
        ({"junction": "roundabout"}, True, False),
        ({"highway": "motorway"}, True, False),
        ({"highway": "motorway", "oneway": "no"}, True, True),
        ({"hgv:backward": "no"}, True, False),
        ({"access": "private"}, False, False),
        ({"access": "no", "motor_vehicle": "destination"}, True, True),
        ({"vehicle": "no", "hgv": "delivery"}, True, True),
        ({"access": "yes", "hgv": "no"}, False, False),
        ({"motorcar": "no"}, False, False),
        ({"motor_vehicle": "no", "motorcar": "yes"}, False, False),
        ({"motor_vehicle": "agricultural;forestry"}, False, False),
        ({"motor_vehicle": "agricultural;delivery"}, True, True),
        ({"access": ["yes", "private"]}, False, False),
        ({"highway": "footway"}, False, False),
        ({"highway": "['residential', 'steps']"}, False, False),
        ({"highway": "service", "area": "yes"}, False, False),
    ],
)
def test_open_directions(tags, forward, backward):
    assert [kmh > 0 for kmh in speeds(tags)] == [forward, backward]


@pytest.mark.parametrize(
    ("value", "kmh"),
    [
        *(
            (value, 70)
            for value in ("70", 70, 70.0, "70 km/h", "60;80", ["60", "80"], "['60', '80']")
        ),
        *((value, 60) for value in (0, "none", "signals", "DE:rural", "fast", "")),
        ("30 mph", 48.28032),
        ("walk", 7),
        ("RO:urban", 50),
        ("DE:zone30", 30),
        ("DE:zone:20", 20),
    ],
)
def test_stated_speeds(value, kmh):
    assert speeds({"maxspeed": value}) == pytest.approx((kmh, kmh))


def test_speeds_by_side_truck_and_study():
    assert speeds({"maxspeed": "70", "maxspeed:backward": "30"}) == (70, 30)
    assert speeds({"maxspeed": "100", "maxspeed:hgv": "65"}) == (65, 65)
    assert speeds({"maxspeed": "100"}, max_speed_kmh=85) == (85, 85)
    assert speeds({}, speeds_kmh={"primary": 42}) == (42, 42)
    assert speeds({"maxspeed": "70"}, speeds_kmh={"primary": 42}) == (70, 70)
    assert speeds({"maxspeed": "70"}, speeds_kmh={"primary": 0}) == (0, 0)
    assert speeds({"highway": "Route 9"}, speeds_kmh={"default": 33}) == (33, 33)
    assert speeds({"highway": "track_grade2"}) == (15, 15)


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        *(("maxweight", value, 7.5) for value in (7.5, "7.5", "7,5 t", "7500 kg", "7,500 kg")),
        ("maxweight", "10 st", 9.072),
        ("maxweight", "20000 lbs", 9.072),
        ("maxweight", ["30", "12"], 12),
        ("maxweightrating:hgv", "18", 18),
        *(("maxheight", value, 3.81) for value in ("3.81", "3.81m", "12'6\"", "12 ft 6 in")),
        ("maxheight", ["12'6\"", "4.5"], 3.81),
        ("maxheight:physical", "12 ft", 3.658),
    ],
)
def test_limits(key, value, limit):
    size = "weight_t" if "weight" in key else "height_m"
    assert all(speeds({key: value}))
    assert all(speeds({key: value}, **{size: limit - 0.01}))
    assert not any(speeds({key: value}, **{size: limit + 0.01}))


def test_a_truck_at_the_limit_or_under_none_passes():
    for value in ("40", "none", "default", 0):
        assert all(speeds({"maxweight": value}, weight_t=40))


@pytest.mark.parametrize(
    ("tags", "passes"),
    [
        ({"barrier": "gate"}, True),
        ({"barrier": "toll_booth"}, True),
        ({"barrier": "gate", "access": "private"}, False),
        ({"barrier": "gate", "locked": "yes"}, False),
        ({"barrier": "bollard"}, False),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, True),
        ({"barrier": "height_restrictor", "maxheight": "2.2"}, False),
        ({"maxheight": "4.5"}, True),
    ],
)
def test_barriers(tags, passes):
    assert Driver(RoadRules(height_m=4)).passes(tidy(tags.items())) is passes


def test_bad_rules_are_reported_together():
    with pytest.raises(InputError) as raised:
        RoadRules(speeds_kmh={"primery": 50, "trunk": -1, "default": 0}, weight_t=0)
    places = [problem.place for problem in raised.value.problems]
    assert places == ["speeds_kmh.primery", "speeds_kmh.trunk", "speeds_kmh.default", "weight_t"]
    assert "'primary'" in str(raised.value)
