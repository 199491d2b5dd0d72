"""Reads `redis_url`. No message repeats any of it, since it may hold a password."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from broker.config import ConfigError

Mode = Literal["standalone", "unix", "sentinel", "cluster"]

_SCHEMES: dict[str, Mode] = {
    "redis": "standalone",
    "rediss": "standalone",
    "http": "standalone",  # Portier reads it as redis.
    "unix": "unix",
    "redis+unix": "unix",
    "redis+sentinel": "sentinel",
    "rediss+sentinel": "sentinel",
    "redis+cluster": "cluster",
    "rediss+cluster": "cluster",
}
_OPTIONS = ("db", "replicas")
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")
_HINT = (
    "write redis://HOST:PORT/DB, unix:///PATH, redis+sentinel://HOST:PORT,HOST:PORT/NAME/DB or "
    "redis+cluster://HOST:PORT,HOST:PORT; rediss for TLS; percent-encode the password"
)


class Address(NamedTuple):
    host: str
    port: int | None
    """None when `host` is the path of a Unix socket."""

    def __str__(self) -> str:
        return self.host if self.port is None else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class Credentials:
    username: str | None
    password: str | None = field(repr=False)


@dataclass(frozen=True, slots=True)
class RedisUrl:
    mode: Mode
    addresses: tuple[Address, ...]
    master_name: str
    db: int
    credentials: Credentials
    sentinel_credentials: Credentials
    tls: ssl.SSLContext | None
    replicas: int | None
    """How many replicas must confirm a write. None: one, if the master has any."""


def parse_url(text: str) -> RedisUrl:
    """Blocks while it reads the certificates that the URL names."""
    scheme, rest = text.split("://", 1) if "://" in text else ("redis", text)
    scheme = scheme.lower()
    mode = _SCHEMES.get(scheme)
    if mode is None:
        raise _invalid("has an unknown scheme")
    uses_tls = scheme.startswith("rediss")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    userinfo, _, hosts = authority.rpartition("@")
    username, _, password = userinfo.partition(":")
    options = _options(query, mode, uses_tls)

    master_name = ""
    if mode == "unix":
        if hosts or not path:
            raise _invalid("needs the absolute path of a socket")
        addresses, path = [Address(unquote(f"/{path}"), None)], ""
    else:
        addresses = [_address(host, mode) for host in hosts.split(",")]
    if mode == "standalone" and len(addresses) > 1:
        raise _invalid("lists several hosts, but its scheme is not for Sentinel or Cluster")
    if mode == "sentinel":
        master_name, _, path = path.partition("/")
        if not master_name:
            raise _invalid("lacks the name of the master")
    db = _number(options.get("db", path.rstrip("/") or "0"), "database")
    if mode == "cluster" and db:
        raise _invalid("names a database, but a cluster has only database 0")

    return RedisUrl(
        mode=mode,
        addresses=tuple(addresses),
        master_name=unquote(master_name),
        db=db,
        credentials=Credentials(unquote(username) or None, unquote(password) or None),
        sentinel_credentials=Credentials(*map(options.get, _SENTINEL_OPTIONS)),
        tls=_tls_context(options) if uses_tls else None,
        replicas=_number(options["replicas"], "replicas value") if "replicas" in options else None,
    )


def _options(query: str, mode: Mode, uses_tls: bool) -> dict[str, str]:
    known = [
        *_OPTIONS,
        *(_TLS_OPTIONS if uses_tls else ()),
        *(_SENTINEL_OPTIONS if mode == "sentinel" else ()),
    ]
    # A plus sign in a password or path is a plus sign.
    options = dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
    if not options.keys() <= set(known):
        raise _invalid(f"has an option other than {', '.join(known)}")
    return options


def _address(text: str, mode: Mode) -> Address:
    try:
        parts = urlsplit(f"//{text}")
        host, port = parts.hostname, parts.port
    except ValueError:
        raise _invalid("has a malformed host or port") from None
    if not host or parts.netloc != text or port == 0:
        raise _invalid("has a malformed host or port")
    return Address(host, port or (26379 if mode == "sentinel" else 6379))


def _number(text: str, meaning: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise _invalid(f"has a {meaning} that is not a number")
    return int(text)


def _tls_context(options: dict[str, str]) -> ssl.SSLContext:
    authorities, certificate, key = map(options.get, _TLS_OPTIONS)
    if key and not certificate:
        raise _invalid("has ssl_keyfile without ssl_certfile")
    try:
        context = ssl.create_default_context(cafile=authorities)
        if certificate:
            # The empty password keeps OpenSSL from asking for one at the terminal.
            context.load_cert_chain(certificate, key, password="")
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"redis_url names a certificate or key that cannot be loaded: {error}",
            hint=f"point {', '.join(_TLS_OPTIONS)} at readable, unencrypted PEM files",
        ) from error
    return context


def _invalid(problem: str) -> ConfigError:
    return ConfigError(f"redis_url {problem}", hint=_HINT)
