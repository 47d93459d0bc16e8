"""One study, as registries and portals export it: each gives the clean data, or says why not."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import survopt as so
from survopt.data import Schema
from survopt.data.tables import read_features

from support.tables import assert_same, noted, read, read_csv, study, workbook

STUDY = study()
N, TIME, DEAD = len(STUDY), STUDY["time"], STUDY["status"] == 1
CLEAN = read(STUDY)
PATIENT = [f"P{k:04}" for k in range(N)]
RNG = np.random.default_rng
START = pd.Series(pd.Timestamp("2011-01-01") + pd.to_timedelta(RNG(1).integers(900, size=N), "D"))
END = START + pd.to_timedelta(TIME, "D")


def test_the_clean_table_has_no_notes():
    assert read_csv(STUDY).notes == ()


@pytest.mark.parametrize(
    "name",
    [
        "os_censorship",
        "CNSR",
        "cens",
        "PFS.Censoring",
        "isAlive",
        "survived_5y",
        "oscens",
        "survival",
        "os_cen",
        "os_csr",
        "lost_to_followup",
        "no_event",
        "not_dead",
        "progression_free",
        "event_free_flag",
    ],
)
def test_an_event_column_named_for_censoring_needs_event_value(name):
    table = STUDY.assign(status=1 - DEAD).rename(columns={"status": name})
    with pytest.raises(so.DataError, match="Give event_value"):
        read(table, event=name)
    assert_same(read(table, event=name, event_value=0), CLEAN)


@pytest.mark.parametrize("name", ["survival_status", "license_lost", "census", "death"])
def test_other_names_of_the_event_raise_no_alarm(name):
    assert_same(read(STUDY.rename(columns={"status": name}), event=name), CLEAN)


@pytest.mark.parametrize("column", ["stage", "age", "time", "status"])
def test_placeholders_are_missing_and_counted(column):
    words = [
        "[Not Available]",
        "[Unknown]",
        "'--",
        "--",
        "Blank(s)",
        "not reported",
        "NOT_RECORDED",
    ]
    table = STUDY.astype({column: object})
    table.loc[:6, column] = words
    data = read_csv(table, event_value=1)
    assert_same(data, read(STUDY[7:]))
    assert noted(data, "Read 7 cells as missing")


@pytest.mark.parametrize(
    "word", ["Unknown/Not reported", "missing or unknown", "Not Avail.", "n.a", "No answer", ".a"]
)
@pytest.mark.parametrize("column", ["stage", "status"])
def test_other_spellings_of_missing(word, column):
    table = STUDY.assign(**{column: [word, *STUDY[column][1:]]})
    assert_same(read_csv(table, event_value=1), read(STUDY[1:]))


def test_a_bare_unknown_is_a_level_of_text_but_missing_among_numbers_and_events():
    def with_unknown(column, table=STUDY, **options):
        return read_csv(table.assign(**{column: ["Unknown", *table[column][1:]]}), **options)

    assert "stage=Unknown" in with_unknown("stage").feature_names
    assert noted(with_unknown("stage"), "'Unknown' is kept as a level")
    assert_same(with_unknown("age"), read(STUDY[1:]))
    worded = STUDY.assign(status=np.where(DEAD, "Relapse", "Well"))
    assert_same(with_unknown("status", worded, event_value="Relapse"), read(STUDY[1:]))
    coded = with_unknown("grade", STUDY.assign(grade=STUDY["age"] // 30), categorical="grade")
    assert coded.feature_names[-2:] == ("grade=2", "grade=Unknown")


def test_real_levels_are_not_taken_for_placeholders():
    levels = ["none", "not treated", "[0,5)", "++", "--", "-", "No/Unknown", "-/-"]
    assert read(STUDY.assign(stage=np.resize(levels, N))).n_rows == N


def test_a_released_model_keeps_levels_that_are_now_read_otherwise():
    levels = {"a": ["I", "[Not Available]"], "b": ["arm: x", "arm: y"]}
    features = [{"name": name, "levels": found} for name, found in levels.items()]
    schema = Schema.from_dict({"features": features, "strata": [], "offset": None})
    rows = read_features(io.StringIO("a,b\n[Not Available],arm: y\nI,arm: x\n"), schema)
    assert rows.X.tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize("more", [{}, {"stage": STUDY["stage"]}])
def test_the_na_of_r_is_missing_without_a_warning_from_numpy(more):
    size = STUDY["size"].to_numpy(copy=True)
    size.view(np.uint64)[0] = 0x7FF00000000007A2
    table = STUDY.iloc[:, :3].assign(size=size, **more)
    assert_same(read(table), read(table[1:]))


def test_gaps_that_fall_on_one_outcome_are_pointed_out():
    half = np.arange(N) % 2 == 0
    assert noted(read(STUDY.assign(age=STUDY["age"].where(DEAD | half))), "mostly on censored rows")
    assert noted(read(STUDY.assign(age=STUDY["age"].mask(DEAD & half))), "mostly on events")
    assert not noted(read(STUDY.assign(age=STUDY["age"].mask(np.arange(N) % 4 == 0))), "mostly")


def test_two_time_columns():
    table = STUDY.drop(columns="time").assign(
        to_death=np.where(DEAD, TIME, "'--"),
        seen=np.where(DEAD & (TIME % 3 > 0), "'--", TIME - DEAD),
    )
    for time in (["to_death", "seen"], "to_death,seen"):
        assert_same(read_csv(table, time=time), CLEAN)
    with pytest.raises(so.DataError, match=r"mostly on censored rows.*\['to_death', 'seen'\]"):
        read_csv(table, time="to_death")
    assert not noted(read_csv(table, time="to_death,seen"), "is later")
    assert noted(read_csv(table, time="seen,to_death"), "'to_death' is later than the time")


def test_durations_are_days():
    table = STUDY.assign(time=END - START)
    arrow = table.astype({"time": "duration[s][pyarrow]"})
    book = workbook(data=[list(table), *table.astype(object).to_numpy().tolist()])
    texts = [table.to_csv(index=False), table.to_parquet(), book]
    for source in (table, arrow, pl.from_pandas(table), *texts):
        data = read(source)
        assert_same(data, CLEAN)
        assert noted(data, "read as days")
        assert data.schema.outcome.unit == "days"
    with pytest.warns(so.DataWarning, match="read as days"):
        assert_same(CLEAN.replace(time=table["time"]), CLEAN)


def dated(form):
    return STUDY.drop(columns="time").assign(a=START.dt.strftime(form), b=END.dt.strftime(form))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d-%b-%y", "%B %d, %Y",
     "%Y-%m-%dT08:30:00+02:00", "%m/%d/%y 1:30 PM", "%d%b%Y:00:00:00", "%Y/%m/%d",
     "%d%m%Y", "%m%d%Y", "%Y%m%d083000", "%Y%m%d0830"],
)  # fmt: skip
def test_days_between_two_dates(form):
    assert_same(read_csv(dated(form), time="b", since="a"), CLEAN)
    with pytest.raises(so.DataError, match=r"has dates.*--since"):
        read_csv(dated(form), time="b")


@pytest.mark.parametrize("odd", ["99999999", "20110600", "20110231", "9"])
def test_a_bad_cell_does_not_turn_dates_into_numbers(odd):
    table = dated("%Y%m%d")
    table.loc[3, ["a", "b"]] = odd
    for options in ({}, {"since": "a"}):
        with pytest.raises(so.DataError, match=f"holds dates, but has '{odd}' at line 5"):
            read_csv(table, time="b", **options)
    data = read_csv(table, time="b", since="a", na_values=odd)
    assert_same(data, read(STUDY.drop(index=3)))


def test_months_without_a_day_are_not_subtracted_as_numbers():
    with pytest.raises(so.DataError, match="which is no date"):
        read_csv(dated("%Y%m"), time="b", since="a")


def test_long_times_are_no_dates():
    for factor in (1000, 86_400, 86_400_000):
        assert read(STUDY.assign(time=TIME * factor)).time.tolist() == list(TIME * factor)


def test_typed_dates_and_an_entry_date():
    table = STUDY.assign(time=END, born=START, entered=START + (END - START) / 2)
    for source in (table, pl.from_pandas(table)):
        data = read(source, since="born", entry="entered")
        assert_same(data, CLEAN.replace(entry=TIME / 2))


def test_dates_in_doubt_or_out_of_order():
    text = "a,b,status,x\n01/02/2020,03/02/2020,1,1\n01/02/2020,05/04/2020,0,2\n"
    with pytest.raises(so.DataError, match=r"day and the month are in doubt.*date_order"):
        read(text, time="b", since="a")
    assert read(text, time="b", since="a", date_order="dmy").time.tolist() == [2, 64]
    assert read(text, time="b", since="a", date_order="mdy").time.tolist() == [60, 123]
    with pytest.raises(so.DataError, match=r"'a' \(time\) is before 'b'.*at line 2"):
        read(text, time="a", since="b", date_order="dmy")
    with pytest.raises(so.DataError, match="'31/02/2020' at line 3, which is no date"):
        read(text.replace("05/04", "31/02"), time="b", since="a", date_order="dmy")


@pytest.mark.parametrize(
    "units", ["days,0/1,years,cm,", "(d),,(y),,", "[days],1=dead,[a],[cm],text"]
)
def test_a_row_of_units(units):
    header, _, body = STUDY.to_csv(index=False).partition("\n")
    data = read(f"{header}\n{units}\n{body}")
    assert_same(data, CLEAN)
    assert noted(data, "line 2 under the header, which looks like a row of units")


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_a_row_of_totals_without_a_label(summary):
    totals = ",".join(f"{value:.2f}" for value in STUDY.iloc[:, :4].agg(summary))
    data = read(f"{STUDY.to_csv(index=False)}{totals},\n")
    assert_same(data, CLEAN)
    assert noted(data, "line 82, which looks like a row of totals")


def test_totals_at_the_top_or_above_a_row_of_means():
    summary = STUDY.iloc[:, :4].agg(["sum", "mean"]).round(2)
    for rows in ([summary[:1], STUDY], [STUDY, summary]):
        data = read_csv(pd.concat(rows), event_value=1, missing="impute")
        assert_same(data, CLEAN)
        assert noted(data, "looks like a row of totals")


RELAPSED = RNG(2).random(N) < 0.4
RELAPSE = np.where(RELAPSED, np.floor(TIME * RNG(3).random(N)), TIME)
ENDPOINTS = {
    "TCGA": {"PFI": (DEAD | RELAPSED) * 1, "PFI.time": np.ceil(TIME * RNG(3).uniform(0.7, 1, N))},
    "cBioPortal": {
        "DFS_STATUS": np.where(RELAPSED, "1:Recurred", "0:DiseaseFree"),
        "DFS_MONTHS": (RELAPSE / 30.4).round(2),
    },
    "words": {"time_to_relapse": RELAPSE, "relapse": RELAPSED},
    "no telling names": {"v7": RELAPSE, "v8": RELAPSED * 1},
    "bare acronym": {"pfs": RNG(6).integers(1, 60, N), "pfs.ind": RELAPSED * 1},
    "earlier, in months": {"ttp": (RELAPSE / 30.4).round(2), "prog": RELAPSED * 1},
    "earlier, with a censoring flag": {"AVAL2": (RELAPSE / 7).round(2), "CNSR2": 1 - RELAPSED},
    "logarithm": {"v1": np.log(TIME)},
    "cause in words": {"v1": np.where(DEAD, np.resize(list("abcde"), N), "none")},
    "cause in codes": {"v1": DEAD * np.resize([21, 22, 35, 50], N)},
    "other unit": {"v1": (TIME / 365.25).round(2)},
    "time with noise": {"v1": TIME + RNG(4).normal(0, 5, N)},
    "event in words": {"v1": np.where(DEAD, "D", "A")},
    "event, reversed but for two rows": {"v1": (~DEAD ^ (np.arange(N) < 2)) * 1},
}


@pytest.mark.parametrize("kind", ENDPOINTS)
def test_another_endpoint_is_left_out_unless_asked_for(kind):
    table, name = STUDY.assign(**ENDPOINTS[kind]), next(iter(ENDPOINTS[kind]))
    data = read_csv(table)
    assert_same(data, CLEAN)
    assert noted(data, repr(name))
    assert read_csv(table, features=[name]).feature_names[0].startswith(name)


def test_baseline_durations_and_strong_predictors_are_no_endpoints():
    rng = RNG(5)
    smokes = rng.random(N) < 0.5
    more = {
        "smoking": smokes * 1,
        "smoking_years": smokes * rng.integers(1, 40, N),
        "diagtime": rng.integers(1, 40, N),
        "months_since_relapse": rng.integers(1, 40, N),
        "relapse": rng.integers(2, size=N),
        "marker": np.log(TIME) + rng.normal(0, 0.3, N),
        "severe": (DEAD ^ (rng.random(N) < 0.2)) * 1,
    }
    assert read_csv(STUDY.assign(**more)).notes == ()


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("patient_id", PATIENT),
        ("code", PATIENT),
        *(
            (name, range(N))
            for name in ("Patient", "subj", "idno", "family_id", "animal", "hadmID")
        ),
    ],
)
@pytest.mark.parametrize("options", [{}, {"features": "age"}])
def test_a_repeating_identifier_is_the_subject(name, labels, options):
    table = pd.concat([STUDY.assign(**{name: labels, "study_id": "brca"})] * 3)
    data = read_csv(table, **options)
    assert data.subject.tolist() == [*labels] * 3
    assert noted(data, f"{name!r} repeats, so it is taken as the subject: 80 subjects in 240 rows")
    assert read_csv(table, subject="").subject is None
    assert read_csv(table[:N]).subject is None


def test_a_few_codes_named_as_an_identifier_stay_a_feature():
    data = read_csv(STUDY.assign(arm_id=np.arange(N) % 8))
    assert (data.subject, data.feature_names[-1]) == (None, "arm_id")


def test_rows_of_repeating_forms():
    visits = pd.DataFrame({"record_id": PATIENT, "instrument": "labs", "sodium": 140})
    table = pd.concat([STUDY.assign(record_id=PATIENT), visits, visits])
    data = read_csv(table.sort_values("record_id", kind="stable"))
    assert_same(data, CLEAN)
    assert noted(data, "160 rows of repeating forms")
    assert noted(data, "only they fill: 'instrument', 'sodium'")
    assert data.subject is None


def test_cells_that_start_with_a_label():
    table = STUDY.apply(lambda column: f"{column.name} (x): " + column.astype(str))
    data = read_csv(table)
    assert_same(data, CLEAN)
    assert noted(data, "without the label")
    with pytest.warns(so.DataWarning, match="without the label"):
        np.testing.assert_array_equal(read_features(table[:1], data.schema).X, CLEAN.X[:1])
    mixed = read(STUDY.assign(stage=np.resize(["A: x", "B: x"], N)))
    assert mixed.feature_names[-1] == "stage=B: x"
