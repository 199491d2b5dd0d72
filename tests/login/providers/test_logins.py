"""Website logins through the whole broker, with providers that misbehave on request."""

import asyncio
import logging

import aiohttp
import pytest
from aiohttp import web
from yarl import URL

from broker.config import PORTIER_REL
from tests.support.broker import SITE, on_both_stores
from tests.support.providers import CLIENT, DISCOVERY, WEBFINGER, answer, silence
from tests.support.tools import free_port

ALICE = "alice@corp.test"


@pytest.fixture
async def broker(start, corp):
    return await start(providers=corp)


async def set_out(broker, visitor, address=ALICE, **params):
    page = await visitor.get(broker.auth_url(login_hint=address, **params))
    assert page.status == 303, page.text
    return page.headers["Location"]


async def come_back(broker, visitor, params):
    return await visitor.get(f"{broker.url}/callback", params=params)


def offers_mail(page):
    return any(form.offers("action", "mail") for form in page.forms)


@on_both_stores
async def test_any_process_finishes_the_login_and_says_how(start, broker, idp, caplog):
    caplog.set_level(logging.INFO)
    twin, visitor = await start(beside=broker), broker.visitor()
    params = idp.authorize(await set_out(broker, visitor, "Alice@corp.test"))

    page = await come_back(twin, visitor, params)

    claims = await broker.claims(page.answer["id_token"])
    assert (claims["email"], claims["email_original"]) == (ALICE, "Alice@corp.test")
    assert claims["amr"] == ["corp"]
    [proof] = [each.fields for each in caplog.records if getattr(each, "event", "") == "proof"]
    assert (proof["address"], proof["method"]) == (ALICE, "corp")
    assert broker.smtp.take_mail() is None


async def test_gmail_token_keeps_the_dots(start, net):
    google = net.idp("accounts.google.com")
    broker = await start(providers={"google": CLIENT})
    visitor = broker.visitor()
    url = await set_out(broker, visitor, "first.last@gmail.com")

    page = await come_back(broker, visitor, google.authorize(url, email="firstlast@gmail.com"))

    claims = await broker.claims(page.answer["id_token"])
    assert (claims["email"], claims["amr"]) == ("first.last@gmail.com", ["google"])


async def test_refused_token_gives_nothing_and_logs_no_secret(broker, idp, caplog):
    caplog.set_level(logging.DEBUG, "broker")
    idp.metadata["id_token_signing_alg_values_supported"] = ["RS256", "HS256"]
    faults = {
        "another issuer": {"iss": "https://other.test"},
        "another audience": {"aud": "another"},
        "nonce": {"nonce": "another"},
        "signature": {"sign": idp.signer("second", kid="first")},
        "algorithm": {"sign": idp.signer("first", "RS512")},
        "expired": {"exp": 1},
        "another address": {"email": "bob@corp.test"},
        "email_verified": {"email_verified": False},
    }
    for reason, token in faults.items():
        caplog.clear()
        visitor = broker.visitor()
        url = await set_out(broker, visitor)
        params = idp.authorize(url, **token)

        page = await come_back(broker, visitor, params)

        assert (page.status, page.answer, offers_mail(page)) == (403, {}, True)
        assert reason in caplog.text
        secrets = [*params.values(), URL(url).query["nonce"], CLIENT["client_secret"], "eyJ"]
        assert [each for each in secrets if each in caplog.text] == []
        silent = await visitor.get(broker.auth_url(prompt="none"))
        assert silent.answer["error"] == "login_required"


async def test_after_a_cancellation_the_mail_code_works_and_the_provider_does_not(broker, idp):
    visitor = broker.visitor()
    params = idp.authorize(await set_out(broker, visitor))
    page = await come_back(broker, visitor, {"state": params["state"], "error": "access_denied"})
    assert "cancelled" in page.text
    assert broker.smtp.take_mail() is None
    assert (await come_back(broker, visitor, params)).status == 400

    page = await visitor.submit(page, action="mail")
    done = await visitor.submit(page, code=(await broker.smtp.next_mail(ALICE)).code)

    assert (await broker.claims(done.answer["id_token"]))["amr"] == ["email"]


async def test_the_offer_of_mail_outlasts_a_mail_that_failed(broker, idp):
    visitor = broker.visitor()
    params = idp.authorize(await set_out(broker, visitor), email_verified=False)
    page = await come_back(broker, visitor, params)
    broker.smtp.defer()
    assert (await visitor.submit(page, action="mail")).status == 503
    broker.smtp.recover()

    assert (await visitor.submit(page, action="mail")).asks_for("code")


async def test_error_without_state_offers_mail_but_decides_nothing(broker, idp):
    visitor = broker.visitor()
    params = idp.authorize(await set_out(broker, visitor))
    stateless = {"error": "access_denied", "code": params["code"]}

    assert offers_mail(await come_back(broker, visitor, stateless))
    assert (await come_back(broker, broker.visitor(), stateless)).status == 400
    assert "id_token" in (await come_back(broker, visitor, params)).answer


@pytest.mark.parametrize("required", [False, True])
async def test_provider_that_is_down_leaves_mail_unless_required(start, idp, corp, required):
    idp.host.paths[DISCOVERY] = answer(502)
    broker = await start(providers={"corp": {**corp["corp"], "required": required}})
    visitor = broker.visitor()

    page = await visitor.get(broker.auth_url(login_hint=ALICE))
    assert (page.status, offers_mail(page)) == (503, not required)

    insisting = page.forms[0].fields | {"action": "mail"}
    page = await visitor.post(f"{broker.url}/confirm", insisting)
    assert page.status == (403 if required else 200)
    assert (broker.smtp.take_mail() is None) == required


async def test_required_provider_cannot_be_avoided(start, corp):
    broker = await start(providers={"corp": {**corp["corp"], "required": True}})
    visitor = broker.visitor()

    in_json = await broker.visitor(Accept="application/json").get(broker.auth_url(login_hint=ALICE))
    assert in_json.json["result"] == "redirect_to_provider"
    for fields in ({"action": "resend"}, {"action": "mail"}, {"code": ""}, {"link": ""}):
        state = URL(await set_out(broker, visitor)).query["state"]
        page = await visitor.post(f"{broker.url}/confirm", {"session": state, **fields})
        assert 400 <= page.status < 500

    assert broker.smtp.take_mail() is None


async def test_silent_webfinger_means_mail_and_is_not_asked_again(start, net):
    net.host("wonder.land").paths[WEBFINGER] = silence
    broker = await start(webfinger=True, webfinger_timeout=0.2)

    for address in ("alice@wonder.land", "bob@wonder.land"):
        assert "id_token" in await broker.log_in(broker.visitor(), address)
    assert net.lookups == ["wonder.land"]


async def test_callback_in_another_browser_is_refused_and_spoils_nothing(broker, idp):
    visitor, other = broker.visitor(), broker.visitor()
    params = idp.authorize(await set_out(broker, visitor))
    await set_out(broker, other)

    by_link = await come_back(broker, other, params)
    by_post = await other.submit(await other.post(f"{broker.url}/callback", params))

    assert [(page.status, page.answer) for page in (by_link, by_post)] == [(403, {})] * 2
    assert "id_token" in (await come_back(broker, visitor, params)).answer


@on_both_stores
async def test_token_counts_once_even_when_callbacks_race(start, net):
    idp = net.idp("id.corp.test")
    broker = await start(domain_overrides={"corp.test": [{"rel": PORTIER_REL, "href": idp.issuer}]})
    twin, visitor = await start(beside=broker), broker.visitor()
    params = idp.authorize(await set_out(broker, visitor))
    cookies = {cookie.key: cookie.value for cookie in visitor.jar}

    def replay(at):
        return broker.visitor().post(f"{at.url}/callback", params, cookies=cookies)

    pages = await asyncio.gather(*(replay(at) for at in [broker, twin] * 3))
    pages.append(await replay(broker))
    assert sum("id_token" in page.answer for page in pages) == 1

    later = URL(await set_out(broker, visitor)).query["state"]
    page = await visitor.post(f"{broker.url}/callback", params | {"state": later})
    assert (page.status, page.answer) == (403, {})


async def test_old_session_at_the_provider_does_not_pass_for_a_recent_login(broker, net, idp):
    visitor, long_ago = broker.visitor(), int(net.now) - 3600
    params = idp.authorize(await set_out(broker, visitor), auth_time=long_ago)
    page = await come_back(broker, visitor, params)
    assert (await broker.claims(page.answer["id_token"]))["auth_time"] == long_ago

    url = await set_out(broker, visitor, max_age="300")
    page = await come_back(broker, visitor, idp.authorize(url, auth_time=long_ago))

    assert (page.status, page.answer, offers_mail(page)) == (403, {}, True)


async def test_proof_without_auth_time_never_passes_for_a_recent_one(broker, idp):
    visitor = broker.visitor()
    page = await visitor.submit(await visitor.get(broker.auth_url()), email=ALICE)
    await come_back(broker, visitor, idp.authorize(page.headers["Location"]))

    assert "id_token" in (await visitor.get(broker.auth_url(prompt="none"))).answer
    recent = await visitor.get(broker.auth_url(prompt="none", max_age="300"))
    assert recent.answer.get("error") == "login_required"


async def test_session_ends_when_its_provider_no_longer_serves_the_domain(start, broker, idp):
    without, visitor = await start(beside=broker, providers=None), broker.visitor()
    await come_back(broker, visitor, idp.authorize(await set_out(broker, visitor)))

    assert ALICE in (await visitor.get(broker.auth_url())).text
    assert (await visitor.get(without.auth_url())).asks_for("email")


async def test_hint_from_anywhere_but_the_site_waits_for_the_person(start, corp):
    """A provider may answer with no page, and the stranger chose the redirect_uri."""
    broker = await start(providers=corp, limits=None)
    visitor = broker.visitor(Sec_Fetch_Site="cross-site")
    url = broker.auth_url(login_hint=ALICE, redirect_uri=f"{SITE}/out?to=https://evil.test")

    for headers in {}, {"Referer": "https://evil.test/"}, {"Referer": f"{SITE}.evil.test/"}:
        page = await visitor.get(url, headers=headers)
        assert (page.status, ALICE in page.body) == (200, True)
    form = page.forms[0].fields | {"email": ALICE}
    assert (await visitor.post(page.forms[0].action, form)).status == 200

    own_page = {"Sec-Fetch-Site": "same-origin"}
    assert (await visitor.post(page.forms[0].action, form, headers=own_page)).status == 303
    assert (await visitor.get(url, headers={"Referer": f"{SITE}/login"})).status == 303


async def test_domain_appoints_another_broker_by_webfinger(start, net):
    port, address = free_port(), "alice@wonder.land"
    name = net.host("id.wonder.land").name
    home = await start(public_url=f"https://{name}:{port}/login", webfinger=True)
    await web.TCPSite(home.runner, "127.0.0.1", port, ssl_context=net.server_tls(name)).start()
    links = [{"rel": PORTIER_REL, "href": home.issuer}]
    net.host("wonder.land").paths[WEBFINGER] = {"links": links}
    broker = await start(webfinger=True)
    visitor, at_home = broker.visitor(), broker.visitor()
    await at_home.close()
    connector = aiohttp.TCPConnector(resolver=net, ssl=net.client_tls)
    at_home.http = aiohttp.ClientSession(connector=connector, cookie_jar=at_home.jar)

    page = await at_home.get(await set_out(broker, visitor, address))
    mail = await broker.smtp.next_mail(address)
    page = await at_home.submit(page, code=mail.code)
    done = await visitor.post(page.forms[0].action, page.answer)

    assert mail.link.startswith(home.issuer)
    claims = await broker.claims(done.answer["id_token"])
    assert (claims["email"], claims["amr"]) == (address, ["native"])
