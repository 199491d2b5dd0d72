"""Flows that go by mail: approvals, and services with `interaction = "email"`."""

import asyncio
import re
from functools import partial

import pytest

from broker.login.providers import open_providers
from tests.support.broker import on_both_stores
from tests.support.holder import (
    BOB,
    CAROL,
    DAVE,
    EVE,
    Holder,
    answer_mail,
    consent_page,
    decide,
    prove,
    services,
)
from tests.support.providers import CLIENT, PATIENT, net  # noqa: F401


@pytest.fixture
def idp(net):  # noqa: F811
    return net.idp("sso.corp.test")


@pytest.fixture
def start_strict(start_broker, net, idp, monkeypatch):  # noqa: F811
    """Starts a broker at which only its provider may prove an address at example.com."""
    monkeypatch.setattr("broker.app.open_providers", partial(open_providers, **net.seams))
    corp = {"issuer": idp.issuer, "domains": ["example.com"], "required": True, **CLIENT}
    return partial(start_broker, resolver=net, providers={"corp": corp}, **PATIENT)


@on_both_stores
async def test_an_approver_is_mailed_and_approves_with_the_code(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}", "purpose=Deploy <v2>, today"))
    mail, browser = await broker.smtp.next_mail(CAROL), broker.visitor()

    page = await browser.get(mail.link)

    assert flow.user_url is None and mail.subject.startswith(f"Code: {mail.code} - ")
    for shown in (mail.text, page.text):
        assert all(fact in shown for fact in ("Example Files", "Deploy <v2>, today", "127.0.0.1"))
    assert "<v2>" not in mail.html + page.body and not page.asks_for("remember")
    await browser.submit(page, code=mail.code, decision="approve")
    assert await holder.collect(flow)
    assert (await browser.get(mail.link)).status == 404


async def test_an_approver_can_deny(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}"))

    await answer_mail(broker, decision="deny")

    assert (await holder.poll(flow)).json == {"error": "the request was denied"}


async def test_a_scanner_that_presses_every_button_decides_nothing(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    mail, scanner = await broker.smtp.next_mail(), broker.visitor()
    page = await scanner.get(mail.link)

    for decision in ("approve", "deny") * 4:
        assert (await scanner.submit(page, code="", decision=decision)).status == 403
    as_code = await scanner.submit(page, code=mail.link.rpartition("/")[2], decision="approve")
    code_page = await scanner.submit(await scanner.submit(page, decision="switch"), email=EVE)
    await scanner.submit(code_page, action="cancel")

    assert as_code.status == 403 and await holder.is_pending(flow)
    await broker.visitor().submit(page, code=mail.code, decision="approve")
    assert await holder.collect(flow)


@on_both_stores
async def test_guesses_are_capped_and_lock_nobody_out(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    mail, browser = await broker.smtp.next_mail(), broker.visitor()
    page = await browser.get(mail.link)

    guesses = [browser.submit(page, code=f"wrong{n}", decision="approve") for n in range(20)]
    judged = [each for each in await asyncio.gather(*guesses) if "not right" in each.text]
    locked = await browser.submit(page, code=mail.code, decision="approve")

    assert len(judged) == 4 and await holder.is_pending(flow)
    page = await prove(broker, browser, await browser.submit(locked, decision="switch"), CAROL)
    await browser.submit(page, decision="approve")
    assert await holder.collect(flow)


async def test_only_the_approvers_own_session_saves_the_code(broker, holder):
    carol, eve = broker.visitor(), broker.visitor()
    await broker.log_in(carol, CAROL)
    await broker.log_in(eve, EVE)
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    link = (await broker.smtp.next_mail()).link

    eves_page, page = await eve.get(link), await carol.get(link)

    assert (await eve.submit(eves_page, decision="approve")).status == 403
    assert not page.asks_for("code") and await holder.is_pending(flow)
    await carol.submit(page, decision="approve")
    assert await holder.collect(flow)


async def test_a_code_approves_only_its_own_flow(broker, holder):
    ticket, browser = holder.fly(f"approval={CAROL}"), broker.visitor()
    await holder.start(ticket)
    second = await holder.start(ticket)
    first_mail, second_mail = broker.smtp.mails

    page = await browser.get(second_mail.link)

    assert (await browser.submit(page, code=first_mail.code, decision="approve")).status == 403
    assert await holder.is_pending(second)


async def test_the_principal_goes_first_and_cannot_be_the_approver(broker, holder):
    flow = await holder.start(holder.fly("domain=example.com", f"approval={CAROL}"))
    assert not broker.smtp.mails
    assert (await consent_page(broker, flow.user_url, CAROL))[1].status == 403

    done = await decide(broker, flow.user_url, BOB)

    assert "Waiting for approval" in done.text and "carol" not in done.body
    assert f"Asked by: {BOB}" in broker.smtp.mails[-1].text
    assert (await broker.visitor().get(flow.user_url)).status == 404
    assert await holder.is_pending(flow)
    await answer_mail(broker)
    assert await holder.collect(flow)


async def test_a_principal_among_the_approvers_is_not_asked(broker, holder):
    flow = await holder.approved(holder.fly(f"user={BOB}", f"approval={BOB},{CAROL}"))

    assert [mail.to for mail in broker.smtp.mails if not mail.taken] == [CAROL]
    assert await holder.is_pending(flow)


async def test_a_remembered_principal_leaves_only_the_approval(broker, holder):
    await holder.be_remembered(holder.fly(f"user={BOB}"))

    flow = await holder.start(holder.fly(f"user={BOB}", f"approval={CAROL}"))

    assert flow.user_url is None
    await answer_mail(broker)
    reply = await holder.poll(flow)
    assert "discharge" in reply.json and "Set-Cookie" not in reply.headers


@on_both_stores
async def test_each_line_needs_one_of_its_approvers(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL},{DAVE}", "approval=alice"))

    await answer_mail(broker, DAVE)

    assert await holder.is_pending(flow)
    assert (await broker.visitor().get(broker.smtp.take_mail(CAROL).link)).status == 404
    await answer_mail(broker, "a.liddell@example.org")
    assert await holder.collect(flow)


async def test_approvals_at_the_same_moment_both_count(broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}", f"approval={DAVE}"))

    await asyncio.gather(answer_mail(broker, CAROL), answer_mail(broker, DAVE))

    assert await holder.collect(flow)


async def test_an_approver_who_cannot_be_mailed_is_not_named(broker, holder):
    broker.smtp.refused[CAROL] = f"550 5.1.1 <{CAROL}> is unknown"

    reply = await holder.ask(holder.fly(f"approval={CAROL}"))

    assert reply.status == 403 and "carol" not in reply.body
    assert await holder.answer_to(holder.fly(f"approval={CAROL},{DAVE}")) == "poll_url"
    flow = await holder.start(holder.fly(f"user={BOB}", f"approval={CAROL}"))
    page = await decide(broker, flow.user_url)
    assert page.status == 403 and "carol" not in page.body


async def test_approval_mail_counts_against_the_limits_until_it_is_answered(start_broker):
    broker = await start_broker(limits=["email:decr_complete:2/h"])
    holder = Holder(broker)
    ticket = await holder.box(f"approval={CAROL}")
    await holder.start(ticket)
    await answer_mail(broker)

    assert [await holder.answer_to(ticket) for _ in range(3)] == ["poll_url", "poll_url", 429]
    assert len(broker.smtp.mails) == 3


@pytest.mark.parametrize("decision", ["approve", "deny"])
async def test_one_approvers_answer_gives_back_none_of_anothers_limit(start_broker, decision):
    broker = await start_broker(limits=["email:decr_complete:2/h"])
    holder = Holder(broker)
    ticket = await holder.box(f"approval={CAROL},{EVE}")
    for _ in range(2):
        await holder.start(ticket)
        await answer_mail(broker, EVE, decision)

    assert await holder.answer_to(ticket) == 429
    assert [mail.to for mail in broker.smtp.mails].count(CAROL) == 2


async def test_the_requester_does_not_choose_the_approvers_language(broker):
    german, bob = Holder(broker, Accept_Language="de"), broker.visitor(Accept_Language="fr")
    await german.start(german.fly(f"approval={CAROL}"))
    flow = await german.start(german.fly(f"user={BOB}", f"approval={DAVE}"))
    await bob.submit(
        await prove(broker, bob, await bob.get(flow.user_url), BOB), decision="approve"
    )

    for approver in CAROL, DAVE:
        mail = await broker.smtp.next_mail(approver)
        assert "Approve or deny" in mail.subject and "needs your approval" in mail.text
    assert 'lang="de"' in (await german.http.get(mail.link)).body


async def test_a_required_providers_address_gets_no_code_and_signs_in_there(start_strict, idp):
    broker = await start_strict()
    holder, browser = Holder(broker), broker.visitor()
    flow = await holder.start(await holder.box(f"approval={CAROL}"))
    mail = await broker.smtp.next_mail()

    page = await browser.get(mail.link)

    assert not re.search("code", mail.subject + mail.text, re.IGNORECASE)
    assert page.asks_for("email") and not page.asks_for("decision")
    assert (await browser.post(mail.link, {"decision": "approve", "code": "x"})).status == 403
    at_provider = (await browser.submit(page, email=CAROL)).headers["Location"]
    page = await browser.get(f"{broker.url}/callback", params=idp.authorize(at_provider))
    assert await holder.is_pending(flow)
    await browser.submit(page, decision="approve")
    assert await holder.collect(flow) and len(broker.smtp.mails) == 1


async def test_mail_proofs_stop_counting_once_the_provider_is_required(
    broker, holder, start_strict
):
    strict, carol = await start_strict(beside=broker), broker.visitor()
    await broker.log_in(carol, CAROL)
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    mail = await broker.smtp.next_mail()
    link = mail.link.replace(broker.url, strict.url)

    assert not (await carol.get(link)).asks_for("decision")
    assert (await carol.post(link, {"decision": "approve", "code": mail.code})).status == 403
    assert await holder.is_pending(flow)


@pytest.fixture
async def by_mail(start_broker):
    return Holder(await start_broker(services=services(interaction="email"), code_format="digits"))


async def test_email_interaction_mails_the_one_principal(by_mail):
    flow = await by_mail.start(by_mail.fly(f"user={BOB}", "domain=example.com"))

    assert flow.user_url is None
    assert re.fullmatch(
        r"Code: \d{6} - Finish logging into Example Files", by_mail.broker.smtp.mails[0].subject
    )
    await answer_mail(by_mail.broker, BOB, remember="on")
    assert await by_mail.collect(flow)
    assert await by_mail.answer_to(by_mail.fly(f"user={BOB}")) == "discharge"


async def test_email_interaction_needs_exactly_one_address(by_mail):
    for conditions in (
        [f"user={BOB},{CAROL}"],
        ["domain=example.com"],
        [f"user={BOB}", "domain=example.org"],
    ):
        assert await by_mail.answer_to(by_mail.fly(*conditions)) == "user_interactive"
    assert not by_mail.broker.smtp.mails
