import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import survopt as so
from survopt.losses import AdditiveHazards, Cox, FineGray, Gehan, StratifiedGehan, Weibull
from survopt.penalties import L1, Fused, GroupLasso

from support.blocks import CUTS, KINDS, by_hand, case, cohort, illness_death, labels


@pytest.mark.parametrize("kind", KINDS)
def test_the_pieces_are_those_made_by_hand(kind):
    given = case(kind)
    data, hand = given.data, by_hand(given)
    order = np.lexsort((data.X.row_blocks, data.X.rows))
    assert_array_equal(data.X.toarray()[order], hand.X)
    assert_array_equal(data.time[order], hand.time)
    assert_array_equal(data.event[order], hand.event)
    assert_array_equal(data.subject_codes[order], hand.subject_codes)
    assert data.total_weight == pytest.approx(given.original.n_rows)
    assert data.X.source is given.original.X
    scale = so.Problem(data, Cox()).deviation
    assert_allclose(data.as_matrix(scale), [given.original.X.std(axis=0)] * 3)
    assert pickle.loads(pickle.dumps(data)).blocks == data.blocks


def test_labels_and_names():
    assert cohort().blocks is None
    assert case("group").data.blocks == case("cause").data.blocks == ("a", "b", "c")
    assert case("period").data.blocks == ("(0, 0.35]", "(0.35, 0.9]", "(0.9, inf)")
    data = case("transition", columns="x1").data
    assert data.blocks == (("ill", "dead"), ("well", "dead"), ("well", "ill"))
    names = ("x0", "x1 @ ill -> dead", "x1 @ well -> dead", "x1 @ well -> ill", "x2")
    assert data.feature_names == names
    assert data.as_matrix([1, 2, 3, 4, 5]).tolist() == [[1, 2, 5], [1, 3, 5], [1, 4, 5]]
    assert data.as_matrix(np.ones((7, 5))).shape == (7, 3, 3)
    assert cohort().as_matrix([1, 2, 3]).tolist() == [[1, 2, 3]]
    with pytest.raises(so.ParameterError, match="there are 5 coefficients"):
        data.as_matrix([1, 2, 3])


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
def test_the_matrix_acts_like_its_array(storage):
    data = cohort()
    X = so.by_period(data.replace(X=storage(data.X)), CUTS, ["x0", "x2"]).X
    whole, rng = so.by_period(data, CUTS, ["x0", "x2"]).X.toarray(), np.random.default_rng(0)
    mask, some = rng.random(len(whole)) < 0.5, [6, 0, 3]
    keys = [mask, 5, (5, 3), (slice(None), 2), (slice(2, 9), some), np.ix_([99, 2], some)]
    for key in [*keys, ([0, 100, 150], some)]:
        assert_array_equal(np.asarray(X[key]), whole[key])
    for coef in (rng.standard_normal(7), rng.standard_normal((7, 2)), np.zeros(7)):
        assert_allclose(X @ coef, whole @ coef)
    assert_allclose(mask @ X, mask @ whole)
    assert_array_equal(2 * X - 1, 2 * whole - 1)
    assert_array_equal(X.tocsc().toarray(), whole)


def _table():
    data = cohort()
    columns = {"time": data.time, "status": data.event, "age": data.X[:, 0], "dose": data.X[:, 1]}
    return pd.DataFrame(columns | {"stage": np.repeat(["I", "II", "III"], 30), "site": labels(90)})


def test_a_term_varies_as_a_whole_and_its_name_stands_for_all_its_copies():
    data = so.read_table(_table(), formula="ns(age, df=2) + dose + stage", keep=["site"])
    blocks = so.by_group(data, "site", columns=["age", "stage"])
    assert blocks.n_features == 3 * 4 + 1
    assert [term.name for term in blocks.model_terms][2:5] == [
        "ns(age, df=2) @ c",
        "dose",
        "stage @ a",
    ]
    columns = so.Problem(blocks, Cox()).columns
    weights = columns.expand({"stage": 0, "stage @ b": 2, "stage=III @ c": 3, "dose": 4})
    assert blocks.as_matrix(weights)[:, 2:].tolist() == [[4, 0, 0], [4, 2, 2], [4, 0, 3]]
    by_term = GroupLasso(1).form(columns).groups.labels
    assert np.bincount(by_term).tolist() == [6, 1, 6]
    assert np.bincount(GroupLasso(1, "across").form(columns).groups.labels).tolist() == [
        3,
        3,
        1,
        3,
        3,
    ]


def test_each_training_set_imputes_from_its_own_rows():
    table = _table().drop(columns=["stage", "site"])
    table.loc[0, "age"] = np.nan
    with pytest.warns(so.DataWarning):
        data = so.by_period(so.read_table(table, missing="impute"), CUTS)
    train = data.X.rows < 20
    assert data.imputed_from(train).X[0, 0] == pytest.approx(table.age[:20].median())


def test_periods_keep_delayed_entry_a_time_of_zero_and_a_cut_that_is_a_time():
    data = cohort(weights=np.resize([1, 2], 90))
    time = np.append([0, 0, 0.1 + 0.25, 0.35], data.time[4:])
    late = data.replace(entry=data.time * np.resize([0, 0.6], 90))
    for whole in (data.replace(time=time, event=np.append([True] * 4, data.event[4:])), late):
        problems = [so.Problem(each, Cox()) for each in (whole, so.by_period(whole, CUTS, []))]
        assert problems[1].objective([1, 0.1, 2]) == pytest.approx(
            problems[0].objective([1, 0.1, 2]), rel=1e-12
        )
    with pytest.raises(so.DataError, match="time is zero"):
        so.Problem(
            so.by_period(data.replace(time=time, event=[True] * 90), CUTS), AdditiveHazards()
        )


def test_a_cause_may_be_missing_where_a_row_is_censored_and_competing_rows_have_one():
    data, cause = cohort(), labels(90).astype(object)
    cause[~data.event] = None
    marked = data.replace(event=cause == "a", competing=data.event & (cause != "a"))
    assert_array_equal(so.by_cause(marked, cause).event, so.by_cause(data, labels(90)).event)
    cause[np.flatnonzero(data.event)[0]] = ""
    with pytest.raises(so.DataError, match="causes is missing at row"):
        so.by_cause(data, cause)


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        ([0.9, 0.3], "must rise, but 0.3 follows 0.9"),
        ([0.3, 0.3], "must rise"),
        ([0, 0.3], "must be positive"),
        ([], "one or more finite times"),
        ([0.3, np.nan], "one or more finite times"),
        ("soon", "one or more finite times"),
        ([0.3, 500], r"no event in the period \(500, inf\)"),
    ],
)
def test_bad_cuts(cuts, message):
    with pytest.raises(so.SurvoptError, match=message):
        so.by_period(cohort(), cuts)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: so.by_group(d, labels(89)), "one label for each of the 90 rows"),
        (lambda d: so.by_group(d, "site"), "read_table.keep="),
        (lambda d: so.by_group(d, labels(90), strata=labels(90)), "strata must be True or False"),
        (lambda d: so.by_group(d, labels(90), ["x00"]), "Did you mean 'x0'"),
        (lambda d: so.by_group(d, labels(90), [3]), "neither a name nor the position"),
        (lambda d: so.by_group(d.X, labels(90)), "takes SurvivalData"),
        (lambda d: so.by_period(so.by_group(d, labels(90)), CUTS), "already have effects by group"),
        (
            lambda d: so.by_period(so.SurvivalData.from_intervals(d.X, d.time, d.time + 1), CUTS),
            "needs the time of each event",
        ),
        (lambda d: so.Problem(d, Cox(), Fused(1, "across")), "these data have none"),
        (lambda d: so.Problem(d, Cox(), GroupLasso(1, "across")), "these data have none"),
        (lambda d: Fused(1, "accross"), 'pairs of covariates or "across"'),
        (lambda d: so.Problem(so.by_period(d, CUTS), Cox(), Fused(1)), 'Give edges="across"'),
        (lambda d: so.Problem(so.by_group(d, labels(90)), Gehan()), "Pass strata=False"),
        (lambda d: so.Problem(so.by_period(d, CUTS), StratifiedGehan()), "time of one event"),
        (lambda d: so.Problem(so.by_cause(d, labels(90)), Weibull()), "effects by cause"),
        (lambda d: so.Problem(so.by_cause(d, labels(90)), FineGray()), "cumulative incidence"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(so.SurvoptError, match=message):
        build(cohort())


def test_transitions_must_join_up():
    data, source, target = illness_death()
    second = np.arange(data.n_rows) == 60
    subject = data.subject[60]
    with pytest.raises(so.DataError, match=f"subject {subject} do not join up.*'ill'.*'well'"):
        so.by_transition(data, np.where(second, "well", source), target)
    gap = data.replace(entry=data.entry + 1e-3 * second)
    with pytest.raises(so.DataError, match=f"subject {subject} do not join up"):
        so.by_transition(gap, source, target)
    with pytest.raises(so.DataError, match="same state as source"):
        so.by_transition(data, source, source)


def test_a_rare_transition_gets_a_note():
    data, source, target = illness_death()
    rare = np.arange(data.n_rows) == 60 + np.argmax(data.event[60:])
    with pytest.warns(so.DataWarning, match="very few events: 'ill -> well' has 1"):
        so.by_transition(data, source, np.where(rare, "well", target))


def test_stays_in_a_state_that_nobody_leaves_still_count_towards_the_total_weight():
    data, source, target = illness_death()
    data = data.replace(event=data.event & (source == "well"))
    with pytest.warns(so.DataWarning, match="No row is seen to leave the state 'ill'"):
        blocks = so.by_transition(data, source, target)
    well = so.by_cause(data.take(source == "well"), target[:60])
    objectives = [so.Problem(each, Cox()).objective(np.ones(6)) for each in (blocks, well)]
    assert objectives[0] * data.n_rows == pytest.approx(objectives[1] * 60)


def test_numbered_states_stay_whole_numbers_beside_missing_targets():
    data, source, target = illness_death()
    code = {"well": 1, "ill": 2, "dead": 3}
    target = pd.Series(target).map(code).where(data.event)
    blocks = so.by_transition(data, pd.Series(source).map(code), target)
    assert str(blocks.blocks) == "((1, 2), (1, 3), (2, 3))"


def test_a_fit_prints_as_covariates_by_blocks():
    fit = so.solve(so.Problem(case("cause").data, Cox(), L1(0.01, {"x2": np.inf})))
    frame = fit.to_frame().set_index("column")
    assert (list(frame.index), list(frame.columns)) == (["x0", "x1"], ["a", "b", "c"])
    assert_array_equal(frame.to_numpy().T, fit.coef_matrix[:, :2])
