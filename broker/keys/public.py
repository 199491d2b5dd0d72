"""Other people's public keys, and the algorithms that each may be used with."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import jwt
import msgspec
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from jwt.algorithms import ECAlgorithm, OKPAlgorithm, RSAAlgorithm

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
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z ]+)-----.*?-----END \1-----", re.DOTALL)


class KeySet(msgspec.Struct):
    keys: list[Any]


class _Labels(msgspec.Struct):
    kty: str
    crv: str | None = None
    kid: str | None = None
    alg: str | None = None
    use: str | None = None
    key_ops: tuple[str, ...] | str | None = None
    issuer: str | None = None


@dataclass(frozen=True, slots=True)
class PublicKey:
    id: str | None
    algorithms: tuple[str, ...]
    public: Any
    issuer: str | None
    """Microsoft ties each key to an issuer."""


def signing_keys(published: KeySet, most: int | None = _MAX_KEYS) -> tuple[PublicKey, ...]:
    """The usable keys. One that is weak, unknown or meant for encryption spoils no other."""
    return tuple(islice(filter(None, map(_signing_key, published.keys)), most))


def read_public_keys(text: str) -> tuple[PublicKey, ...]:
    """The signing keys in a JWKS or in PEM blocks. Raises ValueError if that is not all it is."""
    if text.lstrip().startswith("{"):
        try:
            published = msgspec.json.decode(text, type=KeySet)
        except msgspec.DecodeError:
            raise ValueError('it is not a JWKS, which has the form {"keys": [...]}') from None
        if any(isinstance(jwk, dict) and "d" in jwk for jwk in published.keys):
            raise ValueError("it holds a private key")
        meant = [
            jwk for jwk in published.keys if not isinstance(jwk, dict) or jwk.get("use") != "enc"
        ]
    else:
        meant = [_pem_to_jwk(block[0]) for block in _PEM_BLOCK.finditer(text)]
        if len(meant) != text.count("-----BEGIN "):
            raise ValueError("a PEM block is cut short")
    keys = signing_keys(KeySet(meant))
    if not keys or len(keys) != len(meant):
        raise ValueError(f"it needs 1 to {_MAX_KEYS} keys, and each must be fit for signing")
    return keys


def _pem_to_jwk(block: str) -> Mapping[str, Any]:
    if "PRIVATE KEY" in block:
        raise ValueError("it holds a private key")
    try:
        key: Any = load_pem_public_key(block.encode())
        if isinstance(key, RSAPublicKey):
            return RSAAlgorithm.to_jwk(key, as_dict=True)
        if isinstance(key, EllipticCurvePublicKey):
            return ECAlgorithm.to_jwk(key, as_dict=True)
        return OKPAlgorithm.to_jwk(key, as_dict=True)
    except (ValueError, UnsupportedAlgorithm, jwt.PyJWTError):
        raise ValueError("a PEM block is no public key for signing") from None


def _signing_key(jwk: Any) -> PublicKey | None:
    try:
        labels = msgspec.convert(jwk, _Labels)
        suited = _ALGORITHMS_OF[labels.kty, labels.crv]
        parts = {name: jwk[name] for name in _PUBLIC_PARTS if name in jwk}
        public = jwt.PyJWK(parts, suited[0]).key
    except (jwt.PyJWTError, KeyError, TypeError, ValueError):
        return None
    algorithms = tuple(name for name in suited if labels.alg in (name, None))
    operations = labels.key_ops.split() if isinstance(labels.key_ops, str) else labels.key_ops
    verifies = operations is None or "verify" in operations
    if labels.use not in ("sig", None) or not verifies or not algorithms:
        return None
    if isinstance(public, RSAPublicKey) and not _is_sound(public):
        return None
    if max(len(labels.kid or ""), len(labels.issuer or "")) > _MAX_NAME:
        return None
    return PublicKey(labels.kid, algorithms, public, labels.issuer)


def _is_sound(key: RSAPublicKey) -> bool:
    """Too short is weak. Too long, in either part, lets a stranger make verifying slow."""
    return key.key_size in _RSA_BITS and key.public_numbers().e < _MAX_RSA_EXPONENT
