"""Providers that a domain appoints by WebFinger, or the operator by an override."""

import asyncio

import pytest
from aiohttp import web

from broker.config import GOOGLE_REL, PORTIER_REL
from tests.support.providers import (
    ABSENT,
    BROKER,
    CALLBACK,
    DISCOVERY,
    WEBFINGER,
    answer,
    asked_of,
    begin,
    fails,
    log_in,
    redirect,
    silence,
)

ALICE, BOB = "alice@wonder.land", "bob@wonder.land"
LINK = {"rel": PORTIER_REL, "href": "https://id.wonder.land"}


@pytest.fixture
def idp(net):
    """No more than Portier's specification asks for: no issuer, token endpoint or `sub`."""
    made = net.idp("id.wonder.land", issuer=ABSENT, token_endpoint=ABSENT)
    made.claims = {"iss": made.issuer}
    return made


@pytest.fixture
def domain(net):
    host = net.host("wonder.land")
    host.paths[WEBFINGER] = {"links": [LINK]}
    return host


@pytest.fixture
async def providers(net, idp, domain):
    return await net.providers()


async def test_discovered_provider_needs_no_registration(net, idp, domain, providers):
    address = "björn+a&b@wonder.land"
    url, attempt = await begin(providers, address)

    proof = await (await net.providers()).complete(attempt, idp.authorize(url), typed=address)

    assert (proof.address, proof.method, attempt.provider) == (address, "native", "id.wonder.land")
    [query] = [request.query for request in domain.requests]
    assert query["resource"] == f"acct:{address}"
    assert query.getall("rel") == [PORTIER_REL, GOOGLE_REL]


@pytest.mark.parametrize(
    ("modes", "mode"),
    [(["fragment", "form_post"], {"response_mode": "form_post"}), (["fragment"], {})],
)
async def test_request_is_as_portier_specifies(idp, providers, modes, mode):
    idp.metadata["response_modes_supported"] = modes

    asked = await asked_of(providers, ALICE)

    assert asked.pop("nonce")
    assert asked == {
        "response_type": "id_token",
        "client_id": BROKER,
        "redirect_uri": CALLBACK,
        "scope": "openid email",
        "state": "the-state",
        "login_hint": ALICE,
        **mode,
    }


async def test_token_is_never_asked_for_in_the_query(idp, providers):
    idp.metadata["response_modes_supported"] = ["query"]

    with fails("unavailable", "neither by form post nor"):
        await begin(providers, ALICE)


@pytest.mark.parametrize(
    ("claims", "problem"),
    [
        ({"email": BOB}, "other_address"),
        ({"email": "alice@gmail.com"}, "other_address"),
        ({"email": "Alice@wonder.land"}, "other_address"),
        ({"email_original": BOB}, "other_address"),
        ({"email_verified": False}, "unverified"),
        ({"aud": "https://another.broker.dev"}, "refused"),
        ({"iss": "https://accounts.google.com"}, "refused"),
    ],
)
async def test_provider_is_believed_only_about_what_was_asked(idp, providers, claims, problem):
    with fails(problem):
        await log_in(providers, idp, ALICE, **claims)


async def test_token_of_an_earlier_login_is_refused(idp, providers):
    url, _ = await begin(providers, ALICE)
    _, later = await begin(providers, ALICE)

    with fails("refused", "nonce"):
        await providers.complete(later, idp.authorize(url), typed=ALICE)


async def test_first_usable_link_is_taken(idp, domain, providers):
    domain.paths[WEBFINGER] = {
        "links": [
            {"rel": "self", "href": "https://other.wonder.land"},
            {"rel": PORTIER_REL},
            {"rel": PORTIER_REL, "href": "https://["},
            {"rel": PORTIER_REL, "href": "https://[]@"},
            {"rel": PORTIER_REL, "href": "https://other.wonder.land/?query"},
            {"rel": PORTIER_REL, "href": f"{BROKER}:443/"},
            {"rel": GOOGLE_REL, "href": "https://accounts.google.com"},
            {"rel": PORTIER_REL, "href": "https://ID.wonder.land:443/"},
        ]
    }

    assert await log_in(providers, idp, ALICE)


async def test_webfinger_may_be_hosted_elsewhere(net, idp, domain, providers):
    net.host("finger.wonder.land").paths["/"] = {"links": [LINK]}
    domain.paths[WEBFINGER] = redirect("https://finger.wonder.land/")

    assert await log_in(providers, idp, ALICE)


async def test_answer_is_fetched_once_and_kept(net, domain, providers):
    await asyncio.gather(*(begin(providers, ALICE) for _ in range(5)))
    await begin(providers, ALICE)
    assert domain.hits(WEBFINGER) == 1

    net.now += 3601
    await begin(providers, ALICE)
    assert domain.hits(WEBFINGER) == 2


@pytest.mark.parametrize(
    "reply", [answer(404), answer(503), answer(text="<html>"), answer(text=" " * 300_000)]
)
async def test_domain_without_webfinger_is_asked_once(net, domain, providers, reply):
    domain.paths[WEBFINGER] = reply

    assert [await begin(providers, each) for each in (ALICE, BOB)] == [None, None]
    assert domain.hits(WEBFINGER) == 1

    domain.paths[WEBFINGER] = {"links": [LINK]}
    net.now += 3601
    assert await begin(providers, BOB)


async def test_silent_domain_costs_one_wait(net, domain):
    domain.paths[WEBFINGER] = silence
    providers = await net.providers(webfinger_timeout=0.2)

    assert [await begin(providers, each) for each in (ALICE, BOB)] == [None, None]
    assert net.lookups == ["wonder.land"]


@pytest.mark.parametrize(
    ("unknown", "earlier"),
    [
        (answer(text='{"links": []}'), []),
        (answer(404, headers={"Access-Control-Allow-Origin": "*"}), []),
        (answer(404), ["carol@wonder.land"]),
    ],
)
async def test_unknown_account_leaves_others_their_provider(domain, providers, unknown, earlier):
    async def per_account(request):
        if request.query["resource"] == f"acct:{BOB}":
            return await unknown(request)
        return web.json_response({"links": [LINK]})

    domain.paths[WEBFINGER] = per_account
    for address in earlier:
        await begin(providers, address)

    assert await begin(providers, BOB) is None
    assert await begin(providers, ALICE)
    assert await begin(providers, BOB) is None


async def test_strangers_provider_that_stays_broken_is_not_asked_again_at_once(net, idp, providers):
    idp.host.paths[DISCOVERY] = answer(500)

    for pause, fetches in ((0, 1), (0, 2), (1, 2), (60, 3)):
        net.now += pause
        with fails("unavailable", "status 500"):
            await begin(providers, ALICE)
        assert idp.host.hits(DISCOVERY) == fetches


async def test_webfinger_can_be_turned_off_even_for_attempts_under_way(net, idp, providers):
    url, attempt = await begin(providers, ALICE)
    without = await net.providers(webfinger=False)

    assert await begin(without, ALICE) is None
    with fails("refused", "no longer serves"):
        await without.complete(attempt, idp.authorize(url), typed=ALICE)


async def test_override_replaces_webfinger_and_may_be_private(net, idp, domain):
    nothing_is_public = {"tls": net.client_tls}
    overrides = {"wonder.land": [LINK]}
    providers = await net.providers(domain_overrides=overrides, seams=nothing_is_public)

    assert (await log_in(providers, idp, ALICE)).method == "native"
    assert "wonder.land" not in net.lookups
    assert await providers.check() == [("https://id.wonder.land", None)]
