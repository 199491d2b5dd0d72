"""Everything that derives from `secret_keys`: sealing, keyed hashes and ticket keys."""

import base64
import hmac
import os
from collections.abc import Sequence
from secrets import token_urlsafe

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt as decrypt
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_encrypt as encrypt
from nacl.exceptions import CryptoError

_VERSION = b"\x01"
_NONCE_END = len(_VERSION) + 24
_TAG_SIZE = 16


def new_secret() -> str:
    """256 random bits as URL-safe text."""
    return token_urlsafe(32)


def same_secret(given: str, expected: str) -> bool:
    """Compare in constant time. An empty secret matches nothing."""
    return bool(expected) and hmac.compare_digest(_utf8(given), _utf8(expected))


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Secrets:
    """The first secret seals; all of them open. Each purpose has keys of its own."""

    def __init__(self, secret_keys: Sequence[str]) -> None:
        self._masters = [secret.encode() for secret in secret_keys]
        self._derived: dict[str, tuple[bytes, ...]] = {}
        # The store remembers the first index key, so that digests outlive a change of secret.
        self.index_key = self.derive("index")[0]

    @property
    def fingerprints(self) -> tuple[str, ...]:
        return tuple(key[:6].hex() for key in self.derive("fingerprint"))

    def derive(self, purpose: str) -> tuple[bytes, ...]:
        """One 32-byte key for each secret, the current one first. `purpose` is a constant."""
        if purpose not in self._derived:
            info = f"macaroon-broker v1 {purpose}".encode()
            self._derived[purpose] = tuple(
                HKDF(SHA256(), 32, salt=None, info=info).derive(master) for master in self._masters
            )
        return self._derived[purpose]

    def seal(self, purpose: str, data: bytes, *, context: bytes = b"") -> bytes:
        """Encrypt and authenticate. It opens only with the same purpose and context."""
        nonce = os.urandom(_NONCE_END - len(_VERSION))
        key = self.derive(f"seal {purpose}")[0]
        return _VERSION + nonce + encrypt(data, _VERSION + context, nonce, key)

    def open(self, purpose: str, sealed: bytes, *, context: bytes = b"") -> bytes | None:
        if not sealed.startswith(_VERSION) or len(sealed) < _NONCE_END + _TAG_SIZE:
            return None
        nonce, box = sealed[len(_VERSION) : _NONCE_END], sealed[_NONCE_END:]
        for key in self.derive(f"seal {purpose}"):
            try:
                return decrypt(box, _VERSION + context, nonce, key)
            except CryptoError:
                continue
        return None

    def digest(self, purpose: str, *parts: bytes | str) -> str:
        """A keyed hash, fit to name something guessable, such as an address, in the store."""
        fields = (part if isinstance(part, bytes) else _utf8(part) for part in (purpose, *parts))
        message = b"".join([len(field).to_bytes(4, "big") + field for field in fields])
        return base64url(hmac.digest(self.index_key, message, "sha256")[:24])


def _utf8(text: str) -> bytes:
    # Text from a request may hold lone surrogates.
    return text.encode(errors="surrogatepass")
