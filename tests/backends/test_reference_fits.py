"""The fits of R's survival, quantreg and glmnet, on every backend that takes them."""

import json

import pytest

import survopt as so
from survopt import losses
from survopt.penalties import ElasticNet

from support.backends import ADAPTERS, takers
from support.shared import data_file, shared_file

LOSSES = {
    "gehan": losses.Gehan,
    "stratified_gehan": losses.StratifiedGehan,
    "ksv": losses.KSVLeastSquares,
    "mean_imputed": losses.MeanImputedLeastSquares,
    "synthetic": losses.SyntheticLeastSquares,
    "cox": losses.Cox,
}
READING = ("time", "event", "event_value", "features", "strata", "weights", "entry")
WPBC = [
    {"loss": "gehan", "alpha": 0.025, "l1_ratio": 1, "objective": 0.2070748772875},
    {"loss": "gehan", "alpha": 0.005, "l1_ratio": 1, "objective": 0.18055100239149},
    {"loss": "ksv", "alpha": 0.03, "l1_ratio": 1, "objective": 0.15752975495377},
    {"loss": "mean_imputed", "alpha": 0.03, "l1_ratio": 1, "objective": 0.43668228436292},
    {"loss": "synthetic", "alpha": 0.1, "l1_ratio": 1, "objective": 3.6357324923728},
    {"loss": "cox", "alpha": 0.02, "l1_ratio": 1, "ties": "breslow", "objective": 1.1141955321204},
    {
        "loss": "cox",
        "alpha": 0.05,
        "l1_ratio": 0.5,
        "ties": "breslow",
        "objective": 1.1204080192378,
    },
]

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


def check(data, fits, name):
    checked = 0
    for fit in fits:
        loss = LOSSES[fit["loss"]](**{key: fit[key] for key in ("ties",) if key in fit})
        problem = so.Problem(data, loss, ElasticNet(fit["alpha"], fit["l1_ratio"]))
        if takers(problem, [name]):
            found = so.solve(problem, name)
            assert found.status == "optimal"
            assert found.objective == pytest.approx(fit["objective"], rel=1e-7), fit
            checked += 1
    assert checked == sum(name != "lad" or "gehan" in fit["loss"] for fit in fits)


@pytest.mark.parametrize("name", ADAPTERS)
def test_wpbc(name):
    check(so.datasets.load_wpbc(), WPBC, name)


@pytest.mark.parametrize("name", ADAPTERS)
@pytest.mark.parametrize("file", ["lung.csv", "veteran.csv", "pbc.csv", "heart.csv"])
def test_other_studies(file, name):
    studies = json.loads(shared_file("reference/reference.json").read_text())
    studies = [study for study in studies if study["data"] == file]
    assert studies
    for study in studies:
        data = so.read_table(data_file(file), **{k: study[k] for k in READING if k in study})
        check(data, study["fits"], name)
