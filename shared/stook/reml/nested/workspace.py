"""Memory for the fronts of one pass. A fresh large array costs several sweeps over it."""

import threading

import numpy as np

from stook._arrays import Floats


class Workspace:
    """Square matrices that are used again. It never holds more than were in use at once."""

    def __init__(self) -> None:
        self._free: list[Floats] = []
        self._lock = threading.Lock()

    def take(self, size: int) -> Floats:
        """Return a contiguous matrix with any entries."""
        with self._lock:
            fitting = [k for k, buffer in enumerate(self._free) if len(buffer) >= size * size]
            if fitting:
                buffer = self._free.pop(fitting[0])
            else:
                del self._free[-1:]
                buffer = np.empty(size * size)
        return buffer[: size * size].reshape(size, size)

    def give_back(self, part: Floats) -> None:
        """Free the matrix that this is part of."""
        assert part.base is not None
        with self._lock:
            self._free.append(part.base)
            self._free.sort(key=len)
