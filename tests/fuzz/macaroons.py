"""Tokens raise only our errors, survive every format, and never verify with other contents."""

from contextlib import suppress
from typing import get_args

from broker.macaroons import (
    Expiry,
    Format,
    FormatError,
    MacaroonError,
    Ticket,
    bind,
    expires,
    mint,
    mint_discharge,
    parse,
    parse_bundle,
    validity_window,
    verify,
)
from tests.fuzz import as_text

KEY, NOW = b"a root key", 1_800_000_000
TICKET = Ticket("https://id.test", b"a ticket", b"k" * 32)


def _bundle(format):
    kind = {"fly": "fly", "mack": "age", "v1": "registered"}.get(format, "box")
    expiry = validity_window(0, NOW + 1) if format == "fly" else expires(NOW + 1)
    root = mint(KEY, "an id", "account = 7", TICKET, location="files", format=format)
    return bind(root, mint_discharge(kind, TICKET.key, TICKET.id, expiry))


BUNDLES = [_bundle(format) for format in get_args(Format)]
SEEDS = [
    *(bundle.serialize().encode() for bundle in BUNDLES),
    *(bundle.authorization().encode() for bundle in BUNDLES),
    *(each.to_bytes() for bundle in BUNDLES for each in (bundle.root, *bundle.discharges)),
    BUNDLES[1].root.to_bytes() + BUNDLES[1].discharges[0].to_bytes(),
    *(mint(KEY, "an id", "account = 7", format=each).to_bytes() for each in get_args(Format)),
    b'[{"identifier":"a","caveats":[{"cid":"b","vid":"Yw","cl":"d"}],"signature":"%b"}]'
    % (b"00" * 32),
]


def check(data):
    with suppress(FormatError):
        parse(as_text(data))
    try:
        bundle = parse_bundle(data)
    except FormatError:
        return False
    for macaroon in (bundle.root, *bundle.discharges):
        _survives_every_format(macaroon)
        for caveat in macaroon.caveats:
            with suppress(MacaroonError):
                Expiry(NOW).clears(caveat)
    again = parse_bundle(bundle.serialize(), scheme=bundle.root.scheme)
    assert again.root.signature == bundle.root.signature
    assert len(again.discharges) == len(bundle.discharges)
    try:
        verify(bundle, KEY, scheme=bundle.root.scheme)
    except MacaroonError:
        return True
    assert bundle.root.identifier == b"an id"
    assert [caveat.id for caveat in bundle.root.caveats] in (
        [b"account = 7"],
        [b"account = 7", TICKET.id],
    )
    assert bundle.discharges or len(bundle.root.caveats) == 1
    return True


def _survives_every_format(macaroon):
    for format in get_args(Format):
        try:
            text, binary = macaroon.serialize(format), macaroon.to_bytes(format)
        except FormatError:
            assert format != macaroon.format
            continue
        assert parse(text, scheme=macaroon.scheme) == macaroon
        assert parse(binary, scheme=macaroon.scheme) == macaroon
