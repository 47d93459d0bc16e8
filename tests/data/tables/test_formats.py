"""One small table, saved in many ways: each gives the same data, or says why it cannot."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import polars as pl
import pytest

import survopt as so

from support.tables import assert_same, noted, read, workbook

HEADER = ["time", "status", "größe", "arm"]
ROWS = [[1200, 1, 1.5, "a"], [35, 0, 2250.25, "b"], [8, 1, -0.125, "a"], [61, 0, 4, "b"]]
EXPECTED = so.SurvivalData(
    [[1.5, 0], [2250.25, 1], [-0.125, 0], [4, 1]],
    [1200, 35, 8, 61],
    [1, 0, 1, 0],
    feature_names=["größe", "arm=b"],
)
LINES = [",".join(map(str, row)) + "\n" for row in (HEADER, *ROWS)]
CLEAN = "".join(LINES)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(ROWS, columns=HEADER)

SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "decimal commas": GERMAN,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "declared delimiter": "sep=;\r\n" + GERMAN,
    "thousands commas": CLEAN.replace("1200", '"1,200"')
    .replace("2250", '"2,250')
    .replace("0.25", '0.25"'),
    "thousands points": GERMAN.replace("1200", "1.200").replace("2250", "2.250"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200").replace("2250", "2 250"),
    "thousands apostrophes": CLEAN.replace("1200", "1'200"),
    "exponents": CLEAN.replace("1200", "1.20E+03"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "titles": "Trial 7: time to relapse\nExported, by hand,,\n\n" + CLEAN,
    "blank rows": "\n".join(LINES) + ",,,\n\n",
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "footnote": CLEAN + "\nSource: the registry\n",
    "totals": CLEAN + "Total,2,2255.625,\n",
    "write.csv": FRAME.set_axis([1, 2, 3, 4]).to_csv(quoting=2),
    "write.table": FRAME.set_axis([1, 2, 3, 4]).to_csv(sep=" ", index_label=False),
    "padding and case": CLEAN.replace("time,status", " Time ,STATUS").replace(",", " , "),
    "xlsx": workbook(data=[HEADER, *ROWS]),
    "xlsx with titles": workbook(
        about=[["Notes"]], data=[["Trial 7"], [], *([None, *row] for row in (HEADER, *ROWS))]
    ),
    "Parquet": FRAME.to_parquet(),
    "pandas": FRAME,
    "pandas nullable": FRAME.convert_dtypes(),
    "pandas text": FRAME.astype(str),
    "polars": pl.DataFrame(FRAME.to_dict("list")),
    "mapping": FRAME.to_dict("list"),
}


@pytest.mark.parametrize("name", SAVED)
def test_gives_the_clean_result(name):
    assert_same(read(SAVED[name]), EXPECTED)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("cp1252", "read as cp1252, which gives 'größe'"),
        ("titles", "above the header (line 1, 2)"),
        ("totals", "'Total' at line 6"),
        ("thousands points", "grouping thousands"),
        ("write.csv", "row names"),
        ("write.table", "row names"),
    ],
)
def test_what_is_assumed_or_skipped_is_noted(name, note):
    assert noted(read(SAVED[name]), note)


def test_a_clean_file_has_no_notes_and_its_name_does_not_matter(tmp_path):
    (path := tmp_path / "data.xlsx").write_text(CLEAN, encoding="utf-8")
    for source in (path, str(path), io.StringIO(CLEAN)):
        assert_same(so.read_table(source), EXPECTED)


def test_code_pages():
    text = CLEAN.replace("größe", "возраст пациента")
    assert read(text.encode("cp1251")).feature_names[0] == "возраст пациента"
    polish = read(CLEAN.replace("größe", "płeć").encode("cp1250"), encoding="cp1250")
    assert (polish.feature_names[0], polish.notes) == ("płeć", ())


@pytest.mark.parametrize(("mark", "time"), [(".", 1.2), (",", 1200)])
def test_an_ambiguous_mark_is_asked_for(mark, time):
    text = "time;status;x\n1.200;1;3\n35;0;4\n"
    with pytest.raises(so.DataError, match=r"'1.200' at line 2.*give decimal"):
        read(text)
    assert read(text, decimal=mark).time.tolist() == [time, 35]


def test_a_true_number_in_a_workbook_is_never_taken_for_thousands():
    data = read(workbook(data=[["time", "status", "x"], [1.234, 1, "2,5"], [35, 0, "3,5"]]))
    np.testing.assert_array_equal([data.time, data.X[:, 0]], [[1.234, 35], [2.5, 3.5]])


def test_the_choice_of_sheet():
    book = workbook(old=[HEADER, *ROWS[:2]], new=[HEADER, *ROWS])
    with pytest.raises(so.DataError, match="'old', 'new' all have the columns"):
        read(book)
    with pytest.raises(so.DataError, match="Did you mean 'new'"):
        read(book, sheet="news")
    for sheet in ("New", 2):
        assert_same(read(book, sheet=sheet), EXPECTED)


REFUSED = {
    "is empty": "",
    "no rows under the header": LINES[0],
    "no header": "".join(LINES[1:]),
    "Line 3 has 3 cells, but the header has 4": CLEAN.replace("35,", ""),
    "Line 2 has 5 cells": CLEAN.replace("1200", "1,200"),
    "Line 2 has a quotation mark": CLEAN.replace("1.5,a", '1.5,"a'),
    "Write all its numbers in one way": GERMAN.replace("2250,25", "2250.25"),
    "Line 3 holds a zero byte": CLEAN.replace("35", "3\x005"),
    "stray bytes, first at line 6": CLEAN.replace("größe", "äöüäöü").encode() + b"1,1,1,\xff\n",
    "damaged or cut short": SAVED["gzip"][:-9],
    "not a readable xlsx": SAVED["xlsx"][:-40],
    "Parquet file is damaged": SAVED["Parquet"][:-40],
    r"old \(.xls\)": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_damaged_file_is_refused_with_the_cause(message):
    with pytest.raises(so.DataError, match=message):
        read(REFUSED[message])


def test_a_source_that_is_no_table(tmp_path):
    with pytest.raises(so.DataError, match=r"Cannot read .*absent.csv"):
        read(tmp_path / "absent.csv")
    with pytest.raises(so.DataError, match="For arrays use SurvivalData"):
        read(np.ones((3, 3)))


@pytest.mark.parametrize("option", ["missing", "decimal", "delimiter", "encoding", "sheet"])
def test_a_bad_option_is_named(option):
    with pytest.raises(so.ParameterError, match=option):
        read(CLEAN, **{option: "other"})
