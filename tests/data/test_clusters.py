import pickle

import numpy as np
import pandas as pd
import pytest

from survopt import DataError, DataWarning, SurvivalData, read_cohort, read_table
from survopt.data import Schema

X, TIME, EVENT = np.arange(4.0)[:, None], [2, 5, 4, 6], [0, 1, 1, 1]
FRAME = pd.DataFrame(
    {
        "time": [2, 5, 4, 6, 3],
        "status": [0, 1, 1, 1, 0],
        "x": [1, 2, None, 4, 3],
        "family": ["b", "b", "a", "a", "c"],
        "site": ["01", "02", "02", None, "01"],
    }
)


def test_the_cluster_defaults_to_the_subject_and_follows_it():
    plain = SurvivalData(X, TIME, EVENT)
    assert (plain.cluster, plain.n_clusters, plain.unit) == (None, 4, "subject")
    data = plain.replace(subject=list("bbac"))
    assert (data.cluster.tolist(), data.cluster_codes.tolist()) == (list("bbac"), [1, 1, 0, 2])
    assert data.replace(subject=list("aabb")).cluster.tolist() == list("aabb")
    assert data.replace(subject=None).cluster is None


def test_clusters_follow_the_rows():
    data = SurvivalData(X, TIME, EVENT, subject=[1, 1, 2, 3], cluster=list("ffgf"))
    assert repr(data).startswith("SurvivalData(4 rows, 3 subjects, 2 clusters,")
    assert data.take(np.array([2, 3])).cluster_codes.tolist() == [1, 0]
    assert data.reweighted([1, 1, 0, 1]).weighted_rows().n_clusters == 1
    assert data.replace(subject=None).cluster.tolist() == list("ffgf")
    assert pickle.loads(pickle.dumps(data)).unit == "cluster"
    assert SurvivalData.from_intervals(X, TIME, [3, 6, 4, 9], cluster=[1, 1, 2, 2]).n_clusters == 2


def test_only_a_subjects_periods_in_one_stratum_must_not_overlap():
    common = {"X": X, "time": TIME, "event": EVENT, "entry": [0, 1, 0, 0]}
    assert SurvivalData(**common, cluster=[1, 1, 2, 2]).n_clusters == 2
    assert SurvivalData(**common, subject=[1, 1, 2, 2], strata=[0, 1, 0, 1]).n_subjects == 2
    with pytest.raises(DataError, match=r"subject 1 overlap at rows 0.*1 .*cluster="):
        SurvivalData(**common, subject=[1, 1, 2, 2], strata=[0, 0, 0, 1])


def test_a_subject_in_two_clusters_is_refused():
    with pytest.raises(DataError, match="Subject 'b' is in more than one cluster"):
        SurvivalData(X, TIME, EVENT, subject=list("abbc"), cluster=[1, 1, 2, 2])


def test_a_tables_clusters_and_kept_columns_follow_the_complete_rows():
    with pytest.warns(DataWarning, match="Dropped 1 of 5"):
        data = read_table(FRAME, cluster="family", keep="site")
    assert data.feature_names == ("x",)
    assert data.cluster.tolist() == list("bbac")
    assert data.kept["site"].tolist() == ["01", "02", "", "01"]
    assert data.take(np.array([1])).kept["site"].tolist() == ["02"]
    cohort = read_cohort(FRAME.tail(2), Schema.from_dict(data.schema.to_dict()), keep="site")
    assert (cohort.cluster.tolist(), cohort.kept["site"].tolist()) == (["a", "c"], ["", "01"])
