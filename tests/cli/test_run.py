"""`stook run` from the outside."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest

from tests.command import STOOK, stook
from tests.networks import network
from tests.public_data import public


@pytest.fixture
def plots(tmp_path):
    network(traits=2).to_csv(tmp_path / "plots.dat", sep="\t", index=False)
    return tmp_path / "plots.dat"


def imported(*arguments, cwd=None):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_it_prints_the_ranking_and_writes_the_folder(plots, tmp_path):
    done = stook("run", plots, "--trait", "yield", cwd=tmp_path)
    means = pd.read_csv(tmp_path / "stook-results" / "means.csv")
    shown = [word for word in done.stdout.split() if word in set(means.genotype)]
    assert shown[:12] == means.sort_values("estimate", ascending=False).genotype.tolist()
    assert set(means.trait) == {"yield"}
    assert "stook-results" in done.stdout
    assert done.stderr == ""
    assert {"report.html", "results.xlsx", "omega.arrow"} <= set(
        os.listdir(tmp_path / "stook-results")
    )


def test_it_prints_the_published_means(tmp_path):
    """Damesa et al. (2017), Table 2: the best and the worst hybrid."""
    lines = [
        line.split()[:3]
        for line in stook("run", public("damesa_maize.csv"), cwd=tmp_path).stdout.splitlines()
    ]
    assert ["1", "G02", "5.5098"] in lines
    assert ["22", "G17", "4.0719"] in lines


def test_bad_input_is_status_2_and_leaves_earlier_results(plots, tmp_path):
    stook("run", plots, "--out", tmp_path / "out", "--tables-only")
    before = {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    assert "report.html" not in before
    lines = plots.read_text().splitlines()
    lines[9] = lines[9].rpartition("\t")[0] + "\tdead"
    plots.write_text("\n".join(lines))
    message = stook("run", plots, "--out", tmp_path / "out", status=2).stderr
    assert all(word in message for word in ("line 10", "trait2", "dead"))
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv"], "absent.csv"),
        (["--workers", "0"], "from 1"),
        (["--plan", "absent.toml"], "absent.toml"),
        (["--fast"], "--fast"),
    ],
)
def test_bad_usage_is_status_2(plots, arguments, words):
    assert words in stook("run", plots, *arguments, status=2, cwd=plots.parent).stderr


def test_a_terminal_gets_a_progress_bar(plots, tmp_path):
    reader, terminal = pty.openpty()
    command = [*STOOK, "run", plots, "--out", tmp_path / "out", "--tables-only"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        shown = b""
        with open(reader, "rb", buffering=0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert b"stage1" in shown
    assert b"8/8" in shown


def test_nothing_is_imported_that_is_not_needed(plots, tmp_path):
    slow = {
        "ray",
        "grpc",
        "nats",
        "fastapi",
        "starlette",
        "uvicorn",
        "jinja2",
        "pandas",
        "plotly",
        "obstore",
        "rich",
        "scipy.stats",
        "scipy.optimize",
    }
    assert not imported("-c", "import stook") & (slow | {"numpy"})
    assert not imported(*STOOK[1:], "--help") & (slow | {"numpy", "pyarrow", "pydantic"})
    loaded = imported(*STOOK[1:], "run", plots, "--tables-only", cwd=tmp_path)
    # The import of pandas that pyarrow tries is listed, though it is refused.
    assert not loaded & (slow - {"pandas"} | {"pandas.core", "xlsxwriter", "jinja2"})
