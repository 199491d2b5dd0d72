"""A process that races others for the same keys, and prints what it won."""

import asyncio
import json
import sys
import time
from pathlib import Path

from broker.store.sqlite.store import SqliteStore


async def connect(target):
    if "://" not in target:
        return await SqliteStore.open(Path(target), time.time)
    from broker.store.redis.store import RedisStore

    return await RedisStore.open(target)


async def increment(store, key):
    while True:
        old = await store.get(key)
        new = int(old or 0) + 1
        if await store.swap(key, old, b"%d" % new, 300):
            return new


async def race(target, key, rounds):
    store = await connect(target)
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.readline)
    wins = []
    for n in range(int(rounds)):
        taken, added, count, swapped = await asyncio.gather(
            store.take(f"{key}take{n}"),
            store.swap(f"{key}add{n}", None, b"mine", 300),
            store.count(f"{key}count", 300),
            increment(store, f"{key}swap"),
        )
        wins += [f"take {n}"] * bool(taken) + [f"add {n}"] * added
        wins += [f"count {count.value}", f"swap {swapped}"]
    await store.close()
    print(json.dumps(wins))


if __name__ == "__main__":
    asyncio.run(race(*sys.argv[1:]))
