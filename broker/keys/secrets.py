"""Everything that derives from `secret_keys`: sealing, keyed hashes and ticket keys."""

import binascii
import hmac
import os
from collections.abc import Sequence

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt as decrypt
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_encrypt as encrypt
from nacl.exceptions import CryptoError

_VERSION = b"\x01"
_NONCE_END = len(_VERSION) + 24
_TAG_SIZE = 16
_URL_SAFE = bytes.maketrans(b"+/", b"-_")


def new_secret() -> str:
    """256 random bits as URL-safe text."""
    return base64url(os.urandom(32))


def same_secret(given: str, expected: str) -> bool:
    """Compare in constant time. An empty secret matches nothing."""
    return bool(expected) and hmac.compare_digest(_utf8(given), _utf8(expected))


def base64url(data: bytes) -> str:
    return binascii.b2a_base64(data).translate(_URL_SAFE, b"=\n").decode()


class Secrets:
    """The first secret seals; all of them open. Each purpose has keys of its own."""

    def __init__(self, secret_keys: Sequence[str]) -> None:
        self._masters = [secret.encode() for secret in secret_keys]
        self._derived: dict[str, tuple[bytes, ...]] = {}
        # The store remembers the first index key, so that digests outlive a change of secret.
        self.index_key = self.derive("index")[0]

    @property
    def index_key(self) -> bytes:
        return self._index_key

    @index_key.setter
    def index_key(self, key: bytes) -> None:
        # Keying is most of an HMAC's cost, so it is done once and the state copied.
        self._index_key, self._index_mac = key, HMAC(key, SHA256())

    @property
    def fingerprints(self) -> tuple[str, ...]:
        return tuple(key[:6].hex() for key in self.derive("fingerprint"))

    def without_earlier(self) -> "Secrets":
        """What is left once every secret but the first has been dropped."""
        current = Secrets([self._masters[0].decode()])
        current.index_key = self.index_key
        return current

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
        message = b""
        for part in (purpose, *parts):
            field = part if isinstance(part, bytes) else _utf8(part)
            message += len(field).to_bytes(4, "big") + field
        mac = self._index_mac.copy()
        mac.update(message)
        return base64url(mac.finalize()[:24])


def _utf8(text: str) -> bytes:
    # Text from a request may hold lone surrogates.
    return text.encode(errors="surrogatepass")
