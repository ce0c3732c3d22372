"""The public data sets, which are read in place from beside the checkout."""

import os
from pathlib import Path

import pytest

DATA = Path(
    os.environ.get("STOOK_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


def public(name):
    """Return the path of a data set. A test is skipped only where the whole folder is absent."""
    if not DATA.exists():
        pytest.skip(f"the public data sets are not in {DATA}")
    if not (DATA / name).exists():
        pytest.fail(f"the public data set {name} is not in {DATA}")
    return DATA / name


def acceptance_case(name):
    """Return a file beside the acceptance cases, or skip the test where there are none."""
    cases = Path(__file__).parents[2] / "shared" / "acceptance" / "cases"
    if not cases.is_dir():
        pytest.skip(f"there is no folder of acceptance cases at {cases}")
    return cases / name
