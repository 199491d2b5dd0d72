"""What each condition means, without a server."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.access import Directory
from broker.config import Settings
from broker.discharge.conditions import NAMES, Terms, read_conditions
from broker.discharge.parties import Holder
from broker.discharge.refusals import BadCondition, ConditionFailed
from broker.login import BY_MAIL, Proof
from tests.support.holder import BOB, CAROL, DAVE

TUESDAY_NOON = 1893585600 - 86400  # 2030-01-01T12:00:00Z
USERS = {"alice": "a.liddell@example.org"}
GROUPS = {"ops": (CAROL, "*@ops.example.com"), "dev": (DAVE,)}
DIRECTORY = Directory(Settings(users=USERS, groups=GROUPS, default_domain="example.com"))


def terms(text, directory=DIRECTORY):
    return Terms(read_conditions(text, directory))


def admits(text, address, age=0):
    return terms(text).admits(Proof(address, BY_MAIL, TUESDAY_NOON - age, address), TUESDAY_NOON)


@pytest.mark.parametrize(
    ("text", "admitted", "refused"),
    [
        ("user=bob@example.com", BOB, "bob@example.com.evil.test"),
        (" EMAIL : Bob@Example.COM ", BOB, "bob+x@example.com"),
        ("user=BOB", BOB, "bob@example.org"),
        ("user=Alice", "a.liddell@example.org", "alice@example.com"),
        ("user=bob, carol", CAROL, DAVE),
        ("user=bob,carol\r\n\r\nuser=carol,dave\n", CAROL, BOB),
        ("user=BJÖRN@göteborg.test", "björn@xn--gteborg-90a.test", "bjorn@goteborg.test"),
        ("user=*@example.com", "*@example.com", BOB),
        ("domain=example.org,Example.com", BOB, "bob@sub.example.com"),
        ("group=OPS", "anyone@ops.example.com", DAVE),
        ("group=ops", CAROL, "x@evil.ops.example.com"),
        ("is-member-of ops dev gone", DAVE, BOB),
        ("is-authenticated-user @example.com", BOB, "bob@example.org"),
        ("need-declared username,role user=bob", BOB, CAROL),
        ('{"op":"user","args":["bob"]}', BOB, CAROL),
        ("domain=example.com\napproval=carol", BOB, CAROL),
        ("domain=example.com\napproval=carol", BOB, "carol+me@example.com"),
        ("declare\napproval=c.a@gmail.com", BOB, "ca@googlemail.com"),
    ],
)
def test_who_can_be_the_principal(text, admitted, refused):
    assert terms(text).needs_principal
    assert admits(text, admitted) and not admits(text, refused)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("5m", 300), ("1h30m", 5400), ("2 days", 172800)]
)
def test_max_age_bounds_the_proof(text, seconds):
    assert admits(f"max-age={text}", BOB, age=seconds)
    assert not admits(f"max-age={text}", BOB, age=seconds + 1)


@pytest.mark.parametrize(
    ("holds", "fails"),
    [
        ("client=wiki,files", "client=wiki"),
        ("ip:10.0.0.0/8", "ip:10.0.0.0/24"),
        ("ip=::1, 10.1.2.3", "ip:::/0"),
        ("before:2030-01-01T12:00:01Z", "before:2030-01-01T12:00:00.000Z"),
        ("before=2030-01-01T12:00:00-01:00", "before=2030-01-01T12:30:00+01:00"),
        ("time < 2030-01-01T12:01", "time<2030-01-01T12:00"),
        ("after:2030-01-01", "after:2030-01-02"),
        ("weekday=Tuesday", "weekday=mon,wed"),
    ],
)
def test_conditions_on_the_request(holds, fails):
    holder = Holder("10.1.2.3", "files")

    assert not terms(holds).needs_principal
    terms(holds).check_request(holder, TUESDAY_NOON)
    with pytest.raises(ConditionFailed):
        terms(f"{holds}\n{fails}").check_request(holder, TUESDAY_NOON)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("max-validity=2h", 2),
        ("max-validity=1000h", 100),
        ("before:2030-01-01T15:00Z\nmax-validity=4h", 3),
        ("weekday=tue,thu", 12),
        ("weekday=tue,wed", 36),
        ("weekday=mon,tue,wed,thu,fri,sat,sun", 100),
    ],
)
def test_a_discharge_never_outlives_a_condition(text, hours):
    assert terms(text).ends(TUESDAY_NOON, 100 * 3600) == TUESDAY_NOON + hours * 3600


@pytest.mark.parametrize(
    "text",
    [
        *[
            "",
            " \n ",
            "hidden",
            "hidden@example.com",
            "colour=hidden",
            "is-hidden x",
            "user hidden",
        ],
        *["user=", "user=hidden,", "user=hidden@", "user=hidden@127.0.0.1", "user=hidden x"],
        *["user=bob\ruser=hidden", "purpose=a\u2028user=hidden", "purpose=", "uſer=hidden"],
        *["domain=hidden@example.com", "group=hidden", "is-member-of", "declare=hidden"],
        *["declare hidden", "is-authenticated-user hidden", "is-authenticated-user @"],
        *["max-age=0", "max-age=-5m", "max-age=5x", "max-age=٥", "max-age=1.5h", "max-age=²"],
        *["rate=0/min", "rate=10", "rate=10/", "rate=1/32d", "rate=1/min,2/min", "rate=1/0s"],
        *["rate=10/0", "rate=10/00", "rate=1/h30m"],
        *["ip:hidden", "ip:10.0.0.0/33", "ip:fe80::1%hidden", "weekday=hidden", "dialect=hidden"],
        *[
            "before:hidden",
            "before:2030-13-01",
            "time > 2030-01-01",
            "after:2030-01-01T00:00+99:00",
        ],
        *["need-declared username", "need-declared a,,b declare", "need-declared a hidden"],
        "need-declared a need-declared b declare",
        "dialect=mack\ndialect=mack",
        '{"op":"user","args":["hidden","bob"]}',
        '{"op":"user","args":["bob,hidden"]}',
        '{"op":"org","args":["hidden"]}',
        '{"op":' + "[" * 5000,
        "declare\n" * 33,
        "user=" + ",".join(f"hidden{n}" for n in range(65)),
        "approval=" + ",".join(f"hidden{n}" for n in range(11)),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_a_bad_condition_is_refused_without_repeating_its_value(text):
    with pytest.raises(BadCondition) as refused:
        terms(text)

    assert "hidden" not in refused.value.detail


def test_a_refusal_names_the_condition_and_the_cause():
    with pytest.raises(BadCondition, match=r"condition 2 \(user\) .* no default_domain"):
        terms("declare\nuser=bob", Directory(Settings()))


@given(
    st.sampled_from([*NAMES, "{"]),
    st.sampled_from(["=", ":", " ", " < ", ""]),
    st.text() | st.text("0123456789-T:Z+./,@ mhe"),
)
def test_any_text_gives_terms_or_a_refusal(name, separator, value):
    with contextlib.suppress(BadCondition, ConditionFailed):
        read = terms(name + separator + value)
        read.check_request(Holder("::1"), TUESDAY_NOON)
        assert TUESDAY_NOON < read.ends(TUESDAY_NOON, 600) <= TUESDAY_NOON + 600
