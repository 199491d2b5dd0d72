"""The one place that builds and wires everything."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace

from aiohttp import web
from aiohttp.abc import AbstractResolver

from broker.access import Access
from broker.account import account_routes
from broker.clock import Clock
from broker.config import ConfigError, Settings
from broker.discharge import DischargeDoor
from broker.gate import GateDoor
from broker.keys import Secrets, SigningKeys, anchor, load_secrets, open_signing_keys
from broker.login import Entrance, Logins
from broker.login.providers import Providers, open_providers
from broker.mail import DevInbox, Mailer, open_mailer
from broker.oidc import OpenIdDoor
from broker.outbound.sessions import open_session
from broker.store import Store, StoreUnavailable, open_store
from broker.telemetry import Metrics
from broker.web import MAX_BODY, Context, Host, Pages, answering
from broker.web.status import inbox_routes, status_routes

logger = logging.getLogger(__name__)

UPKEEP_SECONDS = 2


@asynccontextmanager
async def open_state(
    settings: Settings, clock: Clock, *, create: bool = True
) -> AsyncIterator[tuple[Store, Secrets]]:
    """The store and its secret. Raises ConfigError if the two do not belong together."""
    secrets = await asyncio.to_thread(load_secrets, settings, create=create)
    store = await open_store(settings, clock)
    try:
        await anchor(store, secrets, create=create)
        yield store, secrets
    finally:
        await store.close()


@dataclass(frozen=True, slots=True)
class Parts:
    """What is open for as long as the process runs. A reload keeps it."""

    context: Context
    keys: SigningKeys
    mailer: Mailer
    providers: Providers


@asynccontextmanager
async def open_parts(
    settings: Settings,
    *,
    clock: Clock = time.time,
    resolver: AbstractResolver | None = None,
    metrics: Metrics | None = None,
) -> AsyncIterator[Parts]:
    metrics = metrics or Metrics()
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        pages = Pages(settings)
        store, secrets = await enter(open_state(settings, clock))
        context = Context(settings, clock, metrics, store, secrets, Host(settings), pages)
        keys = await open_signing_keys(settings, store, secrets, clock)
        await enter(_keeping_up(context, keys))

        http = await enter(await open_session())
        mailer = open_mailer(settings, http)
        stack.push_async_callback(mailer.close)
        providers = await enter(open_providers(settings, clock, metrics, resolver))
        yield Parts(context, keys, mailer, providers)


def build_app(parts: Parts, settings: Settings) -> web.Application:
    """The doors and their routes. Raises ConfigError for settings that a door cannot use.

    Each reload calls this again, and may throw the result away. So nothing that is built here may
    start a task, need closing, or change one of the parts.
    """
    context = replace(parts.context, settings=settings, host=Host(settings))
    keys, mailer = parts.keys, parts.mailer
    logins = Logins(context, mailer, parts.providers)
    access = Access(settings, context.store, context.secrets, context.clock)
    entrance = Entrance(context, logins)
    openid = OpenIdDoor(context, logins, keys, access, parts.providers.guarded)
    discharges = DischargeDoor(context, logins, keys, mailer)
    routes = [
        *logins.routes(),
        *openid.routes(),
        *discharges.routes(),
        *entrance.routes(),
        *GateDoor(context, logins, entrance, access, openid.agent_tokens, keys).routes(),
        *account_routes(context, logins, entrance, access, mailer),
        *status_routes(context),
        *context.pages.routes(),
        *(inbox_routes(context, mailer) if isinstance(mailer, DevInbox) else ()),
    ]
    app = web.Application(client_max_size=MAX_BODY, middlewares=[answering(context)])
    app.on_shutdown.append(discharges.on_shutdown)
    _mount(app, routes, context.host.path)
    return app


@asynccontextmanager
async def open_app(
    settings: Settings,
    *,
    clock: Clock = time.time,
    resolver: AbstractResolver | None = None,
    metrics: Metrics | None = None,
) -> AsyncIterator[web.Application]:
    """An app whose settings never change."""
    async with open_parts(settings, clock=clock, resolver=resolver, metrics=metrics) as parts:
        yield build_app(parts, settings)


def _mount(app: web.Application, routes: list[web.RouteDef], prefix: str) -> None:
    """Serve under public_url's path and without it: a proxy may or may not strip it."""
    for base in dict.fromkeys((prefix, "")):
        app.add_routes(
            web.route(route.method, base + route.path, route.handler, **route.kwargs)
            for route in sorted(routes, key=lambda route: route.path)
        )


@asynccontextmanager
async def _keeping_up(context: Context, keys: SigningKeys) -> AsyncIterator[None]:
    """Rotate the signing keys, and follow what other processes did to them and to the secret."""

    async def keep_up() -> None:
        failing = False
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            try:
                await anchor(context.store, context.secrets)
                await keys.refresh()
            except Exception as error:
                if not failing:
                    expected = isinstance(error, StoreUnavailable | ConfigError)
                    logger.error("keys cannot be refreshed: %s", error, exc_info=not expected)
                failing = True
            else:
                failing = False

    task = asyncio.create_task(keep_up())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
