"""Go's macaroon-bakery seals a ticket, gets its discharge from the broker, and checks it."""

import json

import pytest

from tests.support.holder import BOB, CAROL, answer_mail, decide


async def test_it_gets_a_discharge_at_once(broker, start_go):
    client = await start_go("httpbakery", broker.issuer, "ip:127.0.0.1")

    assert await client.output() == "{}"


@pytest.mark.parametrize("version", ["1", "2", "3"])
async def test_it_learns_who_consented_in_the_browser(start_broker, start_go, version):
    broker = await start_broker(path="/sso")
    client = await start_go("httpbakery", broker.issuer, "is-authenticated-user", version)

    await decide(broker, await client.line())

    assert json.loads(await client.output()) == {"username": BOB}


async def test_it_gets_every_declaration_that_it_needs(broker, start_go):
    condition = "need-declared username,team is-authenticated-user @example.com"
    client = await start_go("httpbakery", broker.issuer, condition)

    await decide(broker, await client.line())

    assert json.loads(await client.output()) == {"username": BOB, "team": ""}


async def test_it_waits_for_an_approval_by_mail(broker, start_go):
    client = await start_go("httpbakery", broker.issuer, f"approval={CAROL}")
    assert "Check your email" in (await broker.visitor().get(await client.line())).text

    await answer_mail(broker)

    assert await client.output() == "{}"


async def test_it_reports_a_refusal(broker, start_go):
    client = await start_go("httpbakery", broker.issuer, "ip:10.0.0.0/8")

    error = await client.output(status=1)

    assert "third party refused discharge" in error and "from this IP address" in error


async def test_it_reports_a_denial(broker, start_go):
    client = await start_go("httpbakery", broker.issuer, f"user={BOB}")

    await decide(broker, await client.line(), decision="deny")

    assert "the request was denied" in await client.output(status=1)
