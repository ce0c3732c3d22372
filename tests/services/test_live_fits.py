"""What a gateway makes of the workers' announcements, without servers."""

import asyncio

from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.queue_pb2 import BatchFits, Record
from stook_services.gateway import live_fits
from stook_services.gateway.live_fits import MOST_SHOWN, LiveFits


def news(batch, *iterations):
    fits = [api.FitProgress(iteration=iteration) for iteration in iterations]
    return BatchFits(record_key="key", run="run", batch_id=batch, fits=fits)


def shown(fits, run="run", state=api.STATE_RUNNING):
    stored = Record(run=run, analysis={"state": state})
    iterations = [fit.iteration for fit in fits.added_to(stored).analysis.fits]
    assert not stored.analysis.fits
    return iterations


def test_each_batch_has_its_latest_fit_and_only_a_change_wakes_the_watchers():
    async def scenario():
        woken = []
        fits = LiveFits(woken.append)
        for each in (news("a", 1), news("b", 7), news("a", 2), news("a", 2)):
            fits.hear(each)
        assert shown(fits) == [2, 7]
        assert woken == ["key"] * 3
        assert shown(fits, run="another") == []
        assert shown(fits, state=api.STATE_CANCELLED) == []
        fits.hear(news("a"))
        assert shown(fits) == [7]
        for batch in range(2 * MOST_SHOWN):
            fits.hear(news(str(batch), 1))
        assert len(shown(fits)) == MOST_SHOWN

    asyncio.run(scenario())


def test_the_fit_of_a_silent_worker_goes_and_its_watchers_are_woken(monkeypatch):
    monkeypatch.setattr(live_fits, "QUIET_SECONDS", 0)

    async def scenario():
        alarm = asyncio.Event()
        fits = LiveFits(lambda key: alarm.set())
        fits.hear(news("a", 1))
        assert shown(fits) == [1]
        alarm.clear()
        await alarm.wait()
        assert shown(fits) == []

    asyncio.run(scenario())
