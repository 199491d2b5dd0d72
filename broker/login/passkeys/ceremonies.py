"""WebAuthn's two ceremonies: what the browser is asked, and whether its answer is good.

The library takes 5 MiB, so it is loaded when the first answer arrives.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

import msgspec

from broker.config import Settings, origin_of
from broker.keys import base64url
from broker.login.passkeys.plain_cbor import check_authenticator_data, check_untagged
from broker.login.passkeys.records import Passkey
from broker.web import bad_request

if TYPE_CHECKING:
    from webauthn.helpers.structs import AuthenticationCredential, RegistrationCredential

MAX_CREDENTIAL = 16 * 1024

_MAX_ID = 1023  # WebAuthn's own limit.
_MAX_PUBLIC_KEY = 1100  # RSA with 8192 bits.
_TIMEOUT_MS = 300_000
_ALGORITHMS = (-7, -8, -257)  # ES256, EdDSA and RS256, as COSE numbers them.


class NotVerified(Exception):
    """A well-formed answer that proves nothing: another challenge, origin or key, or no PIN."""


class NewKey(NamedTuple):
    id: str
    public_key: bytes
    sign_count: int


class Ceremonies:
    """Options are WebAuthn's JSON forms, which static/passkeys.js hands to the browser."""

    def __init__(self, settings: Settings) -> None:
        self._origin = origin_of(settings.public_url)
        self._host = urlsplit(self._origin).hostname or ""
        self._name = settings.brand_name

    def creation_options(
        self, challenge: str, address: str, handle: str, existing: Iterable[Passkey]
    ) -> str:
        user = {"id": base64url(handle.encode()), "name": address, "displayName": address}
        return _options(
            challenge,
            rp={"id": self._host, "name": self._name},
            user=user,
            pubKeyCredParams=[{"type": "public-key", "alg": each} for each in _ALGORITHMS],
            excludeCredentials=_descriptors(existing),
            authenticatorSelection={
                "residentKey": "required",
                "requireResidentKey": True,
                "userVerification": "required",
            },
            attestation="none",
        )

    def request_options(self, challenge: str, allowed: Iterable[Passkey] = ()) -> str:
        return _options(
            challenge,
            rpId=self._host,
            allowCredentials=_descriptors(allowed),
            userVerification="required",
        )

    def verify_creation(self, created: "RegistrationCredential", challenge: str) -> NewKey:
        import webauthn
        from webauthn.helpers.cose import COSEAlgorithmIdentifier

        with _verifying():
            verified = webauthn.verify_registration_response(
                credential=created,
                expected_challenge=challenge.encode(),
                expected_rp_id=self._host,
                expected_origin=self._origin,
                require_user_verification=True,
                supported_pub_key_algs=list(map(COSEAlgorithmIdentifier, _ALGORITHMS)),
            )
        id = base64url(verified.credential_id)
        return NewKey(id, verified.credential_public_key, verified.sign_count)

    def verify_assertion(
        self, assertion: "AuthenticationCredential", challenge: str, passkey: Passkey
    ) -> int | None:
        """The signature counter; None for a passkey that may be synced, whose copies each count."""
        import webauthn
        from webauthn.helpers.structs import CredentialDeviceType

        with _verifying():
            verified = webauthn.verify_authentication_response(
                credential=assertion,
                expected_challenge=challenge.encode(),
                expected_rp_id=self._host,
                expected_origin=self._origin,
                credential_public_key=passkey.public_key,
                credential_current_sign_count=0,  # The record compares it, atomically.
                require_user_verification=True,
            )
        synced = verified.credential_device_type == CredentialDeviceType.MULTI_DEVICE
        return None if synced else verified.new_sign_count


def read_creation(text: str) -> "RegistrationCredential":
    from webauthn import helpers

    with _reading(text):
        created = helpers.parse_registration_credential_json(text)
        helpers.parse_client_data_json(created.response.client_data_json)
        check_untagged(created.response.attestation_object)
        check_authenticator_data(
            helpers.parse_cbor(created.response.attestation_object)["authData"]
        )
        attestation = helpers.parse_attestation_object(created.response.attestation_object)
        key = attestation.auth_data.attested_credential_data
        if key is None or len(key.credential_id) > _MAX_ID:
            raise ValueError
        if len(key.credential_public_key) > _MAX_PUBLIC_KEY:
            raise ValueError
        decoded = helpers.decode_credential_public_key(key.credential_public_key)
        helpers.decoded_public_key_to_cryptography(decoded)
    return created


def read_assertion(text: str) -> "AuthenticationCredential":
    from webauthn import helpers

    with _reading(text):
        assertion = helpers.parse_authentication_credential_json(text)
        helpers.parse_client_data_json(assertion.response.client_data_json)
        check_authenticator_data(assertion.response.authenticator_data)
        helpers.parse_authenticator_data(assertion.response.authenticator_data)
    return assertion


# For odd input the library raises whatever its JSON, CBOR and key parsers do.
@contextmanager
def _reading(text: str) -> Iterator[None]:
    if len(text) > MAX_CREDENTIAL:
        raise bad_request(f"the passkey's credential is over {MAX_CREDENTIAL // 1024} KiB")
    try:
        yield
    except Exception:
        raise bad_request("the passkey's credential is malformed") from None


@contextmanager
def _verifying() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise NotVerified from error


def _options(challenge: str, **members: object) -> str:
    common = {"challenge": base64url(challenge.encode()), "timeout": _TIMEOUT_MS}
    return msgspec.json.encode(common | members).decode()


def _descriptors(passkeys: Iterable[Passkey]) -> list[dict[str, str]]:
    return [{"type": "public-key", "id": each.id} for each in passkeys]
