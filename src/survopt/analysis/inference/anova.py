"""Wald and likelihood-ratio tests of each term of a model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from survopt.analysis.arguments import Seed
from survopt.analysis.fitted import unpack
from survopt.analysis.inference.effects import Table, number_text, p_value_text
from survopt.analysis.inference.sampling import rows_are_dependent
from survopt.analysis.inference.sandwich import Sandwich, chi_squared, is_penalised
from survopt.analysis.tuning.freedom import degrees_of_freedom
from survopt.base.arrays import Floats, Ints
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.losses.components import FoldScores
from survopt.losses.loss import summands
from survopt.penalties.frailty import frailty_of
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

REFIT_TOL = 1e-10  # a statistic is a difference of two losses, times the number of rows


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Result):
    """A test of each term with all the others in the model, as `anova` gives it.

    Attributes:
        terms: The names of the terms, in the order of the formula. The arrays follow it.
        df: The number of free coefficients in each term; 0 if a penalty removed it.
        wald: Wald's chi-squared statistic for all of those coefficients being zero.
        likelihood_ratio: Twice the fall in the log likelihood when the model is refitted without
            the term. It is NaN after a penalty, and for a loss that is no likelihood.
        p_value: The p-value of `wald`; NaN where `summarize` would withhold it.
        likelihood_ratio_p_value: That of `likelihood_ratio`; also NaN with correlated rows or
            sampling weights, and for Fine and Gray's weighted likelihood.
        log_likelihood: That of the fit, partial for Cox's model; NaN if the loss has none.
        aic: `-2 log_likelihood + 2 k`, where `k` counts all the parameters. After a penalty it
            is their effective number, as in `select_alpha`.
        notes: What the tests assume, and why any is withheld.
    """

    terms: tuple[str, ...]
    df: Ints
    wald: Floats
    likelihood_ratio: Floats
    p_value: Floats
    likelihood_ratio_p_value: Floats
    log_likelihood: float
    aic: float
    notes: tuple[str, ...]

    def _tests(self) -> dict[str, Floats]:
        return {
            "Wald": self.wald,
            "p": self.p_value,
            "likelihood ratio": self.likelihood_ratio,
            "likelihood ratio p": self.likelihood_ratio_p_value,
        }

    def table(self) -> Table:
        return {"term": list(self.terms), "df": self.df, **self._tests()}

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        """Without the tests that are withheld, and the terms that a penalty removed."""
        shown = np.flatnonzero(self.df)
        cells = {"term": [self.terms[k] for k in shown], "df": [str(n) for n in self.df[shown]]}
        for heading, values in self._tests().items():
            if not np.isnan(values).all():
                is_p = heading.endswith("p")
                cells[heading] = [
                    p_value_text(value) if is_p else number_text(value, 4)
                    for value in values[shown]
                ]
        return list(cells), list(zip(*cells.values(), strict=True))

    def caption(self) -> str:
        lines = ["Each term is tested with all the others in the model."]
        if not np.isnan(self.log_likelihood):
            lines.append(f"Log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}.")
        return "\n".join([*lines, *self.notes])


def anova(
    problem: Problem,
    fit: Solution | ArrayLike,
    seed: Seed = None,
    *,
    draws: int | None = None,
    robust: bool | None = None,
) -> Anova:
    """Test each term of a model as a whole: all the columns of a spline, or all a factor's levels.

    Wald's statistic is `b' V^-1 b`, where `b` holds the term's coefficients and `V` is their
    covariance, as in `standard_errors`. It serves every loss. A likelihood is also refitted without
    each term, as by R's `drop1`. Neither test depends on the order of the terms. In data from
    arrays, each column is a term.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        seed: As in `standard_errors`; by default a fresh one.
        draws: As in `standard_errors`, for a loss with no formula for its variance.
        robust: Whether Wald's tests use the robust covariance. It is the default with clusters,
            subjects or weights that are not whole numbers.

    Returns:
        The tests, with the fit's log likelihood and AIC. The p-values are withheld, with the
        reason, after a penalty and for a biased or infinite estimate.

    References:
        Harrell (2015). Regression Modeling Strategies, second edition, chapter 9.

    Examples:
        >>> import survopt as so
        >>> table, formula = so.datasets.load_wpbc(as_frame=True), "ns(tsize, df=2) + worst_area"
        >>> data = so.read_table(table, event_value="R", formula=formula)
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> tests = so.anova(problem, so.solve(problem))
        >>> tests.terms, tests.df.tolist(), tests.wald.round(1).tolist()
        (('ns(tsize, df=2)', 'worst_area'), [2, 1], [8.1, 12.4])
    """
    problem, coef = unpack(problem, fit)
    problem = with_pilot(problem)
    sandwich = Sandwich.of(problem, coef, seed, draws, robust, keep_zeros=True)
    testable, notes = sandwich.caveats(fit)
    terms = problem.data.model_terms
    positions = [np.array(term.positions, np.int64) for term in terms]
    tests = [chi_squared(coef[each], sandwich.covariance(each)) for each in positions]
    df = np.array([rank for _, rank in tests], np.int64)
    wald = np.array([statistic if rank else 0.0 for statistic, rank in tests])

    log_likelihood = aic = np.nan
    ratios, ratios_hold = np.full(len(terms), np.nan), False
    if frailty_of(problem.penalty):
        notes.append("With a frailty there are Wald's tests, and no likelihood ratios or AIC.")
    elif _is_likelihood(problem):
        log_likelihood = _log_likelihood(problem, coef)
        aic = 2 * (_parameters(problem, coef) - log_likelihood)
        if not is_penalised(problem):
            without = np.array([_log_likelihood_without(problem, each) for each in positions])
            ratios = np.maximum(2 * (log_likelihood - without), 0)
            ratios_hold = _implies_its_variance(sandwich)
            notes += _notes_on_ratios(ratios, ratios_hold)
    if any(term.is_interaction for term in terms):
        notes.append(
            "A term that is also in an interaction is tested where its partners are 0 or at "
            "their reference levels."
        )
    return Anova(
        tuple(term.name for term in terms),
        df,
        wald,
        ratios,
        np.where(testable & (df > 0), chdtrc(df, wald), np.nan),
        np.where(testable & ratios_hold & (df > 0), chdtrc(df, ratios), np.nan),
        log_likelihood,
        aic,
        tuple(notes),
    )


def _is_likelihood(problem: Problem) -> bool:
    (_, first), *others = summands(problem.loss)
    return not others and FoldScores.of(first).criterion_scale == "likelihood"


def _log_likelihood(problem: Problem, coef: Floats) -> float:
    """With the best intercept and scale."""
    ((factor, _),) = summands(problem.loss)
    task, inner = problem.task(coef), problem.lowering.complete(coef)
    return float(-task.loss.value(task.design.dot(inner)) / factor * problem.data.total_weight)


def _parameters(problem: Problem, coef: Floats) -> float:
    count = degrees_of_freedom(problem.task(coef), problem.lowering.complete(coef), kinks=False)
    return count if is_penalised(problem) else round(count)


def _log_likelihood_without(problem: Problem, dropped: Ints) -> float:
    """The greatest that the other columns reach; NaN if their fit fails."""
    problem, coef = problem.with_penalty(None), np.zeros(problem.data.n_features)
    if len(others := np.setdiff1d(problem.lowering.kept, dropped)):
        fit = solve(problem.with_data(problem.data.select(others)), tol=REFIT_TOL, warn=False)
        # The likelihood of a fit that diverges still tends to its supremum.
        if fit.status not in (Status.OPTIMAL, Status.DIVERGED):
            return np.nan
        coef[others] = fit.coef
    return _log_likelihood(problem, coef)


def _implies_its_variance(sandwich: Sandwich) -> bool:
    """Whether the score's variance is the information, on which a ratio's chi-squared law rests."""
    data = sandwich.problem.data
    weights = data.weights[data.weights > 0]
    sampled = data.has_sampling_weights or (sandwich.robust and (weights != 1).any())
    return sandwich.model_based and not sampled and not rows_are_dependent(data)


def _notes_on_ratios(ratios: Floats, hold: bool) -> list[str]:
    notes = []
    if not hold:
        notes.append(
            "The likelihood ratios have no p-values. Those need independent rows without sampling "
            "weights, and a model that implies its own variance."
        )
    if np.isnan(ratios).any():
        notes.append("A likelihood ratio is NaN where the fit without the term did not converge.")
    return notes
