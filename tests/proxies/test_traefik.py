"""Traefik is not run here. These are the requests that its manual says forwardAuth sends."""

import msgspec
import pytest
import yaml
from yarl import URL

from broker.cli.proxy.rendering import render
from broker.cli.proxy.upstreams import Upstream
from tests.support.gate import ALICE, OPENING, WIKI, Browser, site


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services={"wiki": site(public_paths=["/public"], signed_header=True)})


@pytest.fixture
def printed(broker):
    settings = msgspec.structs.replace(
        broker.settings, listen_port=URL(broker.url).port, public_url="https://broker.test/in"
    )
    upstreams = {"wiki": Upstream("http://127.0.0.1:8080")}
    return yaml.safe_load(render("traefik", settings, upstreams))["http"]


def forwarded(proto="https"):
    """Beside X-Forwarded-Method and X-Forwarded-Uri."""
    return {
        "X-Forwarded-Proto": proto,
        "X-Forwarded-Host": "wiki.test",
        "X-Forwarded-For": "192.0.2.7",
    }


def test_the_sites_router_asks_the_gate_and_the_brokers_keeps_metrics_closed(printed, broker):
    router, own = printed["routers"]["site-wiki"], printed["routers"]["broker"]
    [middleware] = [printed["middlewares"][name]["forwardAuth"] for name in router["middlewares"]]

    assert router["rule"] == "Host(`wiki.test`)"
    assert middleware["address"] == f"{broker.url}/gate/wiki"
    assert middleware["trustForwardHeader"] is False
    assert printed["services"][router["service"]] == {
        "loadBalancer": {"servers": [{"url": "http://127.0.0.1:8080"}]}
    }
    assert own["rule"].startswith("Host(`broker.test`) && !PathRegexp(`^(/in)?/(metrics|")
    assert own["observability"] == router["observability"] == {"accessLogs": False}


async def test_each_header_of_an_admission_is_copied(printed, broker):
    copied = printed["middlewares"]["gate-wiki"]["forwardAuth"]["authResponseHeaders"]
    alice = await Browser(broker).sign_in(ALICE)
    handshake = forwarded("wss") | {"Sec-WebSocket-Key": "a", "Origin": WIKI}

    for uri, headers in (("/a", forwarded()), ("/talk", handshake), ("/public", forwarded())):
        answer = await alice.fetch(uri, headers=headers)
        assert answer.status == 200
        assert [name for name in answer.headers if name.startswith("Remote-")] == copied


async def test_every_redirect_is_absolute_since_traefik_would_resolve_it_against_the_gate(broker):
    browser, headers = Browser(broker), forwarded() | OPENING
    page = await browser.prove(await browser.open("/a?b"), ALICE)

    sent_off = await browser.fetch("/a?b", headers=headers)
    back = await browser.fetch(URL(page.headers["Location"]).raw_path_qs, headers=headers)
    out = await browser.fetch("/.broker/logout", headers=headers)

    assert sent_off.headers["Location"].startswith(f"{broker.issuer}/gate/wiki/enter?")
    assert back.headers["Location"] == f"{WIKI}/a?b"
    assert out.headers["Location"] == f"{broker.issuer}/logout"
