"""Draws docs/keys.md from the schemas: `python docs/make_keys.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from geoplan.core.kinds import KINDS, model_for
from geoplan.study.schema import LayerSection, Study

PAGE = Path(__file__).with_name("keys.md")
_OPENING = """\
# Study keys

Every key of every kind of study. `NAME` stands for a name of your own, and a unit ends a key's
name. Tonnes are wet tonnes a year. Where a key describes the features of a layer, it is one number
for all or a column's name in quotes. [The study file](study.md) gives the general rules.

`python docs/make_keys.py` draws this page from the schemas.
"""


def page() -> str:
    parts = [_OPENING, "## Every study\n", _table(Study.model_fields)]
    parts += ["## Every layer\n", _table(LayerSection.model_fields)]
    for kind in KINDS:
        parts += [f"## {kind}\n", *_sections(model_for(kind).study, "", {})]
    return "\n".join(parts)


def _sections(schema: type[BaseModel], name: str, seen: dict[type, str]) -> Iterator[str]:
    if name:
        yield f"### `[{name}]`\n"
    if schema in seen:
        yield f"As `[{seen[schema]}]`.\n"
        return
    seen[schema] = name
    shared = LayerSection.model_fields if name else Study.model_fields
    reads_a_file = {"path", "layer", "filter"} <= set(schema.model_fields)
    also = " It takes the [keys of a layer](#every-layer)." if reads_a_file else ""
    yield f"{_one_line(schema.__doc__)}{also}\n"
    inner = {key: _inner(field.annotation) for key, field in schema.model_fields.items()}
    own = {
        field.alias or key: field
        for key, field in schema.model_fields.items()
        if not inner[key] and not (key in shared and (reads_a_file or not name))
    }
    if own:
        yield _table(own)
    for key, found in inner.items():
        if found:
            yield from _sections(found[0], f"{name}.{key}{found[1]}".lstrip("."), seen)


def _inner(annotation: Any) -> tuple[type[BaseModel], str] | None:
    """The table that a key holds, and the user's names that lead to it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, ""
    for member in get_args(annotation):
        if found := _inner(member):
            return found[0], (".NAME" if get_origin(annotation) is dict else "") + found[1]
    return None


def _table(fields: dict[str, FieldInfo]) -> str:
    rows = [f"| `{k}` | {_default(f)} | {_one_line(f.description)} |" for k, f in fields.items()]
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, "", [], {}):
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
