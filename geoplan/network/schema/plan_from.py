"""What `plan_from` may be: a path, a layer of plants, or a `Result`."""

from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from geoplan.core.result import Result
from geoplan.core.stored import extracted
from geoplan.study.schema import LayerSection, resolve_source, source_name

_PLANT = ["site_id", "technology", "size"]
_CAPACITIES = ["capacity_mw", "capacity_t", "capacity_per_year", "added_capacity"]
# The columns that a design is read from. They keep the order that they have in the result.
_DESIGN_COLUMNS = {
    "sites": [
        "id", "open", "opened_in", "closed", "capacity_mw", "least_extra_cost", "assumed_like",
        "geometry",
    ],
    "depots": ["id", "open", "opened_in", "geometry"],
    "phases": ["phase"],
    "phase_plants": ["phase", *_PLANT, *_CAPACITIES],
    "plant_fuel": _PLANT,
    "plant_products": _PLANT,
    "connections": ["product", "from_id", "to_kind", "to_id", "built_in"],
    "contracts": ["phase", "supply_id", "site_id", "depot_id"],
    "markets": ["id"],
    "deliveries": ["site_id"],
    "products": ["product"],
    "product_flows": ["product"],
}  # fmt: skip


class PlanLayer(LayerSection):
    """A layer of plants."""


class ResultDesign(BaseModel):
    """The design of a `Result`, as plain values. So a study that holds one can be stored as JSON,
    sent to a worker and told from another."""

    result_tables: dict[str, dict[str, list[Any]]]
    result_plants: dict[str, dict[str, dict[str, float]]]
    """The capacity of each size in the result's own study."""


def _design_of(result: Result) -> ResultDesign:
    if (kind := result.summary["kind"]) != "network":
        raise ValueError(f"this is the result of a {kind} study. Give that of a network study")
    frames: dict[str, pd.DataFrame] = {**result.tables, **result.layers}
    tables = {"plants": extracted(frames["plants"])} if "plants" in frames else {}
    for name in (name for name in _DESIGN_COLUMNS if name in frames):
        rows = frames[name][[column for column in frames[name] if column in _DESIGN_COLUMNS[name]]]
        if name in ("sites", "depots"):  # a grid may have many thousands that play no part
            rows = rows[rows.filter(["open", "closed"]).astype(object).isin([True]).any(axis=1)]
        tables[name] = extracted(rows if "geometry" in rows else rows.drop_duplicates())
    plants = {
        technology: {
            size: {key: value for key, value in keys.items() if key in _CAPACITIES}
            for size, keys in sizes.items()
        }
        for technology, sizes in result.summary["study"].get("plants", {}).items()
    }
    return ResultDesign(result_tables=tables, result_plants=plants)


def _resolve(value: object, info: ValidationInfo) -> object:
    if isinstance(value, Result):
        return _design_of(value)
    if isinstance(value, dict) and "result_tables" in value:
        return ResultDesign.model_validate(value)
    if isinstance(value, pd.DataFrame | list):
        value = {"path": value}
    if isinstance(value, dict | PlanLayer):
        return PlanLayer.model_validate(value, context=info.context)
    return value if isinstance(value, ResultDesign) else resolve_source(value, info)


def _dump(value: object, info: SerializationInfo) -> Any:
    if not isinstance(value, BaseModel):
        return source_name(value)
    return value.model_dump(
        mode=info.mode,
        exclude_unset=info.exclude_unset,
        exclude_defaults=info.exclude_defaults,
        exclude_none=info.exclude_none,
    )


PlanSource = Annotated[PlanLayer | Any, PlainValidator(_resolve), PlainSerializer(_dump)]
"""A `PlanLayer`, a `ResultDesign`, or the path of earlier results or of a layer."""
