"""A rate limit is refused with a reason, or reads back from its own spelling."""

from broker.config.limits import parse_limit
from tests.fuzz import as_text

SEEDS = [
    b"ip:50/s",
    b"ip:email:origin:decr_complete:2/15m",
    b" Domain : extend_window : 100 / 5 hours",
    b"0/30days",
]


def check(data):
    try:
        limit = parse_limit(as_text(data))
    except ValueError as error:
        assert type(error) is ValueError
        assert str(error).isprintable()
        return False
    assert limit.count >= 0
    assert limit.window > 0
    assert parse_limit(str(limit)) == limit
    return True
