"""Rows to predict for are read by the schema of the fit."""

import io
import json

import numpy as np
import pytest

import survopt as so
from survopt.data import Schema
from survopt.data.tables import read_features

from support.tables import read

FIT = "time,status,age,arm,size,o\n5,1,60,a,1,0\n8,0,70,b,2,0\n9,1,50,c,7,1\n"
SCHEMA = read(FIT, strata="size:q2", offset="o").schema


def new_rows(text, **options):
    return read_features(io.StringIO(text), SCHEMA, **options)


def test_columns_are_matched_by_name_and_levels_and_cuts_are_those_of_the_fit():
    rows = new_rows("O,extra,size,ARM,id,age\n0.5,,3,c,007,41\n0,,9,c,008,42\n", keep="id")
    assert rows.X.tolist() == [[41, 0, 1], [42, 0, 1]]
    assert rows.strata.tolist() == [1, 1]  # both exceed 2, the median in the fit
    assert rows.offset.tolist() == [0.5, 0]
    assert rows.kept == {"id": ["007", "008"]}


def test_an_unseen_level():
    with pytest.raises(so.DataError, match=r"'d' at line 3. Its levels are 'a', 'b', 'c'"):
        new_rows("age,arm,size,o\n1,a,1,0\n1,d,1,0\n")


def test_an_absent_column():
    with pytest.raises(so.DataError, match=r"no column 'age'. Did you mean 'ages'"):
        new_rows("ages,arm,size,o\n1,a,1,0\n")


def test_results_stay_in_line_with_incomplete_rows():
    text = "age,arm,size,o\n1,a,1,0\n,b,1,0\n3,b,1,0\n"
    with pytest.raises(so.DataError, match="'age' at line 3"):
        new_rows(text)
    with pytest.warns(so.DataWarning, match="No prediction for line 3"):
        rows = new_rows(text, missing="report")
    np.testing.assert_array_equal(rows.align(rows.X[:, 0]), [1, np.nan, 3])


def test_a_schema_survives_json():
    assert Schema.from_dict(json.loads(json.dumps(SCHEMA.to_dict()))) == SCHEMA


@pytest.mark.parametrize(
    "change",
    [
        {"features": []},
        {"features": [{"name": "arm", "levels": ["a", "a"]}]},
        {"strata": [{"name": "size", "cuts": [2, 1], "levels": None}]},
        {"offset": 3},
    ],
)
def test_a_damaged_schema_names_the_entry(change):
    with pytest.raises(so.DataError, match=f"damaged: {next(iter(change))}"):
        Schema.from_dict(SCHEMA.to_dict() | change)
