"""Data sets that may not be redistributed. They live in a folder beside the checkout."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
WPBC = ROOT / "src/survopt/data/bundled/wpbc.csv"


def shared_file(relative):
    """The path of a shared file. Without it the test skips, or fails where it is required."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        reason = f"{relative} is not in a folder named shared beside the checkout"
        (pytest.fail if os.environ.get("SURVOPT_REQUIRE_SHARED") else pytest.skip)(reason)
    return path


def data_file(name):
    return WPBC if name == "wpbc.csv" else shared_file(f"data/{name}")
