"""The public data sets, which are read in place from beside the checkout."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("STOOK_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def public(name):
    """Return the path of a data set. Without it a test fails in CI and is skipped elsewhere."""
    path = DATA / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the public data set {name} is not in {DATA}")
    return path
