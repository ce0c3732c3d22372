"""Where objects live between tasks: what every store can do, and the one in a folder or in S3."""

from collections.abc import Iterable
from typing import Protocol

from stook.pipeline.blobs import Blobs
from stook.pipeline.objects import FORMAT, decode, encode
from stook.pipeline.task import Bundle


class Store(Protocol):
    """Immutable bundles by key. A `put` is atomic, and the first of several racers wins."""

    def put(self, key: str, bundle: Bundle) -> None: ...

    def get(self, key: str) -> Bundle: ...

    def missing(self, keys: Iterable[str]) -> set[str]: ...


class ObjectStore:
    """A folder or a bucket, or the part of one whose names start with `prefix`."""

    def __init__(self, blobs: Blobs, prefix: str = "") -> None:
        self.url = blobs.url
        self._blobs, self._prefix = blobs, prefix

    def name(self, key: str) -> str:
        """Return the name of an object's blob."""
        return f"{self._prefix}objects/v{FORMAT}/{key[:2]}/{key}.arrow"

    def put(self, key: str, bundle: Bundle) -> None:
        self._blobs.create(self.name(key), encode(bundle))

    def get(self, key: str) -> Bundle:
        return decode(self.encoded(key), key)

    def encoded(self, key: str) -> bytes:
        """Return an object in its stored form."""
        return self._blobs.read(self.name(key))

    def missing(self, keys: Iterable[str]) -> set[str]:
        wanted = list(keys)
        found = self._blobs.exist([self.name(key) for key in wanted])
        return {key for key, present in zip(wanted, found, strict=True) if not present}


def open_store(url: str) -> ObjectStore:
    """Open the store at `s3://BUCKET/PREFIX`, or in a folder, which is made if need be."""
    return ObjectStore(Blobs(url))
