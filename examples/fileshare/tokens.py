"""The macaroons that this service mints."""

import hashlib
import secrets
from pathlib import PurePosixPath

from broker.macaroons import Format, Macaroon, expires, mint
from examples.fileshare.site import Site

DEFAULT_LIFE = 3600
LONGEST_LIFE = 7 * 86400


def home_of(address: str) -> PurePosixPath:
    """Hashed, since an address may hold a slash."""
    return PurePosixPath("/", hashlib.sha256(address.encode()).hexdigest()[:32])


def mint_for(site: Site, address: str, seconds: float, format: Format = "v1") -> Macaroon:
    """All of one person's rights over their own folder, for a while."""
    serial = secrets.token_urlsafe(9)
    return mint(
        site.keys.macaroons,
        serial,
        f"iid:{serial}",
        # dCache's numbers are Unix ones. Here only the name means anything.
        f"id:1000;1000;{address}",
        expires(site.clock() + seconds, "dcache"),
        f"root:{home_of(address)}",
        location=site.origin,
        format=format,
    )
