"""Writes a study's Pyomo model as an LP or MPS file, for any solver."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

from geoplan.output.publish import publish_file
from gisdata.errors import InputError, Problem

FORMATS = {".lp": "cpxlp", ".mps": "mps"}

# CBC reads names of up to 100 characters, and Pyomo adds five to that of a constraint.
_LONGEST_NAME, _LONGEST_ID = 85, 30


def check_format(file: Path) -> None:
    if file.suffix.lower() not in FORMATS:
        fault = "a model cannot be written in this format"
        raise InputError(Problem(str(file), fault, "Give a name that ends in .lp or .mps"))


def export_model(model: Any, file: Path) -> str:
    """Write the file, whole or not at all. Gives a sentence on what it holds."""
    import pyomo.environ as pyo  # Pyomo is slow to load
    from pyomo.opt import ProblemFormat

    from geoplan.core.script import active_objective

    form = FORMATS[file.suffix.lower()]
    maximises = active_objective(model).sense == pyo.maximize
    options: dict[str, Any] = {"labeler": _Names()}
    if form == "mps":  # some solvers refuse the section that gives the sense
        options["skip_objective_sense"] = not maximises
    model.name = _plain(model.name)

    def write(path: Path) -> None:
        model.write(str(path), format=ProblemFormat[form], io_options=options)
        if form == "mps":  # Pyomo gives a whole number with no upper bound a huge one
            endless = rb"(?m)^ UI BOUND (\S+) 10E20(?=\r?$)"
            path.write_bytes(re.sub(endless, rb" PL BOUND \1", path.read_bytes()))

    publish_file(file, write)
    sentence = f"Wrote {file}. The objective is to be {'maximised' if maximises else 'minimised'}."
    if maximises and form == "mps":
        sentence += " Some solvers cannot read that from an MPS file, and are safer with .lp."
    return sentence


class _Names:
    """Gives each component a name of its own, such as `flow_t(M01,Kluang,fibre)`."""

    def __init__(self) -> None:
        self._ids: dict[object, str] = {}
        self._ids_taken, self._names_taken = Counter[str](), Counter[str]()

    def __call__(self, item: Any) -> str:
        parts = []
        while item.parent_block() is not None:
            index = item.index()
            keys = index if isinstance(index, tuple) else () if index is None else (index,)
            own = f"({','.join(map(self._id, keys))})" if keys else ""
            parts.append(_plain(item.parent_component().local_name) + own)
            item = item.parent_block()
        name = ".".join(reversed(parts)) or _plain(item.name)
        return _numbered(name[:_LONGEST_NAME], self._names_taken, "##")

    def _id(self, key: object) -> str:
        """An id is written in the same way wherever it appears."""
        text = f"{key:.10g}" if isinstance(key, float) else str(key)
        if text not in self._ids:
            self._ids[text] = _numbered(_plain(text)[:_LONGEST_ID], self._ids_taken, "#")
        return self._ids[text]


def _numbered(name: str, taken: Counter[str], mark: str) -> str:
    """The name, with a number if it was given before. Some solvers ignore the case of letters."""
    taken[name.lower()] += 1
    return name if taken[name.lower()] == 1 else f"{name}{mark}{taken[name.lower()]}"


def _plain(text: str) -> str:
    """Only letters, digits and underscores. A letter that ASCII lacks becomes its code."""
    if not text.isascii():
        letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):04x}" for c in letters)
    return re.sub(r"[^A-Za-z0-9_]", "_", text)
