"""Finding the peers and the public data, and measuring a process."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from resource import struct_rusage
from typing import IO

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / "benchmarks" / "peers"
DATA = Path(os.environ.get("STOOK_TEST_DATA", ROOT.parent / "shared" / "data"))
STOOK = [sys.executable, "-m", "stook_services.cli"]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_MATRIX_SIZE = 2500
"""Large enough for a product to run at the BLAS's full rate."""


class Unavailable(Exception):
    """A peer or a data set that a benchmark needs is not on this machine."""


@dataclass(frozen=True)
class Usage:
    """What a process and the children that it waited for used. Times are in seconds."""

    cpu: float
    wall: float
    peak_gb: float
    status: int
    output: str
    errors: str
    stopped: bool
    """Whether it was stopped at the time limit."""


def public(name: str) -> Path:
    """Return the path of a public data set."""
    if not (DATA / name).exists():
        raise Unavailable(f"the data set {name}")
    return DATA / name


def peer(program: str) -> str:
    """Return the path of a peer's program, such as `Rscript` or `gemma`."""
    path = shutil.which(program)
    if path is None:
        raise Unavailable(f"the program {program}")
    return path


def r_script(name: str) -> list[object]:
    """Return the command that runs one of the peers' R scripts."""
    return [peer("Rscript"), PEERS / name]


def measure(
    command: Sequence[object],
    *,
    one_core: bool = True,
    limit: float = 1800,
    check: bool = True,
    environment: Mapping[str, str] | None = None,
    folder: Path | None = None,
) -> Usage:
    """Run a command to its end, or for `limit` seconds, by default on one core with one thread."""
    words = [str(word) for word in command]
    variables = dict(os.environ)
    if one_core:
        last_core = max(os.sched_getaffinity(0))
        words = ["taskset", "--cpu-list", str(last_core), *words]
        variables |= ONE_THREAD
    variables |= environment or {}
    with (
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
        tempfile.NamedTemporaryFile() as peak,
    ):
        # The kernel's peak for a child includes the process that it was forked from, so a small
        # one measures it.
        words = [peer("time"), "--quiet", "--format=%M", f"--output={peak.name}", *words]
        start = time.monotonic()
        child = subprocess.Popen(
            words, stdout=output, stderr=errors, env=variables, cwd=folder, start_new_session=True
        )
        resources = _wait_for(child, limit)
        wall = time.monotonic() - start
        peak_kibibytes = float(Path(peak.name).read_text().split()[-1])
        usage = Usage(
            cpu=resources.ru_utime + resources.ru_stime,
            wall=wall,
            peak_gb=peak_kibibytes * 1024 / 1e9,
            status=child.returncode,
            output=_text_of(output),
            errors=_text_of(errors),
            stopped=wall >= limit,
        )
    if check and usage.status and not usage.stopped:
        raise RuntimeError(
            f"{' '.join(words)} ended with status {usage.status}: {usage.errors[-2000:]}"
        )
    return usage


def best_of(count: int, run: Callable[[], Usage]) -> Usage:
    """Return the run that took the least CPU time."""
    return min((run() for _ in range(count)), key=lambda usage: usage.cpu)


def least_seconds(count: int, call: Callable[[], object]) -> float:
    """Return the least CPU time of some calls in this process."""
    seconds = []
    for _ in range(count):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return min(seconds)


def multiply_rate() -> float:
    """Return the floating-point operations a second of a large matrix product."""
    left, right = np.random.default_rng(0).random((2, _MATRIX_SIZE, _MATRIX_SIZE))
    return 2 * _MATRIX_SIZE**3 / least_seconds(3, lambda: left @ right)


def _wait_for(child: subprocess.Popen, limit: float) -> struct_rusage:
    """Wait for a child, interrupting it after `limit` seconds, and return what it used."""
    timer = threading.Timer(limit, os.killpg, (child.pid, signal.SIGINT))
    timer.start()
    try:
        _, status, resources = os.wait4(child.pid, 0)
    except KeyboardInterrupt:
        os.killpg(child.pid, signal.SIGKILL)
        raise
    finally:
        timer.cancel()
    child.returncode = os.waitstatus_to_exitcode(status)
    return resources


def _text_of(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")
