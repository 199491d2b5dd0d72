"""Whatever caveat a holder adds to a dCache macaroon, it reaches no more than before.

The input is a request's path, then one caveat a line.
"""

from broker.macaroons import Activity, CaveatError, clear_dcache, mint, verify
from tests.fuzz import as_text

KEY, NOW = b"a root key", 1_800_000_000
ISSUED = mint(KEY, "an id", "id:1;2,3;bob", "iid:first", "root:/data")
SEEDS = [
    b"/a/b\nroot:/users\npath:a\nhome:/a/b\nactivity:DOWNLOAD, LIST",
    b"../x/./y\npath:/x/y/../z\nroot:x\nactivity:UPLOAD,DOWNLOAD\nactivity:DOWNLOAD",
    b"/\nbefore:2030-01-31T12:00:00.000Z\nip:10.0.0.0/8,2001:db8::1\ntime < 2029-01-01T00:00",
]


def check(data):
    path, *caveats = data.split(b"\n")[:9]
    macaroon, wider = ISSUED, _grant(ISSUED)
    for caveat in filter(None, caveats):
        macaroon = macaroon.attenuate(caveat)
        if (grant := _grant(macaroon)) is None:
            return False
        assert (grant.user, grant.issuer_id) == (wider.user, wider.issuer_id)
        assert grant.activities <= wider.activities
        assert grant.root.is_relative_to(wider.root)
        assert _visible(grant).is_relative_to(_visible(wider))
        assert wider.expires is None or NOW < grant.expires <= wider.expires
        wider = grant
    try:
        reached = wider.authorize(as_text(path), [Activity.DOWNLOAD])
    except CaveatError:
        return True
    assert reached.is_relative_to(_visible(wider))
    assert ".." not in reached.parts
    return True


def _grant(macaroon):
    try:
        return clear_dcache(verify(macaroon, KEY), now=NOW, ip="10.1.2.3")
    except CaveatError:
        return None


def _visible(grant):
    return grant.root / grant.path.relative_to("/")
