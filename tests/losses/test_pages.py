"""The code on the pages about losses and prediction runs as it is."""

import re
import runpy

import pytest

from support.shared import ROOT


@pytest.mark.parametrize("name", ["outcomes.md", "own-losses.md", "prediction.md"])
def test_a_page_runs_and_its_last_fit_is_certified(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a page may save a file
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    (script := tmp_path / "page.py").write_text(code, encoding="utf-8")
    assert runpy.run_path(str(script))["fit"].status == "optimal"
