"""The `workers` role: keeping the pool's process alive."""

import asyncio
from contextlib import suppress

from stook_services.logs import log
from stook_services.settings import Settings
from stook_services.waiting import pause
from stook_services.workers.switches import start_driver


async def keep_pool(settings: Settings, ready: asyncio.Event) -> None:
    """Start the pool, and start it again whenever it or its Ray dies. `ready` is set while it has a Ray."""
    wait = 0.5
    while True:
        driver, _ = start_driver("stook_services.workers.pool", settings.ray or None, quiet=False)
        try:
            driver.send(settings)
            with suppress(EOFError):
                await asyncio.to_thread(driver.receive)
                ready.set()
                wait = 0.5
                await asyncio.to_thread(driver.receive)
        finally:
            ready.clear()
            status = driver.end()
        log.warning("pool_restarted", status=status)
        await pause(wait)
        wait = min(2 * wait, 30)
