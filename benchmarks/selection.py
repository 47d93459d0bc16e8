"""What it costs to decide uniqueness, to find the ranges, and to check a proof.

Each time is the best of several runs. A fit includes the making of its problem, and `fit.unique`
and the ranges start from a finished fit. The proofs on DLBCL are left out unless its file is given.

    python benchmarks/selection.py [DLBCL_FILE]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from suite.timing import best_time, figure, markdown

import survopt as so
from survopt.losses import Cox, Gehan
from survopt.penalties import L1
from survopt.proof.checker import check
from survopt.proof.write import proof_text

LOSSES = (Cox(), Gehan())


def simulated(n, p, positive=None):
    """Normal covariates, or binary ones with this share of ones. The first five have effects."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) if positive is None else 1.0 * (rng.random((n, p)) < positive)
    time = np.exp(X[:, :5].sum(axis=1) / 2 + rng.normal(size=n))
    return so.SurvivalData(X, time, rng.random(n) < 0.7)


def lasso_fit(data, loss, share):
    """The time of a fit at a share of the largest alpha, and the fit."""
    penalty = L1(share * so.alpha_max(so.Problem(data, loss, L1(1))))
    seconds, _, fit = best_time(lambda: so.solve(so.Problem(data, loss, penalty)))
    return seconds, fit


def against_the_fit(name, data, share, work, describe):
    for loss in LOSSES:
        fitting, fit = lasso_fit(data, loss, share)
        work(replace(fit))  # loads what it needs; a copy has nothing cached
        seconds, _, found = best_time(partial(lambda fit: work(replace(fit)), fit))
        times = (figure(1e3 * fitting), figure(1e3 * seconds), figure(seconds / fitting))
        yield name, type(loss).__name__, describe(found), *times


def uniqueness():
    sets = [("WPBC", so.datasets.load_wpbc(clinical=True))]
    sizes = [(200, 5_000), (1_000, 50), (10_000, 20), (100_000, 20)]
    for name, data in sets + [(f"{n:,} x {p:,}", simulated(n, p)) for n, p in sizes]:
        yield from against_the_fit(name, data, 0.2, lambda fit: fit.unique, str)


def ranges():
    def counts(found):
        words = found.selected.tolist()
        return found.message or f"{words.count('always')}, {words.count('sometimes')}"

    for positive in (0.01, 0.03):
        name, data = f"200 x 5,000, {positive:.0%} ones", simulated(200, 5_000, positive)
        work = lambda fit: so.solution_set(fit.problem, fit)  # noqa: E731
        yield from against_the_fit(name, data, 0.3, work, counts)


def proofs(dlbcl_file):
    sets = [("WPBC", so.datasets.load_wpbc(clinical=True))]
    sets += [("DLBCL", so.read_table(dlbcl_file, event="event"))] if dlbcl_file else []
    for name, data in sets:
        for loss in LOSSES:
            fit = lasso_fit(data, loss, 0.3)[1]
            content = proof_text(fit.problem, fit)[0].encode()
            seconds, _, (holds, _) = best_time(partial(check, content))
            yield name, type(loss).__name__, figure(len(content) / 1e6), holds, figure(seconds)


def main(dlbcl_file=None):
    tables = [
        (["Data", "Loss", "Unique", "Fit, ms", "`fit.unique`, ms", "Ratio"], uniqueness()),
        (["Data", "Loss", "Always, sometimes", "Fit, ms", "Ranges, ms", "Ratio"], ranges()),
        (["Data", "Loss", "Proof, MB", "Proved", "Check, s"], proofs(dlbcl_file)),
    ]
    for header, rows in tables:
        print(markdown(header, list(rows)), end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
