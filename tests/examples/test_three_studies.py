import runpy

import numpy as np

from support.shared import ROOT


def test_the_tuned_fused_fit_predicts_better_than_the_separate_and_the_pooled_fits():
    concordances = runpy.run_path(str(ROOT / "examples/three_studies.py"))["concordances"]
    separate, pooled, fused = np.mean([concordances(seed)[0] for seed in (10, 11, 12)], axis=0)
    assert fused > max(separate, pooled)
