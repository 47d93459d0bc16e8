"""The pages of the manual, their code blocks, and the output that they show."""

import re

import pytest

from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")


def blocks(text):
    """The language and the code of each fenced block."""
    return [
        (language, re.sub(f"(?m)^{indent}", "", code))
        for indent, language, code in FENCE.findall(text)
    ]


def check_output(shown, printed):
    """Each line shown must have been printed. A page may leave lines out.

    The words must match, and the numbers nearly: the last digits vary among machines.
    """

    def parts(line):
        return NUMBER.sub("#", line).split(), [float(x) for x in NUMBER.findall(line)]

    lines = [parts(line) for line in printed.splitlines()]
    for line in filter(str.strip, shown.splitlines()):
        words, numbers = parts(line)
        assert (words, pytest.approx(numbers, rel=1e-3, abs=1e-8)) in lines, (
            f"not printed: {line}\nThe code printed:\n{printed}"
        )
