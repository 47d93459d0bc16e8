"""Files whose columns have types, classes or display formats. saved/make_classes.R wrote R's."""

import gzip
from datetime import date, time
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import survopt as so

from support.tables import noted, read

SAVED = Path(__file__).parent / "saved"
CLASSES, OUTCOMES = SAVED / "classes.rds", SAVED / "outcomes.RData"
BASE = pd.DataFrame({"time": [5.0, 8, 9], "status": [1, 0, 1], "x": [1.0, 3, 2]})


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("long", [7, -3]),
        ("period", [1.5, 2.5, 3.5]),
        ("years", [365.25, 730.5, 1095.75]),
        ("duration", [1, 2, 3]),
        ("interval", [1, 2, 3]),
        ("clock", [0.5, 1.5, 2]),
        ("ranged", [1, 3]),
        ("digits", [10, 20, 30]),
        ("sorted", [1, 2, 3]),
        ("inner.a", [4, 5, 6]),
        ("inner.b", [1, 0, 1]),
    ],
)
def test_each_class_of_r_gives_its_values(column, expected):
    assert read(CLASSES, features=column).X[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("since", "until", "days"),
    [
        ("day", "tokyo", [0, 2, 31]),
        ("berlin", "summer", [31] * 3),  # two midnights, with the start of summer time between
        ("berlin", "noon", [31.5] * 3),  # as R's difftime
        ("day", "fields", [1.25] * 3),
        ("day", "months", [0, 31, 365]),
    ],
)
def test_dates_of_r_keep_their_time_zones(since, until, days):
    assert read(CLASSES, time=until, since=since, features="sorted").time.tolist() == days


def test_texts_levels_and_long_identifiers_of_r():
    data = read(CLASSES, features="level,word", subject="long_id")
    assert data.subject.tolist() == [2**53 + 1, 2**53 + 3, 5]
    assert data.covariate("level").tolist() == ["a", "NA level", "b"]
    assert data.covariate("word").tolist() == ["größe", "café", "a b"]


def test_a_column_that_cannot_be_read_is_named_and_blocks_nothing():
    data = read(CLASSES)
    assert noted(data, "Left out 'visits': it is a list")
    assert noted(data, "Left out 'odd': it has the unknown R class 'roman'")
    assert not noted(read(CLASSES, exclude="odd,visits"), "'odd'")
    with pytest.raises(so.DataError, match=r"'odd' cannot be read.*'roman'"):
        read(CLASSES, features="odd")


@pytest.mark.parametrize("name", ["workspace", "workspace_2", "workspace_ascii"])
def test_other_objects_in_a_workspace_are_passed_over(name):
    assert read(SAVED / f"{name}.RData").X.tolist() == [[1.5], [2]]


def test_a_damaged_file_of_r_is_read_or_refused_but_never_crashes():
    content, rng = gzip.decompress(CLASSES.read_bytes()), np.random.default_rng(0)
    refused = 0
    for place in rng.integers(30, len(content), 150):
        try:
            read(content[:place] + b"\xfd" + content[place + 1 :], features="sorted")
        except so.DataError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("options", [{}, {"time": "y"}])
@pytest.mark.parametrize(
    ("kind", "lower", "upper"),
    [
        ("right", [1, 2, 3, 4], [1, np.inf, 3, 4]),
        ("left", [1, 0, 3, 4], [1, 2, 3, 4]),
        ("interval", [1, 0, 3, 4], [1, 2, 5, np.inf]),
        ("counting", [2, 3, 4, 5], [2, np.inf, 4, 5]),
    ],
)
def test_a_surv_column_is_read_by_its_type(kind, lower, upper, options):
    data = read(OUTCOMES, sheet=kind, **options)
    assert (data.time.tolist(), data.upper.tolist(), data.feature_names) == (lower, upper, ("x",))
    assert (data.entry is None) if kind != "counting" else data.entry.tolist() == [0, 1, 2, 3]
    if kind in ("left", "interval"):
        with pytest.warns(so.DataWarning, match="-censored"):
            assert so.read_cohort(OUTCOMES, data.schema, sheet=kind).upper.tolist() == upper


def test_a_surv_column_of_several_causes_takes_their_names():
    data = read(OUTCOMES, sheet="causes", event_value="relapse", competing_value="other")
    assert (data.event.tolist(), data.competing.tolist()) == ([1, 0, 0, 1], [0, 0, 1, 0])


def written(kind, frame, folder, **options):
    getattr(pyreadstat, f"write_{kind}")(frame, str(folder / "table"), **options)
    return folder / "table"


STATA_DAYS = (date(2020, 1, 1) - date(1960, 1, 1)).days
SPSS_SECONDS = (date(2020, 1, 1) - date(1582, 10, 14)).days * 86_400
NEW_YEAR = {  # 1 January 2020 in each format
    "dta": {
        **dict.fromkeys(["%td", "%-tdCCYY-NN-DD", "%d", "%dM_d,_CY"], STATA_DAYS),
        **dict.fromkeys(["%tc", "%tcDDmonCCYY_HH:MM"], STATA_DAYS * 86_400_000),
        "%tw": 60 * 52,
        "%tmCCYY!mNN": 60 * 12,
        "%tq": 60 * 4,
        "%th": 60 * 2,
    },
    "sav": dict.fromkeys(["EDATE10", "JDATE7", "MOYR8", "QYR8", "DATETIME23.2"], SPSS_SECONDS),
    "xport": {
        **dict.fromkeys(["DDMMYYP10.", "MONYY7.", "E8601DA10.", "WORDDATX."], STATA_DAYS),
        **dict.fromkeys(["DTDATE9.", "E8601DT19.", "DATEAMPM22.2"], STATA_DAYS * 86_400),
    },
}


@pytest.mark.parametrize("kind", NEW_YEAR)
def test_every_family_of_date_formats(kind, tmp_path):
    formats = {f"d{k}": display for k, display in enumerate(NEW_YEAR[kind])}
    dates = {name: float(NEW_YEAR[kind][display]) for name, display in formats.items()}
    frame = BASE.assign(seen="2020-01-31", **dates)
    path = written(kind, frame, tmp_path, variable_format=formats)
    assert read(path).feature_names == ("x",)
    for name in formats:
        assert read(path, time="seen", since=name, features="x").time.tolist() == [30] * 3, name


@pytest.mark.parametrize(
    ("kind", "display", "hour"),
    [("sav", "DTIME11", 3600), ("xport", "HHMM5.", 3600), ("dta", "%tcHH:MM", 3_600_000)],
)
def test_durations_do_not_wrap_at_a_day(kind, display, hour, tmp_path):
    frame = BASE.assign(time=np.array([12.0, 36, 480]) * hour)
    path = written(kind, frame, tmp_path, variable_format={"time": display})
    assert read(path).time.tolist() == [0.5, 1.5, 20]


def test_labels_on_some_codes_cannot_reverse_the_outcome(tmp_path):
    path = written("sav", BASE, tmp_path, variable_value_labels={"status": {0: "Dead"}})
    with pytest.raises(so.DataError, match=r"0 has the label 'Dead'.*Give event_value"):
        read(path)
    assert read(path, event_value=0).event.tolist() == [0, 1, 0]


def test_a_code_behind_a_label_can_be_declared_missing(tmp_path):
    path = written("sav", BASE, tmp_path, variable_value_labels={"x": {1: "a", 2: "b", 3: "c"}})
    assert read(path, na_values=3).covariate("x").tolist() == ["a", "b"]


@pytest.mark.parametrize("as_file", [True, False])
def test_typed_cells_do_not_pass_through_text(as_file, tmp_path):
    columns = {
        "x": [Decimal("5.667"), None, Decimal("1.250")],
        "clock": [time(6), time(0), time(0)],
        "id": [2**53 + 1, None, 2**53 + 3],
        "visits": [[1, 2], [], [3]],
    }
    table = pa.table(BASE.to_dict("list") | columns)
    parquet.write_table(table, tmp_path / "table")
    data = read(tmp_path / "table" if as_file else pl.from_arrow(table), decimal=",", subject="id")
    assert data.X.tolist() == [[5.667, 0.25], [1.25, 0]]
    assert data.subject.tolist() == [2**53 + 1, 2**53 + 3]
    assert noted(data, "Left out 'visits': it holds a list")


def test_identifiers_that_r_wrote_with_an_exponent_join():
    first, second = (
        "id,time,status\n1e+05,5,1\n1.2e+06,8,0\n",
        {"id": [1200000, 100000], "x": [2, 1]},
    )
    assert read(first, join=second, on="id").X.tolist() == [[1], [2]]


def test_minus_infinity_is_left_censoring():
    data = read("lower,upper,x\n-Inf,4,1\n2,Inf,2\n", time="lower", time_upper="upper")
    arrays = so.SurvivalData.from_intervals([[1], [2]], [-np.inf, 2], [4, np.inf])
    for found in (data, arrays):
        assert (found.time.tolist(), found.upper.tolist()) == ([0, 2], [4, np.inf])


def test_a_birth_year_of_two_digits_is_named_as_the_cause():
    text = "born,seen,status,x\n14.03.45,20.01.2010,1,1\n15.03.72,21.01.2010,1,2\n"
    with pytest.raises(so.DataError, match=r"line 2.*two digits.*wrong century"):
        read(text, time="seen", since="born", date_order="dmy")
