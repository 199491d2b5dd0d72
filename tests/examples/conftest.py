import socket
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from aiohttp import web

from examples.fileshare.app import open_app
from examples.fileshare.tokens import home_of


@dataclass
class Service:
    origin: str
    data: Path
    broker: object

    def folder_of(self, address):
        return self.data / "tree" / home_of(address).name

    def visitor(self):
        return self.broker.visitor(Accept="text/html")

    async def follow(self, visitor, page):
        return await visitor.get(page.headers["Location"])

    async def send(self, visitor, path, data=None):
        return await visitor.post(self.origin + path, data, headers={"Origin": self.origin})

    async def sign_in(self, address):
        visitor = self.visitor()
        page = await self.follow(visitor, await self.send(visitor, "/login", {"email": address}))
        page = await visitor.submit(page, code=(await self.broker.smtp.next_mail()).code)
        assert "My files" in (await self.follow(visitor, page)).text
        return visitor


@pytest.fixture
async def service(broker, tmp_path):
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        origin, data = f"http://127.0.0.1:{listener.getsockname()[1]}", tmp_path / "files"
        app = await stack.enter_async_context(
            open_app(origin, broker.url, data, clock=broker.clock)
        )
        runner = web.AppRunner(app, shutdown_timeout=1)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        yield Service(origin, data, broker)
