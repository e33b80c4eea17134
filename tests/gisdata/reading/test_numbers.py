import math

import pytest

from gisdata.errors import InputError


@pytest.fixture
def tonnes(read):
    def tonnes(text, decimal=None, **rules):
        return read(text, decimal=decimal).numbers("t", key="supply.tonnes", **rules).tolist()

    return tonnes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n,t\na,1.234\nb,12", [1.234, 12]),
        ("t\n1.234", [1.234]),
        ("n;t\na;12618902.8511417", [12618902.8511417]),
        ("n;t\na;0,125", [0.125]),
        ("n;t\na;1234,567", [1234.567]),
        ("n;t\na;1.234\nb;12,5", [1234, 12.5]),
        ("n;t\na;1.234\nb;1.204.000", [1234, 1204000]),
        ("n;t;price\na;1.234;2,5", [1234]),
        ("n;t;price\na;1,234;2,5", [1.234]),
        ('n,t,price\na,"1,234",2.5', [1234]),
        ('n,t\na,"1,234.5"\nb,"12,04,000"', [1234.5, 1204000]),
        ("n;t\na;1\u202f234,5\nb;1'000\nc;1\xa0000", [1234.5, 1000, 1000]),
        ("n,t\na,−3.5\nb,1E3\nc,１２\nd, .5 ", [-3.5, 1000, 12, 0.5]),
        ('n,t,months,price\na,1.234,"6,7",2.5', [1.234]),
    ],
)
def test_numbers_in_no_doubt(tonnes, said, text, expected):
    assert tonnes(text) == expected
    assert said == []


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('n,t\na,"1,234"', 1234, 1.234),
        ("n;t\na;1.234", 1.234, 1234),
        ("n;t\na;1,234", 1234, 1.234),
        ("n\tt\na\t31.000", 31, 31000),
        ("n;t;u;v\na;1.234;2.5;2,5", 1.234, 1234),
        ('n,t,u\na,1.234,"2,5"', 1.234, 1234),
    ],
)
def test_doubtful_numbers_ask_for_the_decimal_key(tonnes, text, with_point, with_comma):
    with pytest.raises(InputError, match=r"row 2, column 't'.*supply\.decimal"):
        tonnes(text)
    assert tonnes(text, ".") == [with_point]
    assert tonnes(text, ",") == [with_comma]


def test_ids_say_nothing_of_the_decimal_mark(read):
    with pytest.raises(InputError, match=r"supply\.decimal"):
        read('n,t\n1.10,"1,001"', id="n").numbers("t", key="k")


def test_pasted_coordinates_do_not_settle_thousands_in_silence(tonnes, said):
    text = "lat;lon;t\n39.6391;22.4192;31.000"
    assert tonnes(text) == [31]
    assert "supply.decimal" in said[0]
    assert tonnes(text, ",") == [31000]


@pytest.mark.parametrize(
    "cell", ["12 t", "45%", "-", "1_000", "10²", "1.2.3", "12 34", "(3)", "#N/A", "inf", "1e999"]
)
def test_what_is_no_number_is_refused(tonnes, cell):
    with pytest.raises(InputError, match="row 3, column 't'"):
        tonnes(f"n,t\na,1\nb,{cell}", empty=0)


def test_two_decimal_marks_in_a_column_are_refused(tonnes):
    with pytest.raises(InputError, match=r"row 3.*one decimal mark"):
        tonnes("n;t\na;1,5\nb;2.5\nc;3,5")


@pytest.mark.parametrize("cell", ["", " ", "n/a", "NaN"])
def test_an_empty_quantity_is_never_silently_zero(tonnes, said, cell):
    text = f"n,t\na,1\nb,{cell}\n"
    with pytest.raises(InputError, match=r"row 3.*supply\.tonnes needs one"):
        tonnes(text)
    assert tonnes(text, empty=math.inf) == [1, math.inf]
    assert said == []
    assert tonnes(text, empty=0) == [1, 0]
    assert "row 3" in said[0]


def test_all_faults_of_a_column_come_together(read):
    layer = read("n,t\na,-5\nb,lots\nc,\nd,200", id="n")
    with pytest.raises(InputError) as caught:
        layer.numbers("t", key="supply.tonnes", minimum=0, maximum=100)
    assert len(caught.value.problems) == 4
    assert "row 2 (id 'a'), column 't': '-5' is negative. Use 0 or more" in str(caught.value)


def test_a_long_list_of_faults_is_cut_short(tonnes):
    with pytest.raises(InputError, match="490 more") as caught:
        tonnes("t\n" + "-1\n" * 500, minimum=0)
    assert len(caught.value.problems) == 11
