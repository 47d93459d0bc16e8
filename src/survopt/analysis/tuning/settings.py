"""The second axis of a search: the mix of an elastic net, or a fixed ridge weight."""

from typing import Any, NamedTuple

import numpy as np

from survopt.analysis.tuning.screening import outline
from survopt.base.errors import ParameterError
from survopt.penalties import Fixed, Penalty, Ridge
from survopt.penalties.base import Sum, non_negative
from survopt.problem import Problem


class Setting(NamedTuple):
    """A change to the penalty that is held fixed along one path."""

    l1_ratio: float | None = None
    ridge: float | None = None

    def apply(self, problem: Problem) -> Problem:
        penalty = problem.penalty
        if penalty is not None and self.l1_ratio is not None:
            return problem.with_penalty(_with_ratio(penalty, self.l1_ratio), check=False)
        if penalty is not None and self.ridge:
            reached = outline(problem).strength > 0
            ridge = Ridge(self.ridge, None if reached.all() else reached.astype(float))
            return problem.with_penalty(penalty + Fixed(ridge), check=False)
        return problem


def has_ratio(penalty: Penalty | None) -> bool:
    if type(penalty) is Sum:
        return any(map(has_ratio, penalty.terms))
    return hasattr(penalty, "l1_ratio")


def _with_ratio(penalty: Penalty, ratio: float) -> Penalty:
    if type(penalty) is Sum:
        return Sum(tuple(_with_ratio(term, ratio) for term in penalty.terms))
    return penalty.replace(l1_ratio=ratio) if has_ratio(penalty) else penalty


def _values(given: Any, what: str) -> list[float]:
    values = [non_negative(value, what) for value in np.atleast_1d(given).tolist()]
    if not values:
        raise ParameterError(f"{what} is empty. Give one value or more, or leave it out.")
    return values


def make_settings(problem: Problem, l1_ratios: Any, ridges: Any) -> list[Setting]:
    if l1_ratios is not None and ridges is not None:
        raise ParameterError("l1_ratios and ridges are two ways to do one thing. Give one of them.")
    if ridges is not None:
        return [Setting(ridge=value) for value in _values(ridges, "ridges")]
    if l1_ratios is None:
        return [Setting()]
    if not has_ratio(problem.penalty):
        raise ParameterError(
            f"{problem.penalty} has no l1_ratio. Use ElasticNet, or add a ridge term with ridges=."
        )
    return [Setting(l1_ratio=value) for value in _values(l1_ratios, "l1_ratios")]
