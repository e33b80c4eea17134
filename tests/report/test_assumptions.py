from pathlib import Path

from shapely import Point

import geoplan
from geoplan.report.assumptions import Default, defaults, input_files
from geoplan.study.examples import examples
from geoplan.study.schema import LayerSection, Section, SolverSection, Study
from tests.report.helpers import layer, report, text_of


class Unit(Section):
    """Equipment."""

    min_load: float = 0.25
    """Least load."""
    cost: float = 0.0
    """Paid once."""
    life_years: int = 20
    """Years of use."""
    max_kw: float | None = None
    """Greatest size. Without it, `fuel` is the limit."""
    other_kw: float | None = None
    """The same, instead."""


class Catalogue(Study):
    hours_per_year: float = 8000.0
    """Hours that it runs."""
    units: dict[str, Unit] = {}
    zones: dict[str, LayerSection] = {}
    solver: SolverSection = SolverSection()


def test_a_key_that_the_study_sets_is_no_default_even_at_the_same_value():
    hours = Default("hours_per_year", "8,000", "Hours that it runs.", "")
    assert defaults(Catalogue(kind="test"))[""].entries == [hours]
    assert "" not in defaults(Catalogue(kind="test", hours_per_year=8000.0))


def test_the_defaults_of_a_table_that_is_left_out_are_listed():
    listed = {one.key: one.value for one in defaults(Catalogue(kind="test"))["solver"].entries}
    assert listed["gap"] == "0.000001"


def test_thirty_units_share_one_line_for_each_default():
    units = {f"u{number}": {"cost": 1.0} for number in range(28)}
    units |= {"a": {"min_load": 0.5}, "b": {}}
    study = Catalogue(kind="test", units=units)
    assert [(one.key, one.value, one.scope) for one in defaults(study)["units.*"].entries] == [
        ("min_load", "0.25", "For all but a."),
        ("cost", "0", "For a, b."),
        ("life_years", "20", "For all 30."),
        ("max_kw", "not set", "For all 30."),
    ]
    assert "[units.*] Equipment. min_load 0.25 Least load. For all but a." in text_of(
        report(study=study)
    )


def test_files_are_named_without_their_folders(tmp_path):
    (tmp_path / "parks.csv").touch()
    study = Catalogue(kind="test", zones={"{parks}": {"path": tmp_path / "parks.csv"}})
    assert input_files(study) == {"zones.{parks}.path": "parks.csv"}
    assert "zones.*" not in defaults(study)
    page = report(study=study, warnings=[f"{tmp_path / 'parks.csv'}: row 2 is empty."])
    assert "parks.csv: row 2 is empty." in text_of(page)
    assert tmp_path.name not in page


def test_defaults_that_play_no_part_are_left_out():
    def listed(**changes):
        study = geoplan.load(examples()["iskandar"], {"depots.grid_km": 10} | changes)
        found = defaults(study).items()
        return {f"{table}.{one.key}": one.value for table, some in found for one in some.entries}

    # The onward leg takes the first leg's tariff, so a price of 0 would be false.
    assert "depots.transport.cost_per_t_km" not in listed()
    assert ".decision" not in listed()
    assert listed(**{"futures.boom.demand_scale": 2})[".decision"] == "regret"


def test_roads_from_openstreetmap_are_credited():
    class Routed(Study):
        roads: str | Path

    def page(roads):
        return text_of(report({"a": layer([Point(8, 49)])}, study=Routed(kind="", roads=roads)))

    for roads in ("osm", Path("/data/baden.osm.pbf")):
        assert "© OpenStreetMap contributors" in page(roads)
    assert "OpenStreetMap" not in page(Path("/osm/cosmos.gpkg"))
