"""How often a provider's documents are fetched."""

import asyncio
from email.utils import formatdate

import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from broker.login.providers.cache import Busy, Flights, Memory
from broker.login.providers.fetch import Reply
from tests.support.providers import DISCOVERY, answer, begin, fails, jwk, log_in, silence

ALICE = "alice@corp.test"


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Cache-Control": "public, max-age=900"}, 900),
        ({"Cache-Control": "max-age=900", "Age": "300"}, 600),
        ({"Date": formatdate(0, usegmt=True), "Expires": formatdate(500, usegmt=True)}, 500),
        ({"Cache-Control": "max-age=31536000"}, 86_400),
        ({"Cache-Control": "no-store, max-age=900"}, 60),
        ({"Cache-Control": "s-maxage=900", "Expires": "0"}, 60),
    ],
)
async def test_documents_last_as_their_headers_say(net, idp, corp, headers, seconds):
    idp.host.headers = headers
    providers = await net.providers(providers=corp, cache_ttl=60)

    for pause, fetches in ((0, 1), (seconds - 1, 1), (2, 2)):
        net.now += pause
        await log_in(providers, idp, ALICE)
        assert (idp.host.hits(DISCOVERY), idp.host.hits("/keys")) == (fetches, fetches)


@given(st.dictionaries(st.sampled_from(["Cache-Control", "Age", "Date", "Expires"]), st.text()))
def test_any_headers_give_a_lifetime(headers):
    assert Reply(200, headers, b"").freshness(1e9) >= 0


async def test_concurrent_logins_share_one_fetch(idp, providers):
    await asyncio.gather(*(log_in(providers, idp, ALICE) for _ in range(8)))

    assert (idp.host.hits(DISCOVERY), idp.host.hits("/keys")) == (1, 1)


async def test_visitor_who_leaves_does_not_cancel_the_fetch_for_others(idp, providers):
    arrived, release = asyncio.Event(), asyncio.Event()

    async def slow(request):
        arrived.set()
        await release.wait()
        return web.json_response(idp.metadata)

    idp.host.paths[DISCOVERY] = slow
    leaver, stayer = (asyncio.create_task(begin(providers, ALICE)) for _ in range(2))
    await arrived.wait()
    leaver.cancel()
    release.set()

    assert await stayer
    assert idp.host.hits(DISCOVERY) == 1


async def test_rotated_key_is_picked_up_by_all_who_wait_for_it(idp, providers):
    await log_in(providers, idp, ALICE)
    idp.keys[:] = [jwk("second")]

    sign = idp.signer("second")
    await asyncio.gather(*(log_in(providers, idp, ALICE, sign=sign) for _ in range(4)))

    assert idp.host.hits("/keys") == 2
    with fails("refused", "signature"):
        await log_in(providers, idp, ALICE)


async def test_unknown_keys_cause_one_fetch_a_minute(net, idp, providers):
    await log_in(providers, idp, ALICE)

    for pause, fetches in ((0, 2), (1, 2), (58, 2), (2, 3), (1, 3)):
        net.now += pause
        with fails("refused", "signature"):
            await log_in(providers, idp, ALICE, sign=idp.signer(kid=f"unknown-{net.now}"))
        assert idp.host.hits("/keys") == fetches


async def test_failed_refetch_keeps_the_known_keys(idp, providers):
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = answer(500)

    with fails("unavailable", "status 500"):
        await log_in(providers, idp, ALICE, sign=idp.signer(kid="unknown"))
    assert await log_in(providers, idp, ALICE)


async def test_known_documents_outlast_an_outage_for_six_hours(net, idp, providers, caplog):
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = answer(503)
    idp.host.paths[DISCOVERY] = answer(text="<html>Maintenance</html>")

    for pause in (3601, 6 * 3600 - 2):
        net.now += pause
        assert await log_in(providers, idp, ALICE)
    assert "sso.corp.test" in caplog.text
    net.now += 2
    with fails("unavailable"):
        await log_in(providers, idp, ALICE)


async def test_nobody_waits_long_for_a_document_that_is_known(net, idp, providers, monkeypatch):
    monkeypatch.setattr("broker.login.providers.protocol.documents._WAIT_FOR_FRESH", 0.05)
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = silence
    net.now += 3601

    async with asyncio.timeout(20):
        assert await log_in(providers, idp, ALICE)


async def test_a_key_that_is_withdrawn_after_an_outage_stops_counting(net, idp, providers):
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = answer(503)
    net.now += 3601
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = {"keys": [jwk("second")]}

    with fails("refused", "signature"):
        await log_in(providers, idp, ALICE)


async def test_a_failing_provider_is_asked_ever_more_seldom(net, idp, providers):
    await log_in(providers, idp, ALICE)
    idp.host.paths["/keys"] = answer(503)

    for pause, fetches in ((0, 2), (0, 3), (1, 3), (1.5, 4), (3, 4), (1.5, 5)):
        net.now += pause
        with fails("unavailable", "503"):
            await log_in(providers, idp, ALICE, sign=idp.signer(kid="unknown"))
        assert idp.host.hits("/keys") == fetches


def test_full_memory_forgets_the_least_recently_used():
    memory = Memory(lambda: 0, size=2)
    memory.put("a", 1, ttl=9)
    memory.put("b", 2, ttl=9)
    memory.get("a")
    memory.put("c", 3, ttl=9)

    assert [memory.get(key) for key in "abc"] == [1, None, 3]


async def test_lookups_in_flight_are_bounded():
    flights, never = Flights(), asyncio.Event()
    callers = [asyncio.create_task(flights.join(str(n), never.wait)) for n in range(128)]
    await asyncio.sleep(0)

    with pytest.raises(Busy):
        await flights.join("one more", never.wait)
    await flights.close()
    await asyncio.wait(callers)
