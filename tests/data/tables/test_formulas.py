"""Formulas. formulaic's own model matrix is the oracle."""

import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import survopt as so
from survopt.data import Schema

from support.tables import noted, read, study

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
    moved = read(mostly_zero, formula="ns(size, df=3)")
    assert moved.model_terms[0].knots == pytest.approx([0, 19 / 3, 38 / 3, 19])
    assert noted(moved, "(0, 0) would coincide")
    assert not data.notes


@pytest.mark.parametrize("formula", ["ns(size, df=1)", "ns(size)"])
def test_ns_without_inner_knots_is_a_straight_line(formula):
    data, size = read(STUDY, formula=formula), STUDY["size"].to_numpy()
    np.testing.assert_allclose(data.X[:, 0], (size - size.min()) / np.ptp(size))
    np.testing.assert_allclose(so.read_features(NEW, reloaded(data.schema)).X, data.X[5:9])


def test_ns_extrapolates_in_a_straight_line_with_a_note():
    schema = read(STUDY, formula="ns(size, df=2)").schema
    with pytest.warns(so.DataWarning, match="4 of the values of 'size' lie outside the range"):
        X = so.read_features(NEW.assign(size=[20, 30, 40, 50]), schema).X
    np.testing.assert_allclose(np.diff(X, 2, axis=0), 0, atol=1e-10)


GRID = {"time": range(1, 7), "status": [1] * 6, "a": [0, 1, 2, 3, 4, 5], "b": [1, 0, 1, 0, 1, 1]}


@pytest.mark.parametrize(
    ("expression", "in_r"),
    [
        ("a > 2 & b == 1", [0, 0, 0, 0, 1, 1]),
        ("a < 1 | a > 2 & b == 0", [1, 0, 0, 1, 0, 0]),
        ("!a > 2 & b", [1, 0, 1, 0, 0, 0]),
        ("!(a > 2 & b) | a == 5L", [1, 1, 1, 1, 0, 1]),
        ("(a & b) > 0", [0, 0, 1, 0, 1, 1]),
        ("2 * !b + a", [0, 0, 0, 0, 0, 0]),
        ("b == TRUE & a != 2", [1, 0, 0, 0, 1, 1]),
        ("2 * a %% 3", [0, 2, 4, 0, 2, 4]),
        ("-a %/% 2", [0, -1, -1, -2, -2, -3]),
        ("-a^2^b", [0, -1, -4, -3, -16, -25]),
        ("b + a %in% c(1, 4)", [1, 1, 1, 0, 2, 1]),
        ("!a %in% 1:3", [1, 0, 0, 0, 1, 1]),
    ],
)
def test_operators_bind_as_in_r(expression, in_r):
    data = read(GRID, formula=f"I({expression})")
    assert data.X[:, 0].tolist() == in_r
    assert so.read_features(GRID, reloaded(data.schema)).X[:, 0].tolist() == in_r


def test_a_name_keeps_the_brackets_that_its_meaning_needs():
    names = read(GRID, formula="I(a>2&b==1) + I((a & b) > 0) + I(a^2) - I(a ** 2)").feature_names
    assert names == ("I(a > 2 & b == 1)", "I((a & b) > 0)")


def test_a_comparison_with_a_level_that_no_row_has_is_named():
    for formula in ("I(stage == 'IV')", "I('IV' != stage)", "I(stage %in% c('I', 'IV'))"):
        with pytest.raises(so.DataError, match=r"'stage' with 'IV'.*'I', 'II', 'III'"):
            read(STUDY, formula=formula)
    assert noted(read(STUDY, formula="I(grade == 4)"), "'grade' with 4, which no row has")
    schema = read(STUDY, formula="I(stage == 'II')").schema
    assert not so.read_features(STUDY[STUDY["stage"] == "I"], schema).X.any()


def test_a_long_chain_of_interactions_gets_a_short_refusal():
    with pytest.raises(so.DataError, match="limit of 50 factors") as caught:
        read(STUDY, formula="/".join(f"I(age + {k})" for k in range(400)))
    assert len(str(caught.value)) < 200
    with pytest.raises(so.DataError, match="not a finite number") as caught:
        read(STUDY, formula="/".join(f"I(age * 1e20 + {k})" for k in range(40)))
    assert len(str(caught.value)) < 300


def test_terms_describe_themselves_after_saving():
    table = STUDY.assign(arm=STUDY["arm"].replace({"a": "<=20", "b": ">50"}))
    data = read(table, formula="ns(size, knots=c(3, 5)) + arm * log(age)")
    spline, arm, age, product = reloaded(data.schema).model_terms
    assert (spline.positions, spline.variables) == ((0, 1, 2), ("size",))
    assert spline.knots == (STUDY["size"].min(), 3, 5, STUDY["size"].max())
    assert (arm.levels, arm.columns, arm.labels) == (("<=20", ">50"), ("arm=>50",), ('arm=">50"',))
    assert (age.parts[0].transform, age.knots, age.levels) == ("log", None, None)
    assert (product.is_interaction, product.variables) == (True, ("arm", "age"))
    assert data.column_labels[-1] == 'arm=">50":log(age)'


@pytest.mark.parametrize(
    "options", [{"formula": "ns(size, 2) + stage"}, {"features": "stage,size"}]
)
def test_covariates_come_back_in_their_own_units(options):
    data = read(STUDY, **options).take(np.arange(5, 9)).replace(weights=[1, 2, 1, 1])
    for name in ("size", "stage"):
        assert data.covariate(name).tolist() == NEW[name].tolist()


def test_one_variable_is_encoded_in_its_own_terms():
    data = read(STUDY, formula="ns(size, knots=c(3, 5)) + arm * log(age)")
    np.testing.assert_allclose(data.encode("size", [3, 5]), np.eye(6)[:2], atol=1e-12)
    np.testing.assert_allclose(data.encode("age", np.e, {"arm": "b"}), [[0, 0, 0, 0, 1, 1]])
    with pytest.raises(so.ParameterError, match="'age' depends on 'arm'"):
        data.encode("age", [50])
    plain = read(STUDY, features="age,stage")
    assert plain.encode("stage", ["III", "I"]).tolist() == [[0, 0, 1], [0, 0, 0]]
    assert plain.select([0, 2]).encode("age", [7]).tolist() == [[7, 0]]
    with pytest.raises(so.DataError, match="no level 'IV'"):
        plain.encode("stage", "IV")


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
