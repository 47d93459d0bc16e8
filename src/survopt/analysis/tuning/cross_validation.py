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
from survopt.analysis.jobs import Progress, is_native, run_jobs
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning.candidates import Candidates
from survopt.analysis.tuning.curves import CrossValidation, Curve, mean_and_error, steps_along
from survopt.analysis.tuning.folds import make_folds
from survopt.analysis.tuning.relax import as_gammas, relaxed
from survopt.analysis.tuning.scores import Scorer
from survopt.analysis.tuning.search import LARGE, Search, choose, scored_folds, weighted_part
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
    relax: bool | ArrayLike = False,
) -> CrossValidation:
    """Choose alpha, and optionally the ridge part of the penalty, by cross-validation.

    Standardisation, censoring weights, imputation, screening and the adaptive pilot are learned
    from each fold's training rows alone.

    Args:
        problem: Its penalty's own alpha is replaced.
        folds: A number of folds, balanced on events and strata; "loo" to leave one out; a label
            for each row; (train, test) pairs of row numbers; or a scikit-learn splitter. A
            subject's rows stay together.
        repeats: How many times random folds are drawn.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        score: "loss" on the held-out rows; "difference", the loss of all rows minus that of the
            training rows; "concordance"; "uno"; or "auc" at `horizon`. The default is "difference"
            for a hazard and where a fold of a rank loss has no pair, else "loss".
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
        warn: Whether to warn of the result's `shortfalls`.
        relax: Also choose `gamma` in `gamma x fit + (1 - gamma) x refit`, the refit being the
            unpenalised one of the fit's columns. True tries 0, 0.25, ..., 1; or give the values.
    """
    check_tunable(problem)
    one_of(by, "value of by", ("alpha", "step"))
    seed, gammas = fixed_seed(seed), as_gammas(relax)
    if gammas and rescale:
        raise errors.ParameterError("relax and rescale both undo shrinkage. Give one of them.")
    splits = make_folds(problem.data, folds, repeats, seed)
    splits = tuple(split for split in splits if problem.data.weights[split.test].any())
    live, renumbered = weighted_part(problem, splits)
    scorer = Scorer.choose(live, renumbered, score, horizon)
    settings = make_settings(problem, l1_ratios, ridges)
    solver = {"backend": backend, "tol": tol, "max_iter": max_iter, "time_limit": time_limit}
    candidates = Candidates(falling(alphas), n_alphas, min_ratio, solver)
    search = Search(scorer, renumbered, settings, screen, candidates, rescale, gammas)
    search = replace(search, whole=search.learn(problem))
    paths, native = [], is_native(problem, backend)
    if max_nonzero is not None:  # the capped paths come first, so that the folds stop with them
        paths = search.whole_paths(whole_number(max_nonzero, "max_nonzero", 0))
        search = replace(search, whole=())
    if by == "alpha" and paths:
        search = replace(search, grids=[p.alphas for p in paths])
    elif by == "alpha":
        search = replace(search, grids=[candidates.grid(p) for p in search.whole])

    count, entries = len(splits) + (not paths), problem.data.n_rows * problem.data.n_features
    answers = run_jobs(
        search,
        count,
        n_jobs,
        progress,
        "Cross-validating",
        threads=native and entries >= LARGE,
        entries=entries,
        forks=native,
    )
    paths = paths or answers.pop(0)
    ends = [each for part in (paths, *answers) for each in part]
    statuses = [status for each in ends for status in each.statuses]
    steps = [steps_along(p.coefs) for p in paths]
    keys = [(k, gamma) for k in range(len(settings)) for gamma in gammas or [None]]
    tables = [
        table
        for k, taken in enumerate(steps)
        for table in np.stack([a[k].along(taken, by == "step") for a in answers], axis=1)
    ]
    scored = scored_folds(tables, scorer, statuses)
    weights = np.array([problem.data.weights[split.test].sum() for split in splits])[scored]
    # How often a row is held out: a splitter can repeat its folds too.
    rounds = max(sum(len(split.test) for split in renumbered) / live.data.n_rows, 1)
    sizes, curves = [p.n_nonzero for p in paths], []
    for (k, gamma), table in zip(keys, tables, strict=True):
        summary = mean_and_error(table[scored], weights, rounds)
        curves.append(
            Curve(*settings[k], paths[k].alphas, *summary, table, sizes[k], steps[k], gamma=gamma)
        )
    sign, paths = -1 if scorer.greater_is_better else 1, [paths[k] for k, _ in keys]
    best, simple = choose(tuple(curves), paths, sign, max_nonzero, by == "step")
    fits = [relaxed(paths[k][at], curves[k].gamma, solver) for k, at in (best, simple)]

    notes: dict[str, type[errors.SurvoptWarning]] = {}
    messages = [message for each in ends for message in each.messages]
    if note := shortfall(statuses, messages) or shortfall(
        (f.status for f in fits), (f.message for f in fits)
    ):
        notes[note] = errors.ConvergenceWarning
    if left_out := np.count_nonzero(~scored):
        notes[f"{left_out} of {len(splits)} folds have no {scorer.label}, and are left out."] = (
            errors.DataWarning
        )
    for note, category in notes.items() if warn else ():
        errors.warn(note, category)
    return CrossValidation(
        **vars(curves[best.curve]),
        index=best.position,
        index_1se=simple.position,
        gamma_1se=curves[simple.curve].gamma,
        chosen=(fits[0], fits[1]),
        path=paths[best.curve],
        curves=tuple(curves),
        score=scorer.name,
        label=scorer.label,
        greater_is_better=scorer.greater_is_better,
        splits=splits,
        seed=seed,
        notes=tuple(filter(None, [*notes, empty_model(fits[0])])),
        shortfalls=tuple(notes),
    )
