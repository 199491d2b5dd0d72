"""What the account pages are shown with. Each section has a listing here."""

from datetime import UTC, datetime

from msgspec.structs import asdict

from broker.account.sections import Listing
from broker.account.sections.apps import AppRow
from broker.account.sections.passkeys import PasskeyRow
from broker.account.sections.shares import ShareRow
from broker.account.sections.sites import SiteRow
from broker.account.sections.tokens import TokenRow
from broker.account.site.forms import Typed
from broker.account.site.issuing import Issued
from broker.account.site.page import Form, Limits, Outcome
from broker.account.site.paging import Paging
from broker.account.site.sharing import Shared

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

_BLANK, _REFUSED = Form(Typed(days="7")), Form(Typed(BOB, "CI", "/a", "write", "7"), refused=True)
_MACAROON = "AgEYaHR0cHM6Ly93aWtpLmV4YW1wbGUuY29t" * 7
_PROBLEMS = [
    *("invalid_address", "misspelt", "unusual_spelling", "blocked_domain", "unknown_domain"),
    *("invalid_label", "invalid_path", "ambiguous_path", "other_site", "long_path", "invalid_days"),
    *("too_many_shares", "guest_has_too_many", "too_many_today", "too_many_tokens", "unavailable"),
]

SITE = {
    **_SIGNED_IN,
    **asdict(Outcome()),
    "title": "Team wiki",
    "origin": WIKI,
    "once": "b25jZQ",
    "limits": Limits(90),
    "share_form": _BLANK,
    "token_form": _BLANK,
    "shares": [SHARE],
    "paging": Paging("", 1, 1, 1, searchable=False),
    "tokens": [TOKEN],
}
SITE_VARIANTS = {
    **{
        each: {"problem": each, "share_form": _REFUSED, "plain_spelling": BOB} for each in _PROBLEMS
    },
    "shared": {"shared": Shared(SHARE, True, False, False, wider_than_link=True)},
    "unmailed": {"shared": Shared(SHARE, False, True, False, False)},
    "issued": {"issued": Issued("CI", _MACAROON, f"curl {_MACAROON}", barred=True)},
    "many": {"paging": Paging("", 2, 20, 1000, searchable=True), "repeated": True},
    "without_rights": {"share_form": None, "token_form": None},
}
