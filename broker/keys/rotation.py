"""Signing keys that rotate through the store.

The store holds a schedule for each algorithm: keys, and the time at which each starts to sign.
Every process switches by its clock alone, and a key is published `keys_ttl` before its turn, so
a site's cached copy always has it.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence

import msgspec

from broker.clock import Clock
from broker.config import Settings
from broker.keys.keypairs import KeyPair
from broker.keys.lasting import LastingRecord, SealedUnderAnotherSecret
from broker.keys.master import anchor
from broker.keys.secrets import Secrets
from broker.store import Store

logger = logging.getLogger(__name__)


class _Turn(msgspec.Struct, frozen=True):
    starts_at: float
    pem: str


class _Schedule(msgspec.Struct, frozen=True):
    turns: tuple[_Turn, ...]


_Turns = list[_Turn]


class RotatingKeys:
    """The keys of one algorithm. Call `refresh` before use, and every few seconds after."""

    def __init__(
        self, algorithm: str, settings: Settings, store: Store, secrets: Secrets, clock: Clock
    ) -> None:
        self._algorithm = algorithm
        self._settings = settings
        self._clock = clock
        self._store = store
        self._secrets = secrets
        self._key = f"signing-keys:{algorithm}"
        self._record = LastingRecord(store, secrets, self._key, _Schedule)
        self._pairs: dict[_Turn, KeyPair] = {}
        self._rescheduled_at = -math.inf

    def current(self) -> KeyPair:
        turns = list(self._pairs)
        return self._pairs[turns[self._position(turns)]]

    def published(self) -> list[KeyPair]:
        """The current key, the next, then earlier ones: the order of Portier's key files."""
        pairs, position = list(self._pairs.values()), self._position(list(self._pairs))
        return pairs[position:] + pairs[:position][::-1]

    def complete_for(self) -> float:
        """Seconds during which no key but the published ones will sign."""
        return next(reversed(self._pairs)).starts_at + self._settings.keys_ttl - self._clock()

    async def refresh(self) -> None:
        await self._revise(lambda turns: turns)
        now, period = self._clock(), self._settings.keys_ttl
        is_ahead = next(reversed(self._pairs)).starts_at > now + 2 * period
        # Once a period at most, or two processes whose clocks disagree would rotate without end.
        if is_ahead and abs(now - self._rescheduled_at) >= period:
            logger.warning("the %s keys were scheduled by a clock that ran ahead", self._algorithm)
            await self._revise(self._rescheduled)
            self._rescheduled_at = now

    async def forget(self) -> None:
        """Withdraw every key of an algorithm that is switched off, and make no new ones."""
        await self._store.take(self._key)

    async def rotate(self, *, discard: bool) -> None:
        """Let the next key sign from now on; with `discard`, withdraw every key for new ones."""

        def advance(turns: _Turns) -> _Turns:
            if discard:
                return []
            after = self._position(turns) + 1
            return turns[:after] + [_Turn(self._clock(), turn.pem) for turn in turns[after:]]

        await self._revise(advance)

    async def replace(self, pairs: Sequence[KeyPair]) -> None:
        """Use these keys instead, given in the order of `published`."""
        now, period = self._clock(), self._settings.keys_ttl
        current, *others = (pair.to_pem() for pair in pairs)
        earlier = [_Turn(now - age, pem) for age, pem in enumerate(others[1:], 1)]
        upcoming = [_Turn(now + period, pem) for pem in others[:1]]
        await self._revise(lambda _: [*earlier[::-1], _Turn(now, current), *upcoming])

    async def _revise(self, change: Callable[[_Turns], _Turns]) -> None:
        async def revised(stored: _Schedule | None) -> _Schedule:
            # A store that lost its data gets back the keys that sites already know.
            turns = change(list(stored.turns if stored else self._pairs))
            return _Schedule(tuple(await self._extended(self._pruned(turns))))

        try:
            schedule = await self._record.revise(revised)
        except SealedUnderAnotherSecret:
            # This raises if ours is the wrong secret. If not, the keys were out of use while the
            # secret changed, so nothing sealed them anew, and no live token needs them.
            await anchor(self._store, self._secrets, create=False)
            logger.warning("replacing the %s keys, whose secret is gone", self._algorithm)
            schedule = await self._record.revise(revised, replace_foreign=True)
        self._pairs = {
            turn: self._pairs.get(turn) or KeyPair.read_own(turn.pem) for turn in schedule.turns
        }

    def _position(self, turns: _Turns) -> int:
        now = self._clock()
        return max((i for i, turn in enumerate(turns) if turn.starts_at <= now), default=0)

    def _rescheduled(self, turns: _Turns) -> _Turns:
        """The same keys in the same order, with the last one a period from now."""
        now = self._clock()
        begun = [_Turn(min(turn.starts_at, now), turn.pem) for turn in turns[:-1]]
        return [*begun, _Turn(now + self._settings.keys_ttl, turns[-1].pem)]

    def _pruned(self, turns: _Turns) -> _Turns:
        """Drop the keys whose tokens have all expired."""
        horizon = self._clock() - max(self._settings.keys_ttl, self._settings.token_ttl)
        while len(turns) > 1 and turns[1].starts_at < horizon:
            turns = turns[1:]
        return turns

    async def _extended(self, turns: _Turns) -> _Turns:
        """Make sure that there is a current key and a next one."""
        if not turns:
            turns = [await self._new_turn(0)]
        if self._position(turns) == len(turns) - 1:
            turns = [*turns, await self._new_turn(self._settings.keys_ttl)]
        return turns

    async def _new_turn(self, delay: float) -> _Turn:
        bits = self._settings.rsa_modulus_bits
        pair = await asyncio.to_thread(KeyPair.generate, self._algorithm, bits)
        return _Turn(self._clock() + delay, pair.to_pem())
