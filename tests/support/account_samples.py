"""What the account pages are shown with. Each section has a listing here."""

from datetime import UTC, datetime

from broker.account.sections import Listing
from broker.account.sections.apps import AppRow
from broker.account.sections.passkeys import PasskeyRow
from broker.account.sections.shares import ShareRow
from broker.account.sections.sites import SiteRow
from broker.account.sections.tokens import TokenRow

ALICE, BOB, WIKI = "alice@example.com", "bob@example.org", "https://wiki.example.com"
TIME = datetime(2026, 3, 9, 14, 5, tzinfo=UTC)

SHARE = ShareRow(
    "c2hhcmU", "wiki", "Team wiki", ALICE, BOB, "/plans", f"{WIKI}/plans/", False, TIME, TIME
)
TOKEN = TokenRow("dG9rZW4", "wiki", "Team wiki", "Nightly backup", "/docs", True, TIME, None)
APPS = [
    AppRow("Y2xp", "cli", "Example CLI", "", "", "", TIME, TIME, TIME),
    AppRow("YWdlbnQ", "r1~", "", "Helper", "http://127.0.0.1:8000", f"{WIKI}/mcp", *[TIME] * 3),
]

_SIGNED_IN = {"address": ALICE, "action": "/echo", "fields": {"form_token": "a+b"}}

OVERVIEW = _SIGNED_IN | {
    "revoked": False,
    "may_add_passkey": True,
    "listings": [
        Listing("sites", [SiteRow("wiki", "Team wiki", WIKI, True, True)]),
        Listing("received", [SHARE]),
        Listing("shares", [SHARE]),
        Listing("tokens", [TOKEN]),
        Listing("apps", APPS),
        Listing("passkeys", [PasskeyRow("a2V5", "Firefox, Linux", TIME, TIME, True)]),
    ],
}
