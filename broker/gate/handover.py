"""How a session at the broker becomes a cookie on a site's own host.

site, any page      marks the browser with a cookie, and sends it off on a Trip
broker, …/enter     signs the person in, and issues a code for that mark
site, /.broker/callback     spends the code, and sets the gate's cookie if the mark fits
"""

import hashlib
from urllib.parse import quote

import msgspec
from aiohttp import web

from broker.access import Site
from broker.gate.answers import relayed_redirect
from broker.gate.callers import Callers, SiteLogin
from broker.gate.cookies import SiteCookie
from broker.gate.forwarded import Forwarded
from broker.keys import Seal, Table, base64url, new_secret, same_secret
from broker.login import Session
from broker.web import Context

CODE_SECONDS = 60
CALLBACK_PATH = "/.broker/callback"

_MARK_SECONDS = 86_400
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F))).replace("#", "")


class Trip(msgspec.Struct, frozen=True):
    """It travels sealed in the broker's URL, so sending a browser off stores nothing."""

    origin: str
    uri: str
    mark: str
    """The hash of the cookie that marks the browser."""
    again: bool = False
    """The last trip came back without that cookie."""

    @property
    def url(self) -> str:
        return self.origin + self.uri


class _Code(msgspec.Struct, frozen=True):
    trip: Trip
    login: SiteLogin
    expires_at: float


class Handover:
    def __init__(self, context: Context, site: Site, callers: Callers) -> None:
        self._context = context
        self._site = site
        self._callers = callers
        self._trips = Seal(context.secrets, "gate trip", Trip)
        self._codes = Table(context.store, context.secrets, "handover", _Code)
        # One for all tabs. If they race to set it, the losers come back and are sent off again.
        self._mark = SiteCookie(site, "trip")

    def send_off(self, asked: Forwarded) -> web.Response:
        return self._send_off(asked, own_uri(asked.uri))

    def open_trip(self, sealed: str) -> Trip | None:
        trip = self._trips.loads(sealed)
        return trip if trip and trip.origin == self._site.origin else None

    def enter_url(self, trip: Trip) -> str:
        return self._broker_url(f"enter?trip={self._trips.dumps(trip)}")

    async def issue(self, trip: Trip, session_id: str, session: Session) -> str:
        """The URL on the site that hands the session over."""
        code, login = new_secret(), SiteLogin(self._site.origin, session_id, session.started_at)
        record = _Code(trip, login, self._context.clock() + CODE_SECONDS)
        await self._codes.put(code, record, CODE_SECONDS)
        return f"{self._site.origin}{CALLBACK_PATH}?code={code}"

    async def complete(self, asked: Forwarded, code: str) -> web.Response:
        # Spent even if the rest fails: a stranger may have made the trip, and own the mark.
        record, now = await self._codes.take(code) if code else None, self._context.clock()
        if record is None or record.expires_at <= now or record.trip.origin != self._site.origin:
            return relayed_redirect(self._broker_url("problem?why=expired"))
        trip, mark = record.trip, self._mark.read(asked.headers)
        if not (mark and same_secret(_hash(mark), trip.mark)):
            if trip.again and not mark:
                return relayed_redirect(self._broker_url("problem?why=cookies"))
            response = self._send_off(asked, trip.uri, again=not mark)
            # A stranger's trip may carry a provider's token in its fragment; see web.middleware.
            response.headers["Location"] += "#"
            return response
        response = relayed_redirect(trip.url)
        remaining = record.login.proven_at + self._site.login_ttl - now
        self._callers.cookie.set(response, self._callers.seal(record.login), max(1, remaining))
        return response

    def _send_off(self, asked: Forwarded, uri: str, *, again: bool = False) -> web.Response:
        mark = self._mark.read(asked.headers) or new_secret()
        trip = Trip(self._site.origin, uri, _hash(mark), again)
        response = relayed_redirect(self.enter_url(trip))
        self._mark.set(response, mark, _MARK_SECONDS)
        return response

    def _broker_url(self, page: str) -> str:
        return self._context.host.url(f"/gate/{self._site.name}/{page}")


def own_uri(uri: str) -> str:
    """What can follow the site's origin in a URL without leading anywhere else."""
    return quote(uri, _PRINTABLE, errors="surrogateescape") if uri.startswith("/") else "/"


def _hash(mark: str) -> str:
    return base64url(hashlib.sha256(mark.encode()).digest())
