"""A penalty that shrinks the clinical columns by ridge, and selects among the others by lasso."""

from dataclasses import dataclass

import numpy as np

import survopt as so
from survopt.forms import PenaltyForm
from survopt.losses import Cox
from survopt.penalties import Penalty


@dataclass(frozen=True)
class KeepClinical(Penalty):
    alpha: float
    clinical: tuple[str, ...]
    ridge: float = 0.1

    def form(self, columns):
        kept = columns.expand(dict.fromkeys(self.clinical, 1), default=0)
        return PenaltyForm.of(len(columns), l1=self.alpha * (1 - kept), ridge=self.ridge * kept)


if __name__ == "__main__":
    data = so.datasets.load_wpbc(clinical=True)
    penalty = KeepClinical(0.03, ("tsize", "pnodes"))
    print(so.testing.check_penalty(penalty, data.take(np.arange(40))))

    tuned = so.cross_validate(so.Problem(data, Cox(), penalty), n_alphas=20, min_ratio=0.1, seed=0)
    print(tuned.solution)

    check = so.cross_check(tuned.solution.problem)
    print(check)
    assert check.agree
