"""The examples, and the code in the pages on files and on extending, run as they are."""

import re
import runpy

import pytest

import survopt as so

from support.shared import ROOT


@pytest.fixture(autouse=True)
def forget_new_backends():
    before = set(so.backends.names())
    yield
    for name in set(so.backends.names()) - before:
        so.backends.unregister(name)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_is_short_and_ends_with_a_cross_check(path):
    assert len(path.read_text(encoding="utf-8").splitlines()) < 50
    check = runpy.run_path(str(path), run_name="__main__")["check"]
    assert check.agree
    assert len(check.solutions) > 1


def run_page(name, folder):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    (script := folder / "page.py").write_text(code, encoding="utf-8")
    return runpy.run_path(str(script))


def test_the_page_on_extending(tmp_path):
    names = run_page("extending.md", tmp_path)
    assert names["fit"].status == names["smooth"].status == "optimal"
    assert set(names["fits"].statuses) == {"local_optimum"}
    assert names["grouped"].status == "local_optimum"
    assert 0 < sum(names["grouped"].coef != 0) < 32
    names["test_every_fit_is_certified"]()


def test_the_page_on_penalties(tmp_path):
    assert set(run_page("penalties.md", tmp_path)["fits"].statuses) == {"optimal"}
