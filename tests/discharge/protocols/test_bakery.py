"""macaroon-bakery's protocol: with its stock Python client, and by hand where that cannot go."""

import asyncio
import base64
import datetime

import pymacaroons
import pytest
from macaroonbakery import bakery, checkers, httpbakery

from tests.discharge.protocols.by_hand import interaction, post
from tests.support.broker import on_both_stores
from tests.support.holder import (
    BOB,
    CAROL,
    FILES_KEY,
    FILES_ORIGIN,
    ROOT_KEY,
    WIKI_ORIGIN,
    Holder,
    answer_mail,
    b64,
    consent_page,
    decide,
    until_held,
)


def with_caveat(broker, condition, version=bakery.VERSION_2):
    """A macaroon whose ticket macaroonbakery sealed, with the key that it fetched."""
    info = httpbakery.ThirdPartyLocator(allow_insecure=True).third_party_info(broker.issuer)
    locator = bakery.ThirdPartyStore()
    locator.add_info(broker.issuer, info._replace(version=version))
    macaroon = bakery.Macaroon(ROOT_KEY, b"an id", "files", version, checkers.Checker().namespace())
    macaroon.add_caveat(checkers.Caveat(condition, broker.issuer), bakery.generate_key(), locator)
    return macaroon


def verified(root, *discharges):
    """The caveats that pymacaroons met while it verified."""
    met, verifier = [], pymacaroons.Verifier()
    verifier.satisfy_general(lambda caveat: met.append(caveat) or True)
    assert verifier.verify(root, ROOT_KEY, list(discharges))
    return met


async def stock_client(broker, condition, visit=None, version=bakery.VERSION_2):
    loop = asyncio.get_running_loop()

    def open_page(url):
        asyncio.run_coroutine_threadsafe(visit(url), loop).result(60)

    def run():
        client = httpbakery.Client([httpbakery.WebBrowserInteractor(open_page)])
        macaroon = with_caveat(broker, condition, version)
        return bakery.discharge_all(macaroon, client.acquire_discharge)

    return await asyncio.to_thread(run)


@pytest.mark.parametrize("version", [bakery.VERSION_1, bakery.VERSION_2, bakery.VERSION_3])
async def test_the_stock_client_gets_a_discharge_that_declares(start_broker, version):
    broker = await start_broker(path="/sso")

    bundle = await stock_client(
        broker, "is-authenticated-user @example.com", lambda url: decide(broker, url), version
    )

    assert verified(*bundle)[1:] == [f"declared username {BOB}"]
    assert checkers.infer_declared(bundle) == {"username": BOB}
    expiry = checkers.macaroons_expiry_time(checkers.Checker().namespace(), bundle)
    assert expiry.replace(tzinfo=datetime.UTC).timestamp() == pytest.approx(
        broker.clock() + 600, abs=60
    )


async def test_the_stock_client_gets_an_immediate_discharge_or_the_refusal(broker):
    assert verified(*await stock_client(broker, "ip:127.0.0.1"))
    with pytest.raises(httpbakery.DischargeError, match="from this IP address"):
        await stock_client(broker, "ip:10.0.0.0/8")


async def test_the_stock_client_is_told_to_check_the_mail(broker):
    async def visit(url):
        page = await broker.visitor().get(url)
        assert "Check your email" in page.text and "carol" not in page.body
        await answer_mail(broker)

    assert verified(*await stock_client(broker, f"approval={CAROL}", visit))


async def test_the_stock_client_gets_nothing_after_a_denial(broker):
    with pytest.raises(httpbakery.InteractionError):
        await stock_client(
            broker, "is-member-of ops", lambda url: decide(broker, url, CAROL, "deny")
        )


@on_both_stores
async def test_pymacaroons_verifies_discharges_fetched_by_flys_protocol(broker, holder):
    boxed = (await asyncio.to_thread(with_caveat, broker, f"user={BOB}")).macaroon
    made = (await holder.register(f"user={BOB}", key=b"\xff\x00 a binary key")).json
    registered = pymacaroons.Macaroon(location="files", identifier="an id", key=ROOT_KEY)
    registered.add_third_party_caveat(made["location"], b"\xff\x00 a binary key", made["ticket"])

    for root in (boxed, registered):
        body = {"ticket": b64(root.third_party_caveats()[0].caveat_id_bytes)}
        urls = (await holder.http.post(holder.endpoint, json=body)).json["user_interactive"]
        await decide(broker, urls["user_url"])
        text = (await holder.http.get(urls["poll_url"])).json["discharge"]
        assert verified(root, root.prepare_for_request(pymacaroons.Macaroon.deserialize(text)))


@on_both_stores
async def test_the_wait_blocks_and_its_token_works_once_for_its_own_ticket(broker, start_broker):
    holder, twin = Holder(broker), Holder(await start_broker(beside=broker))
    ticket = await holder.box(f"user={BOB}")
    visit_url, wait_url = await interaction(holder, ticket)
    waits = asyncio.gather(*(holder.http.get(wait_url) for _ in range(4)))
    await until_held(broker, 4)

    await decide(broker, visit_url)

    (token,) = [reply.json["token64"] for reply in await waits if reply.status == 200]
    other = await post(holder, await holder.box(f"user={BOB}"), token64=token)
    assert (other.status, other.json["Code"]) == (403, "permission denied")
    assert (await post(holder, ticket, token=wait_url.rpartition("/")[2])).status == 403
    raced = [post(each, ticket, token64=token) for each in (holder, twin) * 10]
    assert sorted(reply.status for reply in await asyncio.gather(*raced)) == [200] + [403] * 19


async def test_the_principal_cookie_comes_with_the_second_post(broker, holder):
    ticket = await holder.box(f"user={BOB}")
    visit_url, wait_url = await interaction(holder, ticket)
    browser, page = await consent_page(broker, visit_url)
    await browser.submit(page, decision="approve", remember="on")
    token = base64.b64decode((await broker.visitor().get(wait_url)).json["token64"]).decode()

    assert "Macaroon" in (await post(holder, ticket, token=token)).json
    assert "Macaroon" in (await post(holder, ticket)).json


async def test_a_wait_ends_when_its_flow_expires(start_broker):
    holder = Holder(await start_broker(session_ttl=60))
    _, wait_url = await interaction(holder, await holder.box(f"user={BOB}"))
    holder.broker.clock.advance(59.5)

    reply = await holder.http.get(wait_url)

    assert reply.status == 403 and "expired" in reply.json["Message"]


async def test_a_wait_moves_to_another_process_at_shutdown(broker, holder, start_broker):
    twin = await start_broker(beside=broker)
    visit_url, wait_url = await interaction(holder, await holder.box(f"user={BOB}"))
    wait = asyncio.create_task(holder.http.http.get(wait_url.replace(broker.url, twin.url)))
    await until_held(twin, 1)

    await twin.runner.app.shutdown()
    await until_held(broker, 1)
    await decide(broker, visit_url)

    assert "token64" in await (await wait).json()


async def test_bad_requests_are_refused_in_the_bakerys_form(broker, holder):
    for form in ({}, {"id": "junk"}, {"id64": "!"}, {"id64": b64(holder.fly("ip:127.0.0.1").id)}):
        reply = await holder.http.post(f"{broker.url}/discharge", form)
        assert (reply.status, reply.json["Code"]) == (400, "bad request") and reply.json["Message"]


async def test_the_query_and_the_form_may_not_disagree(broker, holder):
    ticket = await holder.box("ip:127.0.0.1")

    reply = await holder.http.post(f"{broker.url}/discharge?id64=AAAA", {"id64": b64(ticket.id)})

    assert reply.status == 400 and "given twice" in reply.json["Message"]


async def test_no_more_requests_are_held_than_the_bound(broker, holder, monkeypatch):
    monkeypatch.setattr("broker.discharge.flows.polls.MAX_HELD", 0)
    ticket = await holder.box(f"user={BOB}")
    _, wait_url = await interaction(holder, ticket)

    assert (await holder.http.get(wait_url)).status == 503
    assert (await asyncio.wait_for(holder.poll(await holder.start(ticket), 30), 20)).status == 202


@pytest.mark.parametrize("origin", [FILES_ORIGIN, WIKI_ORIGIN, "https://evil.test"])
@pytest.mark.parametrize("sender", [FILES_KEY, None], ids=["a service's", "nobody's"])
async def test_a_page_reads_of_the_wait_what_it_could_of_flys_poll(broker, holder, origin, sender):
    def cors(reply):
        return {name: value for name, value in reply.headers.items() if "Access-Control" in name}

    ticket, page = await holder.box(f"user={BOB}", sender=sender), Holder(broker, Origin=origin)
    polled = await page.poll(await holder.approved(ticket))
    visit_url, wait_url = await interaction(holder, ticket)
    await decide(broker, visit_url)

    waited, refused = await page.http.get(wait_url), await post(page, ticket, token="wrong")

    assert (waited.status, refused.status) == (200, 403)
    assert cors(waited) == cors(refused) == cors(polled)
