"""What a first party needs to make a ticket: our public keys, or a ticket that we seal for it."""

from typing import get_args

import msgspec
from aiohttp import web

from broker.discharge import paths
from broker.discharge.conditions import NAMES
from broker.discharge.holders.credentials import Authenticator
from broker.discharge.holders.origins import Origins
from broker.discharge.protocols.json_bodies import decode_base64, decode_json, error_json
from broker.discharge.refusals import BadCredentials
from broker.discharge.tickets.opening import Tickets
from broker.macaroons import Dialect
from broker.macaroons.macaroon import TicketKind
from broker.macaroons.wire import to_base64
from broker.web import Context, bad_request, json_reply, read_body, spell_refusals

_BAKERY_VERSION = 2  # From 3 on, the ticket travels outside the macaroon, where few clients look.
_PUBLIC = {"Cache-Control": "public, max-age=300", "Access-Control-Allow-Origin": "*"}


class _Body(msgspec.Struct):
    caveat_key: str
    condition: str


_BODY = msgspec.json.Decoder(_Body)


class TicketEndpoints:
    def __init__(
        self, context: Context, tickets: Tickets, authenticator: Authenticator, origins: Origins
    ) -> None:
        self._settings = context.settings
        self._host = context.host
        self._tickets = tickets
        self._authenticator = authenticator
        self._origins = origins
        self._public_key = to_base64(tickets.public_key)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get(paths.METADATA, self._metadata),
            web.get(paths.BAKERY_INFO, self._info),
            web.get(paths.BAKERY_KEY, self._key),
            web.post(paths.TICKETS, self._register),
            web.options(paths.TICKETS, self._origins.preflight),
        ]

    async def _metadata(self, request: web.Request) -> web.Response:
        url = self._host.url
        document = {
            "location": self._settings.public_url,
            "discharge_endpoint": url(paths.MACFLY),
            "bakery_discharge_endpoint": url(paths.BAKERY),
            "bakery_info_endpoint": url(paths.BAKERY_INFO),
            "tickets_endpoint": url(paths.TICKETS),
            "public_key": self._public_key,
            "age_recipient": self._tickets.age_recipient,
            "open_tickets": self._settings.open_tickets,
            "ticket_kinds": get_args(TicketKind),
            "dialects": get_args(Dialect),
            "conditions": NAMES,
        }
        return json_reply(document, headers=_PUBLIC)

    async def _info(self, request: web.Request) -> web.Response:
        info = {"PublicKey": self._public_key, "Version": _BAKERY_VERSION}
        return json_reply(info, headers=_PUBLIC)

    async def _key(self, request: web.Request) -> web.Response:
        return json_reply({"PublicKey": self._public_key}, headers=_PUBLIC)

    async def _register(self, request: web.Request) -> web.Response:
        spell_refusals(request, error_json)
        self._origins.open_to_services(request)
        service, id_token = self._authenticator.read(request)
        if id_token or not (service or self._settings.open_tickets):
            raise BadCredentials("this takes the name and secret of a service")
        body = decode_json(await read_body(request), _BODY)
        key = decode_base64(body.caveat_key, "caveat_key")
        if not key:
            raise bad_request("caveat_key is empty")
        ticket = self._tickets.register(key, body.condition, service)
        return json_reply({"ticket": ticket, "location": self._settings.public_url}, status=201)
