"""Which Authorization header to send, and when to fetch discharges for a new one."""

import asyncio
import math
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from yarl import URL

from broker.client.errors import ThirdPartyError
from broker.client.fetching import RENEWAL_MARGIN, Fetcher, still_good
from broker.macaroons import Bundle, Expiry, Macaroon
from broker.macaroons.expiry import earliest_expiry

_INVALID_TOKEN = re.compile(r'\berror="?invalid_token\b')
_HTTP_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
# A fetch ends by its own deadline. This is for one whose event loop is blocked or has stopped.
_GRACE = 5
_PAUSE_AFTER_FAILED_RETRY = 600


class _Kept(NamedTuple):
    discharge: Macaroon
    renew_at: float


class _Header(NamedTuple):
    text: str
    renew_at: float
    ends_at: float


class Renewal:
    """At most one fetch runs at a time, and all who need it wait for that one."""

    def __init__(
        self,
        bundle: Bundle,
        origin: str,
        fetch: Fetcher,
        timeout: float,
        clock: Callable[[], float],
    ) -> None:
        self._origin = _origin(origin)
        if self._origin is None:
            raise ValueError("the origin must be a URL, such as https://api.example.com")
        self._root, self._fetch, self._timeout, self._clock = bundle.root, fetch, timeout, clock
        self._lock = threading.Lock()
        self._kept = [
            _Kept(each, _end(each) - RENEWAL_MARGIN) for each in still_good(bundle, clock())
        ]
        self._header: _Header | None = None  # The last whole one, unless the service refused it.
        self._hopeless, self._hopeless_until = "", 0.0
        self._running: Future[str | None] | None = None
        self._task: asyncio.Task[_Header] | None = None

    def serves(self, url: object) -> bool:
        return _origin(str(url)) == self._origin

    async def header(self) -> str:
        while True:
            async with asyncio.timeout(self._timeout + _GRACE):
                if header := await asyncio.wrap_future(self._outcome(self._begin)):
                    return header

    def header_blocking(self) -> str:
        async def fetch(outcome: Future[str | None]) -> None:
            await asyncio.wait([self._begin(outcome)])

        def start(outcome: Future[str | None]) -> None:
            # The caller's thread may run a loop already, as a notebook's does.
            threading.Thread(target=asyncio.run, args=[fetch(outcome)], daemon=True).start()

        while True:
            if header := self._outcome(start).result(self._timeout + _GRACE):
                return header

    def mendable(self, sent: str | bytes | None, status: int, challenge: str) -> bool:
        """Whether other discharges may mend this refusal. If so, the old ones are dropped."""
        if not (sent and self._root.third_party_caveats and _refuses_token(status, challenge)):
            return False
        with self._lock:
            if sent == self._hopeless and self._clock() < self._hopeless_until:
                return False
            if self._header and sent == self._header.text:  # Else another was refused first.
                self._header = None
                if not self._running:
                    self._kept = []
        return True

    def retried(self, sent: str, status: int, challenge: str) -> None:
        """If fresh discharges are refused too, further refusals must not pester a person."""
        if _refuses_token(status, challenge):
            with self._lock:
                self._hopeless = sent
                self._hopeless_until = self._clock() + _PAUSE_AFTER_FAILED_RETRY

    def _outcome(self, start: Callable[[Future[str | None]], object]) -> Future[str | None]:
        """Gives the header, or None if its fetch was cancelled and must begin again."""
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()  # Now no waiter can cancel it for the others.
        with self._lock:
            now = self._clock()
            if self._header and now < self._header.renew_at:
                outcome.set_result(self._header.text)
            elif self._running:
                return self._running
            else:
                self._kept = [each for each in self._kept if now < each.renew_at]
                start(outcome)
                self._running = outcome
        return outcome

    def _begin(self, outcome: Future[str | None]) -> asyncio.Task[_Header]:
        """A task of its own, so that the fetch outlives a caller who gives up."""

        def finish(task: asyncio.Task[_Header]) -> None:
            failure = None if task.cancelled() else task.exception()
            header = None if task.cancelled() or failure else task.result()
            with self._lock:
                if isinstance(failure, ThirdPartyError):
                    header = self._until_its_end()
                self._header, self._running = header or self._header, None
            if failure and not header:
                outcome.set_exception(failure)
            else:
                outcome.set_result(header.text if header else None)

        self._task = asyncio.create_task(self._complete())
        self._task.add_done_callback(finish)
        return self._task

    def _until_its_end(self) -> _Header | None:
        """The header whose early renewal has failed, if it is still good."""
        old = self._header
        return old._replace(renew_at=old.ends_at) if old and self._clock() < old.ends_at else None

    async def _complete(self) -> _Header:
        if self._root.third_party_caveats and _end(self._root) <= self._clock():
            for caveat in self._root.caveats:  # Raises: nobody is asked about a dead macaroon.
                Expiry(self._clock()).clears(caveat)
        try:
            bundle = await self._fetch(self._root, [each.discharge for each in self._kept], None)
        except ThirdPartyError as error:
            if error.partial:
                self._keep(error.partial)
            raise
        self._keep(bundle)
        renew_at = min((each.renew_at for each in self._kept), default=math.inf)
        ends_at = min(map(_end, bundle.discharges), default=math.inf)
        return _Header(bundle.authorization(), renew_at, ends_at)

    def _keep(self, bundle: Bundle) -> None:
        known, now = dict(self._kept), self._clock()
        self._kept = [
            _Kept(each, known.get(each) or _renewal_time(each, now)) for each in bundle.discharges
        ]


def _renewal_time(fresh: Macaroon, now: float) -> float:
    end = _end(fresh)
    if end <= now:
        return math.inf  # Our clock is ahead, so only the service can say when it has expired.
    return end - min(RENEWAL_MARGIN, (end - now) / 4)


def _end(macaroon: Macaroon) -> float:
    end = earliest_expiry(macaroon.caveats)
    return math.inf if end is None else end


def _refuses_token(status: int, challenge: str) -> bool:
    return status == 401 or (status == 403 and bool(_INVALID_TOKEN.search(challenge)))


def _origin(text: str) -> tuple[str, str, int | None] | None:
    try:
        url = URL(text)
        if url.scheme in _HTTP_SCHEMES and url.raw_host:
            return _HTTP_SCHEMES[url.scheme], url.raw_host, url.port
    except ValueError:
        pass
    return None
