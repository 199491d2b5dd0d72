"""Proving an address. This package knows nothing of the tokens that a proof becomes."""

from broker.login.codes import Code, WrongCode
from broker.login.completion import note_proof
from broker.login.engine import BrowserNeeded, Logins
from broker.login.limits import Usage
from broker.login.pending import AddressRefused
from broker.login.proof import BY_MAIL, Door, Errand, Proof, Release
from broker.login.provider_loop import PersonNeeded
from broker.login.revocations import Revocations
from broker.login.sessions import Session, Sessions
from broker.login.standing import Standing

__all__ = [
    "BY_MAIL",
    "AddressRefused",
    "BrowserNeeded",
    "Code",
    "Door",
    "Errand",
    "Logins",
    "PersonNeeded",
    "Proof",
    "Release",
    "Revocations",
    "Session",
    "Sessions",
    "Standing",
    "Usage",
    "WrongCode",
    "note_proof",
]
