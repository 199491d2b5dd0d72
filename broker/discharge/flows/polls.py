"""Holding a request until its flow ends. A held request is one event and one timer."""

import asyncio

from aiohttp import web

from broker.discharge.flows.records import Flow, Flows
from broker.store import StoreUnavailable
from broker.web import CUT_SHORT, Context

USUAL_HOLD = 20
MAX_HELD = 50_000

_REREAD_SECONDS = 10  # In case the signal is lost.
# Stock clients give up at the first error, so one dropped connection must not end their wait.
_MAX_FAULTS = 2
_FAULT_PAUSE = 0.5


class Polls:
    def __init__(self, context: Context, flows: Flows) -> None:
        self._clock = context.clock
        self._gauge = context.metrics.held_polls
        self._flows = flows
        self._held: set[asyncio.Event] = set()
        self._closing = False

    @property
    def full(self) -> bool:
        return len(self._held) >= MAX_HELD

    def release_all(self) -> None:
        """The app is about to stop or be replaced: from now on, it holds nothing."""
        self._closing = True
        for event in self._held:
            event.set()

    async def hold(self, request: web.Request, id: str, seconds: float | None) -> Flow | None:
        """The flow once it has ended, or None if it has not, or nobody is left to tell.

        Without `seconds` a young flow is held only briefly: clients that pause between polls
        then see a prompt first answer, and pause less often later on.
        """
        loop = asyncio.get_running_loop()
        seconds = request.pop(CUT_SHORT, seconds)
        with self._flows.watch(id) as event:
            flow = await self._flows.load(id)
            if flow.outcome:
                return None if _gone(request) else flow
            now = self._clock()
            if seconds is None:
                seconds = min(USUAL_HOLD, now - flow.started_at)
            if seconds <= 0 or self.full:
                return None
            deadline, decide_by = loop.time() + seconds, flow.decide_by
            del flow  # It may be large, and many requests wait.
            self._held.add(event)
            self._gauge.inc()
            try:
                return await self._wait(request, id, event, deadline, decide_by)
            finally:
                self._gauge.dec()
                self._held.remove(event)

    async def _wait(
        self, request: web.Request, id: str, event: asyncio.Event, deadline: float, decide_by: float
    ) -> Flow | None:
        loop, faults = asyncio.get_running_loop(), 0
        while not self._closing and (left := deadline - loop.time()) > 0:
            pause = _FAULT_PAUSE if faults else min(_REREAD_SECONDS, decide_by - self._clock())
            timer = loop.call_later(min(left, max(pause, _FAULT_PAUSE)), event.set)
            try:
                await event.wait()
            finally:
                timer.cancel()
            event.clear()
            if _gone(request):
                return None
            if self._closing:
                break
            try:
                if flow := await self._ended(id):
                    return None if _gone(request) else flow
                faults = 0
            except StoreUnavailable:
                faults += 1
                if faults > _MAX_FAULTS:
                    raise
        if self._closing:
            request[CUT_SHORT] = deadline - loop.time()
        return None

    async def _ended(self, id: str) -> Flow | None:
        flow = await self._flows.load(id)
        return flow if flow.outcome else None


def _gone(request: web.Request) -> bool:
    """aiohttp lets a handler run on after its client has left."""
    return request.transport is None or request.transport.is_closing()
