"""Data with a shared frailty."""

import numpy as np

import survopt as so


def clustered(clusters, size, variance=0.5, seed=0, p=3, **more):
    """Exponential times, of which about 30% are censored. The first coefficient is 0.5."""
    rng, n = np.random.default_rng(seed), clusters * size
    X, cluster = rng.normal(size=(n, p)) * np.arange(1, p + 1), np.arange(n) // size
    frailties = np.sqrt(variance) * rng.normal(size=clusters)
    death, loss = rng.exponential(np.exp(-X[:, 0] / 2 - frailties[cluster])), rng.exponential(3, n)
    return so.SurvivalData(X, np.minimum(death, loss), death < loss, cluster=cluster, **more)
