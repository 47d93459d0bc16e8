"""A frailty on ever more clusters, and the accuracy of its estimated variance.

python benchmarks/frailty.py             # the times
python benchmarks/frailty.py accuracy    # the simulation
"""

import sys
import time
import tracemalloc

import numpy as np

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Frailty

DATA_SETS = 100

PENALTIES = {
    "A frailty with a given variance": Frailty(0.5),
    "A frailty with its variance estimated": Frailty(),
    "The same, with a lasso": L1(0.01) + Frailty(),
}


def simulated(clusters, size, variance, seed, covariates=10):
    """Exponential times with one log hazard ratio of 0.5, of which about 30% are censored."""
    rng, n = np.random.default_rng(seed), clusters * size
    X, cluster = rng.normal(size=(n, covariates)), np.arange(n) // size
    frailties = np.sqrt(variance) * rng.normal(size=clusters)
    death, loss = rng.exponential(np.exp(-X[:, 0] / 2 - frailties[cluster])), rng.exponential(3, n)
    return so.SurvivalData(X, np.minimum(death, loss), death < loss, cluster=cluster)


def fitted(data, penalty):
    fit = so.solve(so.Problem(data, Cox(), penalty))
    assert fit.status == "optimal"
    assert len(fit.frailties) == data.n_clusters
    return fit


def speed():
    print("| Clusters of 10 | Penalty | Seconds | Peak MB |\n" + "|---" * 4 + "|")
    for clusters in (500, 5_000, 50_000):
        data = simulated(clusters, 10, 0.5, seed=0)
        for name, penalty in PENALTIES.items():
            fitted(data, penalty)  # to compile
            started = time.perf_counter()
            fitted(data, penalty)
            seconds = time.perf_counter() - started
            tracemalloc.start()
            fitted(data, penalty)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"| {clusters:,} | {name} | {seconds:.2f} | {peak:.0f} |")


def accuracy():
    print("| Clusters | Rows in each | True variance | Mean estimate | Its standard error |")
    print("|---" * 5 + "|")
    for clusters, size, variance in ((200, 10, 0.1), (200, 10, 0.5), (200, 10, 1), (200, 2, 1)):
        each = (simulated(clusters, size, variance, seed, 3) for seed in range(DATA_SETS))
        found = np.array([fitted(data, Frailty()).frailty_variance for data in each])
        error = found.std(ddof=1) / np.sqrt(DATA_SETS)
        print(
            f"| {clusters} | {size} | {variance} | {found.mean():.3f} | {error:.3f} |", flush=True
        )


if __name__ == "__main__":
    accuracy() if sys.argv[1:] == ["accuracy"] else speed()
