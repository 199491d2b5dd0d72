import pytest

from tests.support.broker import on_both_stores


async def status(broker, address="bob@example.com", forwarded_for="203.0.113.1", **params):
    visitor = broker.visitor(X_Forwarded_For=forwarded_for)
    return (await visitor.get(broker.auth_url(login_hint=address, **params))).status


@on_both_stores
async def test_by_default_two_logins_may_be_open_and_finishing_frees_a_slot(start_broker):
    broker = await start_broker(limits=None)
    for _ in range(3):
        assert "id_token" in await broker.log_in(broker.visitor())
    bob = broker.visitor()
    await broker.begin(bob)
    await broker.begin(bob)

    refused = await bob.get(broker.auth_url(login_hint="bob@example.com"))

    assert refused.status == 429
    assert 800 < int(refused.headers["Retry-After"]) <= 900
    assert len(broker.smtp.mails) == 5


async def test_sending_again_counts_and_finishing_frees_all_of_it(start_broker):
    broker = await start_broker(limits=["email:decr_complete:2/h"])
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    assert (await bob.submit(page, action="resend")).status == 200
    await bob.submit(page, code=mail.code)

    assert [await status(broker) for _ in range(3)] == [200, 200, 429]


async def test_a_login_that_finishes_in_two_browsers_frees_only_its_own_slot(start_broker):
    broker = await start_broker(limits=["ip:decr_complete:2/h"])
    eve, elsewhere = broker.visitor(), broker.visitor()
    await broker.begin(eve, "victim@example.com")
    page, mail = await broker.begin(eve, "eve@example.com")
    await elsewhere.submit(await elsewhere.get(mail.link))
    await eve.submit(page, code=mail.code)

    assert [await status(broker, forwarded_for="127.0.0.1") for _ in range(2)] == [200, 429]


@pytest.mark.parametrize(
    ("limit", "same", "other"),
    [
        ("ip:1/h", {"address": "x@y.test"}, {"forwarded_for": "203.0.113.2"}),
        ("email:1/h", {"address": "BOB@example.com"}, {"address": "rob@example.com"}),
        ("domain:1/h", {"address": "rob@example.com"}, {"address": "bob@example.org"}),
        (
            "origin:1/h",
            {"address": "x@y.test"},
            {"client_id": "https://b.test", "redirect_uri": "https://b.test/"},
        ),
    ],
)
async def test_a_limit_counts_by_its_own_key(start_broker, limit, same, other):
    broker = await start_broker(limits=[limit])

    assert await status(broker) == 200
    assert await status(broker, **same) == 429
    assert await status(broker, **other) == 200
    broker.clock.advance(3601)
    assert await status(broker, **same) == 200


async def test_an_extending_window_lasts_while_requests_do(start_broker):
    broker = await start_broker(limits=["ip:extend_window:1/h"])
    statuses = []
    for pause in 0, 3000, 3000, 3700:
        broker.clock.advance(pause)
        statuses.append(await status(broker))

    assert statuses == [200, 429, 429, 200]


async def test_only_a_trusted_proxy_can_name_the_client(start_broker):
    behind = await start_broker(limits=["ip:1/h"])
    exposed = await start_broker(limits=["ip:1/h"], trusted_proxies=[])
    for broker in behind, exposed:
        assert await status(broker) == 200

    assert await status(behind, forwarded_for="198.51.100.7, 203.0.113.1") == 429
    assert await status(behind, forwarded_for="::ffff:203.0.113.1") == 429
    assert await status(behind, forwarded_for="203.0.113.1:4711, 127.0.0.2") == 429
    assert await status(exposed, forwarded_for="203.0.113.2") == 429


async def test_an_ipv6_client_is_limited_by_its_64(start_broker):
    broker = await start_broker(limits=["ip:1/h"])

    assert await status(broker, forwarded_for="2001:db8::1") == 200
    assert await status(broker, forwarded_for="2001:db8::ffff:2") == 429
    assert await status(broker, forwarded_for="2001:db8:0:1::1") == 200
