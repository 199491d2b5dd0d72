"""Redis as it is found in practice: confined, hosted, half synced, misinformed or resharding."""

import asyncio
from contextlib import ExitStack

import pytest

from broker.store import StoreUnavailable
from tests.support.proxy import LossyProxy
from tests.support.redis import RedisCluster, RedisServer, manuals_user, until

KEY = "broker:{1:key}"


@pytest.mark.parametrize("right", ["&broker:*", "+subscribe", "+publish"])
async def test_a_user_who_cannot_signal_is_served_with_one_warning(
    tmp_path, connect, caplog, right
):
    with RedisServer(tmp_path, manuals_user("sesame").replace(f" {right}", "")) as server:
        store = await connect(f"redis://broker:sesame@{server.address}")
        await until(lambda: caplog.messages)

        await store.signal("key")
        assert (await store.count("key", 60)).value == 1
        (warning,) = caplog.messages
        assert "&broker:* +publish +subscribe" in warning


async def test_a_user_who_cannot_list_is_served_and_told_what_a_listing_needs(tmp_path, connect):
    with RedisServer(tmp_path, manuals_user("sesame").replace(" +scan", "")) as server:
        store = await connect(f"redis://broker:sesame@{server.address}")
        assert (await store.count("key", 60)).value == 1

        with pytest.raises(StoreUnavailable, match=r"\+scan"):
            await anext(store.pages())


async def test_a_listing_does_not_go_on_with_a_restarted_server(server, connect):
    server.client.mset({f"broker:{{1:{n}}}": "" for n in range(2000)})
    pages = (await connect(server.url)).pages()
    await anext(pages)
    server.kill()
    server.start()

    with pytest.raises(StoreUnavailable):
        await anext(pages)


async def test_a_replica_in_its_first_sync_is_not_waited_for(tmp_path, server, connect):
    server.client.config_set("repl-diskless-sync", "yes")
    server.client.mset({f"filler{n}": "" for n in range(100)})
    with RedisServer(tmp_path, "key-load-delay 10000000") as replica:
        replica.client.replicaof("127.0.0.1", server.port)
        await until(server.has_replica)
        assert server.replication()["slave0"]["offset"] == 0

        assert (await (await connect(server.url)).count("key", 60)).value == 1


@pytest.mark.parametrize("ban", ['rename-command WAIT ""', "user default on nopass ~* +@all -wait"])
async def test_a_ban_on_wait_names_the_way_out(tmp_path, connect, ban):
    with RedisServer(tmp_path, ban) as server:
        with pytest.raises(StoreUnavailable, match="replicas=0"):
            await connect(f"{server.url}?replicas=1")
        assert (await (await connect(f"{server.url}?replicas=0")).count("key", 60)).value == 1


@pytest.fixture
def sentinels_naming(tmp_path):
    """A URL of sentinels that never hear of each other. Each names the master that it is given."""
    with ExitStack() as stack:

        def start(*masters):
            lines = [f"sentinel monitor main 127.0.0.1 {each.port} 9" for each in masters]
            started = [
                stack.enter_context(RedisServer(tmp_path, line, sentinel=True)) for line in lines
            ]
            return f"redis+sentinel://{','.join(each.address for each in started)}/main", started

        yield start


async def test_a_sentinel_that_names_a_deposed_master_is_outvoted_at_the_start(
    tmp_path, server, sentinels_naming, connect
):
    with RedisServer(tmp_path) as deposed:
        url, _ = sentinels_naming(deposed, server, server)
        await (await connect(url)).put("key", b"value", 60)

        assert (server.client.get(KEY), deposed.client.get(KEY)) == (b"value", None)


async def test_of_two_sentinels_the_one_whose_master_answers_is_believed(
    tmp_path, server, sentinels_naming, connect
):
    with RedisServer(tmp_path) as old:
        url, (_, informed) = sentinels_naming(old, old)
        running = await connect(url)
        old.kill()
        informed.client.sentinel_remove("main")
        informed.client.sentinel_monitor("main", "127.0.0.1", server.port, 9)

        for store in (running, await connect(url)):
            await at_last(lambda store=store: store.count("key", 60))

        assert server.client.get(KEY) == b"2"


async def at_last(operation):
    async with asyncio.timeout(30):
        while True:
            try:
                return await operation()
            except StoreUnavailable:
                continue


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    for server in shared_cluster.servers:
        server.client.flushall()
    return shared_cluster


@pytest.fixture
def loner(tmp_path):
    """A cluster node that hears no news, and believes that it holds every slot."""
    with RedisCluster.node(tmp_path) as node:
        node.client.execute_command("CLUSTER", "ADDSLOTS", *range(16384))
        yield node


async def test_a_cluster_node_with_an_old_map_is_outvoted(cluster, loner, connect):
    store = await connect(cluster.url.replace("//", f"//{loner.address},"))
    await store.put("key", b"value", 60)

    assert cluster.holder_of(KEY).client.get(KEY) == b"value"


async def test_moved_is_followed_to_a_node_that_no_map_shows(cluster, connect, monkeypatch):
    store = await connect(cluster.url)
    holder = cluster.holder_of(KEY)
    discovery = store._topology._discovery
    wrong = next(each for each in await discovery.shards() if each.master.port != holder.port)

    async def old_map(*_):
        return [wrong._replace(first_slot=0, last_slot=16383)]

    monkeypatch.setattr(discovery, "shards", old_map)
    await store._topology.refresh()

    await store.put("key", b"value", 60)
    assert await store.get("key") == holder.client.get(KEY) == b"value"


async def test_ask_is_followed_while_a_slot_is_half_moved(cluster, connect):
    store = await connect(cluster.url)
    await store.count("key", 60)

    with cluster.moving_slot_of(KEY) as (source, target):
        source.client.migrate("127.0.0.1", target.port, [KEY], 0, 10_000)

        assert await store.get("key") == b"1"
        assert (await store.count("key", 60)).value == 2
    assert target.client.get(KEY) == b"2"
    assert (await store.count("key", 60)).value == 3


async def test_a_key_that_has_yet_to_move_is_not_made_anew_on_the_other_side(cluster, connect):
    store = await connect(cluster.url)
    await store.put("key", b"first", 60)

    with cluster.moving_slot_of(KEY) as (_, target):
        with pytest.raises(StoreUnavailable):
            await store.swap("key", None, b"second", 60)
        assert await store.get("key") == b"first"
        assert target.client.dbsize() == 0


async def test_a_write_in_doubt_is_not_run_again_where_its_receipt_is_yet_to_arrive(
    cluster, connect
):
    holder = cluster.holder_of(KEY)
    async with LossyProxy(holder.port) as proxy:
        store = await connect(cluster.url)
        link = store._topology.master_for(KEY.encode())._link
        await link.close()
        link._connection.port = proxy.port
        proxy.silent = True
        proxy.lose_next(b"EVALSHA")
        counting = asyncio.create_task(store.count("key", 60))
        await until(lambda: holder.client.exists(KEY))

        with cluster.moving_slot_of(KEY) as (source, target):
            source.client.config_resetstat()
            source.client.migrate("127.0.0.1", target.port, [KEY], 0, 10_000)
            await until(lambda: counting.done() or source.client.info("errorstats"))
            await asyncio.wait([counting], timeout=0.3)

        assert (await counting).value == 1
        assert target.client.get(KEY) == b"1"
