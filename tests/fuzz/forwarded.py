"""A forwarded request is read or refused, and the way back from a login stays on the site."""

import ada_url
from multidict import CIMultiDict, CIMultiDictProxy

from broker.gate.forwarded import Forwarded
from broker.gate.handover import own_uri
from broker.web import Refusal
from tests.fuzz import as_text

SEEDS = [
    b"GET\n/a/b?c=d\nAccept:text/html",
    b"MOVE\n//a\\@b\nDestination:https://wiki.test/c\nDepth:infinity",
    b"GET\n/?_method=PUT\nSec-WebSocket-Key:x\nX_HTTP_Method:PUT",
]
SITE = "https://wiki.test"


def check(data):
    method, uri, *lines = (as_text(data) + "\n").split("\n")
    headers = CIMultiDict(line.partition(":")[::2] for line in lines)
    headers.extend({"X-Forwarded-Method": method, "X-Forwarded-Uri": uri})
    try:
        asked = Forwarded.read(CIMultiDictProxy(headers))
    except Refusal as refusal:
        assert refusal.status in (400, 414)
        return False
    assert asked.writes == any(target.write for target in asked.targets)
    assert asked.writes or method in ("GET", "HEAD", "OPTIONS", "PROPFIND")
    back = SITE + own_uri(uri)
    assert back.isascii() and back.isprintable() and ada_url.URL(back).origin == SITE
    return True
