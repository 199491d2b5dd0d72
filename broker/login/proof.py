"""What a front door hands to the login engine, and what it gets back."""

import math
from collections.abc import Callable
from typing import Protocol

import msgspec
from aiohttp import web

BY_MAIL = "email"
BY_PASSKEY = "passkey"


class Generation(msgspec.Struct, frozen=True):
    """Two counters of an address, which only ever rise. Compare them for equality alone."""

    sign_outs: int = 0
    """Rises with "Sign out everywhere" and with `broker revoke`."""
    revocations: int = 0
    """Rises with `broker revoke`, and when the person revokes all that they own."""


class Proof(msgspec.Struct, frozen=True):
    """Someone showed that they control `address`."""

    address: str
    method: str
    """BY_MAIL, BY_PASSKEY, or the name of the provider that vouched."""
    time: float
    typed: str
    """The address as the person wrote it."""
    hosted_domain: str | None = None
    """Google's own `hd` claim. No other provider can set it."""
    dated: bool = True
    """False if a provider did not say when the person logged in; `time` is then only a bound."""
    generation: Generation | None = None
    """The address's, when `Standing.accept` took the proof. Version 1 stored none."""

    def age(self, now: float) -> float:
        """The most seconds that can have passed since the person proved themselves."""
        return now - self.time if self.dated else math.inf


class Person(msgspec.Struct, frozen=True):
    """Someone whose proof the broker has accepted."""

    proof: Proof
    since: float
    """When it did, which a provider may date earlier. What remembers them counts from here."""


class Errand(msgspec.Struct, frozen=True):
    """Why an address is being proven."""

    door: str
    """The name of the Door that gets the proof."""
    data: bytes
    """The door's own; the engine carries it unopened."""
    title: str
    """Who asks, as pages and mail name them."""
    origin: str | None = None
    """The site that limits count against, if there is one."""
    portable: bool = False
    """Whether the login may finish outside the browser that started it."""
    locales: str = ""
    """Language tags that outrank the browser's own."""
    max_age: int | None = None
    """Asks a provider for an authentication no older than this many seconds."""
    audience: str | None = None
    """Whom the browser session may name the person to, if they visibly chose this login."""
    afresh: str | None = None
    """The URL at which the site starts a new login. With it, a person who opens the mail's link
    in another browser can type the code there; they get a session, and are sent to this URL."""
    needs_session: bool = False
    """The door works from the browser's session, so one starts even with `remember_ttl = 0`."""
    subject: str | None = None
    """Who asks, as the mail's subject names them, if that is not `title`."""
    keeps_state: bool = False
    """The site can use the door's answer only in the browser that started, portable or not."""

    @property
    def answers_anywhere(self) -> bool:
        return self.portable and not self.keeps_state


Release = Callable[[], web.Response]


class Door(Protocol):
    """A front door: it turns a proof into its own kind of token."""

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        """Do whatever can fail, and return what builds the answer.

        The engine spends the login between the two steps, so a failing store costs nobody their
        code. It may then find the login already spent and drop the result: what this stores must
        be of no use to anyone who does not get the answer.
        """

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        """The person wants to use another address."""

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        """The person gave up."""
