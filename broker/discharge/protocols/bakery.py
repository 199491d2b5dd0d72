"""macaroon-bakery's protocol: POST a caveat, visit a page, wait for a token, POST again."""

import base64
import math
from dataclasses import dataclass

import msgspec
from aiohttp import web
from msgspec.structs import replace

from broker.discharge import paths
from broker.discharge.discharger import Discharger, Pending
from broker.discharge.flows.polls import Polls
from broker.discharge.flows.records import Flows
from broker.discharge.holders.origins import Origins
from broker.discharge.protocols.json_bodies import decode_base64
from broker.discharge.refusals import BadTicket, ConditionFailed, NoSuchFlow
from broker.discharge.tickets.opening import Ticket, Tickets
from broker.keys import new_secret
from broker.macaroons import Macaroon
from broker.web import (
    Context,
    Params,
    Refusal,
    bad_request,
    json_reply,
    read_params,
    spell_refusals,
    unavailable,
)

_KIND = "browser-window"
_CODES = {
    400: "bad request",
    401: "permission denied",
    403: "permission denied",
    404: "not found",
    429: "too many requests",
    503: "service unavailable",
}


@dataclass(frozen=True)
class Bakery:
    context: Context
    tickets: Tickets
    discharger: Discharger
    flows: Flows
    polls: Polls
    origins: Origins

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(paths.BAKERY, self._discharge),
            web.options(paths.BAKERY, self.origins.preflight),
            web.get(paths.BAKERY_WAIT + "{secret}", self._wait, allow_head=False),
            web.options(paths.BAKERY_WAIT + "{secret}", self.origins.preflight),
        ]

    async def _discharge(self, request: web.Request) -> web.Response:
        spell_refusals(request, _error)
        self.origins.open_to_services(request)
        # The Go client sends its parameters in the query, the Python client in the body.
        params = await read_params(request, with_query=True)
        ticket = self._ticket(params)
        if token := _binary(params, "token"):
            return await self._redeem(request, ticket, token)
        answer = await self.discharger.begin(request, ticket, "wait")
        return self._interaction(answer) if isinstance(answer, Pending) else _macaroon(answer)

    def _ticket(self, params: Params) -> Ticket:
        caveat_id = _binary(params, "id")
        if not caveat_id:
            raise bad_request("the parameter id or id64 is missing")
        # Version 3 keeps the ticket beside the macaroon, under a short id.
        beside = decode_base64(params.get("caveat64", ""), "caveat64")
        ticket = self.tickets.open(beside or caveat_id, caveat_id)
        if ticket.opened.kind == "fly":
            raise BadTicket("a Fly ticket is discharged at /.well-known/macfly/3p")
        return ticket

    def _interaction(self, pending: Pending) -> web.Response:
        method = {
            "VisitURL": pending.user_url or self.context.host.url(paths.CHECK_MAIL),
            "WaitTokenURL": self.context.host.url(paths.BAKERY_WAIT + pending.secret),
        }
        body = {
            "Code": "interaction required",
            "Message": "a person has to approve this request",
            "Info": {"InteractionMethods": {_KIND: method}},
        }
        return json_reply(body, status=401, headers={"WWW-Authenticate": "Macaroon"})

    async def _wait(self, request: web.Request) -> web.Response:
        """Clients ask only once, so this blocks until the flow ends."""
        spell_refusals(request, _error)
        self.origins.open_to_services(request)
        secret = request.match_info["secret"]
        flow = await self.polls.hold(request, self.flows.id_of("wait", secret), math.inf)
        if flow is None and self.polls.full:
            raise unavailable("too many requests are waiting; try again shortly")
        if flow is None:
            # This process is stopping. Clients do follow a redirect, and any other can wait on.
            location = self.context.host.url(paths.BAKERY_WAIT + secret)
            moved = web.Response(status=307, headers={"Location": location})
            moved.force_close()
            return moved
        self.origins.narrow_to(request, flow.service)
        if flow.outcome != "approved":
            await self.discharger.collect(request, flow)  # Spends it, and raises the reason.
        # Whoever loses the race leaves a copy behind, under a token that nobody learns.
        token = new_secret()
        await self.flows.save(replace(flow, id=self.flows.id_of("token", token)))
        await self.flows.spend(flow.id)
        # The Python client reads only token64, and only as padded standard base64.
        return json_reply({"kind": _KIND, "token64": base64.b64encode(token.encode()).decode()})

    async def _redeem(self, request: web.Request, ticket: Ticket, token: bytes) -> web.Response:
        self.origins.narrow_to(request, ticket.service_name)
        try:
            flow = await self.flows.load(self.flows.id_of("token", token.decode("latin-1")))
            if not ticket.is_same_as(flow.open_ticket(self.tickets), self.context.secrets):
                raise ConditionFailed("the token belongs to another ticket", "bad_token")
            # The same ticket may come in another encoding, which is then the discharge's id.
            flow = replace(flow, ticket=ticket.sealed, caveat_id=ticket.caveat_id)
            issued = await self.discharger.collect(request, flow)
        except NoSuchFlow:
            raise ConditionFailed("the token is unknown, used or expired", "bad_token") from None
        response = _macaroon(issued.discharge)
        self.discharger.remember(request, response, issued)
        return response


def _binary(params: Params, name: str) -> bytes:
    if encoded := params.get(f"{name}64"):
        return decode_base64(encoded, f"{name}64")
    return params.get(name, "").encode()


def _macaroon(discharge: Macaroon) -> web.Response:
    return json_reply({"Macaroon": msgspec.Raw(discharge.to_bytes("v2j"))})


def _error(refusal: Refusal) -> web.Response:
    code = _CODES.get(refusal.status) or _CODES[400 if refusal.status < 500 else 503]
    return json_reply({"Code": code, "Message": refusal.detail}, status=refusal.status)
