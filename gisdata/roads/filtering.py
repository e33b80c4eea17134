"""The lines that a study's filter keeps."""

from dataclasses import replace

import pandas as pd

from gisdata.errors import Warn
from gisdata.geodesy import Flags, Ints
from gisdata.reading.filters import matching_rows
from gisdata.reading.records import Records
from gisdata.reading.table import Request, table_from_frame
from gisdata.roads.rules import RoadRules
from gisdata.roads.ways import Ways


def matching(
    frame: pd.DataFrame, ids: Ints, word: str, rules: RoadRules, place: str, warn: Warn
) -> Flags:
    """The rows that pass. Messages call each row by its `word` and its number in `ids`."""

    def warn_unless_of_blanks(message: str) -> None:
        # Most lines lack most tags, and a layer of lines is no pivot table.
        if "the value above" not in message:
            warn(message)

    table = table_from_frame(frame, place, Request(rules.section, warn_unless_of_blanks))
    return matching_rows(Records.stack([replace(table, rows=ids, row_word=word)]), rules.filter)


def filtered_ways(ways: Ways, rules: RoadRules, place: str, warn: Warn) -> Ways:
    """The ways whose tags pass."""
    frame = pd.DataFrame([dict(tags) for tags in ways.tags], dtype=object).iloc[ways.kind]
    kept = matching(frame, ways.ids, ways.word, rules, place, warn)
    return replace(ways.select(kept), steps=[*ways.steps, f"{kept.sum():,} kept by the filter"])
