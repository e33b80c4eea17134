"""Each number and column of the examples, times 1,000 and times 0.001, must draw a message."""

import tomllib
from fnmatch import fnmatchcase

import pytest

from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.domain.plausibility import accepting, check_inputs
from geoplan.study.examples import examples
from geoplan.study.file import with_overrides
from geoplan.study.validation import validate
from gisdata.errors import InputError
from gisdata.layers import Layer

EXAMPLES = examples()
UP, DOWN = 1000, 0.001
# The example, the key, the factors, and why the result passes. `*` is any text.
EXCEPTIONS = [
    (
        "iskandar",
        "plants.*.large.operating_cost_per_year",
        (UP,),
        "The published costs span a factor of 160 for each MW, and the result is near the highest.",
    ),
    ("iskandar-mix", "standing.*.capacity_mw", (DOWN,), "Plants of 0.2 to 2 MW exist."),
    ("iskandar-mix", "technologies.*.max_plant_mw", (UP,), "Solar parks of 1,000 MW exist."),
    ("iskandar-mix", "tariffs.*.small.max_mw", (DOWN,), "Tariffs have bands of a few kW."),
    (
        "jutland-*",
        "supply.tonnes.slurry:*",
        (DOWN,),
        "624 t is 0.6% of the rest: a minor feedstock.",
    ),
    ("poland-phases", "supply.tonnes.coal:*", (DOWN,), "Little coal is what a phase-out means."),
    (
        "palm-chp",
        "feedstocks.effluent.available",
        (UP,),
        "It then holds twice the solid fuel's heat.",
    ),
    ("palm-chp*", "feedstocks.*.density_t_per_m3", (DOWN,), "A fuel may be a gas, of 1 kg/m³."),
    ("palm-chp-fuzzy", "units.*.min_flow", (DOWN,), "A least flow near zero is the same as none."),
    (
        "palm-chp-fuzzy",
        "units.shredder.capital_cost_per_capacity",
        (UP,),
        "It is the cheapest unit, and becomes only 25 times as dear as the dearest.",
    ),
    ("thessaly", "supply.hectares.cotton_*", (DOWN,), "It is then a minor crop, above 0.2%."),
    ("iskandar-mix", "resources.effluent.*", (UP,), "Sun or wind may offer 24 times the demand."),
    (
        "palm-chp-fuzzy",
        "units.*_scrubber.max_flow units.*_adsorber.max_flow units.cryogenic_*.max_flow "
        "units.biogas_turbine.max_flow",
        (UP,),
        "It becomes 1,000,000, which is a common way to say that there is no limit.",
    ),
    ("thessaly", "customers.x", (DOWN,), "It is a real place. A run finds no fuel near it."),
    ("thessaly", "supply.hectares.*_prunings:*", (UP,), "The supply stays one that a region has."),
    ("thessaly", "search.seed", (UP,), "Any seed is as good as another."),
    ("iskandar-mix", "standing.*itude", (DOWN,), "It is a place on the map, and changes no cost."),
]


def is_excepted(entry, name, key, factor):
    example, keys, factors, _ = entry
    matches = any(fnmatchcase(key, pattern) for pattern in keys.split())
    return fnmatchcase(name, example) and matches and factor in factors


class Example:
    """An example that is read once. Its layers are read again only where the checks need that."""

    def __init__(self, name, patch):
        self.folder, self.patch = EXAMPLES[name], patch
        self.keys = tomllib.loads((self.folder / "study.toml").read_text(encoding="utf-8"))
        self.keys.pop("scenarios", None)  # each is checked as a study of its own
        self.model, self.asked = model_for(self.keys["kind"], name), {}
        study = self.study({})
        self.monitor, inputs = self.read(study)
        self.totals = self.model.totals(study, inputs)

    def study(self, changes):
        return validate(self.model.study, with_overrides(self.keys, changes), self.folder, "study")

    def read(self, study, scaled=None, factor=1):
        numbers = Layer.numbers

        def read_scaled(layer, column, *, key, **rules):
            self.asked[key, column] = cells = numbers(layer, column, key=key, **rules)
            if (key, column) != scaled:
                return cells
            if (cells * factor > (rules.get("maximum") or float("inf"))).any():
                raise InputError()  # as the reader does, for a cell above the key's maximum
            return cells * factor

        monitor = Monitor()
        monitor.accepts = accepting(study.accept_warnings)
        with self.patch.context() as patch:
            patch.setattr(Layer, "numbers", read_scaled)
            inputs = self.model.read(study, monitor)
        check_inputs(study, self.model.totals(study, inputs), monitor, self.model.variants(inputs))
        return monitor, inputs

    def cases(self):
        """Each key as it is shown, with the change that scales it or else its column."""
        for key, value in numbers_in(self.keys):
            for factor in (UP, DOWN) if value else ():
                scaled = value * factor
                whole = isinstance(value, int) and scaled == round(scaled)
                yield key.replace('"', ""), factor, {key: round(scaled) if whole else scaled}, None
        for (key, column), cells in list(self.asked.items()):
            for factor in (UP, DOWN) if cells.any() else ():
                yield f"{key}:{column}", factor, {}, (key, column)

    def is_told(self, changes, column, factor, *, reread):
        try:
            study = self.study(changes)
            if reread:
                monitor = self.read(study, column, factor)[0]
            else:
                monitor = Monitor()
                monitor.accepts = accepting(study.accept_warnings)
                monitor.columns = dict(self.monitor.columns)
                for (key, _), parts in self.monitor.columns.items():
                    if isinstance(changes.get(quoted(key)), int | float):
                        monitor.columns[key, changes[quoted(key)]] = parts
                if column in monitor.columns:
                    monitor.columns[column] = [one * factor for one in monitor.columns[column]]
                check_inputs(study, self.totals, monitor)
        except InputError:
            return True
        return bool(set(monitor.warnings) - set(self.monitor.warnings))


def quoted(key):
    return ".".join(f'"{part}"' for part in key.split("."))


def numbers_in(value, key=""):
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from numbers_in(inner, f'{key}."{name}"'.lstrip("."))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield key, value


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_figure_that_is_out_by_a_thousand_draws_a_message(name, monkeypatch):
    example, silent, used = Example(name, monkeypatch), [], set()
    for key, factor, changes, column in example.cases():
        if example.is_told(changes, column, factor, reread=False):
            continue
        if reasons := {one for one in EXCEPTIONS if is_excepted(one, name, key, factor)}:
            used |= reasons
        elif not example.is_told(changes, column, factor, reread=True):
            silent.append(f"{key} x {factor}")
    assert silent == [], "\n".join(silent)
    assert {one for one in EXCEPTIONS if one[0] == name} <= used, "an exception is not needed"
