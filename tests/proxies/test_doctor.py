"""`broker doctor` on sites behind a real proxy."""

import re

import pytest
from msgspec.structs import replace
from yarl import URL

from broker.doctor import examine
from tests.support.gate import CAROL, site
from tests.support.reverse_proxies import only, origin


@pytest.fixture
def wiki():
    return origin("127.0.0.1", "http")


@pytest.fixture
async def broker(start_broker, wiki):
    shop = site(origin("localhost", "http"), public_paths=["/"], paths={"/till/": [CAROL]})
    return await start_broker(services={"wiki": site(wiki), "shop": shop})


async def verdicts(broker):
    findings = await examine(replace(broker.settings, listen_port=URL(broker.url).port))
    return [f"{each.verdict} {each.text}" for each in findings if each.subject == "sites"]


async def test_guarded_sites_pass_and_nothing_is_known_while_the_broker_is_down(
    broker, start_proxy, echo
):
    await start_proxy(broker, wiki=echo.url, shop=echo.url)

    assert [each[:8] for each in await verdicts(broker)] == ["ok wiki:", "ok shop:"]
    await broker.runner.cleanup()
    assert [each[:9] for each in await verdicts(broker)] == ["warn wiki", "warn shop"]
    assert echo.seen == []


async def test_a_site_that_is_served_unguarded_fails(broker, start_proxy, echo, wiki):
    def unguard(text):
        return re.sub(r"forward_auth [^}]*\}|auth_request /.*|middlewares: \[.*", "", text)

    await start_proxy(broker, edit=unguard, wiki=echo.url, shop=echo.url)

    first, second = await verdicts(broker)
    assert first == f"FAIL wiki: {wiki}/ is not guarded: it answers 200"
    assert re.fullmatch(r"FAIL shop: \S+/till/ is not guarded: it answers 200", second)


async def test_a_site_that_is_guarded_under_another_name_fails(broker, start_proxy, echo):
    await start_proxy(broker, edit=lambda text: text.replace("/gate/shop", "/gate/wiki"))

    assert re.fullmatch(
        r"FAIL shop: \S+ is guarded by the rules of wiki", (await verdicts(broker))[1]
    )


@only("caddy")
async def test_a_site_that_another_broker_guards_fails(broker, start_broker, start_proxy):
    other = await start_broker(services=broker.values["services"])
    await start_proxy(other)

    assert (await verdicts(broker))[0].endswith(f"is guarded by {other.issuer}")


@only("caddy")
async def test_a_certificate_that_browsers_would_refuse_fails(start_broker, start_proxy):
    broker = await start_broker(services={"wiki": site(origin("127.0.0.1"))})
    await start_proxy(broker)

    assert re.match(r"FAIL wiki: \S+ fails at TLS", (await verdicts(broker))[0])


@only("caddy")
async def test_a_name_under_localhost_is_this_machine(start_broker, start_proxy):
    wiki = origin("wiki.localhost", "http")
    broker = await start_broker(services={"wiki": site(wiki)})
    await start_proxy(broker)

    assert await verdicts(broker) == [f"ok wiki: {wiki} sends a stranger to sign in"]


async def test_what_cannot_be_checked_is_a_warning(start_broker, wiki):
    shop = site(origin("127.0.0.1", "http"), public_paths=["/"])
    broker = await start_broker(services={"wiki": site(wiki), "shop": shop})

    unreachable, all_public = await verdicts(broker)

    assert unreachable.startswith(f"warn wiki: {wiki}/ could not be checked")
    assert all_public.startswith("warn shop: public_paths opens all of")
