"""One small application in each web framework, behind a guard, on a real server.

`/hello` answers any method, `/who` says what the guard granted, `/more` raises CaveatError, and
`/socket` is a WebSocket that says what was granted. Some have `/moved`, a redirect.
"""

import asyncio
import socket
import threading
from contextlib import asynccontextmanager
from types import ModuleType
from typing import Annotated

import django
import fastapi
import flask
import uvicorn
from aiohttp import web
from aiohttp.test_utils import TestServer
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from django.utils.deprecation import MiddlewareMixin
from fastapi.responses import PlainTextResponse, RedirectResponse
from werkzeug.serving import make_server

from broker.client import Guard
from broker.macaroons import CaveatError

METHODS = ["GET", "PUT", "OPTIONS"]
_django_urls = ModuleType("urls")


def text_for(name, granted):
    if name == "more":
        raise CaveatError("the handler wants more")
    return granted() if name == "who" else name


def aiohttp_app(guard):
    async def page(request):
        text = text_for(request.match_info["name"], lambda: guard.granted(request))
        return web.Response(text=text)

    async def talk(request):
        await (channel := web.WebSocketResponse()).prepare(request)
        await channel.send_str(guard.granted(request))
        await channel.close()
        return channel

    async def moved(request):
        raise web.HTTPFound("/hello")

    app = web.Application(middlewares=[guard.middleware])
    app.add_routes([web.get("/socket", talk), web.get("/moved", moved)])
    app.add_routes([web.route("*", "/{name}", page)])
    return _aiohttp_server(app)


def fastapi_dependency(guard):
    app = fastapi.FastAPI()
    Granted = Annotated[str, fastapi.Depends(guard.dependency)]

    @app.get("/moved")
    async def moved(granted: Granted, response: fastapi.Response):
        return RedirectResponse("/hello", 302, headers=response.headers)

    @app.api_route("/{name}", methods=METHODS, response_class=PlainTextResponse)
    async def page(name: str, granted: Granted):
        return text_for(name, lambda: granted)

    @app.websocket("/socket")
    async def talk(channel: fastapi.WebSocket, granted: Granted):
        await channel.accept()
        await channel.send_text(granted)
        await channel.close()

    return asgi_server(app)


def fastapi_middleware(guard):
    app = fastapi.FastAPI()
    app.add_middleware(guard.asgi)

    @app.api_route("/{name}", methods=METHODS, response_class=PlainTextResponse)
    async def page(name: str, request: fastapi.Request):
        return text_for(name, lambda: guard.granted(request))

    @app.websocket("/socket")
    async def talk(channel: fastapi.WebSocket):
        await channel.accept()
        await channel.send_text(guard.granted(channel))
        await channel.close()

    return asgi_server(app, lifespan="on")


def flask_app(guard):
    app = flask.Flask(__name__)
    app.register_error_handler(CaveatError, guard.refusal)
    app.wsgi_app = guard.wsgi(app.wsgi_app)

    @app.route("/<name>", methods=METHODS)
    def page(name):
        return text_for(name, lambda: guard.granted(flask.request))

    return wsgi_server(app)


def django_wsgi(guard):
    _set_up_django(guard)
    return wsgi_server(guard.wsgi(get_wsgi_application()))


def django_asgi(guard):
    _set_up_django(guard)
    return asgi_server(guard.asgi(get_asgi_application()))


class CaveatErrors(MiddlewareMixin):
    def process_exception(self, request, error):
        if not isinstance(error, CaveatError):
            return None
        body, status, headers = Guard.refusal(error)
        return HttpResponse(body, status=status, headers=headers)


def _set_up_django(guard):
    def page(request, name):
        return HttpResponse(text_for(name, lambda: guard.granted(request)))

    if not settings.configured:
        settings.configure(
            ROOT_URLCONF=_django_urls,
            ALLOWED_HOSTS=["*"],
            LOGGING_CONFIG=None,
            MIDDLEWARE=[f"{__name__}.CaveatErrors"],
        )
    _django_urls.urlpatterns = [path("<name>", page)]
    django.urls.clear_url_caches()


@asynccontextmanager
async def _aiohttp_server(app):
    async with TestServer(app) as server:
        yield str(server.make_url("")).rstrip("/")


@asynccontextmanager
async def asgi_server(app, lifespan="off"):
    config = uvicorn.Config(app, lifespan=lifespan, log_config=None, access_log=False)
    config.load()
    # Not `serve`, which would take over the process's signals.
    server = uvicorn.Server(config)
    server.lifespan = config.lifespan_class(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        await server.startup([listener])
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            await server.shutdown([listener])


@asynccontextmanager
async def wsgi_server(app):
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        await asyncio.to_thread(server.shutdown)
