"""Proving an address. This package knows nothing of the tokens that a proof becomes."""

from broker.login.codes import Code, Codes, WrongCode
from broker.login.engine import AddressRefused, BrowserNeeded, Logins
from broker.login.limits import Limits, RateLimited, Usage
from broker.login.proof import BY_MAIL, Door, Errand, Proof, Release
from broker.login.revocations import Revocations
from broker.login.sessions import Session, Sessions

__all__ = [
    "BY_MAIL",
    "AddressRefused",
    "BrowserNeeded",
    "Code",
    "Codes",
    "Door",
    "Errand",
    "Limits",
    "Logins",
    "Proof",
    "RateLimited",
    "Release",
    "Revocations",
    "Session",
    "Sessions",
    "Usage",
    "WrongCode",
]
