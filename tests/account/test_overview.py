"""/account."""

import pytest

from tests.support.account import Account, sharing_site
from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, BOB, CAROL, WIKI, Browser, owner, site

SERVICES = {
    "wiki": sharing_site(),
    "payroll": site("https://payroll.test", title="Payroll", allow=[CAROL]),
}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services=SERVICES)


@pytest.mark.parametrize("settings", [{}, {"remember_ttl": 0}, {"path": "/id"}])
async def test_a_person_signs_in_and_sees_only_their_own_sites(start_broker, settings):
    broker = await start_broker(services=SERVICES, **settings)

    page = (await Account(broker).sign_in(ALICE)).last

    assert f"Signed in as {ALICE}" in page.text
    assert f'href="{WIKI}/"' in page.body
    assert f'href="{broker.url}/account/sites/wiki"' in page.body
    assert "payroll" not in page.body.lower()


async def test_a_guest_sees_what_was_shared_while_its_owner_may_share(broker, start_broker):
    async with owner(broker) as alice:
        await alice.share(BOB, "/plans")
    bob = await Account(broker).sign_in(BOB)

    assert f"Team wiki: /plans Read only · from {ALICE} Ends " in bob.last.text
    assert "Your sites" not in bob.last.text

    bob.broker = await start_broker(beside=broker, services={"wiki": sharing_site(share=[])})
    assert "/plans" not in (await bob.page()).text


async def test_signing_out_ends_the_sites_behind_the_gate_in_this_browser_only(broker):
    here, there = [await Browser(broker).sign_in(ALICE) for _ in range(2)]
    page = await Account(broker, here.visitor).page()
    form = next(each for each in page.forms if each.action.endswith("/logout"))

    assert "You are signed out" in (await here.visitor.post(form.action, form.fields)).text
    broker.clock.advance(2)
    assert (await here.status(), await there.status()) == (401, 200)


@on_both_stores
@pytest.mark.parametrize(("choice", "status"), [({}, 200), ({"end_owned": "yes"}, 401)])
async def test_signing_out_everywhere_ends_what_is_owned_only_if_asked(broker, choice, status):
    async with owner(broker) as alice, owner(broker, CAROL) as carol:
        await alice.share(BOB)
        await carol.share(ALICE, "/from-carol")
        token = {"Authorization": f"Bearer {await alice.token()}"}
    elsewhere, bob = await Browser(broker).sign_in(ALICE), await Browser(broker).sign_in(BOB)
    account = await Account(broker).sign_in(ALICE)
    assert "Team wiki: 1 share" in account.last.text
    assert "Team wiki: 1 token" in account.last.text

    page = await account.submit(sign_out="everywhere", **choice)
    broker.clock.advance(2)

    assert ("revoked too" if choice else "still work") in page.text
    assert await elsewhere.status() == 401
    assert await Browser(broker).status(headers=token) == status
    assert await bob.status() == (403 if choice else 200)
    assert "/from-carol" in (await account.sign_in(ALICE)).last.text


async def test_a_form_whose_session_has_ended_says_that_nothing_was_changed(broker):
    account = await Account(broker).sign_in(ALICE)
    broker.clock.advance(broker.settings.remember_ttl + 1)

    page = await account.visitor.submit(account.last, sign_out="everywhere")

    assert page.status == 403
    assert "nothing was changed" in page.text


async def test_a_session_that_another_site_planted_opens_no_page_and_sends_no_form(broker):
    browser = broker.visitor()
    _, mail = await broker.begin(browser, CAROL)
    await browser.get(mail.link)

    page = await Account(broker, browser).page()
    sent = {"form_token": page.forms[0].fields["form_token"], "sign_out": "everywhere"}

    assert "Your sites" not in page.text
    assert (await browser.post(f"{broker.url}/account", sent)).status == 403
    assert "Your sites" in (await browser.submit(page, decision="approve")).text
