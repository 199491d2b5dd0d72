from tests.support.broker import SITE
from tests.support.oauth import FILES, with_files


async def test_discovery_names_endpoints_that_exist(start_broker):
    broker = await start_broker(path="/id")
    client = broker.visitor()

    page = await client.get(f"{broker.url}/.well-known/openid-configuration")

    assert page.json["issuer"] == broker.issuer
    assert page.headers["Access-Control-Allow-Origin"] == "*"
    assert "max-age=604800" in page.headers["Cache-Control"]
    assert set(page.json["ui_locales_supported"]) == {"en", "de", "es", "fr", "nl"}
    urls = [url for name, url in page.json.items() if name.endswith(("_endpoint", "_uri"))]
    assert len(urls) == 8
    for url in urls:
        assert url.startswith(broker.issuer)
        assert (await client.get(url)).status != 404


async def test_discovery_lists_every_claim_of_a_token(start_broker):
    broker = await start_broker(**with_files())
    client, wanted = broker.visitor(), {"scope": "openid profile groups", "acr_values": "0"}
    token = (await broker.log_in(client, **FILES, **wanted))["id_token"]

    document = (await client.get(f"{broker.url}/.well-known/openid-configuration")).json

    assert set(document["claims_supported"]) == set(await broker.claims(token, "files"))


async def test_discovery_is_also_where_rfc_8414_looks_for_it(start_broker):
    broker = await start_broker(path="/id")
    client, root = broker.visitor(), broker.url.removesuffix("/id")

    oauth = await client.get(f"{root}/.well-known/oauth-authorization-server/id")

    assert oauth.json == (await client.get(f"{broker.url}/.well-known/openid-configuration")).json


async def test_published_keys_are_labelled_and_hold_nothing_private(broker):
    (key,) = (await broker.visitor().get(f"{broker.url}/keys.json")).json["keys"]

    assert key.keys() == {"kty", "alg", "use", "kid", "n", "e"}


async def test_normalize_answers_line_for_line(broker):
    body = "BJÖRN@göteborg.test\r\nnonsense\n\nİⅢ@İⅢ.example\n".encode() + b"\xff@x.test\n"

    page = await broker.visitor().post(f"{broker.url}/normalize", body)

    assert page.body == "björn@xn--gteborg-90a.test\n\n\ni̇ⅲ@xn--iiii-qwc.example\n"


async def test_cors_opens_only_with_cors_ttl_to_allowed_origins_and_without_cookies(start_broker):
    closed = await start_broker()
    opened = await start_broker(cors_ttl=60, allowed_origins=[SITE])

    async def headers(broker, method, origin):
        return (await broker.visitor(Origin=origin).request(method, f"{broker.url}/token")).headers

    assert (await headers(opened, "OPTIONS", SITE))["Access-Control-Max-Age"] == "60"
    refusal = await headers(opened, "POST", SITE)
    assert refusal["Access-Control-Allow-Origin"] == SITE
    assert "Access-Control-Allow-Credentials" not in refusal
    assert "Access-Control-Allow-Origin" not in await headers(opened, "POST", "https://evil.test")
    assert "Access-Control-Allow-Origin" not in await headers(closed, "POST", SITE)
