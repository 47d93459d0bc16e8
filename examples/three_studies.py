"""Three small, related studies: fusing their effects predicts better than either extreme.

The studies share six effects, and each has one more of its own. Separate fits have too few rows
for the shared effects, and the pooled fit misses the others. All three are tuned by
cross-validation, and judged by their concordance within study on new rows.
"""

import numpy as np

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Fused

TRUTH = np.hstack([np.tile([0.5, -0.5], (3, 3)), np.eye(3), np.zeros((3, 6))])


def studies(size, rng):
    study = np.repeat([0, 1, 2], size)
    X = rng.standard_normal((len(study), TRUTH.shape[1]))
    time = rng.exponential((1 + study) * np.exp(-(X * TRUTH[study]).sum(axis=1)))
    limit = rng.exponential(8, len(study))
    return so.SurvivalData(X, np.minimum(time, limit), time <= limit, strata=study)


def concordances(seed):
    rng = np.random.default_rng(seed)
    train, test = studies(60, rng), studies(500, rng)
    apart = so.by_group(train, train.strata)
    mixes = [L1(1) + Fused(mix, edges="across") for mix in (0.25, 0.5, 1)]
    found = []
    for data, penalties in ((apart, [L1(1)]), (train, [L1(1)]), (apart, mixes)):
        problem = so.Problem(data, Cox(), penalties[0])
        cv = so.cross_validate(problem, penalties=penalties, n_alphas=12, min_ratio=0.02, seed=seed)
        found.append(so.evaluate(so.Model(problem, cv.solution), test).concordance)
    return found, cv.solution


if __name__ == "__main__":
    results, fits = zip(*map(concordances, range(3)), strict=True)
    separate, pooled, fused = np.mean(results, axis=0)
    print(f"Concordance: separate {separate:.3f}, pooled {pooled:.3f}, fused {fused:.3f}")
    print(fits[0])
    print(check := so.cross_check(fits[0].problem))
