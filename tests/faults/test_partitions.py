import asyncio
import itertools
from contextlib import ExitStack

from tests.faults.drill import LONG, drill
from tests.faults.partition import REPLIES, REQUESTS, Network
from tests.support.redis import RedisSentinel, RedisServer, until

SPLITS = (
    itertools.product([REQUESTS, REPLIES], [False, True])
    if LONG
    else [(REQUESTS, False), (REPLIES, True)]
)


async def test_a_network_that_stalls_or_drops_one_direction_loses_nothing(tmp_path):
    with RedisServer(tmp_path) as server:
        async with (
            Network(server.port) as network,
            drill(tmp_path, redis_url=f"redis://127.0.0.1:{network.port}") as run,
        ):
            for direction, drop in SPLITS:

                async def fault(direction=direction, drop=drop):
                    network.split(direction, drop=drop)
                    await run.felt()
                    network.heal()

                fault.__name__ = f"{'drop' if drop else 'stall'}_{direction}"
                await run.survives(fault)


async def test_a_master_that_only_the_broker_still_reaches_acknowledges_nothing(tmp_path):
    def is_the_brokers(first_request):
        return b"SCRIPT" in first_request or b"broker:" in first_request

    with RedisServer(tmp_path) as master, ExitStack() as stack:
        async with Network(master.port) as network:
            group = RedisSentinel(tmp_path, master=master, reached_at=network.port)
            await asyncio.to_thread(stack.enter_context, group)
            await asyncio.to_thread(group.wait_until_able_to_fail_over)
            async with drill(tmp_path, redis_url=group.url) as run:

                async def cut_the_master_off():
                    network.split(REQUESTS, REPLIES, drop=True, spares=is_the_brokers)
                    await until(lambda: group.master() is group.servers[1])

                await run.survives(cut_the_master_off, rounds=1)
                assert master.is_master()
