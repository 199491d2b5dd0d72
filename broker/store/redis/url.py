"""Reads `redis_url`. No message repeats any of it, since it may hold a password."""

import logging
import re
import ssl
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from broker.config import ConfigError
from broker.outbound.tls import verifying_context

logger = logging.getLogger(__name__)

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
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_TLS_OPTIONS = (*_TLS_FILES, "ssl_cert_reqs", "ssl_check_hostname")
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
    scheme = scheme.lower().replace("valkey", "redis")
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
    authorities, certificate, key = map(options.get, _TLS_FILES)
    if key and not certificate:
        raise _invalid("has ssl_keyfile without ssl_certfile")
    try:
        context = verifying_context(authorities)
        if certificate:
            # The empty password keeps OpenSSL from asking for one at the terminal.
            context.load_cert_chain(certificate, key, password="")
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"redis_url names a certificate or key that cannot be loaded: {error}",
            hint=f"point {', '.join(_TLS_FILES)} at readable, unencrypted PEM files",
        ) from error
    _relax(context, options)
    return context


def _relax(context: ssl.SSLContext, options: dict[str, str]) -> None:
    """The options and their values are redis-py's, which hosting services put in their URLs."""
    chain = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    name = options.get("ssl_check_hostname", "true").lower()
    # A client cannot make a server's certificate optional, so that means required.
    if chain not in ("required", "optional", "none"):
        raise _invalid("has an ssl_cert_reqs other than required or none")
    if name not in ("true", "false"):
        raise _invalid("has an ssl_check_hostname other than true or false")
    if chain == "none":
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        logger.warning(
            "redis_url has ssl_cert_reqs=none, so anyone on the way can pose as the store; "
            "name its authority with ssl_ca_certs instead"
        )
    elif name == "false":
        context.check_hostname = False
        logger.warning(
            "redis_url has ssl_check_hostname=false, so anyone with a certificate from a trusted "
            "authority can pose as the store"
        )


def _invalid(problem: str) -> ConfigError:
    return ConfigError(f"redis_url {problem}", hint=_HINT)
