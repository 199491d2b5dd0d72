"""A real broker with two workers under a steady load, and what must hold across a fault.

FAULTS=long repeats each fault, holds it for longer than any deadline, and adds people.
"""

import asyncio
import itertools
import os
import time
from collections import Counter
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from typing import NamedTuple

import jwt

from tests.faults.members import SERVICES, Member
from tests.faults.people import Spent
from tests.support.commands import toml
from tests.support.serve import Served, variables
from tests.support.smtp import SmtpSink
from tests.support.visitor import Visitor

LONG = os.environ.get("FAULTS") == "long"
ROUNDS, PEOPLE, HOLD = (3, 10, 7) if LONG else (1, 4, 0)
PAUSE = 0.1
RECOVERY = 5
STREAK = 8
"""So many journeys in a row without a setback show that service is back."""

# Each journey, and the steps after which one person waits for the fault to pass.
JOURNEYS = {
    Member.log_in: [1],
    Member.share: [2],
    Member.discharge: [1, 2],
    Member.keep_an_app_signed_in: [3],
    Member.log_in_after_an_intruder: [1],
    Member.hold_a_token: [2],
    Member.discharge_collected_late: [1, 2],
    Member.sign_out_everywhere: [1],
    Member.discharge_for_someone_else: [1],
}
PAUSES = [(journey, step) for journey, steps in JOURNEYS.items() for step in steps]


class Trip(NamedTuple):
    started: float
    first_answer: float
    smooth: bool


class Drill:
    def __init__(self, folder, smtp, stack, settings):
        self.folder, self.smtp, self._stack = folder, smtp, stack
        self.proxy = Visitor({"Connection": "close"})
        config = folder / "config.toml"
        config.write_text(toml({"services": SERVICES}))
        self._environment = variables(
            folder,
            config=config,
            smtp_server=smtp.address,
            limits="ip:100000/s,email:decr_complete:1000/m",
            **settings,
        )
        self.setbacks = Counter()
        self._people = []

    async def start_broker(self):
        served = Served(self.folder, self._environment, "--workers", "2")
        self.broker = self._stack.enter_context(served)
        self.url = served.url
        await asyncio.to_thread(served.ready)

    async def until(self, condition):
        """Wait, but stop as soon as any of the people finds a promise broken."""
        async with asyncio.timeout(90):
            while not condition():
                for person in self._people:
                    if person.done():
                        person.result()
                await asyncio.sleep(0.02)

    async def felt(self, setback="503"):
        """Keep a fault up until someone has run into it."""
        seen = self.setbacks[setback]
        await self.until(lambda: self.setbacks[setback] > seen)
        await asyncio.sleep(HOLD)

    async def survives(self, fault, *, kills_broker=False, repair=None, rounds=ROUNDS):
        """`fault` returns when it has ended. `repair` makes it possible again."""
        for number in range(rounds):
            if number and repair:
                await repair()
            self.setbacks.clear()
            self._trips, self._replays, self._spent, self._stopping = [], [], 0, False
            async with AsyncExitStack() as stack:
                paused = [await self._pause(stack, *each) for each in PAUSES]
                recovery = await self._under_load(fault)
                await asyncio.gather(*(self._resume(*each) for each in paused))
            await self._nothing_is_granted_again()
            print(
                f"{fault.__name__}: back in {recovery:.2f} s, {len(self._trips)} journeys,"
                f" {self._spent} spent in doubt, setbacks {dict(self.setbacks)}"
            )
            assert recovery < RECOVERY
            assert kills_broker or self.setbacks.keys() <= {"503"}

    async def _pause(self, stack, journey, pauses):
        person = await stack.enter_async_context(Member(self))
        steps = journey(person)
        for _ in range(pauses):
            await anext(steps)
        return person, steps

    async def _resume(self, person, steps):
        async for _ in steps:
            pass
        if person.replay:
            self._replays.append(person.replay)

    async def _under_load(self, fault):
        """The seconds from the fault's end until the broker served everyone again."""
        self._people = [asyncio.create_task(self._travel(first)) for first in range(PEOPLE)]
        try:
            await self.until(lambda: len(self._trips) >= PEOPLE)
            await fault()
            ended = time.monotonic()
            await self.until(lambda: len(self._streak(ended)) >= STREAK)
            recovery = min(trip.first_answer for trip in self._streak(ended)) - ended
            self._stopping = True
            await asyncio.gather(*self._people)
            return recovery
        finally:
            for person in self._people:
                person.cancel()
            await asyncio.wait(self._people)
            self._people = []

    def _streak(self, since):
        fresh = sorted(trip for trip in self._trips if trip.started > since)
        return list(itertools.takewhile(lambda trip: trip.smooth, reversed(fresh)))

    async def _travel(self, first):
        for journey in itertools.islice(itertools.cycle(JOURNEYS), first, None):
            if self._stopping:
                return
            started, answers = time.monotonic(), []
            async with Member(self) as person:
                try:
                    async for _ in journey(person):
                        answers.append(time.monotonic())
                        await asyncio.sleep(PAUSE)
                except Spent:
                    self._spent += 1
                    continue
            self._trips.append(Trip(started, answers[0], not person.setbacks))
            if person.replay:
                self._replays.append(person.replay)
            await asyncio.sleep(PAUSE)

    async def _nothing_is_granted_again(self):
        assert self._replays
        browser = Visitor()
        try:
            for replay in self._replays:
                reply = await replay(browser)
                assert reply.status in (400, 401, 403, 404), f"it came back: {reply.status}"
        finally:
            await browser.close()


@asynccontextmanager
async def drill(folder, **settings):
    with ExitStack() as stack:
        running = Drill(folder, stack.enter_context(SmtpSink()), stack, settings)
        async with running.proxy.http:
            await running.start_broker()
            # Fetched once: tokens from after a fault must verify with the keys from before it.
            published = await asyncio.to_thread(running.broker.get, "/keys.json")
            running.keys = jwt.PyJWKSet.from_dict(published.json())
            yield running
