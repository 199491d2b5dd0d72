"""No spelling of a path reaches a file that the rules deny, through any proxy and file server."""

import asyncio
import functools
import random
import threading
from collections import Counter
from contextlib import asynccontextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from broker.cli.proxy.rendering import PROXIES
from tests.support.gate import ALICE, BOB, CAROL, owner, site
from tests.support.reverse_proxies import origin

SPELLINGS = 120
FOLDERS = ["public", "public/closed", "docs", "admin", "team"]
SEPARATORS = ["//", "/./", "%2F", "%2f", "\\", "%5C", "%252F", ";/", ";a=b/", "/%2e/", "%00/"]
SEPARATORS += ["?/", "#/", "%3F/", "%23/", "%20/", "./", "%09/", "／", "%c0%af", "\udcff/"]
UPWARD = ["..", "..", "..", "%2e%2e", ".%2E", "%252e%252e", "..;", "...", "..%20", "．．"]


def spell(rng):
    """Mostly a way to a file that passes through some other folder."""
    segments = [*rng.choice(FOLDERS).split("/"), "file"]
    if rng.random() < 0.7:
        detour = rng.choice(FOLDERS).split("/")
        at = rng.choice([0, 0, 1])
        segments[at:at] = detour + [rng.choice(UPWARD)] * len(detour)
    return "".join(
        (rng.choice(SEPARATORS) if rng.random() < 0.15 and n else "/") + disguise(rng, each)
        for n, each in enumerate(segments)
    )


def disguise(rng, segment):
    at = rng.randrange(len(segment))
    escaped = "".join(f"%{byte:02x}" for byte in segment[at].encode())
    return rng.choices(
        [segment, segment[:at] + escaped + segment[at + 1 :], segment.upper()], [16, 4, 1]
    )[0]


@asynccontextmanager
async def the_proxy_itself(root):
    yield root


@asynccontextmanager
async def aiohttp_static(root):
    app = web.Application()
    app.router.add_static("/", root)
    async with TestServer(app) as server:
        yield f"http://127.0.0.1:{server.port}"


@asynccontextmanager
async def http_server(root):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=root)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            await asyncio.to_thread(server.shutdown)


@pytest.mark.parametrize(
    ("proxy_kind", "serving"),
    [
        *product(["caddy", "nginx"], [the_proxy_itself]),
        *product(PROXIES, [aiohttp_static, http_server]),
    ],
)
async def test_no_spelling_reaches_a_denied_file(start_broker, start_proxy, tmp_path, serving):
    root, wiki = tmp_path / "the files", origin("wiki.test", "http")
    for folder in FOLDERS:
        (root / folder).mkdir(parents=True)
        (root / folder / "file").write_text(f"in {folder}")
    rules = {"/admin/": [CAROL], "/public/closed/": [CAROL]}
    services = {"wiki": site(wiki, public_paths=["/public/"], paths=rules, share=[ALICE])}
    broker = await start_broker(services=services)
    async with owner(broker) as alices:
        await alices.share(BOB, "/docs")

    async with serving(root) as upstream:
        proxy = await start_proxy(broker, wiki=upstream)
        alice, bob, carol = [
            await proxy.sign_in(who, f"{wiki}/docs/file") for who in (ALICE, BOB, CAROL)
        ]
        may_read = {
            None: {"in public"},
            bob: {"in public", "in docs"},
            alice: {"in public", "in docs", "in team"},
        }
        rng, read, detours = random.Random(serving.__name__), Counter(), 0
        for path in (spell(rng) for _ in range(SPELLINGS)):
            # Carol may read everything, so she finds out which spellings lead to a file at all.
            page = await proxy.send(wiki, path, visitor=carol)
            if not page.body.startswith("in "):
                continue
            detours += path.count("/") > 3
            for visitor, allowed in may_read.items():
                page = await proxy.send(wiki, path, visitor=visitor)
                assert page.body in allowed or page.status in (401, 403), path
                read[page.body] += page.status == 200

    assert set(+read) == may_read[alice]
    assert detours > 10
