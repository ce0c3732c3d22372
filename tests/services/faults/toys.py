"""Tasks with known answers. `main` runs a graph of them on a Ray of Stook's own."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Floats
from stook._errors import InputError
from stook._threads import _LENT
from stook.pipeline.codec import from_bundle
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.task import method


@dataclass(frozen=True)
class Arrays:
    inputs: Sequence[Stored[Floats]]


@dataclass(frozen=True)
class Footprint:
    pid: int
    threads: int
    rows: int
    growth: int
    cores: int


@method("stage1", version=1)
def double(request: Arrays):
    return 2 * request.inputs[0].load()


@method("stage2", version=1)
def total(request: Arrays):
    return sum(stored.load().sum() for stored in request.inputs)


@method("gwas", version=1)
def refuse(request: Arrays):
    raise InputError("Trial T7 is odd.", "ODD_TRIAL", trial="T7", line=88)


@method("markers", version=1)
def introspect(request: Arrays):
    """Stream the inputs, and say what that took."""
    import psutil
    from threadpoolctl import threadpool_info

    process = psutil.Process()
    rows = 0
    sizes = []
    for stored in request.inputs:
        values = stored.load()
        rows += len(values)
        memory = process.memory_info()
        sizes.append(memory.rss - memory.shared)
    threads = max(pool["num_threads"] for pool in threadpool_info())
    return Footprint(os.getpid(), threads, rows, max(sizes) - sizes[0], _LENT.get())


def doubled_sum(store, count):
    """Return the tasks that give count * (count - 1), and the key of that."""
    graph = Graph(store)
    numbers = [graph.put(np.array([number])) for number in range(count)]
    doubled = [graph.add(double, Arrays([number]), 0.01) for number in numbers]
    key = graph.add(total, Arrays(doubled), 0.01).key
    return list(graph.tasks.values()), key


def result(store, key):
    return from_bundle(int, store.get(key))


def main():
    from stook.pipeline.scratch import ScratchStore
    from stook_services.workers.local import run_on_ray

    store = ScratchStore()
    tasks, key = doubled_sum(store, 20)
    run_on_ray(
        tasks, store, workers=2, address=(sys.argv[1:] or [None])[0], on_done=lambda task: None
    )
    print(result(store, key))
