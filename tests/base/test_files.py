import csv
import errno
import io
import os

import numpy as np
import pytest

import survopt as so
from survopt.base.files import csv_text, write_file


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.csv").write_text("old")
    return path


def test_a_file_is_replaced_through_a_link_and_keeps_its_mode(old):
    old.chmod(0o640)
    (link := old.with_name("link.csv")).symlink_to(old)
    write_file(link, "größe")
    assert (old.read_bytes(), old.stat().st_mode & 0o777) == ("größe".encode(), 0o640)
    assert set(old.parent.iterdir()) == {old, link}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), so.ParameterError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_everything_as_it_was(old, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    for path in (old, old.with_name("new.csv")):
        with pytest.raises(raised):
            write_file(path, "new")
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


@pytest.mark.parametrize("name", ["old.csv", "./old.csv", "soft.csv", "hard.csv"])
def test_an_input_is_never_overwritten(old, name, monkeypatch):
    monkeypatch.chdir(old.parent)
    os.symlink(old, "soft.csv")
    os.link(old, "hard.csv")
    with pytest.raises(so.ParameterError, match="it is the input file"):
        write_file(name, "new", inputs=["absent.csv", old])
    assert old.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"), [("", "names a folder"), ("new/", "names a folder"), ("a/b", "no folder")]
)
def test_a_path_that_cannot_be_a_file(tmp_path, name, message):
    with pytest.raises(so.ParameterError, match=message):
        write_file(f"{tmp_path}/{name}", "new")


def cells(columns):
    return list(csv.reader(io.StringIO(csv_text(columns), newline="")))


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =1", "\ta"])
def test_formulas_are_plain_text(name):
    assert cells({name: [name]}) == [[f"'{name}"]] * 2


def test_other_cells_come_back_as_they_were():
    names = ["<b>", 'a,"b"', "a\rb", "a\nb"]
    rows = cells({"name": names, "coef": [-0.1 - 0.2, np.float64(-2), np.nan, None]})
    assert [row[0] for row in rows[1:]] == names
    assert [row[1] for row in rows[1:]] == ["-0.30000000000000004", "-2.0", "", ""]
