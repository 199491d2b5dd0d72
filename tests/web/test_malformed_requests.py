"""Whatever is sent to whichever route, the broker refuses it calmly."""

import asyncio
import gc
import gzip
import json
import random
import tracemalloc
from urllib.parse import quote, urlsplit

import pytest

from tests.support.broker import SITE

ODD = [
    *(b"", b"\x00", b"\xff\xfe", b"%", b"%zz", b"%ff", b"%00", b"%0d%0a", b"%ed%a0%80", b"null"),
    *(b"-1", b"1e999", b"9" * 5000, b"A" * 300, b"====", b"[" * 3000, b"{}", b"e30.e30.", b"@"),
    *(b"a@b.test", b"http://[", b"https://%C3%A9.test/", b"//x", "é☃".encode(), b"<>'\"\\"),
]
NAMES = """
    client_id redirect_uri response_type response_mode scope state nonce login_hint email prompt
    max_age id_token_hint ui_locales code_challenge decision form_token session code link action
    grant_type client_assertion client_assertion_type client_secret code_verifier access_token
    post_logout_redirect_uri error id id64 caveat64 token token64 token-kind return_to ticket
    caveat_key condition remember
"""
HEADERS = {
    "Accept": [b"application/json", b"text/html"],
    "Accept-Language": [b"de;q=x", b"fr"],
    "Authorization": [b"Basic", b"Basic !", b"Basic /zo=", b"Bearer \xff", b"Bearer e30.e30."],
    "Content-Type": [b"application/json", b"multipart/form-data", b"text/plain; charset=x"],
    "Cookie": [b"broker-session=\xff", b'a="', b"broker-session=x; =; ;"],
    "Host": [b"[", b"a:b"],
    "Origin": [SITE.encode(), b"null", b"https://[", b"://"],
    "Prefer": [b"wait=0", b"wait=-1", b"wait=" + b"9" * 5000],
    "X-Forwarded-For": [b"[", b"1.2.3.4:x,", b"fe80::1%a"],
}


async def send(broker, method, target, headers, body):
    """The status, for bytes that no client library would agree to send."""
    place = urlsplit(broker.url)
    reader, writer = await asyncio.open_connection(place.hostname, place.port)
    headers = {"Host": place.netloc.encode(), "Content-Length": b"%d" % len(body)} | headers
    lines = [name.encode() + b": " + value for name, value in headers.items()]
    writer.write(b"\r\n".join([method.encode() + b" " + target + b" HTTP/1.1", *lines, b"", body]))
    try:
        return int((await reader.readline()).split()[1])
    finally:
        writer.close()


def routes(broker):
    found = [(each.method, each.resource.canonical) for each in broker.runner.app.router.routes()]
    assert len(found) > 30
    return [(method, path.replace("{", "").replace("}", "")) for method, path in found]


async def test_no_route_fails_on_malformed_requests(start_broker):
    services = {"files": {"secret": "a-secret-of-some-length", "origins": [SITE]}}
    broker, chance = await start_broker(cors_ttl=60, services=services), random.Random(1)
    page, _ = await broker.begin(broker.visitor())
    valid = {"client_id": SITE, "redirect_uri": SITE, "response_type": "code", "scope": "openid"}
    valid |= {"grant_type": "authorization_code", **page.forms[0].fields}
    failures = []
    for method, path in routes(broker):
        for _ in range(60 if method == "POST" or path in ("/auth", "/logout") else 12):
            fields = {name: quote(value).encode() for name, value in valid.items()}
            fields |= {
                name: chance.choice(ODD)
                for name in chance.sample(NAMES.split(), chance.randint(1, 4))
            }
            form = b"&".join(name.encode() + b"=" + value for name, value in fields.items())
            as_json = json.dumps({k: v.decode(errors="surrogateescape") for k, v in fields.items()})
            body = chance.choice([form, form, as_json.encode(), chance.choice(ODD)])
            headers = {
                name: chance.choice(values * 3 + [chance.choice(ODD)])
                for name, values in chance.sample(sorted(HEADERS.items()), chance.randint(0, 3))
            }
            target = path.encode() + (b"?" + form if method != "POST" else b"")
            if await send(broker, method, target, headers, body) >= 500:
                failures.append((method, target[:200], headers, body[:200]))

    assert failures == []


@pytest.mark.parametrize("kind", [b"a/b; x*", b"(" * 5000, b"a/b" + b";" * 16_000], ids=len)
async def test_a_content_types_parameters_are_never_parsed(broker, kind):
    posts = [path.encode() for method, path in routes(broker) if method == "POST"]

    statuses = [await send(broker, "POST", path, {"Content-Type": kind}, b"a=b") for path in posts]

    assert max(statuses) < 500


@pytest.mark.parametrize("encoding", ["identity", "gzip"])
async def test_ten_times_the_body_limit_is_refused_and_not_kept(broker, encoding):
    body = b"a=" + b"x" * 640 * 1024
    body = gzip.compress(body) if encoding == "gzip" else body
    client = broker.visitor(Content_Encoding=encoding)
    paths = ["/auth", "/confirm", "/callback", "/token", "/userinfo", "/logout", "/normalize"]
    paths += ["/tickets", "/discharge", "/.well-known/macfly/3p"]

    async def statuses():
        return {(await client.post(broker.url + path, body)).status for path in paths}

    assert await statuses() == {413}
    tracemalloc.start()
    try:
        for _ in range(5):
            await statuses()
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 8 * 1024 * 1024, "a fourth of what was sent"


@pytest.mark.parametrize("name", ["login_hint", "state", "nonce", "redirect_uri"])
async def test_ten_times_a_parameters_limit_is_refused(broker, name):
    value = "x" * 2540 + "@example.com" if name == "login_hint" else f"{SITE}/{'x' * 40_960}"

    page = await broker.visitor().get(broker.auth_url(**{"login_hint": "a@b.test", name: value}))

    assert page.status == 400 or page.answer["error"] == "invalid_request"
    assert broker.smtp.mails == []
