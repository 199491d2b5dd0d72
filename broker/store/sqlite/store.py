"""The event loop's side of the SQLite store."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from broker.clock import Clock
from broker.store.base import Count, Listed, Step, StoreUnavailable
from broker.store.batcher import DEADLINE, Batcher
from broker.store.reads import noted
from broker.store.sqlite import operations
from broker.store.sqlite.database import Database, Operation
from broker.store.sqlite.operations import Change
from broker.store.sqlite.wal import WriteAheadLog
from broker.store.watchers import Watchers

SIGNAL_INTERVAL = 0.02
TIDY_INTERVAL = 2.0
OPEN_DEADLINE = 30.0

log = logging.getLogger(__name__)

T = TypeVar("T")


class SqliteStore:
    def __init__(self, database: Database, thread: ThreadPoolExecutor, *, shared: bool) -> None:
        self._database = database
        self._thread = thread
        self._batcher: Batcher[list[Operation], list[Any]] = Batcher(self._apply)
        self._log = WriteAheadLog(database.path)
        self._watchers = Watchers()
        self._closed = False
        self._chores = [asyncio.create_task(self._tidy())]
        if shared:
            self._chores.append(asyncio.create_task(self._relay_signals()))
            self._chores.append(asyncio.create_task(self._log.keep_short()))

    @classmethod
    async def open(cls, path: Path | None, clock: Clock) -> Self:
        """With no path, the store is in memory and private to this object."""
        thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite")
        opening = asyncio.get_running_loop().run_in_executor(thread, Database, path, clock)
        try:
            database = await asyncio.wait_for(opening, OPEN_DEADLINE)
        except BaseException as error:
            thread.shutdown(wait=False)
            if isinstance(error, TimeoutError):
                raise StoreUnavailable(f"the SQLite file {path} did not open in time") from error
            raise
        return cls(database, thread, shared=path is not None)

    async def get(self, key: str) -> bytes | None:
        return noted(key, await self._run(key, operations.get))

    async def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        values = await self._batcher.submit([Operation(key, operations.get) for key in keys])
        return list(map(noted, keys, values))

    async def put(self, key: str, value: bytes, ttl: float | None) -> None:
        await self._run(key, operations.put(value, ttl))

    async def take(self, key: str) -> bytes | None:
        return await self._run(key, operations.take)

    async def swap(self, key: str, old: bytes | None, new: bytes, ttl: float | None) -> bool:
        return await self._run(key, operations.swap(old, new, ttl))

    async def count(self, key: str, ttl: float, *, step: int = 1, extend: bool = False) -> Count:
        return await self._run(key, operations.count(ttl, step, extend))

    async def count_many(self, steps: Sequence[Step]) -> list[Count]:
        return await self._batcher.submit(
            [
                Operation(key, operations.count(ttl, step, extend))
                for key, ttl, step, extend in steps
            ]
        )

    async def sync(self) -> None:
        await self._log.sync()

    async def pages(self, prefix: str = "") -> AsyncGenerator[list[Listed]]:
        after = None
        while page := await self._off_loop(partial(self._database.page, prefix, after)):
            after = page[-1].key
            yield page

    async def signal(self, key: str) -> None:
        self._watchers.wake(key)
        with suppress(StoreUnavailable):
            await self._batcher.submit([Operation(key, operations.get, signals=True)])

    def watch(self, key: str) -> AbstractContextManager[asyncio.Event]:
        return self._watchers.watch(key)

    async def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        for chore in self._chores:
            chore.cancel()
        await asyncio.wait(self._chores)
        await self._batcher.close()
        await self._log.close()
        await asyncio.wait([self._off_loop(self._database.close)], timeout=DEADLINE)
        self._thread.shutdown(wait=False)

    async def _run(self, key: str, change: Change[T]) -> T:
        return cast(T, (await self._batcher.submit([Operation(key, change)]))[0])

    async def _apply(self, jobs: list[list[Operation]]) -> list[list[Any]]:
        batch = list(chain.from_iterable(jobs))
        results = iter(await self._off_loop(lambda: self._database.apply(batch)))
        return [list(islice(results, len(job))) for job in jobs]

    def _off_loop(self, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _relay_signals(self) -> None:
        """One query serves every watcher, and none is made while nobody watches."""
        while True:
            await self._watchers.present.wait()
            await asyncio.sleep(SIGNAL_INTERVAL)
            # After a failure the same signals are still there for the next round.
            with suppress(StoreUnavailable):
                keys = await self._off_loop(self._database.new_signals)
                if keys is None:
                    self._watchers.wake_all()
                for key in keys or ():
                    self._watchers.wake(key)

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(TIDY_INTERVAL)
            try:
                while await self._off_loop(self._database.sweep):
                    pass
            except StoreUnavailable as error:
                log.warning("Expired entries could not be removed: %s", error)
