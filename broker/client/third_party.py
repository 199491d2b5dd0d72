"""One third party: sealing tickets for it, and asking it for discharges by Fly's protocol."""

import asyncio
import secrets
from dataclasses import dataclass, field

import aiohttp
from msgspec import Struct

from broker.client.cookies import Cookies
from broker.client.errors import ThirdPartyError, Unavailable
from broker.client.transport import Transport
from broker.macaroons import (
    Caveat,
    FormatError,
    Macaroon,
    Ticket,
    age_ticket,
    box_ticket,
    parse,
)
from broker.macaroons.conditions import join_conditions
from broker.macaroons.wire import to_base64

_BEGIN = "/.well-known/macfly/3p"
_FIRST_PAUSE = 0.2
_LONGEST_PAUSE = 2.0


class _Interactive(Struct):
    user_url: str
    poll_url: str


class _Answer(Struct):
    discharge: str | None = None
    poll_url: str | None = None
    poll: str | None = None  # The protocol's document spells it both ways.
    user_interactive: _Interactive | None = None


class _BoxInfo(Struct, rename="pascal"):
    public_key: str


class _AgeInfo(Struct):
    age_recipient: str


class _Registered(Struct):
    ticket: str


@dataclass(frozen=True, slots=True)
class Pending:
    """A discharge that is not ready. If there is a `user_url`, a person must visit it."""

    location: str
    poll_url: str = field(repr=False)
    user_url: str | None = field(default=None, repr=False)


class ThirdParty:
    """The third party at `location`, as one person talks to it.

    `authorization` is the value of an Authorization header. It and the cookies go to no other
    origin, and no redirect is followed. `http` must have an `aiohttp.DummyCookieJar`.
    """

    def __init__(
        self,
        location: str,
        http: aiohttp.ClientSession,
        *,
        authorization: str | None = None,
        cookies: Cookies | None = None,
    ) -> None:
        self._transport = Transport(location, http, authorization, cookies or Cookies())
        self.location = self._transport.location

    async def box_ticket(self, *conditions: str, sender_key: str | bytes | None = None) -> Ticket:
        """A ticket for a standard macaroon, sealed here with the key that the broker publishes."""
        reply = await self._transport.send("GET", self._transport.url("/discharge/info"))
        public_key = reply.read(_BoxInfo).public_key
        return box_ticket(self.location, public_key, *conditions, sender_key=sender_key)

    async def registered_ticket(self, *conditions: str) -> Ticket:
        """A ticket that the broker seals. It is ASCII, as V1 macaroons need."""
        key = secrets.token_bytes(32)
        wanted = {"caveat_key": to_base64(key), "condition": join_conditions(*conditions)}
        reply = await self._transport.send("POST", self._transport.url("/tickets"), wanted)
        return Ticket(self.location, reply.read(_Registered).ticket.encode(), key)

    async def age_ticket(self, *conditions: str) -> Ticket:
        """A ticket for a macaroon of Mack's scheme."""
        url = self._transport.url("/.well-known/macaroon-broker")
        reply = await self._transport.send("GET", url)
        return age_ticket(self.location, reply.read(_AgeInfo).age_recipient, *conditions)

    async def begin(self, caveat: Caveat) -> Macaroon | Pending:
        """The caveat's unbound discharge, or else what to `wait` for."""
        url = self._transport.url(_BEGIN)
        # Go reads only the standard alphabet, padded.
        reply = await self._transport.send("POST", url, {"ticket": to_base64(caveat.id)})
        answer = reply.read(_Answer)
        if answer.discharge:
            return self._discharge(answer.discharge, caveat)
        if visit := answer.user_interactive:
            poll, user = (
                self._transport.resolve(url, to) for to in (visit.poll_url, visit.user_url)
            )
            return Pending(self.location, str(poll), str(user))
        if poll_url := answer.poll_url or answer.poll:
            return Pending(self.location, str(self._transport.resolve(url, poll_url)))
        raise ThirdPartyError(f"{self.location} sent neither a discharge nor a URL to poll")

    async def wait(self, caveat: Caveat, poll_url: str, *, timeout: float = 900) -> Macaroon:
        """Poll until the unbound discharge comes. Passing outages do not end the wait."""
        url = self._transport.resolve(self._transport.url(_BEGIN), poll_url)
        pause, trouble = _FIRST_PAUSE, ""
        try:
            async with asyncio.timeout(timeout):
                while True:
                    # Counted from before the request, so a poll that was held repeats at once.
                    again = asyncio.get_running_loop().time() + pause
                    try:
                        reply = await self._transport.send("GET", url)
                        if reply.status != 202:
                            return self._discharge(reply.read(_Answer).discharge or "", caveat)
                        trouble = ""
                    except Unavailable as error:
                        trouble = f" ({error})"
                        await asyncio.sleep(error.retry_after or 0)
                    await asyncio.sleep(again - asyncio.get_running_loop().time())
                    pause = min(2 * pause, _LONGEST_PAUSE)
        except TimeoutError:
            late = f"{self.location} gave no discharge within {timeout:g} s{trouble}"
            raise Unavailable(late) from None

    def _discharge(self, token: str, caveat: Caveat) -> Macaroon:
        try:
            discharge = parse(token)
        except FormatError as error:
            raise ThirdPartyError(f"{self.location} sent a bad discharge: {error}") from None
        if discharge.identifier != caveat.id:
            raise ThirdPartyError(f"{self.location} sent the discharge of another ticket")
        return discharge
