import asyncio
import itertools

from tests.faults.drill import LONG, drill
from tests.support.proxy import LossyProxy
from tests.support.redis import PERSISTENT, RedisCluster, RedisSentinel, RedisServer, until


async def test_a_restart_with_persistence_loses_no_login(tmp_path):
    with RedisServer(tmp_path, *PERSISTENT) as server:
        async with drill(tmp_path, redis_url=server.url) as run:

            async def restart_redis():
                server.kill()
                await run.felt()
                await asyncio.to_thread(server.start)

            await run.survives(restart_redis)


async def test_lost_replies_neither_grant_twice_nor_spend_a_code(tmp_path):
    with RedisServer(tmp_path) as server:
        async with (
            LossyProxy(server.port) as proxy,
            drill(tmp_path, redis_url=f"redis://127.0.0.1:{proxy.port}") as run,
        ):

            async def lose_replies():
                # Those to every second spending of a code or result, and every fifth other write.
                takes, writes = itertools.cycle([1, 0]), itertools.cycle([1, 0, 0, 0, 0])
                proxy.loses = lambda sent: (
                    b"EVALSHA" in sent and next(takes if b"take" in sent else writes)
                )
                enough = proxy.lost + (500 if LONG else 40)
                await run.until(lambda: proxy.lost >= enough)
                proxy.loses = lambda sent: False

            async def fall_silent():
                proxy.silent, enough = True, proxy.lost + 1
                proxy.lose_next(b"take")
                await run.until(lambda: proxy.lost >= enough)

            await run.survives(lose_replies)
            await run.survives(fall_silent)


async def test_a_sentinel_failover_loses_no_login(tmp_path):
    with RedisSentinel(tmp_path) as group:
        async with drill(tmp_path, redis_url=group.url) as run:
            await asyncio.to_thread(group.wait_until_able_to_fail_over)

            async def kill_the_master():
                old = group.master()
                old.kill()
                await until(lambda: group.master() not in (old, None), "a replica is promoted")

            async def bring_it_back():
                for server in group.servers:
                    if not server.running:
                        await asyncio.to_thread(server.start)
                await until(group.master().confirms_writes, "it is a replica")
                await asyncio.to_thread(group.wait_until_able_to_fail_over)

            async def freeze_the_master():
                old = group.master()
                old.freeze()
                await until(lambda: group.master() not in (old, None), "a replica is promoted")
                # It wakes up believing that it is still the master.
                old.thaw()

            async def kill_the_replica():
                master = group.master()
                next(each for each in group.servers if each is not master).kill()

            await run.survives(kill_the_master, repair=bring_it_back)
            for fault in (freeze_the_master, kill_the_replica) if LONG else ():
                await bring_it_back()
                await run.survives(fault, repair=bring_it_back)


async def test_the_loss_of_a_cluster_master_loses_no_login(tmp_path):
    with RedisCluster(tmp_path, replicas=True) as cluster:
        async with drill(tmp_path, redis_url=cluster.url) as run:

            def masters():
                return [each for each in cluster.servers if each.is_master()]

            async def kill_a_master():
                masters()[0].kill()
                await until(cluster.is_whole, "a replica is promoted")

            async def bring_it_back():
                await asyncio.to_thread(next(s for s in cluster.servers if not s.running).start)
                await until(lambda: all(m.confirms_writes() for m in masters()), "it is a replica")

            await run.survives(kill_a_master, repair=bring_it_back)
