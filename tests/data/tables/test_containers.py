"""Workbooks and the files of statistics programs, and the limits on every file."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf import opendocument, table

import survopt as so
from survopt.data import limits

from support.tables import assert_same, noted, read, study, workbook

STUDY = study(20)
CLEAN = read(STUDY)
ROWS = [list(STUDY), *STUDY.to_numpy().tolist()]
CODED = STUDY.assign(stage=STUDY["stage"].str.len())
STAGES = {1: "I", 2: "II", 3: "III"}
SAVED = Path(__file__).parent / "saved"


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def test_xls_ods_and_a_zipped_table():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (i, j), value in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(i + 2, j + 1, value)
    book.save(xls := io.BytesIO())
    STUDY.to_excel(ods := io.BytesIO(), engine="odf", index=False)
    for content in (xls.getvalue(), ods.getvalue(), zipped("a.csv", STUDY.to_csv(index=False))):
        assert_same(read(content), CLEAN)


def test_a_cell_with_an_error_is_named():
    with pytest.raises(so.DataError, match="'#DIV/0!' at sheet row 22"):
        read(workbook(data=[*ROWS, [5, 1, 60, "#DIV/0!", "I"]]))


@pytest.mark.parametrize("kind", ["sav", "dta", "por", "xport"])
def test_statistics_programs(kind, tmp_path):
    labels = {"stage": STAGES, "status": {0: "Alive", 1: "Dead"}}
    write, path = getattr(pyreadstat, f"write_{kind}"), tmp_path / "study"
    if kind in ("sav", "dta"):
        write(CODED, str(path), variable_value_labels=labels)
    else:
        write(STUDY, str(path))
    np.testing.assert_allclose(read(path).X, CLEAN.X)
    assert [name.lower() for name in read(path).feature_names][2:] == ["stage=ii", "stage=iii"]
    assert read(path).event.tolist() == CLEAN.event.tolist()
    with pytest.raises(so.DataError, match="damaged"):
        read(path.read_bytes()[:300])


def test_value_labels(tmp_path):
    def labelled(frame=CODED, options=(), **labels):
        path = tmp_path / "study.sav"
        pyreadstat.write_sav(frame, str(path), variable_value_labels={"stage": STAGES} | labels)
        return read(path, **dict(options))

    relapse = {0: "In remission", 1: "Relapse"}
    for options in ({}, {"event_value": 1}, {"event_value": "relapse"}):
        assert_same(labelled(options=options, status=relapse), CLEAN)
    assert_same(
        labelled(CODED.assign(status=1 - CODED.status), status={0: "Dead", 1: "Alive"}), CLEAN
    )
    with pytest.raises(so.DataError, match="Give event_value"):
        labelled(status={0: "Relapse", 1: "No relapse"})
    data = labelled(CODED.assign(age=[999, *CODED["age"][1:]]), age={999: "Unknown"})
    assert_same(data, read(STUDY[1:]))
    assert noted(data, "999 ('Unknown') is read as missing")
    assert labelled(stage={1: "low", 2: "mid", 3: "high"}).schema.references == {"stage": "low"}


@pytest.mark.parametrize("name", ["study.rds", "study.RData"])
def test_files_that_r_wrote(name):
    """saved/make.R wrote them."""
    for options in ({"exclude": "span"}, {"time": "span", "exclude": "time"}):
        data = read(SAVED / name, **options)
        assert data.feature_names == ("dose=high", "n", "male", "arm=treated", "z")
        assert data.X.tolist() == [[0, 1, 1, 0, -1], [1, 3, 0, 1, 1]]
        assert data.time.tolist() == ([5, 9] if "time" not in options else [7, 21])
    assert read(SAVED / name, time="seen", since="born", features="n").time.tolist() == [2, 30, 366]
    with pytest.raises(so.DataError, match="Cannot read the R file"):
        read(gzip.decompress((SAVED / name).read_bytes())[:200])


@pytest.mark.parametrize(
    ("module", "extra", "source", "options"),
    [
        ("python_calamine", "excel", workbook(data=ROWS), {}),
        ("pyreadstat", "statistics", b"$FL2", {}),
        ("formulaic", "formula", STUDY, {"formula": "age"}),
    ],
    ids=range(3),
)
def test_a_missing_extra_names_its_install_command(module, extra, source, options, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(so.MissingExtraError, match=rf"pip install .*\[{extra}\]"):
        read(source, **options)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped("a.csv", text)]
)
def test_the_limit_on_decompressed_size(pack, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 100_000)
    with pytest.raises(so.DataError, match="decompressed, the file has more than the limit"):
        read(pack(b"time,status,x\n" + b"1,1,1\n" * 100_000))


def test_a_file_too_large_to_hold_unchecked_is_read_whole(monkeypatch):
    monkeypatch.setattr("survopt.data.tables.formats.decoding._PIECE", 16)
    monkeypatch.setattr("survopt.data.tables.formats.decoding._HELD_BYTES", 50)
    assert_same(read(gzip.compress(STUDY.to_csv(index=False).encode())), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_large_file_gives_the_same(encoding, tmp_path, monkeypatch):
    monkeypatch.setattr("survopt.data.tables.formats.source._LARGE", 1)
    STUDY.rename(columns={"size": "größe"}).to_csv(tmp_path / "a", index=False, encoding=encoding)
    assert read(tmp_path / "a").feature_names[1] == "größe"
    np.testing.assert_array_equal(read(tmp_path / "a").X, CLEAN.X)


def test_the_limits_on_columns_and_cells():
    with pytest.raises(so.DataError, match="limit of 1,000,000 columns"):
        read("time,status" + ",x" * 1_000_000 + "\n1,1\n")
    long = "7" * 140_000
    frame = pd.DataFrame({"time": [1], "status": 1, "x": long})
    for source in (
        f"time,status,x\n1,1,{long}\n",
        "time,status,x\n" + "1,1,a\n" * 200 + f"1,1,{long}",
        frame,
    ):
        with pytest.raises(so.DataError, match="limit of 131,072 characters"):
            read(source)


def test_a_stray_cell_far_from_the_table_is_refused_but_an_empty_one_is_not():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["XFD100000"].number_format = "0.0"
    book.save(file := io.BytesIO())
    assert_same(read(file.getvalue()), CLEAN)
    book.active["XFD100000"] = 1
    book.save(xlsx := io.BytesIO())
    sheet, row = table.Table(name="a"), table.TableRow(numberrowsrepeated=100_000)
    row.addElement(table.TableCell(valuetype="float", value=1, numbercolumnsrepeated=1000))
    sheet.addElement(row)
    document = opendocument.OpenDocumentSpreadsheet()
    document.spreadsheet.addElement(sheet)
    document.write(ods := io.BytesIO())
    for file in (xlsx, ods):
        with pytest.raises(so.DataError, match="limit of 50,000,000 cells"):
            read(file.getvalue())
