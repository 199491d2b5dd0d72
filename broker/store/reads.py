"""Finding out which stored values a piece of work rests on, whatever code reads them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Reads = list[tuple[str, bytes | None]]

_reads: ContextVar[Reads | None] = ContextVar("reads", default=None)


@contextmanager
def noting_reads() -> Iterator[Reads]:
    """Each key and value that `Store.get` gives this task meanwhile, or a task that it starts."""
    reads: Reads = []
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)


def noted(key: str, value: bytes | None) -> bytes | None:
    if (reads := _reads.get()) is not None:
        reads.append((key, value))
    return value
