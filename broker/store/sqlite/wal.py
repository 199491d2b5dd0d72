"""SQLite's write-ahead log, which holds each commit until a checkpoint has synced it elsewhere."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from broker.store.base import StoreUnavailable
from broker.store.batcher import Batcher


class WriteAheadLog:
    """Syncs on a thread of its own, so that only those who ask for it wait for the disk."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite-sync")
        self._batcher: Batcher[None, None] = Batcher(self._sync_for_all)

    async def sync(self) -> None:
        """Callers share the next fsync, never a running one, which may predate their write."""
        await self._batcher.submit(None)

    async def close(self) -> None:
        await self._batcher.close()
        self._thread.shutdown(wait=False)

    async def _sync_for_all(self, callers: list[None]) -> list[None]:
        if self._path:
            await asyncio.get_running_loop().run_in_executor(self._thread, _sync, self._path)
        return callers


def _sync(path: Path) -> None:
    # Closing a file drops the process's locks on it, but SQLite keeps none on this one.
    try:
        with path.open("rb", buffering=0) as file:
            os.fsync(file)
    except OSError as error:
        raise StoreUnavailable(f"{path} cannot be synced: {error.strerror}") from error
