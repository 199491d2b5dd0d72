"""Fly's third-party protocol: POST a ticket, then poll if there is no discharge yet."""

import re
from dataclasses import dataclass

import msgspec
from aiohttp import web

from broker.discharge import paths
from broker.discharge.discharger import Discharger, Pending
from broker.discharge.flows.polls import Polls
from broker.discharge.flows.records import Flows
from broker.discharge.holders.origins import Origins
from broker.discharge.protocols.json_bodies import decode_base64, decode_json, error_json
from broker.discharge.refusals import NoSuchFlow
from broker.discharge.tickets.opening import REGISTERED_PREFIX, Tickets
from broker.web import Context, Refusal, json_reply, note_refusal, read_body, spell_refusals

MAX_WAIT = 30

_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})"?\s*(?:$|[,;])', re.IGNORECASE)


class _Body(msgspec.Struct):
    ticket: str


_BODY = msgspec.json.Decoder(_Body)


@dataclass(frozen=True)
class Macfly:
    context: Context
    tickets: Tickets
    discharger: Discharger
    flows: Flows
    polls: Polls
    origins: Origins

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(paths.MACFLY, self._begin),
            web.options(paths.MACFLY, self.origins.preflight),
            # No HEAD: it would spend the result and show it to nobody.
            web.get(paths.MACFLY_POLL + "{secret}", self._poll, allow_head=False),
            web.options(paths.MACFLY_POLL + "{secret}", self.origins.preflight),
        ]

    async def _begin(self, request: web.Request) -> web.Response:
        spell_refusals(request, error_json)
        self.origins.open_to_services(request)
        text = decode_json(await read_body(request), _BODY).ticket
        as_it_stands = text.startswith(REGISTERED_PREFIX)
        sealed = text.encode() if as_it_stands else decode_base64(text, "the ticket")
        answer = await self.discharger.begin(request, self.tickets.open(sealed), "poll")
        if not isinstance(answer, Pending):
            return json_reply({"discharge": answer.serialize()}, status=201)
        urls = {"poll_url": self.context.host.url(paths.MACFLY_POLL + answer.secret)}
        if answer.user_url is None:
            return json_reply(urls, status=201)
        return json_reply({"user_interactive": urls | {"user_url": answer.user_url}}, status=201)

    async def _poll(self, request: web.Request) -> web.Response:
        spell_refusals(request, error_json)
        self.origins.open_to_services(request)
        id = self.flows.id_of("poll", request.match_info["secret"])
        flow = await self.polls.hold(request, id, _preferred_wait(request))
        if flow is None:
            return web.Response(status=202)
        try:
            issued = await self.discharger.collect(request, flow)
        except NoSuchFlow:
            raise
        except Refusal as refusal:
            # The poll itself succeeded; it is the flow that failed.
            note_refusal(self.context, request, refusal)
            return json_reply({"error": refusal.detail})
        response = json_reply({"discharge": issued.discharge.serialize()})
        self.discharger.remember(request, response, issued)
        return response


def _preferred_wait(request: web.Request) -> int | None:
    """RFC 7240. A preference that cannot be read is ignored."""
    found = _WAIT.search(",".join(request.headers.getall("Prefer", ())))
    return min(int(found[1]), MAX_WAIT) if found else None
