"""The arguments that the analyses share: their types, and their checks."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from survopt.backends import Backend
from survopt.base.arrays import Floats
from survopt.base.counts import whole_number
from survopt.base.errors import ParameterError, unknown_name
from survopt.data.checks import as_vector
from survopt.problem import Problem

Seed: TypeAlias = int | np.random.Generator | None

# Any fixed number would do. It keeps our streams apart from those that `default_rng(seed)` and its
# children give a user, who may have simulated the data from the same seed.
_STREAM_KEY = 1729


class SolverArguments(TypedDict, total=False):
    """The keyword arguments that an analysis passes on to `solve` and `path`."""

    backend: str | Backend
    tol: float | None
    max_iter: int | None
    time_limit: float | None


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ParameterError(
            f"problem must be like Problem(data, Gehan(), L1(0.1)), not {problem!r:.60}."
        )


def has_alpha(problem: Problem) -> bool:
    """Whether the penalty has an alpha that tuning could choose."""
    return problem.penalty is not None and problem.penalty.level is not None


def check_tunable(problem: Problem) -> None:
    check_problem(problem)
    if not has_alpha(problem):
        raise ParameterError(
            f"There is no alpha to choose with {problem.penalty or 'no penalty'}. Give the problem "
            "a penalty such as L1(1), or judge it as it is with out_of_fold."
        )


def fraction(value: object, what: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ParameterError(f"{what} must be one number between 0 and 1, not {value!r:.60}.")
    return float(value)


def one_of(value: object, what: str, known: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ParameterError(unknown_name(what, value, known))


def check_solver(options: Iterable[str]) -> None:
    for name in options:
        one_of(name, "solver option", list(SolverArguments.__annotations__))


def falling(alphas: ArrayLike | None) -> Floats | None:
    if alphas is None:
        return None
    return np.sort(as_vector(np.atleast_1d(alphas), "alphas", signed=False))[::-1]


def fixed_seed(seed: Seed) -> int:
    """A number from which every job derives its own stream, whichever worker runs it."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        return int(np.random.default_rng(seed).integers(2**32))
    return whole_number(seed, "seed", 0)


def stream(seed: int, *job: int) -> np.random.Generator:
    """Random numbers that are independent of other jobs', and of data simulated from `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM_KEY, *job)))
