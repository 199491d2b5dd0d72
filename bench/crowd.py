"""People who are signed in to sites behind the gate, with their shares and tokens.

They are written to a running broker's store by its own code: logging in would take minutes.
"""

import asyncio
import time
import tomllib
from dataclasses import dataclass

from broker.access import Access, Path, Scope
from broker.app import open_state
from broker.config import parse_settings
from broker.gate.callers import SiteLogin
from broker.keys import Seal, Table, new_secret
from broker.login import BY_MAIL, Generation, Proof, Session

GROUP = "staff"
PEER_ORIGIN = "https://peer.bench.example"
PEER_SECRET = "the-secret-of-the-benchmark's-oauth2-proxy"

_SHARES_OF_AN_OWNER = 10
_AT_ONCE = 256
_SHARED = Scope(Path.parse("/docs"), write=False)
_SITE = """
[services.site{number}]
gate = "https://site{number}.bench.example"
allow = ["group=staff", "*@owners.example"]
share = ["*"]
tokens = ["*"]
public_paths = ["/robots.txt"]
guest_paths = ["/static/"]
paths = {{ "/admin/" = ["admin@bench.example"] }}
"""
_PEER = f"""
[services.peer]
secret = "{PEER_SECRET}"
redirect_uris = ["{PEER_ORIGIN}/oauth2/callback"]
"""


@dataclass(frozen=True)
class Caller:
    site: str
    address: str
    via: str
    cookie: str = ""
    """The pair that the browser holds for the site."""
    token: str = ""
    session: str = ""
    """The value of the browser's cookie at the broker."""


def settings_for(people, sites):
    members = ", ".join(f'"{_member(number)}"' for number in range(people))
    services = [_SITE.format(number=number) for number in range(sites)]
    return "".join([f"[groups]\n{GROUP} = [{members}]\n", *services, _PEER])


def gather(config, *, members=0, bearers=0, guests=0, shares=0):
    """The members, the bearers of tokens and the guests. Shares beyond the guests' lie idle."""

    async def fill():
        settings = parse_settings(tomllib.loads(config.read_text()))
        async with open_state(settings, time.time) as (store, secrets):
            crowd = _Crowd(settings, store, secrets)
            await _each(crowd.share, max(guests, shares))
            kinds = (crowd.member, members), (crowd.bearer, bearers), (crowd.guest, guests)
            return [await _each(make, count) for make, count in kinds]

    return asyncio.run(fill())


class _Crowd:
    def __init__(self, settings, store, secrets):
        self._access = Access(settings, store, secrets, time.time)
        self._sites = list(self._access.policy.sites.values())
        self._sessions = Table(store, secrets, "session", Session)
        self._cookies = Seal(secrets, "gate cookie", SiteLogin)

    async def member(self, number):
        return await self._sign_in(self._site(number), _member(number), "login")

    async def guest(self, number):
        return await self._sign_in(self._site(number), _guest(number), "share")

    async def bearer(self, number):
        site, address = self._site(number), _member(number)
        _, token = await self._access.tokens.issue(site, _proof(address), "bench", _SHARED, 1)
        return Caller(site.name, address, "token", token=token)

    async def share(self, number):
        # Shares that are made at once go to different owners, and so do not compete for a list.
        group, place = divmod(number, _AT_ONCE * _SHARES_OF_AN_OWNER)
        owner = _proof(f"owner{group}.{place % _AT_ONCE}@owners.example")
        await self._access.shares.give(self._site(number), owner, _guest(number), _SHARED, 1)

    async def _sign_in(self, site, address, via):
        id, proof = new_secret(), _proof(address)
        session = Session(proof, proof.time, new_secret(), (f"peer {PEER_ORIGIN}",), True, id)
        await self._sessions.put(id, session, site.login_ttl)
        sealed = self._cookies.dumps(SiteLogin(site.origin, id, proof.time))
        cookie = f"__Host-broker-gate-{site.name}={sealed}"
        return Caller(site.name, address, via, cookie, session=f"{id}.{session.secret}")

    def _site(self, number):
        return self._sites[number % len(self._sites)]


async def _each(make, count):
    made = []
    for first in range(0, count, _AT_ONCE):
        made += await asyncio.gather(*map(make, range(first, min(first + _AT_ONCE, count))))
    return made


def _member(number):
    return f"user{number}@bench.example"


def _guest(number):
    return f"guest{number}@guests.example"


def _proof(address):
    return Proof(address, BY_MAIL, time.time(), address, generation=Generation())
