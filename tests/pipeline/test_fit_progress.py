"""What a fit notes of its progress, and what a listener hears of it."""

import queue
import threading

import numpy as np
import pytest

import stook
from stook import _fit_progress
from stook._fit_progress import (
    LONG_SECONDS,
    FitProgress,
    Gauge,
    fit_in_hand,
    note_iteration,
    note_task,
    reporting_fits,
)
from stook.reml import optimiser
from tests.networks import network

PATIENCE = 90


class Clock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(_fit_progress, "LOOK_SECONDS", 0.001)


def ignore(fits):
    pass


def seen_at_each_iteration(monkeypatch, clock, seconds_an_iteration):
    """Analyse a series, and return its results and the long fits that the gauge showed."""
    gauge = Gauge(clock)
    seen = []

    def note_and_look(iteration, minus2ll):
        note_iteration(iteration, minus2ll)
        clock.now += seconds_an_iteration
        seen.extend(gauge.long_fits())

    with monkeypatch.context() as patch, reporting_fits(ignore, gauge):
        patch.setattr(optimiser, "note_iteration", note_and_look)
        results = stook.analyse(network(), workers=1, tables_only=True)
        assert gauge.long_fits() == []
    return results, seen


def test_a_long_fit_counts_up_to_the_likelihood_of_its_result(monkeypatch, clock):
    results, seen = seen_at_each_iteration(monkeypatch, clock, LONG_SECONDS)
    series = [fit for fit in seen if fit.stage == "stage2"]
    likelihoods = [fit.minus2ll for fit in series]
    assert {fit.subject for fit in series} == {"trait yield"}
    assert [fit.iteration for fit in series] == list(range(len(series)))
    assert likelihoods[0] > likelihoods[-1]
    assert np.isclose(results.arrow("fits")["minus2ll"].to_numpy(), likelihoods[-1]).any()
    assert len({fit.subject for fit in seen if fit.stage == "stage1"}) == 4
    unwatched = stook.analyse(network(), workers=1, tables_only=True)
    assert results.arrow("means").equals(unwatched.arrow("means"))


def test_short_fits_show_nothing_however_long_they_take_together(monkeypatch, clock):
    _, seen = seen_at_each_iteration(monkeypatch, clock, LONG_SECONDS / 20)
    assert clock.now > LONG_SECONDS
    assert seen == []


def test_a_fit_is_heard_while_it_is_within_an_iteration_and_withdrawn_when_it_fails(clock):
    heard = queue.SimpleQueue()
    with reporting_fits(heard.put, Gauge(clock)):
        note_task("stage2", "trait yield")
        with pytest.raises(ZeroDivisionError), fit_in_hand():
            note_iteration(0, 12.5)
            clock.now += LONG_SECONDS
            assert heard.get(timeout=PATIENCE) == [FitProgress("stage2", "trait yield", 0, 12.5)]
            raise ZeroDivisionError
        while fits := heard.get(timeout=PATIENCE):
            assert fits[0].iteration == 0
    assert heard.empty()


def test_a_fit_goes_on_while_its_listener_is_stuck(clock):
    is_stuck = threading.Event()
    may_go = threading.Event()
    heard = []

    def stick(fits):
        is_stuck.set()
        assert may_go.wait(PATIENCE)
        heard.append(fits)

    gauge = Gauge(clock)
    with reporting_fits(stick, gauge), fit_in_hand():
        note_iteration(0, 2.0)
        clock.now += LONG_SECONDS
        assert is_stuck.wait(PATIENCE)
        note_iteration(1, 1.0)
        assert [fit.iteration for fit in gauge.long_fits()] == [1]
        assert heard == []
        may_go.set()
    assert heard[-1] == []


def test_python_stays_silent_and_starts_no_reporter(monkeypatch, capfd):
    monkeypatch.setattr(_fit_progress, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(_fit_progress, "Gauge", lambda: pytest.fail("a reporter was started"))
    stook.analyse(network(), workers=1, tables_only=True)
    assert capfd.readouterr() == ("", "")
