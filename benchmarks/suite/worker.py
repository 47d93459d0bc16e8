"""Times one solver's paths, in whichever environment has that solver.

Each line of input names a case's file and a tolerance. The worker fits the path, saves the
coefficients beside the file, and prints the seconds. A peer that does not standardise has that
done for it, on its clock.
"""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import sparse

MEMORY = 8 << 30  # bytes of address space


def load(file):
    with np.load(file) as arrays:
        case = {name: x.item() if x.ndim == 0 else x for name, x in arrays.items()}
    if "X" not in case:
        case["X"] = sparse.csc_matrix(sparse.load_npz(Path(file).with_name("X.npz")))
    return SimpleNamespace(**{"entry": None, "strata": None} | case)


def standardised(X, order="C"):
    """Dense columns are centred too."""
    if sparse.issparse(X):
        spread = np.sqrt(X.power(2).mean(axis=0).A1 - X.mean(axis=0).A1 ** 2)
        return sparse.csc_matrix(X @ sparse.diags(1 / spread)), spread
    centred = np.subtract(X, X.mean(axis=0), order=order)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(X))
    centred /= spread
    return centred, spread


def problem_of(case):
    import survopt as so

    data = so.SurvivalData(case.X, case.time, case.event, strata=case.strata, entry=case.entry)
    loss = {
        "Cox": so.losses.Cox(case.ties),
        "Gehan": so.losses.Gehan(),
        "Least-squares": so.losses.MeanImputedLeastSquares(),
    }[case.loss]
    if case.penalty == "SLOPE":
        return so.Problem(data, loss, so.penalties.SLOPE(1))
    if case.group_size:
        groups = so.penalties.GroupLasso(1, np.arange(data.n_features) // case.group_size)
        return so.Problem(data, loss, groups if case.penalty else so.penalties.L1(1) + groups)
    return so.Problem(data, loss, so.penalties.ElasticNet(1, case.l1_ratio))


def survopt():
    import survopt as so

    return lambda case, _: so.path(problem_of(case), case.alphas).coefs


def pair_lp():
    import survopt as so

    backend = so.backends.Highs(sieve=False)
    return lambda case, _: so.path(problem_of(case), case.alphas, backend=backend).coefs


def glmstar():
    import pandas as pd
    from glmnet.cox import CoxFamily
    from glmnet.paths import CoxNet, GaussNet
    from glmnet.paths.fastnet import FastNetControl

    def fit(case, tol):
        control = FastNetControl(thresh=tol, maxit=10**7)
        if case.loss != "Cox":
            # It scales the response to unit variance, which would change the ridge's share.
            l1, ridge = case.l1_ratio, (1 - case.l1_ratio) * case.y.std()
            alphas, mix = case.alphas * (l1 + ridge), l1 / (l1 + ridge)
            model = GaussNet(lambda_values=alphas, alpha=mix, control=control)
            return model.fit(case.X, case.y).coefs_
        outcome = {"event": case.y, "status": case.event.astype(int)}
        optional = {"start": case.start if case.entry is not None else None, "strata": case.strata}
        given = {name: values for name, values in optional.items() if values is not None}
        family = CoxFamily(case.ties, **{f"{name}_id": name for name in given})
        model = CoxNet(
            family=family, lambda_values=case.alphas, alpha=case.l1_ratio, control=control
        )
        return model.fit(case.X, pd.DataFrame(outcome | given)).coefs_

    return fit


def adelie():
    import adelie

    def fit(case, tol):
        X, spread = standardised(case.X, "F")
        if case.loss == "Cox":
            event = case.event.astype(float)
            glm = adelie.glm.cox(
                case.start, case.y, event, strata=case.strata, tie_method=case.ties
            )
        else:
            glm = adelie.glm.gaussian(case.y)
        state = adelie.grpnet(
            adelie.matrix.sparse(X) if sparse.issparse(X) else X,
            glm,
            groups=np.arange(0, X.shape[1], case.group_size or 1),
            lmda_path=case.alphas,
            alpha=case.l1_ratio,
            intercept=case.loss != "Cox",
            tol=tol,
            max_iters=10**7,
            early_exit=False,
            progress_bar=False,
        )
        return state.betas.toarray() / spread

    return fit


def sortedl1():
    from scipy.stats import norm
    from sortedl1 import Slope

    def fit(case, tol):
        (X, spread), (n, p) = standardised(case.X, "F"), case.X.shape
        weights = norm.isf(0.1 * np.arange(1, p + 1) / (2 * p))
        model = Slope(lam=weights / weights[0], tol=tol, max_iter=10**6)
        to_the_end = {"tol_dev_change": 0.0, "tol_dev_ratio": 1.0, "max_clusters": n + p}
        coefs = model.path(X, case.y, alphas=case.alphas, **to_the_end).coefs
        return np.reshape(coefs, (p, -1)).T / spread

    return fit


def scikit_survival():
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    def fit(case, tol):
        X, spread = standardised(case.X.toarray() if sparse.issparse(case.X) else case.X)
        model = CoxnetSurvivalAnalysis(
            alphas=case.alphas, l1_ratio=case.l1_ratio, tol=tol, max_iter=10**7
        )
        return model.fit(X, Surv.from_arrays(case.event, case.time)).coef_.T / spread

    return fit


def scikit_learn():
    from sklearn.linear_model import enet_path

    def fit(case, tol):
        X, spread = standardised(case.X, "F")
        centre = {}
        if sparse.issparse(X):
            centre = {"X_offset": X.mean(axis=0).A1, "X_scale": np.ones(X.shape[1])}
        settings = {"l1_ratio": case.l1_ratio, "alphas": case.alphas, "max_iter": 10**6}
        return enet_path(X, case.y - case.y.mean(), tol=tol, **settings, **centre)[1].T / spread

    return fit


def compile_for(case):
    """Fit a small, wide problem of the same kind, and the start of the path itself."""
    import survopt as so

    data = so.datasets.simulate(80, 400, seed=0).data
    rows = {"X": data.X, "time": data.time, "event": data.event, "entry": None, "strata": None}
    so.path(problem_of(SimpleNamespace(**vars(case) | rows)), None, 5, 0.1)
    so.path(problem_of(case), case.alphas[:1])


def main(solver):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a peer prints must not pass for an answer
    fit, loaded, case = globals()[solver](), None, None
    print("ready", file=answers, flush=True)
    for line in sys.stdin:
        file, tol = json.loads(line)
        if file != loaded:
            loaded, case = file, load(file)
            if solver == "survopt":
                compile_for(case)
        print("loaded", file=answers, flush=True)
        start = time.perf_counter()
        coefs = fit(case, tol)
        seconds = time.perf_counter() - start
        np.save(Path(file).with_name("coefs.npy"), coefs)
        print(seconds, file=answers, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
