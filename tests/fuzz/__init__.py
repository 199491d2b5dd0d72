"""Fuzz targets. Each module has `SEEDS`, and a `check(data)` that raises when a promise breaks.

`check` returns whether the parser took the input.
"""

TARGETS = (
    "macaroons",
    "tickets",
    "ticket_contents",
    "conditions",
    "addresses",
    "limits",
    "dcache",
    "paths",
    "forwarded",
    "site_caveats",
    "client_metadata",
    "passkey_credentials",
)


def as_text(data):
    """Bytes that are not UTF-8 become lone surrogates, as they do in a header or an argument."""
    return data.decode(errors="surrogateescape")
