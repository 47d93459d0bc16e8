"""The relaxed fit: a blend of a penalised fit with the unpenalised refit of its columns."""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import SolverArguments
from survopt.base.arrays import Floats, read_only
from survopt.base.errors import ParameterError, SolverError
from survopt.base.status import Status
from survopt.data.checks import as_vector
from survopt.penalties.screened import Screened
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.selection.canonical import canonical_fit
from survopt.solving.selection.result import SetFinder
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

GAMMAS = (1.0, 0.75, 0.5, 0.25, 0.0)  # glmnet's default blends
SPARE_EVENTS = 3  # a refit needs this many more events than columns


class Estimates(NamedTuple):
    """The parameters of several fits, a row for each. A missing fit holds NaN."""

    coefs: Floats
    intercepts: Floats
    extras: Floats

    @classmethod
    def of(cls, fits: Path) -> "Estimates":
        return cls(fits.coefs, fits.intercepts, fits.extras)

    def blended(self, refits: "Estimates", gamma: float) -> "Estimates":
        if gamma == 1:
            return self
        return Estimates(*(gamma * a + (1 - gamma) * b for a, b in zip(self, refits, strict=True)))


@dataclass(frozen=True, eq=False, repr=False)
class RelaxedSolution(Solution):
    """`gamma x penalised + (1 - gamma) x refit`.

    A relaxed fit is a weighted average of two fits, so it has no certificate of its own: `status`
    and `gap` are the worse of its two parts'. `objective` is the penalised one at the blend, and
    `unique` is that of the penalised fit.

    Attributes:
        gamma: The weight of the penalised fit.
        penalised: That fit.
        refit: The unpenalised fit of the covariates that it selects.
    """

    gamma: float = field(kw_only=True)
    penalised: Solution = field(kw_only=True)
    refit: Solution = field(kw_only=True)

    def _finder(self, time_limit: float | None = None) -> SetFinder:
        return self.penalised._finder(time_limit)

    def caption(self) -> str:
        others = self._other_minimisers
        verdict = f"{others.verdict()}\n" if others else ""
        return (
            f"{np.count_nonzero(self.coef)} of {len(self.coef)} coefficients are not zero\nA "
            f"relaxed fit: {self.gamma:g} of the penalised fit ({self.penalised.status}) and "
            f"{1 - self.gamma:g} of the unpenalised refit of its covariates "
            f"({self.refit.status})\n{verdict}{self.message}"
        ).rstrip()


def as_gammas(relax: bool | ArrayLike) -> tuple[float, ...]:
    """The blends to try, falling; none if `relax` is False."""
    if isinstance(relax, bool | np.bool_):
        return GAMMAS if relax else ()
    gammas = np.unique(as_vector(np.atleast_1d(relax), "relax"))[::-1]
    if not len(gammas) or gammas[0] > 1 or gammas[-1] < 0:
        raise ParameterError(
            f"relax must be True, False or numbers from 0 to 1, not {relax!r:.60}."
        )
    return tuple(gammas.tolist())


def _refit(problem: Problem, coef: Floats, solver: SolverArguments) -> Solution:
    """The fit of the columns in `coef` at alpha 0, where constraints and fixed terms stay."""
    assert problem.penalty is not None
    penalty = problem.penalty.with_alpha(0.0) + Screened(read_only(coef != 0))
    return solve(problem.with_penalty(penalty, check=False), warn=False, **solver)


def refitted(fits: Path, solver: SolverArguments) -> Estimates:
    """The refit at each alpha, up to the first that has too many columns or does not settle.

    Larger models would fare no better.
    """
    refits = Estimates(*(np.full_like(part, np.nan) for part in Estimates.of(fits)))
    most, known = max(fits.problem.data.weighted_rows().n_events - SPARE_EVENTS, 0), {}
    for k in np.flatnonzero(np.isfinite(fits.coefs).all(axis=1)):
        if np.count_nonzero(fits.coefs[k]) > most:
            break
        if (support := np.flatnonzero(fits.coefs[k]).tobytes()) not in known:
            try:
                known[support] = _refit(fits.problem, fits.coefs[k], solver)
            except SolverError:
                break
        fit = known[support]
        if not (fit.status.settled or fit.status == Status.CYCLE):
            break
        refits.coefs[k], refits.intercepts[k], refits.extras[k] = fit.coef, fit.intercept, fit.extra
    return refits


def relaxed(fit: Solution, gamma: float | None, solver: SolverArguments) -> Solution:
    """The blend that keeps the share `gamma` of `fit`."""
    if gamma is None or gamma == 1:
        return fit
    refit = _refit(fit.problem, fit.coef, solver)
    if fit.canonical:
        refit = canonical_fit(refit, solver.get("tol"), solver.get("time_limit"), warn=False)
    state = {part.name: getattr(fit, part.name) for part in fields(Solution)}
    for name in ("coef", "intercept", "extra"):
        state[name] = gamma * state[name] + (1 - gamma) * getattr(refit, name)
    worse = fit if refit.status.settled else refit
    state |= {
        "objective": fit.problem.objective(state["coef"]),
        "scale": fit.problem.lowering.scale(state["extra"]),
        "gap": max(fit.gap, refit.gap),
        "status": worse.status,
        "message": worse.message,
        "divergence": worse.divergence,
        "seconds": fit.seconds + refit.seconds,
    }
    return RelaxedSolution(**state, gamma=gamma, penalised=fit, refit=refit)
