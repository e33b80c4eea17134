import errno
import json
import shutil

import numpy as np
import pydantic
import pytest

import geoplan
from geoplan.core.kinds import model_for
from geoplan.core.result import study_record
from geoplan.domain.finance import annuity_factor
from geoplan.study.examples import copy_example, examples
from geoplan.study.file import parse_value, read_toml, with_overrides
from geoplan.study.validation import validate
from tests.trigen.helpers import municipalities

ISKANDAR = examples()["iskandar"] / "study.toml"


def faults(study, overrides=None):
    with pytest.raises(geoplan.InputError) as error:
        geoplan.load(study, overrides)
    return [str(problem) for problem in error.value.problems]


def test_faults_in_keys_and_layers_come_together():
    found = faults(
        ISKANDAR,
        {
            "transport.max_kms": 80,
            "plants.pyrolysis.small.min_lod": 0.2,
            "demand_scale": -1,
            "markets.min_mw": "least",
        },
    )
    assert len(found) == 4
    for words in ("Use 'max_km'", "Use 'min_load'", "demand_scale: -1", "zones.csv"):
        assert any(words in fault for fault in found)


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"kind": "netwrok"}, "Use 'network'"),
        ({"format": 2}, "Upgrade geoplan"),
        ({"supply": None}, "supply: this key is missing"),
        ({"demand_scale": True}, "Give a number"),
        ({"demand_scale": float("nan")}, "finite"),
        ({"demand_scale": "0,9"}, "without quotes"),
        ({"finance.discount_rate": "10%"}, "Write 0.1 for 10%"),
        ({"supply.tonnes.efb": -3}, "supply.tonnes.efb: -3 is negative"),
        ({"transport.route": "quickest"}, "'shortest' or 'fastest'"),
        ({"demand_scale": 1, "demand_scale.x": 1}, "cannot be set inside"),
        ({"supply.path": "C:\\data\\mills.csv"}, "from the study file's folder"),
    ],
)
def test_a_bad_key_gets_its_remedy(overrides, says):
    assert says in faults(ISKANDAR, overrides)[0]


def test_bad_toml_shows_its_line(tmp_path):
    (tmp_path / "study.toml").write_text('kind = "network"\ndemand_scale = 0,9\n')
    assert "line 2" in faults(tmp_path)[0]
    assert "demand_scale = 0,9" in faults(tmp_path)[0]


@pytest.mark.parametrize(
    ("key", "says"),
    [
        ("transport.cost_per_t_mile", "'cost_per_t_km' has another unit: multiply by 0.621371"),
        ("transport.max_miles", "'max_km' has another unit: multiply by 1.60934"),
        ("transport.max_m", "'max_km' has another unit: multiply by 0.001"),
        ("transport.truck.loaded_mph", "'loaded_kmh' has another unit: multiply by 1.60934"),
        ("transport.truck.payload_kg", "'payload_t' has another unit: multiply by 0.001"),
        ("plants.pyrolysis.small.capacity_kw", "'capacity_mw' has another unit: multiply by 0.001"),
        (
            "plants.pyrolysis.small.operating_cost_per_kwh",
            "per_mwh' has another unit: multiply by 1000",
        ),
        (
            "plants.pyrolysis.small.operating_cost_per_month",
            "_year' has another unit: multiply by 12",
        ),
        ("feedstocks.efb.lhv_kcal_per_kg", "multiply by 0.0041868"),
        ("feedstocks.efb.lhv_btu_per_lb", "multiply by 0.002326"),
        ("feedstocks.efb.yield_t_per_acre", "multiply by 2.47105"),
        ("supply.acres", "'hectares' has another unit: multiply by 0.404686"),
        ("supply.dry_tonnes", "divide dry tonnes by 1 − moisture"),
        ("feedstocks.efb.hhv_mj_per_kg", "The nearest key is 'lhv_mj_per_kg' (Lower heating value"),
        ("feedstocks.efb.price_per_ton", "The nearest key is 'price_per_t'"),
        ("feedstocks.efb.price_per_dry_t", "The nearest key is 'price_per_t'"),
        ("plants.pyrolysis.small.capacity_mwh", "The nearest key is 'capacity_mw'"),
        ("plants.pyrolysis.small.capital_cost_per_kw", "The nearest key is"),
        ("transport.min_km", "The nearest key is"),
        ("sites.min_open", "The nearest key is 'max_open' (Most places"),
        ("transport.cost_per_tonne_km", "Use 'cost_per_t_km' if"),
        ("transport.cost_per_tkm", "Use 'cost_per_t_km' if"),
        ("feedstocks.efb.lhv_gj_per_t", "Use 'lhv_mj_per_kg' if"),
        ("plants.pyrolysis.small.Efficency", "Use 'efficiency' if"),
        ("hoursPerYear", "Use 'hours_per_year' if"),
        ("supply.tones", "Use 'tonnes' if"),
        ("market", "Use 'markets' if"),
    ],
)
def test_a_hint_converts_a_unit_and_tells_a_meaning(key, says):
    with pytest.raises(geoplan.InputError) as error:
        validate(
            model_for("network").study,
            with_overrides(read_toml(ISKANDAR, print), {key: 1}),
            ISKANDAR.parent,
            "",
        )
    assert says in str(error.value)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("discount_rate = 10%", "Write 0.1 for 10%"),
        ("finance = { discount_rate = 7,5 % }", "Write 0.075 for 7,5%"),
        ("cost = 1,200,000 # 10% more", "no comma or space"),
        ("cost = 1.200.000", "no comma or space"),
        ("share = .5", "zero before the point"),
        ("capacity_mw = 12 MW", "the number alone"),
        ("cost = $27", "the number alone"),
        ("required = True", "true or false"),
        ("name = “Johor”", "not curly"),
        ("price = −5", "plain hyphen"),
        ('kind = "10%"', "each key once"),
        ("name = Johor", "straight quotes"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", ""])
def test_bad_toml_gets_the_remedy_of_its_cause(line, says, ending, tmp_path):
    (tmp_path / "study.toml").write_text(f'kind = "network"\n{line}{ending}', encoding="utf-8")
    (fault,) = faults(tmp_path)
    assert line in fault and says in fault


def test_spaces_from_word_are_spaces_except_within_text(tmp_path):
    text = "name\u00a0=\u202f\"a\u00a0b\" # it's\n\u200b\u00a0rate = [1,\u20092] # it's\n"
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    assert read_toml(tmp_path / "study.toml", print) == {"name": "a\u00a0b", "rate": [1, 2]}


@pytest.mark.parametrize("folder", ["", "new/deeper"])
def test_a_copy_that_fills_the_disk_leaves_nothing(folder, tmp_path, monkeypatch):
    def copy_two(source, target):
        target.write_bytes(b"half")
        if len(list(target.parent.glob("*.csv"))) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "mine.txt").touch()
    with monkeypatch.context() as patch, pytest.raises(geoplan.InputError, match="Make room"):
        patch.setattr(shutil, "copyfile", copy_two)
        copy_example("iskandar", tmp_path / folder)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
    copy_example("iskandar", tmp_path / folder)
    assert (tmp_path / folder / "study.toml").read_bytes() == ISKANDAR.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["mills.csv", "tonnes.csv"])
def test_a_study_saved_on_windows(encoding, name, tmp_path):
    copy_example("iskandar", tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "mills.csv").rename(tmp_path / "data" / name)
    text = ISKANDAR.read_text().replace('"mills.csv"', f'"data\\{name}"').replace("\n", "\r\n")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert geoplan.load(tmp_path / "study.toml").supply.path == tmp_path / "data" / name


def test_overrides():
    keys = {"a": {"b": 1}, "list": [{"c": 1}, {"c": 2}]}
    changes = {"a.b": None, 'new."x.y"': np.int64(3), "list.2.c": (4, 5)}
    expected = {"a": {}, "list": [{"c": 1}, {"c": [4, 5]}], "new": {"x.y": 3}}
    assert with_overrides(keys, changes) == expected
    assert keys == {"a": {"b": 1}, "list": [{"c": 1}, {"c": 2}]}
    texts = ["0.5", "[1, 2]", '"7"', "Johor Bahru", "2021-07-14"]
    assert list(map(parse_value, texts)) == [0.5, [1, 2], "7", "Johor Bahru", "2021-07-14"]


def test_a_study_is_frozen():
    with pytest.raises(pydantic.ValidationError):
        geoplan.load(ISKANDAR).demand_scale = 2


@pytest.mark.parametrize("name", examples())
def test_a_loaded_study_loads_again_from_its_own_record(name):
    study = geoplan.load(examples()[name])
    assert geoplan.load(study) == study
    record = json.loads(json.dumps(study_record(study)))
    assert geoplan.load(record).model_dump() == study.model_dump()
    assert geoplan.check(record)["warnings"] == geoplan.check(study)["warnings"]


@pytest.mark.slow
def test_a_results_own_study_gives_the_same_plan():
    # The onward haul takes the first one's tariff, which written-out defaults must not undo.
    changes = {
        "transport": {"cost_per_t_km": 0.15},
        "demand_scale": 0.1,
        "depots": {"grid_km": 40, "required": True},
        "solver.gap": 0.05,
    }
    first = geoplan.run(geoplan.load(examples()["johor"], changes))
    again = geoplan.run(geoplan.load(first.summary["study"]))
    assert first.layers["depot_flows"]["transport_cost"].sum() > 0
    assert again.summary["costs"] == pytest.approx(first.summary["costs"])


def test_a_study_with_an_epw_file_loads_from_its_record(reference):
    study = geoplan.load(examples()["thessaly"], municipalities(reference))
    assert geoplan.check(study_record(study)) == geoplan.check(study)


def test_the_library_prints_nothing(capfd):
    assert geoplan.run(ISKANDAR).summary["format"] == 1
    assert "5 " in geoplan.check(ISKANDAR)["understood"][0]
    assert capfd.readouterr() == ("", "")


def test_an_annuity_pays_back_its_capital():
    debt = 1.0
    for _ in range(30):
        debt = debt * 1.1 - annuity_factor(0.1, 30)
    assert debt == pytest.approx(0, abs=1e-12)
