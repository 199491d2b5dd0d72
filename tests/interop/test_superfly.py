"""Both ways with github.com/superfly/macaroon: its library, its client and its third party."""

import json
import time

import pytest

from broker.client import Refused, fetch_discharges
from broker.macaroons import (
    FLY,
    Bundle,
    CaveatError,
    Expiry,
    FlyCaveat,
    FlyOpener,
    VerificationError,
    bind,
    fly_ticket,
    mint,
    mint_discharge,
    open_ticket,
    parse,
    parse_bundle,
    validity_window,
    verify,
)
from tests.support.holder import (
    BOB,
    CAROL,
    FILES_KEY,
    FILES_ORIGIN,
    ROOT_KEY,
    answer_mail,
    b64,
    basic,
    decide,
    services,
)
from tests.support.visitor import Visitor

THIRD, FAR = "https://third.test", 2**33


def typed(name, body):
    return {"type": name, "body": body}


def text(value):
    return typed(str(0x6D62726F6B657201), {"Text": value})


# Each caveat in superfly's JSON, and as we make it. Together they pass msgpack's short array.
THEIRS, OURS = zip(
    (text("björn"), "björn"),
    (text("x" * 300), "x" * 300),
    (typed("ValidityWindow", {"not_before": -1, "not_after": FAR}), validity_window(-1, FAR)),
    (typed("Organization", {"id": 70000, "mask": "r"}), FlyCaveat.of(0, [70000, 1])),
    (typed("Apps", {"apps": {"7": "r", "300": "w"}}), FlyCaveat.of(3, [{7: 1, 300: 2}])),
    (typed("Mutations", {"mutations": ["a", "b"]}), FlyCaveat.of(6, [["a", "b"]])),
    (typed("ConfineGoogleHD", "example.com"), FlyCaveat.of(19, "example.com")),
    (typed("MaxValidity", 200), FlyCaveat.of(21, 200)),
    strict=True,
)


@pytest.fixture
def superfly(start_go):
    async def run(*arguments, status=0):
        words = [each if isinstance(each, str) else json.dumps(each) for each in arguments]
        output = await (await start_go("superfly", *words)).output(status)
        return json.loads(output) if output.startswith("[") else output

    return run


def our_token(*caveats):
    return mint(ROOT_KEY, "an id", *caveats, location=FILES_ORIGIN, format="fly")


async def test_we_verify_its_token_and_attenuate_to_the_same_bytes(superfly):
    bare = await superfly("mint", [])
    token = await superfly("attenuate", bare, THEIRS)

    verify(f"FlyV1 {token}", ROOT_KEY, scheme=FLY).clear(*OURS)
    assert parse(bare).attenuate(*OURS).serialize() == token


async def test_it_verifies_and_attenuates_our_token(superfly):
    token = our_token(*OURS)
    header = Bundle(token).authorization()

    assert await superfly("verify", header) == list(THEIRS)
    assert parse(await superfly("attenuate", header, [text("b")])) == token.attenuate("b")


async def test_a_caveat_that_it_does_not_know_passes_through_it(superfly):
    unknown = FlyCaveat.of(2**48 + 9, {"z": -123, "a": [b"\1\2", None]})

    token = await superfly("attenuate", our_token(unknown).serialize(), [text("b")])

    verify(token, ROOT_KEY, scheme=FLY).clear(unknown, "b")


async def test_we_open_its_ticket_and_it_verifies_our_proof(superfly):
    token = await superfly("require", await superfly("mint", []), THIRD, THEIRS)
    root = parse(token)
    (caveat,) = root.third_party_caveats

    opened = open_ticket(caveat.id, FlyOpener(FILES_KEY))
    proof = mint_discharge("fly", opened.key, caveat.id, "b", location=THIRD)

    assert opened.condition == "björn\n" + "x" * 300
    assert (opened.not_before, opened.not_after, opened.max_validity) == (-1, FAR, 200)
    assert (opened.google_domains, opened.unknown_types) == (("example.com",), (0, 3, 6))
    assert await superfly("verify", bind(root, proof).authorization()) == [text("b")]
    assert "finalized proof" in await superfly("attenuate", proof.serialize(), THEIRS, status=1)
    assert "no matching discharge" in await superfly("verify", token, status=1)


async def test_it_opens_our_ticket_and_we_verify_its_proof(superfly):
    root = our_token(fly_ticket(THIRD, FILES_KEY, *OURS))

    proof = await superfly("prove", root.serialize(), THIRD, [typed("FlyioUserID", 7)])

    assert await superfly("read-ticket", root.serialize(), THIRD) == list(THEIRS)
    assert parse(proof).proof
    verified = verify(f"FlyV1 {proof},{root.serialize()}", ROOT_KEY, scheme=FLY)
    verified.clear(FlyCaveat.of(23, 7))
    with pytest.raises(CaveatError, match="of type 23"):
        verified.clear()


@pytest.mark.parametrize("binder", ["superfly", "we"])
async def test_a_binding_holds_for_its_token_and_for_narrower_ones(superfly, binder):
    ticket = fly_ticket(THIRD, FILES_KEY, "a condition")
    wider = our_token(ticket)
    root = wider.attenuate("a")
    if binder == "we":
        unbound = mint(ticket.key, ticket.id, location=THIRD, format="fly", unrestricted=True)
        bound = bind(root, unbound).discharges
    else:
        bound = (parse(await superfly("discharge", root.serialize(), THIRD, b64(ticket.key))),)
    good, bad = (Bundle(each, bound).authorization() for each in (root.attenuate("b"), wider))

    verify(good, ROOT_KEY, scheme=FLY).clear("a", "b")
    assert await superfly("verify", good) == [text("a"), text("b")]
    with pytest.raises(VerificationError, match="bound to another"):
        verify(bad, ROOT_KEY, scheme=FLY)
    assert "bound to different parent" in await superfly("verify", bad, status=1)


@pytest.fixture
async def broker(start_broker):
    return await start_broker(path="/sso", services=services())


@pytest.fixture
def its_client(broker, superfly, start_go):
    async def start(*conditions, credentials=()):
        token = await superfly("require", await superfly("mint", []), broker.issuer, conditions)
        return await start_go("superfly", "fetch", f"FlyV1 {token}", *credentials)

    return start


@pytest.fixture
def seconds_left(superfly):
    """For how long the header that its client ends with is good, once both sides verified it."""

    async def check(client):
        header = await client.output()
        verify(header, ROOT_KEY, scheme=FLY).clear(Expiry(time.time()))
        assert parse_bundle(header).authorization() == header
        (window,) = await superfly("verify", header)
        return window["body"]["not_after"] - time.time()

    return check


async def test_its_client_gets_a_discharge_at_once(broker, its_client, seconds_left):
    client = await its_client(
        text("client=wiki"),
        typed("MaxValidity", 200),
        credentials=(broker.issuer, basic("wiki")["Authorization"]),
    )

    assert 140 < await seconds_left(client) <= 200


async def test_its_client_polls_for_an_approval(broker, its_client, seconds_left):
    client = await its_client(text(f"approval={CAROL}"))

    await answer_mail(broker)

    assert 540 < await seconds_left(client) <= 600


async def test_its_client_sends_the_user_to_consent(broker, its_client, seconds_left):
    client = await its_client(text(f"user={BOB}"))

    await decide(broker, await client.line())

    assert 540 < await seconds_left(client) <= 600


async def test_its_client_reports_a_denial(broker, its_client):
    client = await its_client(text(f"user={BOB}"))

    await decide(broker, await client.line(), decision="deny")

    assert "the request was denied" in await client.output(status=1)


async def test_its_client_reports_a_refusal(its_client):
    client = await its_client(text("ip:10.0.0.0/8"))

    assert "tp error (403)" in await client.output(status=1)


@pytest.fixture
async def token_for(start_go):
    """Makes a token that needs a discharge from each of these third parties of its server."""
    base = await (await start_go("superfly", "serve")).line()
    return lambda *names: our_token(
        *(fly_ticket(f"{base}/{name}", FILES_KEY, "a condition") for name in names)
    )


async def test_our_client_takes_every_answer_of_its_server(superfly, token_for):
    async def visit(pending):
        if pending.user_url:
            await browser.get(pending.user_url)

    answers, browser = ("immediate", "poll", "interactive"), Visitor({})
    try:
        bundle = await fetch_discharges(token_for(*answers), on_pending=visit, timeout=60)
    finally:
        await browser.close()

    verify(bundle, ROOT_KEY, scheme=FLY).clear(*answers)
    assert await superfly("verify", bundle.authorization()) == [text(each) for each in answers]


@pytest.mark.parametrize("party", ["refused", "aborted"])
async def test_our_client_reports_a_refusal_of_its_server(token_for, party):
    with pytest.raises(Refused, match="not today"):
        await fetch_discharges(token_for(party), timeout=60)
