"""The choice of a penalty by cross-validation."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import Seed, SolverArguments, check_problem, fixed_seed, one_of
from survopt.analysis.jobs import Progress
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning.candidates import Candidates, checked_cap, grid_end
from survopt.analysis.tuning.curves import CrossValidation
from survopt.analysis.tuning.folds import Folds, make_folds, untrained_blocks
from survopt.analysis.tuning.relax import as_gammas, relaxed
from survopt.analysis.tuning.scores import Score, Scorer
from survopt.analysis.tuning.search import Fold, Rule, Search, weighted_part
from survopt.analysis.tuning.settings import make_settings
from survopt.backends import Backend
from survopt.base import errors
from survopt.base.arrays import Bools
from survopt.penalties import Penalty
from survopt.penalties.centered import refuse_centered
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.selection.canonical import canonical_fit
from survopt.solving.solution import Solution


def cross_validate(
    problem: Problem,
    folds: Folds = 5,
    repeats: int = 1,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    score: Score | None = None,
    horizon: float | None = None,
    alphas: ArrayLike | None = None,
    n_alphas: int | None = None,
    min_ratio: float | None = None,
    penalties: Iterable[Penalty] | None = None,
    l1_ratios: ArrayLike | None = None,
    ridges: ArrayLike | None = None,
    by: Literal["alpha", "step"] = "alpha",
    rescale: bool = False,
    screen: int | None = None,
    max_nonzero: int | None = None,
    backend: str | Backend = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: Progress = None,
    warn: bool = True,
    relax: bool | ArrayLike = False,
    canonical: bool = False,
) -> CrossValidation:
    """Choose alpha, and optionally one of several penalties, by cross-validation.

    A path is fitted to each training set and scored on the rows that were held out. The best mean
    score picks a fit from the path on all rows. Standardisation, censoring weights, imputation,
    screening and the adaptive pilot are learned from each fold's training rows alone.

    The arguments fall into six groups:

    | Group | Arguments |
    |---|---|
    | The folds | `folds`, `repeats`, `seed` |
    | The score | `score`, `horizon` |
    | The grid of alphas | `alphas`, `n_alphas`, `min_ratio`, `max_nonzero`, `by` |
    | Other choices | `penalties`, `l1_ratios`, `ridges`, `relax`, `rescale`, `screen` |
    | The solver | `backend`, `tol`, `max_iter`, `time_limit`, `canonical` |
    | The run | `n_jobs`, `progress`, `warn` |

    Args:
        problem: The data, the loss and the penalty, whose own alpha is replaced.
        folds: A number of folds, balanced on events and strata (5 by default); "loo" to leave one
            cluster out at a time; a label for each row, such as its centre, to leave one label out
            at a time; (train, test) pairs of row numbers; or a scikit-learn splitter. The rows of
            a cluster stay together.
        repeats: How many times random folds are drawn; by default once.
        seed: The same seed gives the same result, whatever `n_jobs`. By default one is drawn.
        score: "loss" on the held-out rows; "difference", the loss of all rows minus that of the
            training rows; "concordance"; "uno"; or "auc" at `horizon`. The default is "difference"
            for a hazard and where a fold of a rank loss has no pair, else "loss".
        horizon: The time for "auc", or the time at which "uno" is truncated.
        alphas: The alphas to try; by default the grid of `path`, which for a fixed-point loss ends
            where the loop first runs out of rounds.
        n_alphas: The size of that grid: by default 100, or 20 where each fit is a loop of fits, as
            for Buckley-James, log-rank, SCAD and MCP.
        min_ratio: Its smallest alpha over its largest; by default as in `path`.
        max_nonzero: Choose only among fits to all rows with at most this many covariates.
        by: "alpha", the default, compares the folds at equal alpha. "step" compares them after
            equally many covariates have entered or left, as Engler and Li do.
        penalties: Candidates to try in place of the problem's penalty. Each gets a path on its own
            grid and on the same folds, and the result's `penalty` is the winner.
        l1_ratios: Short for `penalties` that differ in an elastic net's `l1_ratio`.
        ridges: Short for `penalties` that each add a `Fixed` ridge term of one of these weights.
        relax: Also choose `gamma` in `gamma x fit + (1 - gamma) x refit`, the refit being the
            unpenalised one of the fit's covariates. True tries 0, 0.25, ..., 1; or give the values.
        rescale: Score `rescaled_coef`. Then predict with `Model(..., rescale=True)`.
        screen: Keep this many covariates, by `marginal_scores`; by default all.
        backend: As in `path`.
        tol: As in `path`.
        max_iter: As in `path`, for each fit.
        time_limit: A limit in seconds on each path.
        canonical: Whether the chosen fit is the minimiser of least norm, as in `solve`; by default
            False. The choice of alpha, and `max_nonzero`, still go by the solver's own fits.
        n_jobs: The number of joblib workers; -1 for all cores. By default one.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).
        warn: Whether to warn of the result's `shortfalls`; by default True.

    Returns:
        The scores, the chosen `alpha` and `penalty`, and the `solution` on all rows there. Its
        `notes` say if the best alpha is at an end of the grid.

    References:
        Verweij and van Houwelingen (1993), Cross-validation in survival analysis, Statistics in
        Medicine 12, 2305-2314.

        Engler and Li (2009), Survival analysis with high-dimensional covariates: an application
        in microarray studies, Statistical Applications in Genetics and Molecular Biology 8(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1, Ridge
        >>> data = so.datasets.simulate(100, 30, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), L1(1))
        >>> cv = so.cross_validate(problem, n_alphas=10, min_ratio=0.05, seed=0)
        >>> round(cv.alpha, 3), int(cv.n_nonzero[cv.index])
        (0.131, 9)
        >>> cv = so.cross_validate(problem, penalties=[Ridge(1), L1(1)], n_alphas=20, seed=0)
        >>> cv.penalty
        Ridge(alpha=1.0)
    """
    check_problem(problem)
    one_of(by, "value of by", ("alpha", "step"))
    settings = make_settings(problem, penalties, l1_ratios, ridges)
    solver = SolverArguments(backend=backend, tol=tol, max_iter=max_iter, time_limit=time_limit)
    candidates = Candidates.checked(alphas, n_alphas, min_ratio, solver)
    seed, gammas = fixed_seed(seed), as_gammas(relax)
    if gammas and rescale:
        raise errors.ParameterError("relax and rescale both undo shrinkage. Give one of them.")
    for setting in settings if gammas or by == "step" else ():
        refuse_centered(setting.penalty, "relax" if gammas else 'by="step"')
    splits = make_folds(problem.data, folds, repeats, seed)
    splits = tuple(split for split in splits if problem.data.weights[split.test].any())
    weighted, renumbered = weighted_part(problem, splits)
    scorer = Scorer.choose(weighted, renumbered, score, horizon)
    search = Search(scorer, renumbered, settings, screen, candidates, rescale, gammas)
    rule = Rule(-1 if scorer.greater_is_better else 1, checked_cap(max_nonzero), by == "step")

    paths, fold_results = search.run(problem, rule, n_jobs, progress)
    curves, scored = search.curves(paths, fold_results, rule.by_step)
    path_of_curve = [fits for fits in paths for _ in gammas or [None]]
    best, simple = rule.choose(curves, path_of_curve)
    fits = [path_of_curve[k][at] for k, at in (best, simple)]
    if canonical:
        fits = [canonical_fit(fit, tol, time_limit, warn=warn) for fit in fits]
    gammas_chosen = (curves[choice.curve].gamma for choice in (best, simple))
    fits = [relaxed(fit, gamma, solver) for fit, gamma in zip(fits, gammas_chosen, strict=True)]

    shortfalls = _shortfalls(paths, fold_results, fits, scored, scorer.label)
    if untrained := untrained_blocks(problem.data, splits):
        shortfalls[untrained] = errors.DataWarning
    for note, category in shortfalls.items() if warn else ():
        errors.warn(note, category)
    curve, path = curves[best.curve], path_of_curve[best.curve]
    capped = rule.cap is not None and len(path) < candidates.size(path.problem)
    at_end = grid_end(curve.alphas, rule.costs(curve, path), best.position, capped)
    return CrossValidation(
        **vars(curve),
        index=best.position,
        index_1se=simple.position,
        gamma_1se=curves[simple.curve].gamma,
        chosen=(fits[0], fits[1]),
        path=path,
        curves=curves,
        score=scorer.name,
        label=scorer.label,
        greater_is_better=scorer.greater_is_better,
        splits=splits,
        seed=seed,
        notes=tuple(filter(None, [*shortfalls, empty_model(fits[0]), at_end])),
        shortfalls=tuple(shortfalls),
        grid_note=at_end,
    )


def _shortfalls(
    paths: list[Path], folds: list[list[Fold]], chosen: list[Solution], scored: Bools, label: str
) -> dict[str, type[errors.SurvoptWarning]]:
    """A sentence on the fits that fell short and one on the unscored folds, each with its kind."""
    every: list[Path | Fold] = [*paths, *(each for fold in folds for each in fold)]
    found: dict[str, type[errors.SurvoptWarning]] = {}
    on_paths = shortfall(
        (status for each in every for status in each.statuses),
        (divergence for each in every for divergence in each.divergences),
    )
    if note := on_paths or shortfall((f.status for f in chosen), (f.divergence for f in chosen)):
        found[note] = errors.ConvergenceWarning
    if left_out := np.count_nonzero(~scored):
        note = f"{left_out} of {len(scored)} folds have no {label}, and are left out."
        found[note] = errors.DataWarning
    return found
