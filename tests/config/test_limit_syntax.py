import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.config import Limit
from broker.config.limits import parse_limit

LIMITS = st.builds(Limit, st.integers(0, 10**9), st.integers(1, 10**8), *[st.booleans()] * 6)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("1000/sec", Limit(1000, 1)),
        ("email:decr_complete:5/15m", Limit(5, 900, email=True, decr_complete=True)),
        (
            "origin:ip:extend_window:3/2hours",
            Limit(3, 7200, ip=True, origin=True, extend_window=True),
        ),
        (" Domain : 9 / Day ", Limit(9, 86400, domain=True)),
    ],
)
def test_a_limit_has_flags_a_count_and_a_window(parse, text, limit):
    assert parse(limits=[text]).limits == (limit,)


@pytest.mark.parametrize(
    "text", ["5", "5/", "5/15", "-1/s", "5/0s", "5/week", "user:5/s", "5/s:ip", "0/35030day"]
)
def test_a_malformed_limit_is_refused(refusal, text):
    assert refusal(limits=["ip:1/s", text]).startswith(f"limits: {text!r} will not do")


def test_a_variable_separates_limits_by_commas_or_spaces(load):
    assert load(BROKER_LIMITS="1/s,2/s 3/s, 4/s").limits == tuple(Limit(n, 1) for n in (1, 2, 3, 4))


@given(LIMITS)
def test_a_limit_reads_back_as_it_prints(limit):
    assert parse_limit(str(limit)) == limit


@given(
    st.lists(st.sampled_from(["ip:", ":", "0", "5", "٥", "/", "5/", "s", "d", " ", "-"])).map(
        "".join
    )
)
def test_any_text_is_a_usable_limit_or_is_refused(text):
    try:
        limit = parse_limit(text)
    except ValueError:
        return

    assert limit.count >= 0
    assert limit.window > 0
