"""Fetching all the discharges that a macaroon needs."""

import asyncio
import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

import aiohttp

from broker.client.cookies import Cookies
from broker.client.errors import InteractionRequired, ThirdPartyError, Unavailable
from broker.client.third_party import Pending, ThirdParty
from broker.client.transport import canonical
from broker.macaroons import Bundle, Caveat, Macaroon, bind, parse_bundle
from broker.macaroons.limits import MAX_DISCHARGES, MAX_NESTING
from broker.outbound.sessions import open_session

OnPending = Callable[[Pending], object]


async def fetch_discharges(
    token: Macaroon | Bundle | str,
    *,
    on_pending: OnPending | None = None,
    credentials: Mapping[str, str] | None = None,
    cookies: Cookies | None = None,
    only: Collection[str] | None = None,
    timeout: float = 900,
    http: aiohttp.ClientSession | None = None,
) -> Bundle:
    """The macaroon with every discharge that it needs, nested ones too, bound to it.

    `on_pending` is called, and awaited if need be, for each discharge that is not ready at once.
    It should send the person to the `user_url`, if there is one; without it, such an answer raises
    InteractionRequired. `credentials` maps locations to Authorization headers.

    A macaroon can name any URL. A server that fetches for strangers lists the locations that it
    trusts in `only`. A bundle's old discharges are fetched afresh.
    """
    given = parse_bundle(token) if isinstance(token, str) else token
    root = given.root if isinstance(given, Bundle) else given
    async with AsyncExitStack() as stack:
        if http is None:
            session = await open_session(
                headers={"User-Agent": "macaroon-broker client"},  # The consent page shows it.
            )
            http = await stack.enter_async_context(session)
        fetch = _Fetch(
            http,
            on_pending,
            {canonical(location): header for location, header in (credentials or {}).items()},
            cookies or Cookies(),
            None if only is None else frozenset(map(canonical, only)),
            timeout,
        )
        return bind(root, *await fetch.run(root))


def fetch_discharges_blocking(
    token: Macaroon | Bundle | str,
    *,
    on_pending: OnPending | None = None,
    credentials: Mapping[str, str] | None = None,
    cookies: Cookies | None = None,
    only: Collection[str] | None = None,
    timeout: float = 900,
) -> Bundle:
    """`fetch_discharges`, for a thread that runs no event loop."""
    return asyncio.run(
        fetch_discharges(
            token,
            on_pending=on_pending,
            credentials=credentials,
            cookies=cookies,
            only=only,
            timeout=timeout,
        )
    )


@dataclass
class _Fetch:
    http: aiohttp.ClientSession
    on_pending: OnPending | None
    credentials: Mapping[str, str]
    cookies: Cookies
    only: frozenset[str] | None
    timeout: float
    asked: int = 0
    waiting: list[str] = field(default_factory=list)

    async def run(self, root: Macaroon) -> list[Macaroon]:
        try:
            async with asyncio.timeout(self.timeout):
                return await self._discharges_of(root, ())
        except TimeoutError:
            late = ", ".join(sorted(set(self.waiting)))
            raise Unavailable(f"{late} gave no discharge within {self.timeout:g} s") from None

    async def _discharges_of(self, macaroon: Macaroon, above: tuple[bytes, ...]) -> list[Macaroon]:
        caveats = macaroon.third_party_caveats
        self.asked += len(caveats)
        # No verifier of ours takes more, so a third party cannot lead us on for ever.
        if self.asked > MAX_DISCHARGES:
            raise ThirdPartyError(f"the macaroon needs more than {MAX_DISCHARGES} discharges")
        if caveats and len(above) == MAX_NESTING:
            raise ThirdPartyError(f"discharges are nested more than {MAX_NESTING} deep")
        if any(caveat.id in above for caveat in caveats):
            raise ThirdPartyError("a discharge depends on itself")
        # All locations are checked first, so that nobody is mailed about a hopeless macaroon.
        parties = [self._party(caveat.location) for caveat in caveats]
        try:
            async with asyncio.TaskGroup() as group:
                branches = [
                    group.create_task(self._branch(party, caveat, above))
                    for party, caveat in zip(parties, caveats, strict=True)
                ]
        except ExceptionGroup as failures:
            first = failures.exceptions[0]
            raise first from first.__cause__
        return [discharge for branch in branches for discharge in branch.result()]

    def _party(self, location: str) -> ThirdParty:
        location = canonical(location)
        if self.only is not None and location not in self.only:
            raise ThirdPartyError(f"{location} is not among the trusted third parties")
        authorization = self.credentials.get(location)
        return ThirdParty(location, self.http, authorization=authorization, cookies=self.cookies)

    async def _branch(
        self, party: ThirdParty, caveat: Caveat, above: tuple[bytes, ...]
    ) -> list[Macaroon]:
        self.waiting.append(party.location)
        answer = await party.begin(caveat)
        if isinstance(answer, Pending):
            await self._announce(answer)
            answer = await party.wait(caveat, answer.poll_url, timeout=self.timeout)
        self.waiting.remove(party.location)
        return [answer, *await self._discharges_of(answer, (*above, caveat.id))]

    async def _announce(self, pending: Pending) -> None:
        if self.on_pending is None:
            if pending.user_url:
                raise InteractionRequired(f"{pending.location} needs a person at a browser")
        elif inspect.isawaitable(result := self.on_pending(pending)):
            await result
