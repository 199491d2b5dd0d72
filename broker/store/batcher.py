"""Runs whatever is queued as one batch, so that callers share a transaction or a round trip."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from broker.store.base import StoreUnavailable

MAX_BATCH = 256
MAX_QUEUED = 50_000
DEADLINE = 5.0

_ALARM_PAUSE = 0.05  # Each alarm looks at every waiting job.

Job = TypeVar("Job")
Result = TypeVar("Result")


class Batcher(Generic[Job, Result]):
    """One batch runs at a time, in order of arrival.

    If `run` raises, so does every caller in the batch or queued behind it: they would only
    wait for the same failure. A job whose caller has gone before its turn is dropped.
    """

    def __init__(self, run: Callable[[list[Job]], Awaitable[Sequence[Result]]]) -> None:
        self._run = run
        self._loop = asyncio.get_running_loop()
        self._queue: deque[tuple[Job, asyncio.Future[Result]]] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._closed = False
        # One timer serves all: a timer for each job would cost more than most jobs do.
        self._deadlines: dict[asyncio.Future[Result], float] = {}
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_at = math.inf

    async def submit(self, job: Job, timeout: float = DEADLINE) -> Result:
        if self._closed:
            raise StoreUnavailable("the store is closed")
        if len(self._queue) >= MAX_QUEUED:
            raise StoreUnavailable("too many operations are waiting for the store")
        loop = self._loop
        future: asyncio.Future[Result] = loop.create_future()
        self._queue.append((job, future))
        if self._worker is None:
            # It starts after the tasks that are ready now, so their jobs join this batch.
            self._worker = loop.create_task(self._work())
        deadline = self._deadlines[future] = loop.time() + timeout
        if deadline < self._alarm_at:
            self._set_alarm(deadline)
        try:
            return await future
        finally:
            del self._deadlines[future]

    async def close(self) -> None:
        """Refuse new jobs, and let the queued ones finish."""
        self._closed = True
        if worker := self._worker:
            await asyncio.wait([worker], timeout=DEADLINE)
            worker.cancel()

    def _set_alarm(self, when: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        loop, self._alarm_at = self._loop, when
        self._alarm = loop.call_later(max(when - loop.time(), _ALARM_PAUSE), self._give_up_overdue)

    def _give_up_overdue(self) -> None:
        now, self._alarm_at = self._loop.time(), math.inf
        for future, deadline in self._deadlines.items():
            if deadline <= now and not future.done():
                future.set_exception(StoreUnavailable("the store did not answer in time"))
        if later := [deadline for deadline in self._deadlines.values() if deadline > now]:
            self._set_alarm(min(later))

    async def _work(self) -> None:
        try:
            while batch := self._next_batch():
                await self._settle(batch)
        finally:
            self._worker = None

    def _next_batch(self) -> list[tuple[Job, asyncio.Future[Result]]]:
        batch: list[tuple[Job, asyncio.Future[Result]]] = []
        while self._queue and len(batch) < MAX_BATCH:
            job, future = self._queue.popleft()
            if not future.done():
                batch.append((job, future))
        return batch

    async def _settle(self, batch: list[tuple[Job, asyncio.Future[Result]]]) -> None:
        try:
            results = await self._run([job for job, _ in batch])
        except Exception as error:
            for _, future in (*batch, *self._queue):
                if not future.done():
                    future.set_exception(_copy(error))
            self._queue.clear()
        else:
            for (_, future), result in zip(batch, results, strict=True):
                if not future.done():
                    future.set_result(result)


def _copy(error: Exception) -> StoreUnavailable:
    """Each caller gets its own exception; a shared one would collect all their tracebacks."""
    kind = type(error) if isinstance(error, StoreUnavailable) else StoreUnavailable
    copy = kind(str(error))
    copy.__cause__ = error
    return copy
