"""The other solvers. Each takes a case, and returns seconds, runs and a row of coefficients for
each alpha that it fitted. A peer that does not standardise has that done for it, on its clock.
"""

import os
import shutil
import subprocess
import tempfile
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import survopt as so
from suite import sketch
from suite.timing import MOST_RUNS, PATIENCE, best_time

HERE = Path(__file__).parent
LP_SECONDS = 60


class MissingError(Exception):
    """The peer is not installed."""


def _standardised(X):
    spread = X.std(axis=0)
    centred = X - X.mean(axis=0)
    centred /= spread
    return centred, spread


def _response(case):
    """What a peer regresses on. The imputed response of least squares comes free."""
    if case.family.startswith("Least"):
        return case.loss.response(case.data)
    if case.family.startswith("Cox"):
        # Ranks give the same model, and glmnet can misorder ties among large times.
        return (1.0 + np.unique(case.data.time, return_inverse=True)[1]) / case.data.n_rows
    return np.log(case.data.time)


def _in_process(command, peer, case, tol=1e-7):
    family = {"Cox": "cox", "Lea": "gaussian"}.get(
        case.family[:3], "group" if case.grouped else "net"
    )
    arrays = {"X": case.data.X, "y": _response(case), "event": case.data.event}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (arrays | {"alphas": case.alphas, "groups": case.groups}).items():
            np.asarray(values, float).tofile(Path(folder, name))
        settings = [folder, peer, family, case.l1_ratio, tol, MOST_RUNS, PATIENCE]
        subprocess.run([*command, *map(str, settings)], check=True, stdout=subprocess.DEVNULL)
        result = np.fromfile(Path(folder, "result"))
    return result[0], int(result[1]), result[2:].reshape(-1, case.data.n_features)


@cache
def _succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def r_package(name, case, tol=1e-7):
    if not _succeeds("Rscript", "-e", f"library({name})"):
        raise MissingError
    return _in_process(["Rscript", HERE / "peers.R"], name, case, tol)


def adelie(case, tol=1e-7):
    python = os.environ.get("ADELIE_PYTHON", "python3")
    if not _succeeds(python, "-c", "import adelie"):
        raise MissingError
    return _in_process([python, HERE / "adelie_peer.py"], "adelie", case, tol)


def prototype(case):
    def fit(alphas=case.alphas):
        X, spread = _standardised(case.data.X)
        ones, ratio = np.ones(len(spread)), case.l1_ratio
        penalties = [(a * ratio * ones, a * (1 - ratio) * ones) for a in alphas]
        fits = sketch.path(X, np.log(case.data.time), case.data.event, penalties)
        return np.array([coef for coef, _ in fits]) / spread

    fit(case.alphas[:3])  # so that compiling is not timed
    return best_time(fit)


def pair_lp(case):
    """The path as far as it gets in the time allowed."""

    def fit():
        backend = so.backends.Highs(sieve=False)
        path = so.path(
            case.problem(), case.alphas, backend=backend, time_limit=LP_SECONDS, warn=False
        )
        return path.coefs[: [*path.statuses, "time_limit"].index("time_limit")]

    return best_time(fit)


def scikit_survival(case, tol=1e-7):
    if not find_spec("sksurv"):
        raise MissingError
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    target = Surv.from_arrays(case.data.event, case.data.time)

    def fit():
        X, spread = _standardised(case.data.X)
        model = CoxnetSurvivalAnalysis(alphas=case.alphas, l1_ratio=1.0, tol=tol, max_iter=10**7)
        with warnings.catch_warnings(action="ignore"):
            return model.fit(X, target).coef_.T / spread

    return best_time(fit)


def scikit_learn(case, tol):
    from sklearn.linear_model import lasso_path

    y = _response(case)

    def fit():
        X, spread = _standardised(case.data.X)
        return (
            lasso_path(X, y - y.mean(), alphas=case.alphas, tol=tol, max_iter=10**6)[1].T / spread
        )

    return best_time(fit)


def peers_of(case):
    """Pairs of a name and one or more ways to run it. The first that is accurate enough counts."""
    glmnet, penaft = partial(r_package, "glmnet"), partial(r_package, "penAFT")
    if case.family == "Gehan lasso":
        return [("prototype", [prototype]), ("penAFT", [penaft]), ("HiGHS, all pairs", [pair_lp])]
    if case.family.startswith("Gehan"):
        return [*([] if case.grouped else [("prototype", [prototype])]), ("penAFT", [penaft])]
    if case.family.startswith("Cox"):
        found = [("glmnet", [glmnet]), ("adelie", [adelie]), ("scikit-survival", [scikit_survival])]
        tight = ("scikit-survival at 1e-13", [partial(scikit_survival, tol=1e-13)])
        return [*found, tight] if case.source == "DLBCL" else found
    return [
        (name, [partial(peer, tol=10.0**-k) for k in range(loosest, 16)])
        for name, peer, loosest in [
            ("glmnet", glmnet, 7),
            ("adelie", adelie, 7),
            ("scikit-learn", scikit_learn, 4),
        ]
    ]
