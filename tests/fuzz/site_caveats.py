"""A caveat of a site token narrows it, refuses it, or is one of the few that say nothing."""

import re

from broker.access.caveats import Restrictions
from broker.macaroons import Caveat

SEEDS = [
    b"path=/a/b%20c",
    b"access = read",
    b"ip=10.0.0.0/8, ::1",
    b"time-before 2030-01-01T00:00:00Z",
    b"declared username bob@example.com",
]


def check(data):
    said = Restrictions()
    assert said.clears(Caveat(data)) is True
    if said == Restrictions():
        assert re.fullmatch(r"(?s)declared .*|\s*access\s*=\s*write\s*", data.decode())
    return said.unknown is None
