"""Consent is asked every time, shows who asks, and cannot be forged, framed or carried away."""

import asyncio
import logging
import re

from tests.support.broker import on_both_stores
from tests.support.holder import (
    BOB,
    CAROL,
    EVE,
    FILES_ORIGIN,
    Holder,
    answer_mail,
    basic,
    consent_page,
    decide,
)


async def test_a_proof_alone_ends_no_flow_and_the_page_says_who_asks(broker):
    holder = Holder(broker, X_Forwarded_For="203.0.113.9", User_Agent="<b>sync</b>/1.0")
    flow = await holder.start(holder.fly(f"user={BOB}", "purpose=Read reports"))

    _, page = await consent_page(broker, flow.user_url)

    for fact in ("Example Files", "Read reports", "203.0.113.9", "<b>sync</b>/1.0", " UTC", BOB):
        assert fact in page.text
    assert "checked" not in page.body
    assert await holder.is_pending(flow)


async def test_an_authenticated_client_is_named(broker, holder):
    flow = await holder.start(holder.fly(f"user={BOB}"), basic("wiki"))

    assert "Example Wiki" in (await consent_page(broker, flow.user_url))[1].text


async def test_a_strangers_purpose_is_never_shown(broker, holder):
    ticket = await holder.box(f"user={BOB}", f"approval={CAROL}", "purpose=Your bank")
    browser, page = await consent_page(broker, (await holder.start(ticket)).user_url)
    await browser.submit(page, decision="approve")

    mail = await broker.smtp.next_mail(CAROL)

    assert "Not registered" in page.text
    assert "Your bank" not in page.body + mail.text + mail.html


async def test_a_browser_session_saves_the_mail_but_not_the_consent(broker, holder):
    await broker.log_in(holder.http, BOB)

    flow = await holder.start(holder.fly(f"user={BOB}"))
    page = await holder.http.get(flow.user_url)

    assert await holder.is_pending(flow) and len(broker.smtp.mails) == 1
    await holder.http.submit(page, decision="approve")
    assert await holder.collect(flow)


async def test_a_session_that_is_too_old_or_anothers_does_not_count(broker, holder):
    browser = broker.visitor()
    await broker.log_in(browser, BOB)
    broker.clock.advance(301)

    for conditions in ([f"user={BOB}", "max-age=5m"], [f"user={CAROL}"]):
        page = await browser.get((await holder.start(holder.fly(*conditions))).user_url)
        assert page.asks_for("email") and not page.asks_for("decision")


async def test_signing_out_ends_an_open_consent_page(broker, holder):
    browser = broker.visitor()
    await broker.log_in(browser, BOB)
    flow = await holder.start(holder.fly(f"user={BOB}"))
    page = await browser.get(flow.user_url)
    await browser.submit(await browser.get(f"{broker.url}/logout"))

    assert (await browser.submit(page, decision="approve")).status == 403
    assert await holder.is_pending(flow)


async def test_the_consent_page_cannot_be_framed_and_sends_no_referrer(broker, holder):
    _, page = await consent_page(broker, (await holder.start(holder.fly("max-age=1h"))).user_url)

    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert page.headers["Referrer-Policy"] == "no-referrer"
    assert page.headers["Cache-Control"] == "no-store"


async def test_a_redirect_sends_no_referrer_either(broker, holder):
    flow = await holder.start(holder.fly(f"user={BOB}"))

    done = await decide(broker, f"{flow.user_url}?return_to={FILES_ORIGIN}/back")

    assert (done.status, done.headers["Referrer-Policy"]) == (303, "no-referrer")


async def test_consent_cannot_be_forged(broker, holder):
    flow, other = [await holder.start(holder.fly(f"user={BOB}")) for _ in range(2)]
    browser, page = await consent_page(broker, flow.user_url)
    await browser.get(other.user_url)
    whole = page.forms[0].fields | {"decision": "approve"}

    attempts = [
        await browser.post(flow.user_url, {"decision": "approve"}),
        await browser.post(flow.user_url, {"decision": "deny"}),
        await browser.post(flow.user_url, whole | {"pass": "guessed"}),
        await browser.post(flow.user_url, whole, headers={"Origin": "https://evil.test"}),
        await browser.post(flow.user_url, whole, headers={"Sec-Fetch-Site": "same-site"}),
        await browser.post(other.user_url, whole),
    ]
    await browser.get(flow.user_url, params=whole)

    assert [attempt.status for attempt in attempts] == [403] * 6
    assert await holder.is_pending(flow) and await holder.is_pending(other)


async def test_consent_cannot_be_carried_to_another_browser(broker, holder):
    flow = await holder.start(holder.fly("domain=example.com"))
    _, page = await consent_page(broker, flow.user_url, BOB)
    other, _ = await consent_page(broker, flow.user_url, CAROL)

    for browser in (broker.visitor(), other):
        assert (await browser.submit(page, decision="approve")).status == 403
    assert await holder.is_pending(flow)


async def test_a_pass_does_not_fit_another_flow_even_with_its_cookie(broker, holder):
    flow, other = [await holder.start(holder.fly(f"user={BOB}")) for _ in range(2)]
    browser, page = await consent_page(broker, flow.user_url)
    await browser.get(other.user_url)
    first, second = [cookie for cookie in browser.jar if "consent" in cookie.key]
    form = page.forms[0].fields | {"decision": "approve"}

    swapped = {"Cookie": f"{first.key}={second.value}; {second.key}={first.value}"}

    assert (await broker.visitor().post(other.user_url, form, headers=swapped)).status == 403


async def test_nothing_that_the_holder_sees_names_the_tickets_address(broker, holder):
    async def seen_with(address):
        asked = await holder.ask(holder.fly(f"user={address}"))
        urls, browser = asked.json["user_interactive"], broker.visitor()
        first = await browser.get(urls["user_url"])
        guess = await browser.submit(first, email="hidden@secret.test")
        _, mismatch = await consent_page(broker, urls["user_url"], EVE)
        pages = [asked, first, guess, mismatch, await holder.http.get(urls["poll_url"])]
        return [(page.status, re.sub(r"[\w-]{43}", "", page.body)) for page in pages]

    assert await seen_with("hidden@secret.test") == await seen_with("someone.else@example.org")


@on_both_stores
async def test_racing_decisions_and_polls_have_one_winner_each(broker, holder, start_broker):
    twin = await start_broker(beside=broker)
    flow = await holder.start(holder.fly(f"user={BOB}", f"approval={CAROL}", "rate=1/h"))
    browser, page = await consent_page(broker, flow.user_url)

    async def race(method, url, data=None):
        urls = [url, url.replace(broker.url, twin.url)] * 10
        replies = await asyncio.gather(*(browser.request(method, each, data=data) for each in urls))
        (winner,) = [reply for reply in replies if reply.status not in (403, 404)]
        assert winner.status == 200
        return winner

    await race("POST", flow.user_url, page.forms[0].fields | {"decision": "approve"})
    (mail,) = [mail for mail in broker.smtp.mails if mail.to == CAROL]
    await race("POST", mail.link, {"code": mail.code, "decision": "approve"})
    assert "discharge" in (await race("GET", flow.poll_url)).json


@on_both_stores
async def test_of_a_racing_approve_and_deny_the_holder_gets_the_one_that_won(broker, holder):
    flow = await holder.start(holder.fly(f"user={BOB}"))
    browser, page = await consent_page(broker, flow.user_url)
    decisions = ["approve", "deny"] * 10

    replies = await asyncio.gather(*(browser.submit(page, decision=each) for each in decisions))

    (won,) = [each for each, reply in zip(decisions, replies, strict=True) if reply.status == 200]
    assert ("discharge" if won == "approve" else "error") in (await holder.poll(flow)).json


async def test_no_secret_passes_for_another(broker, holder):
    flow = await holder.approved(holder.fly(f"user={BOB}", f"approval={CAROL}"))
    mail = broker.smtp.mails[-1]
    poll_base, _, poll_secret = flow.poll_url.rpartition("/")
    page_base = flow.user_url.rpartition("/")[0]

    assert (await holder.http.get(f"{page_base}/{poll_secret}")).status == 404
    await answer_mail(broker)
    for url in (flow.user_url, mail.link):
        assert (await holder.http.get(f"{poll_base}/{url.rpartition('/')[2]}")).status == 404
    assert (await holder.http.get(f"{broker.url}/discharge/wait/{poll_secret}")).status == 404
    assert await holder.collect(flow)


@on_both_stores
async def test_no_secret_reaches_the_store_the_log_or_the_metrics(
    broker, holder, caplog, store_kind, request
):
    def copy_of_store():
        if store_kind == "sqlite":
            return b"".join(path.read_bytes() for path in broker.settings.state_dir.iterdir())
        redis = request.getfixturevalue("redis_server").client
        keys = [key for key in redis.keys() if redis.type(key) in (b"string", "string")]  # noqa: SIM118
        return repr(keys).encode() + b"".join(redis.dump(key) for key in keys)

    caplog.set_level(logging.DEBUG, "broker")
    ticket = holder.fly(f"user={BOB}", f"approval={CAROL}")
    flow = await holder.approved(ticket, remember="on")
    stored, mail = copy_of_store(), broker.smtp.mails[-1]
    await answer_mail(broker)
    stored += copy_of_store()
    discharge = (await holder.poll(flow)).json["discharge"]
    told = caplog.text + (await holder.http.get(f"{broker.url}/metrics")).body

    secrets = [url.rpartition("/")[2] for url in (flow.poll_url, flow.user_url, mail.link)]
    secrets += [mail.code, mail.code.replace(" ", ""), discharge]
    secrets += [cookie.value for cookie in holder.http.jar]
    assert b"flow:" in stored and "discharge" in caplog.text
    assert not [each for each in secrets if each in told or each.encode() in stored]
    assert not [each for each in (ticket.key, ticket.id, BOB.encode()) if each in stored]


async def test_discharges_decisions_and_refusals_are_audited_and_counted(broker, holder, caplog):
    caplog.set_level(logging.INFO, "broker.audit")
    flow = await holder.approved(holder.fly(f"user={BOB}", f"approval={CAROL}"))
    await answer_mail(broker)
    await holder.collect(flow)
    denied = await holder.start(holder.fly(f"user={BOB}"))
    await decide(broker, denied.user_url, decision="deny")
    await holder.poll(denied)
    await holder.ask(holder.fly("client=wiki"))

    def lines(event, *names):
        found = [each.fields for each in caplog.records if getattr(each, "event", "") == event]
        return [tuple(fields[name] for name in names) for fields in found]

    assert lines("discharge", "service", "address", "approvers") == [("files", BOB, CAROL)]
    assert lines("decision", "address", "decision") == [
        (BOB, "approve"),
        (CAROL, "approve"),
        (BOB, "deny"),
    ]
    assert lines("refusal", "reason") == [("flow_denied",), ("condition_failed",)]
    metrics = (await holder.http.get(f"{broker.url}/metrics")).body
    assert 'broker_discharges_total{kind="fly"} 1\n' in metrics
    assert 'broker_refusals_total{reason="flow_denied"} 1\n' in metrics
