"""Proving an address. This package knows nothing of the tokens that a proof becomes.

`engine` starts a login and chooses the way: `mail`, `passkeys`, or `provider_loop` with
`providers`. `pending` keeps the login until it is proven, and hands the `proof` to its door.
`sessions` remembers a proof, and `standing` says whether it still counts.
"""

from broker.login.codes import Code, WrongCode, read_code
from broker.login.engine import BrowserNeeded, Logins
from broker.login.entrance import Entrance, Entry
from broker.login.form_proofs import FormProofs
from broker.login.limits import Usage
from broker.login.passkeys.enrolment import Enrolment, NotEnrolled
from broker.login.passkeys.records import Passkeys
from broker.login.pending.completion import note_proof
from broker.login.pending.records import AddressRefused
from broker.login.proof import BY_MAIL, BY_PASSKEY, Door, Errand, Generation, Person, Proof, Release
from broker.login.provider_loop import PersonNeeded
from broker.login.revocations import GenerationClaim, RevocationRecord, Revocations
from broker.login.sessions import Session, Sessions
from broker.login.standing import Standing

__all__ = [
    "BY_MAIL",
    "BY_PASSKEY",
    "AddressRefused",
    "BrowserNeeded",
    "Code",
    "Door",
    "Enrolment",
    "Entrance",
    "Entry",
    "Errand",
    "FormProofs",
    "Generation",
    "GenerationClaim",
    "Logins",
    "NotEnrolled",
    "Passkeys",
    "Person",
    "PersonNeeded",
    "Proof",
    "Release",
    "RevocationRecord",
    "Revocations",
    "Session",
    "Sessions",
    "Standing",
    "Usage",
    "WrongCode",
    "note_proof",
    "read_code",
]
