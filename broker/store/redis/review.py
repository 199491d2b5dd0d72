"""What `broker doctor` asks each master: whether it keeps its data, and allows all that we send."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

from broker.store.redis.link import Command, Link, Refused, visiting
from broker.store.redis.listing import SCAN_REMEDY
from broker.store.redis.master import WAIT_REMEDY
from broker.store.redis.subscription import CHANNEL_REMEDY, channel_of, subscribe
from broker.store.redis.topology import Topology
from broker.store.redis.url import RedisUrl, parse_url

_PERSIST = "set appendonly yes and appendfsync always in Redis"


class Concern(NamedTuple):
    text: str
    remedy: str


async def review(redis_url: str) -> list[Concern]:
    url = await asyncio.to_thread(parse_url, redis_url)
    topology = Topology(url)
    try:
        await topology.discover()
    finally:
        await topology.close()
    concerns = []
    for address in topology.addresses():
        async with visiting(address, url.credentials, url.tls, url.db) as link:
            concerns += [each async for each in _of_keeping(link)]
            concerns += [each async for each in _of_rights(link, url)]
    return concerns


async def _of_keeping(link: Link) -> AsyncIterator[Concern]:
    report = (await link.ask("INFO")).decode(errors="replace")
    facts = dict(line.partition(":")[::2] for line in report.splitlines())
    if facts.get("aof_enabled") == "0":
        text = "appendonly is off, so a crash loses shares, tokens and revocations"
        yield Concern(link.describe(text), _PERSIST)
    else:
        # The manual's user may not read the configuration, which holds passwords.
        with suppress(Refused):
            match await link.ask("CONFIG", "GET", "appendfsync"):
                case [_, bytes(mode)] if mode != b"always":
                    text = f"appendfsync is {mode.decode()}, so a power cut loses the latest writes"
                    yield Concern(link.describe(text), _PERSIST)
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        text = f"maxmemory-policy is {policy}, so a full server drops records"
        yield Concern(link.describe(text), "set maxmemory-policy noeviction in Redis")


async def _of_rights(link: Link, url: RedisUrl) -> AsyncIterator[Concern]:
    needs: dict[Command, str] = {("SCAN", 0): SCAN_REMEDY}
    if url.replicas != 0:
        needs["WAIT", 0, 1] = WAIT_REMEDY
    for command, remedy in needs.items():
        try:
            await link.ask(*command)
        except Refused as error:
            yield Concern(str(error), remedy)
    try:
        await subscribe(link, channel_of(url))
    except Refused as error:
        yield Concern(str(error), CHANNEL_REMEDY)
