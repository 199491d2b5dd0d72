"""What docs/upgrading.md says. Processes are slow to start, so each test tells a whole story."""

import asyncio
import signal

from tests.frozen import make
from tests.frozen import test_earlier_formats as earlier
from tests.support.account import Account, sharing_site, shown
from tests.support.broker import SITE, on_both_stores
from tests.support.gate import ALICE
from tests.support.holder import (
    BOB,
    CAROL,
    DAVE,
    EVE,
    FILES_ORIGIN,
    Holder,
    decide,
    secret_of,
    services,
)
from tests.support.oauth import PKCE, VERIFIER, call, code_for, error_of, redeem, userinfo

pytestmark = on_both_stores

FILES = {"client_id": "files", "redirect_uri": f"{FILES_ORIGIN}/callback"}
AS_FILES = FILES | {"client_secret": secret_of("files")}
REGISTERED = {"redirect_uris": [FILES["redirect_uri"]]}
WITH_A_SITE = {"services": services() | {"notes": sharing_site()}}


async def stop(broker):
    broker.process.send_signal(signal.SIGTERM)
    assert await asyncio.to_thread(broker.process.wait, 60) == 0


async def session_of(broker, address):
    browser = broker.visitor()
    assert "id_token" in await broker.log_in(browser, address)
    return browser.cookies


async def knows(broker, cookies):
    return "id_token" in (await broker.visitor(cookies).get(broker.auth_url(prompt="none"))).answer


async def moved(broker, browser, page, **entered):
    """The browser's next form reaches another process."""
    return await broker.visitor(browser.cookies).submit(page, **entered)


async def keys_of(broker):
    return (await broker.visitor().get(f"{broker.url}/keys.json")).json


async def test_an_upgrade_in_place_loses_nothing(releases):
    old = await releases[0].serve()
    assert (await Account(old).page()).status == 404
    session, revoked = await session_of(old, DAVE), await session_of(old, EVE)
    assert (await releases[0].run("revoke", EVE)).returncode == 0
    page, mail = await old.begin(waiting := old.visitor(), BOB)
    code, keys = await code_for(old, **PKCE), await keys_of(old)
    as_site = {"client_id": SITE, "code_verifier": VERIFIER}
    tokens = (await redeem(old, await code_for(old, **PKCE), **as_site)).json
    held = await make.discharges(old)
    for_files = FILES | {"client_id": FILES_ORIGIN}
    held["id_token"] = (await old.log_in(old.visitor(), BOB, **for_files))["id_token"]

    await stop(old)
    new = await releases[1].serve()

    assert await keys_of(new) == keys
    assert (await knows(new, session), await knows(new, revoked)) == (True, False)
    assert "id_token" in (await moved(new, waiting, page, code=mail.code)).answer
    assert (await redeem(new, code, **as_site)).status == 200
    assert (await userinfo(new, tokens["access_token"])).json["email"] == BOB
    await earlier.test_tickets_cookies_and_flows_carry_on(new, held)


async def test_old_and_new_processes_serve_side_by_side(releases):
    old = await releases[0].serve(services=services(**REGISTERED))
    new = await releases[1].serve(services=services(**REGISTERED))

    assert await keys_of(old) == await keys_of(new)
    for first, second in (old, new), (new, old):
        await each_finishes_what_the_other_began(first, second)
    await sessions_carry_only_forward(old, new)
    await what_is_new_waits_for_a_new_process(old, new)
    for release, address in zip(releases, (DAVE, EVE), strict=True):
        await a_revocation_counts_at_both(release, address, old, new)
    await a_new_process_doubts_old_logins_after_a_new_revocation(old, new)

    strict = await releases[1].serve(services=services(**REGISTERED, allow=[CAROL]))
    assert await strict.log_in(strict.visitor(), BOB, **FILES) == {}
    assert "id_token" in await old.log_in(old.visitor(), BOB, **FILES)
    old.process.send_signal(signal.SIGHUP)
    await asyncio.to_thread(old.process.wait, 60)


async def each_finishes_what_the_other_began(first, second):
    page, mail = await first.begin(browser := first.visitor(), BOB, response_type="code", **FILES)
    code = (await moved(second, browser, page, code=mail.code)).answer["code"]
    tokens = (await redeem(first, code, **AS_FILES)).json
    assert (await userinfo(second, tokens["access_token"])).json["email"] == BOB
    assert error_of(await redeem(second, code, **AS_FILES)) == (400, "invalid_grant")

    here, there = Holder(first), Holder(second)
    ticket = await here.registered(f"user={BOB}")
    flow = await here.start(ticket)
    await decide(second, flow.user_url)
    assert await here.collect(flow)
    await here.be_remembered(ticket := here.fly(f"user={BOB}"))
    there.http.cookies = here.http.cookies
    assert await there.at_once(ticket)


async def sessions_carry_only_forward(old, new):
    assert await knows(new, await session_of(old, CAROL))
    cookies = await session_of(new, CAROL)
    assert (await knows(old, cookies), await knows(new, cookies)) == (False, True)

    browser = old.visitor(cookies)
    assert "signed out" in (await browser.get(f"{old.url}/logout")).text
    assert await knows(new, browser.cookies)


async def what_is_new_waits_for_a_new_process(old, new):
    browser = new.visitor()
    page = await browser.submit(await Account(new, browser).page(), email=ALICE)
    code = (await new.smtp.next_mail(ALICE)).code
    assert (await moved(old, browser, page, code=code)).status == 500
    assert "Sign out everywhere" in (await browser.submit(page, code=code)).text

    code = await code_for(new, scope="openid offline_access", **FILES)
    tokens = (await redeem(new, code, **AS_FILES)).json
    renewal = AS_FILES | {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
    assert error_of(await call(old, "/token", **renewal)) == (400, "unsupported_grant_type")
    assert (await userinfo(old, tokens["access_token"])).status == 401
    assert (await call(new, "/token", **renewal)).status == 200


async def a_revocation_counts_at_both(release, address, old, new):
    old_session, new_session = await session_of(old, address), await session_of(new, address)
    answer = await new.log_in(new.visitor(), address, response_type="code", **FILES)
    token = (await redeem(new, answer["code"], **AS_FILES)).json["access_token"]

    assert (await release.run("revoke", address)).returncode == 0

    for broker in old, new:
        assert not await knows(broker, old_session)
        assert not await knows(broker, new_session)
        assert (await userinfo(broker, token)).status == 401
    for broker in old, new:
        assert await knows(broker, await session_of(broker, address))


async def a_new_process_doubts_old_logins_after_a_new_revocation(old, new):
    assert await knows(new, await session_of(old, DAVE))
    assert not await knows(new, await session_of(old, EVE))
    answer = await old.log_in(old.visitor(), EVE, response_type="code", **FILES)
    assert error_of(await redeem(new, answer["code"], **AS_FILES)) == (400, "invalid_grant")


async def test_one_can_go_back_and_come_forward_again(releases):
    old = await releases[0].serve()
    keys, ticket = await keys_of(old), await Holder(old).box("max-validity=5m")
    sessions = [await session_of(old, address) for address in (DAVE, EVE)]
    await stop(old)
    new = await releases[1].serve(**WITH_A_SITE)
    owners = [await Account(new).sign_in(address) for address in (ALICE, CAROL)]
    tokens = [shown(await owner.issue(name="notes"), "token") for owner in owners]
    assert (await releases[1].run("revoke", EVE)).returncode == 0
    await stop(new)

    refused = await releases[0].run("serve", **WITH_A_SITE)
    assert refused.returncode != 0
    assert "gate" in refused.stderr
    old = await releases[0].serve()
    assert await keys_of(old) == keys
    assert await Holder(old).at_once(ticket)
    assert [await knows(old, cookies) for cookies in sessions] == [True, False]
    assert not await knows(old, owners[0].visitor.cookies)
    assert await old.browser("notes").status() == 404
    assert (await releases[0].run("revoke", CAROL)).returncode == 0
    await stop(old)

    site = (await releases[1].serve(**WITH_A_SITE)).browser("notes")
    assert [await site.status(headers={"Broker-Token": each}) for each in tokens] == [200, 401]
