"""The parts of /account and of `broker account`.

To add one, write a `Section` and templates/account/sections/NAME.html, and list it here.
"""

from broker.access import Access
from broker.account.sections.apps import SignedInApps
from broker.account.sections.base import Listing, Section
from broker.account.sections.passkeys import HeldPasskeys
from broker.account.sections.received import Received
from broker.account.sections.shares import GivenShares
from broker.account.sections.sites import Sites
from broker.account.sections.tokens import HeldTokens

__all__ = ["Listing", "Section", "all_sections"]

_IN_ORDER: list[type[Section]] = [
    Sites,
    Received,
    GivenShares,
    HeldTokens,
    SignedInApps,
    HeldPasskeys,
]


def all_sections(access: Access) -> list[Section]:
    sections = (kind(access) for kind in _IN_ORDER)
    return [each for each in sections if each.enabled]
