"""An HTTP proxy on loopback, of the kind that `HTTPS_PROXY` names. It leads only to loopback."""

import asyncio
import os

import pytest
from yarl import URL

from tests.support.proxy import Relay


class ForwardProxy(Relay):
    """`requests` has each request's method, target and Proxy-Authorization."""

    def __init__(self):
        self.requests = []
        self.refusal = None
        self.ports = {}
        """The port on loopback that stands in for one that is asked for."""

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def url(self):
        return f"http://{self.address}"

    async def _relay(self, reader, writer):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        method, target, version = first.split()
        headers = dict(line.split(": ", 1) for line in lines)
        self.requests.append((method, target, headers.pop("Proxy-Authorization", None)))
        if self.refusal:
            writer.write(f"HTTP/1.1 {self.refusal} No\r\nContent-Length: 0\r\n\r\n".encode())
            return
        url = URL(f"//{target}" if method == "CONNECT" else target)
        port = self.ports.get(url.port, url.port)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        if method == "CONNECT":
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            head = "".join(f"{k}: {v}\r\n" for k, v in (headers | {"Connection": "close"}).items())
            far_writer.write(f"{method} {url.raw_path_qs} {version}\r\n{head}\r\n".encode())
        await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))


async def _copy(reader, writer):
    try:
        while data := await reader.read(65536):
            writer.write(data)
    finally:
        writer.close()


@pytest.fixture(scope="session", autouse=True)
def _without_the_machines_proxy():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.lower() in ("http_proxy", "https_proxy", "no_proxy"):
                patch.delenv(name)
        yield


@pytest.fixture
async def forward_proxy(monkeypatch):
    async with ForwardProxy() as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        monkeypatch.setenv("HTTPS_PROXY", proxy.url)
        yield proxy
