"""What programs rely on, read in the same way from the released code and from today's."""

import inspect
import json

import pyomo.environ as pyo
import typer

import geoplan
from geoplan.cli import app

# A later study may read the results of an earlier one.
STUDIES = ["plain", "futures", "regret", "fuzzy", "mix", "trigen"]
SWEEP = ["demand_scale=1,50"]
HOME = "/studies"
"""Stands in the stored files for the folder in which they were made."""


def names():
    """Each public name, with a function's parameters or a class's bases."""
    public = {name: getattr(geoplan, name) for name in geoplan.__all__}
    public["Result.write"] = geoplan.Result.write
    return {name: _signature(value) for name, value in public.items()}


def _signature(value):
    if inspect.isclass(value):
        return [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(value).parameters.values()
    ]


def commands():
    """Each command's flags and arguments, and whether they are required."""
    group = typer.main.get_command(app)
    return {
        name: {flag: one.required for one in command.params for flag in one.opts}
        for name, command in {"": group, **group.commands}.items()
    }


def run_and_record(study):
    """The result, and the indices of every component in the models that a script is given."""
    components = {}

    def record(model):
        kinds = pyo.Var, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Block
        for component in model.component_objects(kinds):
            indices = components.setdefault(f"{model.name}/{component.name}", set())
            if not isinstance(component, pyo.ConstraintList):  # numbered, not indexed
                indices.update(json.dumps(key, ensure_ascii=False) for key in component)

    loaded = geoplan.load(study)
    return geoplan.run(loaded, customise=None if loaded.kind == "trigen" else record), components
