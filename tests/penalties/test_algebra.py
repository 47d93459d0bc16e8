"""Penalties as values: they combine, compare and pickle, and never change."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import survopt as so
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
    Penalty,
    Ridge,
)  # fmt: skip


@dataclass(frozen=True)
class Mine(Penalty):
    alpha: float
    weights: object
    extra: list
    form = L1.form


EVERY = [
    L1(1, [1, 2]),
    L1(1, [1, 3]),
    Ridge(1, [1, 2]),
    ElasticNet(1, 0.5, {"a": 2}, [1, 2]),
    AdaptiveL1(1, initial=[1, -2]),
    L1Ball(1),
    Bounds({"a": 0}, [1, 2]),
    GroupLasso(1, [0, 1]),
    GroupLasso(1, {"g": ["a"], "h": ["b"]}, [1, 2]),
    GroupLasso(1, {"h": ["b"], "g": ["a"]}, [1, 2]),
    SCAD(1),
    MCP(1),
    L1(1) + Ridge(2),
    L1(1) + Fixed(Ridge(2)),
    Mine(1, [1, 2], [[3]]),
]


@pytest.mark.parametrize("penalty", EVERY, ids=repr)
def test_pickles_compares_and_cannot_change(penalty):
    copy = pickle.loads(pickle.dumps(penalty))
    assert [other for other in EVERY if other == copy] == [penalty]
    assert (hash(copy), repr(copy), copy.convex) == (hash(penalty), repr(penalty), penalty.convex)
    for each in (penalty, copy):
        with pytest.raises(AttributeError):
            each.alpha = 2
        assert not any(isinstance(v, np.ndarray) and v.flags.writeable for v in vars(each).values())


def test_the_callers_arguments_are_copied():
    array, named, groups = np.ones(2), {"a": 1}, [["a"], ["b"]]
    penalty = L1(1, array) + Ridge(1, named) + GroupLasso(1, groups)
    array[0], named["a"], groups[0][0] = 5, 5, "c"
    assert penalty == L1(1, [1, 1]) + Ridge(1, {"a": 1}) + GroupLasso(1, [["a"], ["b"]])


def test_a_series_is_read_by_name():
    assert L1(1, pd.Series({"b": 2, "a": 0})) == L1(1, {"a": 0, "b": 2})
    assert GroupLasso(1, pd.Series({"b": 2, "a": 0})) == GroupLasso(1, {"a": 0, "b": 2})


def test_a_new_alpha_keeps_ratios_and_leaves_constraints_and_fixed_terms():
    penalty = L1Ball(3) + L1(2) + Ridge(1) + Fixed(MCP(5))
    assert (penalty.alpha, penalty.convex) == (2, False)
    assert penalty.with_alpha(8) == L1Ball(3) + L1(8) + Ridge(4) + Fixed(MCP(5))
    assert penalty.replace(alpha=8) == penalty.with_alpha(8)
    assert 2 * penalty == penalty * 2 == L1Ball(3) + L1(4) + Ridge(2) + Fixed(MCP(10))


def test_sums_are_flat():
    a, b, c = L1(1), Ridge(2), Bounds(0)
    assert (a + (b + c)).terms == ((a + b) + c).terms == (a, b, c)
    assert repr(a + b + c) == "L1(alpha=1.0) + Ridge(alpha=2.0) + Bounds(lower=0.0)"
    with pytest.raises(TypeError):
        a + 1


@pytest.mark.parametrize(
    ("penalty", "message"),
    [(Bounds(0), "no alpha"), (Fixed(L1(1)), "no alpha"), (L1(0) + Ridge(1), "no ratio")],
)
def test_nothing_to_scale(penalty, message):
    with pytest.raises(so.ParameterError, match=message):
        penalty.with_alpha(1)
