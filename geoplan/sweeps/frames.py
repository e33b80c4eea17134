"""The frames and graphs that a script puts in a study, and the digests that tell them apart."""

import hashlib
import json
from abc import ABC
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely


class _Graph(ABC):  # noqa: B024
    """Any class with edges, as for a study's keys. NetworkX itself is slow to import."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return hasattr(other, "edges")


IN_MEMORY = (pd.DataFrame, _Graph)
"""The types that may stand for a file."""


def content_digest(source: Any) -> str:
    """The same for equal contents, in any process, so that a sweep over frames can resume."""
    digest = hashlib.sha256()
    for part in _frame_parts(source) if isinstance(source, pd.DataFrame) else _graph_parts(source):
        digest.update(json.dumps(part, default=_in_full, skipkeys=True).encode())
    return digest.hexdigest()


def _frame_parts(frame: pd.DataFrame) -> Iterator[object]:
    yield list(frame.index.names), frame.index.tolist()
    if hasattr(type(frame), "active_geometry_name"):
        yield frame.active_geometry_name
    for name, values in frame.items():
        yield name, str(values.dtype), str(getattr(values.array, "crs", None)), values.tolist()


def _graph_parts(graph: Any) -> Iterator[object]:
    yield graph.is_directed(), str(graph.graph.get("crs"))
    yield list(graph.nodes(data=True))
    yield list(graph.edges(data=True))


def _in_full(value: object) -> object:
    """The `repr` of a shape or an array is cut short."""
    if isinstance(value, shapely.Geometry):
        return value.wkb_hex
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
