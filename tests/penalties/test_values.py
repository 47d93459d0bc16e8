"""Every penalty at one point, by hand.

The columns have standard deviations s = (1, 2, 1/2), and the coefficients are (3, -2, 1), so the
penalty sees b = (3, -4, 1/2).
"""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Gehan
from survopt.penalties import (
    L1,
    MCP,
    SCAD,
    AdaptiveL1,
    Bounds,
    ElasticNet,
    Fixed,
    GroupLasso,
    L1Ball,
    Ridge,
)  # fmt: skip

SIGNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
NAMES = ["age", "arm=b", "arm=c"]
DATA = so.SurvivalData(SIGNS * [1, 2, 0.5], [1, 2, 3, 4], [1, 1, 0, 1], feature_names=NAMES)
COEF = [3, -2, 1]
INF = np.inf


def value(penalty, coef=COEF, **options):
    with_it, without = (so.Problem(DATA, Gehan(), p, **options) for p in (penalty, None))
    return with_it.objective(coef) - without.objective(coef)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (L1(2), 2 * (3 + 4 + 0.5)),
        (L1(2, [0, 1, 4]), 2 * (4 + 2)),
        (L1(2, {"age": 0}), 2 * (4 + 0.5)),
        (L1(1, {"arm": 2}), 3 + 8 + 1),
        (L1(1, {"arm=c": 6, "arm": 2}), 3 + 8 + 3),
        (L1(0, [1, INF, 1]), INF),
        (Ridge(2), 9 + 16 + 0.25),
        (Ridge(2, {"arm=b": 0.5}), 9 + 8 + 0.25),
        (ElasticNet(4, 0.25), 7.5 + 1.5 * 25.25),
        (ElasticNet(4, 0.5, [0, 1, 0]), 2 * 4 + 16),
        (ElasticNet(4, 0.5, [0, 1, 0], ridge_weights=[1, 0, 0]), 2 * 4 + 9),
        # s x pilot = (3, -2, 1/4)
        (AdaptiveL1(2, initial=[3, -1, 0.5]), 2 * (1 + 2 + 2)),
        (AdaptiveL1(1, gamma=2, initial=[3, -1, 0.5]), 1 / 3 + 1 + 8),
        (AdaptiveL1(1, initial=[0, -1, 0.5]), INF),
        (AdaptiveL1(1, initial=[0, -1, 0.5], weights={"age": 0}), 2 + 2),
        (L1Ball(7.5), 0),
        (L1Ball(7.4), INF),
        (L1Ball(4.5, {"age": 0}), 0),
        (Bounds(-2, 3), 0),  # in the units of X, so the -4 does not matter
        (Bounds(upper={"arm": 0.9}), INF),
        (GroupLasso(2, [0, 0, 1]), 2 * (np.sqrt(2) * 5 + 0.5)),
        (GroupLasso(1, ["z", "z", "a"], [10, 1]), 5 + 10 * 0.5),  # weights by sorted label
        (GroupLasso(1, [[0, 1], [2]], [10, 1]), 50 + 0.5),
        (GroupLasso(1, {"u": ["age"], "v": ["arm"]}, {"v": 2}), 3 + 2 * np.sqrt(16.25)),
        (GroupLasso(1, {"age": 1, "arm=b": 1, "arm=c": 2}, {1: 0}), 0.5),
        # SCAD is a b up to a; (2 g a b - b^2 - a^2) / (2 (g - 1)) up to g a; then a^2 (g + 1) / 2.
        (SCAD(1, gamma=3.5), (21 - 9 - 1) / 5 + 2.25 + 0.5),
        # MCP is a b - b^2 / (2 g) up to g a; then g a^2 / 2.
        (MCP(1, gamma=3.5), (3 - 9 / 7) + 1.75 + (0.5 - 0.25 / 7)),
        (MCP(1, gamma=2, weights=[0, 3, 0]), 12 - 16 / 4),
        (L1(1) + Ridge(2) + Bounds(-5, 5), 7.5 + 25.25),
        (sum([L1(1), GroupLasso(1, [0, 0, 1], 1)]), 7.5 + 5.5),
        (3 * L1(1), 22.5),
        (np.float64(2) * (L1(1) + Fixed(Ridge(2))), 15 + 50.5),
        ((L1(1) + L1Ball(7.5)) * 0.5, 3.75),
    ],
    ids=str,
)
def test_by_hand(penalty, expected):
    assert value(penalty) == pytest.approx(expected, abs=1e-12)


def test_without_standardising_the_penalty_sees_the_coefficients():
    penalty = L1(1) + Ridge(2) + GroupLasso(1, [0, 1, 1], 1)
    assert value(penalty, standardize=False) == pytest.approx(6 + 14 + 3 + np.sqrt(5))


def test_a_removed_column_costs_nothing_at_zero():
    assert value(L1(1, [INF, 1, 1]), [0, -2, 1]) == pytest.approx(4.5)
    assert value(SCAD(10, weights=[INF, 1, 1]), [0, -2, 1]) == pytest.approx(45)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GroupLasso(1, [["age", "arm=b"], ["arm"]]), "overlap: covariate 'arm=b'"),
        (lambda: GroupLasso(1, [[0], [2]]), "incomplete: no group holds covariate 'arm=b'"),
        (lambda: GroupLasso(1, {"age": "a"}), "incomplete"),
        (lambda: GroupLasso(1, [0, 1]), "2 labels for 3 covariates"),
        (lambda: GroupLasso(1, [[0, 1], [3]]), "position 3, but there are 3"),
        (lambda: GroupLasso(1, [["ages"], ["arm"]]), "no covariate 'ages'. Did you mean 'age'"),
        (lambda: GroupLasso(1, [0, 0, 1], [1, 1, 1]), "3 entries for 2 groups"),
        (lambda: GroupLasso(1, [0, 0, 1], {2: 1}), "no group '2'"),
        (lambda: GroupLasso(1, 3), "a label for each covariate, or lists"),
        (lambda: GroupLasso(1, [[0, 1], 2]), "a label for each covariate, or lists"),
        (lambda: GroupLasso(1, [0, [1, 2]]), "a label for each covariate, or lists"),
        (lambda: GroupLasso(1, {"u": ["arm"], "v": "age"}), "a label for each covariate, or lists"),
        (lambda: Bounds(1, 0), "bounds cross"),
        (lambda: Bounds([0, 2, 0], 1), "bounds cross on covariate 'arm=b'"),
        (lambda: Bounds({"age": 1}, {"age": 0}), "bounds cross on covariate 'age'"),
        (lambda: Bounds(1) + Bounds(upper={"arm=c": 0}), "bounds cross on covariate 'arm=c'"),
        (lambda: Bounds(1) + L1Ball(1), "both the bounds and the L1 ball"),
        (lambda: Bounds(1) + L1(1, {"age": INF}), "'age' is constant or removed"),
        (lambda: Bounds({"ages": 0}), "no covariate 'ages'"),
        (lambda: L1(1, {"ages": 0}), "no covariate 'ages'. Did you mean 'age'"),
        (lambda: AdaptiveL1(1, weights={"ages": 0}), "no covariate 'ages'"),
        (lambda: L1(1, [1, 1]), "2 entries for 3 covariates"),
        (lambda: L1(1, [1, -1, 1]), "must not be negative"),
        (lambda: L1(1, [1, np.nan, 1]), "NaN"),
        (lambda: L1(1, {0: 1}), "map covariate names"),
        (lambda: L1(-1), "alpha must be"),
        (lambda: L1("1"), "alpha must be"),
        (lambda: -1 * L1(1), "factor must be"),
        (lambda: L1Ball(INF), "radius must be"),
        (lambda: ElasticNet(1, 2), "l1_ratio must be from 0 to 1"),
        (lambda: SCAD(1, gamma=2), "gamma above 2"),
        (lambda: MCP(1, gamma=1), "gamma above 1"),
        (lambda: Fixed(0.1), "takes one or more penalties"),
        (lambda: Fixed(), "takes one or more penalties"),
    ],
)
def test_errors(make, message):
    with pytest.raises(so.ParameterError, match=message):
        so.Problem(DATA, Gehan(), make())


def test_an_adaptive_penalty_has_no_value_before_its_pilot():
    with pytest.raises(so.ParameterError, match="no pilot yet"):
        value(AdaptiveL1(1))
