"""A unit as a file states it, for UDUNITS ("kg m-2 yr-1") or for people ("t/ha")."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

_ACRE_HA = 0.40468564224
_SHORT_TON_T = 0.90718474
# Each spelling, with its size and its dimension. Sizes are in tonnes, hectares and years.
_WORDS: tuple[tuple[str, float, Mapping[str, int]], ...] = (
    ("t|tonnes?|tonnen|tons?|metricton(ne)?s?|megagrams?|mt|odt|bdt|tpa|tpy", 1, {"mass": 1}),
    ("kgs?|kilogram(me)?s?", 1e-3, {"mass": 1}),
    ("g|gram(me)?s?", 1e-6, {"mass": 1}),
    ("hg", 1e-4, {"mass": 1}),
    ("dt|q|quintals?", 0.1, {"mass": 1}),
    ("kt|gg|k(ilo)?ton(ne)?s?", 1e3, {"mass": 1}),
    ("tg|megaton(ne)?s?", 1e6, {"mass": 1}),
    ("(short|us)tons?", _SHORT_TON_T, {"mass": 1}),
    ("cwt", _SHORT_TON_T / 20, {"mass": 1}),
    ("lbs?|pounds?", _SHORT_TON_T / 2000, {"mass": 1}),
    ("ha|hectares?", 1, {"length": 2}),
    ("kha", 1e3, {"length": 2}),
    ("mha", 1e6, {"length": 2}),
    ("ac|acres?", _ACRE_HA, {"length": 2}),
    ("m|met(er|re)s?", 0.01, {"length": 1}),
    ("hm", 1, {"length": 1}),
    ("km|kilomet(er|re)s?", 10, {"length": 1}),
    ("mm|cm|ft|feet|foot", math.nan, {"length": 1}),
    ("a|y|yrs?|years?|annum", 1, {"time": 1}),
    ("mo|mon|months?", 1 / 12, {"time": 1}),
    ("wk|weeks?", 7 / 365, {"time": 1}),
    ("d|days?", 1 / 365, {"time": 1}),
    ("h|hr|hours?", 1 / 8760, {"time": 1}),
    ("s|sec|seconds?", 1 / 31_536_000, {"time": 1}),
    ("%|percent(age)?|pct", 0.01, {}),
    ("‰|permille", 1e-3, {}),
    ("thousands?|ths|tsd", 1e3, {}),
    ("millions?|mio", 1e6, {}),
    ("fraction|share|proportion|ratio|(grid)?cells?|pixels?|px|grid|gridbox", 1, {}),
    ("[kmgtp]?j|[kmgt]?wh|k?toe", math.nan, {"energy": 1}),
    ("bu|bushels?|l|lit(er|re)s?", math.nan, {"length": 3}),
    (
        "[$€£¥₹]|euros?|dollars?|usd|eur|gbp|chf|pln|myr|rm|cny|inr|brl|cad|aud|[sdn]kk|sek|nok",
        1,
        {"money": 1},
    ),
)
# Only their case tells these from a milligram and a metric ton.
_CASED = {"Mg": "t", "Mt": "tg"}
_BASES = {
    "dry": "dry|dm|dw|od|odt|bdt|tm|atro|ovendry",
    "wet": "wet|fresh|fm|fw|green",
    "carbon": "c|carbon",
}
_FILLERS = "of|matter|weight|mass|biomass|oven|bone|harvested|area|land|crop"
_NO_UNIT = r"|1|-+|none|n/?a|unknown|unspecified|unitless|dimensionless|class(es)?|categor\w+"
_TOKEN = re.compile(r"([/()])|(\d+(?:\.\d+)?(?:e[-+]?\d+)?)|([^\W\d]+|[%‰$€£¥₹])(-?\d(?!\d))?")


@dataclass(frozen=True)
class Unit:
    size: float
    """In tonnes, hectares and years."""
    powers: Mapping[str, int]
    """Of mass, length, time, energy and money. An area is a length to the power of 2."""
    basis: str | None = None
    """Of a mass: `dry`, `wet` or `carbon`, where the unit says."""
    may_be_short: bool = False
    """Whether it is written with "ton", which in the United States is a short ton."""

    def is_like(self, size: float, **powers: int) -> bool:
        """Whether it is that unit. An amount with no time in its unit is that of a year."""
        own = {name: n for name, n in self.powers.items() if (name, n) != ("time", -1)}
        sizes = [self.size, self.size * _SHORT_TON_T ** (self.may_be_short * own.get("mass", 0))]
        return own == powers and any(math.isclose(one, size, rel_tol=1e-3) for one in sizes)


def says_nothing(text: str) -> bool:
    return bool(re.fullmatch(_NO_UNIT, text.strip().lower()))


def parse_unit(text: str) -> Unit | None:
    """None if any word of it is unknown. All that follows "/" or "per" divides."""
    size, powers, basis, sign = 1.0, Counter[str](), None, 1
    tokens = _TOKEN.findall(plain := _plain(text))
    for mark, number, word, power in tokens:
        if mark == "/" or word == "per":
            sign = -1
        elif number:
            size *= (float(number) or 1e3) ** sign  # Tables write '000 t for a thousand tonnes.
        elif word:
            said = next((b for b, words in _BASES.items() if re.fullmatch(words, word)), None)
            basis = said or basis
            known = next((one for one in _WORDS if re.fullmatch(one[0], word)), None)
            if known is None and not (said or re.fullmatch(_FILLERS, word)):
                return None
            if known is not None:
                exponent = int(power) if power.startswith("-") else sign * int(power or 1)
                size *= known[1] ** exponent
                powers.update({name: n * exponent for name, n in known[2].items()})
    if not tokens:
        return None
    may_be_short = bool(re.search(r"\btons?\b", plain))
    return Unit(size, {name: n for name, n in powers.items() if n}, basis, may_be_short)


def _plain(text: str) -> str:
    """In lower case, with each power right after its word, as in "kg m-2"."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("_", " ")
    text = re.sub(r"\b10(?:\^|\*\*)([-+]?\d+)", r"1e\1", text)
    text = re.sub(r"(?:\^|\*\*)[({]?([-+]?\d)[)}]?", r"\1", text)
    text = re.sub(r"(?<=\d)[, ](?=000)", "", text)
    text = re.sub(r"\b([kMTG]?g|t)(C|DM|FM|DW|dm)\b", r"\1 \2", text)
    text = re.sub(r"\b(Mg|Mt)\b", lambda found: _CASED[found[1]], text).lower()
    text = re.sub(r"\bp\. ?a\b\.?", "per year", text)
    text = re.sub(r"\bus ?\$", "$", text).replace("per cent", "percent")
    text = re.sub(r"\bmg\b", "t", text)  # No map of biomass is in milligrams.
    text = re.sub(r"\b(short|us|metric) (?=ton)", r"\1", text)
    text = re.sub(r"\b(?:square|sq\.?) ?([a-z]+)", r"\g<1>2", text)
    text = re.sub(r"\bcubic ([a-z]+)", r"\g<1>3", text)
    return re.sub(r"(?<=[a-z] )an? (?=[a-z])", "per ", text)
