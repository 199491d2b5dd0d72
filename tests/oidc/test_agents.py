"""Agents: a request with a `resource` at a site gives a site token, after the person's consent."""

import functools
import re

import pytest
from yarl import URL

from broker.app import open_state
from broker.login import Revocations
from broker.login.providers import open_providers
from broker.macaroons import mint, parse
from tests.support.broker import SITE
from tests.support.gate import ALICE, CAROL, WIKI, Browser, owner, site
from tests.support.oauth import (
    AS_FILES,
    FILES,
    PKCE,
    VERIFIER,
    call,
    error_of,
    redeem,
    refresh,
    userinfo,
    with_files,
)
from tests.support.providers import net, redirect  # noqa: F401

CALLBACK, MCP = "http://127.0.0.1:8000/callback", f"{WIKI}/mcp"
DOCUMENT = "https://agent.example.io/client.json"
WEBSITE = {"client_id": SITE, "redirect_uri": f"{SITE}/callback"}
SERVICES = {
    "wiki": site(title="Team wiki", tokens=[ALICE], paths={"/mcp/admin": [CAROL]}),
    "blog": site("https://blog.test", tokens=[ALICE]),
    "plain": site("https://plain.test"),
}


@pytest.fixture
async def broker(start_broker, net, monkeypatch):  # noqa: F811
    monkeypatch.setattr("broker.app.open_providers", functools.partial(open_providers, **net.seams))
    return await start_broker(services=SERVICES, allowed_origins=[], resolver=net)


async def register(broker, **metadata):
    usual = {"client_name": "Helper", "redirect_uris": ["http://127.0.0.1/callback"]}
    return await broker.visitor().post(f"{broker.url}/register", json=usual | metadata)


@pytest.fixture
async def agent(broker):
    return {"client_id": (await register(broker)).json["client_id"], "redirect_uri": CALLBACK}


def asking(agent, **params):
    return agent | PKCE | {"response_type": "code", "scope": "site", "resource": MCP} | params


async def reach_question(broker, visitor, agent, address=ALICE, **params):
    page, mail = await broker.begin(visitor, address, **asking(agent, **params))
    return await visitor.submit(page, code=mail.code)


async def authorize(broker, agent, **params):
    alice = broker.visitor()
    question = await reach_question(broker, alice, agent, **params)
    code = (await alice.submit(question, decision="approve")).answer["code"]
    return (await redeem(broker, code, **agent, code_verifier=VERIFIER, resource=MCP)).json


async def status(broker, token, uri="/mcp", method="POST", name="wiki"):
    broker.clock.advance(2)  # The gate keeps what it read for that long.
    return await Browser(broker, name).status(uri, method, {"Authorization": f"Bearer {token}"})


async def test_the_challenge_leads_to_the_broker(broker):
    challenge = (await Browser(broker).fetch("/mcp?x=1", "POST")).headers["WWW-Authenticate"]
    url = re.match(r'Bearer realm="wiki", scope="site", resource_metadata="(.*?)"', challenge)[1]

    metadata = (await broker.visitor().get(URL(url, encoded=True))).json
    moved = await Browser(broker).fetch("/.well-known/oauth-protected-resource/mcp")

    assert (metadata["resource"], metadata["authorization_servers"]) == (MCP, [broker.issuer])
    assert (moved.status, moved.headers["Location"]) == (302, url)


async def test_no_metadata_is_offered_without_tokens_or_for_an_odd_path(broker):
    for name, uri in (("plain", "/mcp"), ("wiki", "/a/../b"), ("wiki", "/" + "a" * 600)):
        answer = await Browser(broker, name).fetch(uri)
        assert "resource_metadata" not in answer.headers["WWW-Authenticate"]
    assert (await broker.visitor().get(f"{broker.url}/gate/plain/resource")).status == 404


async def test_the_access_token_is_a_site_token_for_that_path_and_nothing_else(broker, agent):
    tokens = await authorize(broker, agent, scope="openid groups")
    token = tokens["access_token"]

    answer = await Browser(broker).fetch("/mcp/x", "POST", {"Authorization": f"Bearer {token}"})

    assert (answer.headers["Remote-User"], answer.headers["Remote-Via"]) == (ALICE, "token")
    assert tokens.keys() == {"access_token", "token_type", "expires_in", "scope", "refresh_token"}
    assert await status(broker, token, "/other") == 403
    assert await status(broker, token, "/mcp/admin") == 403
    assert await status(broker, token, name="blog") == 401
    assert (await userinfo(broker, token)).status == 401
    broker.clock.advance(600)
    assert await status(broker, token) == 401
    renewed = await refresh(broker, tokens, client_id=agent["client_id"], resource=MCP)
    assert await status(broker, renewed.json["access_token"]) == 200


async def test_an_agent_narrows_its_token_and_both_end_with_the_app(broker, agent):
    token = (await authorize(broker, agent))["access_token"]
    narrower = parse(token).attenuate("path=/mcp/docs", "access=read").serialize()

    assert await status(broker, narrower, "/mcp/docs/a", "GET") == 200
    assert await status(broker, narrower, "/mcp/docs/a", "POST") == 403
    assert await status(broker, narrower, "/mcp", "GET") == 403

    await call(broker, "/revoke", token=narrower, client_id=agent["client_id"])
    assert await status(broker, token) == 200
    await call(broker, "/revoke", token=token, client_id=agent["client_id"])
    assert await status(broker, token) == 401
    assert await status(broker, narrower, "/mcp/docs/a", "GET") == 401


async def test_a_token_narrowed_in_time_cannot_end_the_app(broker, agent):
    token = parse((await authorize(broker, agent))["access_token"])

    for time in ("2999-01-01", "9999-12-31T23:59:59-23:00", "0001-01-01T00:00:00+23:00"):
        narrower = token.attenuate(f"time-before {time}").serialize()
        answer = await call(broker, "/revoke", token=narrower, client_id=agent["client_id"])
        assert (answer.status, await status(broker, token.serialize())) == (200, 200)


async def test_an_apps_key_signs_for_its_own_site_alone(broker, agent):
    identifier = parse((await authorize(broker, agent))["access_token"]).identifier
    async with owner(broker) as alice:
        (app,) = await alice.access.apps.of(ALICE)

    for name, expected in (("wiki", 200), ("blog", 401)):
        renamed = identifier.replace(b" wiki ", f" {name} ".encode())
        token = mint(app.key, renamed, "path=/").serialize()
        assert await status(broker, token, name=name) == expected


async def test_a_token_in_use_ends_on_time_under_a_lowered_lifetime(broker, agent, start_broker):
    token = (await authorize(broker, agent))["access_token"]
    twin = await start_broker(beside=broker, refresh_ttl=200)
    assert await status(twin, token) == 200

    broker.clock.advance(200)

    assert await status(twin, token) == 401


async def test_an_agent_has_no_more_than_its_person_has_now(broker, agent, start_broker):
    tokens, client = await authorize(broker, agent), {"client_id": agent["client_id"]}
    after = await start_broker(beside=broker, services={"wiki": site(tokens=[CAROL])})

    assert await status(after, tokens["access_token"]) == 403
    assert error_of(await refresh(after, tokens, **client)) == (400, "invalid_grant")
    wider = await refresh(broker, tokens, **client, resource=WIKI)
    assert error_of(wider) == (400, "invalid_target")

    async with open_state(broker.settings, broker.clock) as (store, secrets):
        await Revocations(store, secrets, broker.clock).sign_out_everywhere(ALICE)
    assert await status(broker, tokens["access_token"]) == 401


@pytest.mark.parametrize(
    "later",
    [None, {"allow": [CAROL]}, {"redirect_uris": ["http://127.0.0.1/moved"]}],
    ids=["removed", "allow", "moved"],
)
async def test_the_gate_judges_an_agents_own_service_at_each_request(start_broker, later):
    helper = {"redirect_uris": [CALLBACK], "allow": [ALICE]}
    before = await start_broker(services=SERVICES | {"helper": helper})
    tokens = await authorize(before, {"client_id": "helper", "redirect_uri": CALLBACK})
    changed = {"helper": helper | later} if later else {}

    after = await start_broker(beside=before, services=SERVICES | changed)

    assert await status(before, tokens["access_token"]) == 200
    assert await status(after, tokens["access_token"]) == 401


async def test_the_person_is_asked_every_time_and_told_what_is_at_stake(broker, agent):
    alice = broker.visitor()
    first = await reach_question(broker, alice, agent)
    for fact in ("Helper", "http://127.0.0.1:8000", "Team wiki", MCP, "change and delete", ALICE):
        assert fact in first.text
    await alice.submit(first, decision="approve")

    again = await alice.get(broker.auth_url(**asking(agent)))
    denied = await alice.submit(again, decision="deny")
    again.forms[0].fields["resource"] = WIKI

    assert denied.answer["error"] == "access_denied"
    assert (await alice.submit(again, decision="approve")).status == 403


async def test_an_approval_counts_for_no_other_client_uri_or_challenge(broker, agent):
    alice, other = broker.visitor(), (await register(broker)).json["client_id"]
    (form,) = (await reach_question(broker, alice, agent)).forms

    for change in (
        {"client_id": other},
        {"redirect_uri": "http://127.0.0.1:9000/callback"},
        {"code_challenge": "c" * 43},
    ):
        page = await alice.post(form.action, form.fields | change | {"decision": "approve"})
        assert (page.status, page.answer) == (403, {})


@pytest.mark.parametrize("event", ["signed out everywhere", "a day", "left tokens"])
async def test_an_open_question_is_void_once_its_person_would_not_be_asked(
    broker, agent, start_broker, event
):
    alice = broker.visitor()
    (form,) = (await reach_question(broker, alice, agent)).forms
    if event == "signed out everywhere":
        async with open_state(broker.settings, broker.clock) as (store, secrets):
            await Revocations(store, secrets, broker.clock).sign_out_everywhere(ALICE)
    elif event == "a day":
        broker.clock.advance(86_400)
    else:
        broker = await start_broker(beside=broker, services={"wiki": site(tokens=[CAROL])})

    page = await alice.post(f"{broker.url}/auth", form.fields | {"decision": "approve"})

    assert (page.status, "code" in page.answer) == (403 if event == "left tokens" else 200, False)


async def test_a_code_is_redeemed_only_for_the_resource_that_was_approved(broker, agent):
    alice = broker.visitor()
    done = await alice.submit(await reach_question(broker, alice, agent), decision="approve")

    page = await redeem(broker, done.answer["code"], **agent, code_verifier=VERIFIER, resource=WIKI)

    assert error_of(page) == (400, "invalid_target")


@pytest.mark.parametrize("opened_by", ["code", "session"])
async def test_signing_out_ends_an_open_question(broker, agent, opened_by):
    alice = broker.visitor()
    question = await reach_question(broker, alice, agent)
    if opened_by == "session":
        question = await alice.get(broker.auth_url(**asking(agent)))

    leaving = (await alice.get(f"{broker.url}/logout")).forms[0]
    await alice.post(leaving.action, leaving.fields)

    assert (await alice.submit(question, decision="approve")).status == 403


@pytest.mark.parametrize("remember_ttl", [0, 60])
async def test_a_question_outlasts_a_short_session(start_broker, remember_ttl):
    broker = await start_broker(services=SERVICES, remember_ttl=remember_ttl)
    alice = broker.visitor()
    question = await reach_question(broker, alice, WEBSITE)

    broker.clock.advance(61)

    assert "code" in (await alice.submit(question, decision="approve")).answer


async def test_a_login_for_a_site_never_turns_into_one_for_the_agent(start_broker):
    """The page and the mail named only the wiki, so the agent must not learn the address."""
    before = await start_broker(services=SERVICES)
    after = await start_broker(beside=before, services={"wiki": site()})
    alice = before.visitor()
    page, mail = await before.begin(alice, ALICE, **asking(WEBSITE, scope="openid"))

    answer = await alice.post(f"{after.url}/confirm", page.forms[0].fields | {"code": mail.code})

    assert (answer.status, answer.headers.get("Location")) == (400, None)
    assert "no longer" in answer.text


async def test_approving_an_agent_does_not_let_it_learn_the_address(start_broker):
    broker = await start_broker(services=SERVICES)
    alice = broker.visitor()
    await alice.submit(await reach_question(broker, alice, WEBSITE), decision="approve")

    assert (await alice.get(broker.auth_url(prompt="none"))).answer["error"] == "login_required"


async def test_introspecting_an_agents_token_names_nobody_and_sees_it_expire(start_broker):
    broker = await start_broker(services=SERVICES | with_files()["services"])
    alice = broker.visitor()
    approved = await alice.submit(await reach_question(broker, alice, FILES), decision="approve")
    tokens = await redeem(
        broker, approved.answer["code"], **FILES | AS_FILES, code_verifier=VERIFIER
    )

    live = await call(broker, "/introspect", token=tokens.json["access_token"])
    broker.clock.advance(tokens.json["expires_in"] + 1)
    expired = await call(broker, "/introspect", token=tokens.json["access_token"])

    assert live.json["active"] and ALICE not in live.body
    assert expired.json == {"active": False}


async def test_json_mode_has_no_page_and_so_serves_no_agent(broker, agent):
    script = broker.visitor(Accept="application/json")

    page = await script.get(broker.auth_url(**asking(agent), login_hint=ALICE))

    assert (page.status, broker.smtp.mails) == (400, [])


@pytest.mark.parametrize("limit", [{"max_days": 1}, {"refresh_ttl": 86_400}], ids=str)
async def test_an_agent_lasts_no_longer_than_its_site_allows(broker, agent, start_broker, limit):
    tokens = await authorize(broker, agent)
    brief = await start_broker(beside=broker, services={"wiki": site(tokens=[ALICE], **limit)})
    broker.clock.advance(86_400)

    assert (await refresh(brief, tokens, client_id=agent["client_id"])).status == 400
    assert (await refresh(broker, tokens, client_id=agent["client_id"])).status == 200


async def test_an_agent_that_is_revoked_under_a_lowered_lifetime_stays_ended(
    broker, agent, start_broker
):
    token = (await authorize(broker, agent))["access_token"]
    lowered = await start_broker(beside=broker, refresh_ttl=30)
    broker.clock.advance(60)
    assert [await status(each, token) for each in (lowered, broker)] == [401, 200]

    await call(lowered, "/revoke", token=token, client_id=agent["client_id"])

    assert await status(broker, token) == 401


async def test_an_apps_key_opens_no_other_site_and_only_its_person_ends_it(broker, agent):
    token = (await authorize(broker, agent))["access_token"]
    async with owner(broker) as alice:
        (app,) = await alice.access.apps.of(ALICE)
        await alice.access.apps.end(CAROL, app.id, "revoked_by_person")
    identifier = parse(token).identifier.replace(b" wiki ", b" blog ")
    moved = mint(app.key, identifier, "path=/").serialize()

    assert await status(broker, moved, name="blog") == 401
    assert await status(broker, token) == 200


async def test_only_a_holder_of_tokens_may_approve(broker, agent):
    refused = await reach_question(broker, broker.visitor(), agent, CAROL)

    assert (refused.status, CAROL in refused.text, refused.answer) == (403, True, {})


async def test_the_mails_link_opens_no_question_in_another_browser(broker, agent):
    _, mail = await broker.begin(broker.visitor(), ALICE, **asking(agent))

    assert (await broker.visitor().get(mail.link)).forms == []


@pytest.mark.parametrize(
    "fault",
    [
        {"code_challenge": None, "code_challenge_method": None},
        {"response_type": "id_token"},
        {"prompt": "none"},
        {"resource": f"{MCP}#x"},
        {"resource": f"{WIKI}/a%2Fb"},
        {"resource": "https://plain.test/mcp", "scope": "openid"},
        {"resource": None, "scope": "openid"},
        {"redirect_uri": "http://127.0.0.1:8000/other"},
    ],
    ids=str,
)
async def test_a_declared_clients_errors_stay_on_our_page(broker, agent, fault):
    page = await broker.visitor().get(broker.auth_url(**asking(agent, **fault)))

    assert (page.status, page.answer) == (400, {})


async def test_a_declared_redirect_uri_may_name_no_other_issuer(broker):
    uri = "https://agent.test/cb?iss=https://other.test"
    client_id = (await register(broker, redirect_uris=[uri])).json["client_id"]

    asked = asking({"client_id": client_id, "redirect_uri": uri})

    assert (await broker.visitor().get(broker.auth_url(**asked))).status == 400


async def test_a_resource_at_no_site_is_ignored(start_broker):
    broker = await start_broker()

    assert "id_token" in await broker.log_in(broker.visitor(), resource="urn:example:api")
    assert (await register(broker)).status == 404


async def test_registration_makes_a_public_client_and_its_id_cannot_be_changed(broker):
    wanted = {"token_endpoint_auth_method": "client_secret_basic", "client_name": "A\u202e\nB"}
    made = await register(broker, redirect_uris=[CALLBACK, "editor://agent/cb"], **wanted)
    assert (made.status, made.json["token_endpoint_auth_method"]) == (201, "none")
    assert (made.json["client_name"], "client_secret" in made.json) == ("A B", False)

    changed = {"client_id": made.json["client_id"].replace("~", "~x", 1), "redirect_uri": CALLBACK}
    assert (await broker.visitor().get(broker.auth_url(**asking(changed)))).status == 400


@pytest.mark.parametrize(
    ("metadata", "error"),
    [
        ({"redirect_uris": []}, "invalid_redirect_uri"),
        ({"redirect_uris": ["http://agent.test/cb"]}, "invalid_redirect_uri"),
        ({"redirect_uris": ["javascript://x/%0Aalert(1)"]}, "invalid_redirect_uri"),
        ({"redirect_uris": [f"https://a.test/{'x' * 3000}"]}, "invalid_redirect_uri"),
        ({"redirect_uris": "https://agent.test/cb"}, "invalid_client_metadata"),
        ({"logo_uri": "x" * 17_000}, "invalid_client_metadata"),
    ],
    ids=["none", "plain http", "script", "long", "no list", "large"],
)
async def test_a_bad_registration_says_why(broker, metadata, error):
    assert error_of(await register(broker, **metadata)) == (400, error)


@pytest.fixture
def publisher(net):  # noqa: F811
    host = net.host("agent.example.io")
    host.paths["/client.json"] = {"client_id": DOCUMENT, "redirect_uris": [CALLBACK]}
    return host


async def test_a_client_may_be_the_url_of_its_metadata(broker, publisher):
    agent = {"client_id": DOCUMENT, "redirect_uri": CALLBACK}

    assert "agent.example.io" in (await reach_question(broker, broker.visitor(), agent)).text
    assert await status(broker, (await authorize(broker, agent))["access_token"]) == 200
    assert publisher.hits("/client.json") == 1


@pytest.mark.parametrize(
    "change",
    [
        {"client_id": "https://other.example.io/client.json"},
        {"redirect_uris": ["https://agent.example.io/cb"]},
        {"token_endpoint_auth_method": "client_secret_basic"},
        {"padding": "x" * 17_000},
        None,
    ],
    ids=["another id", "another URI", "a secret", "large", "redirected"],
)
async def test_a_document_that_does_not_fit_is_refused(broker, publisher, change):
    publisher.paths["/moved.json"] = good = publisher.paths["/client.json"]
    publisher.paths["/client.json"] = good | change if change else redirect("/moved.json")
    agent = {"client_id": DOCUMENT, "redirect_uri": CALLBACK}

    page = await broker.visitor().get(broker.auth_url(**asking(agent)))

    assert (page.status, page.answer, publisher.hits("/client.json")) == (400, {}, 1)


@pytest.mark.parametrize("path", ["/a/../client.json", "/a/%2E%2e/client.json", "/client.json#a"])
async def test_a_url_that_is_not_what_it_seems_is_not_fetched(broker, publisher, path):
    agent = {"client_id": f"https://agent.example.io{path}", "redirect_uri": CALLBACK}

    page = await broker.visitor().get(broker.auth_url(**asking(agent)))

    assert (page.status, publisher.hits("/client.json")) == (400, 0)


async def test_each_fetch_counts_against_the_limits(broker, publisher, start_broker, net):  # noqa: F811
    limited = await start_broker(beside=broker, limits=["ip:1/h"], resolver=net)
    url = limited.auth_url(**asking({"client_id": f"{DOCUMENT}x", "redirect_uri": CALLBACK}))

    statuses = [(await limited.visitor().get(url)).status for _ in range(2)]

    assert (statuses, publisher.hits("/client.jsonx")) == ([400, 429], 1)


async def test_a_document_at_an_address_that_is_not_public_is_not_fetched(
    start_broker,
    net,  # noqa: F811
    publisher,
):
    # Without the tests' seams, the guard knows the publisher's loopback address for what it is.
    broker = await start_broker(services=SERVICES, resolver=net)
    agent = {"client_id": DOCUMENT, "redirect_uri": CALLBACK}

    page = await broker.visitor().get(broker.auth_url(**asking(agent)))

    assert (page.status, net.lookups, net.connections) == (400, ["agent.example.io"], 0)


async def test_metadata_names_no_resource_outside_the_site(broker):
    for path in (".evil.test/", "@evil.test", "/a/../b"):
        url = URL(f"{broker.url}/gate/wiki/resource").with_query(path=path)
        assert (await broker.visitor().get(url)).status == 400
