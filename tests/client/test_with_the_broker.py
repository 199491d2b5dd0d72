import asyncio
import time

import aiohttp
import httpx
import pytest
from fastapi import Depends, FastAPI

from broker.client import (
    Cookies,
    Guard,
    Holder,
    InteractionRequired,
    Refused,
    ThirdParty,
    fetch_discharges,
)
from broker.macaroons import Expiry, mint, verify
from tests.support.frameworks import asgi_server
from tests.support.schemes import SCHEME_OF

KEY = b"k" * 32


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
        yield session


def as_bob(broker, **consent):
    async def visit(pending):
        bob = broker.visitor()
        page = await bob.submit(await bob.get(pending.user_url), email="bob@example.com")
        page = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
        await bob.submit(page, **consent)

    return visit


@pytest.mark.parametrize(
    ("kind", "format"), [("box_ticket", "v2"), ("registered_ticket", "v1"), ("age_ticket", "mack")]
)
async def test_a_ticket_needs_only_the_brokers_url(start_broker, http, kind, format):
    broker = await start_broker(path="/id")
    ticket = await getattr(ThirdParty(broker.url, http), kind)("user=bob@example.com")
    token = mint(KEY, "id", ticket, format=format).serialize()

    bundle = await fetch_discharges(token, on_pending=as_bob(broker, decision="approve"))

    verify(bundle.serialize(), KEY, scheme=SCHEME_OF[format]).clear(Expiry(time.time()))


async def test_a_denial_is_a_refusal(broker, http):
    token = mint(KEY, "id", await ThirdParty(broker.url, http).box_ticket("user=bob@example.com"))

    with pytest.raises(Refused):
        await fetch_discharges(token, on_pending=as_bob(broker, decision="deny"))


async def test_a_remembered_person_is_not_asked_again(broker, http):
    token = mint(KEY, "id", await ThirdParty(broker.url, http).box_ticket("user=bob@example.com"))
    cookies, bob = Cookies(), as_bob(broker, decision="approve", remember="on")
    await fetch_discharges(token, on_pending=bob, cookies=cookies)

    again = await fetch_discharges(token, cookies=Cookies.loads(cookies.dumps()))

    verify(again, KEY).clear(Expiry(time.time()))
    with pytest.raises(InteractionRequired):
        await fetch_discharges(token)


async def test_httpx_keeps_calling_fastapi_across_three_expiries(broker, http):
    token = mint(KEY, "id", await ThirdParty(broker.url, http).box_ticket("user=bob@example.com"))
    app = FastAPI(dependencies=[Depends(Guard(KEY, clock=broker.clock).dependency)])
    app.get("/")(lambda: "hello")
    once = [as_bob(broker, decision="approve", remember="on")]

    async with asgi_server(app) as url:
        holder = Holder(token, url, on_pending=lambda each: once.pop()(each), clock=broker.clock)
        async with httpx.AsyncClient(auth=holder.for_httpx(), timeout=60) as client:
            for _ in range(4):
                response = await client.get(url)
                assert (response.json(), response.history) == ("hello", [])
                broker.clock.advance(601)
                old = response.request.headers
                assert (await client.get(url, headers=old, auth=None)).status_code == 403


async def test_an_approval_by_mail_is_waited_for(broker, http):
    ticket = await ThirdParty(broker.url, http).box_ticket("approval=carol@example.com")
    fetching = asyncio.create_task(fetch_discharges(mint(KEY, "id", ticket)))
    carol, mail = broker.visitor(), await broker.smtp.next_mail()

    await carol.submit(await carol.get(mail.link), code=mail.code, decision="approve")

    verify(await fetching, KEY).clear(Expiry(time.time()))


async def test_a_service_proves_itself_with_its_credentials(start_broker, http):
    secret = "the-secret-of-the-files-service-0123456789"
    broker = await start_broker(services={"files": {"secret": secret}})
    token = mint(KEY, "id", await ThirdParty(broker.url, http).box_ticket("client=files"))

    bundle = await fetch_discharges(token, credentials={broker.url: f"Bearer {secret}"})

    verify(bundle, KEY).clear(Expiry(time.time()))
    with pytest.raises(Refused):
        await fetch_discharges(token)
