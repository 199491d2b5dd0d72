"""Whatever an earlier release stored or issued, this one opens and finishes.

If one of these fails, change the product. The frozen files are never made again.
"""

import json
from base64 import b64decode

import jwt
import pytest

from broker.app import open_state
from broker.login import Revocations
from broker.macaroons import Ticket, parse
from tests.frozen.stage import VERSIONS
from tests.support.broker import SITE, on_both_stores
from tests.support.holder import BOB, DAVE, EVE, Holder, Started, decide

pytestmark = [on_both_stores, pytest.mark.parametrize("version", VERSIONS)]


async def test_logins_sessions_codes_and_keys_carry_on(broker, held):
    def subject(answer):
        """Verified with the keys that a site fetched back then."""
        keys, token = jwt.PyJWKSet(held["keys"]), answer["id_token"]
        key = keys[jwt.get_unverified_header(token)["kid"]]
        timeless = {"verify_exp": False, "verify_iat": False}
        return jwt.decode(token, key, audience=SITE, options=timeless)["sub"]

    async def unasked(cookies, **params):
        return (await broker.visitor(cookies).get(broker.auth_url(prompt="none", **params))).answer

    site, login, locked = broker.visitor(), held["pending_login"], held["locked_login"]
    assert (await site.get(f"{broker.url}/keys.json")).json["keys"] == held["keys"]

    elsewhere = broker.visitor()
    assert subject((await elsewhere.submit(await elsewhere.get(login["link"]))).answer) == BOB
    done = await send(broker, login, code=login["code"])
    assert (subject(done.answer), done.answer["state"]) == (BOB, "a state")
    assert any("broker-session=" in line for line in done.headers.getall("Set-Cookie"))
    refused = await send(broker, locked, code=locked["code"])
    assert (refused.answer, refused.asks_for("code")) == ({}, False)

    assert subject(await unasked(held["session"])) == DAVE
    assert subject(await unasked(held["session"], id_token_signing_alg="EdDSA")) == DAVE
    assert (await unasked(held["revoked_session"]))["error"] == "login_required"

    assert subject((await site.post(f"{broker.url}/token", held["token_request"])).json) == DAVE
    bearer = {"Authorization": f"Bearer {held['access_token']}"}
    assert (await site.get(f"{broker.url}/userinfo", headers=bearer)).json["email"] == DAVE

    broker.clock.now += broker.settings.keys_ttl
    tomorrow = await broker.log_in(broker.visitor(), "frank@example.com")
    assert subject(tomorrow) == "frank@example.com"
    assert key_id(tomorrow["id_token"]) != key_id(held["id_token"])


async def test_tickets_cookies_and_flows_carry_on(broker, held):
    tickets = {kind: ticket(each) for kind, each in held["tickets"].items()}
    stranger, remembered = Holder(broker), Holder(broker, cookies=held["principal_cookies"])

    assert await stranger.at_once(tickets["age"])
    for kind in ("box", "registered", "fly"):
        assert await stranger.answer_to(tickets[kind]) == "user_interactive"
        assert await remembered.at_once(tickets[kind])
    assert await stranger.at_once(tickets["fly"], {"Authorization": f"Bearer {held['id_token']}"})
    assert await stranger.answer_to(ticket(held["used_up_ticket"])) == 429

    assert f"declared username {BOB}" in await stranger.collect(flow(held["approved_flow"]))
    waiting = [flow(held[name]) for name in ("pending_flow", "flow_at_consent", "mailed_flow")]
    assert [await stranger.is_pending(each) for each in waiting] == [True] * 3
    await decide(broker, held["pending_flow"]["user_url"])
    await send(broker, held["flow_at_consent"], decision="approve")
    approver, mailed = broker.visitor(), held["mailed_flow"]
    page = await approver.get(mailed["link"])
    await approver.submit(page, code=mailed["code"], decision="approve")
    for each in waiting:
        assert await stranger.collect(each)

    reply = await stranger.http.post(f"{broker.url}/discharge", held["bakery_request"])
    assert parse(json.dumps(reply.json["Macaroon"])).identifier == tickets["box"].id


async def test_a_new_revocation_ends_it_all_even_with_a_slow_clock(broker, held):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        for address in BOB, DAVE, EVE:
            await Revocations(store, secrets, lambda: held["now"] - 3600).revoke(address)
    site, fly = broker.visitor(), ticket(held["tickets"]["fly"])
    stranger, remembered = Holder(broker), Holder(broker, cookies=held["principal_cookies"])
    id_token = {"Authorization": f"Bearer {held['id_token']}"}
    access_token = {"Authorization": f"Bearer {held['access_token']}"}

    for cookies in held["session"], held["revoked_session"]:
        unasked = await broker.visitor(cookies).get(broker.auth_url(prompt="none"))
        assert unasked.answer.get("error") == "login_required"
    assert (await site.post(f"{broker.url}/token", held["token_request"])).status == 400
    assert (await site.get(f"{broker.url}/userinfo", headers=access_token)).status == 401
    assert await remembered.answer_to(fly) == "user_interactive"
    assert await stranger.answer_to(fly, id_token) == "user_interactive"
    assert "revoked" in (await stranger.poll(flow(held["approved_flow"]))).json["error"]


async def send(broker, tab, **entered):
    """Submit the form that a browser still has open."""
    form = tab["form"]
    return await broker.visitor(tab["cookies"]).post(form["action"], form["fields"] | entered)


def ticket(frozen):
    return Ticket("", b64decode(frozen["id"]), b64decode(frozen["key"]))


def flow(frozen):
    return Started(ticket(frozen["ticket"]), frozen["poll_url"], frozen["user_url"])


def key_id(token):
    return jwt.get_unverified_header(token)["kid"]
