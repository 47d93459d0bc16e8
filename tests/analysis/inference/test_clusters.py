"""The cluster is the independent unit, wherever one is needed."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, Weibull
from survopt.penalties import L1

from support.shared import shared_file

DATA, FAMILY = so.datasets.simulate(120, 6, seed=0).data, np.arange(120) // 3


def test_families_equal_r():
    data = so.read_table(shared_file("awkward/saved/families.csv"), entry="entry", cluster="family")
    problem, k = so.Problem(data, Cox()), data.feature_names.index("trt")
    summary = so.summarize(problem, so.solve(problem, tol=1e-12))
    assert (summary.coef[k], summary.se[k]) == pytest.approx((0.176871, 0.164507), abs=1e-5)
    assert f"{data.n_clusters} independent clusters" in str(summary)


ANALYSES = {
    "standard_errors": lambda p: so.standard_errors(p, np.full(6, 0.1)),
    "debiased": lambda p: so.infer(p, seed=0).se,
    "split": lambda p: so.infer(p, "split", columns=0, seed=0).se[0],
    "bootstrap": lambda p: so.bootstrap_selection(p, 3, seed=0).coefs,
    "stability": lambda p: so.stability_selection(p, pairs=5, seed=0).frequencies,
    "hazards": lambda p: so.check_hazards(p, np.full(6, 0.1), robust=True).chisq,
}


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        *((name, Cox()) for name in ANALYSES),
        *(("standard_errors", x) for x in (Gehan(), Weibull())),
    ],
    ids=str,
)
def test_subjects_within_clusters_do_not_count(name, loss):
    """Labels given as `subject` are the units too, and those results are checked against R."""

    def result(**labels):
        return ANALYSES[name](so.Problem(DATA.replace(**labels), loss, L1(0.03)))

    found = result(subject=np.arange(120), cluster=FAMILY)
    assert found == pytest.approx(result(subject=FAMILY))
    assert found != pytest.approx(result(subject=np.arange(120)), rel=1e-4)
