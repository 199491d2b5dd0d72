"""Signing id_tokens, and recognising our own."""

import asyncio
from collections.abc import Mapping
from typing import Any

import jwt

from broker.clock import Clock
from broker.config import ConfigError, Settings
from broker.config.files import read_text
from broker.keys.keypairs import KeyPair
from broker.keys.rotation import RotatingKeys
from broker.keys.secrets import Secrets
from broker.store import Store

GATE_JWT = "gate+jwt"
"""The `typ` of `Remote-JWT`. The same keys sign it, and it must never pass for an id_token."""
_ID_TOKEN = "JWT"


class _ManualKeys:
    """The operator's own keys of one algorithm: all are published, and the last one signs."""

    def __init__(self, pairs: list[KeyPair]) -> None:
        self._pairs = pairs

    def current(self) -> KeyPair:
        return self._pairs[-1]

    def published(self) -> list[KeyPair]:
        return self._pairs[::-1]

    def complete_for(self) -> float:
        return float("inf")

    async def refresh(self) -> None:
        """They change only with the settings."""


class SigningKeys:
    def __init__(self, settings: Settings, sets: Mapping[str, RotatingKeys | _ManualKeys]) -> None:
        self._settings = settings
        self._sets = sets

    async def refresh(self) -> None:
        for keys in self._sets.values():
            await keys.refresh()

    def published(self) -> list[KeyPair]:
        return [pair for keys in self._sets.values() for pair in keys.published()]

    def cache_seconds(self) -> int:
        """How long a site may keep the published keys without missing one."""
        complete_for = (keys.complete_for() for keys in self._sets.values())
        return max(0, int(min(self._settings.keys_ttl, *complete_for)))

    def sign(self, claims: dict[str, Any], algorithm: str, *, type: str = _ID_TOKEN) -> str:
        pair = self._sets[algorithm].current()
        return jwt.encode(claims, pair.private, algorithm, headers={"kid": pair.id, "typ": type})

    def verify(self, token: str) -> dict[str, Any] | None:
        """The claims of an id_token that we issued. The caller judges `exp` and `aud`."""
        try:
            header = jwt.get_unverified_header(token)
            key_id = header.get("kid")
            pair = next((pair for pair in self.published() if pair.id == key_id), None)
            if pair is None or header.get("typ") != _ID_TOKEN:
                return None
            return jwt.decode(
                token,
                pair.private.public_key(),
                algorithms=[pair.algorithm],
                issuer=self._settings.public_url,
                options={
                    "require": ["aud", "auth_time", "exp", "iat", "sub"],
                    "verify_aud": False,
                    "verify_exp": False,
                    "verify_iat": False,
                },
            )
        except (jwt.InvalidTokenError, UnicodeError, RecursionError):
            return None


async def open_signing_keys(
    settings: Settings, store: Store, secrets: Secrets, clock: Clock
) -> SigningKeys:
    sets: Mapping[str, RotatingKeys | _ManualKeys]
    if has_manual_keys(settings):
        sets = await asyncio.to_thread(_manual_sets, settings)
    else:
        sets = {
            algorithm: RotatingKeys(algorithm, settings, store, secrets, clock)
            for algorithm in settings.signing_algs
        }
    keys = SigningKeys(settings, sets)
    await keys.refresh()
    return keys


def has_manual_keys(settings: Settings) -> bool:
    return bool(settings.keyfiles or settings.keytext)


def _manual_sets(settings: Settings) -> dict[str, _ManualKeys]:
    sources = [(f"keyfiles: {path}", read_text(path)) for path in settings.keyfiles]
    if settings.keytext:
        sources.append(("keytext", settings.keytext))
    pairs = []
    for name, text in sources:
        try:
            pairs += KeyPair.read_all(text)
        except ValueError as error:
            hint = "give unencrypted RSA or Ed25519 private keys as PEM"
            raise ConfigError(f"{name}: {error}", hint=hint) from None
    sets = {}
    for algorithm in settings.signing_algs:
        matching = [pair for pair in pairs if pair.algorithm == algorithm]
        if not matching:
            raise ConfigError(
                f"keyfiles and keytext hold no {algorithm} key",
                hint=f"add one, or take {algorithm} out of signing_algs",
            )
        sets[algorithm] = _ManualKeys(matching)
    return sets
