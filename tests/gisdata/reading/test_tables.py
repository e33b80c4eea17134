"""Layout, ids, filters and attributes of text tables."""

from pathlib import Path

import pandas as pd
import pytest

from gisdata import limits
from gisdata.errors import InputError

CLEAN = "mill,state,t\nA,Johor,10\nB,Johor,25\nC,Perak,40\n"


@pytest.mark.parametrize("id", ["mill", None])
@pytest.mark.parametrize(
    "text",
    [
        "Mills of Johor, 2024\n\n" + CLEAN,
        "Mills,,\nExported,2024-01-01,\n" + CLEAN,
        "Place,,Output\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Mills, north\nby state, 2024\n" + CLEAN.replace(",", ";").replace("0\n", "0,0\n"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",\n") + ",,,\n\n",
        CLEAN.replace("\nB", "\n   \n\t\nB"),
        CLEAN.replace("\nC", "\nmill,state,t\nC"),
        CLEAN.replace("mill,state,t", " MILL ,State\xa0,T"),
        CLEAN + "Total,,75\n",
        CLEAN + "TOTAL:,,70\n",
        CLEAN + ",,75\n",
        CLEAN + "\nΣύνολο,,75\n\nSource: a survey, 2024\n",
        CLEAN.replace("\nC", "\nJohor total,Johor,35\nC") + "Subtotal,,40\nGrand total,,75\n",
    ],
)
def test_layouts_give_the_same_rows(read, text, id):
    layer = read(text, id=id)
    assert layer.ids == (["A", "B", "C"] if id else ["1", "2", "3"])
    assert layer.numbers("t", key="k").tolist() == [10, 25, 40]


def test_a_dropped_totals_row_is_said(read, said):
    read(CLEAN + "Total,,75\n")
    assert "row 5 as totals" in said[0]


@pytest.mark.parametrize("name", ["Total", "Total Energies", "Sumatra"])
def test_a_mill_called_total_is_kept(read, name):
    assert read(CLEAN + f"{name},Perak,12\n", id="mill").ids[-1] == name


def test_a_total_that_does_not_add_up_is_not_guessed(read, refusal):
    text = "mill,t\nA,10\nB,20\nTotal,35\n"
    assert "row 4: is called 'Total', but is not the sum" in refusal(text)
    assert len(read(text, filter={"mill": ["A", "B"]})) == 2


def test_a_last_row_that_happens_to_be_a_sum_is_kept(read):
    assert len(read("mill,t\nA,10\nB,20\nC,30\n")) == 3
    assert len(read("min_mw,max_mw\n,10\n,20\n,30\n")) == 3


def test_years_as_column_names_below_a_title(read):
    layer = read("Residue by year\ncell,2016,2017\n0,1.5,2.5\n1,3.5,4.5\n")
    assert layer.numbers("2017", key="k").tolist() == [2.5, 4.5]


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    layer = read('Title\n\nmill,note,t\nA,"two\nlines",1\n\nB,,2\n', id="mill")
    assert layer.place(1, "t").endswith("supply.csv, row 6 (id 'B'), column 't'")


def test_an_unquoted_comma_is_refused(refusal):
    text = CLEAN + "Kulai, Besar,Johor,5\n"
    assert "row 5: has more cells" in refusal(text)
    assert "row 5: has more cells" in refusal(text, filter={"state": "Johor"})


def test_unquoted_decimal_commas_are_refused(refusal):
    assert "row 2: has more cells" in refusal("mill,t\nA,12,5\nB,13,5\n")


def test_a_large_table_is_held_to_the_same_rules(read, refusal, said):
    text = "mill,t\n" + "".join(f"{n:04}, {n}\n" for n in range(1200))
    layer = read(text, id="mill")
    assert (layer.ids[7], layer.numbers("t", key="k").sum(), said) == ("0007", 1199 * 600, [])
    assert "row 1203: has more cells" in refusal(text + "short\nlong,1,2\n")


def test_a_short_row_is_said(read, said):
    read(CLEAN + "D,7\n")
    assert "fewer cells than its header in row 5" in said[0]


@pytest.mark.parametrize("rest", ["", '"E,Perak,2\n'])
def test_an_open_quote_does_not_swallow_rows(refusal, rest):
    assert "row 5: has a quotation mark" in refusal(CLEAN + '"D,Perak,1\nF,Perak,3\n' + rest)


@pytest.mark.parametrize(("text", "fault"), [("", "is empty"), ("mill,t\n", "has no rows")])
def test_nothing_to_read(refusal, text, fault):
    assert fault in refusal(text)


def test_ids_stay_text(read):
    layer = read("n\n 007 \nNA\nnull\n1.10\n1.1\n1e3\n=A1\n", id="n")
    assert layer.ids == ["007", "NA", "null", "1.10", "1.1", "1e3", "=A1"]


def test_default_ids_count_before_the_filter(read):
    assert read(CLEAN, filter={"state": "Perak"}).ids == ["3"]


def test_faults_of_ids_and_coordinates_come_together(refusal):
    message = refusal("n,lat,lon\nA,1,103\na ,1,103\n,1,103\nB,,103\n", id="n")
    assert "row 3, column 'n': the id 'a' repeats row 2" in message
    assert "row 4, column 'n': the id is empty" in message
    assert "row 5 (id 'B'), column 'lat': the coordinate is empty" in message


def test_missing_columns_offer_the_nearest(refusal):
    message = refusal(CLEAN, id="mil", filter={"stat": "Johor"})
    assert "no column 'mil', which supply.id names. Use 'mill'" in message
    assert "no column 'stat', which supply.filter names. Use 'state'" in message


def test_a_repeated_column_is_refused_only_when_used(read):
    layer = read("n,t,t\na,1,2\n", id="n")
    with pytest.raises(InputError, match="2 columns called 't'"):
        layer.numbers("t", key="k")


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (["Johor", " JOHOR ", "Perak"], "johor"),
        (["ΑΓΙΑΣ", "Αγιάς", "Βόλος"], "Αγιάς"),
        (["Sa\u0303o", "São", "Sé"], "São"),
        (["1", "1.0", "10"], 1),
        (["0.5", "0.50", "5"], 0.5),
        (["Yes", "TRUE", "no"], True),
        (["a", "b", "c"], ["A", "b"]),
    ],
)
def test_filters_ignore_case_and_form(read, said, cells, wanted):
    assert read("v\n" + "\n".join(cells), filter={"V": wanted}).ids == ["1", "2"]
    assert said == []


def test_a_filter_that_matches_nothing(refusal):
    assert "no row has 'Johore'. Use 'Johor'" in refusal(CLEAN, filter={"state": "Johore"})
    assert "all the conditions" in refusal(CLEAN, filter={"state": "Perak", "mill": "A"})
    assert "[] cannot be matched" in refusal(CLEAN, filter={"state": []})


def test_near_misses_of_a_filter_are_said(read, said):
    read(CLEAN + "D,Johor.,1\n", filter={"state": ["Johor", "Kedha"]})
    assert "'Kedha'" in said[0]
    assert "leaves out 'Johor.'" in said[1]


def test_faults_in_dropped_rows_do_not_matter(read, said):
    text = 'n,s,lat,lon,t\nA,in,1.5,103.5,1.234\nA,out,north,,"2,5"\n,out,103,1,-4\nB,out,1,2,3,4\n'
    layer = read(text, id="n", filter={"s": "in"})
    assert layer.numbers("t", key="k", minimum=0).tolist() == [1.234]
    assert said == []


def test_attributes_are_numeric_only_where_they_clearly_are(read):
    layer = read("n;code;t;count;mixed;unsure\n1;007;1,5;3;1;x\n2;12;;4;x;NA\n", id="n")
    assert layer.attributes.iloc[0].tolist() == ["1", "007", 1.5, 3, "1", "x"]
    assert layer.attributes["count"].dtype == "int64"
    assert layer.attributes.at[1, "unsure"] == "NA"


def test_flags_months_and_texts(read):
    layer = read("open,start,grade\nYes,Mar,1.10\n,11,\n0,june, a  b\n")
    assert layer.flags("open", key="k").tolist() == [True, False, False]
    assert layer.months("start", key="k").tolist() == [3, 11, 6]
    assert layer.texts("grade", key="k") == ["1.10", "", "a b"]
    with pytest.raises(InputError, match="'Mar' is neither yes nor no"):
        layer.flags("start", key="k")
    with pytest.raises(InputError, match="'Yes' is not a month"):
        layer.months("open", key="k")


def test_attributes_make_way_for_results(read):
    layer = read("ID,FID,Geom,MW,input_mw,note\na,1,g,5,6,x\n", id="id")
    frame = layer.to_frame({"mw": pd.Series([9.0], index=[7])})
    assert frame.iloc[0].to_dict() == {
        **{"id": "a", "mw": 9, "input_FID": 1, "input_Geom": "g"},
        **{"input_MW_2": 5, "input_mw": 6, "note": "x"},
    }
    assert list(read("id,n\n7,a\n", id="n").to_frame({})) == ["id", "input_id", "n"]


def test_describe_says_what_was_understood(read):
    text = "Mills\nn;s;lat;lon\nA;in;1,5;103,25\nB;out;2;104\n"
    described = read(text, id="n", filter={"s": "in"}).describe()
    for fact in ("utf-8", "semicolons", "row 2", "decimal commas", "1 of 2", "'lon' and 'lat'"):
        assert fact in described
    assert "1.50°N 103.25°E" in described


def test_windows_paths(read, refusal, write, tmp_path):
    (tmp_path / "Data").mkdir()
    write(CLEAN, "Data/Mills.CSV")
    assert len(read(tmp_path / "data\\mills.csv")) == 3
    assert "no such file. Use 'Mills.CSV'" in refusal(tmp_path / "Data/mils.csv")
    assert "beside the study" in refusal(tmp_path / "C:\\Users\\me\\mills.csv")


def test_only_local_files_are_read(refusal, tmp_path):
    # A name that can never resolve, should the refusal ever fail.
    assert "not a local file" in refusal(tmp_path / "https://data.invalid/mills.csv")
    assert "not a local file" in refusal(Path("/vsimem/mills.gpkg"))


@pytest.mark.parametrize("limit", ["MAX_TABLE_BYTES", "MAX_TABLE_CELLS", "MAX_FEATURES"])
def test_limits(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    assert "the limit is" in refusal(CLEAN)
