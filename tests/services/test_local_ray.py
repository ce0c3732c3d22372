"""`stook run` on Ray actors."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import stook
from stook._cores import usable_cores
from stook.pipeline.codec import from_bundle
from stook.pipeline.graph import Graph
from stook.pipeline.scratch import ScratchStore
from stook.pipeline.store import open_store
from stook_services.workers import switches
from stook_services.workers.local import ActorPool
from tests.services.cases import Case
from tests.services.faults import toys
from tests.services.processes import STOOK, free_port, is_alive, until

slow = pytest.mark.slow
TOYS = [sys.executable, "-c", "import toys; toys.main()"]


def test_ray_is_not_started_without_the_switches(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.delenv("RAY_USAGE_STATS_ENABLED", raising=False)
    with pytest.raises(RuntimeError, match="start_driver"):
        switches.connect(None, 1)


def test_a_private_ray_takes_nothing_from_the_users_own(monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "1")
    environment = switches.private_environment(tmp_path)
    assert "RAY_ADDRESS" not in environment
    assert environment["RAY_USAGE_STATS_ENABLED"] == "0"
    assert (Path(environment["HOME"]) / "ray_bootstrap_config.yaml").read_text().strip() == "{}"


@slow
def test_ray_and_the_server_use_no_address_but_loopback(site):
    """With only loopback nothing can get out, and strace shows that nothing tries."""
    if (
        not shutil.which("strace")
        or subprocess.run(["unshare", "-rn", "true"], check=False).returncode
    ):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "needs strace, and the right to make a namespace"
        )
    case, stook_command, trace = Case(site.folder), " ".join(STOOK), site.folder / "trace"
    script = f"""
        ip link set lo up && test "$(ip -brief link | wc -l)" = 1 || exit 9
        {stook_command} run {case.path} --workers 2 --tables-only --out run || exit 1
        {stook_command} serve > listening & server=$!
        until test -s listening; do kill -0 $server || exit 2; sleep 0.1; done
        {stook_command} submit {case.path} --tables-only --out submit; status=$?
        kill $server; wait $server && exit $status
    """
    calls = "trace=connect,bind,sendto,sendmsg,sendmmsg"
    strace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        calls,
        "-e",
        "signal=none",
        "-s",
        "0",
        "-o",
        trace,
    ]
    assert (
        site.start("traced", ["unshare", "-rn", *strace, "bash", "-c", script]).popen.wait(400) == 0
    )
    text = trace.read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]*)"', text))
    assert "127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "htons(53)" not in text
    case.check(stook.Results.read(site.folder / "run"))
    case.check(stook.Results.read(site.folder / "submit"))


@pytest.fixture(scope="module")
def pool(shared_site):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STOOK_TEST_FAULTS", shared_site.environment["STOOK_TEST_FAULTS"])
        patch.syspath_prepend(Path(toys.__file__).parent)
        with ActorPool(2) as pool:
            pool.warm()
            yield pool


def run_one(pool, store, method, arrays):
    graph = Graph(store)
    key = graph.add(method, toys.Arrays([graph.put(array) for array in arrays]), 1.0).key
    pool.run(list(graph.tasks.values()), store, lambda task: None)
    return from_bundle(toys.Footprint, store.get(key))


@slow
@pytest.mark.parametrize("kind", ["memory", "folder"])
def test_each_task_is_run_once_and_after_its_inputs(pool, kind, tmp_path):
    store, done = ScratchStore() if kind == "memory" else open_store(str(tmp_path)), []
    tasks, key = toys.doubled_sum(store, 500)
    pool.run(tasks, store, done.append)
    assert toys.result(store, key) == 500 * 499
    assert sorted(task.key for task in done) == sorted(task.key for task in tasks)


@slow
def test_a_task_streams_its_inputs_on_one_thread_in_another_process(pool):
    chunks = (np.full(500_000, number) for number in range(100))
    facts = run_one(pool, ScratchStore(), toys.introspect, chunks)
    assert (facts.rows, facts.threads) == (50_000_000, 1)
    assert facts.pid != os.getpid()
    assert facts.growth < 100e6, "of 400 MB"


@slow
def test_a_task_that_runs_alone_is_lent_the_idle_workers_cores(pool):
    facts = run_one(pool, ScratchStore(), toys.introspect, [np.zeros(1)])
    assert facts.cores == min(2, usable_cores())


@slow
def test_a_killed_actor_is_replaced(pool, faults):
    faults.ask("kill-once", "stage2")
    store = ScratchStore()
    tasks, key = toys.doubled_sum(store, 7)
    pool.run(tasks, store, lambda task: None)
    assert toys.result(store, key) == 42
    assert faults.starts(key) == 2


@slow
def test_a_tasks_error_reaches_the_caller_whole_and_closes_the_pool(pool):
    family = psutil.Process().children(recursive=True)
    with pytest.raises(stook.InputError, match="Trial T7 is odd") as caught:
        run_one(pool, ScratchStore(), toys.refuse, [])
    assert (caught.value.reason, caught.value.facts) == ("ODD_TRIAL", {"trial": "T7", "line": "88"})
    assert len(family) > 4
    assert not any(map(is_alive, family))


@slow
def test_a_task_that_keeps_killing_its_actor_is_named(site):
    site.faults.ask("kill", "stage2")
    run = site.start("run", TOYS)
    assert run.popen.wait(200) == 1
    assert "The task 'total' lost its worker 3 times" in run.output()


@slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_or_file_is_left_after_a_signal(site, number):
    site.faults.ask("hold", "stage1")
    command = [
        "env",
        "--default-signal=INT",
        *STOOK,
        "run",
        Case(site.folder).path,
        "--workers",
        "2",
    ]
    run = site.start("run", command)
    assert site.faults.held() in run.family()
    os.killpg(run.popen.pid, number)
    assert run.popen.wait(60) == (1 if number == signal.SIGINT else -number)
    if number == signal.SIGKILL:
        until(lambda: not run.family())
    assert not run.family()
    assert not os.listdir(site.temporary)
    assert "Traceback" not in run.output()


@slow
def test_a_ray_address_where_nothing_listens_is_named(site):
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(stook.StookError, match=f"The Ray at {address} cannot be used.*refused"):
        stook.analyse(Case(site.folder).path, ray=address)


@slow
def test_a_callers_own_ray_and_environment_are_left_alone(site):
    script = """
import os, signal, toys
from stook_services.workers.switches import connect
ray = connect(None, 1)
class Own:
    def pid(self): return os.getpid()
actor = ray.remote(Own).remote()
state = lambda: (ray.get(actor.pid.remote()), dict(os.environ), signal.getsignal(signal.SIGTERM))
before = state()
toys.main()
assert state() == before
ray.shutdown()
"""
    run = site.start(
        "run",
        [sys.executable, "-c", script],
        switches.private_environment(Path(site.temporary)) | site.environment,
    )
    assert run.popen.wait(200) == 0
    assert "380" in run.output().split()
