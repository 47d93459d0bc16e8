"""Runs the code blocks of the README and of the pages in `PAGES`.

A page's blocks run in order in one empty folder, and its Python blocks share their names. Commands
that install or build are checked against the project's files instead. In the tutorial, a `text`
block must be part of what the block before it printed.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import pytest

from survopt.interfaces.cli.app import run

from support.shared import ROOT, WPBC

PAGES = [
    "README.md",
    *(f"docs/{name}.md" for name in ("tutorial", "estimators", "command-line", "report")),
    *(f"docs/{name}.md" for name in ("tuning", "validation", "inference", "terms", "native")),
]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def check_make(arguments):
    targets = re.findall(r"^([\w-]+):(?!=)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for word in arguments:
        assert "=" in word or word in targets, f"the Makefile has no target {word}"


def check_pip(arguments):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert arguments[0] == "install"
    for extras in re.findall(r"\[(.*?)\]", " ".join(arguments)):
        for extra in map(str.strip, extras.split(",")):
            assert extra in project["optional-dependencies"], f"there is no extra {extra}"


def run_command(line):
    if not (words := shlex.split(line, comments=True)):
        return
    program, arguments = Path(words[0]).name, words[1:]
    if program.startswith("python") and arguments[0] == "-m":
        program, arguments = arguments[1], arguments[2:]
    if program == "make":
        check_make(arguments)
    elif program == "pip":
        check_pip(arguments)
    elif program == "survopt":
        assert run(arguments) == 0, line
    elif program.startswith("python"):
        print(subprocess.check_output([sys.executable, *arguments], text=True))
    elif words[0].startswith(".ci/"):
        assert os.access(ROOT / words[0], os.X_OK), f"{words[0]} is not a program"
    else:  # setting up a clone or an environment
        assert program in ("git", "cd", "venv", "source") or words[0] == ".", f"cannot run {line}"


def check_output(shown, printed):
    """The words must match, and the numbers nearly: the last digits vary among machines."""

    def parts(line):
        return NUMBER.sub("#", line).split(), [float(x) for x in NUMBER.findall(line)]

    lines = [parts(line) for line in printed.splitlines()]
    for line in filter(str.strip, shown.splitlines()):
        words, numbers = parts(line)
        assert (words, pytest.approx(numbers, rel=1e-3, abs=1e-8)) in lines, f"not printed: {line}"


def run_page(text, capsys, *, outputs=True):
    names, printed = {"__name__": "__main__"}, ""
    blocks = FENCE.findall(text)
    assert blocks
    for indent, language, code in blocks:
        code = re.sub(f"(?m)^{indent}", "", code)
        if language == "text":
            if outputs:
                check_output(code, printed)
            continue
        assert language in ("python", "sh", "bash"), f"cannot run a block marked {language!r}"
        if language == "python":
            exec(code, names)
        else:
            for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
                run_command(line)
        printed = capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:With 4[67] events")  # the pages speak of it
@pytest.mark.parametrize("page", PAGES)
def test_the_page_runs(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    from matplotlib import pyplot

    for folder in ("src", "examples") if page == "README.md" else ():  # it assumes a clone
        (tmp_path / folder).symlink_to(ROOT / folder)
    if page in ("docs/command-line.md", "docs/report.md"):  # they use the tutorial's table
        (tmp_path / "wpbc.csv").symlink_to(WPBC)
    monkeypatch.chdir(tmp_path)
    try:
        run_page((ROOT / page).read_text(encoding="utf-8"), capsys, outputs="tutorial" in page)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```sh\nmake coffee\n```", "no target coffee"),
        ('```sh\npip install ".[plots]"\n```', "no extra plots"),
        ("```sh\nsurvopt fit --colour\n```", "survopt fit"),
        ("```sh\nunknown-tool\n```", "cannot run"),
        ("```python\nprint('c 0.68')\n```\n```text\nc 0.69\n```", "not printed"),
    ],
)
def test_a_stale_page_is_caught(page, message, capsys):
    with pytest.raises(AssertionError, match=message):
        run_page(page, capsys)
