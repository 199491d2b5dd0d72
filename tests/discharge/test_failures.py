"""When the store or the mail fails, the answer is a 503, and nothing is spent or granted."""

import asyncio
from functools import partial

import pytest

from broker.login.codes import GUESSES_PER_CODE
from broker.store import StoreUnavailable, open_store
from tests.support.holder import (
    BOB,
    CAROL,
    answer_mail,
    basic,
    caveats_of,
    consent_page,
    decide,
    until_held,
)

OPERATIONS = ("get", "put", "take", "swap", "count")


class Flaky:
    """The real store, except for the requests' operations whose numbers are in `failing`."""

    def __init__(self):
        self.store = None
        self.fail(())

    def fail(self, failing):
        self.failing, self.calls = failing, 0

    def __getattr__(self, name):
        operation = getattr(self.store, name)

        async def perhaps(key, *args, **options):
            if key.startswith(("flow", "rate", "revoked", "guesses")):
                self.calls += 1
                if self.calls in self.failing:
                    raise StoreUnavailable("a test says so")
            return await operation(key, *args, **options)

        return perhaps if name in OPERATIONS else operation


@pytest.fixture(autouse=True)
def store(monkeypatch):
    flaky = Flaky()

    async def open_flaky(settings, clock):
        flaky.store = await open_store(settings, clock)
        return flaky

    monkeypatch.setattr("broker.app.open_store", open_flaky)
    return flaky


def is_unavailable(reply):
    return reply.status == 503 and "Retry-After" in reply.headers


async def despite_each_failure(store, request):
    """Fail the request at its first operation, then its second, and so on until it succeeds."""
    for number in range(1, 50):
        store.fail({number})
        reply = await request()
        if store.calls < number:
            store.fail(())
            assert number > 1
            return reply
        assert is_unavailable(reply), (number, reply.body)
    return pytest.fail("the request never succeeded")


async def test_an_immediate_discharge_touches_no_store(store, holder):
    tickets = [await make("client=files") for make in (holder.box, holder.age, holder.registered)]
    store.store, real = None, store.store

    try:
        for ticket in (*tickets, holder.fly("client=files")):
            assert await holder.at_once(ticket, basic("files"))
    finally:
        store.store = real


async def test_no_failure_of_the_store_spends_a_consent_or_a_result(store, broker, holder):
    ticket = holder.fly(f"user={BOB}", "rate=1/h", "rate=1/day")
    await despite_each_failure(store, lambda: holder.ask(ticket))
    flow = await holder.start(ticket)
    browser, page = await consent_page(broker, flow.user_url)

    done = await despite_each_failure(store, lambda: browser.submit(page, decision="approve"))
    reply = await despite_each_failure(store, lambda: holder.poll(flow))

    assert done.status == 200 and caveats_of(ticket, reply)


async def test_a_right_code_that_a_failure_undid_costs_no_guess(store, broker, holder):
    flow = await holder.start(holder.fly(f"approval={CAROL}"))
    mail, browser = await broker.smtp.next_mail(CAROL), broker.visitor()
    page = await browser.get(mail.link)
    for _ in range(GUESSES_PER_CODE - 1):
        await browser.submit(page, code="wrong", decision="approve")

    approve = partial(browser.submit, page, code=mail.code, decision="approve")
    done = await despite_each_failure(store, approve)

    assert done.status == 200 and await holder.collect(flow)


async def test_a_failing_store_lets_no_cookie_and_no_rate_through(store, holder):
    await holder.be_remembered(holder.fly(f"user={BOB}"))
    store.fail(range(1000))

    assert is_unavailable(await holder.ask(holder.fly(f"user={BOB}")))
    assert is_unavailable(await holder.ask(holder.fly("rate=1/min")))


async def test_a_held_poll_outlives_one_failure(store, broker, holder, monkeypatch):
    monkeypatch.setattr("broker.discharge.flows.polls._REREAD_SECONDS", 0)
    flow = await holder.start(holder.fly(f"user={BOB}"))
    store.fail({2})
    poll = asyncio.create_task(holder.poll(flow, wait=30))
    await until_held(broker, 1)
    while store.calls < 2:  # noqa: ASYNC110
        await asyncio.sleep(0.01)

    await decide(broker, flow.user_url)

    assert caveats_of(flow.ticket, await poll)


async def test_a_flow_whose_mail_fails_does_not_start(broker, holder):
    broker.smtp.defer()

    reply = await holder.ask(holder.fly(f"approval={CAROL}"))

    assert is_unavailable(reply) and list(reply.json) == ["error"]


async def test_a_principal_can_approve_again_after_the_mail_failed(broker, holder):
    flow = await holder.start(holder.fly(f"user={BOB}", f"approval={CAROL}"))
    browser, page = await consent_page(broker, flow.user_url)
    broker.smtp.defer()

    assert is_unavailable(await browser.submit(page, decision="approve"))

    assert await holder.is_pending(flow)
    broker.smtp.recover()
    await browser.submit(page, decision="approve")
    await answer_mail(broker)
    assert await holder.collect(flow)
