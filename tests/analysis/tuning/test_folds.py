import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedKFold

import survopt as so
from survopt.analysis.tuning.folds import make_folds, random_splits

from support import awkward as a


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_folds_partition_the_rows_and_balance_events_within_strata(seed, count):
    data = a.data().replace(strata=a.groups)
    splits = make_folds(data, count, 2, seed)
    assert not np.array_equal(splits[0].test, splits[count].test)
    for repeat in (splits[:count], splits[count:]):
        assert sorted(np.concatenate([s.test for s in repeat])) == list(range(40))
        assert all(sorted([*s.train, *s.test]) == list(range(40)) for s in repeat)
        kinds = [(a.groups == g) & (a.event == d) for g in range(3) for d in (0, 1)]
        for kind in (np.ones(40, bool), a.event, *kinds):
            assert np.ptp([kind[s.test].sum() for s in repeat]) <= 1


@given(st.integers(0, 10**6), st.floats(0.1, 0.9))
def test_random_splits_hold_out_their_share(seed, share):
    for _, test in random_splits(a.data("strata"), 3, share, seed):
        for kind in (np.ones(40, bool), a.event, a.event & (a.strata == 0)):
            assert abs(kind[test].sum() - share * kind.sum()) < 1 + 1e-9


def test_every_way_to_give_folds():
    pairs = list(StratifiedKFold(3).split(a.x, a.event))
    labels = np.empty(40, str)
    for name, (_, test) in zip("abc", pairs, strict=True):
        labels[test] = name
    masks = [(labels != name, labels == name) for name in "abc"]
    for given_folds in (pairs, iter(pairs), masks, labels, list(labels), StratifiedKFold(3)):
        found = make_folds(a.data(), given_folds, 1, 0)
        assert [s.test.tolist() for s in found] == [test.tolist() for _, test in pairs]
    for loo in ("loo", 40):
        assert [s.test.tolist() for s in make_folds(a.data(), loo, 1, 0)] == [
            [k] for k in range(40)
        ]


@pytest.mark.parametrize(
    ("folds", "repeats", "message"),
    [
        (35, 1, f"at most {a.event.sum()} folds"),
        (1, 1, "2 or more"),
        (2.5, 1, "whole number"),
        (None, 1, "must be a number of folds"),
        ("five", 1, "must be a number of folds"),
        (5, 0, "repeats"),
        ("loo", 2, "not random"),
        (a.event, 1, "no event to train on"),
        (a.groups[:9], 1, "lengths differ"),
        ([([0, 1, 2], [2, 3])], 1, "row 2 in a training set"),
        ([([0, 1], [99])], 1, "out of bounds"),
        (GroupKFold(3), 1, "If it needs groups"),
        (KFold(41), 1, "KFold cannot split"),
    ],
)
def test_bad_folds(folds, repeats, message):
    with pytest.raises(so.DataError, match=message):
        make_folds(a.data(), folds, repeats, 0)


def test_events_without_weight_do_not_count():
    data = so.SurvivalData(np.eye(6), range(1, 7), [1] * 6, weights=[1, 1, 0, 0, 0, 0])
    with pytest.raises(so.DataError, match="at most 2 folds"):
        make_folds(data, 3, 1, 0)


SUBJECT = np.arange(40) * 7 % 13
PATIENTS = a.data("strata").replace(subject=SUBJECT, event=a.event & (SUBJECT < 9))


@pytest.mark.parametrize(
    "folds", [4, 13, "loo", SUBJECT % 3, GroupKFold(3), KFold(3), StratifiedKFold(3)], ids=str
)
def test_a_subject_stays_whole(folds):
    splits = make_folds(PATIENTS, folds, 1, 0)
    assert sorted(k for s in splits for k in set(SUBJECT[s.test])) == list(range(13))
    assert all(sorted([*s.train, *s.test]) == list(range(40)) for s in splits)


@given(st.integers(0, 10**6))
def test_folds_and_splits_count_subjects(seed):
    for kind in (SUBJECT < 9, SUBJECT < 13):
        counts = [len(set(SUBJECT[s.test][kind[s.test]])) for s in make_folds(PATIENTS, 4, 1, seed)]
        assert np.ptp(counts) <= 1
    for train, test in random_splits(PATIENTS, 2, 0.5, seed):
        assert not set(SUBJECT[train]) & set(SUBJECT[test])
        assert len(set(SUBJECT[test])) in (6, 7)


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        (14, r"13 subjects \(0, 1, .*fewer than the 14 folds"),
        (10, "9 subjects with an event"),
        (np.arange(40) % 2, "subject 0, 1, .* on both sides"),
        (PredefinedSplit(np.arange(40) % 2), "on both sides"),
    ],
)
def test_folds_that_subjects_do_not_allow(folds, message):
    with pytest.raises(so.DataError, match=message):
        make_folds(PATIENTS, folds, 1, 0)


def test_folds_that_hold_out_a_whole_group_get_a_note():
    studies = np.arange(60) % 3
    data = so.by_group(so.datasets.simulate(60, 2, seed=0).data, studies)
    problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
    with pytest.warns(so.DataWarning, match="every event of the group '0', '1', '2'"):
        so.cross_validate(problem, folds=studies, n_alphas=2)
    assert not so.cross_validate(problem, folds=3, n_alphas=2, seed=0).shortfalls
