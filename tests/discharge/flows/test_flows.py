"""From the first POST to the last poll."""

import asyncio
from urllib.parse import quote

import aiohttp
import pytest

from tests.support.broker import on_both_stores
from tests.support.holder import (
    BOB,
    EVE,
    FILES_KEY,
    FILES_ORIGIN,
    WIKI_ORIGIN,
    Holder,
    caveats_of,
    consent_page,
    decide,
    prove,
    time_text,
    until_held,
)


@on_both_stores
async def test_a_poll_gives_202_then_the_discharge_once_then_404(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))
    pending = await holder.poll(flow)
    assert (pending.status, pending.body) == (202, "")

    done = await decide(broker, flow.user_url)

    assert "Request approved" in done.text
    (expiry,) = await holder.collect(flow)
    assert expiry.startswith("time-before ")
    again = await holder.poll(flow)
    assert again.status == 404 and "error" in again.json


async def test_a_flow_works_under_a_path(start_broker):
    broker = await start_broker(path="/sso/v1")
    holder = Holder(broker)
    flow = await holder.approved(await holder.registered(f"user={BOB}"), remember="on")

    assert flow.poll_url.startswith(f"{broker.issuer}/.well-known/macfly/3p/poll/")
    assert await holder.collect(flow)
    assert await holder.answer_to(flow.ticket) == "discharge"


async def test_a_denial_reaches_the_holder_once(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))

    assert "Request denied" in (await decide(broker, flow.user_url, decision="deny")).text

    reply = await holder.poll(flow)
    assert (reply.status, reply.json) == (200, {"error": "the request was denied"})
    assert (await holder.poll(flow)).status == 404


async def test_cancelling_the_login_ends_the_flow(broker, holder):
    flow, browser = await holder.start(await holder.box(f"user={BOB}")), broker.visitor()
    code_page = await browser.submit(await browser.get(flow.user_url), email=BOB)

    await browser.submit(code_page, action="cancel")

    assert "cancelled" in (await holder.poll(flow)).json["error"]


async def test_another_address_gets_nothing_and_the_person_may_try_again(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))

    browser, page = await consent_page(broker, flow.user_url, EVE)

    assert page.status == 403 and not page.asks_for("decision")
    assert await holder.is_pending(flow)
    await browser.submit(await prove(broker, browser, page, BOB), decision="approve")
    assert await holder.collect(flow)


async def test_a_bad_address_is_asked_for_again(broker, holder):
    flow, browser = await holder.start(await holder.box(f"user={BOB}")), broker.visitor()

    page = await browser.submit(await browser.get(flow.user_url), email="<b>bob")

    assert page.status == 400 and page.asks_for("email") and "<b>bob" not in page.body
    assert not broker.smtp.mails


async def test_the_mails_link_goes_on_to_consent_only_in_the_first_browser(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))
    browser, scanner = broker.visitor(), broker.visitor()
    await browser.submit(await browser.get(flow.user_url), email=BOB)
    mail = await broker.smtp.next_mail()

    assert not (await scanner.get(mail.link)).forms
    page = await browser.get(mail.link)

    assert await holder.is_pending(flow)
    await browser.submit(page, decision="approve")
    assert await holder.collect(flow)


async def test_two_flows_in_two_tabs_both_finish(broker, holder):
    first, second = [await holder.start(await holder.box(f"user={BOB}")) for _ in range(2)]
    browser, page = await consent_page(broker, first.user_url)
    other_page = await browser.get(second.user_url)
    await browser.get(first.user_url)

    await browser.submit(page, decision="approve")
    await browser.submit(other_page, decision="approve")

    assert await holder.collect(first) and await holder.collect(second)


@on_both_stores
async def test_the_result_waits_for_the_holder_and_is_minted_when_collected(broker, holder):
    flow = await holder.start(holder.fly(f"user={BOB}"))
    broker.clock.advance(300)
    await decide(broker, flow.user_url)
    broker.clock.advance(850)

    ((_, end),) = await holder.collect(flow)

    assert end == pytest.approx(broker.clock() + 600, abs=30)


@on_both_stores
async def test_a_result_does_not_wait_for_ever(broker, holder):
    flow = await holder.approved(await holder.box(f"user={BOB}"))
    broker.clock.advance(901)

    assert (await holder.poll(flow)).status == 404


@on_both_stores
async def test_a_flow_expires(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))
    broker.clock.advance(600)
    browser, page = await consent_page(broker, flow.user_url)
    broker.clock.advance(301)

    late = await browser.submit(page, decision="approve")

    assert late.status == 404 and "start again" in late.text
    assert "expired" in (await holder.poll(flow)).json["error"]


@pytest.mark.parametrize(
    ("condition", "cause"), [("max-age=2m", "too old"), ("before:{soon}", "expired")]
)
async def test_conditions_must_still_hold_at_collection(broker, holder, condition, cause):
    soon = time_text(broker.clock() + 120)
    flow = await holder.approved(await holder.box(f"user={BOB}", condition.format(soon=soon)))
    broker.clock.advance(121)

    assert cause in (await holder.poll(flow)).json["error"]


@on_both_stores
async def test_a_held_poll_wakes_for_a_decision_in_another_process(
    broker, holder, start_broker, monkeypatch
):
    monkeypatch.setattr("broker.discharge.flows.polls._REREAD_SECONDS", 1000)
    twin = await start_broker(beside=broker)
    flow = await holder.start(await holder.box(f"user={BOB}"))
    poll = asyncio.create_task(holder.poll(flow, wait=30, at=twin))
    await until_held(twin, 1)

    await decide(broker, flow.user_url)

    assert caveats_of(flow.ticket, await asyncio.wait_for(poll, 20))


@pytest.mark.parametrize("store_kind", ["redis"])
async def test_held_polls_share_one_subscription_and_outlive_it(broker, holder, redis_server):
    flows = [await holder.start(await holder.box(f"user={BOB}")) for _ in range(5)]
    polls = [asyncio.create_task(holder.poll(flow, wait=30)) for flow in flows]
    await until_held(broker, 5)
    async with asyncio.timeout(30):
        while not redis_server.client.client_list("pubsub"):  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    assert redis_server.client.client_kill_filter(_type="pubsub") == 1
    for flow in flows:
        await decide(broker, flow.user_url)

    for flow, poll in zip(flows, polls, strict=True):
        assert caveats_of(flow.ticket, await poll)


async def test_a_held_poll_gets_its_result_even_if_the_signal_is_lost(broker, holder, monkeypatch):
    async def lose(table, id):
        pass

    monkeypatch.setattr("broker.discharge.flows.polls._REREAD_SECONDS", 0)
    monkeypatch.setattr("broker.keys.Table.signal", lose)
    flow = await holder.start(await holder.box(f"user={BOB}"))
    poll = asyncio.create_task(holder.poll(flow, wait=30))
    await until_held(broker, 1)

    await decide(broker, flow.user_url)

    assert caveats_of(flow.ticket, await asyncio.wait_for(poll, 20))


async def test_a_poll_is_held_no_longer_than_the_flows_age(broker, holder, monkeypatch):
    monkeypatch.setattr("broker.discharge.flows.polls.USUAL_HOLD", 1000)
    flow = await holder.start(await holder.box(f"user={BOB}"))
    assert (await asyncio.wait_for(holder.http.get(flow.poll_url), 30)).status == 202

    broker.clock.advance(60)
    poll = asyncio.create_task(holder.http.get(flow.poll_url))
    await until_held(broker, 1)
    await decide(broker, flow.user_url)
    assert (await poll).status == 200


async def test_a_holder_that_left_does_not_use_the_result_up(broker, holder):
    flow = await holder.start(await holder.box(f"user={BOB}"))
    async with aiohttp.ClientSession() as leaving:
        poll = asyncio.create_task(leaving.get(flow.poll_url, headers={"Prefer": "wait=30"}))
        await until_held(broker, 1)
        poll.cancel()

    await decide(broker, flow.user_url)
    await until_held(broker, 0)

    assert (await holder.http.request("HEAD", flow.poll_url)).status == 405
    assert await holder.collect(flow)


async def test_held_polls_are_answered_when_the_app_shuts_down(broker, holder, start_broker):
    twin = await start_broker(beside=broker)
    flow = await holder.start(await holder.box(f"user={BOB}"))
    poll = asyncio.create_task(holder.poll(flow, wait=30, at=twin))
    await until_held(twin, 1)

    await twin.runner.app.shutdown()

    assert (await asyncio.wait_for(poll, 8)).status == 202
    await decide(broker, flow.user_url)
    assert await holder.collect(flow)


async def test_flows_count_against_the_limits(start_broker):
    holder = Holder(await start_broker(limits=["ip:2/h"]))
    ticket = await holder.box(f"user={BOB}")

    assert [await holder.answer_to(ticket) for _ in range(3)] == [*["user_interactive"] * 2, 429]
    assert await holder.answer_to(await holder.box("ip:127.0.0.1")) == "discharge"


async def returning_to(broker, holder, url, decision="approve"):
    flow = await holder.start(await holder.box(f"user={BOB}", sender=FILES_KEY))
    return await decide(broker, f"{flow.user_url}?return_to={quote(url)}", decision=decision)


async def test_return_to_redirects_to_the_service_and_to_loopback(broker, holder):
    for url in (f"{FILES_ORIGIN}/x?a=b%2Bc#d", "http://localhost:9/", "http://[::1]:9/"):
        assert (await returning_to(broker, holder, url)).headers["Location"] == url
    assert (await returning_to(broker, holder, FILES_ORIGIN, "deny")).status == 303


async def test_any_other_return_to_becomes_a_link_with_its_origin_in_sight(broker, holder):
    for url, origin in {
        f"{WIKI_ORIGIN}/": WIKI_ORIGIN,
        f"{FILES_ORIGIN}@evil.test/": "https://evil.test",
        "https://evil.test\\@files.test/": "https://evil.test",
        f"{FILES_ORIGIN}.evil.test/": f"{FILES_ORIGIN}.evil.test",
        "http://127.0.0.1.evil.test/": "http://127.0.0.1.evil.test",
    }.items():
        page = await returning_to(broker, holder, url)
        assert page.status == 200 and page.text.endswith(f"Go to {origin}")


async def test_a_return_to_that_is_not_http_is_ignored(broker, holder):
    for url in ("javascript:alert(1)", "//evil.test/"):
        page = await returning_to(broker, holder, url)
        assert page.status == 200 and "<a " not in page.body
