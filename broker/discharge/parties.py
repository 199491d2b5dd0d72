"""The two sides of a request: who asks for the discharge, and whom it is about."""

import msgspec

from broker.login import Proof


class Holder(msgspec.Struct, frozen=True):
    ip: str
    client: str | None = None
    """The service whose credentials it showed."""
    agent: str = ""
    """What the program calls itself. Anyone can write anything here."""


class Person(msgspec.Struct, frozen=True):
    """A principal or an approver."""

    proof: Proof
    since: float
    """When the broker accepted the proof, which a provider may date earlier. The principal
    cookie's life counts from here."""
