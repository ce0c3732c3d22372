"""`stook serve`: any of the three roles in one process.

It starts a NATS, a Ray and a store of its own unless it is given others.
"""

import asyncio
import os
import signal
import sys
import time
import webbrowser
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nats.aio.client import Client
from nats.js.errors import NotFoundError

from stook._cores import usable_cores
from stook._errors import InputError
from stook.pipeline.blobs import Blobs
from stook_services.addresses import is_loopback
from stook_services.audit import Audit
from stook_services.backends import Backends
from stook_services.broker.connection import BROKER_ERRORS, REQUEST_SECONDS, connect, persistently
from stook_services.broker.embedded import EmbeddedNats
from stook_services.broker.lease import BUCKET as LEASE_BUCKET
from stook_services.broker.lease import Lease
from stook_services.broker.ledger import Ledger, declare_bucket
from stook_services.broker.queues import STREAM, Queues
from stook_services.coordinator.leader import coordinate
from stook_services.gateway.listener import Listener
from stook_services.health import CHECK_SECONDS, Health, Part, watch_nats, watch_store
from stook_services.logs import log, start_logging
from stook_services.monitoring import monitoring
from stook_services.pairing import Pairing
from stook_services.settings import ROLES, Settings
from stook_services.waiting import pause
from stook_services.workers.supervisor import keep_pool

if TYPE_CHECKING:
    from stook_services.web.port import WebPort

STUCK_SECONDS = 60
"""An event loop that has not turned for so long fails the liveness probe."""
STORE_THREADS = 64
"""Far more than there are cores, since threads spend their time waiting for the store."""


def completed(settings: Settings) -> Settings:
    """Add the defaults that depend on the machine, and refuse settings that cannot work."""
    has_shared_backends = bool(settings.nats and settings.store)
    if set(settings.roles) != set(ROLES) and not has_shared_backends:
        raise InputError(
            "A role that runs alone needs the --nats and --store that the others use.", "BAD_USAGE"
        )
    may_be_remote = settings.ray == "auto" or (settings.ray and not is_loopback(settings.ray))
    if may_be_remote and not has_shared_backends:
        raise InputError(
            "A Ray on other machines needs a --nats and a --store that its nodes can reach.",
            "BAD_USAGE",
        )
    if not settings.nats and settings.nats_replicas != 1:
        raise InputError(
            "--nats-replicas needs --nats: the server's own NATS is one node.", "BAD_USAGE"
        )
    if "gateway" in settings.roles and settings.web_hosts and not settings.web:
        raise InputError("--web-hosts needs --web, which serves the page.", "BAD_USAGE")
    most = settings.max_workers or max(usable_cores(), settings.min_workers)
    if settings.min_workers > most:
        raise InputError(
            f"--min-workers is {settings.min_workers}, above --max-workers of {most}.", "BAD_USAGE"
        )
    state = Path(settings.state).resolve()
    store = settings.store or str(state / "store")
    if "://" not in store:
        store = str(Path(store).resolve())
    return replace(settings, state=str(state), store=store, max_workers=most)


class Server:
    """Runs until cancelled, and then stops its parts, the last to start first."""

    def __init__(self, settings: Settings, *, opens_browser: bool = False) -> None:
        self._settings = completed(settings)
        self._opens_browser = opens_browser
        self._nats: Client | None = None
        self._health = Health()
        self._audit = Audit(settings.audit_log)
        self._started = False
        self._pulse = time.monotonic()

    async def run(self) -> None:
        """Start the roles and keep them going."""
        settings = self._settings
        addresses = {}
        listener = Listener(settings, self._audit) if "gateway" in settings.roles else None
        web = _web_port(settings)
        async with AsyncExitStack() as stack:
            if settings.metrics:
                probes = monitoring(settings.metrics, self._is_live, self._troubles)
                addresses["metrics"] = stack.enter_context(probes)
            embedded = None if settings.nats else EmbeddedNats(Path(settings.state))
            blobs = Blobs(settings.store)
            if embedded is not None:
                stack.callback(embedded.stop)
                await embedded.start()
                settings = replace(settings, nats=embedded.url)
            stack.push_async_callback(self._disconnect)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            group.create_task(self._keep_pulse())
            nats = self._nats = await connect(settings.nats)
            if embedded is not None:
                group.create_task(embedded.supervise(nats, settings.silence_seconds))
            backends = await self._paired(nats, blobs)
            await self._start_roles(group, backends, settings, alone=embedded is not None)
            if listener is not None:
                office = await listener.start(backends)
                is_serving = partial(self._health.is_well, Part.NATS, Part.STORE)
                group.create_task(listener.serve(is_serving))
                addresses["address"] = listener.address
                if web is not None:
                    group.create_task(web.serve(office))
                    addresses["web"] = web.url
            await pause(0)
            self._started = True
            log.info("started", roles=settings.roles, **addresses)
            if listener is not None:
                print(f"Stook is listening on {listener.address}", flush=True)
            if web is not None:
                print(f"Its page is at {web.url}", flush=True)
                if self._opens_browser:
                    # Some browsers return only when they are closed.
                    await asyncio.to_thread(webbrowser.open, web.url)

    async def _start_roles(
        self, group: asyncio.TaskGroup, backends: Backends, settings: Settings, *, alone: bool
    ) -> None:
        """Start all but the gateway's port. `alone` says that no other server shares the NATS."""
        if "workers" in settings.roles:
            group.create_task(keep_pool(settings, self._health))
        if "gateway" in settings.roles or "coordinator" in settings.roles:
            await persistently(backends.ledger.sync)
            group.create_task(backends.ledger.follow())
        if "coordinator" in settings.roles:
            lease = await _declare_work(backends.nats, settings, alone=alone)
            group.create_task(coordinate(backends, lease, settings, alone=alone))
            group.create_task(_keep_declared(backends, settings))
        group.create_task(watch_nats(self._health, backends.pairing))
        group.create_task(watch_store(self._health, backends.pairing))

    async def _paired(self, nats: Client, blobs: Blobs) -> Backends:
        bucket = await persistently(lambda: declare_bucket(nats, self._settings.nats_replicas))
        pairing = Pairing(nats, bucket, blobs)
        await pairing.establish(adopt=self._settings.adopt_store)
        return Backends(nats, Ledger(nats, bucket), blobs, pairing, self._health, self._audit)

    async def _keep_pulse(self) -> None:
        while True:
            self._pulse = time.monotonic()
            await pause(1)

    async def _disconnect(self) -> None:
        if self._nats is not None:
            with suppress(Exception):
                await asyncio.wait_for(self._nats.close(), 2)

    def _is_live(self) -> bool:
        return time.monotonic() - self._pulse < STUCK_SECONDS

    def _troubles(self) -> list[str]:
        return self._health.troubles() if self._started else ["The server is starting."]


def _web_port(settings: Settings) -> "WebPort | None":
    if not (settings.web and "gateway" in settings.roles):
        return None
    # Imported only here, so that a server without a page does not wait for its libraries.
    from stook_services.web.port import WebPort

    return WebPort(settings)


async def _declare_work(nats: Client, settings: Settings, *, alone: bool) -> Lease:
    """Make the queues and the lease's bucket if they are new, and return the lease."""
    queues = Queues(nats)
    await persistently(lambda: queues.declare(settings.nats_replicas, settings.silence_seconds))
    if alone:
        # The workers that held these batches went with the last server, so none is waited for.
        await persistently(queues.clear)
    return await persistently(
        lambda: Lease.declare(nats, settings.nats_replicas, settings.silence_seconds)
    )


async def _keep_declared(backends: Backends, settings: Settings) -> None:
    """Make the queues and the lease again if NATS loses them. Neither holds anything lasting."""
    jetstream = backends.nats.jetstream(timeout=REQUEST_SECONDS)
    while True:
        await pause(CHECK_SECONDS)
        try:
            await jetstream.stream_info(STREAM)
            await jetstream.stream_info(f"KV_{LEASE_BUCKET}")
        except NotFoundError:
            log.warning("queues_lost")
            await _declare_work(backends.nats, settings, alone=False)
        except BROKER_ERRORS:
            continue


async def _serve_until_signalled(settings: Settings, opens_browser: bool) -> None:
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(STORE_THREADS))
    running = asyncio.create_task(Server(settings, opens_browser=opens_browser).run())

    def stop_once() -> None:
        if not running.cancelling():
            running.cancel()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop_once)
    with suppress(asyncio.CancelledError):
        await running
    log.info("stopped")
    # Python would wait for the threads, and some may be waiting for a store that has stalled.
    sys.stdout.flush()
    os._exit(0)


def serve(settings: Settings, *, opens_browser: bool = False) -> None:
    """Serve until SIGTERM or Ctrl-C, and then end the process."""

    start_logging()
    try:
        asyncio.run(_serve_until_signalled(settings, opens_browser))
    except ExceptionGroup as group:
        error: Exception = group
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        if not isinstance(error, InputError):
            log.error("crashed", exc_info=error)
        raise error from None
