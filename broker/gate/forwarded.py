"""The visitor's request, as the proxy describes it. Nothing here trusts a name of a host."""

import enum
import functools
import re
from urllib.parse import unquote

import msgspec
from multidict import CIMultiDictProxy

from broker.access import Path, Site, Target
from broker.access.paths import MAX_URI_BYTES
from broker.web import Refusal, bad_request

Headers = CIMultiDictProxy[str]

_READING = frozenset({"GET", "HEAD", "OPTIONS", "PROPFIND"})
_ON_A_TREE = frozenset({"COPY", "MOVE", "DELETE"})
_AS_DEEP_AS_ASKED = frozenset({"PROPFIND", "LOCK"})
_EMBEDDED = frozenset({"iframe", "frame", "fencedframe", "embed", "object"})
# PHP reads a dot, a space or an open bracket in a name as an underscore.
_METHOD_FIELD = re.compile(r"(?:^|[&;])[_.+ \[]+method(?:[=&;\[\]\0]|$)", re.IGNORECASE)
_AUTHORITY = re.compile(r"https?://[^/?#\\]*", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[^a-z0-9]")
_CACHED_NAMES = 1024


class _Mark(enum.IntEnum):  # A plain Enum is slow to hash.
    FORGED = enum.auto()
    OVERRIDE = enum.auto()
    WEBSOCKET = enum.auto()
    UPGRADE = enum.auto()
    DESTINATION = enum.auto()


_MARKS = {
    **dict.fromkeys(
        ("remote-user", "remote-email", "remote-groups", "remote-via", "remote-jwt"), _Mark.FORGED
    ),
    # Some apps serve the path in these in place of the one that we judged.
    **dict.fromkeys(("x-original-url", "x-rewrite-url"), _Mark.FORGED),
    # By these, gunicorn and others cut off the front of the path: /public/admin becomes /admin.
    **dict.fromkeys(("script-name", "x-script-name", "path-info"), _Mark.FORGED),
    **dict.fromkeys(
        ("x-http-method-override", "x-http-method", "x-method-override"), _Mark.OVERRIDE
    ),
    "upgrade": _Mark.UPGRADE,
    "destination": _Mark.DESTINATION,
}


class Forwarded(msgspec.Struct, frozen=True):
    method: str
    uri: str
    """The path and query, as they were sent."""
    targets: tuple[Target, ...]
    """The request's own path first."""
    writes: bool
    headers: Headers

    @classmethod
    def read(cls, headers: Headers) -> "Forwarded":
        """Raises a Refusal for a request that must reach no site, whoever sends it."""
        method, uri = _only(headers, "X-Forwarded-Method"), _only(headers, "X-Forwarded-Uri")
        _check_length("the URL", uri)
        marks = set(map(_mark, headers))
        if _Mark.FORGED in marks:
            name = next(name for name in headers if _mark(name) is _Mark.FORGED)
            raise Refusal("forged_header", f"a request may not have the header {name}")
        if _Mark.UPGRADE in marks:
            _check_upgrade(headers)
            marks.add(_Mark.WEBSOCKET)

        raw_path, _, query = uri.partition("?")
        # An override may name any method, so the worst is assumed.
        overridden = _Mark.OVERRIDE in marks or bool(query and _METHOD_FIELD.search(unquote(query)))
        writes = method not in _READING or overridden or _Mark.WEBSOCKET in marks
        whole_tree = overridden or _acts_on_a_tree(method.upper(), headers)
        targets = (Target(Path.read(raw_path), writes, whole_tree),)
        if _Mark.DESTINATION in marks:
            return cls(method, uri, (*targets, _destination(headers)), True, headers)
        return cls(method, uri, targets, writes, headers)

    @property
    def path(self) -> Path:
        return self.targets[0].path

    @property
    def opens_page(self) -> bool:
        """Whether a browser would show the answer, and so can be sent to sign in."""
        if self.method != "GET" or self.writes:
            return False
        headers = self.headers
        if mode := headers.get("Sec-Fetch-Mode"):
            return mode == "navigate" and headers.get("Sec-Fetch-Dest") not in _EMBEDDED
        # Browsers send no Sec-Fetch headers over plain HTTP.
        return "text/html" in headers.get("Accept", "")

    @property
    def from_browser(self) -> bool:
        headers = self.headers
        return "Sec-Fetch-Site" in headers or headers.get("User-Agent", "").startswith("Mozilla/")

    def is_preflight_for(self, site: Site) -> bool:
        return (
            self.method == "OPTIONS"
            and not self.writes
            and "Access-Control-Request-Method" in self.headers
            and self.headers.get("Origin") in site.cross_origins
        )

    def may_use_ambient_credentials(self, site: Site) -> bool:
        """False for a write that a foreign page made the browser send."""
        if not self.writes:
            return True
        origin, relation = self.headers.get("Origin"), self.headers.get("Sec-Fetch-Site")
        if origin in site.cross_origins:
            return True
        if relation is None:
            return origin in (None, site.origin)
        # A page that sends no referrer makes its own Origin "null".
        return relation == "same-origin" and origin in (None, "null", site.origin)


def _only(headers: Headers, name: str) -> str:
    values = headers.getall(name, ())
    if len(values) != 1 or not values[0]:
        raise bad_request(f"the proxy must send {name}, once; `broker proxy` prints its settings")
    return values[0]


def _check_length(name: str, url: str) -> None:
    if len(url.encode(errors="replace")) > MAX_URI_BYTES:
        raise Refusal("too_large", f"{name} is over {MAX_URI_BYTES} bytes", status=414)


def _check_upgrade(headers: Headers) -> None:
    """After an upgrade to h2c, say, the proxy would pass further requests without asking us."""
    if any(each.lower() != "websocket" for each in headers.getall("Upgrade")):
        raise bad_request("the header Upgrade may name only websocket")


@functools.lru_cache(_CACHED_NAMES)
def _mark(name: str) -> _Mark | None:
    # CGI and its heirs give `Remote_User` and `Remote.User` the name of `Remote-User`.
    plain = _PUNCTUATION.sub("-", name.lower())
    return _Mark.WEBSOCKET if plain.startswith("sec-websocket-") else _MARKS.get(plain)


def _acts_on_a_tree(method: str, headers: Headers) -> bool:
    if method in _AS_DEEP_AS_ASKED:
        return headers.getall("Depth", None) not in (["0"], ["1"])
    return method in _ON_A_TREE


def _destination(headers: Headers) -> Target:
    """Its host is ignored, as many servers do. What lies there is replaced, tree and all."""
    url, *others = headers.getall("Destination")
    if others:
        raise bad_request("a request may have only one Destination")
    _check_length("Destination", url)
    authority = _AUTHORITY.match(url)
    raw = url[authority.end() :] if authority else url
    # Servers disagree on whether a `?` ends the path here, and `#` makes it ambiguous.
    return Target(Path.read(raw.replace("?", "#")), write=True, whole_tree=True)
