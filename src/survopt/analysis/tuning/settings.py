"""The second axis of a search: the candidate penalties, along each of which a path is fitted."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import check_tunable
from survopt.analysis.tuning.screening import outline
from survopt.base.errors import ParameterError
from survopt.penalties import Fixed, Penalty, Ridge
from survopt.penalties.base import Sum, non_negative
from survopt.problem import Problem


class Setting(NamedTuple):
    """A candidate penalty, and the entry of `l1_ratios` or `ridges` that it stands for, if any."""

    penalty: Penalty
    l1_ratio: float | None = None
    ridge: float | None = None


def make_settings(
    problem: Problem,
    penalties: Iterable[Penalty] | None,
    l1_ratios: ArrayLike | None,
    ridges: ArrayLike | None,
) -> list[Setting]:
    """The candidates that one of the three arguments lists; without any, the problem's penalty."""
    ways = {"penalties": penalties, "l1_ratios": l1_ratios, "ridges": ridges}
    if len(given := [name for name, value in ways.items() if value is not None]) > 1:
        raise ParameterError(
            f"{given[0]} and {given[1]} are two ways to do one thing. Give one of them."
        )
    if penalties is not None:
        return [Setting(penalty) for penalty in _checked_penalties(problem, penalties)]
    check_tunable(problem)
    own = problem.penalty
    assert own is not None
    if ridges is not None:
        return [Setting(_with_ridge(problem, x), ridge=x) for x in _values(ridges, "ridges")]
    if l1_ratios is None:
        return [Setting(own)]
    if not has_ratio(own):
        raise ParameterError(
            f"{own} has no l1_ratio. Use ElasticNet, or add a ridge term with ridges=."
        )
    return [Setting(_with_ratio(own, x), l1_ratio=x) for x in _values(l1_ratios, "l1_ratios")]


def _checked_penalties(problem: Problem, penalties: object) -> list[Penalty]:
    listed = list(penalties) if isinstance(penalties, Iterable) else []
    if not listed or not all(isinstance(penalty, Penalty) for penalty in listed):
        raise ParameterError(
            "penalties must list one penalty or more, like [L1(1), ElasticNet(1)], not "
            f"{penalties!r:.60}."
        )
    for place, penalty in enumerate(listed):
        if penalty.level is None:
            raise ParameterError(
                f"penalties[{place}] is {penalty}, which has no alpha to choose. Add a term such "
                "as L1(1) to it, or judge it as it is with compare."
            )
        problem.with_penalty(penalty)  # refuses one that does not fit the columns
    return listed


def has_ratio(penalty: Penalty | None) -> bool:
    """Whether the penalty, or a term of it that grows with alpha, has an `l1_ratio`."""
    if type(penalty) is Sum:
        return any(map(has_ratio, penalty.terms))
    return hasattr(penalty, "l1_ratio")


def _with_ratio(penalty: Penalty, ratio: float) -> Penalty:
    if type(penalty) is Sum:
        return Sum(tuple(_with_ratio(term, ratio) for term in penalty.terms))
    return penalty.replace(l1_ratio=ratio) if has_ratio(penalty) else penalty


def _with_ridge(problem: Problem, weight: float) -> Penalty:
    """The problem's penalty, plus a fixed ridge on the columns that it penalises."""
    assert problem.penalty is not None
    if not weight:
        return problem.penalty
    penalised = outline(problem).strength > 0
    ridge = Ridge(weight, None if penalised.all() else penalised.astype(float))
    return problem.penalty + Fixed(ridge)


def _values(given: ArrayLike, what: str) -> list[float]:
    values = [non_negative(value, what) for value in np.atleast_1d(given).tolist()]
    if not values:
        raise ParameterError(f"{what} is empty. Give one value or more, or leave it out.")
    return values
