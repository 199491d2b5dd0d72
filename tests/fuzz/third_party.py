"""The broker's own ticket desk, and what must hold of any ticket that it takes."""

import base64
from types import SimpleNamespace

from broker.config import parse_settings
from broker.discharge.tickets.minting import mint
from broker.discharge.tickets.opening import Tickets
from broker.keys import Secrets
from broker.macaroons import Ticket, bind, expiry_of, parse, verify
from broker.macaroons import mint as mint_root
from broker.web import Refusal

NOW, LONGEST = 1_800_000_000.5, 600
LOCATION, SHARED_KEY = "https://id.test", b"f" * 32
SETTINGS = parse_settings(
    {
        "public_url": LOCATION,
        "from_address": "login@id.test",
        "smtp_server": "localhost",
        "default_domain": "example.com",
        "users": {"alice": "a.liddell@example.org"},
        "groups": {"ops": ["alice", "*@ops.example.com"]},
        "services": {"files": {"shared_keys": [base64.b64encode(SHARED_KEY).decode()]}},
    }
)
SECRETS = Secrets(["a-secret-that-only-tests-use-0123456789abcdef"])
TICKETS = Tickets(SimpleNamespace(settings=SETTINGS, secrets=SECRETS))


def opened(sealed):
    """The ticket, or None if it is refused as the holder's fault."""
    try:
        return TICKETS.open(sealed)
    except Refusal as refusal:
        assert refusal.status == 400
        assert refusal.detail.isprintable()
        return None


def discharge(ticket):
    """Its discharge verifies, and ends in time. None if it would be born expired."""
    try:
        minted = mint(ticket, None, NOW, longest=LONGEST, location=LOCATION)
    except Refusal:
        return None
    received = parse(minted.serialize(), scheme=minted.scheme)
    caveat = Ticket(LOCATION, ticket.sealed, ticket.opened.key)
    root = mint_root("a key", "an id", caveat, format=minted.format, scheme=minted.scheme)
    verify(bind(root, received), "a key", scheme=root.scheme)
    assert NOW < expiry_of(received.caveats[0]) <= NOW + LONGEST
    return received
