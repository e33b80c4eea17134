"""The units of a study's keys, the units that they are mistaken for, and their spellings."""

import re
import unicodedata
from typing import Literal, NamedTuple

Mistake = tuple[str, float]
"""How a figure may have been given, such as `in kW`, and the factor that corrects it."""

POINT = ("written with a point between the thousands", 1e3)
_PERCENT, _TWICE = ("a percentage", 0.01), ("divided by 100 twice", 100)
_NO_ZERO = ("short of a zero", 0.1)
_IN_KG, _IN_GRAMS, _IN_KWH = ("in kilograms", 1e-3), ("in grams", 1e-3), ("in kWh", 1e-3)
_IN_GJ, _IN_CENTS = ("in GJ", 1 / 3.6), ("in cents", 0.01)
_TONNES = [("in tonnes", 1), ("in thousands of tonnes", 1e3), _IN_KG]
_MWH = [("in MWh", 1), ("in GWh", 1e3), _IN_KWH]
_SUMS = [("in millions", 1e6), ("in thousands", 1e3)]
_PER_TONNE = [("for each tonne", 1), ("for each kilogram", 1e3)]
_PER_MWH = [("for each MWh", 1), ("for each kWh", 1e3)]
_PER_KW = [("for each MW", 1e-3), POINT]
_CO2 = [("in tonnes", 1e3), _IN_GRAMS]

_BY_DIMENSION: dict[str, dict[str, list[Mistake]]] = {
    "dimensionless": {
        "share": [_TWICE, _PERCENT],
        "share/year": [_TWICE, _NO_ZERO, _PERCENT],
        "share/month": [_PERCENT, _TWICE],
        "share/day": [_PERCENT, _TWICE],
        "share/km": [("a percentage, or for 100 km", 0.01), ("for 1,000 km", 1e-3), _TWICE],
        "factor": [_PERCENT],
        "count": [],
        "any": [],
    },
    "position": {"degrees": [], "map units": []},
    "date": {"year": []},
    "time": {
        "s": [],
        "hours": [("in minutes", 1 / 60)],
        "hours/day": [("a share of the day", 24)],
        "hours/year": [
            ("a share of the year", 8760), ("in hours a day", 365), POINT, ("in days", 24),
        ],
        "days": [("in years", 365)],
        "years": [("in months", 1 / 12)],
    },
    "length": {
        "km": [("in metres", 1e-3), POINT],
        "m": [
            ("in kilometres", 1e3), ("in feet", 0.3048), ("in centimetres", 0.01),
            ("in millimetres", 1e-3),
        ],
    },
    "area": {"ha": [("in square metres", 1e-4), ("in thousands of hectares", 1e3)]},
    "volume": {"m³": [("in litres", 1e-3)], "m³/hour": [("in litres", 1e-3)]},
    "speed": {"km/h": [("in metres an hour", 1e-3)], "m/s": [("in km/h", 1 / 3.6)]},
    "temperature": {"°C": [], "K": []},
    "pressure": {"kPa/km": [("in bar", 100), ("in Pa", 1e-3)]},
    "mass": {
        "t": _TONNES,
        "t/year": _TONNES,
        "kt/year": [("in tonnes", 1e-3), ("in millions of tonnes", 1e3)],
    },
    "density": {"t/m³": [("in kg/m³", 1e-3)]},
    "energy": {"MWh": _MWH, "MWh/year": [*_MWH, ("in MW", 8000)]},
    "power": {
        "MW": [("in kW", 1e-3), ("in GW", 1e3), ("in MWh a year", 1 / 8760)],
        "kW": [("in MW", 1e3), ("in W", 1e-3), ("in kWh a year", 1 / 8000)],
    },
    "flow": {"flow_unit": []},
    "heating value": {
        "MJ/kg": [("multiplied by 3.6 twice", 1 / 3.6), ("in kWh/kg", 3.6), ("in GJ/kg", 1e3),
                  ("in kJ/kg", 1e-3)],
        "MJ/m³": [("in kJ/m³", 1e-3), ("in GJ/m³", 1e3)],
    },
    "yield": {
        "t/ha": [("in tonnes a hectare", 1), _IN_KG],
        "t/t": [("in tonnes", 1), _IN_KG, _PERCENT],
        "t/MWh": [("in tonnes", 1), _IN_KG, _PERCENT],
        "MWh/t": [("in MWh for each tonne", 1), _IN_KWH, _IN_GJ, ("for each kilogram", 1e3)],
        "MWh/MWh": [("in MWh", 1), _IN_GJ, _PERCENT, _IN_KWH],
        "MW/kt": [("in kW", 1e-3), ("for one tonne", 1e3)],
    },
    "emission factor": {
        "kg CO₂/t": _CO2,
        "kg CO₂/t km": _CO2,
        "kg CO₂/MWh": [("in kg/kWh or t/MWh", 1e3), _IN_GRAMS],
        "kg CO₂/MWh km": _CO2,
        "t CO₂/MWh": [("in kg/MWh or g/kWh", 1e-3), ("in t/kWh", 1e3)],
        "kt CO₂/MW year": [("in tonnes", 1e-3), ("in millions of tonnes", 1e3)],
    },
    "money": {
        "money": _SUMS,
        "money/year": _SUMS,
        "money/t": [*_PER_TONNE, POINT],
        "money/t km": [*_PER_TONNE, _IN_CENTS],
        "money/t month": _PER_TONNE,
        "money/t year": _PER_TONNE,
        "money/MWh": [*_PER_MWH, ("in cents a kWh", 10), ("for each MW-year", 1 / 8760)],
        "money/MWh km": _PER_MWH,
        "money/MWh month": _PER_MWH,
        "money/MWh year": _PER_MWH,
        "money/kWh": [("for each MWh", 1e-3), _IN_CENTS],
        "money/kW": _PER_KW,
        "money/kW month": _PER_KW,
        "money/kW year": _PER_KW,
        "money/MW": [("for each kW", 1e3), *_SUMS],
        "money/MW year": [("for each kW", 1e3), ("for each MWh", 8760), *_SUMS],
        "money/km": [("for each metre", 1e3), *_SUMS, _IN_CENTS],
        "money/m": [("for each kilometre", 1e-3), POINT],
        "money/m mm": [("for each metre of bore", 1e-3)],
        "money/m²": [("for each hectare", 1e-4)],
        "money/hour": [("for each minute", 60), ("for each year", 1 / 2000)],
        "money/flow_unit": [],
        "money/flow_unit year": [],
        "money/flow_unit hour": [],
    },
}  # fmt: skip

DIMENSIONS = {unit: dimension for dimension, units in _BY_DIMENSION.items() for unit in units}
MISTAKES = {unit: found for units in _BY_DIMENSION.values() for unit, found in units.items()}
"""For each unit, the likeliest first. A factor of 1 names the unit itself: it is offered for a
key that the study gives in another unit, as the price of a product that is measured in kg."""


class Measure(NamedTuple):
    """What one of a product's units is, in tonnes or in MWh."""

    base: Literal["t", "MWh"]
    size: float
    exact: bool = True
    """If not, the size is good enough for a range, but not for a balance."""


_SPELLINGS = {
    "t tonne ton metricton metrictonne te tn tm tonelada tonnen tonnellate": Measure("t", 1),
    "odt bdt dryt drytonne dryton wett wettonne wetton tdm": Measure("t", 1),
    "kg kilo kilogram kilogramme": Measure("t", 1e-3),
    "kt kton ktonne kilotonne kiloton thousandtonne 1000t": Measure("t", 1e3),
    "shortton uston": Measure("t", 0.90718474),
    "lb pound": Measure("t", 4.5359237e-4),
    "mwh megawatthour": Measure("MWh", 1),
    "kwh kilowatthour": Measure("MWh", 1e-3),
    "gwh gigawatthour": Measure("MWh", 1e3),
    "mj megajoule": Measure("MWh", 1 / 3600),
    "gj gigajoule": Measure("MWh", 1 / 3.6),
    "tj terajoule": Measure("MWh", 1e3 / 3.6),
    "mmbtu": Measure("MWh", 0.29307107),
    "therm": Measure("MWh", 0.029307107),
    "gcal": Measure("MWh", 1.163),
    "toe": Measure("MWh", 11.63),
    # A litre of liquid fuel and a normal cubic metre of gas each weigh about a kilogram.
    "l litre liter nm3 sm3": Measure("t", 1e-3, exact=False),
    "gal gallon": Measure("t", 3.3e-3, exact=False),
    "bbl barrel": Measure("t", 0.14, exact=False),
}
_MEASURES = {name: measure for names, measure in _SPELLINGS.items() for name in names.split()}
# What may follow a unit without changing its size, as in MWh_th and t/yr.
_SUFFIX = re.compile(r"s?(th|thermal|t|e|el|heat|lhv|hhv|dm|dry|wet)?((per)?(a|y|yr|year))?")


def measure_of(label: str) -> Measure | None:
    """The unit that a label such as `tonnes`, `MWh_th` or `t of pellets` names, if it is known."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).casefold())
    # Words after the unit may name the product. A rate, such as t/day, is another unit.
    for count in range(len(words), 0, -1):
        text, rest = "".join(words[:count]), words[count:]
        for name in sorted(_MEASURES, key=len, reverse=True):
            is_plain = len(name) > 1 or text == name or count > 1
            if is_plain and text.startswith(name) and _SUFFIX.fullmatch(text[len(name) :]):
                return None if rest and re.search(r"/|\bper\b", label) else _MEASURES[name]
    return None
