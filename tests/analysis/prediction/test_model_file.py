import json
from pathlib import Path

import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, StratifiedGehan

from support import awkward as a

# Users hold files like these. Never write them again: add new ones for a new version.
SAVED = Path(__file__).parent / "saved"


def test_a_version_1_cox_model_opens():
    model = so.Model.load(SAVED / "cox-v1.json")
    found = model.survival([[1, 0]], [3, 6.5, 10], strata=0, offset=0.2)
    assert found[0] == pytest.approx([0.8319570933092, 0.637732238621, 0.3049837990033])  # R


def test_a_version_1_time_model_opens(tmp_path):
    # Times 1, 2, 3 and 4 in arm a, all events, and arm b lives twice as long.
    model = so.Model.load(SAVED / "gehan-v1.json")
    (tmp_path / "new.csv").write_text("id,arm\n1,b\n2,a\n")
    rows = so.read_features(tmp_path / "new.csv", model.schema)
    assert model.median_time(rows) == pytest.approx([4, 2])
    assert model.survival(rows, 3.5)[:, 0] == pytest.approx([0.75, 0.25])


def test_a_version_3_model_opens_with_its_unit_of_time():
    # Events at times 1, 2 and 3 with x = 0, 1 and 0, and a hazard ratio of 2: H = 1/4, then + 1/3.
    model = so.Model.load(SAVED / "cox-v3.json")
    assert model.survival([[0], [1]], 2.5)[:, 0] == pytest.approx(np.exp([-7 / 12, -7 / 6]))
    assert model.time_unit == "years"
    assert so.Model.load(SAVED / "cox-v2.json").time_unit is None


def test_the_unit_of_time_is_saved(tmp_path):
    problem = so.Problem(a.data(), Cox())
    for unit in (None, "weeks"):
        so.Model(problem, [0.3, -0.4], time_unit=unit).save(tmp_path / "model.json")
        assert so.Model.load(tmp_path / "model.json").time_unit == unit
    with pytest.raises(so.ParameterError, match="time_unit"):
        so.Model(problem, [0.3, -0.4], time_unit=7)


@pytest.mark.parametrize("loss", [Cox(), StratifiedGehan(), StratifiedGehan("identity")], ids=repr)
@pytest.mark.parametrize("labels", [(3, 7), ("é", "b"), (True, False), (0.5, 2.0)])
def test_a_round_trip_changes_no_bit(loss, labels, tmp_path):
    data = a.data("weights", "offset").replace(strata=np.array(labels)[a.strata])
    model = so.Model(so.Problem(data, loss), [0.3, -0.4])
    model.save(path := tmp_path / "model.json")
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True))
    again = so.Model.load(path)
    assert np.array_equal(again.survival(data, [3, 7]), model.survival(data, [3, 7]))
    assert np.array_equal(again.risk(data), model.risk(data))
    assert str(again) == str(model)


def test_the_model_holds_no_covariates():
    data = so.datasets.simulate(2000, 50, seed=0).data
    model = so.Model(so.Problem(data, Gehan()), np.ones(50))
    (curve,) = model.baselines
    assert len(curve.steps) == data.n_events
    assert [k for k, v in vars(model).items() if isinstance(v, np.ndarray | so.Problem)] == ["coef"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4, "coef": "anything"}, "newer survopt"),
        ({"version": "1"}, "damaged: version"),
        ({"time_unit": 12}, "damaged: time_unit"),
        ({"format": "other"}, "not a survopt model"),
        ({"coef": [1.0]}, "one number for each column"),
        ({"coef": [1.0, float("nan")]}, "finite"),
        ({"coef": [0.04, 0.07]}, "checksum"),
        ({"strata": [0, 0]}, "distinct"),
        ({"baselines": [{}, {}]}, r"baselines\[0\]"),
    ],
)
def test_a_changed_file_is_refused(changes, message, tmp_path):
    entries = json.loads((SAVED / "cox-v1.json").read_text())
    (path := tmp_path / "model.json").write_text(json.dumps(entries | changes))
    with pytest.raises(so.DataError, match=message):
        so.Model.load(path)


def test_any_lost_entry_or_cut_file_is_refused(tmp_path):
    whole, path = (SAVED / "cox-v1.json").read_bytes(), tmp_path / "model.json"
    entries = json.loads(whole)
    damaged = [whole[:k] for k in range(0, len(whole) - 2, 97)] + [b"\x80\x04K\x01.", b"[1]"]
    for key in entries:
        damaged.append(json.dumps({k: v for k, v in entries.items() if k != key}).encode())
        damaged.append(json.dumps(entries | {key: {"a": []}}).encode())
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(so.DataError, match=r"damaged|not a survopt model"):
            so.Model.load(path)
    with pytest.raises(so.DataError, match="Cannot read"):
        so.Model.load(tmp_path / "absent.json")
