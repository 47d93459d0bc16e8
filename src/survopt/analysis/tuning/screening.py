"""Marginal screening: keep the columns that are most related to survival on their own."""

import numpy as np

from survopt.analysis.arguments import check_problem
from survopt.base.arrays import Bools, Floats, read_only
from survopt.base.counts import whole_number
from survopt.forms import PenaltyForm
from survopt.penalties import AdaptiveL1
from survopt.penalties.centered import refuse_centered
from survopt.penalties.screened import Screened
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot


def outline(problem: Problem) -> PenaltyForm:
    """A form that shows which columns the penalty reaches, whatever its alpha and its pilot."""
    size = problem.data.n_features
    if problem.penalty is None:
        return PenaltyForm.of(size)
    penalty = problem.penalty.with_pilot(np.ones(size))
    return (penalty.with_alpha(1) if penalty.level == 0 else penalty).form(problem.columns)


def marginal_scores(problem: Problem) -> Floats:
    """How steeply the loss falls along each standardised column when no column is in the model.

    For least squares this ranks the columns by their correlation with the response; for Cox and
    Gehan it is the numerator of the score test. Offsets, strata and weights are taken into account.

    Args:
        problem: The data and the loss. The penalty plays no part.

    Returns:
        The absolute slope for each covariate. A constant covariate scores 0.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc()
        >>> scores = so.marginal_scores(so.Problem(data, so.losses.Cox()))
        >>> data.feature_names[scores.argmax()]
        'worst_perimeter'
    """
    check_problem(problem)
    free = problem.with_penalty(None)
    task, scores = free.task(), np.zeros(problem.data.n_features)
    null = task.design.dot(free.lowering.complete(scores))
    score = task.design.score(task.loss.subgradient(null))
    scores[free.lowering.kept] = np.abs(score[: len(free.lowering.kept)])
    return scores


def screen(problem: Problem, keep: int) -> Problem:
    """The problem with all but the `keep` columns of highest `marginal_scores` held at zero.

    Columns that the penalty exempts are kept in addition, and an adaptive pilot is fitted to the
    kept columns. Screening looks at the outcome: to judge the result, pass `screen=` to
    `cross_validate` or `out_of_fold`, which screen each training set.

    Args:
        problem: The problem to screen.
        keep: The number of penalised covariates to keep.

    Returns:
        A problem on the same data, so that its fits have a coefficient for every covariate.

    References:
        Fan and Lv (2008), Sure independence screening for ultrahigh dimensional feature space,
        Journal of the Royal Statistical Society B 70, 849-911.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.simulate(100, 30, seed=0).data, so.losses.Cox())
        >>> fit = so.solve(so.screen(problem, 3))
        >>> len(fit.coef), int((fit.coef != 0).sum())
        (30, 3)
    """
    refuse_centered(problem.penalty, "Screening")
    scores, form = marginal_scores(problem), outline(problem)
    usable = np.isfinite(form.strength)
    kept = (form.least != 0) | ((form.strength == 0) & form.strength[usable].any())
    candidates = np.flatnonzero(usable & ~kept)
    best = np.argsort(-scores[candidates], kind="stable")[: whole_number(keep, "screen")]
    kept[candidates[best]] = True
    term, penalty = Screened(read_only(kept)), problem.penalty
    if penalty is not None and penalty.needs_pilot:
        penalty = penalty.with_pilot(_pilot(problem, kept))
    return problem.with_penalty(term if penalty is None else penalty + term, check=False)


def _pilot(problem: Problem, kept: Bools) -> Floats:
    """The adaptive pilot of the kept columns alone, and 0 for the others."""
    narrow = problem.with_data(problem.data.select(np.flatnonzero(kept)))
    frozen, pilot = with_pilot(narrow.with_penalty(AdaptiveL1(1.0))).penalty, np.zeros(len(kept))
    assert isinstance(frozen, AdaptiveL1)
    pilot[kept] = np.asarray(frozen.initial)
    return pilot
