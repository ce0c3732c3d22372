"""A real fit that is held after its first iteration, in each way that a task can be run."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

import stook
from stook.api.analysis import as_sources, run
from stook.api.plan_file import load_plan
from tests.command import stook as command
from tests.services.cases import Case
from tests.services.processes import STOOK, clean_environment, kill_all, until

pytestmark = pytest.mark.slow
FIT = r"stage2, trait yield: iteration 1, −2LL -?\d+\.\d{3}"


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.fixture(scope="module")
def address(shared_site):
    options = ["--listen=127.0.0.1:0", "--max-workers=1", "--silence-seconds=5"]
    return shared_site.serve("server", *options).started()["address"]


@pytest.fixture
def client(address):
    with stook.connect(address) as client:
        yield client


@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_without_a_terminal_prints_a_line(site, case, workers):
    site.faults.ask("stall", "stage2")
    process = site.start("run", [*STOOK, "run", case.path, f"--workers={workers}", "--tables-only"])
    assert re.fullmatch(f"stook: fitting {FIT}", until(process.output).splitlines()[0])
    site.faults.clear()
    assert process.popen.wait(200) == 0
    case.check(stook.Results.read(site.folder / "stook-results"))


def test_a_terminal_gets_a_row_that_goes_with_its_fit(site, case):
    site.faults.ask("stall", "stage2")
    site.faults.ask("hold", "results")
    reader, terminal = pty.openpty()
    process = subprocess.Popen(
        [*STOOK, "run", case.path, "--workers=1", "--tables-only"],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env=clean_environment() | site.environment | {"TERM": "xterm"},
        cwd=site.folder,
    )
    os.close(terminal)
    with process, open(reader, "rb", buffering=0) as screen:

        def frame():
            return screen.read(1 << 16).decode(errors="replace")

        def has_only_bars():
            text = frame()
            return "stage1" in text and "results" in text and "iteration" not in text

        try:
            until(lambda: re.search(FIT, frame()))
            (site.faults.folder / "stall-stage2").unlink()
            until(has_only_bars)
        finally:
            site.faults.clear()
            with suppress(OSError):
                while frame():
                    pass
    assert process.returncode == 0


def test_a_standard_error_that_cannot_be_written_fails_nothing(site, case):
    reader, writer = os.pipe()
    site.faults.ask("stall", "stage2")
    script = """
import sys
from pathlib import Path
from stook_services.cli import fit_lines, main
show = fit_lines.FitLines.show
def show_and_go_on(self, fits):
    show(self, fits)
    Path("faults/stall-stage2").unlink(missing_ok=True)
fit_lines.FitLines.show = show_and_go_on
sys.exit(main.main(sys.argv[1:]))
"""
    os.close(reader)
    with open(writer, "wb") as closed_pipe:
        done = subprocess.run(
            [STOOK[0], "-c", script, "run", case.path, "--workers=1", "--tables-only"],
            stderr=closed_pipe,
            env=clean_environment() | site.environment,
            cwd=site.folder,
            timeout=200,
        )
    assert done.returncode == 0
    case.check(stook.Results.read(site.folder / "stook-results"))


def test_the_fit_of_a_lost_actor_is_withdrawn_before_its_task_is_retried(site, case, monkeypatch):
    monkeypatch.setenv("STOOK_TEST_FAULTS", site.environment["STOOK_TEST_FAULTS"])
    monkeypatch.syspath_prepend(site.environment["PYTHONPATH"].split(os.pathsep)[0])
    site.faults.ask("stall", "stage2")
    heard = []

    def kill_the_first(fits):
        if not heard:
            kill_all([site.faults.held()])
            site.faults.clear()
        heard.append([fit.stage for fit in fits])

    results = run(as_sources(case.path), load_plan(None), 2, None, None, True, None, kill_the_first)
    assert heard[0] == ["stage2"]
    assert heard[-1] == []
    case.check(results)


def test_a_server_shows_a_fit_until_it_ends(client, address, faults, case, site):
    faults.ask("stall", "stage2")
    faults.ask("hold", "results")
    name = client.submit(case.path, tables_only=True)
    fetch = site.start("fetch", [*STOOK, "fetch", name, "--server", address])
    watch = client.watch(name)
    (fit,) = next(analysis.fits for analysis in watch if analysis.fits)
    assert (fit.stage, fit.subject, fit.iteration) == ("stage2", "trait yield", 1)
    assert next(client.list()).fits == (fit,)
    assert f"\nfit      {fit}\n" in command("status", name, "--server", address).stdout
    until(lambda: f"stook: fitting {fit}\n" in fetch.output())
    (faults.folder / "stall-stage2").unlink()
    assert next(analysis for analysis in watch if not analysis.fits).state == "running"
    faults.clear()
    assert fetch.popen.wait(200) == 0
    case.check(stook.Results.read(site.folder / "stook-results"))


def test_a_cancelled_analysis_has_no_fit(client, faults, case):
    faults.ask("stall", "stage2")
    name = client.submit(case.path, tables_only=True)
    until(lambda: client.status(name).fits)
    assert client.cancel(name).fits == ()
    assert client.status(name).fits == ()


@pytest.mark.parametrize("victim", ["runner", "actor"])
def test_a_killed_fit_is_not_shown_while_its_task_is_retried(client, faults, case, victim):
    faults.ask("stall", "stage2")
    name = client.submit(case.path, tables_only=True)
    until(lambda: client.status(name).fits)
    runner = faults.held()
    faults.ask("hold", "stage2")
    kill_all([runner if victim == "runner" else runner.parent()])
    until(lambda: not client.status(name).fits)
    assert client.status(name).state == "running"
    faults.clear()
    case.check(client.fetch(name))
