"""How a server's certificate is verified."""

import ssl
from functools import cache
from pathlib import Path


def verifying_context(authorities: str | Path | None = None) -> ssl.SSLContext:
    """Trusts the authorities in this PEM file, or else the system's. Blocks while it reads them."""
    context = ssl.create_default_context(cafile=authorities)
    # Python 3.13 turns this on, and so refuses the many private authorities that have no key usage
    # or key identifiers. Signatures, names, dates and CA constraints are checked without it.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


@cache
def system_context() -> ssl.SSLContext:
    """Shared by all HTTP sessions, since the system's authorities are slow to read."""
    return verifying_context()
