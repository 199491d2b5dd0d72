import time
from contextlib import AsyncExitStack

import pytest

from broker.store.redis.store import RedisStore
from broker.store.sqlite.store import SqliteStore
from tests.support.redis import RedisServer


@pytest.fixture
async def connect():
    """Opens a store on a Redis URL, an SQLite path or None, and closes it after the test."""
    async with AsyncExitStack() as stack:

        async def connect(target, clock=time.time):
            if isinstance(target, str):
                store = await RedisStore.open(target)
            else:
                store = await SqliteStore.open(target, clock)
            stack.push_async_callback(store.close)
            return store

        yield connect


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server
