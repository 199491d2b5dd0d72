import base64
import hmac

import pytest
from msgspec import msgpack

from broker.macaroons import (
    FLY,
    Bundle,
    CaveatError,
    Expiry,
    FlyCaveat,
    FormatError,
    MacaroonError,
    Ticket,
    VerificationError,
    bind,
    mint,
    mint_discharge,
    parse,
    parse_bundle,
    verify,
)

KEY = b"k" * 32
TICKET = Ticket("https://third.example", b"ticket", b"d" * 32)
ROOT = mint(KEY, "id", "a", TICKET, location="here", format="fly")
PROOF = mint_discharge("fly", TICKET.key, TICKET.id, "b")
NONCE = msgpack.encode([b"id", bytes(16), False])


def handmade(caveat, nonce=NONCE):
    """A token whose one caveat is these bytes: its type, then its body."""
    signature = hmac.digest(hmac.digest(KEY, nonce, "sha256"), b"\x92" + caveat, "sha256")
    return b"\x94" + nonce + b"\xa0\x92" + caveat + b"\xc4\x20" + signature


@pytest.mark.parametrize(
    "window",
    [
        b"\x04\x92\x01\x09",
        b"\xcd\x00\x04\x92\x01\x09",
        b"\x04\xdc\x00\x02\xd3" + (1).to_bytes(8) + b"\xcc\x09",
        b"\x04\x82\xa8NotAfter\x09\xa9NotBefore\x01",
    ],
)
def test_a_caveat_in_any_valid_encoding_is_verified_over_its_own_bytes(window):
    token = parse(handmade(window))

    assert token.to_bytes() == handmade(window)
    verify(token.attenuate("a").serialize(), KEY, scheme=FLY).clear("a", Expiry(5))
    with pytest.raises(CaveatError, match="expired"):
        verify(token, KEY, scheme=FLY).clear(Expiry(10))


def test_an_unknown_caveat_is_kept_byte_for_byte_and_fails():
    unknown = b"\xce\x00\x01\x00\x00\x82\xd9\x01z\xcc\x01\x07\xd4\x05\x00"
    token = parse(handmade(unknown)).attenuate("a")

    assert unknown in token.to_bytes()
    with pytest.raises(CaveatError, match="of type 65536"):
        verify(token, KEY, scheme=FLY).clear(b"", "", lambda text: True, Expiry(0))


def test_a_nonce_from_before_proofs_is_read():
    token = handmade(b"\x04\x92\x01\x09", nonce=msgpack.encode([b"id", bytes(16)]))

    verify(token, KEY, scheme=FLY).clear(Expiry(5))


def test_typed_caveats_are_cleared_by_value_or_by_a_checker():
    class Organization:
        def clears(self, caveat):
            return caveat.type == 0 and caveat.value[0] == 7

    token = verify(
        mint(KEY, "id", FlyCaveat.of(0, [7, 31]), format="fly").serialize(), KEY, scheme=FLY
    )

    token.clear(FlyCaveat.of(0, [7, 31]))
    token.clear(Organization())
    with pytest.raises(CaveatError):
        token.clear(FlyCaveat.of(0, [8, 31]))
    with pytest.raises(MacaroonError, match="only a Fly token"):
        mint(KEY, "id", FlyCaveat.of(0, [7, 31]))


def test_a_proof_is_final():
    opened = msgpack.decode(PROOF.to_bytes())
    opened[2] += [4, [1, 9]]
    opened[3] = hmac.digest(opened[3], msgpack.encode([4, [1, 9]]), "sha256")

    verify(bind(ROOT, parse(PROOF.serialize())), KEY, scheme=FLY).clear("a", "b")
    with pytest.raises(MacaroonError, match="no more caveats"):
        parse(PROOF.serialize()).attenuate("c")
    with pytest.raises(VerificationError):
        verify(Bundle(ROOT, (parse(msgpack.encode(opened)),)), KEY, scheme=FLY)


def test_a_bound_discharge_outlasts_later_attenuation():
    bound = bind(ROOT, mint(TICKET.key, TICKET.id, "b", format="fly")).discharges

    verify(Bundle(ROOT.attenuate("c"), bound), KEY, scheme=FLY).clear("a", "b", "c")


@pytest.mark.parametrize("binding", [b"", bytes(16), 7])
def test_a_binding_that_names_nothing_fails(binding):
    discharge = mint(TICKET.key, TICKET.id, FlyCaveat.of(12, binding), format="fly")

    with pytest.raises(VerificationError, match="bound to another"):
        verify(Bundle(ROOT, (discharge,)), KEY, scheme=FLY)


def test_a_holder_cannot_attest():
    with pytest.raises(VerificationError, match="attestation"):
        verify(bind(ROOT.attenuate(FlyCaveat.of(23, 1)), PROOF), KEY, scheme=FLY)


def test_a_header_holds_tokens_in_any_order_and_under_older_labels():
    other = mint(b"other", "id", "z", location="elsewhere", format="fly").serialize()
    root = "fm1r_" + base64.b64encode(ROOT.to_bytes()).decode()
    header = f"FlyV1 fo1_oauth,{PROOF.serialize().replace('fm2_', 'fm1a_')},{root},{other}"

    verify(header, KEY, scheme=FLY).clear("a", "b")
    assert parse_bundle(header, location="elsewhere").root == parse(other)
    with pytest.raises(FormatError, match="no token for 'nowhere'"):
        parse_bundle(header, location="nowhere")


def test_a_stale_discharge_does_not_hide_a_good_one():
    stale = mint_discharge("fly", b"another key", TICKET.id, "z")

    verify(Bundle(ROOT, (stale, PROOF)), KEY, scheme=FLY).clear("a", "b")
    with pytest.raises(VerificationError, match="signature is wrong"):
        verify(Bundle(ROOT, (stale, stale)), KEY, scheme=FLY)
