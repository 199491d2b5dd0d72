"""Routes about the broker itself: its front page, version, health and metrics."""

from aiohttp import web

from broker import __version__
from broker.config import is_loopback
from broker.mail import DevInbox
from broker.web.context import Context
from broker.web.refusals import oauth_json, spell_refusals


def status_routes(context: Context) -> list[web.RouteDef]:
    async def index(request: web.Request) -> web.Response:
        return context.pages.render(request, "index.html")

    async def version(request: web.Request) -> web.Response:
        return web.Response(text=f"macaroon-broker {__version__}")

    async def alive(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(request: web.Request) -> web.Response:
        spell_refusals(request, oauth_json)
        # A write, since a full disk or a replica still answers reads.
        await context.store.count("ready", 60)
        return web.Response(text="ok\n")

    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": context.metrics.CONTENT_TYPE}
        return web.Response(body=context.metrics.render(), headers=headers)

    return [
        web.get("/", index),
        web.get("/ver.txt", version),
        web.get("/healthz", alive),
        web.get("/readyz", ready),
        web.get("/metrics", metrics),
    ]


def inbox_routes(context: Context, inbox: DevInbox) -> list[web.RouteDef]:
    async def show(request: web.Request) -> web.Response:
        # Binding to loopback does not keep out a page whose own name was pointed there.
        if not is_loopback(request.url.host or ""):
            raise web.HTTPNotFound
        mails, sites = list(reversed(inbox.mails)), [each.gate for each in context.settings.sites]
        return context.pages.render(request, "inbox.html", mails=mails, sites=sites)

    return [web.get("/dev/inbox", show)]
