"""Real Caddy, nginx and Traefik on loopback, with what `broker proxy` prints.

    wiki = origin("wiki.test")                  # or origin("127.0.0.1", "http"), for any client
    broker = await start_broker(public_url=origin("broker.test"), services={"wiki": site(wiki)})
    proxy = await start_proxy(broker, wiki=echo.url)        # a URL or a folder for each site
    alice = await proxy.sign_in("alice@example.com", wiki)  # a Visitor
    (await alice.get(wiki + "/docs")).json["headers"]["Remote-User"]

A test that uses `start_proxy` runs under each proxy; `only("caddy")` marks it for some. Without a
`public_url` of its own the broker is reached directly. Other clients need `proxy.ca_file`, and
Chromium `ignore_https_errors=True`.
"""

import asyncio
import functools
import os
import re
import socket
import ssl
import subprocess
from contextlib import AsyncExitStack, closing, suppress
from http.client import HTTPConnection, HTTPResponse
from urllib.parse import urljoin

import aiohttp
import msgspec
import pytest
import trustme
from aiohttp.abc import AbstractResolver
from yarl import URL

from broker.cli.proxy.rendering import PROXIES, render
from broker.cli.proxy.upstreams import read_upstreams
from tests.support.gate import OPENING
from tests.support.tools import free_port, program
from tests.support.visitor import Page, Visitor

_PATIENCE = 60
_CADDY_OPTIONS = """{
	admin off
	auto_https off
	skip_install_trust
	default_bind 127.0.0.1
	servers {
		protocols h1 h2
	}
"""
_NGINX_FRAME = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
error_log {folder}/error.log;
events {{}}
http {{
    types {{ text/html html; }}
    access_log {folder}/access.log;
    client_body_temp_path {folder}/bodies;
    proxy_temp_path {folder}/temp;
    fastcgi_temp_path {folder}/temp;
    uwsgi_temp_path {folder}/temp;
    scgi_temp_path {folder}/temp;
{printed}
}}
"""
_TRAEFIK_FRAME = """
http:
  routers:
    ping: {{rule: 'Host(`ping.test`)', service: ping@internal}}
tls:
  certificates: [{{certFile: '{pem}', keyFile: '{pem}'}}]
"""


def origin(host, scheme="https"):
    return f"{scheme}://{host}:{free_port()}"


def only(*kinds):
    return pytest.mark.parametrize("proxy_kind", kinds)


@pytest.fixture(params=PROXIES)
def proxy_kind(request):
    return request.param


@pytest.fixture
async def start_proxy(proxy_kind, tmp_path_factory):
    """`edit` changes the printed text, as an operator might."""

    async def start(broker, *, edit=str, **upstreams):
        settings = msgspec.structs.replace(broker.settings, listen_port=URL(broker.url).port)
        given = [f"{name}={place}" for name, place in upstreams.items()]
        printed = render(proxy_kind, settings, read_upstreams(given, settings))
        folder = tmp_path_factory.mktemp(proxy_kind)
        proxy = ReverseProxy(proxy_kind, edit(printed), broker, folder)
        return await stack.enter_async_context(proxy)

    async with AsyncExitStack() as stack:
        yield start


class ReverseProxy:
    def __init__(self, kind, printed, broker, folder):
        self.kind, self.folder, self.ca_file = kind, folder, folder / "ca.pem"
        self._printed, self._smtp = printed, broker.smtp
        self._origins = [URL(site.gate) for site in broker.settings.sites] + [URL(broker.issuer)]
        self._ports = {each.port for each in self._origins} - {URL(broker.url).port}
        self._stack = AsyncExitStack()
        self.tls = ssl.create_default_context(cadata=_authority().cert_pem.bytes().decode())

    async def __aenter__(self):
        pem = self.folder / "site.pem"
        certificate = _authority().issue_cert(*{each.host for each in self._origins})
        certificate.private_key_and_cert_chain_pem.write_to_path(pem)
        _authority().cert_pem.write_to_path(self.ca_file)
        setups = {"caddy": self._caddy, "nginx": self._nginx, "traefik": self._traefik}
        command = setups[self.kind](pem)
        homes = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(self.folder))
        with (self.folder / "output.log").open("w") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, env={"PATH": os.defpath, **homes}
            )
        try:
            async with asyncio.timeout(_PATIENCE):
                while not self._is_serving():
                    assert self._process.poll() is None, self.logs()
                    await asyncio.sleep(0.02)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()
        self._process.kill()
        self._process.wait()

    def logs(self):
        """All that the proxy has logged, in any file."""
        return "".join(each.read_text(errors="replace") for each in self.folder.glob("*.log"))

    def visitor(self, source="127.0.0.1"):
        """A browser without scripts that finds every host on loopback, and trusts the proxy."""
        connector = aiohttp.TCPConnector(
            ssl=self.tls, resolver=Loopback(), local_addr=(source, 0), family=socket.AF_INET
        )
        visitor = Visitor(connector=connector, max_field_size=48 * 1024)
        self._stack.push_async_callback(visitor.close)
        return visitor

    async def open(self, visitor, url):
        """Open a page, and follow redirects among the broker and its sites."""
        for _ in range(10):
            page = await visitor.get(URL(url, encoded=True), headers=OPENING, follow=False)
            if "Location" not in page.headers:
                return page
            url = urljoin(page.url, page.headers["Location"])
            assert URL(url).origin() in [each.origin() for each in self._origins], url
        raise AssertionError("the redirects do not end")

    async def sign_in(self, address, url, visitor=None):
        """A visitor who has opened `url` and proven the address. `.last` is where that ended."""
        visitor = visitor or self.visitor()
        page = await visitor.submit(await self.open(visitor, url), email=address)
        page = await visitor.submit(page, code=(await self._smtp.next_mail()).code)
        onward = page.headers.get("Location")
        visitor.last = await self.open(visitor, onward) if onward else page
        return visitor

    async def send(self, site, target, headers=(), *, method="GET", visitor=None):
        """One request, spelt exactly as given, with the visitor's cookies."""
        url = URL(site)
        cookies = visitor.jar.filter_cookies(url).values() if visitor else ()
        lines = [f"{method} {target} HTTP/1.1", f"Host: {url.host_port_subcomponent}"]
        lines += [f"{name}: {value}" for name, value in dict(headers).items()]
        if cookies:
            lines.append("Cookie: " + "; ".join(f"{each.key}={each.value}" for each in cookies))
        return await self.exchange(site, "\r\n".join([*lines, "", ""]))

    async def exchange(self, site, request):
        return await asyncio.to_thread(self._exchange, URL(site), request)

    def _exchange(self, url, request):
        connection = socket.create_connection(("127.0.0.1", url.port), _PATIENCE)
        if url.scheme == "https":
            connection = self.tls.wrap_socket(connection, server_hostname=url.host)
        with connection, HTTPResponse(connection, method=request.split()[0]) as answer:
            connection.sendall(request.encode(errors="surrogateescape"))
            answer.begin()
            return Page(str(url), answer.status, answer.headers, answer.read().decode("latin-1"))

    def _caddy(self, pem):
        text = self._printed.replace("\n{\n", "\n" + _CADDY_OPTIONS, 1)
        assert "admin off" in text
        text = re.sub(r"(?m)^https://\S+ \{$", rf"\g<0>\n\ttls {pem} {pem}", text)
        (self.folder / "Caddyfile").write_text(text)
        return [program("caddy"), "run", "--config", self.folder / "Caddyfile"]

    def _nginx(self, pem):
        text = re.sub(r" *listen \[::\].*\n", "", self._printed)
        text = text.replace("listen ", "listen 127.0.0.1:")
        text = re.sub(r"/etc/letsencrypt/[^;]+", str(pem), text)
        text = text.replace("/var/log/nginx", str(self.folder))
        (self.folder / "nginx.conf").write_text(
            _NGINX_FRAME.format(folder=self.folder, printed=text)
        )
        return [program("nginx"), "-p", self.folder, "-c", self.folder / "nginx.conf"]

    def _traefik(self, pem):
        (self.folder / "broker.yml").write_text(self._printed)
        (self.folder / "frame.yml").write_text(_TRAEFIK_FRAME.format(pem=pem))
        return [
            program("traefik"),
            "--global.checkNewVersion=false",
            "--ping.manualRouting=true",
            "--accessLog=true",
            f"--providers.file.directory={self.folder}",
            "--providers.file.watch=false",
            *(f"--entryPoints.port{port}.address=127.0.0.1:{port}" for port in self._ports),
        ]

    def _is_serving(self):
        if self.kind == "caddy":
            return "serving initial configuration" in self.logs()
        if self.kind == "traefik":
            return all(map(_answers_ping, self._ports))
        # nginx writes this once it listens.
        return (self.folder / "nginx.pid").exists()


class Loopback(AbstractResolver):
    async def resolve(self, host, port=0, family=socket.AF_INET):
        found = {"hostname": host, "host": "127.0.0.1", "port": port}
        return [found | {"family": socket.AF_INET, "proto": 0, "flags": 0}]

    async def close(self):
        pass


def _answers_ping(port):
    """Traefik listens before it has read its routers."""
    connection = HTTPConnection("127.0.0.1", port, timeout=_PATIENCE)
    with closing(connection), suppress(OSError):
        connection.request("GET", "/ping", headers={"Host": "ping.test"})
        return connection.getresponse().status == 200
    return False


@functools.cache
def _authority():
    return trustme.CA()
