import json

import numpy as np
import pydantic
import pytest

import geoplan
from geoplan.core.result import study_record
from geoplan.domain.finance import annuity_factor
from geoplan.study.examples import copy_example, examples
from geoplan.study.file import parse_value, with_overrides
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
