"""Sharing the pieces of one large fit among the cores that its task was lent.

The pieces, and the order in which their results are used, never depend on the number of threads.
So neither does any digit of a result.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import TypeVar

MOST_THREADS = 8
"""With more, they would wait for memory and for Python's lock."""
_MOST_FLOATS = 2**28
"""Of the working arrays of all the threads together: 2 GiB."""
_MATRICES_OF_A_PIECE = 6
_LEAST_ORDER = 128
"""The time for a smaller matrix goes in Python, where only one thread runs at a time."""
_LEAST_OPERATIONS = 2e8
"""Fewer take no longer than starting the threads."""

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


@dataclass(frozen=True)
class Sharing:
    """How many threads some pieces of work can employ."""

    most_threads: int

    @staticmethod
    def of(orders: Sequence[int]) -> "Sharing":
        """Judge by the orders of the square matrices that the pieces work on."""
        large = [order for order in orders if order >= _LEAST_ORDER]
        if sum(order**3 for order in large) < _LEAST_OPERATIONS:
            return Sharing(1)
        return Sharing(_MOST_FLOATS // (_MATRICES_OF_A_PIECE * max(large) ** 2))

    def map(self, work: Callable[[_Piece], _Result], pieces: Sequence[_Piece]) -> Iterable[_Result]:
        """Return the result of each piece in turn, working a few pieces ahead."""
        threads = min(_LENT.get(), len(pieces), self.most_threads)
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
