"""Principals who need not be asked: the principal cookie and bearer id_tokens. And CORS."""

import os

import pytest

from broker.app import open_state
from broker.login import Revocations
from tests.support.broker import SITE, on_both_stores
from tests.support.holder import (
    BOB,
    CAROL,
    EVE,
    FILES_KEY,
    FILES_ORIGIN,
    WIKI_KEY,
    WIKI_ORIGIN,
    Holder,
    answer_mail,
    consent_page,
    services,
)

IS_BOB, ASKED = f"user={BOB}", "user_interactive"
ALLOWED = "Access-Control-Allow-Origin"


async def revoke(broker, address):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        await Revocations(store, secrets, broker.clock).revoke(address)


async def test_there_is_no_cookie_unless_the_person_ticked_remember(holder):
    await holder.collect(await holder.approved(holder.fly(IS_BOB)))

    assert not len(holder.http.jar)
    assert await holder.answer_to(holder.fly(IS_BOB)) == ASKED


async def test_the_cookie_covers_one_address_at_one_service(holder):
    await holder.be_remembered(holder.fly(IS_BOB))

    assert await holder.at_once(await holder.box("domain=example.com", sender=FILES_KEY))
    assert await holder.answer_to(holder.fly(f"user={CAROL}")) == ASKED
    assert await holder.answer_to(holder.fly(IS_BOB, key=WIKI_KEY)) == ASKED
    assert await holder.answer_to(await holder.box("declare")) == ASKED


async def test_the_page_warns_that_a_cookie_can_reveal_the_address(broker, holder):
    flow = await holder.start(holder.fly("domain=example.com"))
    browser, page = await consent_page(broker, flow.user_url)
    await browser.submit(page, decision="approve", remember="on")
    await holder.collect(flow)

    caveats = await holder.at_once(await holder.box("declare", sender=FILES_KEY))

    assert f"declared username {BOB}" in caveats and "learn your email address" in page.body


async def test_without_a_service_the_cookie_covers_the_sender_or_the_ticket(holder):
    sender, registered = os.urandom(32), await holder.registered(IS_BOB)
    await holder.be_remembered(await holder.box(IS_BOB, sender=sender))
    await holder.be_remembered(registered)

    assert await holder.at_once(await holder.box(IS_BOB, sender=sender))
    assert await holder.at_once(registered)
    assert await holder.answer_to(await holder.box(IS_BOB)) == ASKED
    assert await holder.answer_to(await holder.registered(IS_BOB)) == ASKED


async def test_a_cookie_does_not_pass_under_another_scopes_name(broker, holder):
    other = Holder(broker)
    await holder.be_remembered(holder.fly(IS_BOB))
    await other.be_remembered(other.fly(f"user={CAROL}", key=WIKI_KEY), CAROL)
    (bobs,), (carols,) = holder.http.jar, other.http.jar

    renamed = {"Cookie": f"{carols.key}={bobs.value}"}

    assert await Holder(broker).answer_to(holder.fly(IS_BOB, key=WIKI_KEY), renamed) == ASKED


async def test_the_cookie_keeps_the_time_of_the_proof_and_is_never_extended(broker, holder):
    browser = broker.visitor()
    await broker.log_in(browser, BOB)
    broker.clock.advance(43_000)
    flow = await holder.start(holder.fly(IS_BOB))
    await browser.submit(await browser.get(flow.user_url), decision="approve", remember="on")
    await holder.collect(flow)

    reply = await holder.ask(holder.fly(IS_BOB))

    assert "discharge" in reply.json and "Set-Cookie" not in reply.headers
    assert await holder.answer_to(holder.fly(IS_BOB, "max-age=1h")) == ASKED
    broker.clock.advance(201)
    assert await holder.answer_to(holder.fly(IS_BOB)) == ASKED


async def test_a_jar_keeps_only_the_latest_cookies(holder):
    for _ in range(14):
        await holder.be_remembered(ticket := await holder.box(IS_BOB))

    assert len(holder.http.jar) == 12 and await holder.at_once(ticket)


async def test_what_a_clock_that_ran_ahead_granted_does_not_last_that_much_longer(broker, holder):
    browser = broker.visitor()
    broker.clock.advance(365 * 86400)
    await holder.be_remembered(holder.fly(IS_BOB))
    await broker.log_in(browser)

    broker.clock.advance(-365 * 86400)

    assert await holder.answer_to(holder.fly(IS_BOB)) == ASKED
    assert "id_token" not in (await browser.get(broker.auth_url(prompt="none"))).answer


@on_both_stores
async def test_revoking_ends_cookies_consents_and_results(broker, holder):
    waiting = await holder.approved(holder.fly(IS_BOB))
    undecided = await holder.start(holder.fly(IS_BOB))
    browser, page = await consent_page(broker, undecided.user_url)
    await holder.be_remembered(holder.fly(IS_BOB))

    await revoke(broker, BOB)

    assert await holder.answer_to(holder.fly(IS_BOB)) == ASKED
    assert "revoked" in (await holder.poll(waiting)).json["error"]
    assert (await browser.submit(page, decision="approve")).asks_for("email")
    assert await holder.is_pending(undecided)
    await holder.be_remembered(holder.fly(IS_BOB))
    assert await holder.at_once(holder.fly(IS_BOB))


async def test_revoking_ends_an_approval_that_was_not_collected(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    await answer_mail(broker)

    await revoke(broker, CAROL)

    assert "revoked" in (await holder.poll(flow)).json["error"]


@pytest.fixture
async def accepting(start_broker):
    callback = f"{FILES_ORIGIN}/callback"
    files = {"accept_id_tokens": True, "redirect_uris": [callback]}
    return Holder(await start_broker(services=services(**files)))


async def bearer(broker, origin, client_id=None):
    site = {"client_id": client_id or origin, "redirect_uri": f"{origin}/callback"}
    answer = await broker.log_in(broker.visitor(), BOB, **site)
    return {"Authorization": f"Bearer {answer['id_token']}"}


async def test_an_id_token_counts_only_at_its_own_service_and_only_if_accepted(accepting):
    broker, ticket = accepting.broker, accepting.fly(IS_BOB)
    own, wikis = await bearer(broker, FILES_ORIGIN), await bearer(broker, WIKI_ORIGIN)

    assert await accepting.at_once(ticket, own)
    assert await accepting.at_once(ticket, await bearer(broker, FILES_ORIGIN, "files"))
    assert await accepting.answer_to(ticket, await bearer(broker, SITE)) == ASKED
    assert await accepting.answer_to(ticket, wikis) == ASKED
    assert await accepting.answer_to(accepting.fly(IS_BOB, key=WIKI_KEY), wikis) == ASKED
    assert await accepting.answer_to(await accepting.box(IS_BOB), own) == ASKED
    assert await accepting.answer_to(accepting.fly(f"user={CAROL}"), own) == ASKED
    assert await accepting.answer_to(accepting.fly(f"approval={BOB}"), own) == "poll_url"
    assert await accepting.answer_to(accepting.fly("client=files"), own) == 403


async def test_a_changed_old_revoked_or_expired_id_token_does_not_count(accepting):
    broker, ticket = accepting.broker, accepting.fly(IS_BOB)
    token = await bearer(broker, FILES_ORIGIN)
    broker.clock.advance(120)

    unsigned = {"Authorization": token["Authorization"].rpartition(".")[0] + "."}
    assert await accepting.answer_to(ticket, unsigned) == 401
    assert await accepting.answer_to(accepting.fly(IS_BOB, "max-age=1m"), token) == ASKED
    await revoke(broker, BOB)
    assert await accepting.answer_to(ticket, token) == ASKED
    broker.clock.advance(600)
    assert await accepting.answer_to(ticket, token) == 401


async def test_an_id_token_counts_until_the_next_revocation_whatever_the_clocks_say(accepting):
    broker, ticket = accepting.broker, accepting.fly(IS_BOB)
    for _ in range(3):
        token = await bearer(broker, FILES_ORIGIN)
        assert await accepting.at_once(ticket, token)
        broker.clock.advance(-60)
        await revoke(broker, BOB)
        assert await accepting.answer_to(ticket, token) == ASKED


async def test_a_revoked_approver_can_approve_again_with_a_mailed_code(broker, holder):
    await revoke(broker, CAROL)
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    await answer_mail(broker)

    assert await holder.collect(flow)


async def test_a_services_page_can_be_the_holder(broker):
    page = Holder(broker, Origin=FILES_ORIGIN)
    flow = await page.approved(page.fly(IS_BOB), remember="on")

    replies = [
        await page.http.request("OPTIONS", page.endpoint),
        await page.http.request("OPTIONS", flow.poll_url),
        await page.poll(flow),
        await page.ask(page.fly(IS_BOB)),
        await page.ask(page.fly("client=wiki")),
        await page.http.post(page.endpoint, b"not JSON"),
    ]

    assert [reply.status for reply in replies] == [204, 204, 200, 201, 403, 400]
    assert {reply.headers[ALLOWED] for reply in replies} == {FILES_ORIGIN}
    assert {reply.headers["Access-Control-Allow-Credentials"] for reply in replies} == {"true"}


async def test_other_pages_can_neither_read_the_answer_nor_use_the_cookie(holder):
    await holder.be_remembered(holder.fly(IS_BOB))

    for origin in (WIKI_ORIGIN, "https://evil.test", "null"):
        reply = await holder.ask(holder.fly(IS_BOB), {"Origin": origin})
        assert ASKED in reply.json and ALLOWED not in reply.headers
    evil = {"Origin": "https://evil.test"}
    assert (
        ALLOWED not in (await holder.http.request("OPTIONS", holder.endpoint, headers=evil)).headers
    )


@pytest.mark.parametrize(
    "sent_by", [{"Sec-Fetch-Site": "cross-site"}, {"Origin": "https://evil.test"}]
)
async def test_another_site_cannot_plant_its_own_cookie_in_a_browser(broker, holder, sent_by):
    eves = await Holder(broker).approved(holder.fly("max-age=1h"), EVE, remember="on")

    # An image or a fetch on Eve's page has the victim's browser collect her flow.
    assert "discharge" in (await holder.http.get(eves.poll_url, headers=sent_by)).json

    assert not len(holder.http.jar)
