"""Who asks for a discharge."""

import msgspec


class Holder(msgspec.Struct, frozen=True):
    ip: str
    client: str | None = None
    """The service whose credentials it showed."""
    agent: str = ""
    """What the program calls itself. Anyone can write anything here."""
