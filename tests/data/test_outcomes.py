"""Subjects, competing risks, intervals, sampling weights and near ties."""

import pickle

import numpy as np
import pandas as pd
import pytest

from survopt.base.errors import DataError, DataWarning
from survopt.data import SurvivalData
from survopt.data.ties import tie_times

X = np.arange(8.0).reshape(4, 2)
TIME, EVENT = [1, 2, 3, 4], [1, 0, 1, 0]


def test_subjects_and_competing_rows_are_carried_along():
    data = SurvivalData(X, TIME, EVENT, subject=list("baba"), competing=[0, 1, 0, 0])
    assert (data.n_subjects, data.subject_codes.tolist()) == (2, [1, 0, 1, 0])
    assert repr(data) == "SurvivalData(4 rows, 2 subjects, 2 events, 1 competing, 2 covariates)"
    for copy in (data.replace(offset=TIME), pickle.loads(pickle.dumps(data)), data.select([0])):
        part = copy.take(np.array([1, 3]))
        assert (part.subject.tolist(), part.competing.tolist()) == (["a", "a"], [True, False])
        assert part.n_subjects == 1
    assert SurvivalData(X, TIME, EVENT).n_subjects == 4


def test_intervals():
    data = SurvivalData.from_intervals(X, [0, 2, 3, 4], [1, 2, np.inf, None])
    assert data.event.tolist() == [True, True, False, False]
    assert data.replace(weights=TIME).take(np.array([0, 3])).time_upper.tolist() == [1, np.inf]
    plain = SurvivalData.from_intervals(X, TIME, [1, np.inf, 3, np.nan])
    assert plain.time_upper is None
    assert plain.upper.tolist() == [1, np.inf, 3, np.inf]


def test_faults_of_the_outcome_name_their_rows():
    with pytest.raises(DataError, match=r"NaN or infinity at row 0.* Give 0 as the lower end"):
        SurvivalData.from_intervals(X, [np.nan, 2, 3, 4], TIME)
    with pytest.raises(DataError, match="lower end is above the upper at rows 1, 3"):
        SurvivalData.from_intervals(X, TIME, [2, 1, 3, -np.inf])
    with pytest.raises(DataError, match="both an event and a competing one at row 2"):
        SurvivalData(X, TIME, EVENT, competing=[0, 1, 1, 0])
    with pytest.raises(DataError, match="competing holds 0, 2"):
        SurvivalData(X, TIME, EVENT, competing=[0, 2, 0, 0])
    with pytest.raises(DataError, match="subject 'b' overlap at rows 1, 3"):
        SurvivalData(X, TIME, EVENT, entry=[0, 0, 1, 1.5], subject=list("abab"))


def test_the_effective_size_does_not_depend_on_the_scale_of_sampling_weights():
    weights = np.array([0.5, 0.5, 1.5, 1.5])  # Kish: 4^2 / 5
    for scale in (1, 1e-3, 12345.6):
        data = SurvivalData(X, TIME, EVENT, weights=scale * weights)
        assert data.has_sampling_weights
        assert data.effective_n == pytest.approx(3.2)
    assert SurvivalData(X, TIME, EVENT, weights=[1, 1, 3, 3]).effective_n == 8


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9 / 7])
def test_times_that_differ_by_rounding_are_tied(unit):
    start = np.array([1990.1, 2003.7, 17.3, 250.9])
    time = ((start + np.array([0.3, 0.3, 0.7, 0.7])) - start) * unit
    entry = np.array([0, 0, 0.1 + 0.2, 0.3]) * unit
    data = SurvivalData(X, time, EVENT, entry=entry, subject=list("abab"))
    assert len({*data.time, *data.entry}) == 3
    raw = SurvivalData(X, time, EVENT, timefix=False).replace(weights=TIME)
    assert raw.time.tolist() == time.tolist()
    assert len(set(time)) > 2


@pytest.mark.parametrize(
    "time", [[1e-30, 1e-20, 1.0, 1e9], [1.7e9, 1.7e9 + 1, 1.7e9 + 2], [1.0, 1.0000001, 2.0]]
)
def test_times_that_truly_differ_are_kept(time):
    assert tie_times(np.array(time))[0].tolist() == time


def test_many_runs_of_near_ties():
    rng = np.random.default_rng(0)
    exact = rng.integers(1, 300, 5000) / 7
    noisy = exact * (1 + 1e-12 * rng.integers(-3, 4, 5000))
    least = {value: noisy[exact == value].min() for value in set(exact)}
    assert tie_times(noisy)[0].tolist() == [least[value] for value in exact]


def test_rounding_beside_zero_and_an_instant_at_risk():
    assert tie_times(np.array([0, 2e-13, 1, 2, 3]))[0].tolist() == [0, 0, 1, 2, 3]
    data = SurvivalData(X, TIME, EVENT, entry=[0, 2 - 1e-10, 0, 0])
    assert data.entry[1] < data.time[1]


def test_pandas_indexes_in_different_orders_are_paired_by_position_with_a_warning():
    frame, time = pd.DataFrame(X), pd.Series(TIME)
    with pytest.warns(DataWarning, match="indexes of X and time .* paired by position"):
        data = SurvivalData(frame, time[::-1], EVENT)
    assert data.time.tolist() == [4, 3, 2, 1]
    SurvivalData(frame, time.set_axis(list("abcd")), EVENT)
