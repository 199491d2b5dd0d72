"""A passkey serves every door, and never replaces a question."""

import pytest

from tests.support.gate import Browser, site
from tests.support.holder import BOB, CAROL, Holder, services
from tests.support.oauth import call, error_of, with_files
from tests.support.passkeys import use


@pytest.fixture
async def broker(start_broker):
    known = with_files(device=True)["services"] | {"wiki": services()["wiki"], "docs": site()}
    return await start_broker(passkeys=True, services=known)


async def test_it_opens_the_gate_and_its_session_opens_it_without_a_page(broker, device):
    at_gate, at_website = Browser(broker, "docs"), Browser(broker, "docs")

    page = await at_gate.follow(await use(at_gate.visitor, await at_gate.open("/a?b"), device))
    await use(at_website.visitor, await at_website.visitor.get(broker.auth_url()), device)

    assert (page.status, page.headers["Remote-User"]) == (200, BOB)
    assert at_gate.url.endswith("/a?b")
    assert (await at_website.open()).headers["Remote-User"] == BOB


async def test_it_leads_to_the_devices_question(broker, device):
    bob, codes = (
        broker.visitor(),
        (await call(broker, "/device_authorization", scope="openid")).json,
    )
    poll = {"grant_type": "urn:ietf:params:oauth:grant-type:device_code"}
    poll |= {"device_code": codes["device_code"]}
    page = await bob.submit(await bob.get(codes["verification_uri"]), user_code=codes["user_code"])

    question = await use(bob, page, device)

    assert error_of(await call(broker, "/token", **poll)) == (400, "authorization_pending")
    await bob.submit(question, decision="approve")
    token = (await call(broker, "/token", **poll)).json["id_token"]
    assert (await broker.claims(token, "files"))["amr"] == ["passkey"]


async def test_it_leads_to_a_discharges_consent_and_counts_as_a_recent_proof(broker, device):
    broker.clock.advance(3600)
    holder, bob = Holder(broker), broker.visitor()
    flow = await holder.start(await holder.box("is-authenticated-user", "max-age=300"))

    consent = await use(bob, await bob.get(flow.user_url), device)

    assert await holder.is_pending(flow)
    await bob.submit(consent, decision="approve")
    assert f"declared username {BOB}" in await holder.collect(flow)


@pytest.mark.parametrize("approver", [BOB, CAROL])
async def test_it_leads_to_an_approval_for_its_own_address_only(broker, device, approver):
    holder, bob = Holder(broker), broker.visitor()
    flow = await holder.start(await holder.box(f"approval={approver}"))
    page = await bob.get((await broker.smtp.next_mail(approver)).link)

    page = await use(bob, await bob.submit(page, decision="switch"), device)

    assert await holder.is_pending(flow)
    if approver == BOB:
        await bob.submit(page, decision="approve")
        assert await holder.collect(flow)
    else:
        assert (page.status, page.asks_for("decision")) == (403, False)
