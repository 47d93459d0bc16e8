"""One sentence on many fits, in place of a warning from each."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from survopt.base.errors import listing
from survopt.base.status import Status
from survopt.penalties.centered import centered_terms
from survopt.problem.centered import origin_of
from survopt.solving.divergence import Divergence
from survopt.solving.solution import Solution


def shortfall(statuses: Iterable[Status], divergences: Iterable[Divergence | None] = ()) -> str:
    """A sentence on the fits that did not settle, or "" if all did.

    The fits' `divergences` name what runs to infinity.
    """
    counts = Counter(statuses)
    short = {status: count for status, count in counts.items() if not status.settled}
    if not short:
        return ""
    listed = ", ".join(f"{count} {status}" for status, count in short.items())
    sentences = [f"Of {counts.total()} fits, some did not converge: {listed}."]
    if short.pop(Status.DIVERGED, 0):
        sentences += _diverging([each for each in divergences if isinstance(each, Divergence)])
    if short.keys() == {Status.CYCLE}:
        sentences.append("A cycle is common for an iterated loss; its first member is used.")
    elif short:
        sentences.append(
            "Raise the smallest alpha, max_iter or time_limit, or try another backend."
        )
    return " ".join(sentences)


def _diverging(divergences: list[Divergence]) -> list[str]:
    """A sentence on the covariates that diverge in any fit, and one on the loss's parameters."""
    covariates = dict.fromkeys(repr(name) for each in divergences for name in each.covariates)
    parameters = dict.fromkeys(name for each in divergences for name in each.parameters)
    if any(each.scale for each in divergences):
        parameters["scale"] = None
    sentences = []
    if covariates or not parameters:
        sentences.append(
            f"The coefficient of {listing(covariates) or 'a covariate'} runs to infinity "
            "on the rows of those fits, as when all the events of a rare level are held out. No "
            "alpha restrains an unpenalised covariate: penalise, bound or drop it, or merge the "
            "level."
        )
    if parameters:
        sentences.append(
            f"The rows of those fits give no finite estimate of the loss's {listing(parameters)}. "
            "Use more rows in each fit, or a larger smallest alpha."
        )
    return sentences


def empty_model(fit: Solution) -> str:
    """A sentence on a tuned fit that selects no penalised covariate, or "" if it selects one."""
    penalty = fit.problem.penalty
    if penalty is None or penalty.level is None:
        return ""
    if centered_terms(penalty):
        unmoved = np.array_equal(fit.coef, origin_of(fit.problem.lowering))
        return "Tuning ended on the known model: these data gave no reason to change it." * unmoved
    penalised = penalty.with_alpha(penalty.level or 1).form(fit.problem.columns).strength > 0
    if fit.coef[penalised].any():
        return ""
    if used := np.count_nonzero(fit.coef):
        left = f"only the {used} unpenalised " + ("covariate is" if used == 1 else "covariates are")
        return f"Tuning ended on the empty model: nothing was selected, and {left} in the fit."
    return (
        "Tuning ended on the empty model: by this rule no covariate improves the prediction, so "
        "every row gets the same prediction."
    )
