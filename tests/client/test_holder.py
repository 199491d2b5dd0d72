"""A Holder makes the same promises with every HTTP client."""

import asyncio
import io
from contextlib import AsyncExitStack

import aiohttp
import httpx
import pytest
import requests
from aiohttp import web
from aiohttp.test_utils import TestServer

from broker.client import Guard, Holder, Refused, Unavailable, fetch_discharges
from broker.macaroons import CaveatError, expires, mint, mint_discharge, parse
from tests.support.broker import MovableClock
from tests.support.third_party import ScriptedParty, reply

KEY = b"k" * 32


async def with_requests(holder, method, url, body):
    send = requests.request
    response = await asyncio.to_thread(send, method, url, data=body, auth=holder.for_requests())
    return response.status_code, response.text


async def with_httpx(holder, method, url, body):
    options = {"auth": holder.for_httpx(), "follow_redirects": True, "verify": False}
    response = await asyncio.to_thread(httpx.request, method, url, content=body, **options)
    return response.status_code, response.text


async def with_async_httpx(holder, method, url, body):
    options = {"auth": holder.for_httpx(), "follow_redirects": True, "verify": False}
    async with httpx.AsyncClient(**options) as http:
        response = await http.request(method, url, content=as_async(body))
    return response.status_code, response.text


async def with_aiohttp(holder, method, url, body):
    async with aiohttp.ClientSession(middlewares=[holder.for_aiohttp()]) as http:
        response = await http.request(method, url, data=as_async(body))
        return response.status, await response.text()


def as_async(body):
    async def chunks():
        for chunk in body:
            yield chunk

    return chunks() if type(body) is type(iter([])) else body


CLIENTS = [with_requests, with_httpx, with_async_httpx, with_aiohttp]
with_each_client = pytest.mark.parametrize("client", CLIENTS)


class World:
    """A guarded service, a stranger's server, and two third parties. The holder's clock may lag."""

    async def start(self, stack, client):
        self.client, self.clock, self.lag, self.revoked = client, MovableClock(), 0, False
        self.served, self.overheard = [], []
        self.brief = await stack.enter_async_context(self._party(600))
        self.lasting = await stack.enter_async_context(self._party(6000))
        self.token = mint(KEY, "id", self.brief.ticket(), self.lasting.ticket())
        guard = Guard(KEY, revoked=lambda ids: self.revoked, clock=self.clock)
        self.url = await self._serve(stack, guard.protect(self._service))
        self.elsewhere = await self._serve(stack, self._stranger)
        self.hold(self.token)

    def hold(self, token):
        self.holder = Holder(token, self.url, clock=lambda: self.clock() - self.lag)

    def send(self, method="GET", path="/", body=None, at=None):
        return self.client(self.holder, method, (at or self.url) + path, body)

    @property
    def fetches(self):
        return len(self.brief.requests), len(self.lasting.requests)

    def _party(self, life):
        async def begin(scripted):
            end = expires(self.clock() + life)
            made = mint_discharge("box", b"d" * 32, parse(scripted).identifier, end)
            return reply(discharge=made.serialize())

        party = ScriptedParty()
        party.begin = begin
        return party

    async def _serve(self, stack, handler):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", handler)
        return f"http://127.0.0.1:{(await stack.enter_async_context(TestServer(app))).port}"

    async def _service(self, request):
        self.served.append(request.path)
        self.lag += (late := int(request.query.get("late", 0)))
        self.clock.advance(late)
        if request.path == "/forbidden":
            raise CaveatError("not with this macaroon")
        if to := request.query.get("to"):
            raise web.HTTPSeeOther(to)
        return web.Response(text=f"got {await request.text()}")

    async def _stranger(self, request):
        self.overheard.append(request.headers.get("Authorization"))
        return web.Response(status=401, text="who?")

    def expire_unnoticed(self):
        self.clock.advance(601)
        self.lag += 601


@pytest.fixture
async def world(client):
    async with AsyncExitStack() as stack:
        await (world := World()).start(stack, client)
        yield world


@with_each_client
async def test_each_discharge_is_kept_until_shortly_before_it_expires(world):
    for wait, fetches in [(0, (1, 1)), (400, (1, 1)), (175, (2, 1)), (6000, (3, 2))]:
        world.clock.advance(wait)

        assert await world.send() == (200, "got ")
        assert world.fetches == fetches


@with_each_client
async def test_concurrent_requests_share_one_fetch_and_one_renewal(world):
    for fetches in [(1, 1), (2, 2)]:
        assert set(await asyncio.gather(*(world.send() for _ in range(6)))) == {(200, "got ")}
        assert world.fetches == fetches
        world.expire_unnoticed()


@with_each_client
async def test_a_refused_request_is_sent_again_with_its_body(world):
    await world.send()
    world.expire_unnoticed()

    assert await world.send("PUT", body=b"a report") == (200, "got a report")


@pytest.mark.parametrize("client", [with_requests, with_aiohttp])
async def test_a_file_is_sent_again_from_its_start(world):
    await world.send()
    world.expire_unnoticed()

    assert await world.send("PUT", body=io.BytesIO(b"a file")) == (200, "got a file")


@with_each_client
async def test_a_spent_stream_is_not_sent_again_but_the_next_request_works(world):
    await world.send()
    world.expire_unnoticed()

    assert (await world.send("PUT", body=iter([b"a ", b"stream"])))[0] == 403
    assert await world.send("PUT", body=iter([b"a ", b"stream"])) == (200, "got a stream")


@with_each_client
async def test_refusals_that_no_discharge_mends_pester_nobody(world):
    assert (await world.send(path="/forbidden"))[0] == 403
    assert world.fetches == (1, 1)
    world.revoked = True

    assert [(await world.send())[0] for _ in range(3)] == [401] * 3
    assert world.fetches == (2, 2)


@with_each_client
async def test_the_token_goes_to_no_other_origin(world):
    assert await world.send(at=world.elsewhere) == (401, "who?")
    assert world.fetches == (0, 0)
    assert await world.send(path=f"/?to={world.elsewhere}/") == (401, "who?")

    assert (world.overheard, world.fetches) == ([None, None], (1, 1))


@with_each_client
async def test_only_the_refused_step_of_a_redirect_is_repeated(world):
    assert await world.send("POST", "/order?late=601&to=/receipt") == (200, "got ")

    assert world.served == ["/order", "/receipt"]


@with_each_client
async def test_a_retry_that_is_redirected_keeps_its_new_token(world):
    await world.send()
    world.expire_unnoticed()

    assert await world.send(path="/old?to=/new") == (200, "got ")
    assert world.fetches == (2, 2)


@pytest.mark.parametrize("client", [with_httpx, with_aiohttp])
async def test_an_outage_of_one_third_party_costs_nothing_of_the_other(world):
    working = world.brief.begin
    world.brief.answer(begin=lambda _: reply(503))
    with pytest.raises(Unavailable):
        await world.send()
    world.brief.begin = working

    assert await world.send() == (200, "got ")
    assert world.fetches == (2, 1)


@pytest.mark.parametrize("client", [with_aiohttp])
class TestWithAnyClient:
    @pytest.mark.parametrize(("status", "error"), [(503, Unavailable), (403, Refused)])
    async def test_a_discharge_whose_renewal_fails_serves_to_its_end(self, world, status, error):
        await world.send()
        world.brief.answer(begin=lambda _: reply(status, error="no"))
        world.clock.advance(575)

        assert [await world.send(), await world.send()] == [(200, "got ")] * 2
        assert world.fetches == (2, 1)

        world.clock.advance(25)
        with pytest.raises(error):
            await world.send()
        assert len(world.served) == 3

    async def test_a_failed_renewal_does_not_bring_back_what_the_service_refused(self, world):
        await world.send()
        world.brief.answer(begin=lambda _: reply(503))
        world.expire_unnoticed()

        with pytest.raises(Unavailable):
            await world.send()

    async def test_a_caller_who_gives_up_does_not_end_the_fetch(self, world):
        asked, go_on, working = asyncio.Event(), asyncio.Event(), world.brief.begin

        async def slowly(discharge):
            asked.set()
            await go_on.wait()
            return await working(discharge)

        world.brief.begin = slowly
        impatient = asyncio.create_task(world.send())
        await asked.wait()
        impatient.cancel()
        await asyncio.wait([impatient])
        go_on.set()

        assert (await world.send(), world.fetches) == ((200, "got "), (1, 1))

    async def test_a_fetch_that_ended_with_its_event_loop_begins_again(self, world):
        async def leave_early(steps):
            request = asyncio.create_task(world.send())
            for _ in range(steps):
                await asyncio.sleep(0)
            request.cancel()

        for steps in (1, 2):
            await asyncio.to_thread(asyncio.run, leave_early(steps))

        assert await world.send() == (200, "got ")

    async def test_a_bundles_good_discharges_are_used(self, world):
        world.hold((await fetch_discharges(world.token)).serialize())
        world.clock.advance(601)

        assert (await world.send(), world.fetches) == ((200, "got "), (2, 1))

    async def test_a_clock_that_is_far_ahead_does_not_fetch_for_every_request(self, world):
        world.lag = -86400

        assert [(await world.send())[0] for _ in range(3)] == [200] * 3
        assert world.fetches == (1, 1)

    async def test_nobody_is_asked_about_an_expired_macaroon(self, world):
        world.hold(world.token.attenuate(expires(1)))

        with pytest.raises(CaveatError, match="expired"):
            await world.send()
        assert world.fetches == (0, 0)


@pytest.mark.parametrize("origin", ["", "api.example.com", "ftp://example.com", "http://["])
def test_the_origin_must_be_a_url(origin):
    with pytest.raises(ValueError, match="must be a URL"):
        Holder(mint(KEY, "id", "a"), origin)
