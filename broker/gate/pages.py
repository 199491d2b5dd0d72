"""The gate's pages at the broker: signing in on the way to a site, and saying why not."""

from dataclasses import dataclass

from aiohttp import web

from broker.access import Access, Denied, Path, Site, Target, Visitor, admit, shares_in_force
from broker.gate.handover import Handover, Trip
from broker.login import Entrance, Entry, Sessions
from broker.web import Context, Refusal, note_refusal, read_params


@dataclass(frozen=True, slots=True)
class GatePages:
    context: Context
    access: Access
    entrance: Entrance
    sessions: Sessions

    async def enter(self, request: web.Request, site: Site, handover: Handover) -> web.Response:
        trip = handover.open_trip((await read_params(request)).get("trip", ""))
        if trip is None:
            return await self.problem(request, site)
        entry = Entry(
            url=handover.enter_url(trip),
            title=f"{site.title} ({site.origin})",
            audience=f"gate {site.name}",
            lifetime=site.login_ttl,
            origin=site.origin,
            afresh=trip.url,
        )
        session = await self.entrance.session(request, entry)
        if session is None:
            return await self.entrance.ask(request, entry)
        visitor = await self.access.visitor(site, session.proof.address)
        try:
            admit(site, visitor, [_target(trip)], self.context.clock())
        except Denied as denied:
            return self._refuse(request, site, entry, visitor, denied)
        url = await handover.issue(trip, self.sessions.id_of(request), session)
        # Not 303, which would replace the page's own fragment. `Handover.complete` sees to that.
        return web.Response(status=302, headers={"Location": url, "Referrer-Policy": "no-referrer"})

    async def problem(self, request: web.Request, site: Site) -> web.Response:
        no_cookies = request.query.get("why") == "cookies"
        problem = "no_cookies" if no_cookies else "handover_expired"
        refusal = Refusal(problem, "the browser could not be handed over to the site")
        note_refusal(self.context, request, refusal, site=site.name)
        return self.context.pages.render(
            request,
            "gate/problem.html",
            status=refusal.status,
            problem=problem,
            title=site.title,
            origin=site.origin,
        )

    def _refuse(
        self, request: web.Request, site: Site, entry: Entry, visitor: Visitor, denied: Denied
    ) -> web.Response:
        refusal = Refusal(denied.reason, denied.rule, status=403)
        note_refusal(self.context, request, refusal, site=site.name, address=visitor.address)
        shares = shares_in_force(site, visitor.shares, self.context.clock())
        return self.context.pages.render(
            request,
            "gate/refused.html",
            status=refusal.status,
            title=site.title,
            address=visitor.address,
            problem=denied.reason,
            shared=[(each.url(site), each.scope.path.shown, each.owner) for each in shares],
            action=self.entrance.action,
            fields=self.entrance.fields(entry),
        )


def _target(trip: Trip) -> Target:
    return Target(Path.read(trip.uri.partition("?")[0]))
