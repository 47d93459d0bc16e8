import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import survopt as so

X = np.array([[1.0, 0], [2, 5], [0, 3]])
GOOD = {"X": X, "time": [4, 0, 6], "event": [1, 0, 1]}


def make(**changes):
    return so.SurvivalData(**(GOOD | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": np.where(X == 5, np.nan, X)}, "X has NaN or infinity in column 1.*row 1"),
        ({"X": sparse.csr_array(np.where(X == 3, np.inf, X))}, "column 1.*row 2"),
        ({"X": pd.DataFrame({"age": [1, None, 2]}, dtype="Int64")}, "column 'age'.*row 1"),
        ({"X": pd.DataFrame({"arm": list("aba")})}, "read_table makes indicator columns"),
        ({"X": np.ma.masked_equal(X, 5)}, "masked"),
        ({"X": X + 1j}, "real numbers"),
        ({"X": X[:, 0]}, r"reshape\(-1, 1\)"),
        ({"X": X[:, :0]}, "no columns"),
        ({"X": X[:0], "time": [], "event": []}, "no rows"),
        ({"time": [1, np.inf, 2]}, "time has NaN or infinity at row 1"),
        ({"time": [1, -2, -3]}, "time is negative at rows 1, 2"),
        ({"weights": [1, 1, -1]}, "weights is negative at row 2"),
        ({"weights": [0, 1, 0]}, "no events with positive weight"),
        ({"offset": [0, np.nan, 0]}, "offset has NaN"),
        ({"entry": [0, 0, 1]}, "entry is not before time at row 1"),
        ({"strata": ["a", np.nan, "b"]}, "strata is missing .* row 1"),
        ({"event": [1, None, 0]}, "event is missing"),
        ({"event": [0, 0, 0]}, "no events"),
        ({"event": [0, 1, 2]}, "holds 0, 1, 2.*Give event_value"),
        ({"event_value": "R"}, "event_value is 'R', but event holds 0, 1"),
        ({"feature_names": ["a", "a"]}, "repeated: 'a'"),
        ({"feature_names": ["a"]}, "1 names for the 2 columns"),
        *(
            ({name: [1, 1]}, f"lengths differ: {name} has 2 entries for 3 rows")
            for name in ("time", "event", "strata", "weights", "offset", "entry")
        ),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(so.DataError, match=message):
        make(**changes)


def test_event_codings():
    with pytest.warns(so.DataWarning, match="1 is censored and 2 is an event"):
        as_in_r = make(event=[2, 1, 2])
    codes = make(event=["R", "N", "R"], event_value="R")
    for data in (make(), make(event=[True, False, True]), as_in_r, codes):
        assert data.event.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        np.ndarray.tolist,
        pd.DataFrame,
        pl.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
    ],
)
def test_every_container_gives_the_same_numbers(convert):
    given = convert(X)
    held = make(X=given).X
    assert held.dtype == np.float64
    assert sparse.issparse(held) == sparse.issparse(given)
    np.testing.assert_array_equal(held.toarray() if sparse.issparse(held) else held, X)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_keep_their_names(frame):
    assert make(X=frame({"age": [1, 2, 3], "bili": [3, 1, 2]})).feature_names == ("age", "bili")


def test_the_data_and_the_callers_arrays_are_independent():
    mine, time = X.copy(), np.array([4.0, 0, 6])
    data = make(X=mine, time=time)
    mine[0, 0] = time[0] = 99
    for held in (data, pickle.loads(pickle.dumps(data))):
        assert (held.X[0, 0], held.time[0]) == (1, 4)
        with pytest.raises(ValueError, match="read-only"):
            held.X[0, 0] = 2
        with pytest.raises(AttributeError):
            held.time = time


def test_rows_columns_and_changes():
    data = make(strata=["b", "a", "b"], weights=[1, 1, 2], feature_names=["u", "v"])
    assert (data.shares.tolist(), data.stratum_codes.tolist()) == ([0.25, 0.25, 0.5], [1, 0, 1])
    assert data.take(np.array([1])).shares.tolist() == [1]
    second = data.select(np.array([1]))
    assert (second.feature_names, second.X.tolist()) == (("v",), [[0], [5], [3]])
    assert repr(data.replace(strata=None)) == "SurvivalData(3 rows, 2 events, 2 covariates)"
    with pytest.raises(so.DataError, match="negative"):
        data.replace(time=[1, -1, 1])


def test_simulated_data_follow_their_description():
    data, coef = so.datasets.simulate(4000, 12, seed=0)
    assert coef.tolist() == [1] * 10 + [0] * 2
    assert data.event.mean() == pytest.approx(0.7, abs=0.001)
    assert np.corrcoef(data.X.T)[0, :3] == pytest.approx([1, 0.7, 0.49], abs=0.04)
    np.testing.assert_array_equal(so.datasets.simulate(4000, 12, seed=0).data.time, data.time)
