"""What a client can do with its analyses. A method sees one space, or with None, all."""

import asyncio
import re
from collections.abc import AsyncGenerator, Callable
from weakref import WeakValueDictionary

from stook._errors import InputError
from stook.pipeline.blobs import Blobs
from stook_services.broker.ledger import Ledger, copy_of, key_of, record_key
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.queue_pb2 import Record
from stook_services.contracts.states import end, has_ended, is_listed
from stook_services.gateway.live_fits import LiveFits
from stook_services.gateway.quota import Quota
from stook_services.gateway.requests import new_record, no_such_upload
from stook_services.logs import log
from stook_services.storage import Space, file_ids, held_file_ids, released_file_ids, space_of
from stook_services.waiting import doze

DEFAULT_PAGE = 50
MAX_PAGE = 500
PAGE_BYTES = 2 << 20
WATCH_SECONDS = 30.0
_PAGE_TOKEN = re.compile(r"([0-9]{20}[0-9a-f]{20})?")
"""What `_sort_key` returns, or nothing for the first page."""


class Desk:
    """Reads and writes the ledger. An analysis is accepted in one write, so never by halves."""

    def __init__(
        self, ledger: Ledger, blobs: Blobs, max_open: int, quota: Quota, fits: LiveFits
    ) -> None:
        self._fits = fits
        self._quota = quota
        self._ledger = ledger
        self._blobs = blobs
        self._max_open = max_open
        self._creating: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def create(
        self, client: str, request: api.CreateAnalysisRequest, *, is_check: bool = False
    ) -> api.Analysis:
        """Accept an analysis or a check, or return the one that the same request made."""
        space = space_of(client)
        record = await asyncio.to_thread(new_record, request, space)
        record.analysis.client = client
        record.is_check = is_check
        async with self._creating.setdefault(space, asyncio.Lock()):
            while True:
                await self._ledger.sync()
                earlier = self._ledger.get(key_of(record))
                if earlier is not None and not earlier.deleted:
                    _require_same_request(earlier, record)
                    return earlier.analysis
                self._require_room(space)
                await self._require_uploads(space, request)
                await self._quota.require_room(Space(self._blobs, space))
                if earlier is not None:
                    await self._keep_for_sweep(earlier)
                # The ledger may have moved on meanwhile, and `write` replaces whatever it shows.
                if self._ledger.get(key_of(record)) is earlier and await self._ledger.write(record):
                    log.info("analysis_accepted", analysis=record.analysis.id)
                    return record.analysis

    async def find(self, space: str | None, analysis_id: str) -> Record:
        """Return the latest record of an analysis, with its long fits."""
        await self._ledger.sync()
        return self._fits.added_to(self._look_up(space, analysis_id))

    async def watch(self, space: str, analysis_id: str) -> AsyncGenerator[Record, None]:
        """Yield the analysis now and after each change, until it has ended."""
        alarm = asyncio.Event()
        with self._ledger.watching(record_key(space, analysis_id), alarm):
            await self._ledger.sync()
            while True:
                alarm.clear()
                record = self._look_up(space, analysis_id)
                yield self._fits.added_to(record)
                if has_ended(record.analysis):
                    return
                await doze(alarm, WATCH_SECONDS)

    async def page(
        self,
        space: str | None,
        request: api.ListAnalysesRequest,
        show: Callable[[Record], api.Analysis],
        search: str = "",
    ) -> api.ListAnalysesResponse:
        """Return a page, the newest first, of those with `search` in their name or their files'.

        Its token is the last analysis's sort key, so additions and deletions shift nothing.
        """
        if request.page_size < 0 or not _PAGE_TOKEN.fullmatch(request.page_token):
            raise InputError(
                "The page size is negative, or the page token is not one of Stook's.", "BAD_REQUEST"
            )
        await self._ledger.sync()
        records = self._ledger.records() if space is None else self._ledger.of_space(space)
        found = [each for each in records if is_listed(each) and _is_named(each.analysis, search)]
        by_key = {_sort_key(record.analysis): record for record in found}
        keys = sorted(by_key, reverse=True)
        if request.page_token:
            keys = [key for key in keys if key < request.page_token]
        page_size = min(request.page_size or DEFAULT_PAGE, MAX_PAGE)
        page = api.ListAnalysesResponse()
        page_bytes = 0
        for key in keys:
            if len(page.analyses) == page_size or page_bytes > PAGE_BYTES:
                page.next_page_token = _sort_key(page.analyses[-1])
                break
            page.analyses.append(show(self._fits.added_to(by_key[key])))
            page_bytes += page.analyses[-1].ByteSize()
        return page

    async def cancel(self, space: str | None, analysis_id: str) -> Record:
        """End an analysis unless it has ended."""
        return await self._change(space, analysis_id, _cancel)

    async def delete(self, space: str, analysis_id: str) -> None:
        """Cancel and hide an analysis. The coordinator frees its storage."""
        await self._change(space, analysis_id, _delete)
        log.info("analysis_deleted", analysis=analysis_id)

    async def _change(
        self,
        space: str | None,
        analysis_id: str,
        change: Callable[[Record], None],
    ) -> Record:
        while True:
            await self._ledger.sync()
            stored = self._look_up(space, analysis_id)
            record = copy_of(stored)
            change(record)
            if record == stored or await self._ledger.write(record):
                return record

    async def _keep_for_sweep(self, deleted: Record) -> None:
        """Copy a deleted record whose key is wanted, since it tells the sweep what to free."""
        moved = copy_of(deleted)
        moved.analysis.id = deleted.run
        await self._ledger.write(moved)

    def _look_up(self, space: str | None, analysis_id: str) -> Record:
        if space is None:
            records = self._ledger.records()
            record = next((each for each in records if each.analysis.id == analysis_id), None)
        else:
            record = self._ledger.get(record_key(space, analysis_id))
        if record is None or record.deleted:
            raise InputError(
                f"There is no analysis '{analysis_id[:100]}'.", "NO_SUCH_ANALYSIS", id=analysis_id
            )
        return record

    def _require_room(self, space: str) -> None:
        if sum(record.space == space for record in self._ledger.open.values()) >= self._max_open:
            message = (
                f"A client may have {self._max_open} analyses open at once. "
                "Wait for one to end, or cancel one."
            )
            raise InputError(message, "TOO_MANY_ANALYSES", limit=self._max_open)

    async def _require_uploads(self, space: str, request: api.CreateAnalysisRequest) -> None:
        doomed = self._doomed_uploads(space, file_ids(request))
        files = [*request.plots, *request.files]
        names = [Space(self._blobs, space).upload(file.file_id) for file in files]
        present = await asyncio.to_thread(self._blobs.exist, names)
        for file, exists in zip(files, present, strict=True):
            if not exists or file.file_id in doomed:
                raise no_such_upload(file)

    def _doomed_uploads(self, space: str, wanted: set[str]) -> set[str]:
        """Return those of the uploads that only deleted analyses name.

        They are as good as gone, even if the sweep has yet to reach them.
        """
        doomed: set[str] = set()
        for record in self._ledger.deleted.values():
            if record.space == space:
                doomed |= wanted & released_file_ids(record)
        if doomed:
            for record in self._ledger.of_space(space):
                if not record.deleted:
                    doomed -= held_file_ids(record)
        return doomed


def _require_same_request(earlier: Record, repeat: Record) -> None:
    if earlier.fingerprint != repeat.fingerprint:
        request_id = repeat.request.request_id
        message = f"The request id '{request_id}' was used for other files or another plan."
        raise InputError(message, "REQUEST_ID_REUSED", analysis=earlier.analysis.id)


def _is_named(analysis: api.Analysis, search: str) -> bool:
    return any(search.casefold() in name.casefold() for name in (analysis.name, *analysis.plots))


def _sort_key(analysis: api.Analysis) -> str:
    return f"{analysis.create_time.ToNanoseconds():020d}{analysis.id}"


def _cancel(record: Record) -> None:
    if not has_ended(record.analysis):
        end(record.analysis, api.STATE_CANCELLED)


def _delete(record: Record) -> None:
    _cancel(record)
    record.deleted = True
