"""Runs each section of the page for R users in a new R session, and checks its output."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.pages import blocks, check_output
from support.shared import ROOT

_, *parts = (ROOT / "docs/r.md").read_text(encoding="utf-8").split("\n## ")
SECTIONS = dict(part.split("\n", 1) for part in parts)

# For each section: the R code that succeeds if it can run here, and what is lacking otherwise.
NEEDS = {
    "Through files": ("library(jsonlite)", "jsonlite"),
    "Through reticulate": (
        "stopifnot(reticulate::py_available(TRUE))",
        "reticulate, and a Python with a shared library",
    ),
    "Passing matrices": (
        "stopifnot(reticulate::py_available(TRUE), reticulate::py_numpy_available(TRUE))",
        "a reticulate that can convert the arrays of NumPy 2",
    ),
}
END_OF_BLOCK = "end of a block"


def run_r(code, folder):
    programs = str(Path(sys.executable).parent)  # where the command survopt is
    environment = os.environ | {
        "PATH": programs + os.pathsep + os.environ["PATH"],
        "RETICULATE_PYTHON": sys.executable,
    }
    (folder / "page.R").write_text(code, encoding="utf-8")
    return subprocess.run(
        ["Rscript", "page.R"], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.skipif(not shutil.which("Rscript"), reason="Rscript is not installed")
@pytest.mark.parametrize("heading", SECTIONS)
def test_the_section_runs(heading, tmp_path):
    probe, needs = NEEDS[heading]
    if run_r(f"library(survival)\n{probe}", tmp_path).returncode:
        pytest.skip(f"R needs the package survival and {needs}")

    found = blocks(SECTIONS[heading])
    script = "".join(f'{code}cat("\\n{END_OF_BLOCK}")\n' for kind, code in found if kind == "r")
    session = run_r(script, tmp_path)
    assert session.returncode == 0, session.stderr

    outputs, printed = iter(session.stdout.split(END_OF_BLOCK)), ""
    for language, code in found:
        if language == "r":
            printed = next(outputs)
        else:
            check_output(code, printed)
