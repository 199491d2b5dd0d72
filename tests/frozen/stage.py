"""The real broker under a fixed name, secret and clock, for making frozen state and opening it."""

import socket
from contextlib import AsyncExitStack, asynccontextmanager
from http.cookies import SimpleCookie
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urljoin

from aiohttp import web

from broker.app import open_app
from tests.support.broker import RunningBroker
from tests.support.gate import Browser
from tests.support.visitor import Page, Visitor, same_origin

HERE = Path(__file__).parent
VERSIONS = sorted({"v1", "v2", *(folder.name for folder in HERE.glob("v[0-9]*"))})


class StoppedClock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


class ProxiedVisitor(Visitor):
    """Sees the broker at its public HTTPS URL. `cookies` is a plain dict, and never expires."""

    def __init__(self, public_url, address, cookies):
        super().__init__()
        self._public_url, self._address, self.cookies = public_url, address, dict(cookies)

    async def request(self, method, url, *, headers=None, **options):
        assert same_origin(url, self._public_url)
        cookies = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        async with self.http.request(
            method,
            self._address + url.removeprefix(self._public_url),
            headers=(headers or {}) | ({"Cookie": cookies} if cookies else {}),
            allow_redirects=False,
            **options,
        ) as response:
            page = Page(url, response.status, response.headers, await response.text())
        self.jar.clear()
        for line in page.headers.getall("Set-Cookie", ()):
            self.cookies |= {name: each.value for name, each in SimpleCookie(line).items()}
        self.cookies = {name: value for name, value in self.cookies.items() if value}
        location = page.headers.get("Location")
        if location and same_origin(location, url):
            return await self.get(urljoin(url, location))
        return page


class StagedBroker(RunningBroker):
    def __init__(self, values, address, clock, smtp, stack):
        super().__init__(values, address, clock, smtp, stack)
        self.url, self.address = self.issuer, address

    def visitor(self, cookies=()):
        visitor = ProxiedVisitor(self.issuer, self.address, cookies)
        self._stack.push_async_callback(visitor.close)
        return visitor

    def browser(self, name, cookies=(), site_cookies=()):
        """One at a guarded site."""
        browser = ProxiedBrowser(self, name, self.visitor(cookies))
        browser.cookies = dict(site_cookies)
        return browser


class ProxiedBrowser(Browser):
    async def fetch(self, *request, **options):
        listener = SimpleNamespace(url=self.broker.address)
        return await super().fetch(*request, **options, broker=listener)


@asynccontextmanager
async def staged(settings, now, smtp):
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        values = settings | {"smtp_server": smtp.address}
        broker = StagedBroker(values, address, StoppedClock(now), smtp, stack)
        app = await stack.enter_async_context(open_app(broker.settings, clock=broker.clock))
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        yield broker
