"""The cryptography of each family of macaroons.

Ciphers are imported where they are used: a token without third-party caveats needs none.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from typing import TYPE_CHECKING, Final

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from .caveat import Caveat, as_fly

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

KEY_BYTES = 32

_SHA256 = SHA256()
# Keying is most of an HMAC's cost, so a key that recurs is set up once and its state copied.
_KEY_GENERATOR = HMAC(b"macaroons-key-generator", _SHA256)
_ZERO_KEY = HMAC(bytes(KEY_BYTES), _SHA256)
_PROOF_KEY = HMAC(b"proof-signature-finalization", _SHA256)


def mac(key: bytes, data: bytes) -> bytes:
    state = HMAC(key, _SHA256)
    state.update(data)
    return state.finalize()


def _mac_with(keyed: HMAC, data: bytes) -> bytes:
    state = keyed.copy()
    state.update(data)
    return state.finalize()


def _mac_pair(keyed: HMAC, first: bytes, second: bytes) -> bytes:
    return _mac_with(keyed, _mac_with(keyed, first) + _mac_with(keyed, second))


class Scheme(ABC):
    """How a macaroon is signed, how it hides a discharge key, and how a discharge binds to it."""

    name: str

    def derive(self, key: bytes) -> bytes:
        """The key that starts the chain, given the one that the caller holds."""
        return key

    def mac(self, key: bytes, data: bytes) -> bytes:
        """A 32-byte authenticator."""
        return mac(key, data)

    def chain(self, signature: bytes, caveat: Caveat) -> bytes:
        """The signature once this caveat is added."""
        return self.mac(signature, caveat.verification_id + caveat.id)

    def bind(self, root_signature: bytes, signature: bytes) -> bytes:
        """A discharge's signature once it is tied to one root macaroon."""
        return self.mac(root_signature, signature)

    @abstractmethod
    def encrypt(self, key: bytes, plain: bytes) -> bytes:
        """Authenticated encryption, with its nonce in the result."""

    @abstractmethod
    def decrypt(self, key: bytes, sealed: bytes) -> bytes | None:
        """None if `sealed` was not made with this key."""

    def __repr__(self) -> str:
        return f"<{self.name} scheme>"


class _BuiltIn(Scheme):
    def __reduce__(self) -> str:
        return self.name.upper()  # A copied or pickled macaroon keeps the very same scheme.


class _Standard(_BuiltIn):
    name = "standard"

    def derive(self, key: bytes) -> bytes:
        return _mac_with(_KEY_GENERATOR, key)

    def chain(self, signature: bytes, caveat: Caveat) -> bytes:
        if caveat.verification_id:
            return _mac_pair(HMAC(signature, _SHA256), caveat.verification_id, caveat.id)
        return mac(signature, caveat.id)

    def bind(self, root_signature: bytes, signature: bytes) -> bytes:
        return _mac_pair(_ZERO_KEY, root_signature, signature)

    def encrypt(self, key: bytes, plain: bytes) -> bytes:
        import nacl.bindings

        nonce = os.urandom(24)
        return nonce + nacl.bindings.crypto_secretbox_easy(plain, nonce, key)

    def decrypt(self, key: bytes, sealed: bytes) -> bytes | None:
        import nacl.bindings
        import nacl.exceptions

        try:
            return nacl.bindings.crypto_secretbox_open_easy(sealed[24:], sealed[:24], key)
        except nacl.exceptions.CryptoError:
            return None


class _Aead(_BuiltIn):
    @abstractmethod
    def _cipher(self, key: bytes) -> "AESGCM | ChaCha20Poly1305": ...

    def encrypt(self, key: bytes, plain: bytes) -> bytes:
        nonce = os.urandom(12)
        return nonce + self._cipher(key).encrypt(nonce, plain, None)

    def decrypt(self, key: bytes, sealed: bytes) -> bytes | None:
        return _open_aead(self._cipher(key), sealed)


def _open_aead(cipher: "AESGCM | ChaCha20Poly1305", sealed: bytes) -> bytes | None:
    if len(sealed) < 12:
        return None
    try:
        return cipher.decrypt(sealed[:12], sealed[12:], None)
    except InvalidTag:
        return None


class _Mack(_Aead):
    name = "mack"

    def _cipher(self, key: bytes) -> "AESGCM":
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        return AESGCM(key)


class _Fly(_Aead):
    """Fly binds with a caveat, not in the signature, and closes a proof with one more MAC."""

    name = "fly"

    def chain(self, signature: bytes, caveat: Caveat) -> bytes:
        return mac(signature, as_fly(caveat).signed)

    def bind(self, root_signature: bytes, signature: bytes) -> bytes:
        return signature

    def _cipher(self, key: bytes) -> "ChaCha20Poly1305":
        from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

        return ChaCha20Poly1305(key)


def fly_decrypter(key: bytes) -> Callable[[bytes], bytes | None]:
    """`FLY.decrypt` for a key that is used again and again."""
    return partial(_open_aead, _Fly()._cipher(key))


def close_proof(signature: bytes) -> bytes:
    return _mac_with(_PROOF_KEY, signature)


def fly_binding(signature: bytes) -> bytes:
    """What a Fly discharge carries to name the token that had this signature."""
    return sha256(signature).digest()[:16]


def revocation_id(signature: bytes) -> str:
    """Names the macaroon that has this signature, and does not give the signature away."""
    return sha256(b"macaroon-broker revocation id 1" + signature).hexdigest()


STANDARD: Final[Scheme] = _Standard()
MACK: Final[Scheme] = _Mack()
FLY: Final[Scheme] = _Fly()
