"""The real broker on a loopback port, with a real SMTP server and a clock that tests can move.

    broker = await start_broker(code_format="digits")     # settings as in the TOML file
    twin = await start_broker(beside=broker)              # a second process on the same state
    await broker.visitor().get(broker.url + "/")

Mark a test `on_both_stores` to run it on SQLite and on Redis.
"""

import functools
import itertools
import socket
import time
from contextlib import AsyncExitStack

import jwt
import pytest
from aiohttp import web
from yarl import URL

from broker.app import open_app
from broker.config import parse_settings
from broker.keys import KeyPair
from tests.support.redis import RedisServer
from tests.support.visitor import Visitor

SITE = "https://site.test"
SECRET = "a-secret-that-only-tests-use-0123456789abcdef"

on_both_stores = pytest.mark.parametrize("store_kind", ["sqlite", "redis"])


class MovableClock:
    def __init__(self):
        self.offset = 0.0

    def __call__(self):
        return time.time() + self.offset

    def advance(self, seconds):
        self.offset += seconds


class RunningBroker:
    def __init__(self, values, address, clock, smtp, stack):
        self.values = values
        self.settings = parse_settings(values)
        self.issuer = self.settings.public_url
        self.url = address + URL(self.issuer).path.rstrip("/")
        """Where this very process listens. It differs from `issuer` for a twin."""
        self.clock = clock
        self.smtp = smtp
        self._stack = stack

    def visitor(self, **headers):
        """A new browser without scripts. `X_Forwarded_For=…` sets that header."""
        visitor = Visitor({name.replace("_", "-"): value for name, value in headers.items()})
        self._stack.push_async_callback(visitor.close)
        return visitor

    def auth_url(self, **params):
        """A website's request for an id_token. A parameter that is None is left out."""
        usual = {
            "client_id": SITE,
            "redirect_uri": f"{SITE}/callback",
            "response_type": "id_token",
            "scope": "openid email",
            "nonce": "a-nonce",
        }
        given = {name: value for name, value in (usual | params).items() if value is not None}
        return str(URL(f"{self.url}/auth").with_query(given))

    async def begin(self, visitor, address="bob@example.com", **params):
        """Start a website login; return the code page and the mail."""
        page = await visitor.get(self.auth_url(login_hint=address, **params))
        assert page.asks_for("code"), (page.status, page.answer, page.text)
        return page, await self.smtp.next_mail()

    async def log_in(self, visitor, address="bob@example.com", **params):
        """A whole website login by mail; return what the site is handed."""
        page, mail = await self.begin(visitor, address, **params)
        return (await visitor.submit(page, code=mail.code)).answer

    async def claims(self, id_token, audience=SITE):
        """The token's claims, as a site verifies them from the published keys."""
        published = (await self.visitor().get(f"{self.url}/keys.json")).json
        key = jwt.PyJWKSet.from_dict(published)[jwt.get_unverified_header(id_token)["kid"]]
        leeway = self.clock.offset + 5
        return jwt.decode(id_token, key, audience=audience, issuer=self.issuer, leeway=leeway)


@functools.cache
def signing_key():
    """One key for all tests: making one takes longer than most of them do."""
    return KeyPair.generate("RS256", 2048).to_pem()


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def store_kind():
    return "sqlite"


@pytest.fixture
def store_settings(store_kind, request):
    if store_kind == "sqlite":
        return {}
    server = request.getfixturevalue("redis_server")
    server.client.flushall()
    return {"redis_url": server.url}


@pytest.fixture
async def start_broker(store_settings, smtp, tmp_path):
    """`path` goes into public_url. A setting that is None takes the product's default."""
    numbers = itertools.count()

    async def start(*, beside=None, path="", resolver=None, **settings):
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        usual = store_settings | {
            "public_url": address + path,
            "state_dir": str(tmp_path / f"state-{next(numbers)}"),
            "secret_keys": [SECRET],
            "keytext": signing_key(),
            "from_address": "login@broker.test",
            "smtp_server": smtp.address,
            "smtp_tls": "none",
            "send_email_timeout": 30,
            "webfinger": False,
            "limits": [],
        }
        values = (beside.values if beside else usual) | settings
        values = {name: value for name, value in values.items() if value is not None}
        clock = beside.clock if beside else MovableClock()
        broker = RunningBroker(values, address, clock, smtp, stack)
        app = await stack.enter_async_context(
            open_app(broker.settings, clock=clock, resolver=resolver)
        )
        runner = web.AppRunner(
            app,
            access_log=None,
            max_line_size=48 * 1024,
            max_field_size=16 * 1024,
            shutdown_timeout=1,
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        broker.runner = runner
        return broker

    async with AsyncExitStack() as stack:
        yield start


@pytest.fixture
async def broker(start_broker):
    return await start_broker()
