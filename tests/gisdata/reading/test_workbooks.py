import datetime
import zipfile

import pandas as pd
import pyogrio
import pytest
from openpyxl import Workbook

from gisdata.errors import InputError

MILLS = [["mill", "state", "t"], [1.0, "Johor", 1.234], ["007", "Johor", "2,500.5"]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(edit=None, **sheets):
        book = Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book)
        book.save(tmp_path / "mills.xlsx")
        return tmp_path / "mills.xlsx"

    return workbook


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new))
    return path


def test_a_sheet_with_a_title_notes_and_totals(read, said, workbook):
    rows = [["Mills"], [], *([None, *row] for row in MILLS), [None, "Total", None, "=SUM(D4:D5)"]]
    layer = read(workbook(Notes=[["Read me"], ["first"]], Mills=rows), id="mill")
    assert layer.ids == ["1", "007"]
    assert layer.numbers("t", key="k").tolist() == [1.234, 2500.5]
    assert layer.place(0).endswith("mills.xlsx, sheet 'Mills', row 4 (id '1')")
    assert "passed over Notes" in said[0]


def test_one_of_several_tables_must_be_named(read, refusal, workbook):
    path = workbook(Old=MILLS[:2], New=MILLS)
    assert "2 sheets: Old, New. Name one in supply.layer" in refusal(path)
    assert "Use 'New'" in refusal(path, layer="Neww")
    assert len(read(path, layer="new")) == 2


def test_a_formula_needs_its_saved_result(read, workbook):
    path = workbook(Mills=[["mill", "t"], ["A", "=2*21"]])
    with pytest.raises(InputError, match=r"'=2\*21' has no saved result"):
        read(path).numbers("t", key="k", empty=0)
    assert read(rewrite(path, b"<v />", b"<v>42</v>")).numbers("t", key="k") == [42]
    with pytest.raises(InputError, match="no saved result"):
        read(rewrite(path, b"<v>42</v>", b"<v>0</v>")).numbers("t", key="k")


def test_a_formula_may_give_an_empty_cell(read, workbook):
    path = workbook(Mills=[["mill", "t"], ["A", '=""']])
    rewrite(path, b'<c r="B2">', b'<c r="B2" t="str">')
    assert read(path).numbers("t", key="k", empty=5) == [5]


def test_an_error_cell_is_not_an_empty_cell(read, workbook):
    with pytest.raises(InputError, match="'#DIV/0!' is a spreadsheet error"):
        read(workbook(Mills=[["mill", "t"], ["A", "#DIV/0!"]])).numbers("t", key="k", empty=0)


def test_cells_are_read_as_shown(read, workbook):
    def edit(book):
        book["Mills"]["A2"].number_format = "000"
        book["Mills"].merge_cells("B2:B3")

    march = datetime.date(2024, 3, 1)
    rows = [["mill", "state", "start", 2017], [7, "Johor", march, True], [8, None, "May", False]]
    layer = read(workbook(edit, Mills=rows), id="mill", filter={"state": "Johor"})
    assert layer.ids == ["007", "8"]
    assert layer.months("start", key="k").tolist() == [3, 5]
    assert layer.flags("2017", key="k").tolist() == [True, False]


def test_a_date_is_not_a_quantity(read, workbook):
    layer = read(workbook(Mills=[["mill", "t"], ["A", datetime.date(2024, 5, 1)]]))
    with pytest.raises(InputError, match="'2024-05-01' is not a number"):
        layer.numbers("t", key="k")


def test_open_document(read, tmp_path):
    pyogrio.write_dataframe(pd.DataFrame({"mill": ["007"], "t": [1.5]}), tmp_path / "mills.ods")
    layer = read(tmp_path / "mills.ods", id="mill")
    assert (layer.ids, layer.numbers("t", key="k").tolist()) == (["007"], [1.5])


def test_empty_cells_are_questioned_where_errors_look_the_same(read, said, tmp_path):
    pyogrio.write_dataframe(pd.DataFrame({"n": ["A", "B"], "t": [1, None]}), tmp_path / "a.ods")
    read(tmp_path / "a.ods")
    assert "Save it as .xlsx" in said[0]


def test_the_content_decides_the_format(read, refusal, workbook, write, tmp_path):
    assert len(read(workbook(Mills=MILLS).rename(tmp_path / "mills.csv"))) == 2
    assert len(read(write("mill\tt\nA\t1\n", "export.xls"))) == 1
    assert "web page" in refusal(write("<html><table></table></html>", "export.xls"))


def test_a_damaged_workbook(refusal, workbook):
    path = workbook(Mills=MILLS)
    path.write_bytes(path.read_bytes()[:500])
    assert "damaged" in refusal(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    assert "cannot be read as a workbook" in refusal(path)
