"""The store of a run that keeps nothing: memory up to a budget, then temporary files."""

import threading
from collections.abc import Iterable

import pyarrow as pa

from stook._errors import StookError
from stook.pipeline.mapped import MappedTables, release_pages
from stook.pipeline.objects import Bundle
from stook.pipeline.store import Store

MEMORY_BYTES = 64_000_000
_ALWAYS_KEPT = 100_000
"""A table this small stays in memory."""


class ScratchStore(Store):
    """A table in a file is read in place, so results that are joined from it need no memory."""

    def __init__(self, budget: int = MEMORY_BYTES) -> None:
        self._free = budget
        self._needed_at_end: set[str] = set()
        self._bundles: dict[str, Bundle] = {}
        self._files = MappedTables()
        self._lock = threading.Lock()

    def never_spill(self, keys: Iterable[str]) -> None:
        """Keep these as they are. Their large tables are made of those already stored."""
        self._needed_at_end.update(keys)

    def put(self, key: str, bundle: Bundle) -> None:
        with self._lock:
            if key in self._bundles:
                return
            if key not in self._needed_at_end:
                bundle = {name: self._placed(table) for name, table in bundle.items()}
            self._bundles[key] = bundle

    def _placed(self, table: pa.Table) -> pa.Table:
        size = table.get_total_buffer_size()
        if size <= max(self._free, _ALWAYS_KEPT):
            self._free -= size
            return table
        release_pages()
        try:
            return self._files.moved(table)
        except OSError as error:
            message = (
                f"The temporary folder cannot hold the run's objects: {error.strerror}. "
                "Use --store."
            )
            raise StookError(message, "WRITE_FAILED") from None

    def get(self, key: str) -> Bundle:
        return self._bundles[key]

    def missing(self, keys: Iterable[str]) -> set[str]:
        return {key for key in keys if key not in self._bundles}

    def close(self) -> None:
        """Let go of the objects. A file's space is given back once no result is read from it."""
        self._bundles.clear()
        self._files.close()
