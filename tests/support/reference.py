"""Fits by R's quantreg (Gehan, as median regression on augmented pairs), glmnet and survival.

Those on WPBC are in wpbc_reference.json. Each objective was recomputed in R from the coefficients.
"""

import json
import warnings
from pathlib import Path

import survopt as so
from survopt import losses
from survopt.penalties import ElasticNet

from support.shared import data_file, shared_file

FILES = ["wpbc.csv", "lung.csv", "veteran.csv", "pbc.csv", "heart.csv"]
LOSSES = {
    "gehan": losses.Gehan,
    "stratified_gehan": losses.StratifiedGehan,
    "ksv": losses.KSVLeastSquares,
    "mean_imputed": losses.MeanImputedLeastSquares,
    "synthetic": losses.SyntheticLeastSquares,
    "cox": losses.Cox,
}
READING = ("time", "event", "event_value", "features", "strata", "weights", "entry")


def reference_fits(file):
    """Pairs of a problem on one data file, and R's fit of it."""
    source = Path(__file__).with_name("wpbc_reference.json")
    source = source if file == "wpbc.csv" else shared_file("reference/reference.json")
    pairs = []
    for study in json.loads(source.read_text()):
        if study["data"] == file:
            with warnings.catch_warnings(action="ignore", category=so.DataWarning):
                data = so.read_table(
                    data_file(file), **{k: study[k] for k in READING if k in study}
                )
            assert data.n_rows == study["rows"]
            for fit in study["fits"]:
                loss = LOSSES[fit["loss"]](**{key: fit[key] for key in ("ties",) if key in fit})
                pairs.append(
                    (so.Problem(data, loss, ElasticNet(fit["alpha"], fit["l1_ratio"])), fit)
                )
    assert pairs
    return pairs
