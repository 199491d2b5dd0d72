import jwt
import pytest

from broker.keys import KeyPair
from tests.support.broker import SITE, signing_key

JSON = {"Accept": "application/json"}
DRAFT = {
    "login_hint": "me@example.com",
    "scope": "openid email",
    "response_type": "id_token",
    "client_id": f"{SITE}/",
    "redirect_uri": f"{SITE}/login",
}
FILES = {
    "files": {"secret": "files-secret-0123456789", "redirect_uris": ["https://files.test/back"]}
}


async def test_the_draft_protocols_request_works_as_written(broker):
    bob = broker.visitor()
    body = (
        "login_hint=me@example.com&scope=openid%20email&response_type=id_token"
        "&client_id=https://rp.info/&redirect_uri=https://rp.info/login"
    )
    page = await bob.post(f"{broker.url}/auth", body)
    mail = await broker.smtp.next_mail()
    assert page.status == 200
    assert mail.subject == f"Code: {mail.code} - Finish logging into https://rp.info"

    done = await bob.submit(page, code=mail.code)

    assert (done.status, done.forms[0].action) == (200, "https://rp.info/login")
    claims = await broker.claims(done.answer["id_token"], audience="https://rp.info/")
    assert "nonce" not in claims


async def test_a_cancelled_draft_login_is_posted_to_the_site(broker):
    bob = broker.visitor()
    page = await bob.post(f"{broker.url}/auth", DRAFT)

    done = await bob.submit(page, action="cancel")

    assert (done.forms[0].action, done.answer["error"]) == (f"{SITE}/login", "access_denied")


@pytest.mark.parametrize("fault", [{"login_hint": "me"}, {"scope": "email"}])
async def test_a_bad_draft_request_gets_a_4xx_since_200_means_wait(broker, fault):
    page = await broker.visitor().post(f"{broker.url}/auth", DRAFT | fault)

    assert (page.status, page.answer) == (400, {})


@pytest.mark.parametrize(
    ("params", "begins"),
    [
        ({}, f"{SITE}/callback#id_token="),
        ({"response_type": "code"}, f"{SITE}/callback?code="),
        ({"response_type": "code", "response_mode": "fragment"}, f"{SITE}/callback#code="),
        ({"response_type": "code", "redirect_uri": f"{SITE}/é?a=b"}, f"{SITE}/%C3%A9?a=b&code="),
    ],
)
async def test_the_answer_goes_where_the_mode_says(broker, params, begins):
    bob = broker.visitor()
    page, mail = await broker.begin(bob, **params)

    done = await bob.submit(page, code=mail.code)

    assert done.status == 303
    assert done.headers["Location"].startswith(begins)
    assert done.answer["iss"] == broker.issuer
    assert "state" not in done.answer


@pytest.mark.parametrize("mode", ["query", "fragment", "form_post"])
@pytest.mark.parametrize("state", ["a+b", 'a%2Bb "<é>&', "x" * 4096], ids=["plus", "odd", "long"])
async def test_state_returns_unchanged_with_results_and_errors(broker, mode, state):
    bob = broker.visitor()
    params = {"response_type": "code", "response_mode": mode, "state": state}
    url = broker.auth_url(scope="openid profile groups", unknown="ignored", **params)

    page = await bob.submit(await bob.get(url), email="bob@example.com")
    done = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
    failed = await bob.get(broker.auth_url(scope="email", **params))

    assert done.answer == {"code": done.answer["code"], "state": state, "iss": broker.issuer}
    assert (failed.answer["error"], failed.answer["state"]) == ("invalid_scope", state)


async def test_without_a_checked_way_back_the_error_stays_on_our_page(start_broker):
    broker = await start_broker(services=FILES)
    bob = broker.visitor()

    for params in (
        {"client_id": None},
        {"redirect_uri": None},
        {"client_id": "https://other.test"},
        {"client_id": f"{SITE}/callback"},
        {"redirect_uri": "https://site.test.evil.test/"},
        {"redirect_uri": "https://site.test@evil.test/"},
        {"redirect_uri": "https://site.test\\@evil.test/"},
        {"redirect_uri": "https://evil@site.test/"},
        {"redirect_uri": "https://site.test:443/"},
        {"redirect_uri": "https://site.test/\r\nSet-Cookie: a=b"},
        {"redirect_uri": f"{SITE}/{'x' * 4096}"},
        {"redirect_uri": f"{SITE}/callback?iss=https://other.test"},
        {"redirect_uri": f"{SITE}/callback#a=b&%69ss=https://other.test"},
        {"client_id": "null", "redirect_uri": "javascript:alert(1)"},
        {"client_id": "files", "redirect_uri": "https://files.test/back/"},
        {"client_id": "files", "redirect_uri": "https://files.test/back?x"},
        {"client_id": "files"},
        {"client_id": "https://files.test", "redirect_uri": "https://files.test/elsewhere"},
        {"state": "x" * 4097},
        {"response_errors": "false", "nonce": None},
    ):
        page = await bob.get(broker.auth_url(login_hint="bob@example.com", **params))
        assert (page.status, page.answer, broker.smtp.mails) == (400, {}, []), params


async def test_other_errors_go_to_the_site(broker):
    bob = broker.visitor()

    for params, error in (
        ({"response_type": None}, "invalid_request"),
        ({"response_type": "token"}, "unsupported_response_type"),
        ({"response_type": "code id_token"}, "unsupported_response_type"),
        ({"response_mode": "query"}, "invalid_request"),
        ({"response_mode": "web_message"}, "invalid_request"),
        ({"nonce": None}, "invalid_request"),
        ({"nonce": None, "client_id": f"{SITE}/"}, "invalid_request"),
        ({"nonce": "x" * 4097}, "invalid_request"),
        ({"scope": None}, "invalid_scope"),
        ({"request": "e30.e30."}, "request_not_supported"),
        ({"request_uri": f"{SITE}/request"}, "request_uri_not_supported"),
        ({"prompt": "none login"}, "invalid_request"),
        ({"prompt": "none"}, "login_required"),
        ({"max_age": "-1"}, "invalid_request"),
        ({"id_token_signing_alg": "none"}, "invalid_request"),
        ({"id_token_hint": "e30.e30."}, "login_required"),
        ({"response_type": "code", "code_challenge": "x" * 43}, "invalid_request"),
        ({"response_type": "code", "code_challenge_method": "S256"}, "invalid_request"),
        ({"email": "bob@example.com" + " " * 1024}, "invalid_request"),
    ):
        answer = (await bob.get(broker.auth_url(login_hint="bob@example.com", **params))).answer
        assert (answer.get("error"), answer.get("iss")) == (error, broker.issuer), params
        assert answer["error_description"]
    assert broker.smtp.mails == []


async def test_a_listed_redirect_uri_works_however_the_operator_spelled_it(start_broker):
    uri = "https://Files.test:443/back"
    broker = await start_broker(services={"files": {"redirect_uris": [uri]}})
    bob = broker.visitor()
    page, mail = await broker.begin(bob, client_id="files", redirect_uri=uri)

    done = await bob.submit(page, code=mail.code)

    assert done.headers["Location"].startswith("https://files.test/back#id_token=")


async def test_a_parameter_with_two_values_is_refused(broker):
    page = await broker.visitor().get(broker.auth_url() + "&redirect_uri=https://evil.test/")

    assert (page.status, page.answer) == (400, {})
    assert "twice" in page.text


async def test_an_underscored_hint_only_fills_in_the_form(broker):
    page = await broker.visitor().get(broker.auth_url(_login_hint="bob@example.com"))

    assert 'value="bob@example.com"' in page.body
    assert broker.smtp.mails == []


@pytest.mark.parametrize(
    ("allowed", "origin", "status"),
    [
        ([], SITE, 403),
        ([f"{SITE}/"], SITE, 200),
        (["https://*.example.com"], "https://a.example.com", 200),
        (["https://*.example.com"], "https://a.example.com.evil.test", 403),
        (["https://*.example.com"], "https://evilexample.com", 403),
        (["http://localhost:*"], "http://localhost:8123", 200),
        (["http://localhost:*"], "http://localhost.evil.test:8123", 403),
    ],
)
async def test_allowed_origins(start_broker, allowed, origin, status):
    broker = await start_broker(allowed_origins=allowed)

    page = await broker.visitor().get(broker.auth_url(client_id=origin, redirect_uri=origin))

    assert (page.status, page.answer) == (status, {})


async def test_json_mode_answers_as_portier_does(broker):
    client, confirm = broker.visitor(**JSON), f"{broker.url}/confirm"

    begun = (await client.get(broker.auth_url(login_hint="bob@example.com", state="s"))).json
    wrong = await client.post(confirm, {"session": begun["session"], "code": "wrong"})
    form = {"session": begun["session"], "code": (await broker.smtp.next_mail()).code}
    done = (await client.post(confirm, form)).json

    assert begun == {"result": "verification_code_sent", "session": begun["session"]}
    assert (wrong.status, wrong.json["result"]) == (403, "incorrect_code")
    assert done == {"id_token": done["id_token"], "state": "s"}
    assert (await broker.claims(done["id_token"]))["email"] == "bob@example.com"
    assert len(client.jar) == 0
    for refused in await client.post(confirm, form), await client.get(broker.auth_url()):
        assert (refused.status, refused.json["error"]) == (400, "invalid_request")


async def test_json_mode_never_mails_an_address_whose_provider_is_required(start_broker):
    corp = {"issuer": "http://127.0.0.1:9", "client_id": "a", "client_secret": "b"}
    corp |= {"domains": ["example.com"], "required": True}
    broker = await start_broker(providers={"corp": corp})

    page = await broker.visitor(**JSON).get(broker.auth_url(login_hint="bob@example.com"))

    assert page.json["result"] == "redirect_to_provider"
    assert page.json["url"].startswith(f"{broker.issuer}/auth?")
    assert broker.smtp.mails == []


async def test_a_site_may_ask_for_eddsa(start_broker):
    keytext = signing_key() + KeyPair.generate("EdDSA", 0).to_pem()
    broker = await start_broker(signing_algs=["EdDSA", "RS256"], keytext=keytext)

    for asked, used in (None, "RS256"), ("EdDSA", "EdDSA"):
        token = (await broker.log_in(broker.visitor(), id_token_signing_alg=asked))["id_token"]
        assert jwt.get_unverified_header(token)["alg"] == used
        assert (await broker.claims(token))["email"] == "bob@example.com"


async def test_a_login_ends_when_its_site_is_no_longer_allowed(start_broker):
    broker = await start_broker()
    stricter = await start_broker(beside=broker, allowed_origins=[])
    bob = broker.visitor()
    _, mail = await broker.begin(bob)

    page = await bob.get(mail.link.replace(broker.url, stricter.url))

    assert (page.status, page.answer) == (403, {})


async def test_a_public_url_may_have_a_path_that_the_proxy_keeps_or_strips(start_broker):
    broker = await start_broker(path="/id")
    bob = broker.visitor()
    _, mail = await broker.begin(bob)

    assert mail.link.startswith(f"{broker.issuer}/confirm?")
    assert (await broker.claims((await bob.get(mail.link)).answer["id_token"]))["iss"][-3:] == "/id"
    assert (await bob.get(broker.url.removesuffix("/id") + "/keys.json")).status == 200


async def test_sending_again_answers_in_json_too(start_broker):
    broker = await start_broker(limits=["email:2/h"])
    client = broker.visitor(**JSON)
    begun = (await client.get(broker.auth_url(login_hint="bob@example.com"))).json
    form = {"session": begun["session"], "action": "resend"}

    again, refused = [await client.post(f"{broker.url}/confirm", form) for _ in range(2)]

    assert again.json == begun
    assert (refused.status, refused.json["error"]) == (429, "access_denied")


async def test_an_error_page_speaks_the_language_that_the_site_asked_for(broker):
    page = await broker.visitor().get(broker.auth_url(client_id=None, ui_locales="de"))

    assert (page.status, 'lang="de"' in page.body) == (400, True)
