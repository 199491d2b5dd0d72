"""Readers of the values that are particular to a broker: addresses, URLs, networks and keys."""

import base64
import json
import re
from collections.abc import Mapping
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

import ada_url

from broker.address import normalize_address, normalize_domain
from broker.config.errors import ConfigError
from broker.config.hosts import split_server
from broker.config.limits import parse_limit
from broker.config.origins import is_loopback, parse_http_url, parse_origin_pattern, private_scheme
from broker.config.values import choice, list_of, parsed, text

KEY_BYTES = 32
MIN_SECRET_KEY_LENGTH = 16
SIGNING_ALGS = ("RS256", "EdDSA")


def _ip(value: str) -> str:
    try:
        return str(ip_address(value.strip("[]")))
    except ValueError:
        raise ValueError("it is not an IP address") from None


def _network(value: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(value, strict=False)
    except ValueError:
        raise ValueError("it is not an IP address or network") from None


def _server(value: str) -> str:
    split_server(value, default_port=1)
    return value.lower()


def _domain(value: str) -> str:
    if "*" in value:
        raise ValueError("domains are matched exactly")
    return normalize_domain(value.removesuffix("."))


def _origin(value: str) -> str:
    if "*" in value:
        raise ValueError("only allowed_origins takes wildcards")
    return parse_origin_pattern(value)


def _url(value: str) -> ada_url.URL:
    url = parse_http_url(value)
    # Browsers forgive more than this, but some of these URLs are used as they were written.
    if not re.fullmatch(r"https?://[^/\\\s][^\\\s]*", value, re.IGNORECASE):
        raise ValueError("it has a space or a stray slash")
    if url.username or url.password:
        raise ValueError("it has a user name or password")
    if "#" in value:
        raise ValueError("it has a fragment")
    return url


def _base_url(value: str) -> str:
    if "?" in value:
        raise ValueError("it has a query string")
    return _url(value).href.rstrip("/")


def _issuer(value: str) -> str:
    _base_url(value)
    return value


def _redirect_uri(value: str) -> str:
    if "*" in (value if private_scheme(value) else _url(value).host):
        raise ValueError("redirect URIs are matched exactly")
    return value


def _api_url(value: str) -> str:
    url = _url(value)
    if url.protocol != "https:" and not is_loopback(url.hostname):
        raise ValueError("the API token would travel without TLS")
    return url.href.rstrip("/")


def _color(value: str) -> str:
    digits = value.lower().removeprefix("#")
    if not re.fullmatch(r"[0-9a-f]{3}|[0-9a-f]{6}", digits):
        raise ValueError("it is not a hexadecimal colour")
    return "#" + (digits if len(digits) == 6 else "".join(digit * 2 for digit in digits))


ip = parsed(_ip, "use one such as 127.0.0.1, 0.0.0.0 or ::")
network = parsed(_network, "write it like 10.0.0.1 or 10.0.0.0/8")
server = parsed(_server, "write it like mail.example.com:587 or [::1]:25")
resolver = parsed(_server, "write it like 127.0.0.1:53")
address = parsed(normalize_address, "write one bare address, like name@example.com")
domain = parsed(_domain, "write each domain in full, like example.com")
origin = parsed(_origin, "write it like https://example.com, with no path")
origin_pattern = parsed(
    parse_origin_pattern,
    "write it like https://example.com, https://*.example.com or http://localhost:*",
)
base_url = parsed(_base_url, "write it like https://login.example.com")
issuer = parsed(_issuer, "copy it from the provider, like https://sso.example.com")
redirect_uri = parsed(
    _redirect_uri, "write it like https://example.com/callback or app.example:///callback"
)
api_url = parsed(_api_url, "use an https URL")
color = parsed(_color, 'write it like "#1a5fb4"')
limit = parsed(parse_limit, "write it like ip:email:5/15m")


def signing_algs(value: object) -> tuple[str, ...]:
    algs = tuple(dict.fromkeys(list_of(choice(*SIGNING_ALGS))(value)))
    if not algs:
        raise ConfigError("it is empty", hint="list RS256, EdDSA or both")
    return algs


def secret_key(value: object) -> str:
    secret = text(value)
    if len(secret) < MIN_SECRET_KEY_LENGTH:
        raise ConfigError(
            f"an entry is shorter than {MIN_SECRET_KEY_LENGTH} characters",
            hint="make one with `broker keys secret`",
        )
    return secret


def key(value: object) -> bytes:
    """A key in either base64 alphabet, padded or not."""
    digits = text(value).rstrip("=")
    try:
        decoded = base64.b64decode(digits + "=" * (-len(digits) % 4), b"-_", validate=True)
    except ValueError:
        decoded = b""
    if len(decoded) != KEY_BYTES:
        raise ConfigError(
            f"an entry is not {KEY_BYTES} bytes in base64", hint="copy the whole key again"
        )
    return decoded


def pem(value: object) -> str:
    if not (isinstance(value, str) and "-----BEGIN " in value):
        raise ConfigError("it is not in PEM form", hint="give the key from its -----BEGIN line on")
    # Where a variable cannot hold a line break, people write \n.
    lines = value.replace("\\n", "\n").strip().splitlines()
    return "".join(f"{line.strip()}\n" for line in lines)


def pem_or_jwks(value: object) -> str:
    """Keys as text. A JWKS may also be written as a table."""
    if isinstance(value, Mapping):
        return json.dumps(dict(value), default=str)
    return value if isinstance(value, str) and value.lstrip().startswith("{") else pem(value)


def header_value(value: object) -> str:
    """Text that may be laid out over several lines, joined into one."""
    return text(" ".join(value.split()) if isinstance(value, str) else value)
