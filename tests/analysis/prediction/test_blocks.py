"""Prediction from models by group, period, cause and transition."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survopt as so
from survopt.losses import AdditiveHazards, Cox, StratifiedGehan, Weibull
from survopt.penalties import L1

from support.blocks import CUTS, KINDS, case, cohort, from_r, labels

SAVED = Path(__file__).parent / "saved"
TIMES = [0.6, 0.1, 0.35, 1.4]
COEF = np.array([0.3, -0.03, 0.5])
HAZARDS = pytest.mark.parametrize("loss", [Cox(), AdditiveHazards()], ids=repr)


def model_of(data, loss=None, coef=None, penalty=None):
    problem = so.Problem(data, loss or Cox(), penalty)
    return so.Model(problem, so.solve(problem, tol=1e-12) if coef is None else coef)


def test_state_probabilities_match_r():
    r, table, data = from_r("mgus2 illness-death")
    model = model_of(data, Cox("breslow"))
    order = [model.states.index(state) for state in r["states"]]
    for start in (None, "mgus"):
        found = model.state_probabilities(table.iloc[:1], r["times"], start=start)
        assert_allclose(found[0][:, order], r["first_row_probabilities"], atol=1e-6)


@pytest.mark.parametrize("loss", [Cox(), AdditiveHazards(), StratifiedGehan()], ids=repr)
@pytest.mark.parametrize("inner", [None, np.repeat(["f", "m"], 45)], ids=["plain", "strata"])
def test_each_group_predicts_as_its_own_model(loss, inner):
    data, group = cohort(strata=inner), labels(90)
    coef = np.outer([1, -1, 2], COEF)
    blocks = so.by_group(data, group)
    model = model_of(blocks, loss, coef.T.ravel())
    for label, own in zip("abc", coef, strict=True):
        alone, rows = model_of(data.take(group == label), loss, own), data.take(group == label)
        expected = alone.survival(rows, TIMES)
        assert_allclose(model.survival(rows, TIMES, strata=label), expected)
        assert_allclose(model.survival(blocks, TIMES)[group == label], expected)
        assert_allclose(
            model.median_time(data, strata=group)[group == label], alone.median_time(rows)
        )
        assert_allclose(model.risk(rows, strata=label), alone.risk(rows))


def test_the_intervals_of_a_group_are_those_of_its_own_model():
    data, group = cohort(), labels(90)
    model, alone = model_of(so.by_group(data, group)), model_of(data.take(group == "b"))
    found = model.survival_interval(data.X[:4], TIMES, strata="b")
    assert_allclose(found, alone.survival_interval(data.X[:4], TIMES), atol=1e-5)


@pytest.mark.parametrize("loss", [Cox(), Weibull()], ids=repr)
def test_groups_that_share_a_baseline_predict_as_interactions_do(loss):
    data, group = cohort(), labels(90)
    blocks = so.by_group(data, group, columns=["x0"], strata=False)
    explicit = data.replace(X=blocks.X.toarray())
    expected = model_of(explicit, loss).survival(explicit, TIMES)
    assert_allclose(model_of(blocks, loss).survival(data.X, TIMES, group), expected, atol=1e-6)


def test_a_table_carries_its_groups_in_the_column_that_the_fit_named(tmp_path):
    data = cohort()
    columns = {"time": data.time, "status": data.event, "age": data.X[:, 0], "site": labels(90)}
    table = pd.DataFrame(columns)
    model_of(so.by_group(so.read_table(table, keep=["site"]), "site")).save(tmp_path / "m.json")
    model = so.Model.load(tmp_path / "m.json")
    assert_array_equal(model.risk(table), model.risk(data.X[:, :1], strata=labels(90)))


@HAZARDS
def test_equal_effects_in_all_periods_predict_as_the_plain_model(loss):
    data = cohort(strata=labels(90), offset=np.linspace(0, 0.2, 90))
    plain = model_of(data, loss, COEF)
    model = model_of(so.by_period(data, CUTS), loss, np.repeat(COEF, 3))
    rows = data.take(np.arange(6))
    assert_allclose(model.survival(rows, TIMES), plain.survival(rows, TIMES))
    assert_allclose(model.quantile_time(rows, 0.4), plain.quantile_time(rows, 0.4))
    # Where the additive estimate regains its maximum, the curve has a kink between two steps.
    error = 1e-12 if isinstance(loss, Cox) else 1e-4
    assert_allclose(model.restricted_mean(rows, 1.2), plain.restricted_mean(rows, 1.2), atol=error)


def _hazard_jumps(given, block, coef):
    """Breslow's jumps in one block, by a loop over its events."""
    pieces = [piece for piece in given.pieces if piece[1] == block]
    risk = np.exp(given.original.X @ coef)
    return {
        at: 1 / sum(risk[i] for i, _, entry, time, _ in pieces if entry < at <= time)
        for *_, at, event in pieces
        if event
    }


def test_survival_adds_up_the_hazard_of_each_period():
    given = case("period")
    model, x = model_of(given.data), given.original.X[:2]

    def hazard(row, low, high):
        return sum(
            jump * np.exp(row @ coef)
            for k, coef in enumerate(model.coef_matrix)
            for at, jump in _hazard_jumps(given, k, coef).items()
            if low < at <= high
        )

    expected = [[np.exp(-hazard(row, 0, t)) for t in TIMES] for row in x]
    assert_allclose(model.survival(x, TIMES), expected)
    assert_allclose(model.risk(x), x @ model.coef_matrix.T)
    # Subject "z" has the first covariates up to time 0.5 and then the second; "y" joins then.
    rows = so.SurvivalData(
        x[[1, 0, 0]], [2, 2, 0.5], [1] * 3, entry=[0.5, 0.5, 0], subject=list("zyz")
    )
    totals = [hazard(x[0], 0, 0.5) + hazard(x[1], 0.5, 1.4), hazard(x[0], 0.5, 1.4)]
    assert_allclose(model.survival_along(rows, [1.4])[:, 0], np.exp(-np.array(totals)))


@pytest.mark.parametrize("kind", ["cause", "transition"])
def test_state_probabilities_are_a_product_of_matrices(kind):
    given = case(kind)
    model, x = model_of(given.data, penalty=L1(0.02)), given.original.X[3]
    size = len(model.states)
    pairs = model.blocks if kind == "transition" else [("event-free", c) for c in model.blocks]
    steps = []
    for k, (pair, coef) in enumerate(zip(pairs, model.coef_matrix, strict=True)):
        i, j = map(model.states.index, pair)
        for at, jump in _hazard_jumps(given, k, coef).items():
            step = np.eye(size)
            step[i, [i, j]] += np.array([-1, 1]) * min(jump * np.exp(x @ coef), 1)
            steps.append((at, step))
    steps.sort(key=lambda pair: pair[0])
    found = model.state_probabilities([x] * size, TIMES, start=model.states)
    for place, t in enumerate(TIMES):
        expected = np.linalg.multi_dot([step for at, step in steps if at <= t])
        assert_allclose(found[:, place], expected, atol=1e-12)
    first, ending = ("well", "dead") if kind == "transition" else ("event-free", "b")
    own = found[model.states.index(first)]
    assert_allclose(
        model.incidence([x], TIMES, cause=ending)[0], own[:, model.states.index(ending)]
    )
    alive = [model.states.index(source) for source in {source for source, _ in pairs}]
    assert_allclose(model.survival([x], TIMES)[0], own[:, alive].sum(axis=1))
    grid = np.linspace(0, 1.4, 20001)
    curve = model.survival([x], grid)[0]
    assert model.restricted_mean([x], 1.4)[0] == pytest.approx(1.4 * curve.mean(), abs=1e-4)
    assert model.quantile_time([x], 0.2)[0] == pytest.approx(
        grid[np.argmax(curve <= 0.8)], abs=1e-4
    )


@HAZARDS
def test_without_effects_the_incidence_is_the_share_who_ended_by_a_cause(loss):
    data = cohort().replace(event=[True] * 90)
    model = model_of(so.by_cause(data, labels(90)), loss, np.zeros(9))
    expected = [np.mean((data.time <= t) & (labels(90) == "c")) for t in TIMES]
    assert_allclose(model.incidence(data.X[:1], TIMES, cause="c")[0], expected)


@pytest.mark.parametrize(
    ("kind", "call", "message"),
    [
        ("group", lambda m, X: m.risk(X), "Pass each row's group as strata="),
        ("group", lambda m, X: m.survival(X, 1, "z"), "did not see group 'z'.*groups are 'a'"),
        ("group", lambda m, X: m.state_probabilities(X, 1, strata="a"), "has one kind of event"),
        ("period", lambda m, X: m.survival(np.ones((1, 9)), 1), "9 columns, but the model has 3"),
        ("period", lambda m, X: m.incidence(X, 1, cause="a"), "cause is for a model from"),
        ("period", lambda m, X: m.survival_interval(X, 1), "without periods"),
        ("cause", lambda m, X: m.incidence(X, 1), "Give the cause.*'a', 'b', 'c'"),
        ("cause", lambda m, X: m.incidence(X, 1, cause="z"), "There is no cause 'z'"),
        ("cause", lambda m, X: so.CauseSpecific([m, m]), "gives incidence itself"),
        ("transition", lambda m, X: m.incidence(X, 1, cause="ill"), "use state_probabilities"),
        ("transition", lambda m, X: m.state_probabilities(X, 1, "wel"), "Did you mean 'well'"),
        ("transition", lambda m, X: m.state_probabilities(X, 1, ["ill"] * 2), "2 states for 3"),
    ],
)
def test_refusals(kind, call, message):
    given = case(kind)
    with pytest.raises(so.SurvoptError, match=message):
        call(model_of(given.data), given.original.X[:3])


@HAZARDS
@pytest.mark.parametrize("kind", KINDS)
def test_a_round_trip_changes_no_bit(kind, loss, tmp_path):
    given = case(kind, columns=["x0", "x2"], strata=np.resize([1, 2], 90))
    model = model_of(given.data, loss)
    model.save(tmp_path / "model.json")
    again = so.Model.load(tmp_path / "model.json")
    assert_array_equal(again.survival(given.data, TIMES), model.survival(given.data, TIMES))
    assert (again.blocks, again.states, str(again)) == (model.blocks, model.states, str(model))
    assert again.feature_names == given.data.feature_names


def test_saved_models_with_blocks_open():
    # In each file one covariate has a hazard ratio of 2 in the first block and 3 in the second.
    # The first has events at times 1 and 2 and the second at time 4, each with a jump of 0.1.
    def saved(kind):
        return so.Model.load(SAVED / f"by-{kind}-v3.json")

    found = saved("group").survival([[1], [1]], 4, strata=["a", "b"])
    assert found[:, 0] == pytest.approx(np.exp([-0.4, -0.3]))
    assert saved("period").survival([[1]], [3, 4])[0] == pytest.approx(np.exp([-0.4, -0.7]))
    assert saved("cause").incidence([[1]], 4, cause="b")[0] == pytest.approx([0.8**2 * 0.3])
    chain = saved("transition")  # 1 -> 2, and 2 -> 3
    assert chain.state_probabilities([[1]], 4)[0, 0] == pytest.approx(
        [0.64, 0.36 * 0.7, 0.36 * 0.3]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_blocks_are_refused(kind, tmp_path):
    entries = json.loads((SAVED / f"by-{kind}-v3.json").read_text())
    for key, saved in entries["blocks"].items():
        for value in (None, [], [7, 7], [[1]], "x", {"a": 1}):
            if value == saved:
                continue
            changed = entries | {"blocks": entries["blocks"] | {key: value}}
            (tmp_path / "model.json").write_text(json.dumps(changed))
            with pytest.raises(so.DataError, match="is damaged"):
                so.Model.load(tmp_path / "model.json")
