"""The quick way through regular text gives what reading row by row gives."""

from unittest import mock

import numpy as np
import pandas  # noqa: F401  # once it is loaded, wide tables are read with it
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import survopt as so
from survopt.data.tables.formats import delimited, regular

from support.tables import read

PLAIN = ["0", "1", "-2", "0.5", "1.234", "1e-3", "1.5E+30", "+.5", "7.", "007", "", "NA", "."]
ODD = ["a", "E", "N", '"b"', '"1"', '""', '"a,b"', '"1,234"', '"a\nb"', " 3", "?", "-", "1-2", "é",
       "0.12345678901234567", "1e999", "NAN", "Total", "a b", "2020-01-02", "TRUE"]  # fmt: skip


@st.composite
def files(draw):
    n_rows = draw(st.integers(1, 6))

    def column(cells):
        few = draw(st.lists(st.sampled_from(cells), min_size=1, max_size=3))
        return draw(st.lists(st.sampled_from(few), min_size=n_rows, max_size=n_rows))

    columns = [column(["3", "0.25", "1.234"]), ["1"] * n_rows, column(PLAIN), column(PLAIN + ODD)]
    order = draw(st.permutations(range(4)))
    rows = [("time", "status", "x", "y"), *zip(*columns, strict=True)]
    delimiter, end = draw(st.sampled_from(",\t")), draw(st.sampled_from(["\n", "\r\n"]))
    lines = [delimiter.join(row[k] for k in order) for row in rows]
    title = draw(st.sampled_from([[], ["A title", ""]]))
    footer = draw(st.sampled_from([[], [""], [delimiter * 3], ["a note" + delimiter * 3]]))
    return end.join(title + lines + footer)


def outcome(text):
    try:
        data = read(text)
    except so.DataError as error:
        return str(error).split(":")[0]  # what follows may quote a cell as it was spelt
    return data.feature_names, data.X.tolist(), data.time.tolist(), data.notes


@settings(max_examples=10 * settings().max_examples)
@given(files())
@example("time\tstatus\tx\ty\n3\t1\t0.5\t1.234\n3\t1\t0.5\t 3")
def test_both_ways_agree(text):
    with mock.patch.object(delimited, "split_regular", return_value=None):
        expected = outcome(text)
    assert outcome(text) == expected


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("cell", PLAIN + ODD + ["1,2", "1\t2", "1_0", "1.5.2", "0x1A", "1d3", " "])
@pytest.mark.parametrize("place", [1, 40])
def test_both_ways_agree_on_a_wide_table(cell, place, delimiter):
    numbers = np.random.default_rng(0).random((4, 70)).tolist()
    rows = [[name, *map(repr, row), "1", "2.5"] for name, row in zip("abab", numbers, strict=True)]
    rows[1][place] = cell
    header = ["arm", *(f"x{k}" for k in range(70)), "status", "time"]
    text = "\n".join(map(delimiter.join, [header, *rows]))
    with mock.patch.object(delimited, "split_regular", return_value=None):
        expected = outcome(text)
    assert outcome(text) == expected


@pytest.mark.parametrize("block_bytes", [1, 12, 1000])
def test_regular_text_takes_the_quick_way_in_blocks_of_any_size(block_bytes, monkeypatch):
    monkeypatch.setattr(regular, "_BLOCK_BYTES", block_bytes)
    first, second, third = regular.split_regular('1,"a",2\n-3,b,3\n2.5,c,<4\n', ",", 3)
    np.testing.assert_array_equal(first, [1, -3, 2.5])
    assert (second.split("\0"), third.split("\0")) == (["a", "b", "c"], ["2", "3", "<4"])
