"""Sharing the pieces of a fit among threads."""

import threading

import numpy as np
import pytest

import stook
from stook import _threads
from stook._threads import Sharing, lending
from stook.analyses.registry import TABLES
from tests.networks import network

AMPLE = Sharing.of([1000] * 9)


def thread_of(piece):
    return threading.get_ident()


def test_results_come_in_order_though_a_later_piece_ends_first():
    second_is_done = threading.Event()

    def work(piece):
        if piece == 0:
            assert second_is_done.wait(60)
        second_is_done.set()
        return piece

    with lending(2):
        assert list(AMPLE.map(work, range(9))) == list(range(9))


@pytest.mark.parametrize(
    ("cores", "orders"), [(1, [1000] * 9), (4, [100] * 900), (4, [200] * 9), (4, [5000] * 9)]
)
def test_pieces_stay_on_this_thread_without_cores_or_room_or_need(cores, orders):
    with lending(cores):
        assert set(Sharing.of(orders).map(thread_of, range(9))) == {threading.get_ident()}


def test_a_piece_starts_no_threads_of_its_own():
    def work(piece):
        return set(AMPLE.map(thread_of, range(4))) == {threading.get_ident()}

    with lending(2):
        assert all(AMPLE.map(work, range(4)))


def test_a_piece_keeps_the_treatment_of_overflow_and_passes_on_its_error():
    before = threading.active_count()
    with lending(2), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(AMPLE.map(lambda piece: np.float64(1) / piece, [3, 2, 1, 0, 1, 2]))
    assert threading.active_count() == before


def test_an_analysis_uses_idle_cores_unless_it_has_one_worker(monkeypatch):
    monkeypatch.setattr(_threads, "_LEAST_ORDER", 1)
    monkeypatch.setattr(_threads, "_LEAST_OPERATIONS", 1)
    monkeypatch.setattr("stook.api.analysis.usable_cores", lambda: 3)
    shared = []
    original = _threads._on_threads
    monkeypatch.setattr(
        _threads, "_on_threads", lambda *given: shared.append(1) or original(*given)
    )
    plots = network(sites=12, years=3, entries=30, reps=2)
    alone = stook.analyse(plots, workers=1, tables_only=True)
    assert not shared
    together = stook.analyse(plots, tables_only=True)
    assert shared
    assert all(alone.arrow(name) == together.arrow(name) for name in TABLES)
