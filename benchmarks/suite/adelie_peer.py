"""Times adelie, which needs an environment of its own. It takes the arguments of peers.R."""

import sys
from pathlib import Path

import adelie
import numpy as np
from timing import best_time

folder, family, tol = Path(sys.argv[1]), sys.argv[3], float(sys.argv[5])
y, event, alphas = (np.fromfile(folder / name) for name in ("y", "event", "alphas"))
X = np.fromfile(folder / "X").reshape(len(y), -1)


def fit():
    spread = X.std(axis=0)
    Z = np.subtract(X, X.mean(axis=0), order="F")
    Z /= spread
    if family == "cox":
        glm = adelie.glm.cox(np.zeros(len(y)), y, event, tie_method="breslow")
    else:
        glm = adelie.glm.gaussian(y)
    settings = {"tol": tol, "max_iters": 10**7, "early_exit": False, "progress_bar": False}
    state = adelie.grpnet(Z, glm, lmda_path=alphas, intercept=family != "cox", **settings)
    return state.betas.toarray() / spread


seconds, runs, coefs = best_time(fit)
np.append([seconds, runs], coefs).tofile(folder / "result")
