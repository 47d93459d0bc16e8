"""Missing cells are filled from the training rows alone."""

import json

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.analysis.prediction.new_rows import read_rows
from survopt.data import Schema

from support.tables import noted, read

TABLE = pd.DataFrame(
    {
        "time": [1, 2, 3, 4, 5, 6, 7, None],
        "status": 1,
        "x": [1, 2, None, 10, 20, 30, None, 99],
        "arm": ["a", "a", None, "b", "b", "b", None, "a"],
    }
)
DATA = read(TABLE, missing="impute")
FIRST, REST = np.arange(3), np.arange(3, 7)


def test_the_median_and_the_commonest_level():
    assert DATA.X[[2, 6]].tolist() == [[10, 1], [10, 1]]
    assert noted(DATA, "Dropped 1 of 8 rows")
    assert noted(DATA, "Imputed the median or commonest level")


def test_a_weight_counts_as_repeated_rows():
    data = read(TABLE.assign(w=[3, 2, 1, 1, 1, 3, 1, 1]), weights="w", missing="impute")
    assert data.X[2, 0] == np.median([1, 1, 1, 2, 2, 10, 20, 30, 30, 30])


def test_each_training_set_learns_its_own_values():
    train, test = DATA.split(FIRST, REST)
    assert train.X[2].tolist() == test.X[3].tolist() == [1.5, 0]
    assert [feature.fill for feature in train.schema.features] == [1.5, 0]
    assert DATA.select(np.array([0])).split(REST, FIRST)[1].X[2].tolist() == [20]
    assert test.split(np.array([0, 1, 3]), np.array([2]))[0].X[2].tolist() == [15, 1]


def test_an_interaction_is_formed_after_imputing():
    data = read(TABLE, formula="x * arm", missing="impute")
    assert data.imputed_from(REST).X[2].tolist() == [20, 1, 20]


def test_the_saved_values_fill_new_rows():
    schema = Schema.from_dict(json.loads(json.dumps(DATA.split(FIRST, REST)[0].schema.to_dict())))
    assert read_rows(DATA, None, None, schema, True).X[6].tolist() == [1.5, 0]
    with pytest.warns(so.DataWarning, match="Imputed"):
        assert read_rows(TABLE[6:7], None, None, schema, True).X.tolist() == [[1.5, 0]]


def test_values_are_saved_for_columns_that_were_complete():
    schema = read(TABLE.dropna(), features="x", missing="impute").schema
    with pytest.warns(so.DataWarning, match="Imputed"):
        assert read_rows(TABLE[2:3], None, None, schema, True).X.tolist() == [[10]]
