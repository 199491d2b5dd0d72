"""Paths under /.broker/, which never reach the site. Forward auth can only redirect from them."""

from dataclasses import dataclass

from aiohttp import web

from broker.access import Site
from broker.gate.answers import relayed_redirect
from broker.gate.callers import Callers
from broker.gate.forwarded import Forwarded
from broker.gate.handover import Handover
from broker.web import Context, Refusal, with_query
from broker.web.params import parse_params


@dataclass(frozen=True, slots=True)
class OwnPaths:
    context: Context
    site: Site
    callers: Callers
    handover: Handover

    async def answer(self, asked: Forwarded) -> web.Response:
        url = self.context.host.url
        match () if asked.path.ambiguous else asked.path.segments[1:]:
            case ("callback",) if asked.method == "GET":
                query = asked.uri.partition("?")[2].encode(errors="surrogateescape")
                return await self.handover.complete(asked, parse_params(query).get("code", ""))
            case ("logout",):
                # The session must end too, or the next page would sign the person straight back in.
                way_back = {"post_logout_redirect_uri": f"{self.site.origin}/"}
                response = relayed_redirect(with_query(url("/logout"), way_back))
                self.callers.cookie.clear(response)
                return response
            case ("share",):
                return relayed_redirect(url(f"/account/sites/{self.site.name}"))
        raise Refusal("not_found", "there is nothing at this address", status=404, code="not_found")
