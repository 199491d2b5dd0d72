"""Whatever stands inside a good seal is refused, or gives a discharge that verifies.

The first byte chooses the seal. Anyone can make a box or an age ticket.
"""

import base64
import json

import pyrage
from msgspec import msgpack
from nacl.public import Box, PrivateKey, PublicKey

from broker.macaroons import FLY
from tests.fuzz.third_party import SECRETS, SHARED_KEY, TICKETS, discharge, opened

KEY, TEXT_CAVEAT = b"k" * 32, 0x6D62726F6B657201
SENDER = PrivateKey(b"s" * 32)
BOX = Box(SENDER, PublicKey(TICKETS.public_key))
RECIPIENT = pyrage.x25519.Recipient.from_str(TICKETS.age_recipient)


def _json(**fields):
    return json.dumps(fields, default=lambda data: base64.b64encode(data).decode()).encode()


def _box_1(contents):
    sealed = BOX.encrypt(contents)
    keys = {"ThirdPartyPublicKey": TICKETS.public_key, "FirstPartyPublicKey": SENDER.public_key}
    keys = {name: bytes(key) for name, key in keys.items()}
    return base64.b64encode(_json(**keys, Nonce=sealed.nonce, Id=sealed.ciphertext))


def _box(version):
    head = bytes([version]) + TICKETS.public_key[:4] + bytes(SENDER.public_key)
    return lambda contents: head + BOX.encrypt(contents)


def _age(contents):
    return msgpack.encode({"type": "age:v1", "data": pyrage.encrypt(contents, [RECIPIENT])})


SEALS = [lambda contents: FLY.encrypt(SHARED_KEY, contents), _box_1, _box(2), _box(3), _age]
SEEDS = [
    b"\x00" + msgpack.encode([KEY, [TEXT_CAVEAT, ["user=bob"], 4, [0, 2**31], 21, 60]]),
    b"\x00" + msgpack.encode([KEY, [19, "example.com", 4, {"NotBefore": 0, "NotAfter": 2**31}]]),
    b"\x01" + _json(RootKey=KEY, Condition="is-authenticated-user"),
    b"\x02\x02\x20" + KEY + b"ip:10.0.0.0/8\ndialect=dcache",
    b"\x03\x03\x20" + KEY + b"\x04std:need-declared a,b is-member-of ops",
    b"\x04" + msgpack.encode({"ck": KEY, "id": b'{"op":"user","args":["bob"]}'}),
]


def check(data):
    if not data:
        return False
    ticket = opened(SEALS[data[0] % len(SEALS)](data[1:]))
    if ticket is None:
        return False
    assert ticket.opened.key
    assert not ticket.opened.unknown_types
    assert ticket.identity(SECRETS)
    discharge(ticket)
    return True
