"""Every numeric key declares a range, which also holds for a column and for a value in a `set`."""

from typing import Annotated, get_args

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel

import geoplan
from geoplan.core.kinds import KINDS, model_for
from geoplan.study.examples import examples
from geoplan.study.file import parse_value, with_overrides
from geoplan.study.ranges import declared, usual
from geoplan.study.schema import OneOrEach, Quantity, Section
from geoplan.study.units import measure_of

# These keys take whole numbers that are names: of a coordinate system, or of months.
NAMES = ("crs", "seasons", "_months")


def parts(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from parts(inner)


def undeclared(schema, seen):
    seen.add(schema)
    schema.model_rebuild()
    for name, field in schema.model_fields.items():
        inner = [one for one in parts(field.annotation) if isinstance(one, type)]
        if {int, float} & set(inner) and not declared(field) and not name.endswith(NAMES):
            yield f"{schema.__name__}.{name}"
        for table in inner:
            if issubclass(table, BaseModel) and table not in seen:
                yield from undeclared(table, seen)


@pytest.mark.parametrize("kind", KINDS)
def test_every_numeric_key_declares_its_unit_and_range(kind):
    assert list(undeclared(model_for(kind).study, set())) == []


def test_a_key_without_a_declaration_is_found():
    class Inner(Section):
        bare_t: OneOrEach[Quantity] | None = None
        given_t: Annotated[float, usual("t", 1, 10)] = 1

    class Outer(Section):
        tables: dict[str, Inner] = {}

    assert list(undeclared(Outer, set())) == ["Inner.bare_t"]
    with pytest.raises(KeyError, match="furlong"):
        usual("furlong", 1, 10)


@pytest.mark.parametrize(
    ("labels", "measure"),
    [
        ("t, T, tonnes, Tonne, tons, metric tons, t/yr, t_pellets, dry t, t DM", ("t", 1)),
        ("MWh, mwh, MWh_th, MWh(th), MWhth, MWh/a, MWh heat, megawatt-hours", ("MWh", 1)),
        ("kg, kilograms", ("t", 0.001)),
        ("short tons, US ton", ("t", 0.90718474)),
        ("GJ, gigajoules", ("MWh", 1 / 3.6)),
        ("kWh, kWh_el", ("MWh", 0.001)),
        ("Nm3, Nm³, litres", ("t", 0.001)),
        ("bales, m3, MW, t/day, trucks, loads, ", None),
    ],
)
def test_the_spellings_of_a_unit(labels, measure):
    for label in labels.split(", "):
        found = measure_of(label)
        assert (found and found[:2]) == measure, label


def places(**columns):
    return pd.DataFrame({"id": ["a", "b"], "lat": [41.8, 41.9], "lon": [-5.4, -5.2], **columns})


# Straw holds 4 MWh in a tonne. The press takes 50,000 t, and the farms have 80,000 t.
MILL = {
    "kind": "network",
    "hours_per_year": 8000,
    "finance": {"discount_rate": 0.07, "lifetime_years": 20},
    "feedstocks": {"straw": {"lhv_mj_per_kg": 14.4, "price_per_t": 40}},
    "supply": {
        "path": places(t=[3e4, 5e4], kg=[3e7, 5e7], price_kg=[0.04, 0.05]),
        "tonnes": "t",
    },
    "sites": {"path": places()},
    "transport": {"cost_per_t": 5, "cost_per_t_km": 0.18},
    "products": {
        "pellets": {
            "unit": "t",
            "markets": {
                "path": places(
                    t=[2e4, 3e4], kg=[2e7, 3e7], kt=[20, 30], price_kg=0.135, mixed=[135, 0.14]
                ),
                "max_per_year": "t",
                "price_per_unit": 135,
            },
            "transport": {"cost_per_unit_km": 0.08},
        }
    },
    "plants": {
        "press": {"one": {"capacity_t": 5e4, "makes_per_t": {"pellets": 0.88}, "capital_cost": 6e6}}
    },
}
POWER = with_overrides(
    MILL,
    {
        "phases": {"2030": {}, "2040": {"years": 10}},
        "feedstocks.coal": {"lhv_mj_per_kg": 23, "price_per_t": 85, "co2_kg_per_t": 2200},
        "supply.tonnes": {"straw": "t", "coal": 25_000},
        "plants.press.one.feedstocks": ["straw"],
        "markets": {"path": places(kw=[8000, 9000]), "price_per_mwh": 100},
        "existing": {
            "path": places(total=[0.35, 0.88], serial=[2040, 51501], short=[2040, 35]),
            "capacity_mw": 10,
            "efficiency": 0.35,
            "feedstocks": ["coal"],
        },
        "products.heat": {
            "unit": "MWh",
            "markets": {"path": places(), "price_per_unit": 40},
            "transport": {"cost_per_unit_km": 1},
        },
        "plants.chp.one": {
            "capacity_mw": 5,
            "efficiency": 0.27,
            "feedstocks": ["straw"],
            "makes_per_mwh": {"heat": 0.55},
            "capital_cost": 2e7,
        },
    },
)
NOMINAL_RENT = pd.DataFrame({"lat": 41.8, "lon": [-5.4, -5.3, -5.2], "rent": [1, 3e4, 4e4]})
SOLD, PRESS = "products.pellets.markets", "plants.press.one"


def warnings(study, settings):
    pairs = [one.split("=", 1) for one in settings.split()]
    changes = {key: parse_value(text) if text else None for key, text in pairs}
    return geoplan.check(geoplan.load(study, changes))["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "settings", "words"),
    [
        (POWER, "feedstocks.coal.co2_kg_per_t=2.2", "in tonnes, write 2_200"),
        (POWER, "existing.co2_kg_per_t=2.2", "in tonnes, write 2_200"),
        (POWER, "feedstocks.straw.co2_kg_per_t=-1.2", "write -1_200"),
        (POWER, "products.heat.markets.avoided_co2_kg_per_unit=0.22", "write 220"),
        (MILL, "products.pellets.transport.co2_kg_per_unit_km=110", "in grams, write 0.11"),
        (POWER, "carbon.price_per_t=0.08", "kilogram, write 80"),
        # Columns
        (MILL, f"{SOLD}.price_per_unit=price_kg", "0.135 in 'price_kg' is far too low"),
        (MILL, f"{SOLD}.price_per_unit=mixed", "0.14 in 'mixed' is far too low"),
        (MILL, "supply.price_per_t=price_kg", "for each kilogram, multiply it by 1,000"),
        (POWER, "existing.efficiency=total", "0.88 in 'total' is above the usual limit of 0.65"),
        (POWER, "existing.closes=serial", "51,501 in 'serial' does not look like a year"),
        (POWER, "existing.closes=20400", "20,400 does not look like a year"),
        (MILL, "supply.tonnes=kg", "1,600 times what the largest plant takes"),
        # 50,000,000 / (80,000 * 0.88) and 50 / (50,000 * 0.88)
        (MILL, f"{SOLD}.max_per_year=kg", "710 times what all the supply could make"),
        (MILL, f"{SOLD}.max_per_year=kt", "only 0.114% of what the smallest plant makes"),
        (POWER, "markets.max_mw=kw", "adds up to 17,000 MW"),
        # Balances
        (MILL, f"{PRESS}.makes_per_t.pellets=1.14", "make 1.14 t from each tonne"),
        (MILL, f"{PRESS}.makes_per_t={{}} {PRESS}.makes_per_mwh.pellets=0.88", "make 3.52 t"),
        (POWER, "plants.chp.one.makes_per_mwh.heat=0.9", "make 1.17 MWh in all"),
        (MILL, "products.pellets.mwh_per_unit=6", "make 1.32 MWh in all"),
        (POWER, "products.heat.unit=GJ plants.chp.one.makes_per_mwh.heat=3.24 "
                "products.heat.markets.price_per_unit=11", "make 1.17 MWh in all"),
        # Phases
        (POWER, "phases={1={},2={years=10}}", "1, 2, and these are not calendar years"),
        (POWER, "phases.2040.demand_scale=0.05", "leaves only 5%"),
        (MILL, "futures={a={},b={set={supply_scale=90}}}", "futures.b.set.supply_scale = 90"),
        (MILL, 'futures={a={},b={set={"supply.tonnes"="kg"}}}', "1,000 times the study's own"),
        (POWER, f'phases.2040.set={{"{SOLD}.price_per_unit"="price_kg"}}', "phases.2040.set.prod"),
        (MILL, f'scenarios.x.set={{"{SOLD}.price_per_unit"="price_kg"}}', "scenarios.x: products"),
        # Products
        (POWER, "products.heat.markets= products.heat.transport=", "nothing is gained by making"),
        (MILL, "products.pellets.transport=", "its transport is free"),
        (MILL, f"products.pellets.unit=tonnes {PRESS}.makes_per_t.pellets=88", "write 0.88"),
        (MILL, f"products.pellets.unit= {PRESS}.makes_per_t.pellets=880", "write 0.88"),
        (MILL, f"products.pellets.unit=Tons {SOLD}.price_per_unit=0.135", "write 135"),
        (POWER, "products.heat.unit=MWh_th plants.chp.one.makes_per_mwh.heat=60", "write 0.6"),
        # A point between the thousands
        (MILL, f"{SOLD}.max_per_year=25.000", "is read as 25, but its point may separate"),
        (MILL, f'futures={{a={{}},b={{set={{"{SOLD}.max_per_year"=12.500}}}}}}', "write 12_500"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_a_wrong_unit_draws_one_warning(study, settings, words):
    (warning,) = warnings(study, settings)
    assert words in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "settings"),
    [
        (MILL, ""),
        (POWER, "feedstocks.straw.co2_kg_per_t=3"),  # from baling
        (POWER, "feedstocks.straw.lhv_mj_per_kg=8 plants.chp.one.makes_per_mwh.heat=0.9"),
        (MILL, f"{PRESS}.makes_per_t.pellets=3 products.pellets.properties.moisture=0.8"),
        (MILL, f"{SOLD}.max_per_year=1e9"),
        (MILL, f"{PRESS}.makes_per_t.pellets=1.11"),  # as for biodiesel with its glycerol
        (
            with_overrides(POWER, {"products.certificates": POWER["products"]["heat"]}),
            "plants.chp.one.makes_per_mwh.certificates=0.9",
        ),
        (
            with_overrides(
                MILL, {"products.stored": {"unit": "t CO2e", "unsold_cost_per_unit": 9}}
            ),
            f"{PRESS}.makes_per_t.stored=0.85",
        ),
        (with_overrides(MILL, {"sites.path": NOMINAL_RENT}), "sites.fixed_cost_per_year=rent"),
        (MILL, f"feedstocks.straw.lhv_mj_per_kg=14.400 {SOLD}.price_per_unit=135.000"),
        (MILL, "supply.tonnes=kg supply_scale=0.001 futures={a={},b={supply_scale=0.0008}}"),
        (MILL, "products.pellets.transport={cost_per_unit=0}"),
        (
            MILL,
            f"products.pellets.unit=kg {PRESS}.makes_per_t.pellets=880 {SOLD}.max_per_year=kg "
            f"{SOLD}.price_per_unit=price_kg products.pellets.transport.cost_per_unit_km=0.00008",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusual_but_sound_study_draws_none(study, settings):
    assert warnings(study, settings) == []


def test_a_band_of_prices_is_checked_like_a_column(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    grid = {"width": 2, "height": 1, "count": 2, "dtype": "float32", "crs": "EPSG:4326"}
    corner = rasterio.Affine(0.1, 0, -5.4, 0, -0.1, 41.9)
    with rasterio.open(tmp_path / "straw.tif", "w", transform=corner, **grid) as raster:
        raster.write(np.array([[[3e4, 5e4]], [[0.04, 0.05]]], "float32"))
        raster.descriptions = "straw", "price"
    supply = {"path": tmp_path / "straw.tif", "tonnes": "straw", "price_per_t": "price"}
    (warning,) = warnings(MILL | {"supply": supply}, "")
    assert warning.startswith("supply.price_per_t = 0.04 in 'price' is far too low")


def test_a_point_in_the_file_is_doubted_until_the_key_is_set_again(tmp_path):
    places(t=[3e4, 5e4]).to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'kind = "network"\ntransport.cost_per_t = 5\n'
        'supply = { path = "p.csv", tonnes = "t", collect_share = 0.5 }\n'
        'sites = { path = "p.csv", max_intake_t = 250.000 }\n'
    )
    study = geoplan.load(tmp_path)
    assert any("If so, write 250_000" in one for one in geoplan.check(study)["warnings"])
    assert not any("point may" in one for one in warnings(study, "sites.max_intake_t=250"))


@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("thessaly", "solver.time_limit_s", "Use search.time_limit_s"),
        ("johor", "markets.demand", "Use one of: .*min_mw"),
        ("johor", "gap", "Use solver.gap"),
    ],
)
def test_an_unknown_key_is_not_taken_for_an_unrelated_one(name, key, words):
    with pytest.raises(geoplan.InputError, match=words):
        geoplan.load(examples()[name], {key: 0.1})
