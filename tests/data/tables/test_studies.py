"""Seven public data sets, as they are and as Excel and Windows save them. pandas is the oracle."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import survopt as so

from support.shared import data_file
from support.tables import assert_same, read, workbook

STUDIES = {  # options, the code of an event, and the columns that are no features
    "wpbc.csv": ({"event_value": "R"}, "R", []),
    "pbc.csv": ({"event_value": 2}, 2, ["id"]),
    "lung.csv": ({}, 2, []),
    "veteran.csv": ({}, 1, []),
    "flchain.csv": ({"time": "futime", "event": "death", "exclude": "chapter"}, 1, ["chapter"]),
    "heart.csv": ({"time": "stop", "event": "event", "entry": "start"}, 1, ["id", "start"]),
    "dlbcl.csv.gz": ({"event": "event"}, 1, []),
}


@cache
def frame_of(name):
    return pd.read_csv(data_file(name))


def assert_matches(data, frame, name):
    options, code, unused = STUDIES[name]
    frame = frame.drop(columns=unused).dropna()
    time, event = options.get("time", "time"), options.get("event", "status")
    X = pd.get_dummies(frame.drop(columns=[time, event]), prefix_sep="=", drop_first=True)
    assert sorted(data.feature_names) == sorted(X.columns)
    np.testing.assert_array_equal(data.X, X[list(data.feature_names)].to_numpy(float))
    np.testing.assert_array_equal(data.time, frame[time])
    np.testing.assert_array_equal(data.event, frame[event] == code)


def as_xlsx(frame):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return workbook(data=[list(frame), *rows])


def as_text(encoding, **options):
    return lambda frame: frame.to_csv(
        index=False, lineterminator="\r\n", float_format="%.15G", **options
    ).encode(encoding)


SAVERS = {
    "CSV UTF-8": as_text("utf-8-sig"),
    "German CSV": as_text("cp1252", sep=";", decimal=","),
    "Unicode text": as_text("utf-16", sep="\t"),
    "French Unicode text": as_text("utf-16", sep="\t", decimal=","),
    "xlsx": as_xlsx,
}


@pytest.mark.parametrize("name", STUDIES)
def test_as_it_is(name):
    assert_matches(read(data_file(name), **STUDIES[name][0]), frame_of(name), name)


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("name", STUDIES)
def test_as_excel_saves_it(name, saver):
    frame = frame_of(name).iloc[:500, :40].round(9)  # Excel keeps 15 digits
    assert_matches(read(SAVERS[saver](frame), **STUDIES[name][0]), frame, name)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wpbc.csv", {}, "holds 'N', 'R'.*Give event_value"),
        ("pbc.csv", {}, "holds '0', '1', '2'.*Give event_value"),
        ("flchain.csv", {}, "Did you mean 'futime'"),
        ("flchain.csv", {"time": "futime", "event": "death"}, "Put 'chapter' in exclude"),
        (
            "flchain.csv",
            {"time": "futime", "event": "death", "missing": "impute"},
            "empty in every censored row.*Put 'chapter' in exclude",
        ),
    ],
)
def test_a_first_try_is_told_the_way_out(name, options, message):
    with pytest.raises(so.DataError, match=message):
        read(data_file(name), **options)


def test_the_bundled_study_is_its_file():
    assert_same(so.datasets.load_wpbc(clinical=True), read(data_file("wpbc.csv"), event_value="R"))
    data = so.datasets.load_wpbc()
    assert (data.n_rows, data.n_events, data.n_features) == (198, 47, 30)
