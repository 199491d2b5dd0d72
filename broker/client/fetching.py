"""Fetching all the discharges that a macaroon needs."""

import asyncio
import inspect
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

import aiohttp

from broker.client.cookies import Cookies
from broker.client.errors import InteractionRequired, Refused, ThirdPartyError, Unavailable
from broker.client.third_party import Pending, ThirdParty
from broker.client.transport import canonical
from broker.macaroons import Bundle, Caveat, Macaroon, bind, parse_bundle
from broker.macaroons.expiry import earliest_expiry
from broker.macaroons.limits import MAX_DISCHARGES, MAX_NESTING
from broker.outbound.sessions import open_session

OnPending = Callable[[Pending], object]
# Completes a root's bundle, given the bound discharges that need not be fetched again.
Fetcher = Callable[[Macaroon, list[Macaroon], aiohttp.ClientSession | None], Awaitable[Bundle]]

RENEWAL_MARGIN = 30


async def fetch_discharges(
    token: Macaroon | Bundle | str,
    *,
    on_pending: OnPending | None = None,
    credentials: Mapping[str, str] | None = None,
    cookies: Cookies | None = None,
    only: Collection[str] | None = None,
    timeout: float = 900,
    keep: bool = False,
    http: aiohttp.ClientSession | None = None,
) -> Bundle:
    """The macaroon with every discharge that it needs, nested ones too, bound to it.

    `on_pending` is called, and awaited if need be, for each discharge that is not ready at once.
    It should send the person to the `user_url`, if there is one; without it, such an answer raises
    InteractionRequired. `credentials` maps locations to Authorization headers.

    A macaroon can name any URL. A server that fetches for strangers lists the locations that it
    trusts in `only`. A bundle's old discharges are fetched afresh, unless `keep` is set and they
    are still good. So the `partial` bundle of an error can be completed later.
    """
    given = as_bundle(token)
    fetch = fetcher(on_pending, credentials, cookies or Cookies(), only, timeout)
    return await fetch(given.root, still_good(given, time.time()) if keep else [], http)


def fetch_discharges_blocking(
    token: Macaroon | Bundle | str,
    *,
    on_pending: OnPending | None = None,
    credentials: Mapping[str, str] | None = None,
    cookies: Cookies | None = None,
    only: Collection[str] | None = None,
    timeout: float = 900,
    keep: bool = False,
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
            keep=keep,
        )
    )


def as_bundle(token: Macaroon | Bundle | str) -> Bundle:
    if isinstance(token, Macaroon):
        return Bundle(token)
    return token if isinstance(token, Bundle) else parse_bundle(token)


def still_good(bundle: Bundle, now: float) -> list[Macaroon]:
    ends = ((each, earliest_expiry(each.caveats)) for each in bundle.discharges)
    return [each for each, end in ends if end is None or now < end - RENEWAL_MARGIN]


def fetcher(
    on_pending: OnPending | None,
    credentials: Mapping[str, str] | None,
    cookies: Cookies,
    only: Collection[str] | None,
    timeout: float,
) -> Fetcher:
    headers = {canonical(location): header for location, header in (credentials or {}).items()}
    trusted = None if only is None else frozenset(map(canonical, only))

    async def fetch(
        root: Macaroon, kept: list[Macaroon], http: aiohttp.ClientSession | None
    ) -> Bundle:
        async with AsyncExitStack() as stack:
            if http is None:
                session = await open_session(
                    headers={"User-Agent": "macaroon-broker client"},  # The consent page shows it.
                )
                http = await stack.enter_async_context(session)
            walk = _Walk(root, kept, http, on_pending, headers, cookies, trusted, timeout)
            return await walk.run()

    return fetch


@dataclass
class _Walk:
    root: Macaroon
    kept: list[Macaroon]
    http: aiohttp.ClientSession
    on_pending: OnPending | None
    credentials: Mapping[str, str]
    cookies: Cookies
    only: frozenset[str] | None
    timeout: float
    needed: int = 0
    waiting: list[str] = field(default_factory=list)
    failures: list[ThirdPartyError] = field(default_factory=list)
    # Bound, and filed by their place in the tree of caveats, which orders the bundle.
    found: dict[tuple[int, ...], Macaroon] = field(default_factory=dict)

    async def run(self) -> Bundle:
        try:
            async with asyncio.timeout(self.timeout):
                await self._discharge_all(self.root, (), ())
        except TimeoutError:
            late = ", ".join(sorted(set(self.waiting)))
            self.failures.append(Unavailable(f"{late} gave no discharge within {self.timeout:g} s"))
        except ThirdPartyError as error:
            self.failures.insert(0, error)
        discharges = [self.found[place] for place in sorted(self.found)]
        if not self.failures:
            return Bundle(self.root, tuple(discharges))
        if discharges := (discharges + self.kept)[:MAX_DISCHARGES]:
            self.failures[0].partial = Bundle(self.root, tuple(discharges))
        raise self.failures[0]

    async def _discharge_all(
        self, macaroon: Macaroon, place: tuple[int, ...], above: tuple[bytes, ...]
    ) -> None:
        caveats = macaroon.third_party_caveats
        self.needed += len(caveats)
        # No verifier of ours takes more, so a third party cannot lead us on for ever.
        if self.needed > MAX_DISCHARGES:
            raise ThirdPartyError(f"the macaroon needs more than {MAX_DISCHARGES} discharges")
        if caveats and len(above) == MAX_NESTING:
            raise ThirdPartyError(f"discharges are nested more than {MAX_NESTING} deep")
        if any(caveat.id in above for caveat in caveats):
            raise ThirdPartyError("a discharge depends on itself")
        for number, caveat in enumerate(caveats):
            self._use_kept(caveat, (*place, number))
        # All locations are checked first, so that nobody is mailed about a hopeless macaroon.
        for number, caveat in enumerate(caveats):
            if (*place, number) not in self.found:
                self._party(caveat.location)
        try:
            async with asyncio.TaskGroup() as group:
                for number, caveat in enumerate(caveats):
                    group.create_task(self._branch(caveat, (*place, number), above))
        except ExceptionGroup as failures:
            first = failures.exceptions[0]
            raise first from first.__cause__

    def _use_kept(self, caveat: Caveat, place: tuple[int, ...]) -> None:
        tickets = [each.identifier for each in self.kept]
        if caveat.id in tickets:
            self.found[place] = self.kept.pop(tickets.index(caveat.id))

    def _party(self, location: str) -> ThirdParty:
        location = canonical(location)
        if self.only is not None and location not in self.only:
            raise ThirdPartyError(f"{location} is not among the trusted third parties")
        authorization = self.credentials.get(location)
        return ThirdParty(location, self.http, authorization=authorization, cookies=self.cookies)

    async def _branch(
        self, caveat: Caveat, place: tuple[int, ...], above: tuple[bytes, ...]
    ) -> None:
        if place not in self.found:
            try:
                (self.found[place],) = bind(self.root, await self._ask(caveat)).discharges
            except ThirdPartyError as error:
                if _is_final(error):
                    raise
                # The other waits go on: an approval that nobody collects is lost.
                self.failures.append(error)
                return
        await self._discharge_all(self.found[place], place, (*above, caveat.id))

    async def _ask(self, caveat: Caveat) -> Macaroon:
        party = self._party(caveat.location)
        self.waiting.append(party.location)
        answer = await party.begin(caveat)
        if isinstance(answer, Pending):
            await self._announce(answer)
            answer = await party.wait(caveat, answer.poll_url, timeout=self.timeout)
        self.waiting.remove(party.location)
        return answer

    async def _announce(self, pending: Pending) -> None:
        if self.on_pending is None:
            if pending.user_url:
                raise InteractionRequired(f"{pending.location} needs a person at a browser")
        elif inspect.isawaitable(result := self.on_pending(pending)):
            await result


def _is_final(error: ThirdPartyError) -> bool:
    """Whether trying again later would end the same way."""
    if isinstance(error, Refused):
        return error.status < 500
    return isinstance(error, InteractionRequired)
