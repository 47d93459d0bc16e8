"""What the tests and the docstrings' examples share."""

import sys

import pytest


@pytest.fixture(autouse=True)
def figures_of_examples(request, monkeypatch):
    """An example draws without a screen, and its figures are closed after it."""
    is_example = isinstance(request.node, pytest.DoctestItem)
    if is_example:
        monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if is_example and (pyplot := sys.modules.get("matplotlib.pyplot")):
        pyplot.close("all")
