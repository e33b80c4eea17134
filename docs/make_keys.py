"""Draws the key reference, docs/keys*.md, from the schemas: `python docs/make_keys.py`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from geoplan.core.kinds import KINDS, model_for
from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.distances import MatrixSection
from geoplan.domain.exclusions import Exclusion
from geoplan.domain.finance import Finance
from geoplan.domain.haulage import RoadSource, Transport
from geoplan.study.schema import FileSection, LayerSection, SolverSection, Study

Schema = type[BaseModel]
Links = dict[Schema, str]
"""Where each schema that has been drawn stands."""

_SHARED: dict[Schema, str] = {
    FileSection: "Every file",
    LayerSection: "Every layer",
    Feedstock: "Feedstocks",
    SupplySection: "Supply",
    Exclusion: "Exclusions",
    RoadSource: "Roads",
    MatrixSection: "Distance tables",
    Transport: "Haulage",
    Finance: "Finance",
    SolverSection: "Solver",
    Study: "Every study",
}
"""Keys that several tables take, and their headings. Each comes after those that it uses."""

_MARK = "<!-- `python docs/make_keys.py` draws this page from the schemas. -->\n"
_OPENING = """\
# Study keys

This page has the keys that several tables share, and each [kind of study](#by-kind-of-study) has a
page for its own. `NAME` stands for a name of your own, and `TABLE` for the table that takes
the keys. [The study file](study.md) gives the rules for units, paths and columns.
"""


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    shared, links, drawn = [_OPENING], Links(), {}
    for schema, title in _SHARED.items():
        path = "" if schema is Study else "TABLE"
        at = 1 if schema is Study else len(shared)  # drawn last, but read first
        shared[at:at] = _section(schema, path, title, _one_line(schema.__doc__), "keys.md", links)
    shared.append("## By kind of study\n")
    for kind in KINDS:
        name, study = f"keys-{kind}.md", model_for(kind).study
        about = f"{_one_line(study.__doc__)} [Its page]({kind}.md) explains the model."
        parts = list(_section(study, "", "Top level", about, name, dict(links)))
        drawn[name] = [f"# Keys of `{kind}`\n", *parts]
        tables = re.findall(r"^## (`.*`)$", "\n".join(parts), re.MULTILINE)
        listed = ", ".join(_link(title, name) for title in ["Top level", *tables])
        shared += [f"### {kind}\n", f"{listed}.\n"]
    return {
        name: "\n".join([*parts, _MARK]).replace(f"]({name}#", "](#")
        for name, parts in {"keys.md": shared, **drawn}.items()
    }


def _section(
    schema: Schema, path: str, title: str, about: str, page: str, links: Links
) -> Iterator[str]:
    """A table's own keys, with links to those that stand elsewhere; then the tables within it."""
    fields = _accepted(schema)
    bases = [base for base in links if issubclass(schema, base) and _own(base, links) & {*fields}]
    own = {key: field for key, field in fields.items() if key in _own(schema, links, new=True)}
    inner = {key: found for key, field in own.items() if (found := _inner(field.annotation))}
    rows = {field.alias or key: field for key, field in own.items() if key not in inner}

    yield f"{'###' if '.' in path.replace('.NAME', '') else '##'} {title}\n"
    taken = ", ".join(links[base] for base in reversed(bases))
    yield f"{about}\n" + (f"\n{'Further keys' if own else 'Keys'}: {taken}.\n" if taken else "")
    if rows:
        yield _table(rows)
    links.setdefault(schema, _link(title, page))
    for key, (table, names) in inner.items():
        name = f"{path}.{key}{names}".lstrip(".")
        said = _one_line(own[key].description)
        if table not in links or not said:  # else its docstring is about every use, not this one
            said = max(said, _one_line(table.__doc__), key=len)
        yield from _section(table, name, f"`[{name}]`", said, page, links)


def _accepted(schema: Schema) -> dict[str, FieldInfo]:
    """A model refuses an inherited key by allowing it no value but None."""
    schema.model_rebuild()  # it resolves forward references
    return {k: f for k, f in schema.model_fields.items() if f.annotation is not type(None)}


def _own(schema: Schema, links: Links, *, new: bool = False) -> set[str]:
    """Keys that no drawn base has in the same form. With `new`, the schema counts as its base."""
    bases = [base for base in links if issubclass(schema, base) and (new or base is not schema)]
    known = [(key, *_facts(field)) for base in bases for key, field in base.model_fields.items()]
    return {key for key, field in _accepted(schema).items() if (key, *_facts(field)) not in known}


def _facts(field: FieldInfo) -> tuple[object, ...]:
    return _inner(field.annotation) or (_default(field), field.description)


def _inner(annotation: Any) -> tuple[Schema, str] | None:
    """The table that a key holds, and the user's names that lead to it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, ""
    for member in get_args(annotation):
        if found := _inner(member):
            return found[0], (".NAME" if get_origin(annotation) is dict else "") + found[1]
    return None


def _link(title: str, page: str) -> str:
    anchor = re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
    return f"[{title}]({page}#{anchor})"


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
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
