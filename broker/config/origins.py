"""Web origins as browsers compute them, and the patterns of `allowed_origins`."""

import re
from collections.abc import Set
from contextlib import suppress
from ipaddress import ip_address

import ada_url

_HOST = r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*\.?|\[[0-9a-f:]+\]"
_ORIGIN = re.compile(rf"(?P<scheme>https?)://(?P<host>{_HOST})(?P<port>:[0-9]+)?")
_PATTERN = re.compile(
    r"(?P<scheme>https?)://(?P<subdomains>\*\.)?(?P<host>[^*/\\?#@\s]+?)(?P<port>:\*|:[0-9]+)?/*",
    re.IGNORECASE,
)
_MAX_ORIGIN_LENGTH = 300  # A scheme, the longest name that DNS allows, and a port.
_PRIVATE_URI = re.compile(r"([a-z][a-z0-9+.-]{0,63}:)/[!\"$-\[\]-~]{0,2000}")
# What a browser handles by itself, or hands on to any app, and the usual misspellings of http.
_NOT_PRIVATE = re.compile(
    r"(ht+p+s*|wss?|ftps?|file|filesystem|blob|data|about|view-source|javascript|vbscript|intent):"
)


def private_scheme(uri: str) -> str | None:
    """The scheme and colon of a URI that opens an installed app (RFC 8252, 7.1)."""
    match = _PRIVATE_URI.fullmatch(uri)
    return match[1] if match and not _NOT_PRIVATE.fullmatch(match[1]) else None


def parse_http_url(text: str) -> ada_url.URL:
    """Parse an absolute http(s) URL as a browser does, or raise ValueError."""
    try:
        url = ada_url.URL(text)
    except ValueError:
        raise ValueError("it is not an absolute http or https URL") from None
    if url.protocol not in ("http:", "https:"):
        raise ValueError("it is not an absolute http or https URL")
    return url


def origin_of(url: str) -> str:
    """Return the origin of an absolute http(s) URL, or raise ValueError."""
    return parse_http_url(url).origin


def is_loopback(host: str) -> bool:
    """Tell whether a host name or IP address can only mean this machine."""
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def passkey_obstacle(url: str) -> str | None:
    """Why browsers would make no passkey for a broker at this URL, or None if they would."""
    parsed = parse_http_url(url)
    with suppress(ValueError):
        ip_address(parsed.hostname.strip("[]"))
        return "its host is an IP address"
    if parsed.protocol != "https:" and not is_loopback(parsed.hostname):
        return "it is not https"
    return None


def parse_origin_pattern(text: str) -> str:
    """Normalise an origin that may start with `*.` and may end in `:*`, or raise ValueError."""
    match = _PATTERN.fullmatch(text)
    if match is None:
        raise ValueError("it is not of the form SCHEME://HOST or SCHEME://HOST:PORT")
    any_port = match["port"] == ":*"
    port = "" if any_port else match["port"] or ""
    url = parse_http_url(f"{match['scheme']}://{match['host']}{port}")
    if not _ORIGIN.fullmatch(url.origin) or (any_port and url.port):
        raise ValueError("its host is not a valid name")
    if match["subdomains"] and url.host_type != ada_url.HostType.DEFAULT:
        raise ValueError("an IP address has no subdomains")
    return f"{url.protocol}//{match['subdomains'] or ''}{url.host}{':*' if any_port else ''}"


def matches_any(origin: str, patterns: Set[str]) -> bool:
    """Tell whether a normalised origin fits one of the normalised patterns.

    It looks up the few patterns that could fit, so the length of the list costs nothing.
    """
    match = _ORIGIN.fullmatch(origin) if len(origin) <= _MAX_ORIGIN_LENGTH else None
    if match is None:
        return False
    labels = match["host"].split(".")
    hosts = [match["host"], *(".".join(["*", *labels[i:]]) for i in range(1, len(labels)))]
    return any(
        f"{match['scheme']}://{host}{port}" in patterns
        for host in hosts
        for port in (match["port"] or "", ":*")
    )
