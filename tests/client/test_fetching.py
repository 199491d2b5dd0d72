import asyncio
import time

import aiohttp
import pytest
from aiohttp import web

from broker.client import (
    Cookies,
    InteractionRequired,
    Refused,
    ThirdPartyError,
    Unavailable,
    fetch_discharges,
    fetch_discharges_blocking,
)
from broker.macaroons import CaveatError, Expiry, Ticket, expires, mint, verify
from tests.support.schemes import SCHEME_OF
from tests.support.third_party import BEGIN, ScriptedParty, reply
from tests.support.tools import free_port

KEY = b"k" * 32


@pytest.fixture
async def party():
    async with ScriptedParty("/tp") as started:
        yield started


@pytest.fixture
async def other():
    async with ScriptedParty() as started:
        yield started


def token(*caveats, **options):
    return mint(KEY, "id", *caveats, **options)


def polled(url="poll/1", headers=None):
    return lambda _: reply(poll_url=url, headers=headers)


def visited(user_url="/user/1"):
    return lambda _: reply(user_interactive={"user_url": user_url, "poll_url": "poll/1"})


def not_ready():
    return reply(202, error="not ready")  # As Fly's server says it, and no refusal.


async def test_nested_discharges_are_fetched_and_bound_to_the_root(party, other):
    root = token(party.ticket("outer", other.ticket("inner")), other.ticket("beside"))

    bundle = await fetch_discharges(root.serialize())

    verify(bundle, KEY).clear("outer", "inner", "beside")
    with pytest.raises(CaveatError, match="inner"):
        verify(bundle, KEY).clear("outer", "beside")
    assert [request.path for request in party.requests] == ["/tp" + BEGIN]


@pytest.mark.parametrize(("format", "kind"), [("fly", "fly"), ("mack", "age"), ("v1", "box")])
async def test_every_scheme_is_bound_in_its_own_way(party, format, kind):
    root = token(party.ticket("cleared", kind=kind), format=format)

    bundle = await asyncio.to_thread(fetch_discharges_blocking, root.serialize())

    verify(bundle.authorization(), KEY, scheme=SCHEME_OF[format]).clear("cleared")


async def test_a_macaroon_without_third_parties_needs_nothing():
    root = token("a")

    assert (await fetch_discharges(root)).serialize() == root.serialize()


async def test_third_parties_are_asked_at_the_same_time(party, other):
    both_asked = asyncio.Barrier(2)

    async def begin(discharge):
        await both_asked.wait()
        return reply(discharge=discharge)

    party.begin = other.begin = begin

    bundle = await fetch_discharges(token(party.ticket(), other.ticket()), timeout=60)

    verify(bundle, KEY).clear()


@pytest.mark.parametrize(
    ("url", "path"), [("poll/1", "/tp/.well-known/macfly/poll/1"), ("/wait?id=1", "/wait?id=1")]
)
async def test_relative_poll_urls_are_resolved(party, url, path):
    party.answer(begin=polled(url))

    verify(await fetch_discharges(token(party.ticket())), KEY).clear()

    assert party.requests[-1].path_qs == path


async def test_polling_outlasts_pending_answers_and_an_outage(party):
    party.answer(begin=polled(), polls=[not_ready, lambda: reply(503, {"Retry-After": "0"})])

    verify(await fetch_discharges(token(party.ticket())), KEY).clear()

    assert len(party.requests) == 4


async def test_the_person_is_sent_to_the_user_url(party):
    party.answer(begin=visited())
    seen = []

    async def on_pending(pending):
        seen.append(pending)

    verify(await fetch_discharges(token(party.ticket()), on_pending=on_pending), KEY).clear()

    assert [each.user_url for each in seen] == [party.location.removesuffix("/tp") + "/user/1"]
    assert "/1" not in repr(seen).replace("//1", "")


async def test_without_a_callback_a_needed_person_is_an_error(party):
    party.answer(begin=visited())

    with pytest.raises(InteractionRequired):
        await fetch_discharges(token(party.ticket()))


async def test_a_denial_ends_the_other_waits_and_cannot_drive_a_terminal(party, other):
    party.answer(begin=polled(), polls=[lambda: reply(200, error="no\x1b[2J\nway")])
    other.answer(begin=polled())
    other.never_finish()

    with pytest.raises(Refused, match=r"refused: no \[2J way"):
        await fetch_discharges(token(party.ticket(), other.ticket()))


async def test_the_deadline_names_who_was_late(party):
    party.answer(begin=polled())
    party.never_finish()

    with pytest.raises(Unavailable, match=f"{party.location} gave no discharge within 0.2 s"):
        await fetch_discharges(token(party.ticket()), timeout=0.2)


async def test_credentials_and_cookies_go_only_to_their_own_location(party, other):
    cookies, credentials = Cookies(), {party.location + "/": "Bearer s3cret"}
    party.answer(begin=polled(headers={"Set-Cookie": "who=bob; Domain=127.0.0.1; Path=/"}))
    await fetch_discharges(token(party.ticket()), cookies=cookies, credentials=credentials)
    poll = party.requests[-1]
    assert (poll.headers["Authorization"], poll.headers["Cookie"]) == ("Bearer s3cret", "who=bob")

    party.answer(begin=lambda discharge: reply(discharge=discharge))
    for ticket in (other.ticket(), party.ticket(at=party.location + "2")):
        await fetch_discharges(token(ticket), cookies=cookies, credentials=credentials)
    neighbour = party.requests[-1]
    party.answer(begin=polled(other.location + "/poll"))
    other.poll = lambda _: ScriptedParty.poll(party, party.discharge)
    await fetch_discharges(token(party.ticket()), cookies=cookies, credentials=credentials)

    assert len(other.requests) == 2
    for request in (neighbour, *other.requests):
        assert "Authorization" not in request.headers
        assert "Cookie" not in request.headers


async def test_cookies_are_saved_until_they_expire(party):
    set_cookies = [
        ("Set-Cookie", "brief=1; Max-Age=60"),
        ("Set-Cookie", "long=2; Expires=Thu, 01 Jan 1970 01:00:00 GMT"),
        ("Set-Cookie", "gone=3; Max-Age=0"),
    ]
    party.answer(begin=lambda discharge: reply(headers=set_cookies, discharge=discharge))
    cookies = Cookies(clock=lambda: 0)
    await fetch_discharges(token(party.ticket()), cookies=cookies)

    for now, sent in [(59, "brief=1; long=2"), (60, "long=2"), (3600, None)]:
        later = Cookies.loads(cookies.dumps(), clock=lambda now=now: now)
        await fetch_discharges(token(party.ticket()), cookies=later)
        assert party.requests[-1].headers.get("Cookie") == sent


async def test_redirects_are_not_followed(party, other):
    party.answer(begin=lambda _: reply(307, {"Location": other.location + BEGIN}))

    with pytest.raises(ThirdPartyError, match="status 307"):
        await fetch_discharges(token(party.ticket()))

    assert not other.requests


async def test_nobody_is_asked_if_a_location_is_not_trusted(party, other):
    with pytest.raises(ThirdPartyError, match="not among the trusted"):
        await fetch_discharges(token(party.ticket(), other.ticket()), only=[party.location])

    assert not party.requests + other.requests


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda _: reply(), "neither a discharge nor"),
        (lambda _: reply(discharge=7), "not the JSON"),
        (lambda _: reply(discharge="junk"), "bad discharge"),
        (lambda _: reply(discharge=token("a").serialize()), "another ticket"),
        (lambda _: web.Response(text="<html>"), "not the JSON"),
        (lambda _: web.Response(body=b"[" * 100_000), "not the JSON"),
        (lambda _: web.Response(body=b" " * 600_000), "more than"),
        (lambda _: reply(420, error="enhance your calm"), "refused: enhance your calm"),
        (lambda _: reply(429, error="slow down"), "cannot answer now: slow down"),
        (visited("javascript:alert(1)"), "not safe"),
        (visited("/user\x1b[2J"), "not safe"),
    ],
)
async def test_a_bad_answer_is_named(party, answer, message):
    party.answer(begin=answer)

    with pytest.raises(ThirdPartyError, match=message):
        await fetch_discharges(token(party.ticket()), on_pending=pytest.fail)


@pytest.mark.parametrize(
    "location", ["", "login", "ftp://127.0.0.1", "http://a:b@127.0.0.1", "http://[", "http://a..b"]
)
async def test_a_location_must_be_a_plain_url(location):
    with pytest.raises(ThirdPartyError, match="not a plain HTTP"):
        await fetch_discharges(token(Ticket(location, b"t", b"k" * 32)))


async def test_an_absent_third_party_is_named():
    location = f"http://127.0.0.1:{free_port()}"

    with pytest.raises(Unavailable, match=f"cannot reach {location}"):
        await fetch_discharges(token(Ticket(location, b"t", b"k" * 32)))


async def test_a_third_party_cannot_lead_the_client_on(party):
    deep = party.ticket()
    for _ in range(16):
        deep = party.ticket(deep)
    wide = party.ticket(*(party.ticket() for _ in range(64)))

    for ticket, message in [(deep, "nested more than 16"), (wide, "more than 64")]:
        with pytest.raises(ThirdPartyError, match=message):
            await fetch_discharges(token(ticket))


async def test_a_session_that_would_share_cookies_is_refused(party):
    async with aiohttp.ClientSession() as http:
        with pytest.raises(ValueError, match="DummyCookieJar"):
            await fetch_discharges(token(party.ticket()), http=http)


async def test_an_approval_outlasts_another_third_partys_failure(party, other):
    root = token(party.ticket("approved"), other.ticket("late"))
    party.answer(begin=polled(), polls=[not_ready])
    other.answer(begin=lambda _: reply(500, error="broken"))
    with pytest.raises(Refused, match="broken") as failure:
        await fetch_discharges(root)
    asked = len(party.requests)
    other.answer(begin=lambda discharge: reply(discharge=discharge))

    bundle = await fetch_discharges(failure.value.partial, keep=True)

    verify(bundle, KEY).clear("approved", "late")
    assert len(party.requests) == asked


@pytest.mark.parametrize(("format", "kind"), [("v2", "box"), ("fly", "fly"), ("mack", "age")])
async def test_only_what_has_run_out_is_fetched_again_if_the_rest_is_kept(
    party, other, format, kind
):
    ending = other.ticket(expires(time.time() + 20), kind=kind)
    outer = party.ticket(expires(time.time() + 600), ending, kind=kind)
    bundle = await fetch_discharges(token(outer, format=format))

    kept = await fetch_discharges(bundle, keep=True)

    verify(kept, KEY, scheme=SCHEME_OF[format]).clear(Expiry(0))
    assert (len(party.requests), len(other.requests)) == (1, 2)
    await fetch_discharges(bundle)
    assert (len(party.requests), len(other.requests)) == (2, 3)
