"""Formulas. formulaic's own model matrix is the oracle."""

import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import survopt as so
from survopt.data import Schema

from support.tables import read, study

STUDY = study().assign(arm=np.resize(["a", "b"], 80), grade=np.resize([3, 1, 2, 2, 10], 80))
NEW = STUDY[5:9]


def reloaded(schema):
    return Schema.from_dict(json.loads(json.dumps(schema.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(
    "formula",
    [
        "age + C(stage) + bs(size, df=4)",
        "age * stage + np.log(size)",
        "age:stage + stage:arm",
        "(age + arm + C(grade)) ** 2 - age:arm",
        "stage / age + arm * stage * size",
        "poly(age, 3) + scale(size) + center(grade):arm",
        "cr(age, df=4, constraints='center') + bs(size, knots=[3, 5], degree=2):arm",
        "C(stage, contr.treatment('II')) + C(grade, contr.treatment(base=10)) + I(age ** 2 / 10)",
        "C(stage, levels=['III', 'I', 'II']) + {(age > 60) * size} + C(age > 50)",
    ],
)
def test_columns_are_those_of_formulaic_and_new_rows_reuse_what_was_learned(formula):
    data = read(STUDY, formula=formula)
    np.testing.assert_allclose(
        data.X, formulaic.model_matrix(formula, STUDY).to_numpy(float)[:, 1:]
    )
    np.testing.assert_allclose(so.read_features(NEW, reloaded(data.schema)).X, data.X[5:9])
    assert reloaded(data.schema) == data.schema


def test_terms_name_their_columns_and_references():
    schema = read(STUDY, formula="~ age * C(stage, reference='II') + bs(size, df=3)").schema
    assert schema.terms == {
        "age": ("age",),
        "stage": ("stage=I", "stage=III"),
        "bs(size, df=3)": tuple(f"bs(size, df=3)[{k}]" for k in (1, 2, 3)),
        "age:stage": ("age:stage=I", "age:stage=III"),
    }
    assert schema.references == {"stage": "II"}


def test_ns_spans_the_natural_splines_less_the_intercept():
    X, knots = read(STUDY, formula="ns(size, knots=[3, 5])").X, [min(STUDY["size"]), 3, 5]
    curve = CubicSpline([*knots, max(STUDY["size"])], [1, -2, 4, 0], bc_type="natural")
    design = np.column_stack([np.ones(80), X])
    _, residual, rank, _ = np.linalg.lstsq(design, curve(STUDY["size"]))
    assert (rank, design.shape[1]) == (4, 4)
    assert residual[0] < 1e-20
    assert read(STUDY, formula="ns(size, 3)").n_features == 3


def test_ns_has_its_knots_at_the_quantiles_of_the_rows():
    table = STUDY.assign(size=np.repeat([1, 2, 3, 4, 5, 6, 9, 20], [10, 20, 25, 5, 5, 5, 5, 5]))
    data = read(table, formula="ns(size, df=3)")
    np.testing.assert_allclose(data.X, read(table, formula="ns(size, knots=[2, 3])").X)
    np.testing.assert_allclose(so.read_features(table[:2], data.schema).X, data.X[:2])
    mostly_zero = table.assign(size=np.maximum(np.arange(80) - 60, 0))
    assert read(mostly_zero, formula="ns(size, df=3)").n_features == 3


def test_awkward_names_and_the_dot():
    table = STUDY.rename(columns={"age": "ph.age", "size": "size (cm)", "grade": "lambda"})
    data = read(table, formula="log(PH.age) + `size (cm)` + I(lambda^2) + I(stage == 'II')")
    expected = [np.log(STUDY["age"]), STUDY["size"], STUDY["grade"] ** 2, STUDY["stage"] == "II"]
    np.testing.assert_allclose(data.X.T, expected)
    names = read(table, formula=". - stage - `size (cm)` - lambda").feature_names
    assert names == ("ph.age", "arm=b")


def test_new_rows_outside_the_fit():
    schema = read(STUDY, formula="bs(size, df=4) + C(grade) + log(age)").schema
    with pytest.warns(so.DataWarning, match="outside the range of the fit"):
        so.read_features(NEW.assign(size=99), schema)
    with pytest.raises(so.DataError, match="level that the fit did not see: '7' at row 0"):
        so.read_features(NEW.assign(grade=7), schema)
    with pytest.raises(so.DataError, match=r"log\(age\) .* not a finite number at row 1"):
        so.read_features(NEW.assign(age=[1, 0, 2, 3]), schema)


CALLS = [
    "open({path!r}, 'w')",
    "I(open({path!r}, 'w'))",
    "np.savetxt({path!r}, age)",
    "I(age.tofile({path!r}))",
    "bs(age, df=open({path!r}, 'w'))",
    "C(stage, open({path!r}, 'w'))",
    "I([open({path!r}, 'w') for k in age])",
    "I(age.__class__)",
    "I(age[0])",
    "scale(age, _state=1)",
    "lag(age)",
]


@pytest.mark.parametrize("call", CALLS)
def test_a_formula_can_call_nothing_else_nor_can_a_saved_one(call, tmp_path):
    call = call.format(path=str(tmp_path / "made"))
    with pytest.raises(so.DataError, match=r"cannot hold|Cannot read|no column"):
        read(STUDY, formula=call)
    saved = read(STUDY, formula="age + stage").schema.to_dict()
    saved["formula"]["factors"][0]["expression"] = call
    with pytest.raises(so.DataError, match="damaged"):
        Schema.from_dict(saved)
    assert not list(tmp_path.iterdir())


def test_saved_knots_are_never_learned_again_from_new_rows():
    saved = read(STUDY, formula="bs(size, df=4)").schema.to_dict()
    saved["formula"]["learned"] = {}
    with pytest.raises(so.DataError, match="lacks what"):
        so.read_features(NEW, Schema.from_dict(saved))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ age", "only the right-hand side"),
        ("age + time", "'time' is the outcome"),
        ("agee", "Did you mean 'age'"),
        ("age +* (", "Cannot read the formula"),
        ("log(age", "Cannot read the formula"),
        ("1", "has no terms"),
        ("log(stage)", "'stage', which holds text"),
        ("C(stage, contr.treatment('IV'))", "'IV' cannot be its reference"),
        ("age + strata(stage)", "as the option strata"),
        ("bs(age, df=2)", "Cannot work out"),
        ("bs(age, df=1000000)", "limit of 200"),
        ("poly(age, 1000000)", "limit of 20"),
        ("I(age + 9 ** 9 ** 9)", "not a finite number"),
        ("bs(age, 99):bs(size, 99):bs(grade, 99)", "limit of 50,000 columns"),
        ("(age + size + grade + arm + stage) ** 20", "limit of 200,000 products"),
        ("*".join(f"I(age + {k})" for k in range(40)), "limit of 200,000 products"),
    ],
)
def test_a_formula_that_cannot_be(formula, message):
    with pytest.raises(so.DataError, match=message):
        read(STUDY, formula=formula)


def test_the_group_lasso_groups_by_term_unless_told():
    data = read(STUDY, formula="bs(size, df=4) + age + stage")
    own, told = (
        so.Problem(data, so.losses.Cox(), so.penalties.GroupLasso(0.01, *groups))
        for groups in ([], [[0, 0, 0, 0, 1, 2, 2]])
    )
    assert own.objective(np.arange(7) / 99) == pytest.approx(told.objective(np.arange(7) / 99))
    with pytest.raises(so.ParameterError, match="Give groups"):
        so.Problem(data.replace(X=data.X), own.loss, own.penalty)


@pytest.mark.parametrize("wrapped", ["({}>0)", "(0<{}<9)"])
def test_nested_comparisons_evaluate_each_side_once(wrapped):
    term = "x"
    for _ in range(30):  # 2^30 evaluations, if each level took two
        term = wrapped.format(term)
    table = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 0, 1, 1], "x": [-1.5, 2, 0, 3.5]})
    assert so.read_table(table, formula=f"I({term})").X[:, 0].tolist() == [0, 1, 0, 1]
