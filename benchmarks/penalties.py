"""Paths with penalties that tie columns together, beside the lasso's and beside cvxpy.

    python benchmarks/penalties.py

Each path has 50 alphas on 200 x 1,000, and is timed from the raw data. cvxpy solves the objective
as one would write it, at its defaults. It solves only the middle alpha, which counts 50 times.
"""

import multiprocessing
import time

import cvxpy as cp
import numpy as np
from suite.timing import best_time, figure, markdown

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1, SLOPE, Fused, GraphRidge, OverlappingGroupLasso

ROWS, COLUMNS, ALPHAS, CAP = 200, 1000, 50, 5
WINDOWS = np.arange(0, COLUMNS - 5, 5)[:, None] + np.arange(10)  # each shares half with the next


def latent(b, weights):
    parts = cp.Variable(WINDOWS.shape)
    halves = cp.vstack([parts[:, :5], np.zeros((1, 5))]) + cp.vstack(
        [np.zeros((1, 5)), parts[:, 5:]]
    )
    return np.sqrt(10) * cp.sum(cp.norm(parts, axis=1)), [b == cp.vec(halves, order="C")]


def overlapping(b, weights):
    parts = cp.reshape(b[WINDOWS.ravel()], WINDOWS.shape, order="C")
    return np.sqrt(10) * cp.sum(cp.norm(parts, axis=1)), []


PENALTIES = {
    "`Fused`": (Fused(1), lambda b, _: (cp.norm1(cp.diff(b)), [])),
    "`L1 + Fused`": (L1(1) + Fused(1), lambda b, _: (cp.norm1(b) + cp.norm1(cp.diff(b)), [])),
    "`SLOPE`": (SLOPE(1), lambda b, weights: (cp.dotsort(cp.abs(b), weights), [])),
    "`GraphRidge`": (GraphRidge(1), lambda b, _: (cp.sum_squares(cp.diff(b)) / 2, [])),
    "Overlapping groups": (OverlappingGroupLasso(1, list(WINDOWS)), overlapping),
    "Latent groups": (OverlappingGroupLasso(1, list(WINDOWS), latent=True), latent),
}


def written_loss(data, loss, eta):
    if loss.models == "hazard":
        each = (cp.log_sum_exp(eta[data.time >= t]) for t in data.time[data.event])
        return (sum(each) - cp.sum(eta[data.event])) / ROWS
    if loss == Gehan():
        residual, (i, j) = (
            np.log(data.time) - eta,
            np.nonzero(data.event[:, None] | np.zeros(ROWS, bool)),
        )
        return cp.sum(cp.pos(residual[j] - residual[i])) / ROWS**2
    return cp.sum_squares(loss.response(data) - eta - cp.Variable()) / (2 * ROWS)


def solve_directly(data, loss, written, alpha, seconds):
    weights = SLOPE(1).form(so.Problem(data, loss).columns).atoms[0].weights
    start, b, eta = time.perf_counter(), cp.Variable(COLUMNS), cp.Variable(ROWS)
    term, limits = written(b, weights)
    limits.append(eta == (data.X - data.X.mean(0)) / data.X.std(0) @ b)
    cp.Problem(cp.Minimize(written_loss(data, loss, eta) + alpha * term), limits).solve()
    seconds.value = time.perf_counter() - start


def cvxpy_over(ours, *job):
    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", np.nan)
    child = context.Process(target=solve_directly, args=(*job, seconds))
    child.start()
    child.join(CAP)
    stopped = child.is_alive()
    child.kill()
    if stopped:
        return f"over {figure(CAP * ALPHAS / ours)}"
    return "failed" if np.isnan(seconds.value) else figure(seconds.value * ALPHAS / ours)


def timed_path(data, loss, penalty):
    so.path(so.Problem(data, loss, penalty), n_alphas=2, min_ratio=0.9)  # loads the kernels
    seconds, _, fits = best_time(lambda: so.path(so.Problem(data, loss, penalty), n_alphas=ALPHAS))
    assert set(fits.statuses) == {"optimal"}
    return seconds, float(fits.alphas[ALPHAS // 2])


def main():
    data = so.datasets.simulate(ROWS, COLUMNS, seed=0).data
    losses = {"Least squares": MeanImputedLeastSquares(), "Cox": Cox(), "Gehan": Gehan()}
    rows = []
    for name, loss in losses.items():
        lasso = timed_path(data, loss, L1(1))[0]
        rows.append([name, "`L1`", figure(lasso), 1, ""])
        for label, (penalty, written) in PENALTIES.items():
            seconds, alpha = timed_path(data, loss, penalty)
            theirs = cvxpy_over(seconds, data, loss, written, alpha)
            rows.append([name, label, figure(seconds), figure(seconds / lasso), theirs])
    print(markdown(["Loss", "Penalty", "Seconds", "Over the lasso's", "cvxpy's over ours"], rows))


if __name__ == "__main__":
    main()
