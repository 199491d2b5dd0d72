"""Conditions are refused or can be judged, and each line means the same alone as among others."""

from broker.access import Directory
from broker.discharge.conditions import Terms, read_conditions
from broker.discharge.parties import Holder
from broker.login import BY_MAIL, Proof
from broker.web import Refusal
from tests.fuzz import as_text
from tests.fuzz.third_party import LONGEST, NOW, SETTINGS

DIRECTORY = Directory(SETTINGS)
HOLDER = Holder(ip="10.1.2.3", agent="", client="files")
PROOF = Proof("bob@example.com", BY_MAIL, NOW, "bob@example.com")
SEEDS = [
    line.encode()
    for line in (
        "user=bob@example.com, alice\nmax-age=1h30m",
        "EMAIL : böb@bücher.example\ndomain=example.com,straße.de",
        "group=ops\r\nis-member-of ops dev",
        "is-authenticated-user @example.com\n\ndeclare",
        "need-declared username,team approval=carol,dave",
        "client=files\nip:10.0.0.0/8,2001:db8::/32\nrate=10/15min",
        "before:2030-01-31T12:00:00.5Z\ntime < 2030-01-31T12:00\nafter:2020-01-01T00:00+02:00",
        "weekday=tue,friday\nmax-validity=90\ndialect=dcache\npurpose=Read, then write",
        '{"op":"user","args":["bob"]}',
    )
]


def check(data):
    text = as_text(data)
    try:
        conditions = read_conditions(text, DIRECTORY)
        terms = Terms(conditions)
    except Refusal as refusal:
        assert refusal.status == 400
        assert refusal.detail.isprintable()
        return False
    lines = [read_conditions(line, DIRECTORY) for line in text.split("\n")]
    assert conditions == [each for line in lines for each in line]
    assert all(read or not line.strip() for read, line in zip(lines, text.split("\n"), strict=True))
    assert terms.ends(NOW, LONGEST) <= NOW + LONGEST
    if terms.admits(PROOF, NOW):
        assert terms.sole_principal(NOW) in (None, PROOF.address)
    try:
        terms.check_request(HOLDER, NOW)
    except Refusal as refusal:
        assert refusal.status == 403
    else:
        assert terms.ends(NOW, LONGEST) > NOW
    return True
