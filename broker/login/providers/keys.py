"""A provider's published keys, and the algorithms that each may be used with."""

from dataclasses import dataclass
from typing import Any

import jwt
import msgspec
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

_ALGORITHMS_OF = {
    ("RSA", None): ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    ("EC", "P-256"): ("ES256",),
    ("EC", "P-384"): ("ES384",),
    ("EC", "P-521"): ("ES512",),
    ("OKP", "Ed25519"): ("EdDSA",),
    ("OKP", "Ed448"): ("EdDSA",),
}
ALGORITHMS = frozenset(name for names in _ALGORITHMS_OF.values() for name in names)
"""Public-key signatures only: never `none`, and never an HMAC."""

_PUBLIC_PARTS = ("kty", "crv", "n", "e", "x", "y")
_RSA_BITS = range(2048, 8192 + 1)
_MAX_RSA_EXPONENT = 2**33
_MAX_KEYS = 32
_MAX_NAME = 256


class KeySet(msgspec.Struct):
    keys: list[Any]


class _Labels(msgspec.Struct):
    kty: str
    crv: str | None = None
    kid: str | None = None
    alg: str | None = None
    use: str = "sig"
    key_ops: tuple[str, ...] = ("verify",)
    issuer: str | None = None


@dataclass(frozen=True, slots=True)
class Key:
    id: str | None
    algorithms: tuple[str, ...]
    public: Any
    issuer: str | None
    """Microsoft ties each key to an issuer."""


def signing_keys(published: KeySet) -> tuple[Key, ...]:
    """The usable keys. One that is weak, unknown or meant for encryption spoils no other."""
    return tuple(key for each in published.keys[:_MAX_KEYS] if (key := _signing_key(each)))


def _signing_key(jwk: Any) -> Key | None:
    try:
        labels = msgspec.convert(jwk, _Labels)
        suited = _ALGORITHMS_OF[labels.kty, labels.crv]
        parts = {name: jwk[name] for name in _PUBLIC_PARTS if name in jwk}
        public = jwt.PyJWK(parts, suited[0]).key
    except (jwt.PyJWTError, KeyError, TypeError, ValueError):
        return None
    algorithms = tuple(name for name in suited if labels.alg in (name, None))
    if labels.use != "sig" or "verify" not in labels.key_ops or not algorithms:
        return None
    if isinstance(public, RSAPublicKey) and not _is_sound(public):
        return None
    if max(len(labels.kid or ""), len(labels.issuer or "")) > _MAX_NAME:
        return None
    return Key(labels.kid, algorithms, public, labels.issuer)


def _is_sound(key: RSAPublicKey) -> bool:
    """Too short is weak. Too long, in either part, lets a stranger make verifying slow."""
    return key.key_size in _RSA_BITS and key.public_numbers().e < _MAX_RSA_EXPONENT
