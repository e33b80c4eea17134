from math import inf

import numpy as np
import pandas as pd
import pytest

from gisdata import limits
from gisdata.errors import InputError
from gisdata.matrix import read_matrix

KM = [[61, 37.5], [inf, 27]]
LONG = "origin,destination,km\nA,L1,61\nA,L2,37.5\n007,L1,\n007,L2,27\n"


@pytest.fixture
def matrix(write, said):
    def matrix(source, origins=("A", "007"), destinations=("L1", "L2"), **options):
        source = write(source) if isinstance(source, str) else source
        options |= {"key": "transport.matrix", "warn": said.append}
        km, hours = read_matrix(source, origins, destinations, **options)
        return km.tolist() if hours is None else (km.tolist(), hours.tolist())

    return matrix


@pytest.mark.parametrize(
    "source",
    [
        LONG,
        LONG + "A,L1,61.0\nZ,L1,-4\nA,L9,far\n7,L1,5\n",
        LONG.replace("origin,destination,km", "mill,site,Distance (km)"),
        "Haul\n\nkm;To;From\n61;l1; a\n37,5;L2;A\nNA;L1;007\n27;L2;007\n",
        "mill,L1,L2\nA,61,37.5\n007,,27\n",
        "Distances in km\n,L2,L9,L1\n007,27,x,inf\nA,37.5,,61\nTotal,64.5,,61\n",
        "km,A,007\nL1,61,\nL2,37.5,27\n",
        ",mill,L1,L2\n0,A,61,37.5\n1,007,,27\n",
        pd.DataFrame(KM, index=["A", "007"], columns=["L1", "L2"]),
        pd.DataFrame(KM, index=["A", "007"], columns=["L1", "L2"])
        .stack()
        .rename_axis(["origin", "destination"])
        .to_frame("km"),
    ],
)
def test_layouts(matrix, said, source):
    assert matrix(source) == KM
    assert said == []


def test_numbers_as_ids_keep_rows_as_origins(matrix):
    ids = ["1", "2"]
    assert matrix("from,1,2\n1.0,0,5\n2.0,7,0\n", ids, ids) == [[0, 5], [7, 0]]
    assert matrix(pd.DataFrame([[0, 5], [7, 0]], [1, 2], [1, 2]), ids, ids) == [[0, 5], [7, 0]]


def test_what_the_matrix_command_writes(matrix):
    text = "origin,destination,km,hours\n'=A,'-1,1.234,0.025\n'=A,@b,,\n"
    assert matrix(text, ["=A"], ["-1", "@b"]) == ([[1.234, inf]], [[0.025, inf]])


def test_absent_pairs_are_counted(matrix, said):
    assert matrix("origin,destination,km,hours\nA,L1,61,\n") == [[61, inf], [inf, inf]]
    assert "lacks 3 of 4 pairs" in said[0]
    assert "nothing from '007'" in said[0]


def test_a_long_table_the_other_way_round_is_said(matrix, said):
    assert matrix(LONG.replace("origin,destination", "destination,origin")) == KM
    assert "both ways" in said[0]


def test_the_decimal_key(matrix):
    with pytest.raises(InputError, match=r"transport\.decimal"):
        matrix("mill;L1\nA;1.234\n")
    assert matrix("mill;L1\nA;1.234\n", decimal=",")[0][0] == 1234


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (LONG + "A,L1,62\n", "row 2, column 'km': gives 61 for a pair that has 62 in row 6"),
        (LONG + "007,L1,5\n", "gives no route for a pair that has 5"),
        ("mill,L1,l1\nA,1,2\n", "gives 1 for a pair that has 2"),
        (LONG.replace("61", "-61"), "row 2, column 'km': '-61' is negative"),
        ("mill,L1,L2\nA,1,2\n007,3,far\n", "row 3, column 'L2': 'far' is not a number"),
        ("mill,S1\nM1,4\n", "from 'M1' to 'S1', and the study from 'A', '007'"),
        ("origin,destination,km\nM1,S1,4\n", "no pair that the study needs"),
        (LONG.replace("km", "distance"), "no column 'km'"),
        ("origin,destination,km,hours\nA,L1,1,2\nA,L2,3,\n", "row 3.*no hours"),
        (LONG.replace("37.5", "37,5"), "row 3: has more cells"),
        ("origin,destination,km\n", "holds no distances"),
    ],
)
def test_bad_tables(matrix, text, expected):
    with pytest.raises(InputError, match=expected):
        matrix(text)


def test_a_table_that_fits_both_ways_is_not_guessed(matrix):
    with pytest.raises(InputError, match="either way"):
        matrix(",1,2,3\n1,5,6,7\n2,8,9,4\n", ["1", "2", "3"], ["1", "2"])


def test_too_many_cells_are_refused_before_reading(matrix, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_MATRIX_CELLS", 3)
    with pytest.raises(InputError, match="2 origins by 2 destinations"):
        matrix(tmp_path / "absent.csv")


def rows(header, form, factor=1.0):
    pairs = [("A", "L1", 61), ("A", "L2", 37.5), ("007", "L1", None), ("007", "L2", 27)]
    lines = (form.format(o=o, d=d, x="" if km is None else km * factor) for o, d, km in pairs)
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("InputID,TargetID,Distance", "{o},{d},{x}", 1000), {"unit": "m"}),
        (
            rows(
                "origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost",
                "{o},{d},1,2,3,{x}",
                1000,
            ),
            {"unit": "m"},
        ),
        (
            rows(
                "ObjectID,Name,OriginID,DestinationID,DestinationRank,Total_Kilometers",
                "1,{o} - {d},1,2,1,{x}",
            ),
            {},
        ),
        (
            rows(
                "Name,OriginID,DestinationID,Total_Miles",
                "Location 1 - Location 2,{o},{d},{x}",
                1 / 1.609344,
            ),
            {},
        ),
        (
            rows(
                "OriginOID,DestinationOID,Total_Time,Total_Distance,OriginName,DestinationName",
                "1,2,9,{x},{o},{d}",
            ),
            {"unit": "km"},
        ),
        (rows("distance,name,DestinationName,demand", "{x},{o},{d},5", 1000), {"unit": "m"}),
        (
            rows("b,a,far", "{d},{o},{x}"),
            {"columns": {"origin": "a", "destination": "b", "distance": "FAR"}},
        ),
        (rows("origin,destination,km", "{o},{d},{x}", 1000), {"unit": "m"}),
        ("mill,L1,L2\nA,61000,37500\n007,,27000\n", {"unit": "m"}),
    ],
)
def test_tables_of_other_tools(matrix, said, text, options):
    assert np.array(matrix(text, **options)) == pytest.approx(np.array(KM))
    assert said == []


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("FROM_ID,TO_ID,DURATION_H,DIST_KM", 1.5),
        ("OriginID,DestinationID,Total_Minutes,Total_Kilometers", 90),
    ],
)
def test_times_of_other_tools(matrix, header, time):
    assert matrix(f"{header}\nA,L1,{time},61\n", ["A"], ["L1"]) == ([[61]], [[1.5]])


def test_arcgis_names_count_before_its_own_numbers_and_may_hold_a_dash(matrix):
    head = "Name,OriginID,DestinationID,Total_Kilometers\n"
    assert matrix(head + "2 - 1,1,1,5\n1 - 1,2,1,7\n", ["1", "2"], ["1"]) == [[7], [5]]
    assert matrix(head + "A - East - L1,1,1,5\n", ["A - East"], ["L1"]) == [[5]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (rows("InputID,TargetID,Distance", "{o},{d},{x}"), {}, r"its unit.*transport\.matrix_unit"),
        (
            rows("mill,yard,far", "{o},{d},{x}"),
            {},
            'origin = "mill", destination = "yard", distance = "far"',
        ),
        (LONG, {"columns": {"distance": "kms"}}, r"'kms', which transport\.matrix_columns\.dist"),
        (LONG, {"columns": {"hours": "km"}}, "two meanings"),
    ],
)
def test_neither_a_unit_nor_a_column_is_guessed(matrix, text, options, expected):
    with pytest.raises(InputError, match=expected):
        matrix(text, **options)


def test_a_header_that_states_another_unit_is_said(matrix, said):
    assert matrix("miles,L1\nA,5\n", ["A"], ["L1"]) == [[5]]
    assert 'matrix_unit = "mi"' in said[0]


def test_a_workbook_of_several_sheets_gets_a_remedy_that_exists(matrix, tmp_path):
    with pd.ExcelWriter(tmp_path / "km.xlsx") as book:
        for sheet in "ab":
            pd.DataFrame(KM).to_excel(book, sheet_name=sheet)
    with pytest.raises(InputError, match="a file of their own"):
        matrix(tmp_path / "km.xlsx")
