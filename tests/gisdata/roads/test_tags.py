import pytest

from gisdata.errors import InputError
from gisdata.roads import RoadRules
from gisdata.roads.access import Access
from gisdata.roads.tags import Driver
from gisdata.roads.ways import duration_hours, tidy


def passage(tags, **rules):
    return Driver(RoadRules(**rules)).passage(tidy({"highway": "primary", **tags}.items()))


def speeds(tags, **rules):
    return passage(tags, **rules).kmh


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
        ({"smoothness": "impassable"}, False, False),
        ({"impassable": "yes"}, False, False),
        ({"impassable": "no"}, True, True),
        ({"access": "no", "motor_vehicle": "destination"}, True, True),
        ({"vehicle": "no", "hgv": "delivery"}, True, True),
        ({"access": "yes", "hgv": "no"}, False, False),
        ({"motorcar": "no"}, False, False),
        ({"motor_vehicle": "no", "motorcar": "yes"}, False, False),
        ({"motor_vehicle": "agricultural;forestry"}, False, False),
        ({"motor_vehicle": "agricultural;delivery"}, True, True),
        ({"access": ["yes", "no"]}, False, False),
        ({"highway": "footway"}, False, False),
        ({"highway": "['residential', 'steps']"}, False, False),
        ({"highway": "service", "area": "yes"}, False, False),
    ],
)
def test_open_directions(tags, forward, backward):
    assert [kmh > 0 for kmh in speeds(tags)] == [forward, backward]


@pytest.mark.parametrize(
    ("tags", "local"),
    [
        *(({"access": v}, True) for v in ("private", "destination", "delivery", "customers")),
        ({"access": ["yes", "private"]}, True),
        ({"service": "private"}, True),
        ({"motorcar": "destination", "access": "yes"}, True),
        ({"maxweight": "7.5", "maxweight:conditional": "none @ (destination)"}, True),
        ({"access": "private", "hgv": "yes"}, False),
        ({"access": "permissive"}, False),
    ],
)
def test_roads_for_local_trips_only(tags, local):
    found = passage(tags, weight_t=40)
    assert (found.kmh, found.local) == ((60, 60), (local, local))


@pytest.mark.parametrize(
    ("value", "kmh"),
    [
        *(
            (value, 40)
            for value in ("40", 40, 40.0, "40 km/h", "30;50", ["30", "50"], "['30', '50']")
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
    assert speeds({"maxspeed": "50", "maxspeed:backward": "30"}) == (50, 30)
    assert speeds({"maxspeed": "100", "maxspeed:hgv": "55"}) == (55, 55)
    assert speeds({"maxspeed": "100"}, max_speed_kmh=45) == (45, 45)
    assert speeds({}, speeds_kmh={"primary": 42}) == (42, 42)
    assert speeds({"maxspeed": "70"}, speeds_kmh={"primary": 42}) == (42, 42)
    assert speeds({"maxspeed": "70"}, speeds_kmh={"primary": 0}) == (0, 0)
    assert speeds({"highway": "Route 9"}, speeds_kmh={"default": 33}) == (33, 33)
    assert speeds({"highway": "track_grade2"}) == (15, 15)


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({"highway": "motorway", "maxspeed": 130}, 80),
        ({"highway": "motorway", "speed_kph": 130}, 80),
        ({"maxspeed:hgv": 80}, 60),
        ({"maxspeed": 100, "surface": "dirt"}, 30),
        ({"maxspeed": 20, "surface": "dirt"}, 20),
        ({"surface": ["asphalt", "mud"]}, 10),
        ({"surface": "asphalt", "smoothness": "very_bad"}, 20),
        ({"tracktype": "grade4"}, 25),
        ({"highway": None, "maxspeed": 70}, 70),
        ({"highway": None, "maxspeed": 130}, 100),
    ],
)
def test_limits_and_surfaces_only_lower_the_speed(tags, kmh):
    assert speeds(tags)[0] == kmh


@pytest.mark.parametrize("text", ["90", "1:30", "01:30:00", "pt1h30m", "pt90m", "1.5 h", "90 min"])
def test_durations(text):
    assert duration_hours(text) == 1.5


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        *((key, "2.2", 2.2) for key in ("maxwidth", "maxwidth:physical", "width", "est_width")),
        ("maxlength", "12 m", 12),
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
    size = next(s for s in ("weight_t", "height_m", "width_m", "length_m") if s[:-2] in key)
    assert all(speeds({key: value}))
    assert all(speeds({key: value}, **{size: limit - 0.01}))
    assert not any(speeds({key: value}, **{size: limit + 0.01}))


def test_a_truck_at_the_limit_or_under_none_passes():
    for value in ("40", "none", "default", 0):
        assert all(speeds({"maxweight": value}, weight_t=40))


@pytest.mark.parametrize(
    ("tags", "access"),
    [
        ({"barrier": "gate"}, Access.PUBLIC),
        ({"barrier": "toll_booth"}, Access.PUBLIC),
        ({"barrier": "gate", "access": "private"}, Access.LOCAL),
        ({"barrier": "gate", "locked": "yes"}, Access.CLOSED),
        ({"barrier": "bollard"}, Access.CLOSED),
        ({"barrier": "bollard", "access": "private"}, Access.CLOSED),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, Access.PUBLIC),
        ({"barrier": "height_restrictor", "maxheight": "2.2"}, Access.CLOSED),
        ({"maxheight": "4.5"}, Access.PUBLIC),
    ],
)
def test_barriers(tags, access):
    assert Driver(RoadRules(height_m=4)).barrier(tidy(tags.items()))[0][0] == access


def test_bad_rules_are_reported_together():
    with pytest.raises(InputError) as raised:
        RoadRules(speeds_kmh={"primery": 50, "trunk": -1, "default": 0}, weight_t=0)
    places = [problem.place for problem in raised.value.problems]
    assert places == ["speeds_kmh.primery", "speeds_kmh.trunk", "speeds_kmh.default", "weight_t"]
    assert "'primary'" in str(raised.value)
