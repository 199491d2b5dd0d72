"""Share links: a macaroon with a third-party caveat, which the broker discharges for one address.

The link is no secret. The discharge is, so it stays in a cookie and out of the address bar.
"""

import hashlib
import re
from urllib.parse import quote

from aiohttp import web
from yarl import URL

from broker.client import Cookies, Pending, Refused, ThirdParty
from broker.macaroons import (
    Caveat,
    FormatError,
    Macaroon,
    MacaroonError,
    bind,
    condition,
    expiry_of,
    parse,
)
from examples.fileshare.access import Access, Gate
from examples.fileshare.files import Files
from examples.fileshare.ledger import Share
from examples.fileshare.site import Problem, Site
from examples.fileshare.tokens import LONGEST_LIFE, mint_for

_FLOW_SECONDS = 900
_COLLECT_SECONDS = 10
_REMEMBER_SECONDS = 12 * 3600
# Only to catch slips: the broker is the judge of addresses.
_ADDRESS = re.compile(r'[^\s@,;:<>()\[\]"\\]{1,64}@[^\s@,;:<>()\[\]"\\/]{1,189}')


class Shares:
    def __init__(self, site: Site, gate: Gate, files: Files) -> None:
        self._site, self._gate, self._files = site, gate, files

    def routes(self) -> list[web.RouteDef]:
        bare = "/shared/{token:[A-Za-z0-9_-]+}"
        link = bare + "/{path:.*}"
        return [
            web.get(bare, self._add_slash),
            web.get(link, self._open),
            web.post(link, self._prove),
            web.get("/proved/{name:[0-9a-f]+}", self._collect),
        ]

    async def make(self, access: Access, owner: str, guest: str) -> web.Response:
        back = access.url(access.path)
        if not _ADDRESS.fullmatch(guest) or not guest.isprintable():
            detail = "Enter one email address, such as bob@example.com."
            raise Problem(400, "That is not an address", detail, next_url=back)
        ticket = await self._broker().box_ticket(
            condition("user", guest), "dialect=dcache", sender_key=self._site.keys.tickets
        )
        macaroon = mint_for(self._site, owner, LONGEST_LIFE, "v2").attenuate(
            f"root:{access.path}", "activity:LIST,DOWNLOAD", ticket
        )
        share = Share(owner, str(access.path), guest, min(_ends(macaroon)))
        await self._site.ledger.put(macaroon.revocation_id, share)
        return self._site.page(
            "link.html",
            link=f"{self._site.origin}/shared/{macaroon.serialize()}/",
            caveats=[caveat.text for caveat in macaroon.caveats if caveat.text],
            folder=access.path.name or "your files",
            guest=guest,
            back=back,
            signed_in=owner,
        )

    async def _add_slash(self, request: web.Request) -> web.Response:
        """A link that was cut short has lost its slash too."""
        return self._site.redirect(f"{request.path}/")

    async def _open(self, request: web.Request) -> web.StreamResponse:
        token = request.match_info["token"]
        macaroon, _ = self._read_link(token)
        if not (kept := self._site.recall(request, f"share-{_name(token)}")):
            if _is_opened_by_a_person(request):
                return await self._begin(request)
            return self._site.page("invitation.html", action=_here(request))
        bundle = bind(macaroon, parse(kept["discharge"])).serialize()
        access = await self._gate.admit(request, bundle, base=f"/shared/{token}")
        return await self._files.serve(request, access)

    async def _prove(self, request: web.Request) -> web.Response:
        self._site.check_own_form(request)
        return await self._begin(request)

    async def _begin(self, request: web.Request) -> web.Response:
        token, here = request.match_info["token"], _here(request)
        _, caveat = self._read_link(token)
        try:
            answer = await self._broker(self._cookies(request)).begin(caveat)
        except Refused as error:
            raise _dead_link(f"{error}.") from None
        if not isinstance(answer, Pending):
            return self._enter(token, here, answer)
        if not answer.user_url:
            raise _dead_link("It waits for someone's approval, which these pages cannot show.")
        name = _name(token)
        return_to = f"{self._site.origin}/proved/{name}"
        response = self._site.redirect(str(URL(answer.user_url).update_query(return_to=return_to)))
        self._site.remember(response, f"flow-{name}", _FLOW_SECONDS, poll=answer.poll_url, to=here)
        return response

    async def _collect(self, request: web.Request) -> web.Response:
        cookie = f"flow-{request.match_info['name']}"
        if not (flow := self._site.recall(request, cookie)):
            detail = "This attempt has expired, or it began in another browser."
            raise Problem(400, "Open the share link again", detail, "Go to the front page")
        token = flow["to"].split("/")[2]
        _, caveat = self._read_link(token)
        cookies = self._cookies(request)
        try:
            discharge = await self._broker(cookies).wait(
                caveat, flow["poll"], timeout=_COLLECT_SECONDS
            )
        except Refused:
            raise _closed(
                403, "The request was not approved, or not in time.", flow["to"]
            ) from None
        except MacaroonError:
            raise _closed(503, "The broker is not answering.", flow["to"]) from None
        response = self._enter(token, flow["to"], discharge)
        self._site.forget(response, cookie)
        self._site.remember(response, "broker", _REMEMBER_SECONDS, saved=cookies.dumps().decode())
        return response

    def _enter(self, token: str, url: str, discharge: Macaroon) -> web.Response:
        """The cookie ends with the discharge, and the link then asks for a new proof."""
        now = self._site.clock()
        seconds = int(min(_ends(discharge), default=now + _FLOW_SECONDS) - now)
        response = self._site.redirect(url)
        cookie = f"share-{_name(token)}"
        self._site.remember(response, cookie, seconds, discharge=discharge.serialize())
        return response

    def _read_link(self, token: str) -> tuple[Macaroon, Caveat]:
        """Turn away hopeless links early. Nothing is believed until the gate has verified it."""
        try:
            macaroon = parse(token)
        except FormatError:
            raise _dead_link("It may have been cut short on its way to you.") from None
        # We ask only our own broker, whatever URL a link names.
        if [each.location for each in macaroon.third_party_caveats] != [self._broker().location]:
            raise _dead_link("It was not made here.")
        if any(end <= self._site.clock() for end in _ends(macaroon)):
            raise _dead_link("It has expired.")
        if self._site.ledger.any_revoked([macaroon.revocation_id]):
            raise _dead_link("It was taken back.")
        return macaroon, macaroon.third_party_caveats[0]

    def _broker(self, cookies: Cookies | None = None) -> ThirdParty:
        return ThirdParty(self._site.broker, self._site.http, cookies=cookies)

    def _cookies(self, request: web.Request) -> Cookies:
        """How the broker knows a guest who asked to be remembered. Their own browser keeps it."""
        saved = self._site.recall(request, "broker").get("saved")
        return Cookies.loads(saved.encode()) if saved else Cookies()


def _is_opened_by_a_person(request: web.Request) -> bool:
    """Previews and prefetches get a page with a button, so that they start nothing."""
    headers = request.headers
    return headers.get("Sec-Fetch-Dest") == "document" and "Sec-Purpose" not in headers


def _here(request: web.Request) -> str:
    return f"/shared/{request.match_info['token']}/{quote(request.match_info['path'])}"


def _name(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()[:16]


def _ends(macaroon: Macaroon) -> list[float]:
    return [end for caveat in macaroon.caveats if (end := expiry_of(caveat)) is not None]


def _closed(status: int, detail: str, link: str) -> Problem:
    return Problem(status, "The folder stays closed", detail, "Try again", link)


def _dead_link(why: str) -> Problem:
    detail = f"{why} Ask the person who sent it for a new one."
    return Problem(400, "This link does not work", detail, "Go to the front page")
