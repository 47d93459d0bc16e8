"""The cost of effects by block.

    python benchmarks/blocks.py    # about a minute

The first table times five-fold cross-validation over 20 alphas for five periods of 500 rows and 200
covariates: with the lasso, and with three mixes of `L1 + Fused`. The second gives the peak memory
of a path of 10 alphas for ten studies, with 2,000 rows in all and 5,000 covariates. It counts all
that is allocated from `SurvivalData` on, which copies `X` once, and not the caller's own `X`.
"""

import tracemalloc

import numpy as np
from suite.timing import best_time, figure, markdown

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Fused, GroupLasso

PERIODS, MIXES = 5, (0.3, 1, 3)
LAST_ALPHAS = 0.1, 0.01  # the default of 0.001 takes the fused fits over five minutes
STUDIES, ROWS, COLUMNS = 10, 2000, 5000


def tuning_by_period():
    data = so.datasets.simulate(500, 200, seed=0).data
    cuts = np.quantile(data.time[data.event], np.arange(1, PERIODS) / PERIODS)

    def seconds(penalties, last):
        def run():
            problem = so.Problem(so.by_period(data, cuts), Cox(), penalties[0])
            grid = {"n_alphas": 20, "min_ratio": last}
            return so.cross_validate(problem, folds=5, penalties=penalties, seed=0, **grid)

        return best_time(run)[0]

    mixes, rows = [L1(1) + Fused(mix, "across") for mix in MIXES], []
    for last in LAST_ALPHAS:
        lasso, fused = seconds([L1(1)], last), seconds(mixes, last)
        rows.append([last, figure(lasso), figure(fused), figure(fused / lasso)])
    header = ["Lasso, seconds", "Three mixes of `L1 + Fused`, seconds", "Ratio"]
    return markdown(["Smallest alpha over largest", *header], rows)


def memory_by_group():
    given, rows = so.datasets.simulate(ROWS, COLUMNS, seed=0).data, []
    penalties = {
        "`L1`": L1(1),
        '`GroupLasso(groups="across")`': GroupLasso(1, "across"),
        '`L1 + Fused(edges="across")`': L1(1) + Fused(0.2, "across"),
    }

    def run(penalty, size):
        data = so.SurvivalData(given.X[:, :size], given.time, given.event)
        problem = so.Problem(so.by_group(data, np.arange(ROWS) % STUDIES), Cox(), penalty)
        return so.path(problem, n_alphas=10, min_ratio=0.3)

    for name, penalty in penalties.items():
        run(penalty, 200)  # so that no kernel is compiled or loaded while memory is traced
        tracemalloc.start()
        fits = run(penalty, COLUMNS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        certified = all(status == "optimal" for status in fits.statuses)
        rows.append([name, fits.n_nonzero[-1], certified, figure(peak / given.X.nbytes)])
    return markdown(["Penalty", "Non-zero at the end", "Certified", "Peak over `X`"], rows)


if __name__ == "__main__":
    print(tuning_by_period(), end="\n\n")
    print(memory_by_group())
