"""What the gate tells the proxy."""

import json
import logging

import jwt
import pytest

from broker.store import StoreUnavailable
from broker.store.sqlite.store import SqliteStore
from tests.support.gate import ALICE, CAROL, OPENING, WIKI, Browser, site

FRIEND = "https://friend.test"
SETTINGS = {
    "groups": {"staff": ["*@example.com"], "ops": [ALICE], "other": [CAROL]},
    "services": {
        "wiki": site(public_paths=["/public/"], paths={"/admin/": [CAROL]}, cross_origins=[FRIEND])
    },
}
FACTS = ("Remote-User", "Remote-Email", "Remote-Groups", "Remote-Via")


@pytest.fixture
async def broker(start_broker):
    return await start_broker(**SETTINGS)


@pytest.fixture
async def alice(broker):
    return await Browser(broker).sign_in(ALICE)


@pytest.fixture
def break_store(monkeypatch):
    async def fail(*_, **__):
        raise StoreUnavailable("broken on purpose")

    def do():
        for name in ("get", "get_many", "put", "take", "swap", "count", "count_many"):
            monkeypatch.setattr(SqliteStore, name, fail)

    return do


def facts(answer):
    return [answer.headers[name] for name in FACTS]


async def test_the_site_learns_who_is_there(alice):
    answer = await alice.fetch()

    assert facts(answer) == [ALICE, ALICE, "ops,staff", "login"]
    assert "Remote-JWT" not in answer.headers


async def test_a_public_path_names_nobody_whoever_is_signed_in(alice, broker):
    for browser in (alice, Browser(broker)):
        assert facts(await browser.fetch("/public/a", "DELETE")) == ["", "", "", "public"]


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", OPENING, 302),
        ("GET", {"Accept": "text/html,*/*"}, 302),
        ("POST", OPENING, 401),
        ("GET", OPENING | {"Sec-Fetch-Dest": "iframe"}, 401),
        ("GET", {"Sec-Fetch-Mode": "cors", "Accept": "text/html"}, 401),
        ("GET", {"Sec-Fetch-Mode": "no-cors", "Sec-Fetch-Dest": "image"}, 401),
        ("GET", {"Sec-WebSocket-Key": "x", "Accept": "text/html"}, 401),
    ],
)
async def test_only_a_page_that_is_being_opened_is_sent_to_sign_in(broker, method, headers, status):
    answer = await Browser(broker).fetch("/", method, headers)

    assert answer.status == status
    assert answer.headers.get("Location", broker.issuer).startswith(broker.issuer)


async def test_a_browser_gets_no_basic_challenge(broker):
    program = await Browser(broker).fetch()
    browser = await Browser(broker).fetch(headers={"Sec-Fetch-Site": "same-origin"})

    assert program.headers["WWW-Authenticate"] == 'Bearer realm="wiki", Basic realm="wiki"'
    assert browser.headers["WWW-Authenticate"] == 'Bearer realm="wiki"'
    assert json.loads(program.body)["error"] == "unauthorized"


async def test_a_known_person_who_is_not_admitted_gets_403(alice):
    page = await alice.open("/admin/users")

    assert await alice.status("/admin/users") == 403
    assert (page.status, page.asks_for("decision"), ALICE in page.text) == (403, True, True)


async def test_the_refusal_of_an_ambiguous_path_names_the_path_as_its_cause(alice):
    assert "read this path in different ways" in (await alice.fetch("/a//b")).body
    assert "path is the cause" in (await alice.open("/a//b")).text


async def test_headers_that_a_visitor_must_not_send_are_refused(alice):
    names = [*FACTS, "Remote-JWT", "remote_user", "REMOTE.EMAIL", "Remote~Via"]
    for name in [*names, "X-Original-URL", "X_Rewrite_Url"]:
        for uri in ("/", "/public/"):
            assert await alice.status(uri, headers={name: ""}) == 400, name
        assert await alice.status(headers={name: "x"}, endpoint="/check") == 401


@pytest.mark.parametrize("name", ["X-Forwarded-Method", "X-Forwarded-Uri"])
async def test_the_proxys_headers_must_be_there_once(broker, name):
    sent = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/public/"}
    repeated = await Browser(broker).fetch("/public/", headers={name: sent.pop(name)})
    missing = await broker.visitor().get(f"{broker.url}/gate/wiki", headers=sent)

    assert (repeated.status, missing.status) == (400, 400)
    assert name in missing.json["error_description"]


async def test_the_gates_own_query_and_the_names_of_hosts_are_ignored(broker):
    hosts = dict.fromkeys(("Host", "X-Forwarded-Host"), "other.example")
    browser = Browser(broker)

    sent_off = await browser.fetch("/a", headers=OPENING | hosts, endpoint="?a=1&a=2&%ff")
    await browser.follow(await browser.prove(await browser.follow(sent_off), ALICE))

    assert browser.url == f"{WIKI}/a"


async def test_a_uri_may_have_8_kib(start_broker):
    browser = Browser(await start_broker(**SETTINGS))

    assert await browser.status("/public/".ljust(8192, "a")) == 200
    assert await browser.status("/public/".ljust(8193, "a")) == 414


async def test_an_unknown_site_admits_nobody(broker):
    unknown = Browser(broker, "other")

    assert [await unknown.status(endpoint=each) for each in ("", "/check")] == [404, 401]


async def test_a_garbled_cookie_is_no_credential(alice):
    name = "__Host-broker-gate-wiki"
    good = alice.cookies[name]
    for bad in ("", "x", good[:-8], good + "AA", good + "%", f'"{good}', "é" * 3000):
        alice.cookies[name] = bad
        assert await alice.status() == 401, bad


async def test_the_sites_own_cookies_and_credentials_are_its_own(alice):
    alice.cookies = {"app": '{"a": "b c', **alice.cookies}

    for value in ("Bearer eyJhbGciOiJIUzI1NiJ9.e30.x", "Basic YTpi", "Basic ***", "Digest x"):
        assert await alice.status(headers={"Authorization": value}) == 200


async def test_a_visitor_without_a_credential_costs_no_store_operation(broker, break_store):
    break_store()
    browser = Browser(broker)

    assert await browser.status() == 401
    assert await browser.status("/public/") == 200
    assert (await browser.open()).asks_for("email")


async def test_a_failing_store_admits_nobody_after_two_seconds(alice, broker, break_store):
    assert await alice.status() == 200
    break_store()
    broker.clock.advance(2)

    answer = await alice.fetch()

    assert (answer.status, answer.headers["Retry-After"]) == (503, "5")
    assert await alice.status(endpoint="/check") == 401


async def test_a_clock_that_steps_back_does_not_keep_facts(alice, broker, break_store):
    assert await alice.status() == 200
    break_store()
    broker.clock.advance(-60)

    assert await alice.status() == 503


async def test_nginxs_two_calls(alice):
    assert facts(await alice.fetch(endpoint="/check")) == facts(await alice.fetch())
    assert await alice.status("/admin/", endpoint="/check") == 401
    assert await alice.status("/admin/", endpoint="/refusal") == 403
    again = await alice.fetch("/a?b", endpoint="/refusal")
    assert (again.status, again.headers["Location"]) == (307, f"{WIKI}/a?b")


async def test_the_brokers_paths_never_reach_the_site(start_broker):
    broker = await start_broker(services={"wiki": site(public_paths=["/"])})
    browser = Browser(broker)

    for uri in ("/.broker", "/.broker/x", "/.BROKER/x", "/%2ebroker/x", "/a/../.broker/share"):
        assert await browser.status(uri) == 404, uri
        assert await browser.status(uri, endpoint="/check") == 401, uri
    share = await browser.fetch("/.broker/share")
    assert share.headers["Location"].startswith(f"{broker.issuer}/account/sites/wiki")


WRITES = [
    ("POST", "/", {}),
    ("get", "/", {}),
    ("GET", "/?_method=DELETE", {}),
    ("GET", "/?a=1&%5Fmethod=PUT", {}),
    ("GET", "/?.method=PUT", {}),
    ("GET", "/", {"X-HTTP-Method-Override": "PUT"}),
    ("GET", "/", {"X_HTTP_Method": "PUT"}),
    ("GET", "/", {"X-Method-Override": "PUT"}),
    ("GET", "/", {"Sec-WebSocket-Version": "13"}),
    ("GET", "/", {"Destination": "/x"}),
]


async def test_a_foreign_page_may_read_but_not_write_with_the_cookie(start_broker):
    alice = await Browser(await start_broker(services={"wiki": site()})).sign_in(ALICE)
    foreign = {"Origin": "https://evil.test", "Sec-Fetch-Site": "same-site"}

    for method in ("GET", "HEAD", "OPTIONS", "PROPFIND"):
        assert await alice.status("/?pay_method=x", method, foreign) == 200
    for method, uri, headers in WRITES:
        assert await alice.status(uri, method, headers) == 200, (method, uri, headers)
        assert await alice.status(uri, method, headers | foreign) == 401, (method, uri, headers)


async def test_where_a_write_may_come_from(alice):
    for origin, relation, status in [
        (WIKI, "same-origin", 200),
        ("null", "same-origin", 200),
        (WIKI, None, 200),
        (FRIEND, "cross-site", 200),
        ("null", None, 401),
        (None, "cross-site", 401),
        (WIKI + ".evil.test", None, 401),
        ("https://evil.test", "same-origin", 401),
    ]:
        headers = {"Origin": origin, "Sec-Fetch-Site": relation}
        sent = {name: value for name, value in headers.items() if value}
        assert await alice.status("/", "POST", sent) == status, sent


async def test_only_a_preflight_from_cross_origins_passes(broker):
    browser, preflight = Browser(broker), {"Origin": FRIEND, "Access-Control-Request-Method": "PUT"}

    assert facts(await browser.fetch("/", "OPTIONS", preflight)) == ["", "", "", "public"]
    assert await browser.status("/", "OPTIONS", preflight | {"Origin": "https://evil.test"}) == 401
    assert await browser.status("/", "OPTIONS", {"Origin": FRIEND}) == 401
    assert await browser.status("/", "GET", preflight) == 401
    assert await browser.status("/?_method=PUT", "OPTIONS", preflight) == 401


async def test_webdav_cannot_reach_past_a_rule(alice, broker):
    for method, uri, headers, status in [
        ("MOVE", "/a", {"Destination": f"{WIKI}/b"}, 200),
        ("MOVE", "/a", {"Destination": f"{WIKI}/Admin/b"}, 403),
        ("COPY", "/a", {"Destination": "https://other.test/admin"}, 403),
        ("COPY", "/a", {"Destination": "/"}, 403),
        ("COPY", "/a", {"Destination": "../admin"}, 403),
        ("COPY", "/a", {"Destination": "/b?/../admin"}, 403),
        ("COPY", "/a", [("Destination", "/b"), ("Destination", "/admin")], 400),
        ("COPY", "/", {"Destination": "/b"}, 403),
        ("COPY", "/a", {"Destination": "/b?c"}, 403),
        ("DELETE", "/", {}, 403),
        ("delete", "/", {}, 403),
        ("LOCK", "/", {}, 403),
        ("POST", "/", {"X-HTTP-Method-Override": "DELETE"}, 403),
        ("PROPFIND", "/", {}, 403),
        ("PROPFIND", "/", {"Depth": "infinity"}, 403),
        ("PROPFIND", "/", {"Depth": "1"}, 200),
    ]:
        assert await alice.status(uri, method, headers) == status, (method, uri, headers)
    assert await Browser(broker).status("/public/a", "MOVE", {"Destination": "/b"}) == 401


async def test_the_signed_header_holds_the_same_facts_and_is_no_id_token(start_broker):
    broker = await start_broker(**SETTINGS | {"services": {"wiki": site(signed_header=True)}})
    alice = await Browser(broker).sign_in(ALICE)

    token = (await alice.fetch()).headers["Remote-JWT"]
    claims = await broker.claims(token, audience=f"{broker.issuer}/gate/wiki")

    assert (claims["sub"], claims["groups"], claims["via"]) == (ALICE, ["ops", "staff"], "login")
    assert (claims["exp"] - claims["iat"], jwt.get_unverified_header(token)["typ"]) == (
        300,
        "gate+jwt",
    )
    hinted = await alice.visitor.get(broker.auth_url(id_token_hint=token))
    assert hinted.answer["error"] == "login_required"
    broker.clock.advance(200)
    assert (await alice.fetch()).headers["Remote-JWT"] != token


async def test_the_brokers_hsts_is_not_relayed_to_the_site(start_broker):
    broker = await start_broker(**SETTINGS, public_url="https://login.test")

    assert "Strict-Transport-Security" not in (await Browser(broker).fetch()).headers


async def test_outcomes_are_counted_and_only_refusals_are_audited(alice, broker, caplog):
    caplog.set_level(logging.INFO)
    caplog.clear()

    await alice.fetch()
    await alice.fetch("/admin/?secret=1")

    (line,) = [record.fields for record in caplog.records if hasattr(record, "fields")]
    assert (line["site"], line["address"], line["reason"]) == ("wiki", ALICE, "path_rule")
    assert "secret" not in caplog.text
    metrics = (await broker.visitor().get(f"{broker.url}/metrics")).body
    for outcome, count in {"login": 2, "forbidden": 1, "sent_to_sign_in": 1}.items():
        assert f'broker_gate_requests_total{{site="wiki",outcome="{outcome}"}} {count}\n' in metrics


async def test_a_rule_wins_over_a_public_path(start_broker):
    wiki = site(public_paths=["/"], paths={"/admin/": [CAROL]})
    browser = Browser(await start_broker(services={"wiki": wiki}))

    assert [await browser.status(uri) for uri in ("/a", "/Admin/a", "/a//b")] == [200, 401, 401]


async def test_a_signed_header_is_reused_for_no_other_person_or_site(start_broker):
    sites = {name: site(f"https://{name}.test", signed_header=True) for name in ("wiki", "files")}
    broker = await start_broker(services=sites)

    for address in (ALICE, CAROL):
        browser = await Browser(broker).sign_in(address)
        for name in sites:
            token = (await browser.at(name).open()).headers["Remote-JWT"]
            claims = await broker.claims(token, audience=f"{broker.issuer}/gate/{name}")
            assert claims["sub"] == address
