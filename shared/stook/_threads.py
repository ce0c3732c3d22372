"""Sharing the pieces of one large fit among the cores that its task was lent.

The pieces, and the order in which their results are used, never depend on the number of threads.
So neither does any digit of a result.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

MOST_THREADS = 8
"""With more, they would wait for memory and for Python's lock."""
_MOST_FLOATS = 2**28
"""Of the working arrays of all the threads together: 2 GiB."""

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_LENT: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def lending(cores: int) -> Iterator[None]:
    """Let the fits within the block use so many cores."""
    token = _LENT.set(min(cores, MOST_THREADS))
    try:
        yield
    finally:
        _LENT.reset(token)


def in_order(
    work: Callable[[_Piece], _Result], pieces: Sequence[_Piece], floats: float | None
) -> Iterable[_Result]:
    """Return the result of each piece in turn, working a few pieces ahead.

    `floats` is the memory that one piece works in, or None if they are too small to share.
    """
    threads = 1
    if floats is not None:
        threads = min(_LENT.get(), len(pieces), int(_MOST_FLOATS / max(floats, 1)))
    return _on_threads(work, pieces, threads) if threads > 1 else map(work, pieces)


def _on_threads(
    work: Callable[[_Piece], _Result], pieces: Sequence[_Piece], threads: int
) -> Iterator[_Result]:
    def alone(piece: _Piece) -> _Result:
        with lending(1):
            return work(piece)

    ahead: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for piece in pieces:
            # The context holds NumPy's treatment of overflow.
            ahead.append(pool.submit(copy_context().run, alone, piece))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
