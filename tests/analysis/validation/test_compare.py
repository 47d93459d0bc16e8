import numpy as np
import pytest

import survopt as so
from survopt import metrics
from survopt.losses import Cox, Gehan, Loss
from survopt.penalties import L1, ElasticNet, Ridge

DATA = so.datasets.simulate(90, 15, seed=4).data
QUICK = {"n_alphas": 4, "min_ratio": 0.05, "folds": 3}


class ScoresAlone(Loss):
    """A user's loss, which has no curves."""

    def form(self, data):
        return Gehan().form(data)


def test_each_row_is_that_of_out_of_fold():
    problems = {
        "noise": so.Problem(DATA.select(np.arange(12, 15)), Cox(), Ridge(1)),
        "cox": so.Problem(DATA, Cox(), L1(1)),
    }
    found = so.compare(problems, 3, seed=1, tune=QUICK)
    alone = [so.out_of_fold(p, 3, 1, tune=QUICK, times=found.times) for p in problems.values()]
    frame, rows = found.to_frame(), (DATA.time, DATA.event)
    assert (found.best, list(frame.name)) == ("cox", ["noise", "cox"])
    assert list(frame.concordance) == [each.concordance for each in alone]
    assert list(frame["size"]) == [each.n_nonzero.mean() for each in alone]
    scores = metrics.brier_score(*rows, alone[1].survival, found.times, left_limit=True)
    assert frame.brier[1] == pytest.approx(scores.mean())

    def gap(weights):
        first, second = (
            metrics.concordance(*rows, each.risk, weights=weights, strata=each.fold)
            for each in alone
        )
        return first - second

    slopes = [(gap(1 + step) - gap(1 - step)) / 2e-5 for step in 1e-5 * np.eye(90)]
    assert frame.difference.tolist() == pytest.approx([gap(None), 0])
    assert frame.difference_upper[0] == pytest.approx(gap(None) + 1.959964 * np.linalg.norm(slopes))
    assert frame.difference_upper[0] < 0 < frame.seconds.min()


def test_tuning_that_does_not_apply_is_left_out():
    problems = {str(term): so.Problem(DATA, Cox(), term) for term in (None, L1(1), ElasticNet(1))}
    found = so.compare(problems, 3, seed=0, tune={"l1_ratios": [0.9], **QUICK})
    assert [np.isnan(each.alphas).all() for each in found.held_out.values()] == [True, False, False]


def test_a_users_loss_without_curves():
    problems = {"mine": so.Problem(DATA, ScoresAlone(), L1(0.05))}
    problems["gehan"] = problems["mine"].replace(loss=Gehan())
    with pytest.warns(so.DataWarning, match="Brier score of mine is NaN: .* no curves"):
        found = so.compare(problems, 3, seed=0, tune=False)
    assert np.isnan(found.brier).tolist() == [True, False]
    assert [*found.difference_lower, *found.difference_upper] == [0] * 4


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (so.Problem(DATA.take(np.arange(80)), Cox()), "differ in time"),
        (so.Problem(DATA.replace(strata=np.arange(90) % 2), Cox()), "differ in strata"),
        (Cox(), "problem must"),
    ],
)
def test_problems_that_cannot_be_compared(other, message):
    with pytest.raises(so.DataError, match=message):
        so.compare({"a": so.Problem(DATA, Cox()), "b": other})
    with pytest.raises(so.DataError, match="problems must"):
        so.compare([other])
