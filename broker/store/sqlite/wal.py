"""SQLite's write-ahead log, which holds each commit until a checkpoint has copied it."""

import asyncio
import logging
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from broker.config import ConfigError
from broker.store.base import StoreUnavailable
from broker.store.batcher import DEADLINE, Batcher
from broker.store.sqlite import schema
from broker.store.sqlite.locks import patiently

CHECKPOINT_INTERVAL = 1.0
LONG_PAGES = 1000
ALARMING_PAGES = 2**14
_PAGES_PER_MIB = 256

log = logging.getLogger(__name__)

T = TypeVar("T")


class WriteAheadLog:
    """Works on a thread of its own, so that only those who ask for it wait for the disk."""

    def __init__(self, database: Path | None) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite-log")
        self._batcher: Batcher[None, None] = Batcher(self._sync_for_all)
        self._opened = ExitStack()
        self._copied = 0

    async def sync(self) -> None:
        """Callers share the next fsync, never a running one, which may predate their write."""
        await self._batcher.submit(None)

    async def keep_short(self) -> None:
        """Checkpoint for ever, and warn each time that what cannot be copied has doubled."""
        tolerated = ALARMING_PAGES
        while True:
            await asyncio.sleep(CHECKPOINT_INTERVAL)
            try:
                left = await self._off_loop(self._checkpoint)
            except (StoreUnavailable, ConfigError) as error:
                log.warning("The SQLite log could not be copied: %s", error)
                continue
            if left > tolerated:
                tolerated = 2 * left
                log.warning(
                    "The log of %s has grown to %d MiB; end the program that keeps reading it",
                    self._database,
                    left // _PAGES_PER_MIB,
                )

    async def close(self) -> None:
        await self._batcher.close()
        await asyncio.wait([self._off_loop(self._opened.close)], timeout=DEADLINE)
        self._thread.shutdown(wait=False)

    async def _sync_for_all(self, callers: list[None]) -> list[None]:
        if self._database:
            await self._off_loop(self._sync)
        return callers

    def _off_loop(self, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _sync(self) -> None:
        path = Path(f"{self._database}-wal")
        # Closing a file drops the process's locks on it, but SQLite keeps none on this one.
        try:
            with path.open("rb", buffering=0) as file:
                os.fsync(file)
        except OSError as error:
            raise StoreUnavailable(f"{path} cannot be synced: {error.strerror}") from error

    def _checkpoint(self) -> int:
        """Return the number of pages that could not be copied."""
        pages, copied = patiently(lambda: self._copy_during("BEGIN DEFERRED"))
        if copied < pages:
            # A checkpoint that a reader holds back may have synced nothing.
            self._sync()
        if pages > LONG_PAGES and copied != self._copied:
            # The log starts over only once it is copied whole, so writers pause for the rest.
            pages, copied = patiently(lambda: self._copy_during("BEGIN IMMEDIATE"))
        self._copied = copied
        return pages - copied

    def _copy_during(self, begin: str) -> tuple[int, int]:
        """Checkpoint while a second connection has a transaction open.

        Before SQLite 3.51.3, a checkpoint loses commits if the log starts over just as it begins
        (sqlite.org/wal.html#walresetbug). An open transaction either keeps the log from starting
        over, or keeps the checkpoint from copying.
        """
        guard, copier = self._connections
        with guard:
            guard.execute(begin)
            guard.execute("PRAGMA user_version").fetchone()
            _, pages, copied = copier.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        return pages, copied

    @cached_property
    def _connections(self) -> list[sqlite3.Connection]:
        return [
            self._opened.enter_context(closing(schema.connect(self._database))) for _ in range(2)
        ]
