"""Objects, their keys, and the store of a run that keeps nothing."""

import errno
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import stook
from stook import StookError
from stook.analyses.registry import TABLES
from stook.pipeline.execute import compute
from stook.pipeline.mapped import release_pages
from stook.pipeline.objects import content_key, decode, encode
from stook.pipeline.scratch import ScratchStore
from stook.pipeline.task import Task
from tests.networks import network

BUNDLE = {
    "means": pa.table({"genotype": ["a", None], "estimate": [1.5, 2.5]}),
    "_empty": pa.table({}),
}


def test_an_object_survives_storing_and_its_key_follows_its_content():
    assert decode(encode(BUNDLE), "k") == BUNDLE
    assert content_key(decode(encode(BUNDLE), "k")) == content_key(BUNDLE)
    assert content_key(BUNDLE | {"means": BUNDLE["means"].take([1, 0])}) != content_key(BUNDLE)


def test_a_damaged_object_is_never_read_as_numbers():
    data = encode(BUNDLE)
    value = data.index(np.float64(1.5).tobytes())
    for damaged in (data[: len(data) // 2], b"", data[:value] + b"\x01" + data[value + 1 :]):
        with pytest.raises(StookError, match="damaged"):
            decode(damaged, "k")


def test_a_compressed_object_is_smaller_and_no_damage_changes_its_numbers():
    bundle = {"omega": pa.table({"value": np.tile(np.arange(20.0), 500)})}
    data = encode(bundle, compressed=True)
    assert len(data) < len(encode(bundle)) / 10
    assert decode(data, "k") == bundle
    for place in range(len(data) // 2, len(data)):
        damaged = bytearray(data)
        damaged[place] ^= 0x10
        try:
            (table,) = decode(bytes(damaged), "k").values()
        except StookError as error:
            assert error.reason == "DAMAGED_OBJECT"
        else:
            assert table == bundle["omega"]


def test_a_key_follows_everything_but_the_cost():
    task = Task("stage1.fit_trial", "stage1", 1, "{}", ("a",), 1.0)
    others = [
        replace(task, version=2),
        replace(task, parameters='{"a": 1}'),
        replace(task, inputs=("b",)),
    ]
    assert len({other.key for other in [task, *others]}) == 4
    assert replace(task, seconds=2.0).key == task.key


@pytest.mark.parametrize(
    "kind",
    [
        "os.system",
        "../x.y",
        "a.b.c",
        "analyses.publication.tasks.gather.add_gathering",
        "analyses.publication.tasks.gather.gather",
    ],
)
def test_only_a_declared_task_of_the_same_version_runs(kind):
    with pytest.raises(StookError, match="has no task"):
        compute(Task(kind, "results", 999, "{}", ()), dict)


def test_the_scratch_store_spills_past_its_budget(monkeypatch):
    monkeypatch.setattr("stook.pipeline.mapped.SEGMENT_BYTES", 900_000)
    bundles = {
        str(number): {"t": pa.table({"x": np.full(50_000, float(number))})} for number in range(4)
    }
    with closing(ScratchStore(budget=500_000)) as store:
        for key, bundle in bundles.items():
            store.put(key, bundle)
        stored = {key: store.get(key) for key in bundles}
        assert store.missing(["1", "0", "x"]) == {"x"}
    assert [stored[key]["t"] is bundles[key]["t"] for key in bundles] == [True, False, False, False]
    release_pages()
    assert stored == bundles


def test_results_from_the_scratch_files_are_the_same(monkeypatch):
    plots = network(traits=2)
    plain = stook.analyse(plots, workers=1)
    monkeypatch.setattr("stook.pipeline.scratch._ALWAYS_KEPT", 0)
    monkeypatch.setattr("stook.api.analysis.ScratchStore", lambda: ScratchStore(budget=0))
    mapped = stook.analyse(plots, workers=1)
    assert not mapped.arrow("omega")["covariance"].chunk(0).buffers()[-1].is_mutable
    assert all(mapped.arrow(name) == plain.arrow(name) for name in TABLES)


def test_a_full_temporary_folder_is_named(monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    with pytest.raises(stook.StookError, match=r"temporary folder.*No space"):
        ScratchStore(budget=0).put("0", {"t": pa.table({"x": np.zeros(50_000)})})
