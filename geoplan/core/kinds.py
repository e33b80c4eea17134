"""The register of models. Each loads only when a study asks for it."""

from importlib import import_module

from geoplan.core.model import Model
from gisdata.errors import InputError, Problem, suggest

KINDS = {
    "network": "geoplan.network",
    "trigen": "geoplan.trigen",
    "chp": "geoplan.chp",
    "mix": "geoplan.mix",
}


def model_for(kind: object, origin: str = "study") -> Model:
    if not isinstance(kind, str) or kind not in KINDS:
        fault = "this key is missing" if kind is None else f"there is no model {kind!r}"
        raise InputError(Problem(f"{origin}, kind", fault, suggest(str(kind or ""), KINDS)))
    model: Model = import_module(KINDS[kind]).MODEL
    return model
