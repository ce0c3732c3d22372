"""The store of a run that keeps nothing: memory up to a budget, then a temporary file."""

import os
import tempfile
import threading
from collections.abc import Iterable
from typing import IO

from stook._errors import StookError
from stook.pipeline.objects import Bundle, decode, encode
from stook.pipeline.store import Store

MEMORY_BYTES = 400_000_000
_ALWAYS_KEPT = 200_000


class ScratchStore(Store):
    """The file has no name, so it goes when the process does, however that ends."""

    def __init__(self, budget: int = MEMORY_BYTES) -> None:
        self._free = budget
        self._needed_at_end: set[str] = set()
        self._kept: dict[str, Bundle] = {}
        self._spilled: dict[str, tuple[int, int]] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def never_spill(self, keys: Iterable[str]) -> None:
        """Keep these in memory. They end up there in any case, and spilling would copy them."""
        self._needed_at_end.update(keys)

    def put(self, key: str, bundle: Bundle) -> None:
        size = sum(table.get_total_buffer_size() for table in bundle.values())
        with self._lock:
            if key in self._kept or key in self._spilled:
                return
            if size <= max(self._free, _ALWAYS_KEPT) or key in self._needed_at_end:
                self._kept[key] = bundle
                self._free -= size
                return
            try:
                self._spill(key, bundle)
            except OSError as error:
                message = (
                    f"The temporary folder cannot hold the run's objects: {error.strerror}. "
                    "Use --store."
                )
                raise StookError(message, "WRITE_FAILED") from None

    def _spill(self, key: str, bundle: Bundle) -> None:
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        start = self._file.seek(0, os.SEEK_END)
        size = self._file.write(encode(bundle))
        self._file.flush()
        self._spilled[key] = start, size

    def get(self, key: str) -> Bundle:
        if key in self._kept or self._file is None:
            return self._kept[key]
        start, size = self._spilled[key]
        with self._lock:
            self._file.seek(start)
            return decode(self._file.read(size), key)

    def missing(self, keys: Iterable[str]) -> set[str]:
        return {key for key in keys if key not in self._kept and key not in self._spilled}

    def close(self) -> None:
        """Give back the file's space."""
        if self._file is not None:
            self._file.close()
