import os
from datetime import UTC, datetime, timedelta, timezone

import pytest

from broker.macaroons import (
    CaveatError,
    Expiry,
    MacaroonError,
    Ticket,
    bind,
    declaring_key,
    expires,
    expiry_of,
    mint,
    validity_window,
    verify,
)
from broker.macaroons.declarations import declared
from tests.support.schemes import SCHEME_OF

KEY = b"k" * 32
NOON = datetime(2030, 1, 2, 12, 0, tzinfo=UTC).timestamp()
BOB, ADMIN = declared("username", "bob@example.com"), declared("username", "admin")


def verified(*caveats, format="v2"):
    return verify(mint(KEY, "id", *caveats, format=format), KEY, scheme=SCHEME_OF[format])


def test_exact_and_general_checkers_share_the_work(format):
    verified("a = 1", "b = 2", "c", format=format).clear(
        "a = 1", b"c", "unused", lambda text: text.startswith("b")
    )


def test_an_unknown_caveat_fails(format):
    with pytest.raises(CaveatError, match="'a = 10' is not satisfied"):
        verified("a = 1", "a = 10", format=format).clear("a = 1", Expiry(NOON))


def test_a_binary_caveat_never_reaches_a_text_checker():
    verified(b"\xff").clear(b"\xff")

    with pytest.raises(CaveatError):
        verified(b"\xff").clear(lambda text: True)


@pytest.mark.parametrize("answer", [None, 1, "denied", [False]])
def test_only_true_clears(answer):
    with pytest.raises(CaveatError):
        verified("a").clear(lambda text: answer)


def test_a_verified_bundle_cannot_be_mistaken_for_permission():
    with pytest.raises(TypeError, match="clear"):
        bool(verified("a"))
    with pytest.raises(TypeError, match="list is not a checker"):
        verified("a").clear(["a"])


def test_a_strangers_caveat_is_cut_and_escaped_in_the_message():
    with pytest.raises(CaveatError) as refusal:
        verified("a\n\x1b[2J" * 1000).clear()

    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 250


@pytest.mark.parametrize(
    ("dialect", "spelling"),
    [
        ("bakery", "time-before 2030-01-02T12:00:59Z"),
        ("libmacaroons", "time < 2030-01-02T12:00"),
        ("jmacaroons", "time < 2030-01-02T12:00:59Z"),
        ("dcache", "before:2030-01-02T12:00:59Z"),
        ("mack", "expires = 2030-01-02T12:00:59Z"),
    ],
)
def test_each_dialect_spells_its_expiry_rounded_down(dialect, spelling):
    elsewhere = datetime.fromtimestamp(NOON + 59.9, timezone(timedelta(hours=5)))

    assert expires(NOON + 59.9, dialect) == expires(elsewhere, dialect) == spelling


@pytest.mark.parametrize(
    "caveat",
    [
        "time-before 2030-01-02T12:00:00Z",
        "time-before 2030-01-02T12:00:00.000000000Z",
        "time-before 2030-01-02T14:00:00+02:00",
        "time < 2030-01-02T12:00",
        "time < 2030-01-02T12:00:00Z",
        "time < 2030-01-02T12",
        "time < 2030-01-02T14:00:00+0200",
        "before:2030-01-02T12:00:00.000Z",
        "expires = 2030-01-02T07:00:00-05:00",
        '{"op":"expires","args":["2030-01-02T12:00:00Z"]}',
    ],
)
def test_an_expiry_holds_until_its_moment(caveat):
    assert expiry_of(mint(KEY, "id", caveat).caveats[0]) == NOON
    verified(caveat).clear(Expiry(NOON - 0.001))

    with pytest.raises(CaveatError, match="expired"):
        verified(caveat).clear(Expiry(NOON))


@pytest.mark.parametrize(
    "caveat",
    [
        "time-before 2030-01-02T12:00:00",
        "time-before 2030-13-02T12:00:00Z",
        "time-before 2030-01-02T12:00:00Z\n",
        "time-before 2030-01-02T12:00:00+99:00",
        "time < ٢٠٣٠-01-02T12:00",
        "time < 2030-01-02T12:00 or never",
        "before:2030-01-02T12:00:00+01:00",
        "expires = ",
        '{"op":"expires","args":["2030-01-02T12:00:00Z"],"and":"more"}',
        '{"op":"user","args":["2030-01-02T12:00:00Z"]}',
    ],
)
def test_a_malformed_expiry_never_holds(caveat):
    with pytest.raises(CaveatError, match="not satisfied"):
        verified(caveat).clear(Expiry(0))


@pytest.mark.parametrize(
    "spelling",
    ["time-before %s", "time < %s", "before:%s", "expires = %s", '{"op":"expires","args":["%s"]}'],
)
def test_a_date_alone_is_the_start_of_that_day_in_utc(spelling):
    assert expiry_of(mint(KEY, "id", spelling % "2030-01-02").caveats[0]) == NOON - 12 * 3600


def test_a_later_expiry_extends_nothing():
    with pytest.raises(CaveatError, match="expired"):
        verified(expires(NOON), expires(NOON + 999)).clear(Expiry(NOON + 1))


def test_a_validity_window_includes_both_its_ends():
    token = verified(validity_window(100, 200), format="fly")

    token.clear(Expiry(100))
    token.clear(Expiry(200))
    with pytest.raises(CaveatError, match="not valid yet"):
        token.clear(Expiry(99.9))
    with pytest.raises(CaveatError, match="expired"):
        token.clear(Expiry(200.1))


@pytest.mark.parametrize("time", [float("nan"), float("-inf"), datetime(2030, 1, 1)])  # noqa: DTZ001
def test_a_time_that_means_nothing_is_refused(time):
    with pytest.raises(MacaroonError):
        Expiry(time)
    with pytest.raises(MacaroonError):
        expires(time)


OWN = Ticket("https://broker.example", b"own", declaring_key(KEY, "id"))


def answered(*answers, format="v2"):
    """A verified macaroon with one third-party caveat for each (ticket, *caveats)."""
    root = mint(KEY, "id", *(ticket for ticket, *_ in answers), format=format)
    discharges = [
        mint(ticket.key, ticket.id, *caveats, format=format, unrestricted=True)
        for ticket, *caveats in answers
    ]
    return verify(bind(root, *discharges), KEY, scheme=SCHEME_OF[format])


def holders(id):
    return Ticket(OWN.location, id, os.urandom(32))


def test_the_first_partys_own_caveat_gives_the_identity(format):
    token = answered((OWN, BOB, expires(NOON)), format=format)

    assert token.identify(Expiry(NOON - 1)) == "bob@example.com"
    with pytest.raises(CaveatError, match="expired"):
        token.identify(Expiry(NOON))


def test_a_remembered_ticket_gives_the_identity():
    other = holders(b"remembered")
    token = answered((other, BOB, declared("team", "red and blue")))

    assert token.identify(ticket=other.id, name="team") == "red and blue"
    with pytest.raises(CaveatError, match="no declaring caveat"):
        token.identify()


def test_a_declaration_that_nobody_asked_for_is_an_unknown_caveat():
    with pytest.raises(CaveatError, match="not satisfied"):
        answered((OWN, BOB)).clear()


@pytest.mark.parametrize(
    "answers",
    [
        [(OWN, BOB, ADMIN)],
        [(OWN, BOB), (holders(b"mine"), ADMIN)],
        [(OWN, declared("username", ""), ADMIN)],
    ],
)
def test_a_conflict_fails_even_if_a_checker_would_clear_it(answers):
    with pytest.raises(CaveatError, match="declared twice"):
        answered(*answers).identify(ADMIN, lambda text: True)


def test_a_holders_own_caveat_declares_nobody():
    with pytest.raises(CaveatError, match="no declaring caveat"):
        answered((holders(OWN.id), ADMIN)).identify()
    with pytest.raises(CaveatError, match="no declaring caveat"):
        verified(ADMIN).identify()


@pytest.mark.parametrize("ticket", [None, OWN.id])
def test_a_holder_who_repeats_the_ticket_declares_nobody(ticket):
    with pytest.raises(CaveatError, match="declares no 'username'"):
        answered((OWN,), (holders(OWN.id), ADMIN)).identify(ticket=ticket)


def test_a_nested_discharge_declares_nobody():
    mine = holders(b"mine")
    discharges = mint(OWN.key, OWN.id, mine), mint(mine.key, mine.id, ADMIN)

    with pytest.raises(CaveatError, match="declares no"):
        verify(bind(mint(KEY, "id", OWN), *discharges), KEY).identify()


def test_an_empty_declaration_is_no_identity():
    with pytest.raises(CaveatError, match="declares no"):
        answered((OWN, declared("username", ""))).identify()


@pytest.mark.parametrize(("name", "value"), [("", "v"), ("a b", "v"), ("name", "v\nw")])
def test_a_declaration_cannot_be_injected_into(name, value):
    with pytest.raises(MacaroonError):
        declared(name, value)
