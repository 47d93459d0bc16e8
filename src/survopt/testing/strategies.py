"""Hypothesis strategies for awkward survival data, and for problems on it."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import whole_number
from survopt.base.errors import ParameterError, unknown_name
from survopt.base.extras import require
from survopt.data import SurvivalData
from survopt.losses import Loss
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso, L1Ball, Penalty, Ridge
from survopt.problem import Problem

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = require("hypothesis.strategies", "testing")

__all__ = ["PENALTY_KINDS", "penalties", "problems", "survival_data"]

PENALTY_KINDS = ("lasso", "ridge", "elastic-net", "bounds", "l1-ball", "group", "sparse-group")
"""The kinds of penalty that `penalties` can draw."""

_SEEDS = st.integers(0, 2**32 - 1)


@st.composite
def survival_data(
    draw: st.DrawFn,
    *,
    min_rows: int = 4,
    max_rows: int = 30,
    min_features: int = 1,
    max_features: int = 8,
    strata: bool = False,
    entry: bool = False,
    weights: bool = True,
    offset: bool = True,
    wide: bool = True,
) -> SurvivalData:
    """Data with at least one event, and any mix of the things that trouble solvers.

    Those are tied times, heavy censoring, and covariates that are binary, correlated, duplicated or
    on odd scales. An argument that is True allows its feature; it does not force it.

    Args:
        min_rows: The fewest rows.
        max_rows: The most rows.
        min_features: The fewest covariates.
        max_features: The most covariates, unless the data are drawn wide.
        strata: Allow up to three strata.
        entry: Allow delayed entry.
        weights: Allow case weights, whole or fractional.
        offset: Allow an offset.
        wide: Allow more covariates than rows.

    Returns:
        A strategy that draws `SurvivalData`.

    Examples:
        >>> from hypothesis import given, settings
        >>> from survopt.testing import survival_data
        >>> @settings(max_examples=5, database=None, deadline=None)
        ... @given(survival_data(max_rows=10))
        ... def test_there_is_an_event(data):
        ...     assert data.event.any() and data.n_rows <= 10
        >>> test_there_is_an_event()
    """
    n, p = draw(st.integers(min_rows, max_rows)), draw(st.integers(min_features, max_features))
    if wide and draw(st.integers(0, 4)) == 4:
        p += n
    rng = np.random.default_rng(draw(_SEEDS))
    X = _columns(draw, rng, n, p)
    time = np.exp(X[:, :3].sum(axis=1) / 2 + rng.standard_normal(n))
    if levels := draw(st.sampled_from([0, 3, 10])):
        time = 1.0 + np.argsort(np.argsort(time)) * levels // n
    event = rng.random(n) < draw(st.sampled_from([0.7, 1.0, 0.2]))
    event[rng.integers(n)] = True
    if draw(st.booleans()):
        X = X * 10.0 ** rng.integers(-3, 4, p) + rng.integers(0, 3, p)
    extras: dict[str, Any] = {}
    if strata and draw(st.booleans()):
        extras["strata"] = rng.integers(0, 3, n)
    if entry and draw(st.booleans()):
        extras["entry"] = time * rng.choice([0, 0.25, 0.5, 0.9], n)
    if weights and draw(st.booleans()):
        extras["weights"] = rng.integers(1, 4, n) if draw(st.booleans()) else rng.uniform(0.2, 3, n)
    if offset and draw(st.booleans()):
        extras["offset"] = rng.normal(0, 0.5, n)
    return SurvivalData(X, time, event, **extras)


def _columns(draw: st.DrawFn, rng: np.random.Generator, n: int, p: int) -> Floats:
    X = rng.standard_normal((n, p))
    X += draw(st.sampled_from([0, 2])) * rng.standard_normal((n, 1))
    binary = rng.random(p) < draw(st.sampled_from([0, 0.5, 1]))
    X[:, binary] = X[:, binary] > 0
    if p > 1 and draw(st.booleans()):
        X[:, -1] = X[:, 0]
    return X


@st.composite
def penalties(
    draw: st.DrawFn,
    n_features: int,
    kinds: Collection[str] = ("lasso", "elastic-net"),
    *,
    unpenalised: bool = True,
) -> Penalty:
    """A convex penalty, from faint to strong enough to hold every coefficient at zero.

    Args:
        n_features: The number of covariates.
        kinds: Some of `PENALTY_KINDS`. "bounds" is a lasso within bounds that hold zero.
        unpenalised: Allow the first covariate a weight of 0. A Cox fit may then have no minimum.

    Returns:
        A strategy that draws a `Penalty`.

    Examples:
        >>> from hypothesis import given, settings
        >>> from survopt.testing import penalties
        >>> @settings(max_examples=5, database=None, deadline=None)
        ... @given(penalties(3, ["ridge"]))
        ... def test_it_has_a_strength(penalty):
        ...     assert penalty.alpha > 0
        >>> test_it_has_a_strength()
    """
    n_features = whole_number(n_features, "n_features")
    for kind in kinds:
        if kind not in PENALTY_KINDS:
            raise ParameterError(unknown_name("kind of penalty", kind, PENALTY_KINDS))
    kind = draw(st.sampled_from(sorted(kinds, key=PENALTY_KINDS.index)))
    alpha = draw(st.sampled_from([0.03, 0.1, 0.01, 1e-3, 1.0]))
    rng = np.random.default_rng(draw(_SEEDS))
    weights = rng.uniform(0.3, 3, n_features) if draw(st.booleans()) else np.ones(n_features)
    if unpenalised and n_features > 1 and draw(st.booleans()):
        weights[0] = 0
    if kind == "ridge":
        return Ridge(alpha, weights)
    if kind == "elastic-net":
        return ElasticNet(alpha, draw(st.sampled_from([0.5, 0.9, 0.1])), weights)
    if kind == "l1-ball":
        return L1Ball(0.03 / alpha**0.75, weights)
    if kind == "bounds":
        lower, upper = (rng.choice([0, 0.1, 1, np.inf], n_features) for _ in range(2))
        return L1(alpha, weights) + Bounds(-lower, upper)
    if kind == "lasso":
        return L1(alpha, weights)
    groups = GroupLasso(alpha, rng.integers(0, 1 + n_features // 2, n_features))
    return groups if kind == "group" else L1(alpha / 2, weights) + groups


@st.composite
def problems(
    draw: st.DrawFn,
    /,
    loss: Loss | Sequence[Loss],
    kinds: Collection[str] = ("lasso", "elastic-net"),
    **options: int | bool,
) -> Problem:
    """A problem that has a minimum, with strata and delayed entry where the loss takes them.

    Args:
        loss: A loss, or several to choose from.
        kinds: As in `penalties`. Only a loss that models time gets an unpenalised covariate.
        options: Passed to `survival_data`.

    Returns:
        A strategy that draws a `Problem`.

    Examples:
        >>> import survopt as so
        >>> from hypothesis import given, settings
        >>> from survopt.testing import problems
        >>> @settings(max_examples=3, database=None, deadline=None)
        ... @given(problems(so.losses.Cox(), ["ridge"], max_rows=10))
        ... def test_every_fit_is_certified(problem):
        ...     assert so.solve(problem).status == "optimal"
        >>> test_every_fit_is_certified()
    """
    chosen = loss if isinstance(loss, Loss) else draw(st.sampled_from(loss))
    allowed: dict[str, Any] = {"strata": chosen.takes_strata, "entry": chosen.takes_entry}
    allowed.update(options)
    data = draw(survival_data(**allowed))
    penalty = draw(penalties(data.n_features, kinds, unpenalised=chosen.models == "time"))
    return Problem(data, chosen, penalty)
