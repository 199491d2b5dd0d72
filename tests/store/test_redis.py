import asyncio
import re
import subprocess

import pytest
import trustme

from broker.store import Step, StoreUnavailable
from broker.store.redis import master
from broker.store.redis.link import InDoubt, Link
from tests.support.proxy import LossyProxy
from tests.support.redis import (
    RedisSentinel,
    RedisServer,
    manuals_user,
    redis_program,
    redislite_program,
    until,
)
from tests.support.tools import ROOT, free_port, program


def subscribers(server):
    return server.client.pubsub_numsub("broker:signals:0")[0][1]


@pytest.fixture
async def proxy(server):
    async with LossyProxy(server.port) as proxy:
        yield proxy


async def test_a_write_whose_reply_is_lost_happens_once_and_reports_its_outcome(proxy, connect):
    store = await connect(f"redis://127.0.0.1:{proxy.port}")

    proxy.lose_next(b"EVALSHA")
    assert await store.swap("code", None, b"grant", 60)
    proxy.lose_next(b"EVALSHA")
    assert await store.take("code") == b"grant"
    proxy.lose_next(b"EVALSHA")
    counts = await asyncio.gather(*(store.count("guesses", 60) for _ in range(5)))
    proxy.silent = True
    proxy.lose_next(b"EVALSHA")
    counts.append(await store.count("guesses", 60))

    assert proxy.lost == 4
    assert [each.value for each in counts] == [1, 2, 3, 4, 5, 6]
    assert await store.take("code") is None


async def test_many_operations_whose_replies_are_lost_happen_once(proxy, connect):
    store = await connect(f"redis://127.0.0.1:{proxy.port}")
    steps = [Step("ones", 60), Step("twos", 60, step=2)]
    await store.count_many(steps)

    proxy.lose_next(b"EVALSHA")
    assert [each.value for each in await store.count_many(steps)] == [2, 4]
    proxy.lose_next(b"GET")
    assert await store.get_many(["twos", "none", "ones"]) == [b"4", None, b"2"]

    assert proxy.lost == 2


async def test_a_repeated_put_does_not_bring_back_what_was_taken(server, proxy, connect):
    writer, taker = await connect(f"redis://127.0.0.1:{proxy.port}"), await connect(server.url)
    proxy.loses = lambda request: b"EVALSHA" in request
    putting = asyncio.create_task(writer.put("code", b"grant", 60))
    await until(lambda: server.client.exists("broker:{1:code}"))

    assert await taker.take("code") == b"grant"
    proxy.loses = lambda request: False
    await putting

    assert await taker.get("code") is None


async def test_a_put_that_the_network_held_up_does_not_bring_back_what_was_taken(
    server, connect, monkeypatch
):
    store, held_up = await connect(server.url), []
    exchange = Link.exchange

    async def hold_up_the_first(link, commands, *timeout):
        if commands[0][0] == b"EVALSHA" and not held_up:
            held_up.append(commands[0])
            raise InDoubt("no answer in time")
        return await exchange(link, commands, *timeout)

    monkeypatch.setattr(Link, "exchange", hold_up_the_first)
    await store.put("code", b"grant", 900)
    assert await store.take("code") == b"grant"

    # A quarter of an hour passes, for which TCP may go on trying.
    for receipt in server.client.keys("*"):
        if server.client.ttl(receipt) <= 900:
            server.client.delete(receipt)
    server.client.execute_command(*held_up[0])

    assert await store.take("code") is None


async def test_a_dead_server_is_reported_and_used_again_once_it_is_back(server, connect):
    store = await connect(server.url)
    server.kill()
    with pytest.raises(StoreUnavailable, match=server.address):
        await store.get("key")
    with pytest.raises(StoreUnavailable, match=server.address):
        await connect(server.url)
    await store.signal("key")

    server.start()
    await store.put("key", b"value", 60)
    server.client.script_flush()
    assert await store.take("key") == b"value"


async def test_a_full_server_refuses_writes_and_changes_nothing(server, connect):
    store = await connect(server.url)
    server.client.config_set("maxmemory", 1)
    with pytest.raises(StoreUnavailable, match="maxmemory"):
        await store.put("key", b"value", 60)
    assert await store.get("key") is None


async def test_all_watchers_share_one_subscription_that_is_renewed(server, connect):
    store = await connect(server.url)
    await until(lambda: subscribers(server) == 1)
    with store.watch("a") as first, store.watch("b") as second:
        assert server.client.client_kill_filter(_type="pubsub") == 1
        # A signal may have been missed meanwhile.
        await asyncio.wait_for(asyncio.gather(first.wait(), second.wait()), 30)

        await until(lambda: subscribers(server) == 1)
        first.clear()
        server.client.publish("broker:signals:0", "a")
        await asyncio.wait_for(first.wait(), 30)


async def test_portiers_keys_are_left_alone(server, connect):
    theirs = [b"session:x", b"auth_code:x", b"keys:RS256", b"rate-limit:0|x", b"cache:x"]
    server.client.mset(dict.fromkeys(theirs, b"portier"))
    store = await connect(server.url)

    for key in theirs:
        assert await store.take(key.decode()) is None
        await store.put(key.decode(), b"ours", 60)

    assert server.client.mget(theirs) == [b"portier"] * len(theirs)
    assert all(key.startswith(b"broker:{1:") for key in set(server.client.keys()) - set(theirs))


def test_the_oldest_server_that_is_tested_is_the_oldest_that_the_manual_claims():
    banner = subprocess.run([redislite_program(), "--version"], capture_output=True, text=True)
    (release,) = re.findall(r" v=(\d+\.\d+)\.", banner.stdout)
    assert f"Redis {release} or later" in (ROOT / "docs" / "storage.md").read_text()


@pytest.mark.parametrize("release", [redis_program, redislite_program])
async def test_a_socket_a_database_and_a_confined_user(tmp_path_factory, connect, release):
    folder = tmp_path_factory.mktemp("r")
    lines = (f"unixsocket {folder}/s", manuals_user("p@ss/word"))
    with RedisServer(folder, *lines, program=release()) as server:
        store = await connect(f"unix://broker:p%40ss%2Fword@{folder}/s?db=3")
        await store.put("key", b"value", 60)
        assert await store.take("key") == b"value"
        assert [(await store.count("n", 60)).value for _ in range(2)] == [1, 2]
        assert list(server.client.info("keyspace")) == ["db3"]
        await until(lambda: server.client.pubsub_channels() == [b"broker:signals:3"])
        await store.signal("key")
        assert [each.key async for page in store.pages() for each in page] == ["n"]
        assert server.client.acl_log() == []

        with pytest.raises(StoreUnavailable, match="password") as refusal:
            await connect(f"redis://broker:hunter2@{server.address}")
        assert "hunter2" not in str(refusal.value)


async def test_tls_checks_the_server_and_shows_a_client_certificate(tmp_path, connect):
    authority, port = trustme.CA(), free_port()
    ca, pem = tmp_path / "ca.pem", tmp_path / "both.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    lines = [f"tls-port {port}", f"tls-cert-file {pem}", f"tls-key-file {pem}"]
    with RedisServer(tmp_path, *lines, f"tls-ca-cert-file {ca}", program=program("redis-server")):
        store = await connect(f"rediss://127.0.0.1:{port}?ssl_ca_certs={ca}&ssl_certfile={pem}")
        assert (await store.count("key", 60)).value == 1
        store = await connect(f"valkeys://127.0.0.1:{port}?ssl_cert_reqs=none&ssl_certfile={pem}")
        assert (await store.count("key", 60)).value == 2

        for url in (
            f"rediss://127.0.0.1:{port}?ssl_certfile={pem}",
            f"rediss://localhost:{port}?ssl_ca_certs={ca}&ssl_certfile={pem}",
        ):
            with pytest.raises(StoreUnavailable, match="certificate verify failed"):
                await connect(url)


async def test_a_write_is_acknowledged_only_once_a_replica_has_it(tmp_path, server, connect):
    with RedisServer(tmp_path, f"replicaof 127.0.0.1 {server.port}") as replica:
        await until(server.confirms_writes)
        store = await connect(server.url)
        with pytest.raises(StoreUnavailable, match="replica, not a master"):
            await connect(replica.url)

        replica.freeze()
        counting = asyncio.create_task(store.count("key", 60))
        # PEXPIRE shows that the write was sent again.
        await until(lambda: "cmdstat_pexpire" in server.client.info("commandstats"))
        assert not counting.done()
        await (await connect(f"{server.url}?replicas=0")).put("unconfirmed", b"", 60)

        replica.thaw()
        assert (await counting).value == 1
        assert replica.client.get("broker:{1:key}") == b"1"


async def test_a_master_whose_replica_has_left_is_not_believed_at_once(
    tmp_path, server, connect, monkeypatch
):
    with RedisServer(tmp_path, f"replicaof 127.0.0.1 {server.port}") as replica:
        await until(server.confirms_writes)
        store = await connect(server.url)
        monkeypatch.setattr(master, "REPLICA_GRACE", float("inf"))
        replica.client.replicaof("NO", "ONE")
        await until(lambda: not server.has_replica())

        reading = asyncio.create_task(store.get("key"))
        await until(lambda: server.client.info("commandstats")["cmdstat_get"]["calls"] > 3)
        assert not reading.done()

        monkeypatch.setattr(master, "REPLICA_GRACE", 0)
        assert await reading is None


async def test_a_planned_failover_loses_no_write_to_the_old_master(tmp_path, connect):
    with RedisSentinel(tmp_path) as group:
        await asyncio.to_thread(group.wait_until_able_to_fail_over)
        # The first sentinel in the list is not there.
        store = await connect(group.url.replace("//", f"//127.0.0.1:{free_port()},"))
        with pytest.raises(StoreUnavailable, match="knows no master"):
            await connect(f"{group.url}-typo")
        promoted = group.servers[1]

        group.sentinels[1].client.execute_command("SENTINEL", "FAILOVER", "main")
        counts = []
        while group.master() is not promoted or len(counts) < 3:
            counts.append((await store.count("key", 60)).value)
            await asyncio.sleep(0.05)
        await until(lambda: subscribers(promoted) == 1)

        assert counts == list(range(1, len(counts) + 1))
        assert (await store.count("key", 60)).value == len(counts) + 1
        assert int(promoted.client.get("broker:{1:key}")) == len(counts) + 1


async def test_taking_needs_no_command_that_an_older_server_lacks(tmp_path, connect):
    with RedisServer(tmp_path, 'rename-command GETDEL ""') as older:
        store = await connect(older.url)
        await store.put("code", b"grant", 60)

        assert [await store.take("code"), await store.take("code")] == [b"grant", None]
