"""Sweeps that rounding keeps from improving end at once, and not at their limit."""

import numpy as np

from survopt.backends.native.smooth.sweeps import SweptModel
from survopt.forms import PenaltyForm
from survopt.forms.atoms.kernels import table_of


class RisingSweep:
    """It gives a slightly higher value than the start's, however it is shortened."""

    def start(self, terms, coef, score, times):
        return coef.copy()

    def advance(self, state):
        return 1.0, 1e-9

    def shorten(self, extrapolated):
        pass


def test_a_sweep_that_fails_twice_alike_is_not_tried_again():
    terms = table_of(PenaltyForm.of(2, l1=1.0), np.arange(2), 1.0)[1]
    model = SweptModel(RisingSweep(), None, None)
    coef = model.minimiser(terms, np.ones(2), np.zeros(2), 1e-8, lambda: None)
    assert (model.sweeps, model.reached, coef.tolist()) == (2, False, [1, 1])
