"""A table written in any accepted form reads back equal, or is refused as doubtful."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from gisdata.errors import InputError
from gisdata.layers import read_layer
from gisdata.matrix import read_matrix

names = st.one_of(
    st.sampled_from(["007", "NA", "1.10", "Λάρισα", "Kulai, Besar", 'the "old" mill', "a;b"]),
    st.text("bcdfg0123", min_size=1, max_size=6),
)
thousandths = st.one_of(st.integers(0, 10**10), st.integers(0, 10**6).map(lambda n: n * 1000))
mills = st.lists(
    st.tuples(names, st.integers(-17900, 17900), st.integers(1, 8000), thousandths),
    min_size=1,
    max_size=8,
    unique_by=lambda mill: mill[0],
)
marks = st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
forms = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "lineterminator": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
extras = st.sets(st.sampled_from(["title", "gap", "totals", "capitals", "spaces"]))


def spell(value, marks):
    text = f"{value:,.3f}".rstrip("0").rstrip(".")
    return text.translate({ord("."): marks[0], ord(","): marks[1]})


def dms(hundredths, letters):
    minutes, seconds = divmod(abs(hundredths) * 36, 60)
    return f"{minutes // 60}°{minutes % 60}'{seconds}\"{letters[hundredths < 0]}"


COORDINATES = {
    ("lat", "lng"): lambda x, y, marks: [spell(y / 100, marks), spell(x / 100, marks)],
    ("Longitude", "Latitude"): lambda x, y, marks: [dms(x, "EW"), dms(y, "NS")],
    ("lat, lon",): lambda x, y, marks: [f"{spell(y / 100, marks)}, {spell(x / 100, marks)}"],
    ("WKT",): lambda x, y, marks: [f"POINT ({x / 100} {y / 100})"],
}


def lay_out(mills, header, marks, extras):
    rows = [[n, *COORDINATES[header](x, y, marks), spell(t / 1000, marks)] for n, x, y, t in mills]
    rows.insert(0, ["mill", *header, "tonnes"])
    if "totals" in extras:
        total = spell(sum(mill[3] for mill in mills) / 1000, marks)
        rows.append(["Total", *[""] * len(header), total])
    if "capitals" in extras:
        rows[0] = [name.upper() for name in rows[0]]
    if "spaces" in extras:
        rows = [[f" {cell} " for cell in row] for row in rows]
    if "gap" in extras:
        rows.insert(2, [])
    return [["Mills, 2024"], [], *rows] if "title" in extras else rows


def save_text(path, rows, form, encoding):
    text = io.StringIO()
    csv.writer(text, **form).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))


def settled(read, mark):
    """What `read` gives, with the decimal key only if it asks for that."""
    try:
        return read(None)
    except InputError as error:
        assert all(".decimal" in problem.remedy for problem in error.problems)
        return read(mark)


def check(path, mills, marks):
    def read(decimal):
        layer = read_layer(path, name="supply", id="mill", decimal=decimal, warn=lambda _: None)
        return layer, layer.numbers("tonnes", key="supply.tonnes")

    layer, tonnes = settled(read, marks[0])
    assert layer.ids == [mill[0] for mill in mills]
    assert layer.points == pytest.approx(np.array([mill[1:3] for mill in mills]) / 100)
    assert tonnes.tolist() == [mill[3] / 1000 for mill in mills]


def marks_for(form, marks):
    """With commas between values, 1.234 is a plain decimal by definition."""
    return (",", "") if marks == (",", ".") and form["delimiter"] == "," else marks


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("forms")


@settings(max_examples=250)
@given(mills, st.sampled_from(list(COORDINATES)), marks, extras, forms, encodings)
@pytest.mark.slow
def test_text_tables(folder, mills, header, marks, extras, form, encoding):
    marks = marks_for(form, marks)
    save_text(folder / "mills.csv", lay_out(mills, header, marks, extras), form, encoding)
    check(folder / "mills.csv", mills, marks)


@settings(max_examples=30)
@given(mills, st.sampled_from(list(COORDINATES)), marks, extras)
def test_sheets_of_text(folder, mills, header, marks, extras):
    book = Workbook()
    for row in lay_out(mills, header, marks, extras):
        book.active.append(row)
    book.save(folder / "mills.xlsx")
    check(folder / "mills.xlsx", mills, marks)


@settings(max_examples=150)
@given(st.data(), st.sampled_from(["long", "wide", "turned"]), marks, forms, encodings)
def test_distance_tables(folder, data, layout, marks, form, encoding):
    marks = marks_for(form, marks)
    origins = data.draw(st.lists(names, min_size=1, max_size=4, unique=True))
    sites = [f"S{n}" for n in range(data.draw(st.integers(1, 3)))]
    distance = st.one_of(st.just(np.inf), thousandths.map(lambda n: n / 1000))
    km = [[data.draw(distance) for _ in sites] for _ in origins]
    cells = [[spell(value, marks) if value < np.inf else "" for value in row] for row in km]
    rows = [["mill", *sites], *([o, *row] for o, row in zip(origins, cells, strict=True))]
    if layout == "turned":
        rows = list(zip(*rows, strict=True))
    elif layout == "long":
        pairs = [[row[0], *pair] for row in rows[1:] for pair in zip(sites, row[1:], strict=True)]
        rows = [["origin", "destination", "km"], *data.draw(st.permutations(pairs))]
    save_text(folder / "km.csv", rows, form, encoding)

    def warn(message):
        """1.001 among large whole numbers is read as written, but is rightly doubted."""
        assert "its point may separate thousands" in message

    def read(decimal):
        options = {"key": "transport.matrix", "decimal": decimal, "warn": warn}
        return read_matrix(folder / "km.csv", origins, sites, **options)[0]

    assert settled(read, marks[0]).tolist() == km
