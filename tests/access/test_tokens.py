import base64

import pymacaroons
import pytest

from broker.access.tokens import MAX_TOKENS
from broker.macaroons import Ticket, bind, expires, mint, parse
from broker.web import Refusal
from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, CAROL, OPENING, Browser, owner

pytestmark = on_both_stores


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def basic(token):
    return {"Authorization": "Basic " + base64.b64encode(f"any:{token}".encode()).decode()}


def narrowed(token, *caveats):
    return parse(token).attenuate(*caveats).serialize()


@pytest.fixture
async def status(broker):
    program = Browser(broker)

    def status(token, uri="/", method="GET", headers=(), **options):
        return program.status(uri, method, bearer(token) | dict(headers), **options)

    return status


async def test_a_token_travels_in_three_ways_and_never_in_a_url(broker, alice):
    token, program = await alice.token(), Browser(broker)

    for headers in (bearer(token), basic(token), {"Broker-Token": token}):
        answer = await program.fetch(headers=headers | OPENING)
        seen = [answer.headers[f"Remote-{name}"] for name in ("User", "Groups", "Via")]
        assert (seen, dict(answer.cookies)) == ([ALICE, "staff", "token"], {})
    assert await program.status(f"/?access_token={token}&authz={token}") == 401
    theirs = pymacaroons.Macaroon.deserialize(token)
    assert (theirs.version, ALICE.encode() in theirs.identifier) == (2, False)


async def test_a_token_is_bound_to_its_path_its_access_and_its_owners_rules(alice, status):
    token = await alice.token("/docs")

    assert await status(token, "/docs/ours/a") == 200
    for uri in ("/", "/docs2", "/docs/%2e%2e/x", "/static/a.css", "/docs/not-alices"):
        assert await status(token, uri) == 403, uri
    assert await status(token, "/docs/a", "PUT") == 403


async def test_each_caveat_must_hold_by_itself(broker, alice, status):
    token, now = await alice.token(write=True), broker.clock()
    dialects = ("bakery", "libmacaroons", "dcache", "mack")
    for caveats, expected in [
        (["path=/a", "path = /a/b/", "access=write", "ip=10.0.0.0/8,::1"], 200),
        ([expires(now + 600, each) for each in dialects], 200),
        (["path=/a/c", "path=/"], 403),
        (["access=read", "access=write"], 403),
        (["ip=10.0.0.0/8", "ip=192.0.2.0/24"], 403),
        *(([each], 403) for each in ("a=b", "path=a", "path=/a/../", "access=all", "ip=", b"\xff")),
        (["time-before tomorrow"], 403),
        *(([expires(now - 600, each), "a=b"], 401) for each in dialects),
    ]:
        client = {"X-Forwarded-For": "10.1.2.3"}
        assert await status(narrowed(token, *caveats), "/a/b", "PUT", client) == expected, caveats


async def test_a_third_party_caveat_needs_its_discharge_which_names_nobody(broker, alice, status):
    root = parse(await alice.token()).attenuate(Ticket("https://third.test", b"id", b"k" * 32))
    discharge = mint(b"k" * 32, b"id", f"declared username {CAROL}")

    assert await status(root.serialize()) == 401
    answer = await Browser(broker).fetch(headers=bearer(bind(root, discharge).serialize()))
    assert answer.headers["Remote-User"] == ALICE
    assert await status(bind(root, discharge.attenuate("path=/a")).serialize()) == 403


async def test_a_token_that_fails_never_falls_back_to_the_cookie(broker, alice):
    token, browser = await alice.token("/docs"), await Browser(broker).sign_in(ALICE)
    forged = mint("another key", parse(token).identifier, "path=/").serialize()

    for carry in (bearer, basic):
        refused = await browser.fetch(headers=carry(forged) | OPENING)
        assert refused.status == 401
        assert 'error="invalid_token"' in refused.headers["WWW-Authenticate"]
        assert await browser.status(headers=carry(token) | OPENING) == 403
    assert await browser.status(headers={"Broker-Token": "nonsense"}) == 401


async def test_a_token_of_another_site_is_worthless_and_is_left_to_the_site(broker, status):
    async with owner(broker, name="files") as her:
        token = await her.token()
        key = (await her.access.tokens.held(her.site, ALICE))[0].key
    renamed = mint(
        key, parse(token).identifier.replace(b" files ", b" wiki "), "path=/"
    ).serialize()

    assert await Browser(broker, "files").status(headers=bearer(token)) == 200
    assert (await status(token), await status(renamed)) == (401, 401)
    assert await (await Browser(broker).sign_in(CAROL)).status(headers=bearer(token)) == 200


async def test_a_basic_password_is_ambient_and_a_bearer_token_is_not(broker, alice):
    token, foreign = await alice.token(write=True), {"Origin": "https://evil.test"}

    assert await Browser(broker).status("/", "POST", basic(token) | foreign) == 401
    assert await Browser(broker).status("/", "POST", bearer(token) | foreign) == 200


async def test_revoking_ends_all_that_was_derived_and_no_other(broker, alice, status):
    first, second = await alice.token(), await alice.token()
    child = narrowed(first, "access=read")
    assert await status(child) == 200

    held = await alice.access.tokens.held(alice.site, ALICE)
    await alice.access.tokens.revoke(alice.site, ALICE, [held[0].id])
    broker.clock.advance(2)

    assert [await status(each) for each in (first, child, second)] == [401, 401, 200]


async def test_a_token_never_outlives_its_owners_rights(broker, changed, alice, status):
    token = await alice.token(days=7)
    for keys in ({"allow": [CAROL]}, {"tokens": [CAROL]}):
        assert await status(token, broker=await changed(**keys)) == 403
    await alice.revocations.sign_out_everywhere(ALICE)
    broker.clock.advance(2 * 86_400)
    assert (await status(token), await status(token, broker=await changed(max_days=1))) == (
        200,
        401,
    )

    await alice.revocations.revoke(ALICE)
    broker.clock.advance(2)

    assert await status(token) == 401


async def test_a_token_made_a_moment_ago_works_at_once(alice, status):
    assert await status(await alice.token()) == 200
    assert await status(await alice.token()) == 200


async def test_an_owner_holds_at_most_a_hundred(broker, alice, monkeypatch):
    assert MAX_TOKENS == 100
    monkeypatch.setattr("broker.access.tokens.MAX_TOKENS", 2)
    async with owner(broker) as her:
        await her.token(days=1), await her.token()
        with pytest.raises(Refusal, match="may have 2 tokens"):
            await her.token()
        broker.clock.advance(86_400)
        await her.token()
        await her.revocations.revoke(ALICE)
        await her.token(), await her.token()


async def test_a_token_cannot_move_things_out_of_its_path(alice, status):
    token = await alice.token("/inbox", write=True)

    assert await status(token, "/inbox/a", "MOVE", {"Destination": "/inbox/b"}) == 200
    assert await status(token, "/inbox/a", "MOVE", {"Destination": "/b"}) == 403


async def test_a_token_in_use_ends_on_time_under_a_lowered_max_days(broker, changed, alice, status):
    token, twin = await alice.token(days=7), await changed(max_days=1)
    broker.clock.advance(86_400 - 300)
    assert await status(token, broker=twin) == 200

    broker.clock.advance(300)

    assert await status(token, broker=twin) == 401
