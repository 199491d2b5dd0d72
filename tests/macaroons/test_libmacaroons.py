"""The walk through libmacaroons' README, and that project's test vectors."""

import base64
import os
import re
from datetime import UTC, datetime

import pytest

from broker.macaroons import (
    Bundle,
    CaveatError,
    Expiry,
    MacaroonError,
    Ticket,
    VerificationError,
    bind,
    mint,
    parse,
    verify,
)
from tests.support.tools import shared

BANK, AUTH = "http://mybank/", "http://auth.mybank/"
SECRET = "this is our super secret key; only we should know it"
OTHER_SECRET = "this is a different super-secret key; never use the same secret twice"
CAVEAT_KEY = b"4; guaranteed random by a fair toss of the dice"
TICKET = b"this was how we remind auth of key/pred"
ACCOUNT, TIME, EMAIL = (
    "account = 3735928559",
    "time < 2020-01-01T00:00",
    "email = alice@example.org",
)
CHECKERS = (ACCOUNT, EMAIL, "action = deposit", Expiry(datetime(2015, 1, 1, tzinfo=UTC)))

BARE = mint(SECRET, "we used our secret key", location=BANK, format="v1", unrestricted=True)
FULL = BARE.attenuate(ACCOUNT, TIME, EMAIL)
OTHER = mint(OTHER_SECRET, "we used our other secret key", ACCOUNT, location=BANK)
DISCHARGE = mint(CAVEAT_KEY, TICKET, TIME, location=AUTH)
FORGED = "3f1fd7d14bf9b902f69fdaa0c98879c0bb1b174e70b572527aefea524c33b352"


@pytest.fixture
def guarded(monkeypatch):
    """The README's macaroon with a third-party caveat, whose nonce is all zeros."""
    with monkeypatch.context() as patch:
        patch.setattr(os, "urandom", bytes)
        return OTHER.attenuate(Ticket(AUTH, TICKET, CAVEAT_KEY))


@pytest.fixture
def signatures(guarded):
    macaroons = [
        BARE,
        BARE.attenuate(ACCOUNT),
        BARE.attenuate(ACCOUNT, TIME),
        FULL,
        OTHER,
        guarded,
        DISCHARGE,
        bind(guarded, DISCHARGE).discharges[0],
    ]
    return [each.signature.hex() for each in macaroons]


def test_signatures_are_the_published_ones(signatures):
    assert signatures == [
        "e3d9e02908526c4c0039ae15114115d97fdd68bf2ba379b342aaf0f617d0552f",
        "1efe4763f290dbce0c1d08477367e11f4eee456a64933cf662d79772dbb82128",
        "b5f06c8c8ef92f6c82c6ff282cd1f8bd1849301d09a2db634ba182536a611c49",
        "ddf553e46083e55b8d71ab822be3d8fcf21d6bf19c40d617bb9fb438934474b6",
        "1434e674ad84fdfdc9bc1aa00785325c8b6d57341fc7ce200ba4680c80786dda",
        "d27db2fd1f22760e4c3dae8137e2d8fc1df6c0741c18aed4b97256bf78d1f55c",
        "2ed1049876e9d5840950274b579b0770317df54d338d9d3039c7c67d0d91d63c",
        "d115ef1c133b1126978d5ab27f69d99ba9d0468cd6c1b7e47b8c1c59019cb019",
    ]


def test_everything_that_the_document_prints_is_accounted_for(signatures, guarded):
    document = shared("specs/libmacaroons.txt").read_text()
    bare, forged = re.findall(r"'(MDAx[^']+)'", document)
    forged = parse(forged.replace("\\n", "\n"))
    (verification_id,) = re.findall(r"^ +vid (\S+)$", document, re.MULTILINE)

    assert set(re.findall(r"\b[0-9a-f]{64}\b", document)) == {*signatures, FORGED}
    assert BARE.serialize() == bare
    assert guarded.caveats[1].verification_id == base64.urlsafe_b64decode(verification_id)
    assert (forged.caveats, forged.signature.hex()) == (FULL.caveats, FORGED)
    with pytest.raises(VerificationError):
        verify(forged, SECRET)


def test_the_bank_accepts_and_refuses_as_documented():
    verify(FULL.serialize(), SECRET).clear(*CHECKERS)
    verify(FULL.attenuate("action = deposit"), SECRET).clear(*CHECKERS)

    with pytest.raises(CaveatError, match="account"):
        verify(FULL, SECRET).clear()
    with pytest.raises(CaveatError, match="Windows"):
        verify(FULL.attenuate("OS = Windows XP"), SECRET).clear(*CHECKERS)
    with pytest.raises(CaveatError, match="expired"):
        verify(FULL.attenuate("time < 2014-01-01T00:00"), SECRET).clear(*CHECKERS)
    with pytest.raises(VerificationError):
        verify(FULL, "this is not the secret we were looking for")


def test_the_discharge_counts_only_when_bound(guarded):
    assert [(each.location, each.id) for each in guarded.third_party_caveats] == [(AUTH, TICKET)]
    verify(bind(guarded, DISCHARGE), OTHER_SECRET).clear(*CHECKERS)

    with pytest.raises(VerificationError, match="not bound"):
        verify(Bundle(guarded, (DISCHARGE,)), OTHER_SECRET)


def unpadded(text):
    return base64.urlsafe_b64decode(text + "==")


def test_verification_vectors():
    expected, found = {}, {}
    for path in shared("vectors/libmacaroons").glob("*.vtest"):
        lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
        _version, expected[path.name], key, *exact, token = lines
        macaroon = parse(unpadded(token))
        try:
            verified = verify(macaroon, key.removeprefix("key "))
            verified.clear(*(line.removeprefix("exact ") for line in exact))
            found[path.name] = "authorized"
        except MacaroonError:
            found[path.name] = "unauthorized"

    assert found == expected
    assert set(expected.values()) == {"authorized", "unauthorized"}


@pytest.mark.parametrize("number", [1, 2, 3])
def test_serialization_vectors_convert_to_one_another_byte_for_byte(number):
    lines = shared(f"vectors/libmacaroons/serialization_{number}").read_text().splitlines()
    forms = {name: unpadded(text) for name, text in map(str.split, lines)}

    for form in forms.values():
        macaroon = parse(form)
        assert macaroon.serialize("v1").encode() == forms["v1"].rstrip(b"=")
        assert macaroon.to_bytes("v2") == forms["v2"]
        assert macaroon.to_bytes("v2j") == forms["v2j"]
