"""Tables that stand in temporary files, and take memory only while they are being read."""

import mmap
import tempfile
from typing import IO
from weakref import WeakSet

import pyarrow as pa

SEGMENT_BYTES = 256 << 20
"""The least size of a file. Each holds a descriptor open, and takes space only as it is filled."""

_maps: "WeakSet[mmap.mmap]" = WeakSet()


class MappedTables:
    """The files have no name. Each goes with the last table in it, however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._contents = pa.py_buffer(b"")

    def moved(self, table: pa.Table) -> pa.Table:
        """Write a table, and return an equal one that is mapped from the file."""
        counter = pa.MockOutputStream()
        _write(table, counter)
        size = counter.size()
        file = self._file_with_room(size)
        start = file.tell()
        _write(table, file)
        file.flush()
        return pa.ipc.open_stream(self._contents.slice(start, size)).read_all()

    def close(self) -> None:
        """Write no more. The tables stay readable."""
        if self._file is not None:
            self._file.close()
        self._file = None
        self._contents = pa.py_buffer(b"")

    def _file_with_room(self, size: int) -> IO[bytes]:
        if self._file is None or self._file.tell() + size > self._contents.size:
            self.close()
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            self._file.truncate(max(size, SEGMENT_BYTES))
            mapped = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            _maps.add(mapped)
            self._contents = pa.py_buffer(mapped)
        return self._file


def release_pages() -> None:
    """Give back the memory of what has been read. It is fetched from its file if read again."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapped in list(_maps):
            mapped.madvise(mmap.MADV_DONTNEED)


def _write(table: pa.Table, sink: IO[bytes] | pa.NativeFile) -> None:
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
