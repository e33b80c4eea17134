import datetime
import re
import zipfile
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from openpyxl import Workbook
from openpyxl.chart import BarChart, Reference

from gisdata.errors import InputError, Serious
from gisdata.matrix import read_matrix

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


FARMS = [["farm", "old", "t"], ["A", 1, 6000], ["B", 2, 9000], ["C", 3, 4000]]


def hide(book):
    book["Farms"].row_dimensions[3].hidden = True
    book["Farms"].column_dimensions["B"].hidden = True


def resaved(path, edit):
    """The workbook after `edit` has changed the XML of its first sheet."""
    with zipfile.ZipFile(path) as archive:
        xml = archive.read("xl/worksheets/sheet1.xml")
    return rewrite(path, xml, edit(xml))


def with_prefix(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def without_addresses(xml):
    return re.sub(rb' r="\w+"', b"", xml)


def hidden_ods(tmp_path):
    path = tmp_path / "a.ods"
    pyogrio.write_dataframe(pd.DataFrame(FARMS[1:], columns=FARMS[0]), path, layer="Farms")
    with zipfile.ZipFile(path) as archive:
        xml = archive.read("content.xml")
    parts = xml.split(b"<table:table-row>")
    rows = b"<table:table-row>".join
    edited = rows(parts[:3]) + b'<table:table-row table:visibility="filter">' + rows(parts[3:])
    column = b'<table:table-column table:visibility="%s"/>'
    edited = re.sub(rb"<table:table-column\b[^>]*>", b"", edited).replace(
        b"<table:table-row>", column % b"visible" + column % b"collapse" + b"<table:table-row>", 1
    )
    return rewrite(path, xml, edited)


@pytest.mark.parametrize("kind", ["xlsx", "prefix", "no addresses", "stray", "ods", "xls", "xlsb"])
def test_hidden_rows_and_columns_are_named(read, said, workbook, tmp_path, kind):
    def edit(book):
        hide(book)
        if kind == "stray":
            book["Farms"]["XFD1000000"] = " "

    edits = {"prefix": with_prefix, "no addresses": without_addresses}
    if kind in ("xls", "xlsb"):
        path = Path(__file__).with_name(f"hidden.{kind}")
    elif kind == "ods":
        path = hidden_ods(tmp_path)
    else:
        path = resaved(workbook(edit, Farms=FARMS), edits.get(kind, bytes))
    layer = read(path, id="farm")
    assert "1 hidden row, hidden columns 'old'" in layer.describe()
    (warning,) = said
    assert "hides row 3," in warning and isinstance(warning, Serious)
    assert layer.numbers("old", key="k").tolist() == [1, 2, 3]
    assert "k reads 'old', which the sheet hides" in said[1]


def test_a_hidden_row_that_the_filter_drops_draws_no_warning(read, said, workbook):
    layer = read(workbook(hide, Farms=FARMS), filter={"farm": ["A", "C"]})
    assert layer.numbers("t", key="k").sum() == 10_000 and not said


def test_a_distance_table_with_hidden_rows(said, workbook):
    notes, path = [], workbook(hide, Farms=[["km", "P", "Q"], ["A", 1, 2], ["B", 3, 4]])
    km, _ = read_matrix(path, ["A", "B"], ["P", "Q"], key="m", warn=said.append, note=notes.append)
    assert km.tolist() == [[1, 2], [3, 4]]
    assert "hides row 3" in said[0] and "'P'" in said[1] and "1 hidden row" in notes[0]


def test_an_error_cell_in_an_old_workbook(read):
    with pytest.raises(InputError, match="'#N/A' is a spreadsheet error"):
        read(Path(__file__).with_name("hidden.xls")).numbers("t", key="k", empty=0)


def test_hidden_sheets_and_charts(read, refusal, workbook):
    def edit(book):
        book["Old"].sheet_state = "hidden"
        chart = BarChart()
        chart.add_data(Reference(book["Farms"], 3, 2, 3, 4))
        book.create_chartsheet("Chart").add_chart(chart)

    path = workbook(edit, Farms=FARMS, Old=MILLS)
    assert "hidden sheets not read: 'Old'" in read(path).describe()
    assert "a hidden sheet" in read(path, layer="Old").describe()
    assert "is a chart or a macro and has no cells. Use one of: Farms, Old" in refusal(
        path, layer="Chart"
    )


@pytest.mark.parametrize("edit", [bytes, with_prefix, without_addresses])
def test_formulas_and_padded_codes_in_any_dialect(read, workbook, edit):
    def pad(book):
        for cell in book["Farms"]["A"]:
            cell.number_format = "000"

    path = workbook(pad, Farms=[["farm", "t"], [7, "=2*21"], ["x", "=1<2"], [8, "=3"]])
    rewrite(path, b"<f>2*21</f><v />", b"<f>2*21</f><v>42</v>")
    rewrite(path, b"<f>3</f><v />", b'<f t="shared" si="0"/>')
    # A style that a stricter reader of styles refuses.
    rewrite(path, b'<family val="2"', b'<family val="34"')
    layer = read(resaved(path, edit), id="farm")
    assert layer.ids == ["007", "x", "008"]
    assert layer.texts("t", key="k") == ["42", "=1<2", "=..."]


def test_strict_open_xml(read, workbook):
    path = workbook(Farms=[["farm", "t"], ["A", "=2*21"], ["B", "=1"]])
    rewrite(path, b"<f>2*21</f><v />", b"<f>2*21</f><v>42</v>")
    for old, new in [
        (b"spreadsheetml/2006/main", b"spreadsheetml/main"),
        (b"officeDocument/2006/relationships", b"officeDocument/relationships"),
    ]:
        rewrite(path, b"schemas.openxmlformats.org/" + old, b"purl.oclc.org/ooxml/" + new)
    assert read(path).texts("t", key="k") == ["42", "=1"]
