"""One signing key: generating it, reading and writing PEM, and its public JWK."""

import hashlib
import re
from dataclasses import dataclass
from typing import Self, cast

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

from broker.keys.secrets import base64url

_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z ]*PRIVATE KEY)-----(.*?)-----END \1-----", re.DOTALL)
_MIN_RSA_BITS = 2048


@dataclass(frozen=True, slots=True)
class KeyPair:
    """Making an RSA key takes a good part of a second: do it off the event loop."""

    private: rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey
    jwk: dict[str, str]

    @classmethod
    def generate(cls, algorithm: str, rsa_bits: int) -> Self:
        if algorithm == "EdDSA":
            return cls._of(ed25519.Ed25519PrivateKey.generate())
        return cls._of(rsa.generate_private_key(65537, rsa_bits))

    @classmethod
    def read_own(cls, pem: str) -> Self:
        """A key that `to_pem` wrote and that has been sealed since, and so needs no check."""
        private = serialization.load_pem_private_key(
            pem.encode(), password=None, unsafe_skip_rsa_key_validation=True
        )
        return cls._of(cast(rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey, private))

    @classmethod
    def read_all(cls, text: str) -> list[Self]:
        """Every private key in PEM text, in order. Raises ValueError for one that cannot sign.

        Not for use while serving: checking an RSA key holds the interpreter lock throughout.
        """
        pairs = []
        for number, (label, body) in enumerate(_PEM_BLOCK.findall(text), 1):
            block = f"-----BEGIN {label}-----\n{''.join(body.split())}\n-----END {label}-----\n"
            try:
                private = serialization.load_pem_private_key(block.encode(), password=None)
            except (ValueError, TypeError, UnsupportedAlgorithm):
                raise ValueError(f"key {number} is damaged or has a passphrase") from None
            if not isinstance(private, rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey):
                raise ValueError(f"key {number} is neither RSA nor Ed25519")
            if isinstance(private, rsa.RSAPrivateKey) and private.key_size < _MIN_RSA_BITS:
                raise ValueError(f"key {number} has fewer than {_MIN_RSA_BITS} bits")
            pairs.append(cls._of(private))
        if len(pairs) != text.count("PRIVATE KEY-----") / 2:
            raise ValueError("a PEM block is cut short")
        if not pairs:
            raise ValueError("there is no PEM private key")
        return pairs

    @property
    def algorithm(self) -> str:
        return self.jwk["alg"]

    @property
    def id(self) -> str:
        return self.jwk["kid"]

    def to_pem(self) -> str:
        return self.private.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ).decode()

    @classmethod
    def _of(cls, private: rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey) -> Self:
        # Key ids are computed as Portier computes them, so an imported key keeps its id.
        if isinstance(private, rsa.RSAPrivateKey):
            numbers = private.public_key().public_numbers()
            n, e = _unsigned(numbers.n), _unsigned(numbers.e)
            jwk = {"kty": "RSA", "alg": "RS256", "n": base64url(n), "e": base64url(e)}
            named = n + b"." + e
        else:
            x = private.public_key().public_bytes_raw()
            jwk = {"kty": "OKP", "alg": "EdDSA", "crv": "Ed25519", "x": base64url(x)}
            named = b"ed25519." + x
        return cls(private, jwk | {"use": "sig", "kid": base64url(hashlib.sha256(named).digest())})


def _unsigned(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8, "big")
