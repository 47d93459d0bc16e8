"""The choice of a penalty by cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import (
    Seed,
    check_tunable,
    falling,
    fixed_seed,
    one_of,
    whole_number,
)
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.shortfall import shortfall
from survopt.analysis.tuning.candidates import Candidates
from survopt.analysis.tuning.curves import CrossValidation, Curve, mean_and_error, steps_along
from survopt.analysis.tuning.folds import make_folds
from survopt.analysis.tuning.scores import Scorer
from survopt.analysis.tuning.search import Search, choose, scored_folds, weighted_part
from survopt.analysis.tuning.settings import make_settings
from survopt.base import errors
from survopt.problem import Problem


def cross_validate(
    problem: Problem,
    folds: Any = 5,
    repeats: int = 1,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    score: str | None = None,
    horizon: float | None = None,
    alphas: ArrayLike | None = None,
    n_alphas: int | None = None,
    min_ratio: float | None = None,
    l1_ratios: ArrayLike | None = None,
    ridges: ArrayLike | None = None,
    by: str = "alpha",
    rescale: bool = False,
    screen: int | None = None,
    max_nonzero: int | None = None,
    backend: Any = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: Progress = None,
    warn: bool = True,
) -> CrossValidation:
    """Choose alpha, and optionally the ridge part of the penalty, by cross-validation.

    Standardisation, censoring weights, imputation, screening and the adaptive pilot are learned
    from each fold's training rows alone.

    Args:
        problem: Its penalty's own alpha is replaced.
        folds: A number of folds, balanced on events and strata; "loo" to leave one out; a label
            for each row; (train, test) pairs of row numbers; or a scikit-learn splitter.
        repeats: How many times random folds are drawn.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        score: "loss" on the held-out rows; "difference", the loss of all rows minus that of the
            training rows; "concordance"; "uno"; or "auc" at `horizon`. The default is "difference"
            for Cox and where a fold of a rank loss has no pair, else "loss".
        horizon: The time for "auc", or the time at which "uno" is truncated.
        alphas: The alphas to try; by default the grid of `path`, which for a fixed-point loss ends
            where the loop first runs out of rounds.
        n_alphas: The size of that grid: by default 100, or 20 where each fit is a loop of fits, as
            for Buckley-James, log-rank, SCAD and MCP.
        min_ratio: Its smallest alpha over its largest.
        l1_ratios: Values of an elastic net's `l1_ratio` to try, each on its own grid.
        ridges: Weights of a ridge term to try, each added and held fixed along its path.
        by: "alpha" compares the folds at equal alpha. "step" compares them after equally many
            columns have entered or left, as Engler and Li do.
        rescale: Score `rescaled_coef`, as they also do. Predict with `Model(..., rescale=True)`.
        screen: Keep this many columns, by `marginal_scores`.
        max_nonzero: Choose only among fits to all rows with at most this many columns.
        backend: As in `path`, like `tol`, `max_iter` and `time_limit`, which apply to each path.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).
        warn: Whether to warn of the result's `notes`.
    """
    check_tunable(problem)
    one_of(by, "value of by", ("alpha", "step"))
    seed = fixed_seed(seed)
    splits = make_folds(problem.data, folds, repeats, seed)
    splits = tuple(split for split in splits if problem.data.weights[split.test].any())
    live, renumbered = weighted_part(problem, splits)
    scorer = Scorer.choose(live, renumbered, score, horizon)
    settings = make_settings(problem, l1_ratios, ridges)
    solver = {"backend": backend, "tol": tol, "max_iter": max_iter, "time_limit": time_limit}
    candidates = Candidates(falling(alphas), n_alphas, min_ratio, solver)
    search = Search(scorer, renumbered, settings, screen, candidates, rescale)
    search = replace(search, whole=search.learn(problem))
    paths = []
    if max_nonzero is not None:  # the capped paths come first, so that the folds stop with them
        paths = search.whole_paths(whole_number(max_nonzero, "max_nonzero", 0))
        search = replace(search, whole=())
    if by == "alpha" and paths:
        search = replace(search, grids=[p.alphas for p in paths])
    elif by == "alpha":
        search = replace(search, grids=[candidates.grid(p) for p in search.whole])

    count, threads = len(splits) + (not paths), search.suits_threads
    answers = run_jobs(search, count, n_jobs, progress, "Cross-validating", threads=threads)
    paths = paths or answers.pop(0)
    statuses = [status for part in (paths, *answers) for each in part for status in each.statuses]
    steps = [steps_along(p.coefs) for p in paths]
    tables = [
        np.array([a[k].along(taken, by == "step") for a in answers])
        for k, taken in enumerate(steps)
    ]
    scored = scored_folds(tables, scorer, statuses)
    weights = np.array([problem.data.weights[split.test].sum() for split in splits])[scored]
    # How often a row is held out: a splitter can repeat its folds too.
    rounds = max(sum(len(split.test) for split in renumbered) / live.data.n_rows, 1)
    curves = tuple(
        Curve(*setting, p.alphas, *mean_and_error(t[scored], weights, rounds), t, p.n_nonzero, s)
        for setting, p, t, s in zip(settings, paths, tables, steps, strict=True)
    )
    sign = -1 if scorer.greater_is_better else 1
    best, index, index_1se = choose(curves, paths, sign, max_nonzero, by == "step")

    notes: dict[str, type[errors.SurvoptWarning]] = {}
    if note := shortfall(statuses):
        notes[note] = errors.ConvergenceWarning
    if left_out := np.count_nonzero(~scored):
        notes[f"{left_out} of {len(splits)} folds have no {scorer.label}, and are left out."] = (
            errors.DataWarning
        )
    for note, category in notes.items() if warn else ():
        errors.warn(note, category)
    return CrossValidation(
        **vars(curves[best]),
        index=index,
        index_1se=index_1se,
        path=paths[best],
        curves=curves,
        score=scorer.name,
        label=scorer.label,
        greater_is_better=scorer.greater_is_better,
        splits=splits,
        seed=seed,
        shortfalls=tuple(notes),
    )
