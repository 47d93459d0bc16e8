"""What becomes of each kind of column and cell."""

import numpy as np
import pandas as pd
import pytest

import survopt as so

from support.tables import noted, read

N = 30


def table(**columns):
    """CSV text of 30 rows. A shorter list gives the first cells, and then its last is repeated."""
    usual = {"time": [5 + 3 * k for k in range(N)], "status": [1, 0] * 15, "x": [0.5, 1.5, 4] * 10}
    full = {name: [*c, *c[-1:] * (N - len(c))] for name, c in (usual | columns).items()}
    return pd.DataFrame(full, dtype=object).to_csv(index=False)


@pytest.mark.parametrize(
    "words",
    [(1, 0), ("1.0", "0.0"), (2, 1), ("Yes", "no "), ("TRUE", "false"), (" Dead", "ALIVE"),
     ("event", "Censored")],
)  # fmt: skip
def test_event_words(words):
    data = read(table(status=words))
    assert data.event.tolist() == [True] + [False] * 29
    assert noted(data, "1 is censored and 2 is an event") == (words == (2, 1))


def test_other_event_codes_need_event_value():
    text = table(status=[0, 1, 2, 0])
    with pytest.raises(so.DataError, match=r"'0', '1', '2'.*Give event_value"):
        read(text)
    with pytest.raises(so.DataError, match="event_value is 3"):
        read(text, event_value=3)
    for value, rows in ((2, [2]), ("2", [2]), ([1, 2], [1, 2]), ("1,2", [1, 2])):
        assert np.flatnonzero(read(text, event_value=value).event).tolist() == rows


def test_a_column_that_marks_censoring_is_not_read_backwards():
    text = table(status=[1, 0]).replace("status", "censored")
    with pytest.raises(so.DataError, match="marks the rows without an event"):
        read(text, event="censored")
    assert read(text, event="censored", event_value=0).n_events == 29


@pytest.mark.parametrize("gap", ["", "NA", ".", "?", "n/a", "#N/A", "NaN"])
def test_missing_cells_drop_rows_and_are_counted_by_column(gap):
    text = table(x=[gap, gap, 1.5], arm=["a", gap, gap, "b", "a"], unused=[gap] * 5 + [1])
    data = read(text, exclude="unused")
    assert data.time.tolist() == list(range(14, 93, 3))
    assert data.notes == ("Dropped 3 of 30 rows for missing cells in 'x' (2), 'arm' (2).",)
    with pytest.raises(so.DataError, match="'x' at lines 2, 3; 'arm' at lines 3, 4"):
        read(text, exclude="unused", missing="error")


def test_more_codes_for_missing():
    data = read(table(x=[-999, "-999.0", "unknown", 1.5, 2]), na_values=[-999, "Unknown"])
    assert data.X[:, 0].tolist() == [1.5] + [2] * 26


def test_losing_most_rows_names_the_columns_to_exclude():
    with pytest.raises(so.DataError, match=r"most of them \(20 of 30\).*Put 'rare' in exclude"):
        read(table(x=["", 1.5], rare=[""] * 20 + [1]))


def test_a_column_filled_only_for_events_is_refused():
    with pytest.raises(so.DataError, match=r"every censored row.*Put 'cause' in exclude"):
        read(table(cause=["heart", "", "lung", "", "lung", ""] * 5))


def test_text_becomes_indicators_of_all_levels_but_the_first():
    data = read(table(arm=["b", "c", "a"]), features="arm")
    assert data.feature_names == ("arm=b", "arm=c")
    assert data.X[:3].tolist() == [[1, 0], [0, 1], [0, 0]]


def test_codes_and_ordered_categories():
    data = read(table(stage=[10, 2, 1]), features="stage", categorical="stage")
    assert data.feature_names == ("stage=2", "stage=10")
    dose = pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"])
    frame = pd.DataFrame({"time": [1, 2, 3], "status": True, "dose": dose})
    assert read(frame).feature_names == ("dose=mid", "dose=high")


@pytest.mark.parametrize("twin", ["Large", "large.", "\uff4carge"])
def test_levels_that_look_alike_are_noted(twin):
    assert noted(read(table(size=[twin, "small", "large"])), "spell them alike")


def test_levels_that_differ_by_a_sign_are_not_noted():
    assert read(table(blood=["A+", "A-", "A"])).notes == ()


@pytest.mark.parametrize("stray", ["<0.1", "#DIV/0!", "12 mg", "1_2", "inf"])
def test_a_stray_word_among_numbers_names_the_cell(stray):
    with pytest.raises(so.DataError, match=f"'x' .* '{stray}' at line 4"):
        read(table(x=[0.5, 0.7, stray, *np.linspace(1, 2, 27)]))


@pytest.mark.parametrize(
    ("name", "cells"),
    [("id", [7, 7, 8]), ("Patient No", [3, 9]), ("n", range(1, 31)),
     ("code", [f"P{k}" for k in range(N)])],
)  # fmt: skip
def test_a_column_that_identifies_rows_is_left_out_unless_asked_for(name, cells):
    text = table(**{name: list(cells)})
    assert read(text).feature_names == ("x",)
    assert noted(read(text), f"Left out {name!r}: it identifies rows")
    assert read(text, features=[name]).feature_names[0].startswith(name)


def test_dates():
    dates = [f"2020-01-{k + 1:02}" for k in range(N)]
    assert read(table(seen=dates)).notes == ("Left out 'seen': it holds dates.",)
    assert noted(read(table(seen=[*range(43831, 43891, 2)])), "If its numbers are dates")
    with pytest.raises(so.DataError, match="'time' must hold numbers, but has dates"):
        read(table(time=dates))


@pytest.mark.parametrize("role", ["time", "event", "features", "exclude", "strata", "weights"])
def test_a_misspelt_name_gets_the_nearest(role):
    with pytest.raises(so.DataError, match=r"no column 'wieght'. Did you mean 'weight'"):
        read(table(weight=[1, 0]), **{role: "wieght"})


def test_a_repeated_name():
    text = table(y=[1, 2], z=[2, 3]).replace("y", "x")
    with pytest.raises(so.DataError, match="'x' is column 3, 'x' is column 4"):
        read(text)
    assert read(text, exclude="x").feature_names == ("z",)


@pytest.mark.parametrize("marked", ["<b>low</b>", "**low**", "\x1b[31mlow\x1b[0m"])
def test_a_level_that_differs_only_in_markup_gets_a_note(marked):
    assert noted(read(table(dose=["low", marked])), "differ only in")


def test_a_table_in_a_markdown_fence():
    assert read(f"```csv\n{table().rstrip()}\n```\n").n_rows == read(table()).n_rows


def test_columns_with_a_role_are_no_features():
    text = table(w=[2, 1], o=[-1, 0], start=[4, 0], site=["b", "a"])
    data = read(text, weights="w", offset="o", entry="start", strata="site")
    assert (data.feature_names, data.notes) == (("x",), ())
    assert (data.weights[0], data.offset[0], data.entry[0], data.strata[0]) == (2, -1, 4, "b")
    assert noted(read(text), "give it as entry")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "v"}, r"'v' \(weights\) is negative: '-1' at line 3"),
        ({"entry": "late"}, "not before time at line 2"),
        ({"features": "x,time"}, "'time' is the outcome"),
        ({"weights": "time"}, "both time and weights"),
        ({"exclude": "x,v,late"}, "No column is left"),
        ({"strata": "x:half"}, "Cannot make strata of 'x' by 'half'"),
    ],
)
def test_roles_that_cannot_be(options, message):
    with pytest.raises(so.DataError, match=message):
        read(table(v=[1, -1, 1], late=[500, 0]), **options)


@pytest.mark.parametrize(
    ("strata", "labels"),
    [
        ("x", [0.5, 1.5, 4]),
        ("x:q2", [0, 0, 1]),  # the median is 1.5, and a value on a cut point goes below it
        ("x:0.5,2", [0, 1, 2]),
        ({"x": [1]}, [0, 1, 1]),
        ("x:1,2,arm", ["0|b", "1|a", "2|a"]),
    ],
)
def test_strata(strata, labels):
    assert read(table(arm=["b", "a"], y=[1, 2]), strata=strata).strata[:3].tolist() == labels


def test_names_that_look_like_code_are_kept_as_they_are():
    names = ("=1+1", "<script>", "$x^$", 'a,"b"')
    assert read(table(**{name: [1, 2] for name in names})).feature_names[1:] == names


def test_rows_keep_their_lines():
    data = read(table(x=[None, 1, 2, 3], time=[5, 6, 0, 7, 8]))
    for rows in (data, data.take(np.arange(9, 0, -1)), data.replace(offset=np.ones(N - 1))):
        with pytest.raises(so.DataError, match="zero at line 4"):
            so.Problem(rows, so.losses.Gehan())


def test_the_row_that_dominates_a_fit_is_named_by_its_line():
    # After 8 events and 20 censorings, the last two rows share 203 of the 211, as 1 to 2.
    data = read(table(status=[*[1] * 8, *[0] * 20, 1], w=[*[1] * 8, *[10] * 20, 1, 2]), weights="w")
    with pytest.warns(so.DataWarning, match="line 31 alone has 64% of the weight"):
        so.Problem(data, so.losses.KSVLeastSquares())


@pytest.mark.parametrize(("step", "used"), [(1.1, False), (7, True)])
def test_a_serial_number_with_gaps_identifies_rows(step, used):
    rows = np.arange(120)
    columns = {"time": 1.5 + rows, "status": 1, "x": np.cos(rows), "seq": (rows * step).round()}
    assert ("seq" in read(pd.DataFrame(columns)).feature_names) == used


def test_shuffled_row_names_are_refused_with_their_cause():
    with pytest.raises(so.DataError, match="R's row name"):
        read('"time" "status" "x"\n"7" 5 1 0.5\n"2" 6 1 0.25\n')


@pytest.mark.parametrize("strata", ["status", "time:q2"])
def test_the_outcome_cannot_define_strata(strata):
    with pytest.raises(so.DataError, match=r"is the outcome\. Take it out of strata"):
        read(table(), strata=strata)
