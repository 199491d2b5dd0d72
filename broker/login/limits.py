"""The `limits` setting, counted in the store."""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv6Network

import msgspec

from broker.address import domain_of
from broker.config import Limit
from broker.store import Step, StoreUnavailable
from broker.web import Context, Refusal


class Usage(msgspec.Struct, frozen=True):
    """Whom a request counts against. A limit on something that is None is skipped."""

    network: str
    address: str | None = None
    origin: str | None = None

    @classmethod
    def of(cls, ip: str, address: str | None = None, origin: str | None = None) -> "Usage":
        # One IPv6 subscriber has a whole /64 to choose from.
        network = str(IPv6Network((ip, 64), strict=False)) if ":" in ip else ip
        return cls(network, address, origin)


class RateLimited(Refusal):
    def __init__(self, retry_after: float) -> None:
        super().__init__(
            "rate_limited",
            "too many requests; try again later",
            status=429,
            code="access_denied",
            retry_after=retry_after,
        )


class Limits:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._limits = [(limit, _name(limit)) for limit in dict.fromkeys(context.settings.limits)]

    async def admit(self, usage: Usage) -> None:
        """Count a request against every limit, or raise RateLimited. Refused ones count too."""
        store, counters = self._context.store, list(self._counters(usage))
        counts = await store.count_many(
            [Step(key, limit.window, 1, limit.extend_window) for limit, key in counters]
        )
        waits = [
            count.expires_in
            for (limit, _), count in zip(counters, counts, strict=True)
            if count.value > limit.count
        ]
        if waits:
            self._context.metrics.auth_limited.inc()
            raise RateLimited(max(waits))

    async def release(self, usage: Usage, times: int = 1) -> None:
        """Free the slots of limits that count only unfinished attempts."""
        store, counters = self._context.store, self._counters(usage, only_slots=True)
        # A slot that is not freed expires; that is no reason to withhold a finished login.
        with suppress(StoreUnavailable):
            await store.count_many([Step(key, limit.window, -times) for limit, key in counters])

    def _counters(self, usage: Usage, *, only_slots: bool = False) -> Iterator[tuple[Limit, str]]:
        for limit, name in self._limits:
            if only_slots and not limit.decr_complete:
                continue
            parts = (
                usage.network if limit.ip else "",
                usage.address if limit.email else "",
                usage.address and domain_of(usage.address) if limit.domain else "",
                usage.origin if limit.origin else "",
            )
            known = [part for part in parts if part is not None]
            if len(known) == len(parts):
                yield limit, f"limit:{self._context.secrets.digest(name, *known)}"


def _name(limit: Limit) -> str:
    """Tells limits apart, so that one keeps its counters when others are added or removed."""
    return f"limit {limit.count}/{limit.window} {limit.decr_complete} {limit.extend_window}"
