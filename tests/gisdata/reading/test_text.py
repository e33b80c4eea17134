import pytest

from gisdata.errors import InputError
from gisdata.reading.names import month_number
from gisdata.reading.text import read_text

GREEK = "name\nΛάρισα\nΤύρναβος\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_is_read_without_a_warning(write, said, encoding):
    path = write(GREEK.replace("\n", "\r\n"), encoding=encoding)
    assert read_text(path, warn=said.append) == GREEK
    assert said == []


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Λάρισα", "cp1253"),
        ("Άγιος Νικόλαος\nΒόλος\nΕλασσόνα", "cp1253"),
        ("ΑΓΙΑΣ\nΤΕΜΠΩΝ\nΚΙΛΕΛΕΡ", "cp1253"),
        ("Δ. Φαρσάλων", "cp1253"),
        ("São Tomé\nMühle Süd", "cp1252"),
        ("1°48'08''N", "cp1252"),
        ("Воронеж\nКурск\nТамбов", "cp1251"),
        ("新山\n居銮\n昔加末", "gbk"),
        ("Łódź\nBiałystok\nGdańsk\nWrocław\nCzęstochowa", "cp1250"),
    ],
)
def test_a_code_page_is_guessed_and_said(write, said, names, page):
    text = f"name\n{names}\n"
    assert read_text(write(text, encoding=page), warn=said.append) == text
    assert len(said) == 1
    assert names.split("\n")[0] in said[0]


def test_a_named_encoding_is_not_a_guess(write, said):
    assert read_text(write(GREEK, encoding="cp1253"), "windows-1253", warn=said.append) == GREEK
    assert said == []


def test_a_byte_order_mark_beats_a_named_encoding(write):
    assert read_text(write(GREEK, encoding="utf-8-sig"), "cp1253") == GREEK


def test_utf8_read_as_a_code_page_is_questioned(write, said):
    read_text(write("São"), "cp1252", warn=said.append)
    assert "looks like UTF-8" in said[0]


def test_a_stray_byte_is_located(tmp_path):
    (tmp_path / "a.csv").write_bytes(GREEK.encode() + b"Caf\xe9\n")
    with pytest.raises(InputError, match="line 4"):
        read_text(tmp_path / "a.csv")


def test_an_unknown_encoding_names_its_key(refusal):
    assert "supply.encoding: 'greekish' is not" in refusal("a\n1\n", encoding="greekish")


@pytest.mark.parametrize(
    "month", [9, "09", "9.0", "September", " SEP ", "Sept.", "Σεπτέμβριος", "2024-09-01"]
)
def test_months(month):
    assert month_number(month) == 9


@pytest.mark.parametrize("month", [0, 13, True, "", "ju", "Marchx", "Ιου", "1.5", "2024-03-09"])
def test_not_months(month):
    with pytest.raises(ValueError, match="not a month"):
        month_number(month)
