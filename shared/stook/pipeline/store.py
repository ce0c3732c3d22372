"""Where objects live between tasks: in memory, in a folder or in S3."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

from stook._errors import InputError
from stook.pipeline.objects import FORMAT, decode, encode
from stook.pipeline.task import Bundle


class Store(Protocol):
    """Immutable bundles by key. A `put` is atomic, and the first of several racers wins."""

    def put(self, key: str, bundle: Bundle) -> None: ...

    def get(self, key: str) -> Bundle: ...

    def missing(self, keys: Iterable[str]) -> set[str]: ...


class MemoryStore:
    """The store of a run that keeps nothing."""

    def __init__(self) -> None:
        self._bundles: dict[str, Bundle] = {}

    def put(self, key: str, bundle: Bundle) -> None:
        self._bundles.setdefault(key, bundle)

    def get(self, key: str) -> Bundle:
        return self._bundles[key]

    def missing(self, keys: Iterable[str]) -> set[str]:
        return set(keys) - self._bundles.keys()


class ObjectStore:
    """A folder or a bucket."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def put(self, key: str, bundle: Bundle) -> None:
        from obstore.exceptions import AlreadyExistsError

        try:
            self._backend.put(_path(key), encode(bundle), mode="create")
        except AlreadyExistsError:
            return

    def get(self, key: str) -> Bundle:
        return decode(bytes(self._backend.get(_path(key)).bytes()), key)

    def missing(self, keys: Iterable[str]) -> set[str]:
        absent = set()
        for key in keys:
            try:
                self._backend.head(_path(key))
            except FileNotFoundError:
                absent.add(key)
        return absent


def _path(key: str) -> str:
    return f"objects/v{FORMAT}/{key[:2]}/{key}.arrow"


def open_store(url: str) -> ObjectStore:
    """Open the store in a folder, making it if need be."""
    from obstore.store import LocalStore

    try:
        Path(url).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The store {url} cannot be made: {error.strerror}.", "BAD_STORE", store=url) from None
    return ObjectStore(LocalStore(Path(url).resolve()))
