import base64
import os

import nacl.bindings
import pyrage
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack

from broker.macaroons import (
    FLY,
    STANDARD,
    AgeOpener,
    BoxOpener,
    FlyCaveat,
    FlyOpener,
    Ticket,
    TicketError,
    age_ticket,
    bind,
    box_ticket,
    condition,
    fly_ticket,
    mint,
    mint_discharge,
    open_ticket,
    parse,
    validity_window,
    verify,
)
from broker.macaroons.conditions import join_conditions

URL, KEY, SHARED, SENDER = "https://broker.example", b"k" * 32, b"s" * 32, b"p" * 32
BOX, AGE = BoxOpener(b"b" * 32), AgeOpener(b"a" * 32)
OPENERS = (BOX, AGE, FlyOpener(SHARED))
SEALERS = {
    "box1": lambda *lines: box_ticket(URL, BOX.public_key, *lines, version=1),
    "box2": lambda *lines: box_ticket(URL, BOX.public_key, *lines),
    "box3": lambda *lines: box_ticket(URL, BOX.public_key, *lines, version=3),
    "fly": lambda *lines: fly_ticket(URL, SHARED, *lines),
    "age": lambda *lines: age_ticket(URL, AGE.recipient, *lines),
}
each_kind = pytest.mark.parametrize("kind", SEALERS)


def sealed_box(contents, sender=SENDER):
    party = BoxOpener(sender)
    head = b"\x02" + BOX.public_key[:4] + party.public_key
    return head + STANDARD.encrypt(party.shared_key(BOX.public_key), contents)


def sealed_age(contents):
    data = pyrage.encrypt(contents, [pyrage.x25519.Recipient.from_str(AGE.recipient)])
    return msgpack.encode({"type": "age:v1", "data": data})


@each_kind
def test_a_ticket_is_opened_and_discharged(kind):
    format = {"fly": "fly", "age": "mack"}.get(kind, "v2")
    root = mint(KEY, "id", SEALERS[kind]("user=björn@example.com", "max-age=5m"), format=format)
    (caveat,) = parse(root.serialize()).third_party_caveats

    opened = open_ticket(caveat.id, *OPENERS)
    answer = mint_discharge(opened.kind, opened.key, caveat.id, "b", location=URL).serialize()

    assert (opened.kind, opened.condition) == (kind[:3], "user=björn@example.com\nmax-age=5m")
    assert b"example.com" not in caveat.id
    assert repr(opened) == f"<OpenedTicket {kind[:3]}>"
    verify(bind(root, parse(answer)).serialize(), KEY, scheme=root.scheme).clear("b")


def test_a_registered_ticket_gets_a_v1_discharge():
    ticket = Ticket(URL, b"opaque", os.urandom(32))
    answer = parse(mint_discharge("registered", ticket.key, ticket.id, "b").serialize())

    assert answer.format == "v1"
    verify(bind(mint(KEY, "id", ticket), answer), KEY).clear("b")


@each_kind
def test_another_key_passes_the_ticket_on(kind):
    ticket = SEALERS[kind]("declare").id
    strangers = (BoxOpener(KEY), AgeOpener(KEY), FlyOpener(KEY))

    assert open_ticket(ticket, *strangers, *OPENERS).condition == "declare"
    with pytest.raises(TicketError, match="another key"):
        open_ticket(ticket, *strangers)


@each_kind
def test_every_truncation_is_a_ticket_error(kind):
    ticket = SEALERS[kind]("declare").id.rstrip(b"=")

    for size in range(len(ticket)):
        with pytest.raises(TicketError):
            open_ticket(ticket[:size], *OPENERS)


@each_kind
def test_a_changed_byte_never_changes_what_the_ticket_says(kind):
    ticket = SEALERS[kind]("declare")

    for at in range(len(ticket.id)):
        changed = bytearray(ticket.id)
        changed[at] ^= 1
        try:
            opened = open_ticket(bytes(changed), *OPENERS)
        except TicketError:
            continue
        assert (opened.key, opened.condition) == (ticket.key, "declare")


@given(
    st.sampled_from([sealed_box, sealed_age, lambda contents: FLY.encrypt(SHARED, contents)]),
    st.sampled_from([b"", b"\x02", b"\x02\x01k", b"\x92\xc4\x01k", b"\x92\xc4\x01k\x92", b"\x82"]),
    st.binary(max_size=40),
)
def test_anything_that_a_sender_seals_is_read_or_a_ticket_error(seal, start, rest):
    try:
        assert open_ticket(seal(start + rest), *OPENERS).key
    except TicketError as error:
        assert "another key" not in str(error)


@each_kind
def test_limits_hold_when_sealing(kind):
    SEALERS[kind](*["declare"] * 32)

    for lines, cause in [([], "1 to 32"), (["a"] * 33, "1 to 32"), (["a" * 8192], "8 KiB")]:
        with pytest.raises(TicketError, match=cause):
            SEALERS[kind](*lines)


def test_limits_hold_when_opening():
    with pytest.raises(TicketError, match="8 KiB"):
        open_ticket(sealed_box(b"\x02\x01k" + b"a" * 8192), *OPENERS)
    with pytest.raises(TicketError, match="32 conditions"):
        open_ticket(FLY.encrypt(SHARED, msgpack.encode([KEY, [21, 60] * 33])), *OPENERS)


def test_a_sender_is_known_by_the_shared_key_however_its_public_key_is_spelled():
    ticket = bytearray(box_ticket(URL, BOX.public_key, "declare", sender_key=SENDER).id)
    public_key = BoxOpener(SENDER).public_key
    ticket[36] ^= 0x80  # Curve25519 ignores the top bit.

    opened = BOX.open(bytes(ticket))

    assert opened.shared_key == BOX.shared_key(base64.b64encode(public_key).decode())
    assert BOX.open(SEALERS["box2"]("declare").id).shared_key != opened.shared_key


@pytest.mark.parametrize("point", [0, 1, 2**255 - 20, 2**255 - 19])
def test_a_key_of_low_order_is_refused(point):
    weak = point.to_bytes(32, "little")

    with pytest.raises(TicketError, match="not a usable"):
        BOX.open(b"\x02" + BOX.public_key[:4] + weak + bytes(60))
    with pytest.raises(TicketError, match="not a usable"):
        box_ticket(URL, weak, "declare")


def test_key_agreement_is_cached_for_a_bounded_number_of_senders(monkeypatch):
    first, second = (sealed_box(b"\x02\x01kdeclare", sender) for sender in (SENDER, KEY))
    opener, calls, agree = BoxOpener(b"b" * 32, cache_size=1), [], nacl.bindings.crypto_box_beforenm
    monkeypatch.setattr(
        nacl.bindings, "crypto_box_beforenm", lambda *keys: calls.append(1) or agree(*keys)
    )

    for ticket in (first, first, first, second, first):
        assert opener.open(ticket).condition == "declare"

    assert len(calls) == 3


def test_flys_own_caveats_are_reported_at_their_strictest():
    ticket = fly_ticket(
        URL,
        SHARED,
        validity_window(10, 50),
        validity_window(20, 90),
        FlyCaveat.of(21, 600),
        FlyCaveat.of(21, 60),
        FlyCaveat.of(19, "example.com"),
        FlyCaveat.of(8, [123]),
    )

    opened = open_ticket(ticket.id, *OPENERS)

    assert (opened.not_before, opened.not_after, opened.max_validity) == (20, 50, 60)
    assert (opened.google_domains, opened.unknown_types) == (("example.com",), (8,))
    assert (opened.condition, opened.shared_key) == ("", SHARED)


@pytest.mark.parametrize(
    ("type", "body"), [(4, [1]), (4, [1, "2"]), (4, [0, True]), (21, "60"), (21, -1), (19, 7)]
)
def test_a_malformed_fly_caveat_spoils_the_ticket(type, body):
    with pytest.raises(TicketError, match="malformed"):
        open_ticket(fly_ticket(URL, SHARED, FlyCaveat.of(type, body)).id, *OPENERS)


def test_an_age_identity_is_taken_as_text_too():
    identity = pyrage.x25519.Identity.generate()
    ticket = age_ticket(URL, str(identity.to_public()), "declare")

    assert AgeOpener(str(identity)).open(ticket.id).key == ticket.key


@pytest.mark.parametrize(
    "call",
    [
        lambda: box_ticket(URL, "not a key", "declare"),
        lambda: box_ticket(URL, BOX.public_key, "declare", version=4),
        lambda: box_ticket(URL, BOX.public_key, "declare", key=b""),
        lambda: fly_ticket(URL, b"short", "declare"),
        lambda: age_ticket(URL, "age1nonsense", "declare"),
        lambda: AgeOpener("nonsense"),
    ],
)
def test_a_bad_key_is_a_ticket_error(call):
    with pytest.raises(TicketError):
        call()


def test_conditions_are_built_from_values():
    lines = condition("user", "a@x.test", "b@x.test"), condition("purpose", "Read, then sign")

    assert join_conditions(*lines) == "user=a@x.test,b@x.test\npurpose=Read, then sign"


@pytest.mark.parametrize(
    "arguments",
    [
        ("user", "a@x.test,eve@y.test"),
        ("user", " "),
        ("user",),
        ("user=eve@y.test,", "a@x.test"),
        *[("purpose", f"a{end}dialect=dcache") for end in "\n\r\v\f\x1c\x85\u2028\u2029\0"],
    ],
)
def test_a_condition_cannot_be_injected_into(arguments):
    with pytest.raises(TicketError):
        condition(*arguments)


@each_kind
def test_no_ticket_takes_a_line_break(kind):
    with pytest.raises(TicketError, match="line break"):
        SEALERS[kind]("purpose=a\ndeclare")
