"""Lists one master's keys, on a connection of its own.

Nothing is tried again: a cursor is good only for the server that gave it, so a listing that
went on after a restart or a failover could miss keys without a sign.
"""

import re
from collections.abc import AsyncGenerator

from redis import exceptions

from broker.store.base import PAGE_SIZE, Listed, StoreUnavailable
from broker.store.batcher import DEADLINE
from broker.store.redis import script
from broker.store.redis.link import Link, Refused, visiting
from broker.store.redis.url import Address, RedisUrl

SCAN_REMEDY = "give the Redis user +scan, which backups and resealing need"

_SPECIAL = re.compile(r"[\\*?[\]]")
_NO_EXPIRY, _GONE = -1, -2


async def list_master(address: Address, url: RedisUrl, prefix: str) -> AsyncGenerator[list[Listed]]:
    # The pattern ends in a brace, which no receipt does.
    pattern = script.redis_key(_SPECIAL.sub(r"\\\g<0>", prefix) + "*")
    async with visiting(address, url.credentials, url.tls, url.db) as link:
        await link.replication()
        cursor = None
        while cursor != b"0":
            try:
                cursor, names = await link.ask(
                    "SCAN", cursor or 0, "MATCH", pattern, "COUNT", PAGE_SIZE, timeout=DEADLINE
                )
            except Refused as error:
                raise StoreUnavailable(f"{error}; {SCAN_REMEDY}") from error
            if names and (page := await _read(link, names)):
                yield page
        await link.replication()


async def _read(link: Link, names: list[bytes]) -> list[Listed]:
    commands = [(command, name) for name in names for command in ("GET", "PTTL")]
    replies = await link.exchange(commands, DEADLINE)
    for reply in replies:
        if isinstance(reply, exceptions.ResponseError):
            raise StoreUnavailable(link.describe(reply))
    return [
        Listed(script.store_key(name), value, None if left == _NO_EXPIRY else left / 1000)
        for name, value, left in zip(names, replies[::2], replies[1::2], strict=True)
        if value is not None and left != _GONE
    ]
