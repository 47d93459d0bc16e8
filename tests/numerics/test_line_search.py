"""Both rules, on functions of one variable whose minima are known."""

import math

import pytest

from survopt.numerics.line_search import backtrack, wolfe_search


def counted(function):
    def evaluate(length):
        evaluate.lengths.append(length)
        return function(length), length

    evaluate.lengths = []
    return evaluate


def test_backtracking_takes_a_full_step_that_falls():
    assert backtrack(counted(lambda t: t * t / 2 - t), -1.0) == (1.0, 1.0)


def test_backtracking_interpolates_a_parabola_exactly():
    evaluate = counted(lambda t: 2 * t * t - t)
    assert backtrack(evaluate, -1.0)[0] == pytest.approx(0.25)
    assert len(evaluate.lengths) == 2


@pytest.mark.parametrize("outside", [math.inf, math.nan])
def test_both_rules_come_back_into_the_domain(outside):
    assert 0 < backtrack(counted(lambda t: -t if t < 0.01 else outside), -1.0)[0] < 0.01
    barrier = counted(lambda t: 1 / (0.01 - t) - 200 if t < 0.01 else outside)
    assert 0 < wolfe_search(barrier, -100.0)[0] <= 0.005 + 1e-9


def test_backtracking_forgives_noise_and_no_more():
    assert backtrack(counted(lambda t: 1e-15), -1e-20, noise=1e-14)[0] == 1
    assert backtrack(counted(lambda t: 1e-15), -1e-20) is None


def test_wolfe_takes_a_full_step_that_still_falls():
    assert wolfe_search(counted(lambda t: t / 10 - 1), -1.0)[0] == 1


def test_wolfe_overshoots_only_as_far_as_allowed():
    def slope(t):
        return 1.1 * t - 1

    assert wolfe_search(counted(slope), -1.0)[0] == pytest.approx(1 / 1.1)
    assert wolfe_search(counted(slope), -1.0, overshoot=lambda *_: 0.2)[0] == 1


@pytest.mark.parametrize("edge", [0.7, 1e-3, 1e-7])
def test_wolfe_finds_the_foot_of_a_cliff(edge):
    def slope(t):
        return -1 + 0.9 * t / edge if t < edge else 1e12

    length, _ = wolfe_search(counted(slope), -1.0)
    assert -0.4 <= slope(length) <= 0


def test_wolfe_falls_back_on_the_longest_descent_at_a_kink():
    length, _ = wolfe_search(counted(lambda t: -1.0 if t < 0.3 else 1.0), -1.0)
    assert 0.299 < length < 0.3
    assert wolfe_search(counted(lambda t: 1.0), -1.0) is None
