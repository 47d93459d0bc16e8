"""Subjects, competing causes and intervals in a table, and other tables read by its schema."""

import io
import json

import numpy as np
import pytest

import survopt as so
from survopt.analysis.prediction.new_rows import read_periods
from survopt.data import Schema
from survopt.data.tables import read_cohort

from support.tables import noted, read

CAUSES = "time,status,x\n5,1,1\n8,0,2\n9,2,4\n3,3,1\n"
PERIODS = "who,from,to,end,arm\n01,0,4,no,a\n01,4,9,relapse,b\n1,0,3,relapse,b\n"
ROLES = {"time": "to", "event": "end", "event_value": "relapse", "entry": "from", "subject": "who"}


def test_competing_causes():
    data = read(CAUSES, competing_value=[2, 3])
    assert (data.event.tolist(), data.competing.tolist()) == ([1, 0, 0, 0], [0, 0, 1, 1])
    assert noted(read(CAUSES, event_value=1), "give it as competing_value")
    with pytest.raises(so.DataError, match="both mark '2' at line 4"):
        read(CAUSES, event_value="1,2", competing_value=2)
    with pytest.raises(so.DataError, match="competing_value is 7"):
        read(CAUSES, event_value=1, competing_value=7)


def test_intervals():
    text = "lo,hi,x\n1,2,1\n0,3,2\n,4,1\n5,,3\n6,Inf,2\n7,7,1\n,,5\n"
    data = read(text, time="lo", time_upper="hi")
    assert data.time.tolist() == [1, 0, 0, 5, 6, 7]
    assert data.time_upper.tolist() == [2, 3, 4, np.inf, np.inf, 7]
    with pytest.raises(so.DataError, match="'lo' is above the upper end 'hi' at line 2"):
        read(text.replace("1,2,1", "3,2,1"), time="lo", time_upper="hi")


def test_an_event_column_beside_intervals_must_agree_and_is_no_feature():
    text, roles = "lo,hi,status,x\n1,2,1,1\n3,,0,2\n", {"time": "lo", "time_upper": "hi"}
    assert read(text, **roles).feature_names == ("x",)
    with pytest.raises(so.DataError, match="disagree at line 3"):
        read(text.replace("3,,", "3,4,"), **roles)
    assert read(text.replace("3,,", "3,4,"), **roles, exclude="status").n_events == 2


def test_periods_of_a_subject():
    data = read(PERIODS, **ROLES)
    assert data.subject.tolist() == ["01", "01", "1"]
    with pytest.raises(so.DataError, match="subject '01' overlap at lines 2, 3"):
        read(PERIODS.replace("01,4", "01,3"), **ROLES)
    rows = so.read_features(io.StringIO(PERIODS), data.schema, periods=True)
    for given in (data, rows):
        covariates, *others = read_periods(given, data.schema, True)
        assert covariates.X.tolist() == [[0], [1], [1]]
        assert [part.tolist() for part in others] == [["01", "01", "1"], [0, 4, 0], [4, 9, 3]]


def test_another_cohort_is_read_by_the_saved_roles_and_levels():
    schema = Schema.from_dict(json.loads(json.dumps(read(PERIODS, **ROLES).schema.to_dict())))
    with pytest.warns(so.DataWarning, match="as its (entry|subject), but this table has none"):
        cohort = read_cohort(io.StringIO("arm,end,to\nb,relapse,2\nb,no,6\n"), schema)
    assert (cohort.X.tolist(), cohort.event.tolist()) == ([[1], [1]], [True, False])
    text = "arm,dead,days,from,who\nb,0,2,1,x\na,1,6,0,y\n"
    cohort = read_cohort(io.StringIO(text), schema, time="days", event="dead")
    assert (cohort.event.tolist(), cohort.entry.tolist()) == ([False, True], [1, 0])


def test_near_ties_can_be_kept():
    text = f"time,status,x\n0.3,1,1\n{0.1 + 0.2},1,2\n"
    assert read(text).time.tolist() == [0.3, 0.3]
    assert read(text, timefix=False).time.tolist() == [0.3, 0.1 + 0.2]
