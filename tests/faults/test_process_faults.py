import os
import signal

import pytest

from tests.faults.drill import drill
from tests.support.redis import RedisServer


@pytest.fixture(params=["sqlite", "redis"])
def store(request, tmp_path):
    if request.param == "sqlite":
        yield {}
    else:
        with RedisServer(tmp_path) as server:
            yield {"redis_url": server.url}


async def test_logins_begun_before_kill_9_finish_afterwards(tmp_path, store):
    async with drill(tmp_path, **store) as run:

        def workers():
            return set(run.broker.workers())

        async def kill_a_worker():
            victim = workers().pop()
            victim.kill()
            await run.until(lambda: len(workers() - {victim}) == 2)

        async def kill_the_broker():
            os.killpg(run.broker.process.pid, signal.SIGKILL)
            await run.felt("refused")
            await run.start_broker()

        await run.survives(kill_a_worker, kills_broker=True)
        await run.survives(kill_the_broker, kills_broker=True)
