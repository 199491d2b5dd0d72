from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.macaroons import (
    Bundle,
    CaveatError,
    Expiry,
    MacaroonError,
    Ticket,
    TicketError,
    bind,
    condition,
    expires,
    mint,
    parse,
    parse_bundle,
    verify,
)
from tests.support.schemes import SCHEME_OF

KEY = b"k" * 32
FORMATS = ["v1", "v2", "v2j", "fly", "mack"]
TICKET = Ticket("there", b"\xffticket", b"d" * 32)

formats = st.sampled_from(FORMATS)
blobs = st.binary(min_size=1, max_size=20) | st.binary(min_size=126, max_size=130)
texts = st.text(min_size=1, max_size=20)
tickets = st.builds(Ticket, st.text(max_size=10), blobs, blobs)
predicates = st.sampled_from(["a", "b", "c"]) | st.builds(
    expires, st.integers(0, 300), st.sampled_from(["bakery", "libmacaroons", "dcache", "mack"])
)


def sample(format):
    root = mint(KEY, "id", "a = 1", TICKET, "b = 2", location="here", format=format)
    return bind(root, mint(TICKET.key, TICKET.id, "c = 3", format=format))


def signed_part(caveat):
    return getattr(caveat, "signed", (caveat.id, caveat.verification_id))


def signed(bundle):
    """All that a bundle says, less its locations, which are only hints."""
    return [
        (each.identifier, each.nonce, each.signature, list(map(signed_part, each.caveats)))
        for each in (bundle.root, *bundle.discharges)
    ]


@given(formats, blobs, st.text(max_size=10), st.data())
def test_formats_round_trip(format, identifier, location, data):
    kinds = texts | tickets if format == "fly" else texts | tickets | blobs
    caveats = data.draw(st.lists(kinds, min_size=1, max_size=5))
    macaroon = mint(KEY, identifier, *caveats, location=location, format=format)

    assert parse(macaroon.serialize()) == parse(macaroon.to_bytes()) == macaroon
    assert parse(macaroon.serialize()).serialize() == macaroon.serialize()
    if format != "fly":
        for other in ("v1", "v2", "v2j"):
            assert parse(macaroon.serialize(other), scheme=macaroon.scheme) == macaroon


@pytest.mark.parametrize("flip", [0x01, 0x20, 0x80])
def test_a_change_to_any_signed_byte_fails(format, flip):
    bundle = sample(format)
    originals = [bundle.root, *bundle.discharges]
    refused = 0

    for which, original in enumerate(originals):
        data = original.to_bytes()
        for at in range(len(data)):
            macaroons = originals.copy()
            try:
                macaroons[which] = parse(data[:at] + bytes([data[at] ^ flip]) + data[at + 1 :])
                changed = Bundle(macaroons[0], tuple(macaroons[1:]))
                verify(changed, KEY, scheme=SCHEME_OF[format])
            except MacaroonError:
                refused += 1
            else:
                assert signed(changed) == signed(bundle)

    assert refused > 150


@given(
    formats,
    st.lists(predicates, min_size=1, max_size=3),
    predicates | texts,
    st.sets(st.sampled_from(["a", "b", "c"])),
    st.integers(0, 300),
)
def test_adding_a_caveat_never_allows_more(format, caveats, added, facts, now):
    def allows(macaroon):
        with suppress(CaveatError):
            verify(macaroon, KEY, scheme=SCHEME_OF[format]).clear(*facts, Expiry(now))
            return True
        return False

    macaroon, alone = (mint(KEY, "id", *each, format=format) for each in (caveats, [added]))

    assert allows(macaroon.attenuate(added)) == (allows(macaroon) and allows(alone))


@given(
    st.sampled_from([b"", b"\x02", b"\x94", b"\x91\x84", b"{", b"fm2_", b"000flocation x\n"]),
    st.binary(max_size=80) | st.text(st.characters(codec=None), max_size=80),
)
def test_arbitrary_input_raises_only_our_exception(start, rest):
    with pytest.raises(MacaroonError):
        verify(start.decode("latin-1") + rest if isinstance(rest, str) else start + rest, KEY)


@given(formats, st.integers(0, 400), st.integers(0, 8), st.binary(max_size=8))
def test_a_spliced_token_is_read_faithfully_or_refused(format, at, removed, inserted):
    data = sample(format).root.to_bytes()
    at %= len(data)

    try:
        bundle = parse_bundle(data[:at] + inserted + data[at + removed :])
    except MacaroonError:
        return
    assert parse_bundle(bundle.serialize()) == bundle


@given(st.text(st.characters(codec=None), max_size=20))
def test_a_built_condition_is_one_line_with_one_value(value):
    with suppress(TicketError):
        built = condition("user", value)
        assert built.splitlines() == built.split(",") == [f"user={value}"]
