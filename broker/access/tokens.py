"""Site tokens: standard macaroons that act for their owner at one site.

Each has a random root key of its own in its owner's list. Removing that ends the token and all
that was derived from it, and no change of `secret_keys` does.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from msgspec.structs import astuple

from broker.access.admission import Denied, TokenBearer
from broker.access.caveats import Restrictions, caveats_for
from broker.access.holdings import Holding, Holdings, State
from broker.access.memo import Memo
from broker.access.paths import Scope
from broker.access.policy import Site
from broker.keys import new_secret
from broker.login import Proof
from broker.macaroons import Bundle, MacaroonError, mint, parse_bundle, verify
from broker.web import Refusal

MAX_TOKENS = 100

IDENTIFIER = "site-token 1 {site} {list_id} {id}"
_PARTS = re.compile(rb"site-token 1 (?P<site>[\w.-]+) (?P<list_id>[\w-]+) (?P<id>[\w-]+)")


class Token(Holding, frozen=True):
    label: str
    key: str


@dataclass(frozen=True, slots=True)
class Presented:
    """A bundle that claims to be a token of the site. Nothing about it is checked yet."""

    bundle: Bundle
    list_id: str
    id: str


def recognise(site: Site, text: str) -> Presented | None:
    try:
        bundle = parse_bundle(text)
    except MacaroonError:
        return None
    parts = _PARTS.fullmatch(bundle.root.identifier)
    if parts is None or parts["site"].decode() != site.name:
        return None
    return Presented(bundle, parts["list_id"].decode(), parts["id"].decode())


class Tokens:
    def __init__(self, state: State) -> None:
        self._state = state
        self._lists = Holdings(state, "tokens", Token, MAX_TOKENS)

    async def issue(
        self, site: Site, owner: Proof, label: str, scope: Scope, days: int
    ) -> tuple[Token, str]:
        """The entry and the macaroon. Raises a Refusal at a limit."""
        if not site.may_hold_tokens(owner.address):
            raise Refusal("not_allowed", "this address may not hold tokens here", status=403)
        holding = self._state.new_holding(site, owner, scope, days)
        token = Token(*astuple(holding), label, new_secret())  # type: ignore[call-arg]
        list_id = self._lists.list_id(site, token.owner)
        identifier = IDENTIFIER.format(site=site.name, list_id=list_id, id=token.id)
        caveats = caveats_for(scope, token.expires_at)
        macaroon = mint(token.key, identifier, *caveats, location=site.origin)
        await self._lists.add(site, token)
        return token, macaroon.serialize("v2")

    async def held(self, site: Site, owner: str) -> list[Token]:
        """The owner's tokens, the oldest first."""
        return await self._lists.of(site, owner, Memo())

    async def revoke(self, site: Site, owner: str, ids: Collection[str] | None) -> list[Token]:
        """End those of the owner's tokens, or with None all, and return the ones that ended."""
        return await self._lists.remove(site, owner, ids)

    async def verify(self, site: Site, presented: Presented, memo: Memo) -> TokenBearer:
        """Check the signatures, or raise Denied. The caveats are `admit`'s to judge."""
        token = await self._lists.find(site, presented.list_id, presented.id, memo)
        if token is None:
            raise Denied("bad_token", "the token is unknown, revoked or expired")
        return bearer_of(presented, token.key, token.owner, token.ends_at(site))


def bearer_of(presented: Presented, key: str, owner: str, ends_at: float) -> TokenBearer:
    said = Restrictions()
    try:
        verify(presented.bundle, key).clear(said)
    except MacaroonError as error:
        raise Denied("bad_token", str(error)) from None
    ends_at = min(said.ends_at, ends_at)
    return TokenBearer(presented.id, owner, ends_at, said.scopes, said.networks, said.unknown)
