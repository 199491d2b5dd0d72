"""Builds and wires the service."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
from aiohttp import web

from examples.fileshare import macaroon_requests
from examples.fileshare.access import Gate
from examples.fileshare.files import METHODS, Files
from examples.fileshare.forms import Forms
from examples.fileshare.keys import Keys
from examples.fileshare.ledger import Ledger
from examples.fileshare.problems import explaining
from examples.fileshare.shares import Shares
from examples.fileshare.signin import SignIn
from examples.fileshare.site import HERE, Problem, Site
from examples.fileshare.storage import Storage

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src 'self'; style-src 'self'; "
    "script-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    # Our URLs hold macaroons. With "no-referrer", our own forms would lose their Origin.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Uploads are streamed, and have a limit of their own.
_MAX_FORM = 64 * 1024


@asynccontextmanager
async def open_app(
    origin: str,
    broker: str,
    data: Path,
    *,
    dev_inbox: bool = False,
    clock: Callable[[], float] = time.time,
) -> AsyncIterator[web.Application]:
    """The service that browsers reach at `origin`, with its key and files in `data`."""
    async with aiohttp.ClientSession(
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "Example Files"},  # The broker's consent page shows it.
        timeout=aiohttp.ClientTimeout(total=15),
    ) as http:
        keys, storage, ledger = Keys.load(data), Storage(data), Ledger(data, clock)
        yield _wire(Site(origin, broker, keys, storage, ledger, http, dev_inbox, clock))


def _wire(site: Site) -> web.Application:
    sign_in, files = SignIn(site), Files(site)
    gate = Gate(site, sign_in)
    shares = Shares(site, gate, files)
    forms = Forms(site, files, shares)

    async def serve(request: web.Request) -> web.StreamResponse:
        return await files.serve(request, await gate.access(request))

    async def post(request: web.Request) -> web.Response:
        access = await gate.access(request)
        if request.content_type == macaroon_requests.CONTENT_TYPE:
            return await macaroon_requests.answer(site, request, access)
        if "do" in request.query:
            return await forms.submit(request, access)
        raise Problem(415, "That is not possible", f"Post {macaroon_requests.CONTENT_TYPE}.")

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[explaining(site)], client_max_size=_MAX_FORM)
    app.add_routes([*sign_in.routes(), *shares.routes(), web.static("/static", HERE / "static")])
    app.add_routes(web.route(method, "/files/{path:.*}", serve) for method in METHODS)
    # dCache's clients ask at the server's root for a macaroon that covers everything.
    app.add_routes(web.post(path, post) for path in ("/", "/files", "/files/{path:.*}"))
    app.on_response_prepare.append(add_headers)
    return app
