"""Runs the code blocks of the README and of the manual, and checks the output that they show.

A page's blocks run in order in one folder, and its Python blocks share their names. A `text` block
must be part of what the block before it printed. Commands that install or build are checked against
the project's files instead.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import matplotlib
import pytest

from survopt.interfaces.cli.app import run

from support.pages import PAGES, blocks, check_output
from support.shared import ROOT, data_file

SHELLS = ("sh", "bash")
NOT_RUN = (
    "reproductions.md",  # it takes minutes; tests/examples runs the same scripts with --quick
)
# Blocks that are not run here. test_r_page.py runs those in R.
OTHER_LANGUAGES = ("toml", "json", "r")
# The studies that a page may read without having written them. Only WPBC is bundled.
STUDY = re.compile(
    r"\b(?:wpbc|pbc|lung\w*|veteran\w*|mgus2\w*|rotterdam|gbsg|heart|diabetic|flchain)\.csv\b"
)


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


def run_page(text, capsys):
    page = sys.modules["page"]  # a dataclass looks up the module that it is defined in
    printed = None
    for language, code in blocks(text):
        if language == "text":
            if printed is not None:  # before any code, it is a formula
                check_output(code, printed)
            continue
        if language in OTHER_LANGUAGES:
            printed = None
            continue
        assert language in ("python", *SHELLS), f"cannot run a block marked {language!r}"
        if language == "python":
            exec(code, vars(page))
        else:
            for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
                run_command(line)
        printed = capsys.readouterr().out


def has_code(page):
    found = blocks(page.read_text(encoding="utf-8"))
    return page.name not in NOT_RUN and any(kind in ("python", *SHELLS) for kind, _ in found)


@pytest.fixture(autouse=True)
def empty_session(tmp_path, monkeypatch):
    matplotlib.use("agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "page", ModuleType("page"))
    yield
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore:With 4[67] events")  # the pages speak of these
@pytest.mark.filterwarnings("ignore:.*for missing cells in 'pnodes'")
@pytest.mark.parametrize("page", [*filter(has_code, PAGES)], ids=lambda page: page.stem)
def test_the_page_runs(page, tmp_path, capsys):
    text = page.read_text(encoding="utf-8")
    code = "".join(code for language, code in blocks(text) if language in ("python", *SHELLS))
    for name in set(STUDY.findall(code)):
        shutil.copy(data_file(name), tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_page(text, capsys)


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```sh\nmake coffee\n```", "no target coffee"),
        ('```sh\npip install ".[plots]"\n```', "no extra plots"),
        ("```sh\nsurvopt fit --colour\n```", "survopt fit"),
        ("```julia\n1\n```", "cannot run"),
        ("```sh\nunknown-tool\n```", "cannot run"),
        ("```python\nprint('c 0.68')\n```\n```text\nc 0.69\n```", "not printed"),
    ],
)
def test_a_stale_page_is_caught(page, message, capsys):
    with pytest.raises(AssertionError, match=message):
        run_page(page, capsys)
