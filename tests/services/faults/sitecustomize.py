"""Makes tasks misbehave on request, in every Python process that has this folder on its path.

For a task of stage S, each of these files in the folder $STOOK_TEST_FAULTS has an effect:

    hold-S   the task writes `held-S-PID` and waits until the file is gone
    stall-S  the same, but within a fit, after its first iteration
    kill-S   the task kills its process; with `kill-once-S`, only the first does
    slow-S   the task takes a tenth of a second longer
    raise-S  the task raises a ZeroDivisionError
    large-S  the task estimates that it needs 600 MiB
    swell-S  the task takes more and more memory, up to 2 GiB, without an estimate

If the file holds any text, only tasks whose key or parameters contain that text are affected.
Every task that starts appends its stage and key to `started`. Those of `toys` are made known.
"""

import importlib.machinery
import os
import signal
import sys
import time
from pathlib import Path


def _asked(folder, fault, task):
    try:
        text = (folder / f"{fault}-{task.stage}").read_text()
    except FileNotFoundError:
        return False
    return text in task.key + task.parameters


def _swell():
    taken = []
    for _ in range(32):
        taken.append(b"x" * (64 << 20))
        time.sleep(0.05)


def _hold(folder, fault, task):
    if _asked(folder, fault, task):
        (folder / f"held-{task.stage}-{os.getpid()}").touch()
        while _asked(folder, fault, task):
            time.sleep(0.05)


def _stalling(folder, task):
    from unittest.mock import patch

    from stook._fit_progress import note_iteration

    def note_and_hold(iteration, minus2ll):
        note_iteration(iteration, minus2ll)
        if iteration == 1:
            _hold(folder, "stall", task)

    return patch("stook.reml.optimiser.note_iteration", note_and_hold)


def _faulty(compute, folder):
    def wrapper(task, fetch):
        module = task.kind.rpartition(".")[0]
        if module in ("toys", "tests.services.faults.toys"):
            __import__(module)
        with (folder / "started").open("a") as log:
            log.write(f"{task.stage} {task.key}\n")
        if _asked(folder, "kill-once", task):
            (folder / f"kill-once-{task.stage}").unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        if _asked(folder, "kill", task):
            os.kill(os.getpid(), signal.SIGKILL)
        if _asked(folder, "raise", task):
            raise ZeroDivisionError("asked for")
        if _asked(folder, "large", task):
            from stook._linear import require_memory

            require_memory((600 << 20) / 8, "The test's model")
        if _asked(folder, "swell", task):
            _swell()
        if _asked(folder, "slow", task):
            time.sleep(0.1)
        _hold(folder, "hold", task)
        if _asked(folder, "stall", task):
            with _stalling(folder, task):
                return compute(task, fetch)
        return compute(task, fetch)

    return wrapper


class _Finder:
    def find_spec(self, name, path, target=None):
        if name != "stook.pipeline.execute":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_wrap(module):
            execute(module)
            module.compute = _faulty(module.compute, Path(os.environ["STOOK_TEST_FAULTS"]))

        spec.loader.exec_module = execute_and_wrap
        return spec


if "STOOK_TEST_FAULTS" in os.environ:
    sys.meta_path.insert(0, _Finder())
