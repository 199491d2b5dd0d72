"""Waiting for the locks of other processes."""

import sqlite3
import time
from collections.abc import Callable
from typing import TypeVar

from broker.store.base import StoreUnavailable

LOCK_PATIENCE = 2.0

T = TypeVar("T")


def patiently(attempt: Callable[[], T]) -> T:
    """Retry while another process holds the lock.

    SQLite's own waiting backs off to 100 ms, which lets a busy process starve the others.
    """
    started = time.monotonic()
    while True:
        try:
            return attempt()
        except sqlite3.Error as error:
            waited = time.monotonic() - started
            if result_code(error) != sqlite3.SQLITE_BUSY or waited > LOCK_PATIENCE:
                raise StoreUnavailable(f"SQLite: {error}") from error
        time.sleep(0.0005 if waited < 0.1 else 0.005)


def result_code(error: sqlite3.Error) -> int:
    """The primary result code. Errors that the Python module raises itself have none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
