import codecs
import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gisdata.csvout import write_csv
from tests.output.helpers import awkward_table


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "table.csv"

    def write(frame):
        write_csv(pd.DataFrame(frame), path)
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))

    write.path = path
    return write


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1"])
def test_a_formula_stays_text_in_cells_and_headers(written, text):
    assert written({text: [text, "a=b"]}) == [[f"'{text}"], [f"'{text}"], ["a=b"]]


def test_numbers_stay_numbers_and_missing_ones_are_empty(written):
    rows = written({"n": [-1, 2, 3, 4], "x": [-0.5, np.nan, np.inf, -np.inf]})
    assert rows[1:] == [["-1", "-0.5"], ["2", ""], ["3", ""], ["4", ""]]


@pytest.mark.parametrize(
    ("frame", "marked"),
    [({"id": ["a"]}, False), ({"id": ["a", None, "Λάρισα"]}, True), ({"όνομα": [1]}, True)],
)
def test_byte_order_mark_only_where_the_text_needs_it(written, frame, marked):
    written(frame)
    assert written.path.read_bytes().startswith(codecs.BOM_UTF8) == marked


def test_any_attribute_type(written):
    header, *rows = written(awkward_table())
    assert dict(zip(header, zip(*rows, strict=True), strict=True)) == {
        "fid": ("a", "a"),
        "geom": ("1.5", ""),
        "Name": ("x", ""),
        "name_2": ("nul\ufffd", "half\ufffd"),
        'say "so"': ("1152921504606846977", ""),
        "column": ("True", ""),
        "2020": ("2020-02-29", ""),
        "when": ("2020-01-02T03:04:05+02:00", ""),
        "list": ('["α", null]', '{"a": 1}'),
        "bytes": ("00ff", ""),
        "mixed": ("-5", "'-five"),
        "single": ("0.1", ""),
        "decimal": ("2.5", ""),
        "huge": ("18446744073709551615", "9223372036854775808"),
        "class": ("b", ""),
        "nothing": ("", ""),
    }


def test_an_empty_table_keeps_its_header(written):
    assert written({"a": [], "b": []}) == [["a", "b"]]


def test_a_long_table_loses_no_row(written):
    assert written({"n": range(100_002)})[1:] == [[str(n)] for n in range(100_002)]


TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"))


@given(st.lists(st.tuples(TEXTS, st.floats(allow_nan=False, allow_infinity=False)), min_size=1))
def test_what_is_written_reads_back(written, rows):
    read = written(pd.DataFrame(rows, columns=["text", "number"]))[1:]
    for (text, number), (cell, figure) in zip(rows, read, strict=True):
        assert cell in (text, f"'{text}")
        assert not cell.startswith(tuple("=+-@\t\r"))
        assert float(figure) == number
