"""A passkey's credential is read or refused, and never unfolds to more than was sent.

The first byte says which part the rest is, since mutations get nowhere through base64.
"""

import json
from contextlib import suppress

import cbor2
from cryptography.hazmat.primitives.asymmetric import ec
from webauthn.helpers import parse_attestation_object, parse_authenticator_data

from broker.keys import base64url
from broker.login.passkeys.ceremonies import read_assertion, read_creation
from broker.web import Refusal
from tests.fuzz import as_text

POINT = ec.derive_private_key(1, ec.SECP256R1()).public_key().public_numbers()
KEY = cbor2.dumps({1: 2, 3: -7, -1: 1, -2: POINT.x.to_bytes(32), -3: POINT.y.to_bytes(32)})
EXTENSIONS = cbor2.dumps({"credProtect": 2, "more": [b"x" * 30, True, 70_000]})
USED = bytes(32) + b"\x85" + bytes(4) + EXTENSIONS
MADE = bytes(32) + b"\xc5" + bytes(20) + b"\0\1a" + KEY + EXTENSIONS
CLIENT = (
    b'{"type":"webauthn.get","challenge":"YQ","origin":"o","tokenBinding":{"status":"present"}}'
)


def attestation(data):
    return cbor2.dumps({"fmt": "none", "attStmt": {}, "authData": data})


def credential(used=USED, attested=attestation(MADE), client=CLIENT):  # noqa: B008
    parts = {"authenticatorData": used, "attestationObject": attested, "clientDataJSON": client}
    response = {name: base64url(part) for name, part in parts.items()} | {"signature": "YQ"}
    return json.dumps({"id": "YQ", "rawId": "YQ", "type": "public-key", "response": response})


SEEDS = [b"D" + MADE, b"A" + attestation(MADE), b"C" + CLIENT, b"J" + credential().encode()]


def check(data):
    part, rest = data[:1], data[1:]
    if part == b"D":
        text = credential(rest, attestation(rest))
    elif part == b"A":
        text = credential(b"", rest)
    else:
        text = credential(client=rest) if part == b"C" else as_text(rest)
    read = []
    with suppress(Refusal):
        read.append(parse_authenticator_data(read_assertion(text).response.authenticator_data))
    with suppress(Refusal):
        made = read_creation(text).response.attestation_object
        read.append(parse_attestation_object(made).auth_data)
    for each in read:
        key = each.attested_credential_data
        unfolded = (each.extensions or b"") + (key.credential_public_key if key else b"")
        assert len(unfolded) <= len(text)
    return bool(read)
