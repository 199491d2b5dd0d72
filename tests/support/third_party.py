"""A third party that is not the broker: it speaks Fly's protocol, and tests script its answers."""

import asyncio
import base64
import itertools
import json

from aiohttp import web
from aiohttp.test_utils import TestServer

from broker.macaroons import Ticket, mint_discharge

BEGIN = "/.well-known/macfly/3p"


def reply(status=201, headers=None, **members):
    """As text/plain, which is how Fly's own server labels its JSON."""
    return web.Response(status=status, text=json.dumps(members), headers=headers)


class ScriptedParty:
    """Use with `async with`. It discharges at once, until a test replaces `begin` or `poll`."""

    def __init__(self, path=""):
        self.requests = []
        self._path = path
        self._tickets = {}
        self._numbers = itertools.count()
        app = web.Application()
        app.router.add_route("*", "/{rest:.*}", self._handle)
        self._server = TestServer(app)

    async def __aenter__(self):
        await self._server.start_server()
        self.location = str(self._server.make_url("/")).rstrip("/") + self._path
        return self

    async def __aexit__(self, *_):
        await self._server.close()

    def ticket(self, *caveats, kind="box", at=None):
        """A ticket whose discharge will carry these caveats."""
        # These bytes differ between the base64 alphabets.
        name = b"\xfb\xff\xfe" + f"{self.location} {next(self._numbers)}".encode()
        ticket = Ticket(at or self.location, name, b"d" * 32)
        self._tickets[name] = mint_discharge(kind, ticket.key, name, *caveats).serialize()
        return ticket

    async def begin(self, discharge):
        return reply(discharge=discharge)

    async def poll(self, discharge):
        return reply(200, discharge=discharge)

    def answer(self, *, begin=None, polls=None):
        """Script the first answer, and the answers to the polls before the one that succeeds."""
        polls = list(polls or ())

        async def first(discharge):
            return begin(discharge)

        async def later(discharge):
            return polls.pop(0)() if polls else reply(200, discharge=discharge)

        self.begin, self.poll = (first if begin else self.begin), later

    def never_finish(self):
        async def hold(_discharge):
            await asyncio.Event().wait()

        self.poll = hold

    async def _handle(self, request):
        self.requests.append(request)
        if request.method == "POST" and request.path.endswith(BEGIN):
            ticket = base64.b64decode((await request.json())["ticket"], validate=True)
            self.discharge = self._tickets[ticket]
            return await self.begin(self.discharge)
        return await self.poll(getattr(self, "discharge", ""))
