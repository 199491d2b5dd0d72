import base64
import hashlib
import os

import jwt
import pytest
from msgspec.structs import replace

from broker.macaroons import (
    MACK,
    Bundle,
    Caveat,
    CaveatError,
    FormatError,
    Scheme,
    Ticket,
    VerificationError,
    bind,
    mint,
    parse,
    parse_bundle,
    verify,
)
from tests.support.schemes import SCHEME_OF

KEY = b"k" * 32


def ticket(name):
    return Ticket("https://third.example", name.encode(), os.urandom(32))


def discharge(ticket, *caveats, format="v2"):
    return mint(ticket.key, ticket.id, *caveats, format=format, unrestricted=True)


def chain(depth, format="v2"):
    """A bundle in which each discharge needs the next."""
    tickets = [ticket(str(number)) for number in range(depth)]
    discharges = [
        discharge(each, *tickets[at + 1 : at + 2], format=format) for at, each in enumerate(tickets)
    ]
    return bind(mint(KEY, "id", tickets[0], format=format), *discharges)


def test_nested_discharges_bind_to_the_root_in_any_order(format):
    outer, inner = ticket("outer"), ticket("inner")
    root = mint(KEY, "id", "a", outer, "b", format=format)
    discharges = discharge(inner, "d", format=format), discharge(outer, inner, "c", format=format)
    seen = []

    verify(bind(root, *discharges).serialize(), KEY, scheme=SCHEME_OF[format]).clear(
        lambda text: not seen.append(text)
    )

    assert seen == ["a", "b", "c", "d"]


def test_a_discharges_caveats_must_be_cleared_too(format):
    third = ticket("t")
    bundle = bind(mint(KEY, "id", third, format=format), discharge(third, "b", format=format))

    with pytest.raises(CaveatError, match="'b'"):
        verify(bundle, KEY, scheme=SCHEME_OF[format]).clear("t")


def test_a_missing_discharge_is_named_by_its_location(format):
    with pytest.raises(VerificationError, match=r"third\.example' is missing"):
        verify(mint(KEY, "id", ticket("t"), format=format), KEY, scheme=SCHEME_OF[format])


def test_a_discharge_under_another_key_fails(format):
    root = mint(KEY, "id", ticket("t"), format=format)

    with pytest.raises(VerificationError, match="signature is wrong"):
        verify(bind(root, discharge(ticket("t"), format=format)), KEY, scheme=SCHEME_OF[format])


def test_a_discharge_bound_to_another_macaroon_fails(format):
    third = ticket("t")
    base = mint(KEY, "id", third, format=format)
    bundle = bind(base.attenuate("narrow"), discharge(third, format=format))

    with pytest.raises(VerificationError, match="bound to another"):
        verify(Bundle(base, bundle.discharges), KEY, scheme=SCHEME_OF[format])


@pytest.mark.parametrize("format", ["v2", "mack"])
def test_unbound_spare_and_repeated_discharges_fail(format):
    third = ticket("t")
    root, good = mint(KEY, "id", third, format=format), discharge(third, format=format)

    with pytest.raises(VerificationError, match="not bound"):
        verify(Bundle(root, (good,)), KEY, scheme=SCHEME_OF[format])
    for spare in (good, discharge(ticket("other"), format=format)):
        with pytest.raises(VerificationError, match="belongs to no caveat"):
            verify(bind(root, good, spare), KEY, scheme=SCHEME_OF[format])


def test_a_nested_discharge_bound_to_its_parent_fails():
    outer, inner = ticket("outer"), ticket("inner")
    root, parent = mint(KEY, "id", outer), discharge(outer, inner)
    discharges = bind(root, parent).discharges + bind(parent, discharge(inner)).discharges

    with pytest.raises(VerificationError, match="bound to another"):
        verify(Bundle(root, discharges), KEY)


def test_one_discharge_does_not_serve_two_caveats(format):
    third = ticket("t")
    root = mint(KEY, "id", third, third, format=format)

    with pytest.raises(VerificationError, match="missing"):
        verify(bind(root, discharge(third, format=format)), KEY, scheme=SCHEME_OF[format])


def test_a_cycle_of_discharges_fails(format):
    one, two = ticket("one"), ticket("two")
    cycle = discharge(one, two, format=format), discharge(two, one, format=format)

    with pytest.raises(VerificationError, match="missing"):
        verify(bind(mint(KEY, "id", one, format=format), *cycle), KEY, scheme=SCHEME_OF[format])


def test_caveats_cannot_be_dropped_or_reordered(format):
    macaroon = mint(KEY, "id", "a", "b", format=format)

    for caveats in (macaroon.caveats[:1], macaroon.caveats[1:], macaroon.caveats[::-1]):
        with pytest.raises(VerificationError):
            verify(replace(macaroon, caveats=caveats), KEY, scheme=SCHEME_OF[format])


@pytest.mark.parametrize("format", ["v2", "fly", "mack"])
@pytest.mark.parametrize("size", [1, 12, 24, 39, 72])
def test_a_holders_garbage_third_party_caveat_fails_cleanly(format, size):
    macaroon = mint(KEY, "id", "a", format=format)
    caveat = Caveat(b"t", bytes(size), "there")
    signature = macaroon.scheme.chain(macaroon.signature, caveat)
    forged = replace(macaroon, caveats=(*macaroon.caveats, caveat), signature=signature)

    with pytest.raises(VerificationError, match="cannot be read"):
        verify(forged.serialize(), KEY, scheme=SCHEME_OF[format])


def test_a_scheme_of_ones_own_needs_only_its_primitives():
    class Blake(Scheme):
        name = "blake"
        encrypt, decrypt = MACK.encrypt, MACK.decrypt

        def mac(self, key, data):
            return hashlib.blake2s(data, key=key).digest()

    scheme, third = Blake(), ticket("t")
    root = mint(KEY, "id", "a", third, scheme=scheme)
    text = bind(root, mint(third.key, third.id, "b", scheme=scheme)).serialize()

    verify(text, KEY, scheme=scheme).clear("a", "b")
    with pytest.raises(VerificationError):
        verify(text, KEY, scheme=MACK)


def test_a_token_cannot_choose_its_scheme():
    # Any HMAC by the key, such as a JWT's, is a macaroon of Mack's scheme with no caveat.
    signed, _, signature = jwt.encode({"sub": "eve"}, KEY, "HS256").rpartition(".")
    forged = replace(
        mint("any key", signed, format="mack", unrestricted=True),
        signature=base64.urlsafe_b64decode(signature + "="),
    )

    for token in (forged, forged.serialize(), mint(KEY, "id", "a", format="fly")):
        with pytest.raises(VerificationError, match="the verifier's is standard"):
            verify(token, KEY)


def test_nesting_is_limited_to_16(format):
    verify(chain(16, format), KEY, scheme=SCHEME_OF[format]).clear()

    with pytest.raises(VerificationError, match="16 deep"):
        verify(chain(17, format), KEY, scheme=SCHEME_OF[format])


def test_discharges_are_limited_to_64(format):
    tickets = [ticket(str(number)) for number in range(64)]
    discharges = [discharge(each, format=format) for each in tickets]
    root = mint(KEY, "id", *tickets, format=format)
    text = bind(root, *discharges).serialize()

    verify(text, KEY, scheme=SCHEME_OF[format]).clear()
    with pytest.raises(FormatError, match="64 discharges"):
        verify(f"{text},{discharges[0].serialize()}", KEY, scheme=SCHEME_OF[format])
    with pytest.raises(FormatError, match="64 discharges"):
        bind(root, *discharges, discharges[0])


def test_too_many_tokens_are_refused_before_any_is_read():
    with pytest.raises(FormatError, match="64 discharges"):
        parse_bundle("!," * 65)
    with pytest.raises(FormatError, match="64 discharges"):
        parse_bundle(mint(KEY, "id", "a").to_bytes() * 65 + b"!")


def test_caveats_are_limited_to_1000(format):
    full = mint(KEY, "id", *["a"] * 1000, format=format)
    overfull = replace(full, caveats=(*full.caveats, full.caveats[0]))

    verify(full.serialize(), KEY, scheme=SCHEME_OF[format]).clear("a")
    with pytest.raises(FormatError, match="1000 caveats"):
        full.attenuate("a")
    with pytest.raises(FormatError, match="1000 caveats"):
        parse(overfull.serialize())


def test_a_macaroon_is_limited_to_256_kib(format):
    large = mint(KEY, "id", *["x" * 65_000] * 4, format=format)

    assert parse(large.serialize()) == large
    with pytest.raises(FormatError, match="256 KiB"):
        large.attenuate("x" * 3000).serialize()


@pytest.mark.parametrize("start", ["", "{", "fm2_", "mack.v1.", b"\x02", b"\x94"])
@pytest.mark.parametrize("size", [350_000, 400_000])
def test_oversized_input_is_refused_unparsed(start, size):
    with pytest.raises(FormatError, match="256 KiB"):
        parse(start + ("A" if isinstance(start, str) else b"A") * size)
