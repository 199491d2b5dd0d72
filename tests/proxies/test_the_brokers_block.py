"""The broker's own host behind each proxy, and what the proxy does while the broker is down."""

import pytest
from yarl import URL

from tests.support.gate import ALICE, OPENING, owner


@pytest.mark.parametrize("path", ["", "/login"])
async def test_metrics_and_verdicts_are_closed_in_every_form(start_world, path):
    world = await start_world(path=path)
    host = str(URL(world.broker.issuer).origin())
    asking = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/public/"}
    private = ["/metrics", "/%6detrics", "/metrics?a", "//metrics", "/a/../metrics", "/metrics#a"]
    private += ["/gate/wiki", "/gate/wiki/check", "/gate/wiki/%63heck"]

    for prefix in {path, ""}:
        assert (await world.proxy.send(host, f"{prefix}/healthz")).status == 200
        for each in private:
            closed = 400 if "#" in each and world.proxy.kind == "traefik" else 404
            assert (await world.proxy.send(host, prefix + each, asking)).status == closed, each
    assert (await world.broker.visitor().get(f"{world.broker.url}/metrics")).status == 200


async def test_without_the_broker_nobody_is_admitted_and_no_log_holds_a_secret(start_world, echo):
    world = await start_world(tokens=[ALICE])
    proxy, alice = world.proxy, world.proxy.visitor()
    async with owner(world.broker) as alices:
        token = await alices.token()
    page = await alice.submit(await proxy.open(alice, world.wiki), email=ALICE)
    mail = await world.broker.smtp.next_mail()
    callback = (await alice.submit(page, code=mail.code)).headers["Location"]
    await proxy.open(alice, callback)
    await alice.get(mail.link)
    echo.seen.clear()

    await world.broker.runner.cleanup()

    for url in (mail.link, callback, world.wiki, world.wiki + "/public/a"):
        for headers in (OPENING, {"Authorization": f"Bearer {token}"}, {"Broker-Token": token}):
            assert (await alice.get(url, headers=headers)).status in (500, 502)
    assert echo.seen == []
    logs = proxy.logs()
    assert "onnection refused" in logs
    secrets = [token, URL(callback).query["code"], *URL(mail.link).query.values()]
    secrets += [URL(mail.link).raw_path_qs, *(cookie.value for cookie in alice.jar)]
    assert [each for each in secrets if each in logs] == []
